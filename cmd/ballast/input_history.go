package main

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"ballast/internal/collector/files"
	"ballast/internal/server/analysis"
	"ballast/internal/telemetry/window"
	"ballast/modeler"
	"ballast/telemetry"
)

// history cuts the files' reports into windows.
func (in *input) history(ctx context.Context, data *files.Dataset, o modeler.HistoryOptions) (*modeler.History, error) {
	const mostPieces = 4
	return in.historyInPieces(ctx, data, o, min(runtime.GOMAXPROCS(0), mostPieces))
}

// historyInPieces works on several stretches of time at once. Their number does not change the result.
func (in *input) historyInPieces(ctx context.Context, data *files.Dataset, o modeler.HistoryOptions, n int) (*modeler.History, error) {
	whole, err := modeler.NewHistory(o)
	if err != nil {
		return nil, err
	}
	wrong := in.leaveOut(window.WrongClocks(data.Spans(), o.Window))
	bounds, pieces := cutTime(data, o, n), []*modeler.History{whole}
	for len(pieces) < len(bounds)-1 {
		piece, _ := modeler.NewHistory(o) // the options are those of the whole
		pieces = append(pieces, piece)
	}
	var done atomic.Int64
	total := countReports(data)
	group, ctx := errgroup.WithContext(ctx)
	for i, h := range pieces {
		group.Go(func() error {
			const batch = 1024
			seen := 0
			if err := data.ScanBetween(ctx, h.Rewind(bounds[i]), bounds[i+1], func(r telemetry.Report) error {
				if seen++; seen%batch == 0 {
					in.progress.Set("aggregating", min(done.Add(batch), total), total)
				}
				if slices.Contains(wrong, r.Node) {
					return nil
				}
				return h.Add(r)
			}); err != nil {
				return err
			}
			return h.Flush()
		})
	}
	err = group.Wait()
	for i := 1; i < len(pieces) && err == nil; i++ {
		err = whole.Splice(pieces[i], bounds[i], bounds[i+1])
	}
	return whole, err
}

// cutTime returns the bounds, at the starts of windows, of up to n stretches that hold all reports.
func cutTime(data *files.Dataset, o modeler.HistoryOptions, n int) []time.Time {
	spans := data.Spans()
	first := slices.MinFunc(spans, func(a, b window.Span) int { return a.First.Compare(b.First) }).First
	last := slices.MaxFunc(spans, func(a, b window.Span) int { return a.Last.Compare(b.Last) }).Last
	first = window.Start(first, o.Window)
	windows, metrics := last.Sub(first)/o.Window+1, len(data.Metrics())
	// A node's group, and which metrics fit the limit, follow from all earlier reports.
	// A large history is not split either, as pieces are held twice while they are joined.
	const largeHistory = 2_000_000 // windows × metrics
	if o.Rollup != "" || metrics > window.MaxMetrics || int(windows) > largeHistory/metrics {
		n = 1
	}
	var bounds []time.Time
	for i := range time.Duration(n + 1) {
		bounds = append(bounds, first.Add(windows*i/time.Duration(n)*o.Window))
	}
	return slices.CompactFunc(bounds, time.Time.Equal)
}

func countReports(data *files.Dataset) (n int64) {
	for _, s := range data.Spans() {
		n += s.Reports
	}
	return n
}

// chooseWindow returns the default width, unless the reports are further apart
// than that, or so brief that it would give next to no windows. For Prometheus it is the step.
func (in *input) chooseWindow(data *files.Dataset) time.Duration {
	if in.source == fromPrometheus {
		return in.prometheus.span.Step
	}
	const fewWindows, wantedWindows = 20, 100
	var longest time.Duration
	for _, s := range data.Spans() {
		longest = max(longest, s.Last.Sub(s.First))
	}
	step, width := data.Interval(), analysis.DefaultWindow
	switch {
	case step > width+width/10:
		width = step.Round(time.Second)
		if rounded := step.Round(time.Minute); (rounded - step).Abs() < step/20 {
			width = rounded
		}
	case step > 0 && longest < fewWindows*width:
		for _, narrower := range []time.Duration{30, 15, 10, 5, 2, 1} {
			if narrower *= time.Second; narrower >= step-step/10 && longest < wantedWindows*width {
				width = narrower
			}
		}
	}
	if width != analysis.DefaultWindow {
		in.warnings = append(in.warnings, fmt.Sprintf("reports are %s apart over %s, so windows are %s wide; --window sets another width",
			step.Round(time.Millisecond), longest.Round(time.Second), width))
	}
	return width
}
