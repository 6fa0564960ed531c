package archive

import (
	"fmt"
	"testing"
	"time"

	"ballast/telemetry"
)

// addFleet stores 100 metrics of each node every 10 seconds from noon. All of them move.
func (a subject) addFleet(nodes, instants int) {
	metrics := make([]telemetry.Metric, 100)
	for i := range metrics {
		metrics[i].Name = fmt.Sprint("metric_", i)
	}
	reports := make([]telemetry.Report, nodes)
	for i := range instants {
		values := make([]float64, len(metrics))
		for j := range values {
			values[j] = float64((i+1)*(i+j)*7919%1000) / 100
		}
		for n := range reports {
			reports[n] = telemetry.Report{Node: fmt.Sprint("node-", n), Time: noon.Add(time.Duration(i) * 10 * time.Second), Metrics: metrics, Values: values}
		}
		a.add(reports...)
	}
}

// BenchmarkScan reads 1,000 nodes before and after compaction, and times that too.
func BenchmarkScan(b *testing.B) {
	for _, d := range databases {
		b.Run(d.name, func(b *testing.B) {
			a := d.at(b, d.create(b))
			a.addFleet(1000, usualChunk)
			benchmarkScans(b, "rows", a)
			began := time.Now()
			moved := a.compactAll()
			b.Logf("compacted %.0f samples/s", float64(moved.Samples)/time.Since(began).Seconds())
			benchmarkScans(b, "chunks", a)
		})
	}
}

func benchmarkScans(b *testing.B, form string, a subject) {
	for _, c := range []struct {
		name string
		Query
	}{
		{"all", Query{}},
		{"minute", Query{From: noon.Add(10 * time.Minute), To: noon.Add(11 * time.Minute)}},
		{"node", Query{Nodes: []string{"node-500"}}},
	} {
		b.Run(form+"/"+c.name, func(b *testing.B) {
			samples := 0
			for b.Loop() {
				check(b, a.Scan(b.Context(), c.Query, func(r telemetry.Report) error {
					samples += len(r.Values)
					return nil
				}))
			}
			b.ReportMetric(float64(samples)/b.Elapsed().Seconds(), "samples/s")
		})
	}
}
