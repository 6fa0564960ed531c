package tracker

import (
	"context"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/telemetry/window"
)

const (
	// Data is a backfill if it is later than both of these: an import, or a spool
	// being emptied, rather than a straggler.
	backfillWindows = 3
	backfillAge     = 30 * time.Second
	// Fitting waits until a backfill has paused for quiet, or gone on for patience.
	quiet    = 3 * time.Second
	patience = 10 * time.Minute
)

// backlog is what the present has left for the study to read.
type backlog struct {
	// arrivals have been taken from the archive, and not yet followed.
	arrivals []archive.Range
	// The history is meant to cover start to closed.
	start, closed time.Time
	// unread windows are missing from the history, which is not to be trusted meanwhile.
	// stale ones got data after they were read. arrears got data too old, or soon too
	// old, for the history: a long import, or a spool that waited for days.
	unread, stale, arrears spans
	// setBack says that the clock was, so that the history must start again.
	setBack bool
	// backfilled is the earliest window that a backfill has changed since the last fit
	// or the decision against one. That backfill began and was last seen at these times.
	backfilled, backfillBegan, backfillSeen time.Time
}

// takeArrivals must come before the roster is listed and the archive read: then every
// write is either seen by both, or noted next time.
func (t *Tracker) takeArrivals(ctx context.Context) error {
	arrivals, err := t.Archive.TakeArrivals(ctx)
	t.backlog.arrivals = append(t.backlog.arrivals, arrivals...)
	return err
}

func (t *Tracker) noteArrivals(now time.Time) {
	b := &t.backlog
	for _, a := range b.arrivals {
		// A node whose clock is behind writes into the past for as long as it runs.
		misdated := t.roster.misdates(now, a.First)
		if misdated && t.roster.misdates(now, a.Last) {
			continue
		}
		if !misdated && t.isBackfill(a.First) {
			b.arrears.add(span{window.Start(a.First, t.width), t.endOf(a.Last)})
		}
		if a.Last.Before(b.start) {
			continue
		}
		t.markStale(a)
		if from := window.Start(later(a.First, b.start), t.width); !misdated && t.isBackfill(from) {
			if b.backfilled.IsZero() {
				b.backfillBegan = now
			}
			b.backfillSeen, b.backfilled = now, earlier(b.backfilled, from)
		}
	}
}

// markStale notes the windows that were read without some data, with those after it
// whose counters rise from there.
func (t *Tracker) markStale(data archive.Range) {
	if reached := t.present.reached; data.First.Before(reached) {
		t.backlog.stale.add(span{window.Start(data.First, t.width), t.endOf(earlier(data.Last.Add(t.source.lookback()), reached))})
	}
}

// endOf returns the end of the window that holds a time.
func (t *Tracker) endOf(at time.Time) time.Time { return window.Start(at, t.width).Add(t.width) }

func (t *Tracker) isBackfill(from time.Time) bool {
	return t.backlog.closed.Sub(from) > max(backfillWindows*t.width, backfillAge)
}

// settled reports whether the history is fit to learn from. A model of half an
// import would only be thrown away, after handing on its states' names.
func (t *Tracker) settled(ctx context.Context, now time.Time) (bool, error) {
	// A backfill may have begun while the history was being read.
	if err := t.takeArrivals(ctx); err != nil {
		return false, err
	}
	t.noteArrivals(now)
	b := &t.backlog
	if b.backfilled.IsZero() || now.Sub(b.backfillBegan) >= patience {
		return true, nil
	}
	stale := b.stale.since(b.start)
	return (len(stale) == 0 || !t.isBackfill(stale[0].from)) && now.Sub(b.backfillSeen).Abs() >= quiet, nil
}
