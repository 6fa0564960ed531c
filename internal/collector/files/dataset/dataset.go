package dataset

import (
	"context"
	"errors"
	"iter"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"ballast/internal/telemetry/window"
	"ballast/telemetry"
)

// Dataset is the reports that some files hold. It is safe for concurrent use.
type Dataset struct {
	merger
	nodes   []string
	slots   slots
	metrics []telemetry.Metric

	spans            []window.Span
	interval         time.Duration
	samples, missing int64
	remarks          Remarks
	failure          atomic.Pointer[error]
}

// slots gives, by series and column, the metric's index, or -1 for a value left out.
type slots [][]int32

// Scan visits valid reports in order of time, then node. Each has all of Metrics,
// with NaN for a missing value. Its Values are valid only during the visit.
func (d *Dataset) Scan(ctx context.Context, visit func(telemetry.Report) error) error {
	return d.ScanBetween(ctx, timeOf(0), timeOf(math.MaxInt64), visit)
}

// ScanBetween is like Scan, for the reports in [from, to).
func (d *Dataset) ScanBetween(ctx context.Context, from, to time.Time, visit func(telemetry.Report) error) error {
	blank := slices.Repeat([]float64{math.NaN()}, len(d.metrics))
	merged := make([]float64, len(blank))
	return d.scan(ctx, from.UnixNano(), to.UnixNano(), func(in *instant) error {
		copy(merged, blank)
		group, filled := "", false
		for _, e := range in.entries {
			row := in.row(e)
			if g := d.series[row.Series()].Group; g != "" {
				group = max(group, g)
			}
			metrics := d.slots[row.Series()]
			for i, v := range row.Values()[:len(metrics)] {
				if m := metrics[i]; m >= 0 && !math.IsNaN(v) && (math.IsNaN(merged[m]) || v > merged[m]) {
					merged[m], filled = v+0, true // adding zero turns -0 into 0
				}
			}
		}
		if !filled {
			return nil
		}
		return visit(telemetry.Report{Node: d.nodes[in.node], Group: group, Time: timeOf(in.time), Metrics: d.metrics, Values: merged})
	})
}

// Reports yields what Scan visits, for the caller to keep. Check Err afterwards.
func (d *Dataset) Reports() iter.Seq[telemetry.Report] {
	return func(yield func(telemetry.Report) bool) {
		stopped := errors.New("stopped")
		err := d.Scan(context.Background(), func(r telemetry.Report) error {
			if r.Values = slices.Clone(r.Values); !yield(r) {
				return stopped
			}
			return nil
		})
		if err != nil && !errors.Is(err, stopped) {
			d.failure.Store(&err)
		}
	}
}

// Err returns what has ended a sequence of Reports early, if anything has.
func (d *Dataset) Err() error {
	if err := d.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func timeOf(nanos int64) time.Time { return time.Unix(0, nanos).UTC() }

func formatTime(nanos int64) string { return timeOf(nanos).Format(time.RFC3339Nano) }

// Metrics returns the metrics that have a value, sorted by name. Reports share the slice: do not change it.
func (d *Dataset) Metrics() []telemetry.Metric { return d.metrics }

// Cells yields, with repeats, each node and index into Metrics for which the input
// has a cell, even if that is always blank.
func (d *Dataset) Cells() iter.Seq2[string, int] {
	return func(yield func(string, int) bool) {
		for series, metrics := range d.slots {
			for _, m := range metrics {
				if m >= 0 && !yield(d.nodes[d.nodeOf[series]], int(m)) {
					return
				}
			}
		}
	}
}

// Spans returns when each node reported, sorted by node.
func (d *Dataset) Spans() []window.Span { return slices.Clone(d.spans) }

// Interval returns the median step between a node's reports, or zero if no node has two.
func (d *Dataset) Interval() time.Duration { return d.interval }

// Samples counts the values in all reports, without the missing ones.
func (d *Dataset) Samples() int64 { return d.samples }

// Missing counts the values that nodes lack for metrics that they have at other times.
func (d *Dataset) Missing() int64 { return d.missing }

// Warnings tell of data that was lost or may be misread. Harmless untidiness gives none.
func (d *Dataset) Warnings() []string { return Summarise(d.remarks.Warnings) }

// Notes tell how the input was understood: columns left out, counters found, values missing.
func (d *Dataset) Notes() []string { return Summarise(d.remarks.Notes) }
