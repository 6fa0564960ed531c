package kmeans

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"ballast/internal/must"
)

const (
	benchK, benchRestarts = 9, 3
	// python is the one that Debian's python3-sklearn installs for.
	python = "/usr/bin/python3"
)

// peerSweep is what testdata/sweep.py prints.
type peerSweep struct {
	Seconds, CPU float64
	Inertia      []float64
}

func scikitLearn(b *testing.B, p Points) (peer peerSweep) {
	input, err := binary.Append(nil, binary.LittleEndian, p.Values)
	must.Succeed(b, err)
	cmd := exec.CommandContext(b.Context(), python, "testdata/sweep.py", fmt.Sprint(p.Dim), fmt.Sprint(benchK), fmt.Sprint(benchRestarts))
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), os.Stderr
	output, err := cmd.Output()
	must.Succeed(b, err)
	must.Succeed(b, json.Unmarshal(output, &peer))
	return peer
}

func cpuSeconds(b *testing.B) float64 {
	var usage syscall.Rusage
	must.Succeed(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}

// BenchmarkKMeans sets Sweep beside scikit-learn on the same points of 16
// coordinates, for k = 1 to 9 with three restarts. Ratios are ours over its.
func BenchmarkKMeans(b *testing.B) {
	if err := exec.CommandContext(b.Context(), python, "-c", "import sklearn").Run(); err != nil {
		b.Skipf("scikit-learn is not installed for %s: %v", python, err)
	}
	for _, c := range []struct {
		name          string
		points, blobs int
		spread        float64
	}{
		{"separated", 200_000, 6, 2},
		{"overlapping", 200_000, 12, 0.7},
		{"structureless", 200_000, 1, 0},
		{"separated", 20_000, 6, 2},
		{"separated", 2_000_000, 6, 2},
	} {
		b.Run(fmt.Sprintf("%s/points=%d", c.name, c.points), func(b *testing.B) {
			p := blobs(1, c.points, 16, c.blobs, c.spread)
			peer := scikitLearn(b, p)
			var ours []Result
			before := cpuSeconds(b)
			for b.Loop() {
				ours = Sweep(p, benchK, benchRestarts, 1)
			}
			seconds, cpu := b.Elapsed().Seconds()/float64(b.N), (cpuSeconds(b)-before)/float64(b.N)
			var worst float64
			for i, r := range ours {
				worst = max(worst, r.Inertia/peer.Inertia[i])
			}
			b.ReportMetric(seconds, "ours-s")
			b.ReportMetric(peer.Seconds, "sklearn-s")
			b.ReportMetric(seconds/peer.Seconds, "time-ratio")
			b.ReportMetric(cpu/peer.CPU, "cpu-ratio")
			b.ReportMetric(100*(worst-1), "worst-inertia-excess-%")
		})
	}
}
