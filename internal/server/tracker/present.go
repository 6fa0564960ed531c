package tracker

import (
	"context"
	"errors"
	"math"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/policies/derive"
	"ballast/internal/policies/govern"
	"ballast/internal/telemetry/window"
	"ballast/modeler"
)

const (
	// The open window is read once aheadReports of it are aheadAge old. By then few are still on their way.
	aheadReports = 1000
	aheadAge     = 2 * time.Second
	// At most about againReports of it are read again in a step, for those that were.
	againReports = 30_000
	// After renewWindows, metrics that have ceased give up their columns to any that lack one.
	renewWindows = 60
)

// present follows the latest windows. It reads each as it fills, so that little is left
// to do when it closes, and never goes back to one that has.
type present struct {
	// reader is nil until the first reading, and after one that failed.
	reader *reader
	frames *window.Reducer
	roles  roles
	// history has the windows that have closed since from, which end at through.
	history       *modeler.History
	from, through time.Time
	// reached is the latest time that any reader has got to.
	reached time.Time
	// seen is what the latest of them says of each node.
	seen govern.Observation
}

// follow closes the windows that end by closed, and reads ahead in the next.
func (p *present) follow(ctx context.Context, s source, now, closed time.Time, arrivals []archive.Range) error {
	switch {
	case closed.Before(p.through): // the clock was set back
		p.reader, p.reached = nil, closed
	case closed.Sub(p.through) > 2*s.windowsHolding(lookbackReports): // catching up is for the study
		p.reader = nil
	case closed.Equal(p.through) && p.frames.Overflowed() && p.through.Sub(p.from)/s.options.Window > renewWindows:
		p.reader = nil
	}
	for {
		err := p.read(ctx, s, now, closed, arrivals)
		if err != nil {
			p.reader = nil
		} else {
			p.reached = later(p.reached, p.reader.cursor)
		}
		if !errors.Is(err, errRuling) {
			return err
		}
	}
}

func (p *present) read(ctx context.Context, s source, now, closed time.Time, arrivals []archive.Range) error {
	if p.reader == nil {
		if err := p.restart(s, closed); err != nil {
			return err
		}
	}
	for _, a := range arrivals {
		again := span{to: earlier(p.reader.cursor, a.Last.Add(time.Microsecond))}
		again.from = later(later(a.First, p.through), again.to.Add(-s.holding(againReports)))
		if err := p.reader.scan(ctx, s, again); err != nil {
			return err
		}
	}
	if closed.After(p.through) {
		if err := p.reader.finish(ctx, s, closed); err != nil {
			return err
		}
		if err := s.readFeedback(ctx, p.history, span{p.through, closed}); err != nil {
			return err
		}
		p.through = closed
		return nil
	}
	if ahead := earlier(now.Add(-aheadAge), closed.Add(s.options.Window)); ahead.Sub(p.reader.cursor) >= s.holding(aheadReports) {
		return p.reader.advance(ctx, s, ahead)
	}
	return nil
}

// restart begins with the latest window, and if that is cheap with the one before: by
// that, a window is known to straddle two states.
func (p *present) restart(s source, closed time.Time) error {
	from := closed.Add(-min(2*s.options.Window, s.lookback()))
	history, err := s.newHistory(from)
	if err != nil {
		return err
	}
	*p = present{history: history, from: from, through: from, reached: p.reached, roles: roles{Options: p.roles.Options}}
	p.frames = window.NewReducer(window.Options{Width: s.options.Window, Keep: s.options.Keep}, p.observe)
	p.reader = s.newReader(from, history, p.frames)
	return nil
}

// observe finds the nodes that store data, and those whose latency was measured.
func (p *present) observe(f window.Frame) error {
	p.roles.extend(f, p.frames)
	o := govern.Observation{Frame: f, Timed: make(map[string]bool, len(f.Nodes))}
	for i, name := range f.Nodes {
		var timed, loaded bool
		values := f.Values[i*len(f.Metrics):]
		for _, c := range p.roles.latencies {
			timed = timed || values[c] > 0
		}
		for _, c := range p.roles.loads {
			loaded = loaded || !math.IsNaN(values[c])
		}
		if o.Timed[name] = timed; timed || loaded {
			o.Nodes = append(o.Nodes, name)
		}
	}
	if len(o.Nodes) == 0 { // no metric tells storage nodes from others
		o.Nodes = f.Nodes
	}
	p.seen = o
	return nil
}

// observation is that of the latest window to close, which may have had no reports.
func (p *present) observation(width time.Duration) govern.Observation {
	if start := p.through.Add(-width); !p.seen.Frame.Start.Equal(start) {
		return govern.Observation{Frame: window.Frame{Start: start}}
	}
	return p.seen
}

// maxLatencies bounds the metrics by which nodes are compared.
const maxLatencies = 32

// roles says what the columns of one reducer's frames measure.
type roles struct {
	derive.Options
	columns []derive.Role
	// loads are the columns of reading and writing.
	latencies, loads []int
}

// extend takes in a frame's new columns. The rate of a counter of time spent is a
// utilisation, and no latency.
func (r *roles) extend(f window.Frame, from *window.Reducer) {
	for c := len(r.columns); c < len(f.Metrics); c++ {
		role := r.Role(f.Metrics[c])
		if _, latency := role.Load(); latency && !from.IsCounter(c) && len(r.latencies) < maxLatencies {
			r.latencies = append(r.latencies, c)
		} else if role == derive.ReadLoad || role == derive.WriteLoad {
			r.loads = append(r.loads, c)
		}
		r.columns = append(r.columns, role)
	}
}
