package tracker

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/policies/govern"
	"ballast/internal/telemetry/window"
	"ballast/modeler"
	"ballast/telemetry"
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
	frames *frames
	// heard has the time of each node's latest report.
	heard map[string]time.Time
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
	case closed.Equal(p.through) && s.census.overflows() && p.through.Sub(p.from)/s.options.Window > renewWindows:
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
		p.close(span{closed.Add(-s.options.Window), closed})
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
	*p = present{history: history, from: from, through: from, reached: p.reached, heard: map[string]time.Time{}}
	p.frames = s.newFrames(p.observe)
	p.reader = s.newReader(from, history, p)
	return nil
}

// Add and Flush make the present a sink.
func (p *present) Add(r telemetry.Report) error {
	p.heard[r.Node] = later(p.heard[r.Node], r.Time)
	return p.frames.Add(r)
}

func (p *present) Flush() error { return p.frames.Flush() }

// observe finds the nodes that store data, and those whose latency was measured.
func (p *present) observe(f window.Frame) error {
	o := govern.Observation{Frame: f, Timed: make(map[string]bool, len(f.Nodes))}
	for i, name := range f.Nodes {
		var timed, loaded bool
		values := f.Values[i*len(f.Metrics):]
		for _, c := range p.frames.latencies {
			timed = timed || values[c] > 0
		}
		for _, c := range p.frames.loads {
			loaded = loaded || !math.IsNaN(values[c])
		}
		if o.Timed[name] = timed; timed || loaded {
			o.Nodes = append(o.Nodes, name)
		}
	}
	p.seen = o
	return nil
}

// close completes what is seen of the latest window, which may have given no frame.
func (p *present) close(latest span) {
	if p.through = latest.to; !p.seen.Frame.Start.Equal(latest.from) {
		p.seen = govern.Observation{Frame: window.Frame{Start: latest.from}}
	}
	maps.DeleteFunc(p.heard, func(_ string, at time.Time) bool { return at.Before(latest.from) })
	if len(p.seen.Nodes) == 0 { // no metric tells storage nodes from others
		p.seen.Nodes = slices.Sorted(maps.Keys(p.heard))
	}
}
