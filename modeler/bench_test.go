package modeler_test

import (
	"fmt"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"ballast/internal/modeler/planted"
	"ballast/modeler"
)

// spent returns the CPU time and the bytes allocated since the process began.
func spent(b *testing.B) (seconds, bytes float64) {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds(), float64(memory.TotalAlloc)
}

// BenchmarkFit goes from reports and feedback to a model, for a day of a small
// cluster and then for ten and a hundred times each of its sizes. Growth is over
// the size ten times smaller, so 10 is linear.
func BenchmarkFit(b *testing.B) {
	type cost struct{ seconds, bytes float64 }
	measure := func(s planted.Spec, smaller cost) (c cost) {
		b.Run(fmt.Sprintf("nodes=%d/metrics=%d/windows=%d", s.Nodes, s.Metrics, s.Windows), func(b *testing.B) {
			cluster := planted.New(s)
			reports, feedback := slices.Collect(cluster.Reports()), cluster.Feedback(map[int]float64{1: 2}, 0.3)
			runtime.GC()
			secondsBefore, bytesBefore := spent(b)
			for b.Loop() {
				fit(b, history(b, slices.Values(reports), feedback...), modeler.Options{})
			}
			seconds, bytes := spent(b)
			c = cost{(seconds - secondsBefore) / float64(b.N), (bytes - bytesBefore) / float64(b.N)}
			b.ReportMetric(c.seconds, "cpu-s")
			if smaller != (cost{}) {
				b.ReportMetric(c.seconds/smaller.seconds, "cpu-growth")
				b.ReportMetric(c.bytes/smaller.bytes, "allocation-growth")
			}
		})
		return c
	}
	usual := planted.Spec{States: 4, Nodes: 10, Metrics: 20, Windows: 1440}
	base := measure(usual, cost{})
	for _, grow := range []func(*planted.Spec){
		func(s *planted.Spec) { s.Nodes *= 10 },
		func(s *planted.Spec) { s.Metrics *= 10 },
		func(s *planted.Spec) { s.Windows *= 10 },
	} {
		s, c := usual, base
		for range 2 {
			grow(&s)
			c = measure(s, c)
		}
	}
}
