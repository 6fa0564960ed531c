// Package window cuts reports into windows of time: one value for each node and
// metric, with counters turned into rates. Files and the archive both pass
// through it, which is why they give the same states.
package window

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"ballast/internal/telemetry/memo"
	"ballast/telemetry"
)

// MaxMetrics bounds the distinct metrics that a Reducer follows. Further ones
// are left out, and Overflowed says so.
const MaxMetrics = 2000

// ErrOutOfOrder is wrapped when a report is older than its node's last, or than the open window.
var ErrOutOfOrder = errors.New("reports are not in time order")

// Options say how to cut.
type Options struct {
	// Width must be positive. Windows start at its multiples since 1970.
	Width time.Duration
	// Rollup, if set, treats each group of nodes as one node.
	Rollup Rollup
	// Keep selects metrics by name. Nil keeps all.
	Keep func(metric string) bool
}

// Frame is one window. The receiver may keep it, but not change Metrics.
type Frame struct {
	Start time.Time
	// Nodes are those that reported in the window, or their groups, sorted.
	Nodes []string
	// Live counts the reporting nodes behind each of Nodes: 1 unless rolled up.
	Live []int
	// Metrics are all those seen so far, in order of first appearance.
	Metrics []string
	// Values has a row for each node and a column for each metric: a gauge's
	// mean or a counter's rise per second. NaN is missing.
	Values []float64
}

// Start returns the start of the window that holds t.
func Start(t time.Time, width time.Duration) time.Time {
	ns := t.UnixNano()
	return time.Unix(0, ns-ns%int64(width)).UTC()
}

// Lookback is the longest step over which a counter still gives a rate. A query
// that starts this much early gives the same frames as one from the beginning.
func Lookback(width time.Duration) time.Duration {
	return 2 * maxStep(width)
}

// maxStep is half of Lookback because a reset borrows the rate of the step before.
func maxStep(width time.Duration) time.Duration {
	return max(5*time.Minute, 2*width)
}

// series gathers one metric of one node.
type series struct {
	sum, weight float64 // of the open window: values and their count, or rise and seconds
	last        float64
	after       int64   // one nanosecond after the time of last, so 0 if there is none
	rate        float64 // of a counter's last step; NaN if it gave none
}

type node struct {
	name, group string
	series      []series // by column
	latest      time.Time
	open        bool // has a value in the open window
}

// Reducer turns reports into a Frame for each window that has any. Windows must come
// in time order, and so must each node's reports. Its memory does not grow with the
// length of the history.
type Reducer struct {
	options    Options
	emit       func(Frame) error
	metrics    []string
	counters   []bool
	columns    map[string]int
	layouts    memo.Lists[[]int]
	nodes      map[string]*node
	open       []*node
	start      time.Time
	overflowed bool
}

// NewReducer returns a Reducer that calls emit as each window ends.
func NewReducer(o Options, emit func(Frame) error) *Reducer {
	return &Reducer{options: o, emit: emit, columns: map[string]int{}, nodes: map[string]*node{}}
}

// Add takes the next report. A second value for the same node, metric and
// instant is ignored.
func (r *Reducer) Add(report telemetry.Report) error {
	n, latest := r.nodes[report.Node], r.start
	if n != nil && n.latest.After(latest) {
		latest = n.latest
	}
	if report.Time.Before(latest) {
		return fmt.Errorf("%w: node %q at %s follows %s", ErrOutOfOrder, report.Node,
			report.Time.Format(time.RFC3339Nano), latest.Format(time.RFC3339Nano))
	}
	if n == nil {
		n = &node{name: report.Node}
		r.nodes[report.Node] = n
	}
	n.latest = report.Time
	if start := Start(report.Time, r.options.Width); !start.Equal(r.start) {
		if err := r.Flush(); err != nil {
			return err
		}
		r.begin(start)
	}
	if report.Group != "" {
		n.group = report.Group
	}
	now, step := report.Time.UnixNano(), int64(maxStep(r.options.Width))
	layout := r.layout(report.Metrics)
	for i, column := range layout {
		v := report.Values[i]
		if column < 0 || math.IsNaN(v) || math.IsInf(v, 0) {
			continue
		}
		if column >= len(n.series) {
			n.series = append(n.series, make([]series, slices.Max(layout)+1-len(n.series))...)
		}
		n.series[column].add(report.Metrics[i].Kind, now, v, step)
		if !n.open {
			n.open = true
			r.open = append(r.open, n)
		}
	}
	return nil
}

