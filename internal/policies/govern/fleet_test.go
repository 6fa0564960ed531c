package govern_test

import (
	"fmt"
	"slices"
	"testing"

	"ballast/internal/policies/govern"
)

// overloaded has every node over the threshold of a policy, and a tenth of them slow.
func overloaded(t failer, nodes int) *world {
	w := newWorld(t, nodes, avoidWrites, throttleRepair)
	for i, name := range w.nodes {
		if w.load[name] = float64(200 + i); i%10 == 0 {
			w.slowDown(name, 3)
		}
	}
	return w
}

func TestAStepOfAFleetNamesEveryNodeInFewEvents(t *testing.T) {
	w := overloaded(t, 400)
	w.live(storm, 3)
	for _, s := range w.Standings() {
		var avoided []string
		for _, e := range w.logged(govern.Avoided) {
			if e.Policy == s.Policy.ID {
				avoided = append(avoided, e.Nodes...)
			}
		}
		if slices.Sort(avoided); !slices.Equal(avoided, s.Policy.Scope.Nodes) {
			t.Errorf("%s avoids %v, and the log has %v", s.Policy.ID, s.Policy.Scope.Nodes, avoided)
		}
	}
	capped := w.logged(govern.Capped)
	if len(capped) != 21 || len(capped[19].Nodes) != 1 || len(capped[20].Nodes) != 280 || len(w.logged(govern.Avoided)) != 3*21 {
		t.Errorf("%+v", w.events)
	}
}

// BenchmarkStorm takes a fleet through a storm of 20 windows, as the server does.
func BenchmarkStorm(b *testing.B) {
	for _, nodes := range []int{1000, 10_000} {
		b.Run(fmt.Sprint(nodes), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				w := overloaded(b, nodes)
				for _, state := range slices.Concat(times(10, storm), times(10, calm)) {
					w.live(state, 1)
					_, err := w.Save()
					w.check(err)
					w.Standings()
				}
				b.ReportMetric(float64(len(w.events)), "events")
			}
		})
	}
}
