package promquery

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"ballast/internal/collector/files"
	"ballast/internal/collector/files/dataset"
	"ballast/internal/collector/files/format"
	"ballast/internal/collector/files/text"
	"ballast/internal/preset"
	"ballast/internal/series"
	"ballast/telemetry"
)

// maxInstants bounds a range. It allows four years of minutes.
const maxInstants = 2_200_000

const (
	// lookback is how far back Prometheus looks for a series' latest sample.
	lookback = 5 * time.Minute
	// longStep holds a scrape at any interval that Prometheus advises.
	longStep = 2 * time.Minute
)

// Range is the multiples of Step since 1970, from From up to but not including To.
// Ranges that overlap therefore share their points, and importing both repeats nothing.
type Range struct {
	From, To time.Time
	Step     time.Duration
}

// Validate reports what is wrong with the range, by its flag.
func (r Range) Validate() error {
	if r.Step < time.Second || r.Step%time.Second != 0 {
		return fmt.Errorf("--step is %s; give whole seconds, such as 30s or 5m", r.Step)
	}
	if r.From.Unix() < 0 || r.To.Year() >= 2200 {
		return errors.New("--from and --to must lie in the years 1970 to 2199")
	}
	switch _, n := r.instants(); {
	case n < 1:
		return fmt.Errorf("there is no step of %s between --from and --to; give a longer period or a shorter --step", r.Step)
	case n > maxInstants:
		return fmt.Errorf("the period has %d steps of %s, and the limit is %d; give a shorter period or a longer --step", n, r.Step, maxInstants)
	}
	return nil
}

func (r Range) instants() (first time.Time, n int64) {
	roundUp := func(t time.Time) int64 { return (t.UnixNano() + int64(r.Step) - 1) / int64(r.Step) }
	return time.Unix(0, roundUp(r.From)*int64(r.Step)), roundUp(r.To) - roundUp(r.From)
}

func (r Range) String() string {
	return fmt.Sprintf("from %s to %s", r.From.UTC().Format(time.RFC3339), r.To.UTC().Format(time.RFC3339))
}

// StepFor returns a round step, of at least a minute, that gives a period no more than about 10,000 points.
func StepFor(period time.Duration) time.Duration {
	for _, minutes := range []time.Duration{1, 2, 5, 10, 15, 30} {
		if step := minutes * time.Minute; period <= 10_100*step {
			return step
		}
	}
	return time.Hour
}

// Metrics reads the series of o's preset and of the queries, as files.ReadMetrics would from a file.
func (c *Client) Metrics(ctx context.Context, r Range, o files.Options) (*files.Dataset, error) {
	p, err := preset.Find(o.Preset)
	if err != nil {
		return nil, err
	}
	var queries []query
	for i, expression := range p.Queries(c.matchers) {
		// A counter's rise covers a whole step, and so must a gauge if the two are to tell of the same time.
		if !p.Rules[i].Counter && r.Step >= longStep {
			expression = fmt.Sprintf("avg_over_time(%s[%ds])", expression, r.Step/time.Second)
		}
		queries = append(queries, query{p.Rules[i].Metric, expression})
	}
	queries = append(queries, c.queries...)
	advance := c.meter(r, len(queries))
	return files.Gather(ctx, format.Source{Name: c.Name(), Node: "prometheus"}, o, func(sink *format.Sink) error {
		sink.Times.Unit = time.Second
		var absent []string
		for i, q := range queries {
			if i == len(p.Rules) { // the preset does not filter what is asked for by name
				sink.Naming.Rules = nil
				sink.Naming.NodeLabels = series.NodeLabelsAfter(sink.Naming.NodeLabels)
			}
			found, err := c.fill(ctx, sink, q, r, advance)
			switch {
			case err != nil:
				return err
			case found:
			case i < len(p.Rules):
				absent = append(absent, p.Rules[i].Metric)
			default:
				sink.Warnf("the query %.200q gave no series", q.expression)
			}
		}
		if sink.First().IsZero() {
			return fmt.Errorf("%s: %w: no query gave a series %s; try %.200q there, and check --from, --to, --preset and --select",
				c.Name(), dataset.ErrEmpty, r, queries[0].expression)
		}
		if len(absent) > 0 {
			sink.Notef("the server does not have these metrics of the preset: %s", text.List(absent, 8))
		}
		if late := sink.First().Sub(r.From); late > r.Step && late > r.To.Sub(r.From)/10 {
			sink.Notef("the server's data begins only at %s", sink.First().UTC().Format(time.RFC3339))
		}
		return nil
	})
}

