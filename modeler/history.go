package modeler

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"ballast/internal/telemetry/window"
	"ballast/modeler/internal/space"
	"ballast/telemetry"
)

const (
	// maxCells bounds windows times metrics, and so a history's memory, to about 1.2 GB.
	maxCells = 25_000_000
	// maxFigures bounds the distinct figures of feedback. Further ones are left out.
	maxFigures = 64
	// A window's width lies between these.
	narrowest, widest = time.Millisecond, 366 * 24 * time.Hour
)

// Reports lie between these times, as telemetry requires.
var earliest, latest = time.Unix(0, 0), time.Date(2200, time.January, 1, 0, 0, 0, 0, time.UTC)

// ErrHistoryTooLarge is wrapped when windows times metrics pass 25 million.
var ErrHistoryTooLarge = errors.New("the history is too large")

// HistoryOptions say how reports become a history.
type HistoryOptions struct {
	// Window is the width of a window. Windows start at its multiples since 1970.
	Window time.Duration
	// Rollup, if set, treats each group of nodes as one node: "mean", "sum",
	// "worst" or "best".
	Rollup string
	// Keep selects metrics by name. Nil keeps all.
	Keep func(metric string) bool
	// Steered, if set, reports whether a policy against a bad state was enforced in
	// the window with this start. Such a window's feedback shapes and grades no
	// state, or a policy that works would clear the state that it is there for.
	Steered func(start time.Time) bool
}

// History is the whole cluster, window by window: statistics of each metric over
// the nodes, and what clients felt. It is not safe for concurrent use.
type History struct {
	options window.Options
	steered func(time.Time) bool
	reducer *window.Reducer
	// resume is the first window that the reducer may still add.
	resume int64

	numbers        []int64 // of the windows that have data, in order
	live           []float64
	metrics        map[string]*metricHistory
	nodes          map[string]presence
	feedback       map[telemetry.Figure]map[int64]tally
	droppedFigures bool
}

// presence holds the first and last windows in which a node reported.
type presence struct{ first, last int64 }

type metricHistory struct {
	counter bool
	columns [len(statistics)][]float64
}

// tally sums one figure's readings in one window.
type tally struct{ sum, count float64 }

// NewHistory returns an empty history.
func NewHistory(o HistoryOptions) (*History, error) {
	if o.Window < narrowest || o.Window > widest {
		return nil, fmt.Errorf("a window of %s is out of range; use 1ms to a year", o.Window)
	}
	rollup, err := window.ParseRollup(o.Rollup)
	if err != nil {
		return nil, err
	}
	h := &History{
		options: window.Options{Width: o.Window, Rollup: rollup, Keep: o.Keep}, steered: o.Steered,
		metrics: map[string]*metricHistory{}, nodes: map[string]presence{},
		feedback: map[telemetry.Figure]map[int64]tally{},
	}
	h.reducer = window.NewReducer(h.options, h.addFrame)
	return h, nil
}

// Add takes the next report. Reports must come in time order, though within
// a window only each node's own need to.
func (h *History) Add(r telemetry.Report) error {
	if len(r.Values) != len(r.Metrics) || r.Time.Before(earliest) || !r.Time.Before(latest) {
		return r.Validate()
	}
	number := h.number(r.Time)
	if len(h.numbers) > 0 && number == h.numbers[len(h.numbers)-1] && number >= h.resume {
		return fmt.Errorf("%w: the window of %s was already flushed", window.ErrOutOfOrder, r.Time.Format(time.RFC3339))
	}
	if err := h.reducer.Add(r); err != nil || number < h.resume {
		return err
	}
	switch p, known := h.nodes[r.Node]; {
	case !known:
		h.nodes[r.Node] = presence{number, number}
	case p.last != number:
		h.nodes[r.Node] = presence{p.first, number}
	}
	return nil
}

// Flush ends the window of the last report. Call it before the history is used.
// Reports of later windows may follow.
func (h *History) Flush() error { return h.reducer.Flush() }

// AddFeedback takes a reading, in any order. One whose value is NaN or beyond
// ±1e60 is ignored.
func (h *History) AddFeedback(r telemetry.Reading) {
	if !measured(r.Value) {
		return
	}
	if tallies := h.talliesOf(r.Figure); tallies != nil {
		number := h.number(r.Time)
		t := tallies[number]
		tallies[number] = tally{t.sum + r.Value, t.count + 1}
	}
}

// talliesOf returns nil for a new figure if there is no room for it.
func (h *History) talliesOf(f telemetry.Figure) map[int64]tally {
	switch {
	case h.feedback[f] != nil:
	case len(h.feedback) == maxFigures:
		h.droppedFigures = true
	default:
		h.feedback[f] = map[int64]tally{}
	}
	return h.feedback[f]
}

// Len returns the number of windows that have data.
func (h *History) Len() int { return len(h.numbers) }

