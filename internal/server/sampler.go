package server

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/digest"
	"ballast/internal/dashboards/view"
	"ballast/internal/modeler/stats"
	"ballast/internal/telemetry/window"
	"ballast/telemetry"
)

const (
	// reportBudget is about how many reports one picture may read.
	reportBudget = 100_000
	// passedOver is what it costs to skip another node's report, beside reading one.
	passedOver = 0.1
	// cellBudget is about how many steps, of all nodes together, one picture may hold.
	cellBudget = 1_000_000
	// fewestSteps are drawn whatever they cost.
	fewestSteps = 24
)

// errEnough ends a scan early.
var errEnough = errors.New("enough has been read")

// sampler reads nodes' metrics over any range with bounded work. Where the whole
// range would cost too much, it reads the end of each step, and then fewer steps.
type sampler struct {
	archive archive.Archive
	width   time.Duration
	// query says which nodes to read, and data is when they reported.
	query archive.Query
	nodes int
	data  api.Range
	// rate is the cost of reading a second, in reports.
	rate float64
	// weight is the cost of each report that is read, with those passed over to find it.
	weight float64
	// sample is the fewest whole windows in which most nodes report.
	sample time.Duration

	axis view.Axis
	// whole is set if all of each step is read.
	whole bool
}

// newSampler reads only one of the nodes, or for nil all whose clocks are right.
func (b backend) newSampler(nodes []view.Node, only *view.Node) *sampler {
	s := &sampler{archive: b.archive, width: b.width(), sample: b.width(), weight: 1}
	if only != nil {
		s.query.Nodes, s.weight = []string{only.Name}, 1+passedOver*float64(len(nodes)-1)
	}
	var intervals []float64
	for _, n := range nodes {
		interval := n.Last.Sub(n.First).Seconds() / float64(max(1, n.Reports-1))
		rate := 1 / cmp.Or(interval, math.Inf(1))
		switch {
		case only == nil && n.Health == view.WrongClock:
			s.query.Except = append(s.query.Except, n.Name)
			continue
		case only != nil && n.Name != only.Name:
			s.rate += passedOver * rate
			continue
		}
		if s.rate, intervals = s.rate+rate, append(intervals, interval); s.data.From.IsZero() || n.First.Before(s.data.From) {
			s.data.From = n.First
		}
		if n.Last.After(s.data.To) {
			s.data.To = n.Last
		}
	}
	if s.nodes = len(intervals); s.nodes > 0 {
		s.data = api.Range{From: window.Start(s.data.From, s.width), To: window.Start(s.data.To, s.width).Add(s.width)}
		// The open window is left out: only some nodes have reported in it.
		if open := window.Start(time.Now(), s.width); s.data.To.Sub(open) == s.width && open.After(s.data.From) {
			s.data.To = open
		}
		s.sample = s.windowsFor(stats.Median(intervals))
	}
	return s
}

// windowsFor returns the fewest whole windows that hold an interval of so many seconds.
func (s *sampler) windowsFor(seconds float64) time.Duration {
	const jitter = 0.05
	return s.width * time.Duration(max(1, math.Ceil(seconds/s.width.Seconds()-jitter)))
}

