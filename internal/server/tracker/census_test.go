package tracker

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/internal/telemetry/window"
	"ballast/telemetry"
)

// numbered returns a report of the metrics numbered [from, to).
func numbered(node string, n, from, to int) telemetry.Report {
	r := telemetry.Report{Node: node, Time: minute(n)}
	for i := from; i < to; i++ {
		r.Metrics, r.Values = append(r.Metrics, telemetry.Metric{Name: fmt.Sprintf("queue{id=\"%d\"}", i)}), append(r.Values, float64(n/7%2*i))
	}
	return r
}

func TestAFloodOfNamesChangesNoState(t *testing.T) {
	for name, names := range map[string]func(n int) (from, to int){
		"all new in each window": func(n int) (int, int) { return 2100 * n, 2100 * (n + 1) },
		"ever more":              func(n int) (int, int) { return 0, 100 * n },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			for n := range 24 {
				if from, to := names(n); n > 2 && n < 16 {
					w.store(archive.Batch{Reports: []telemetry.Report{numbered("a", n, from, to)}})
				}
				if n == 13 {
					w.restart(config.Default().Model)
				}
				w.live(usual(n))
			}
			s := w.snapshot()
			if len(s.Warnings) == 0 || !strings.HasPrefix(s.Warnings[0], "node a sends over") {
				t.Errorf("warnings: %q", s.Warnings)
			}
			if held := len(w.source.census.owners); held > window.MaxMetrics+3 || len(w.present.seen.Frame.Metrics) != 2 {
				t.Errorf("%d names are held, and %d have columns", held, len(w.present.seen.Frame.Metrics))
			}

			t.Run("against no flood", func(t *testing.T) {
				twin := newWorld(t)
				for n := range 24 {
					twin.live(usual(n))
				}
				if want := twin.snapshot(); !reflect.DeepEqual(s.Model, want.Model) || s.State != want.State {
					t.Errorf("got %+v, want %+v", s.Model, want.Model)
				}
			})
			w.next += floodWindows
			if s := w.live(calm); strings.Contains(strings.Join(s.Warnings, ""), "node a") || len(w.source.census.owners) != 2 {
				t.Errorf("long after it: %q", s.Warnings)
			}
		})
	}
}

func TestManyNewNamesAreModelledOnceASecondNodeHasThem(t *testing.T) {
	w := newWorld(t)
	for n := range 4 {
		w.store(archive.Batch{Reports: []telemetry.Report{numbered("a", n, 0, 700)}})
		if n == 3 {
			w.store(archive.Batch{Reports: []telemetry.Report{numbered("b", n, 0, 700)}})
		}
		s := w.live(calm)
		if columns := len(w.present.seen.Frame.Metrics); (columns == 702) != (n == 3) || (len(s.Warnings) == 0) != (n == 3) {
			t.Errorf("minute %d: %d columns, with %q", n, columns, s.Warnings)
		}
	}
}