// Feedback reads the feedback queries or, if there are none, those of the named preset.
func (c *Client) Feedback(ctx context.Context, r Range, presetName string) (readings []telemetry.Reading, warnings []string, err error) {
	queries := c.feedback
	if len(queries) == 0 {
		p, err := preset.Find(presetName)
		if err != nil {
			return nil, nil, err
		}
		for _, f := range p.Feedback {
			// A rate needs two samples, which a step may not hold if scrapes are far apart.
			expression := f.Query(c.matchers, r.Step)
			if r.Step < lookback {
				expression = "(" + expression + ") or (" + f.Query(c.matchers, lookback) + ")"
			}
			queries = append(queries, feedbackQuery{query{f.Figure, expression}, f.HigherIsBetter})
		}
	}
	advance := c.meter(r, len(queries))
	for _, q := range queries {
		// With no label for the node, no two series are taken for one.
		sink := format.NewSink(format.Source{Name: c.Name(), Node: "clients"},
			format.Options{Naming: series.Naming{Exposed: true}, Store: new(dataset.Store)})
		sink.Times.Unit = time.Second
		if _, err := c.fill(ctx, sink, q.query, r, advance); err != nil {
			return nil, nil, err
		}
		warnings = append(warnings, sink.Warnings...)
		blocks, err := sink.Blocks()
		if err != nil {
			return nil, nil, err
		}
		before := len(readings)
		readings, err = appendReadings(readings, blocks, telemetry.Figure{Name: q.name, HigherIsBetter: q.higherIsBetter})
		switch {
		case err != nil:
			return nil, nil, err
		case len(readings) > before:
		case len(c.feedback) > 0:
			return nil, nil, fmt.Errorf("%s: %w: --feedback-query %.200q gave no values %s", c.Name(), dataset.ErrEmpty, q.expression, r)
		default:
			warnings = append(warnings, fmt.Sprintf("the server has no values for the preset's feedback %q; --feedback-query gives other feedback", q.name))
		}
	}
	slices.SortStableFunc(readings, func(a, b telemetry.Reading) int { return a.Time.Compare(b.Time) })
	return readings, dataset.Summarise(warnings), nil
}

func appendReadings(readings []telemetry.Reading, blocks []*dataset.Block, figure telemetry.Figure) ([]telemetry.Reading, error) {
	for _, b := range blocks {
		if err := b.Scan(func(row dataset.Row) error {
			for _, v := range row.Values() {
				if !math.IsNaN(v) {
					readings = append(readings, telemetry.Reading{Time: time.Unix(0, row.Time()).UTC(), Figure: figure, Value: v})
				}
			}
			return nil
		}); err != nil {
			return nil, err
		}
	}
	return readings, nil
}

// fill gives one query's series to the sink, and reports whether there were any.
func (c *Client) fill(ctx context.Context, sink *format.Sink, q query, r Range, advance func(int64)) (found bool, err error) {
	points, warnings := sink.Points(), len(sink.Warnings)
	err = c.each(ctx, q.expression, r, func(answer []byte, instants int64) error {
		advance(instants)
		return sink.ReadAnswer(bytes.NewReader(answer), q.name)
	})
	for i := warnings; i < len(sink.Warnings); i++ {
		sink.Warnings[i] = c.hide(sink.Warnings[i])
	}
	return sink.Points() > points, err
}

func (c *Client) meter(r Range, queries int) (advance func(instants int64)) {
	_, each := r.instants()
	var done int64
	advance = func(instants int64) {
		if done += instants; c.Progress != nil {
			c.Progress(done, each*int64(queries))
		}
	}
	advance(0)
	return advance
}
