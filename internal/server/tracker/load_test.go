package tracker

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"ballast/internal/policies/derive"
	"ballast/internal/telemetry/window"
)

func TestABusyNodeIsNotTakenForASlowOne(t *testing.T) {
	metrics := []string{"read_latency_seconds", "read_bytes_total", "write_bytes_total", "repair_bytes_total", "queue_depth"}
	for name, c := range map[string]struct {
		values []float64
		slow   bool
	}{
		"swamped by reads":          {[]float64{1, 15, 3, 0, 20}, false},
		"swamped by repair":         {[]float64{1, 5, 3, 10, 20}, false},
		"slow, and doing less":      {[]float64{1, 4, 1, 0, 20}, true},
		"slow, and doing the same":  {[]float64{1, 12, 3, 0, 20}, true},
		"slow with time to do more": {[]float64{1, 15, 3, 0, 0.9}, true},
	} {
		p := peers{detectors: map[string]detectors{}, width: time.Minute, frames: &frames{latencies: []int{0}}}
		for _, metric := range metrics {
			p.frames.roles = append(p.frames.roles, derive.Options{}.Role(metric))
		}
		for i := range int64(30) {
			f := window.Frame{Start: time.Unix(60*i, 0), Nodes: []string{"odd"}, Metrics: metrics, Values: slices.Clone(c.values)}
			for n := range 8 {
				f.Nodes, f.Values = append(f.Nodes, fmt.Sprint(n)), append(f.Values, 0.1, 12, 3, 0, 1.5)
			}
			if err := p.take(f); err != nil {
				t.Fatal(err)
			}
		}
		if slow := p.slow(); (len(slow) > 0) != c.slow {
			t.Errorf("%s: %+v", name, slow)
		}
	}
}
