package archive

import (
	"context"
	"fmt"
	"math"
	"time"

	"ballast/internal/telemetry/window"
)

// Windows emits the windows that start in q's range and have data, in time
// order. It reads beyond the range, so that each has its counters' rates and all
// its reports, as in a query over everything.
func Windows(ctx context.Context, a Archive, q Query, o window.Options, emit func(window.Frame) error) error {
	if o.Width <= 0 {
		return fmt.Errorf("a window of %s is not possible; give a positive width", o.Width)
	}
	from := q.From
	if !q.From.IsZero() {
		q.From = q.From.Add(-window.Lookback(o.Width))
	}
	if !q.To.IsZero() && q.To.Before(time.Unix(0, math.MaxInt64)) {
		q.To = window.Start(q.To.Add(o.Width-1), o.Width)
	}
	reducer := window.NewReducer(o, func(f window.Frame) error {
		if f.Start.Before(from) {
			return nil
		}
		return emit(f)
	})
	if err := a.Scan(ctx, q, reducer.Add); err != nil {
		return err
	}
	return reducer.Flush()
}
