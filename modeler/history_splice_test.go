package modeler

import (
	"fmt"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ballast/internal/modeler/planted"
	"ballast/telemetry"
)

func TestPiecesSplicedInAnyOrderEqualAFreshHistory(t *testing.T) {
	const windows, piece = 12, 3
	layouts := [][]telemetry.Metric{load, {{Name: "reads", Kind: telemetry.Counter}}, {{Name: "rare"}}}
	rapid.Check(t, func(t *rapid.T) {
		drawn := func() *History {
			h := emptyHistory(t)
			for n := range windows {
				for node := range rapid.IntRange(0, 3).Draw(t, "nodes") {
					r := telemetry.Report{
						Node: fmt.Sprint(node), Time: planted.Time(n),
						Metrics: rapid.SampledFrom(layouts).Draw(t, "metric"), Values: []float64{float64(rapid.IntRange(0, 99).Draw(t, "value"))},
					}
					must(t, h.Add(r))
					h.AddFeedback(telemetry.Reading{Time: r.Time, Figure: telemetry.Figure{Name: r.Node}, Value: r.Values[0]})
				}
			}
			must(t, h.Flush())
			return h
		}
		used, fresh := drawn(), drawn()
		for _, from := range rapid.Permutation([]int{0, piece, 2 * piece, 3 * piece}).Draw(t, "order") {
			must(t, used.Splice(fresh, planted.Time(from), planted.Time(from+piece)))
		}
		content := func(h *History) string { return fmt.Sprint(h.table(), h.figures(h.numbers), h.ranges()) }
		if got, want := content(used), content(fresh); got != want {
			t.Fatalf("got  %s\nwant %s", got, want)
		}
		for name, want := range fresh.nodes {
			if got, known := used.nodes[name]; !known || got.first > want.first || got.last < want.last {
				t.Fatalf("node %s is present in %v, want %v", name, got, want)
			}
		}
	})
}

func TestOnlyLikeWindowsAreSpliced(t *testing.T) {
	other, err := NewHistory(HistoryOptions{Window: time.Second})
	must(t, err)
	if emptyHistory(t).Splice(other, planted.Time(0), planted.Time(1)) == nil {
		t.Error("windows of a second joined those of a minute")
	}
}