// begin opens a window. Once in each Lookback, it frees the series of the nodes that
// have been silent for too long to give a rate.
func (r *Reducer) begin(start time.Time) {
	lookback := Lookback(r.options.Width)
	if !start.Truncate(lookback).Equal(r.start.Truncate(lookback)) {
		for _, n := range r.nodes {
			if start.Sub(n.latest) > lookback {
				n.series = nil
			}
		}
	}
	r.start = start
}

func (s *series) add(kind telemetry.Kind, now int64, v float64, maxStep int64) {
	step := now + 1 - s.after
	if step == 0 {
		return
	}
	switch seconds := float64(step) / 1e9; {
	case kind == telemetry.Gauge:
		s.sum += v
		s.weight++
	case s.after == 0 || step > maxStep:
		// A first reading is not a rise, however large.
		s.rate = math.NaN()
	case v >= s.last:
		s.sum += v - s.last
		s.weight += seconds
		s.rate = (v - s.last) / seconds
	case !math.IsNaN(s.rate):
		// The rise across a reset is not known. Counting from zero would show a
		// dip, or a huge spike if the counter fell only part of the way.
		s.sum += s.rate * seconds
		s.weight += seconds
		s.rate = math.NaN()
	}
	s.last, s.after = v, now+1
}

// layout returns the column of each metric, or -1 for one that is left out.
func (r *Reducer) layout(metrics []telemetry.Metric) []int {
	if len(metrics) == 0 {
		return nil
	}
	if layout, ok := r.layouts.Get(metrics); ok {
		return layout
	}
	layout := make([]int, len(metrics))
	for i, m := range metrics {
		layout[i] = r.column(m)
	}
	r.layouts.Put(metrics, layout)
	return layout
}

func (r *Reducer) column(m telemetry.Metric) int {
	if column, ok := r.columns[m.Name]; ok {
		return column
	}
	if r.options.Keep != nil && !r.options.Keep(m.Name) {
		return -1
	}
	if len(r.metrics) == MaxMetrics {
		r.overflowed = true
		return -1
	}
	r.columns[m.Name] = len(r.metrics)
	r.metrics = append(r.metrics, m.Name)
	r.counters = append(r.counters, m.Kind == telemetry.Counter)
	return len(r.metrics) - 1
}

// IsCounter reports whether a column of the frames holds a counter's rate.
func (r *Reducer) IsCounter(column int) bool { return r.counters[column] }

// Overflowed reports whether metrics were left out because of MaxMetrics.
func (r *Reducer) Overflowed() bool { return r.overflowed }

// Flush ends the open window. Call it after the last report.
func (r *Reducer) Flush() error {
	if len(r.open) == 0 {
		return nil
	}
	slices.SortFunc(r.open, func(a, b *node) int { return cmp.Compare(a.name, b.name) })
	width := len(r.metrics)
	frame := Frame{Start: r.start, Metrics: r.metrics[:width:width], Values: make([]float64, len(r.open)*width)}
	groups := make([]string, len(r.open))
	for i, n := range r.open {
		frame.Nodes, frame.Live = append(frame.Nodes, n.name), append(frame.Live, 1)
		groups[i] = cmp.Or(n.group, n.name)
		for column := range width {
			v := math.NaN()
			if column < len(n.series) {
				s := &n.series[column]
				if mean := s.sum / s.weight; !math.IsInf(mean, 0) {
					v = mean
				}
				s.sum, s.weight = 0, 0
			}
			frame.Values[i*width+column] = v
		}
		n.open = false
	}
	r.open = r.open[:0]
	if r.options.Rollup != NoRollup {
		frame = r.options.Rollup.apply(frame, groups)
	}
	return r.emit(frame)
}