// measure corrects the sample and the rate by the first few reports of a range. The
// nodes' own averages take every silence, such as a night switched off, for slowness.
func (s *sampler) measure(ctx context.Context, r api.Range) error {
	const gaps = 2
	var node string
	var times []time.Time
	q, read := s.query, 0
	q.From, q.To = r.From, r.To
	err := s.archive.Scan(ctx, q, func(r telemetry.Report) error {
		if node = cmp.Or(node, r.Node); r.Node == node && (times == nil || r.Time.After(times[len(times)-1])) {
			times = append(times, r.Time)
		}
		if len(times) > gaps || read > reportBudget/4 {
			return errEnough
		}
		read++
		return nil
	})
	if len(times) > gaps {
		seconds := times[gaps].Sub(times[0]).Seconds()
		s.sample, s.rate = min(s.sample, s.windowsFor(seconds/gaps)), max(s.rate, s.weight*float64(read)/seconds)
	}
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// affords returns how many stretches of a length fit the budget.
func (s *sampler) affords(length time.Duration) int {
	return int(reportBudget / max(1, s.rate*length.Seconds()))
}

// plan chooses the axis, with no step so short that most nodes would miss it.
func (s *sampler) plan(ctx context.Context, span api.Span) error {
	r, steps := clamp(span.Range, s.data), cmp.Or(span.Steps, digest.DefaultSteps)
	if r.From.Before(r.To) {
		if err := s.measure(ctx, r); err != nil {
			return err
		}
	}
	if s.affords(r.To.Sub(r.From)) == 0 {
		steps = min(steps, max(s.affords(s.sample), fewestSteps))
	}
	steps = min(steps, max(cellBudget/max(s.nodes, 1), fewestSteps))
	s.axis = digest.Axis(r.From, r.To, s.sample, steps)
	// The first and last steps can reach well beyond the range.
	s.whole = s.affords(s.axis.At(s.axis.Steps).Sub(s.axis.From)) > 0
	return nil
}

// scan visits the last length of a step, or of the data if that ends within it.
func (s *sampler) scan(ctx context.Context, step int, length time.Duration, visit func(telemetry.Report) error) error {
	q := s.query
	if q.To = s.axis.At(step + 1); q.To.After(s.data.To) {
		q.To = s.data.To
	}
	if q.From = q.To.Add(-length); step >= 0 && q.From.Before(s.axis.At(step)) {
		q.From = s.axis.At(step)
	}
	return s.archive.Scan(ctx, q, visit)
}

// census finds the metrics of the latest steps that have any.
func (s *sampler) census(ctx context.Context) (*digest.Census, error) {
	// Two samples, since one can be cut short, or miss a plugin that runs less often.
	census, found, length := new(digest.Census), 0, s.sample
	if s.whole {
		length = s.axis.Step()
	}
	for step := s.axis.Steps - 1; step >= 0 && found < 2; step-- {
		var some bool
		if err := s.scan(ctx, step, length, func(r telemetry.Report) error { some = true; census.Add(r); return nil }); err != nil {
			return nil, err
		}
		if some {
			found++
		}
	}
	return census, nil
}

// fill reads the named metrics, and returns their kinds too. One reducer takes all
// the samples, so a counter's rise from one to the next is that of the whole step.
func (s *sampler) fill(ctx context.Context, metrics ...telemetry.Metric) (*digest.Grid, map[string]telemetry.Kind, error) {
	grid, kinds := digest.NewGrid(s.axis), map[string]telemetry.Kind{}
	if s.axis.Steps == 0 || len(metrics) == 0 {
		return grid, kinds, nil
	}
	var reducer *window.Reducer
	keep := func(name string) bool {
		return slices.ContainsFunc(metrics, func(m telemetry.Metric) bool { return m.Name == name })
	}
	reducer = window.NewReducer(window.Options{Width: s.axis.Step(), Keep: keep}, func(f window.Frame) error {
		for column, name := range f.Metrics {
			if reducer.IsCounter(column) {
				kinds[name] = telemetry.Counter
			}
		}
		return grid.Add(f)
	})
	err := s.scan(ctx, -1, s.sample, reducer.Add)
	if s.whole && err == nil {
		// The rate is only an estimate.
		q, read := s.query, 0
		q.From, q.To = s.axis.From, s.axis.At(s.axis.Steps)
		err = s.archive.Scan(ctx, q, func(r telemetry.Report) error {
			if read++; read > 2*reportBudget {
				return errEnough
			}
			return reducer.Add(r)
		})
		if errors.Is(err, errEnough) {
			s.whole = false
			return s.fill(ctx, metrics...)
		}
	}
	for step := 0; !s.whole && step < s.axis.Steps && err == nil; step++ {
		err = s.scan(ctx, step, s.sample, reducer.Add)
	}
	return grid, kinds, errors.Join(err, reducer.Flush())
}
