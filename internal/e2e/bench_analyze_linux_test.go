package e2e

import (
	"bufio"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"ballast/internal/tooltest"
)

var (
	analyzeMB    = flag.Int("analyze-mb", 1000, "size of the CSV in BenchmarkAnalyze, which also runs at a tenth of it")
	analyzeNodes = flag.Int("analyze-nodes", 100, "nodes in it")
)

// pandasScript takes the mean of each node and metric in each minute.
const pandasScript = `
import sys, pandas as pd
table = pd.read_csv(sys.argv[1])
epoch = table["time"].dtype.kind == "i"
table["time"] = pd.to_datetime(table["time"], unit="s" if epoch else None).dt.floor("1min")
print(table.groupby([c for c in ("time", "node", "metric") if c in table]).mean().shape)
`

// csvShape is a way to write 20 metrics, a quarter of them counters, of nodes that report every 10 s.
type csvShape struct {
	name                string
	long, byNode, epoch bool
	decimals            int    // -1 for all that a float64 has
	quote               string // around text, as R writes it
}

const csvMetrics = 20

// appendReport appends a node's rows for one step. Its gauges move between three states.
func (s csvShape) appendReport(to []byte, node, step int, random *rand.Rand) []byte {
	when := time.Unix(1773482400+10*int64(step), 0).UTC()
	start := s.quote + when.Format(time.RFC3339) + s.quote
	if s.epoch {
		start = strconv.FormatInt(when.Unix(), 10)
	}
	start += "," + s.quote + "node-" + strconv.Itoa(node) + s.quote
	for m := range csvMetrics {
		if s.long || m == 0 {
			to = append(to, start...)
		}
		if s.long {
			to = strconv.AppendInt(append(to, ",metric_"...), int64(m), 10)
		}
		if to = append(to, ','); m%4 == 0 {
			to = strconv.AppendInt(to, int64(1000*step+random.IntN(900)), 10)
		} else {
			to = strconv.AppendFloat(to, float64(10+(step/120+m)%3*60)+20*random.Float64(), 'f', s.decimals, 64)
		}
		if s.long || m == csvMetrics-1 {
			to = append(to, '\n')
		}
	}
	return to
}

// write makes a file of about the given size.
func (s csvShape) write(b *testing.B, path string, size, nodes int) {
	f, err := os.Create(path)
	check(b, err)
	w, random := bufio.NewWriterSize(f, 1<<20), rand.New(rand.NewPCG(1, 2))
	header := "time,node,metric,value"
	if !s.long {
		header = "time,node"
		for m := range csvMetrics {
			header += fmt.Sprint(",metric_", m)
		}
	}
	fmt.Fprintln(w, header)
	steps := size / nodes / len(s.appendReport(nil, nodes/2, 5000, random))
	var rows []byte
	for i := range steps * nodes {
		node, step := i%nodes, i/nodes
		if s.byNode {
			node, step = i/steps, i%steps
		}
		rows = s.appendReport(rows[:0], node, step, random)
		_, _ = w.Write(rows) // an error stays for Flush
	}
	check(b, w.Flush())
	check(b, f.Sync()) // or the writing would compete with what is timed
	check(b, f.Close())
}

// timed runs a program, and reports what it cost.
func timed(b *testing.B, name string, cmd *exec.Cmd) (elapsed, cpu time.Duration) {
	began := time.Now()
	succeed(b, cmd)
	elapsed, cpu = time.Since(began), cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime()
	usage, _ := cmd.ProcessState.SysUsage().(*syscall.Rusage)
	b.ReportMetric(cpu.Seconds(), name+"-cpu-s")
	b.ReportMetric(elapsed.Seconds(), name+"-s")
	b.ReportMetric(float64(usage.Maxrss)*1024/1e6, name+"-peak-MB")
	return elapsed, cpu
}

// BenchmarkAnalyze sets the whole of analyze, with its fit, beside pandas reading and grouping the same file.
func BenchmarkAnalyze(b *testing.B) {
	python := tooltest.Need(b, "/usr/bin/python3", "python3")
	if out, err := exec.Command(python, "-c", "import pandas").CombinedOutput(); err != nil {
		b.Skipf("pandas is not installed: %s", strings.TrimSpace(string(out)))
	}
	for _, shape := range []csvShape{
		{name: "wide", decimals: 2},
		{name: "wide-quoted-3-decimals", quote: `"`, decimals: 3},
		{name: "long", long: true, decimals: 2},
		{name: "wide-by-node-epoch-17-digits", byNode: true, epoch: true, decimals: -1},
		{name: "long-by-node-epoch-17-digits", long: true, byNode: true, epoch: true, decimals: -1},
	} {
		for _, megabytes := range []int{max(1, *analyzeMB/10), *analyzeMB} {
			b.Run(fmt.Sprintf("%s/%dMB", shape.name, megabytes), func(b *testing.B) {
				path := filepath.Join(b.TempDir(), "metrics.csv")
				shape.write(b, path, megabytes*1e6, *analyzeNodes)
				for b.Loop() {
					ours, ourCPU := timed(b, "ballast", command(b, "ballast", "analyze", path, "--json"))
					theirs, theirCPU := timed(b, "pandas", exec.CommandContext(b.Context(), python, "-c", pandasScript, path))
					b.ReportMetric(ours.Seconds()/theirs.Seconds(), "time-ratio")
					b.ReportMetric(ourCPU.Seconds()/theirCPU.Seconds(), "cpu-ratio")
				}
				b.ReportMetric(0, "ns/op")
			})
		}
	}
}
