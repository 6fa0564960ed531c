package tracker

import (
	"context"
	"errors"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/policies/derive"
	"ballast/internal/telemetry/memo"
	"ballast/internal/telemetry/window"
	"ballast/modeler"
	"ballast/telemetry"
)

// Reading is bounded in reports, and not in time, so that it costs the same in any cluster.
const (
	// lookbackReports are read before a stretch, for the counters' rates.
	lookbackReports = 50_000
	// sliceReports are read at a time behind the present.
	sliceReports = 300_000
)

// errRuling spoils a reader, but a new one can try again at once.
var errRuling = errors.New("the metrics to be modelled have changed")

// source is the archive as it is modelled. A copy can be used without the tracker's turn.
type source struct {
	archive archive.Archive
	options modeler.HistoryOptions
	census  *census
	// derive gives the metrics' roles, and ruled has those that a policy watches.
	derive derive.Options
	ruled  map[string]bool
	// These come from the roster: the nodes with wrong clocks, the count of all, and their reports a second.
	except []string
	nodes  int
	rate   float64
}

// holding returns about how long the nodes take to make so many reports.
func (s source) holding(reports float64) time.Duration {
	const longest = 50 * 365 * 24 * time.Hour
	return time.Duration(min(reports/s.rate, longest.Seconds()) * float64(time.Second))
}

// windowsHolding is holding in whole windows, and at least one.
func (s source) windowsHolding(reports float64) time.Duration {
	return max(s.options.Window, s.holding(reports).Truncate(s.options.Window))
}

// lookback is all that can matter to a counter, unless the cluster is large. It is then
// at least a window, in which each node has reported.
func (s source) lookback() time.Duration {
	return min(s.windowsHolding(lookbackReports), window.Lookback(s.options.Window))
}

// newHistory returns one that ignores the windows before from.
func (s source) newHistory(from time.Time) (*modeler.History, error) {
	h, err := modeler.NewHistory(s.options)
	if err == nil {
		h.Rewind(from)
	}
	return h, err
}

// read returns the history of some windows.
func (s source) read(ctx context.Context, windows span) (*modeler.History, error) {
	for {
		h, err := s.newHistory(windows.from)
		if err != nil {
			return nil, err
		}
		if err = s.newReader(windows.from, h).finish(ctx, s, windows.to); err == nil {
			return h, s.readFeedback(ctx, h, windows)
		} else if !errors.Is(err, errRuling) {
			return nil, err
		}
	}
}

func (s source) readFeedback(ctx context.Context, h *modeler.History, windows span) error {
	return s.archive.ScanFeedback(ctx, windows.from, windows.to, func(r telemetry.Reading) error {
		h.AddFeedback(r)
		return nil
	})
}

// sink cuts reports into windows, as a history or a reducer does.
type sink interface {
	Add(telemetry.Report) error
	Flush() error
}

// reader hands the archive's reports to sinks, a stretch at a time. After an error
// these hold part of one, and both must be dropped.
type reader struct {
	sinks   []sink
	rulings int
	// Reports have been read up to cursor, and the latest one's window ends at windowEnd.
	cursor, windowEnd time.Time
}

// newReader begins early enough for the window that starts at from.
func (s source) newReader(from time.Time, sinks ...sink) *reader {
	return &reader{sinks: sinks, rulings: s.census.rule(s.nodes), cursor: from.Add(-s.lookback())}
}

// finish reads up to the end of a window, and closes it.
func (r *reader) finish(ctx context.Context, s source, end time.Time) error {
	if err := r.advance(ctx, s, end); err != nil {
		return err
	}
	if s.census.rule(s.nodes) != r.rulings {
		return errRuling
	}
	var err error
	for _, to := range r.sinks {
		err = errors.Join(err, to.Flush())
	}
	return err
}

func (r *reader) advance(ctx context.Context, s source, to time.Time) error {
	unread := span{r.cursor, to}
	r.cursor = later(r.cursor, to)
	return r.scan(ctx, s, unread)
}

// scan may go over part of the open window again. Each node's newer reports are then added.
func (r *reader) scan(ctx context.Context, s source, stretch span) error {
	if stretch.empty() {
		return nil
	}
	width := s.options.Window
	var common memo.Lists[struct{}]
	return s.archive.Scan(ctx, archive.Query{From: stretch.from, To: stretch.to, Except: s.except}, func(report telemetry.Report) error {
		if !report.Time.Before(r.windowEnd) {
			if r.windowEnd = window.Start(report.Time, width).Add(width); s.census.rule(s.nodes) != r.rulings {
				return errRuling
			}
		}
		if _, seen := common.Get(report.Metrics); !seen && s.census.see(report) {
			common.Put(report.Metrics, struct{}{})
		}
		for _, to := range r.sinks {
			if err := to.Add(report); err != nil && !errors.Is(err, window.ErrOutOfOrder) {
				return err
			}
		}
		return nil
	})
}
