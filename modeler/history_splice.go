package modeler

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"ballast/internal/telemetry/window"
)

// Splice replaces the windows that start in [from, to), and their feedback, with
// other's. A long history can thus be read, or corrected, a piece at a time and in any
// order. Both must have been flushed, and the bounds must be starts of windows. After
// an error, h is as it was.
func (h *History) Splice(other *History, from, to time.Time) error {
	if a, b := h.options, other.options; a.Width != b.Width || a.Rollup != b.Rollup {
		return fmt.Errorf("windows of %s with roll-up %q cannot join those of %s with %q", b.Width, b.Rollup, a.Width, a.Rollup)
	}
	first, end := h.number(from), max(h.number(from), h.number(to))
	i, j := h.rows(first, end)
	k, l := other.rows(first, end)
	var added []string
	for _, name := range slices.Sorted(maps.Keys(other.metrics)) {
		if h.metrics[name] == nil && len(h.metrics)+len(added) < window.MaxMetrics && hasValues(other.metrics[name].columns[0][k:l]) {
			added = append(added, name)
		}
	}
	if windows, metrics := h.Len()-(j-i)+(l-k), len(h.metrics)+len(added); windows*metrics > maxCells {
		return fmt.Errorf("%w: %d windows of %d metrics; use a wider window, a shorter range or fewer metrics", ErrHistoryTooLarge, windows, metrics)
	}

	for _, name := range added {
		h.metrics[name] = &metricHistory{counter: other.metrics[name].counter}
		h.metrics[name].pad(h.Len())
	}
	var absent metricHistory
	absent.pad(l - k)
	for name, m := range h.metrics {
		for s, values := range absent.columns {
			if theirs := other.metrics[name]; theirs != nil {
				values = theirs.columns[s][k:l]
			}
			m.columns[s] = slices.Replace(m.columns[s], i, j, values...)
		}
		if !hasValues(m.columns[0]) {
			delete(h.metrics, name)
		}
	}
	h.numbers, h.live = slices.Replace(h.numbers, i, j, other.numbers[k:l]...), slices.Replace(h.live, i, j, other.live[k:l]...)
	h.spliceNodes(other, first, end)
	h.spliceFeedback(other, first, end)
	return nil
}

// rows returns the range of those that hold the windows numbered [from, to).
func (h *History) rows(from, to int64) (i, j int) {
	i, _ = slices.BinarySearch(h.numbers, from)
	j, _ = slices.BinarySearch(h.numbers, to)
	return i, j
}

func hasValues(column []float64) bool {
	return slices.ContainsFunc(column, func(v float64) bool { return !math.IsNaN(v) })
}

func (h *History) spliceNodes(other *History, from, to int64) {
	for name, p := range h.nodes {
		switch begins, ends := from <= p.first && p.first < to, from <= p.last && p.last < to; {
		case begins && ends:
			delete(h.nodes, name)
		case begins:
			h.nodes[name] = presence{to, p.last}
		case ends:
			h.nodes[name] = presence{p.first, from - 1}
		}
	}
	for name, p := range other.nodes {
		if p = (presence{max(p.first, from), min(p.last, to-1)}); p.first > p.last {
			continue
		}
		if own, known := h.nodes[name]; known {
			p = presence{min(p.first, own.first), max(p.last, own.last)}
		}
		h.nodes[name] = p
	}
}

func (h *History) spliceFeedback(other *History, from, to int64) {
	within := func(number int64, _ tally) bool { return from <= number && number < to }
	for figure, tallies := range h.feedback {
		if maps.DeleteFunc(tallies, within); len(tallies) == 0 {
			delete(h.feedback, figure)
		}
	}
	h.droppedFigures = h.droppedFigures || other.droppedFigures
	for figure, tallies := range other.feedback {
		for number, t := range tallies {
			if !within(number, t) {
				continue
			}
			if own := h.talliesOf(figure); own != nil {
				own[number] = t
			}
		}
	}
}