// Starts returns when each of them starts, in order.
func (h *History) Starts() []time.Time {
	starts := make([]time.Time, h.Len())
	for row, number := range h.numbers {
		starts[row] = h.start(number)
	}
	return starts
}

// Rewind forgets the window that holds t and all after it, feedback too, so that
// they can be added again with data that came late. It returns the time from
// which to add reports, which is earlier so that counters have a rate at once.
func (h *History) Rewind(t time.Time) time.Time {
	h.resume = h.number(t)
	h.keep(math.MinInt64, h.resume)
	h.reducer = window.NewReducer(h.options, h.addFrame)
	return h.start(h.resume).Add(-window.Lookback(h.options.Width))
}

// Forget drops the windows before the one that holds t.
func (h *History) Forget(t time.Time) { h.keep(h.number(t), math.MaxInt64) }

// keep drops all but the windows numbered [from, to).
func (h *History) keep(from, to int64) {
	i, j := h.rows(from, to)
	h.numbers, h.live = h.numbers[i:j], h.live[i:j]
	for name, m := range h.metrics {
		for s := range m.columns {
			m.columns[s] = m.columns[s][i:j]
		}
		if !hasValues(m.columns[0]) {
			delete(h.metrics, name)
		}
	}
	for name, p := range h.nodes {
		if h.nodes[name] = (presence{max(p.first, from), min(p.last, to-1)}); p.last < from || p.first >= to {
			delete(h.nodes, name)
		}
	}
	for figure, tallies := range h.feedback {
		maps.DeleteFunc(tallies, func(number int64, _ tally) bool { return number < from || number >= to })
		if len(tallies) == 0 {
			delete(h.feedback, figure)
			h.droppedFigures = false
		}
	}
}

// number counts windows from 1970. Times that no report can have get numbers
// before or after those of all windows.
func (h *History) number(t time.Time) int64 {
	switch {
	case t.Before(earliest):
		return -1
	case t.After(latest):
		t = latest.Add(h.options.Width)
	}
	return t.UnixNano() / int64(h.options.Width)
}

// spans returns when each node reported, to the start of a window.
func (h *History) spans() []window.Span {
	spans := make([]window.Span, 0, len(h.nodes))
	for name, p := range h.nodes {
		spans = append(spans, window.Span{Node: name, First: h.start(p.first), Last: h.start(p.last)})
	}
	return spans
}

func (h *History) start(number int64) time.Time {
	return time.Unix(0, number*int64(h.options.Width)).UTC()
}

// table returns the history's own columns, in an order that does not depend on
// the order in which metrics arrived.
func (h *History) table() space.Table { return h.tableOf(statistics[:]) }

func (h *History) tableOf(used []Statistic) space.Table {
	t := space.Table{Numbers: h.numbers, Columns: []space.Column{liveColumn}, Values: [][]float64{h.live}}
	for _, name := range slices.Sorted(maps.Keys(h.metrics)) {
		for s, statistic := range used {
			t.Columns = append(t.Columns, space.Column{Metric: name, Statistic: string(statistic)})
			t.Values = append(t.Values, h.metrics[name].columns[s])
		}
	}
	return t
}

// figureHistory is one figure's feedback, by row of a table.
type figureHistory struct {
	telemetry.Figure
	// means is NaN where there was no feedback.
	means, counts []float64
}

// Series is one figure's feedback, with an entry for each window that has data.
type Series struct {
	Figure telemetry.Figure
	// Means is NaN where Counts, the number of readings, is 0.
	Means, Counts []float64
}

// Feedback returns all that clients felt, steered or not, sorted by figure.
func (h *History) Feedback() []Series {
	var all []Series
	for _, f := range h.tallied(h.numbers, make([]bool, h.Len())) {
		all = append(all, Series{f.Figure, f.means, f.counts})
	}
	return all
}

// figures returns the feedback of those of the given windows that were not steered.
func (h *History) figures(numbers []int64) []figureHistory {
	steered := make([]bool, len(numbers))
	for row, number := range numbers {
		steered[row] = h.steered != nil && h.steered(h.start(number))
	}
	return h.tallied(numbers, steered)
}

// tallied returns the feedback of the given windows, sorted by name. A figure
// with none in them is left out.
func (h *History) tallied(numbers []int64, skipped []bool) []figureHistory {
	var figures []figureHistory
	for figure, tallies := range h.feedback {
		f := figureHistory{figure, make([]float64, len(numbers)), make([]float64, len(numbers))}
		var total float64
		for row, number := range numbers {
			t := tallies[number]
			if skipped[row] {
				t = tally{}
			}
			f.means[row], f.counts[row] = t.sum/t.count, t.count
			total += t.count
		}
		if total > 0 {
			figures = append(figures, f)
		}
	}
	slices.SortFunc(figures, func(a, b figureHistory) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.sign(), b.sign()))
	})
	return figures
}

// sign turns the figure into one of which higher is worse.
func (f figureHistory) sign() float64 {
	if f.HigherIsBetter {
		return -1
	}
	return 1
}
