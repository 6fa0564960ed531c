package telemetry

import (
	"math"
	"slices"
	"testing"
	"time"
)

func TestAllReadings(t *testing.T) {
	own := Figure{Name: "p99"}
	f := Feedback{
		Readings: []Reading{{instant, own, math.NaN()}, {instant, own, 7}, {instant, own, math.Inf(1)}},
		Transfers: []Transfer{
			{instant, "read", 1000, 250 * time.Millisecond, 0},
			{instant, "write", 0, 2 * time.Second, 3},
			{instant, "read", 1000, 0, 0},
		},
	}
	want := []Reading{
		{instant, own, 7},
		{instant, Figure{Name: "read latency (s)"}, 0.25},
		{instant, Figure{Name: "read faults"}, 0},
		{instant, Figure{Name: "read throughput (B/s)", HigherIsBetter: true}, 4000},
		{instant, Figure{Name: "write latency (s)"}, 2},
		{instant, Figure{Name: "write faults"}, 3},
		{instant, Figure{Name: "read latency (s)"}, 0},
		{instant, Figure{Name: "read faults"}, 0},
	}
	// The last round reads to the end; the others stop after n readings.
	for n := 1; n <= len(want)+1; n++ {
		var got []Reading
		for r := range f.AllReadings() {
			if got = append(got, r); len(got) == n {
				break
			}
		}
		if !slices.Equal(got, want[:min(n, len(want))]) {
			t.Errorf("the first %d: %+v", n, got)
		}
	}
}
