package tracker

import (
	"context"
	"errors"
	"time"

	"ballast/internal/policies/govern"
	"ballast/internal/telemetry/window"
	"ballast/modeler"
)

// rereadPause is the time between rereadings, as a multiple of the last one's
// length, so that a node that is always late cannot keep the server busy.
const rereadPause = 5

// past is the state of the study, which keeps the whole history behind the present.
type past struct {
	// history covers these windows, but for those in the backlog. It is nil at first.
	history *modeler.History
	covers  span
	// Since the last lesson, the history has changed, or only grown by unread windows.
	// Those wait for the next, or reading them would take quadratic time.
	changed, grown bool
	// unsaved windows differ from the archive's timeline.
	unsaved spans
	// origin is that of the states for which all before the first assignment is in the arrears.
	origin              int64
	rereadAt, catchUpAt time.Time
}

// lesson is what the study last made of the history. It is never changed.
type lesson struct {
	through time.Time
	// whole is false while part of the history is unread. Its chain, its drift and any
	// trial of a policy would then mislead.
	whole bool
	// review is by the current model. Without one, every window has the unknown state.
	review   modeler.Review
	feedback []modeler.Series
}

func (l lesson) past() govern.Past {
	return govern.Past{Windows: l.review.Assignments, Feedback: l.feedback}
}

// study takes the windows that have closed into the history, reads one slice of the
// backlog, and keeps the model and the timeline true. It reports whether more waits.
// It has the turn only in short spells, so none of this holds up a window.
func (t *Tracker) study(ctx context.Context, now func() time.Time) (more bool, err error) {
	t.studying <- struct{}{}
	defer func() { <-t.studying }()
	var ready bool
	t.inTurn(func() {
		if ready = t.following(); ready {
			err = t.absorb()
		}
	})
	if !ready || err != nil {
		return false, err
	}
	more, unread := t.readSlice(ctx, now)
	if err := t.revise(ctx, now); err != nil {
		return false, errors.Join(unread, err)
	}
	err = errors.Join(unread, t.learn(ctx, now), t.saveAssignments(ctx), t.catchUp(ctx, now))
	return more && err == nil, err
}

// absorb takes over the present's windows, and notes any that both lack. It needs the turn.
func (t *Tracker) absorb() error {
	p, b, present := &t.past, &t.backlog, &t.present
	if p.history == nil || b.setBack {
		history, err := modeler.NewHistory(t.source.options)
		if err != nil {
			return err
		}
		p.history, p.covers, t.lesson, b.setBack = history, span{present.from, present.from}, lesson{}, false
	}
	if !b.start.Equal(p.covers.from) {
		b.unread.add(span{b.start, p.covers.from})
		p.history.Forget(b.start)
		p.covers.from, p.changed = b.start, true
	}
	// The present tells the state until there is a lesson, by a window and the one before.
	present.history.Forget(later(t.lesson.through, b.start).Add(-t.width))
	if fresh := (span{later(p.covers.to, present.from), present.through}); !fresh.empty() {
		if err := p.history.Splice(present.history, fresh.from, fresh.to); err != nil {
			return err
		}
		b.unread.add(span{p.covers.to, fresh.from})
		p.unsaved.add(fresh)
		p.covers.to, p.changed = fresh.to, true
	}
	if b.unread = b.unread.since(later(b.start, window.Start(t.roster.earliest, t.width))); t.roster.earliest.IsZero() {
		b.unread = nil
	}
	b.stale = b.stale.since(b.start)
	return nil
}

// readSlice reads the newest of the stale windows if that is due, or else of the unread.
func (t *Tracker) readSlice(ctx context.Context, now func() time.Time) (more bool, err error) {
	p, b := &t.past, &t.backlog
	var (
		s      source
		slice  span
		unread bool
	)
	t.inTurn(func() {
		s = t.source
		waiting := b.stale.before(p.covers.to)
		if len(waiting) == 0 || now().Before(p.rereadAt) {
			waiting, unread = b.unread.before(p.covers.to), true
		}
		if len(waiting) > 0 {
			// Data that comes from now on makes the slice stale again.
			slice = waiting.newest(s.windowsHolding(sliceReports))
			b.stale.remove(slice)
		}
	})
	if slice.empty() {
		return false, nil
	}
	began := time.Now()
	piece, err := s.read(ctx, slice)
	if err == nil {
		err = p.history.Splice(piece, slice.from, slice.to)
	}
	t.inTurn(func() {
		if err != nil {
			b.stale.add(slice)
			return
		}
		b.unread.remove(slice)
		// A window's state can depend on the one before.
		p.unsaved.add(span{slice.from, slice.to.Add(t.width)})
		p.changed, p.grown = p.changed || !unread, true
		if more = len(b.stale.before(slice.from)) > 0; !unread && !more {
			p.rereadAt = now().Add(rereadPause * time.Since(began))
		}
		more = more && !now().Before(p.rereadAt) || len(b.unread.before(p.covers.to)) > 0
	})
	return more, err
}

// revise holds the model against the history, if that has changed or become whole.
func (t *Tracker) revise(ctx context.Context, now func() time.Time) error {
	var whole bool
	t.inTurn(func() { whole = len(t.backlog.unread) == 0 })
	if due := t.past.changed || whole != t.lesson.whole || whole && t.past.grown; !due {
		return nil
	}
	l, err := t.lessonOf(t.model, whole)
	if err == nil {
		t.past.changed, t.past.grown = false, false
		_ = t.teach(ctx, now, t.model, l) // the next step tries again, and says why
	}
	return err
}

// lessonOf takes the chain from the operators' grades, but the need for a refit from
// the model's own: feedback would never cease to contradict an override. m may be nil.
func (t *Tracker) lessonOf(m *fitted, whole bool) (l lesson, err error) {
	h := t.past.history
	l = lesson{through: t.past.covers.to, whole: whole, feedback: h.Feedback()}
	switch {
	case m == nil:
		for _, start := range h.Starts() {
			l.review.Assignments = append(l.review.Assignments, modeler.Assignment{Start: start})
		}
	case !whole:
		l.review.Assignments, err = m.Assign(h)
	default:
		if l.review, err = m.own.Review(h, t.Review); err == nil && m.annotations.regrade() {
			var regraded modeler.Review
			regraded, err = m.Review(h, t.Review)
			l.review.Chain = regraded.Chain
		}
	}
	return l, err
}

// teach hands the present a model with its lesson, and announces what follows from them.
func (t *Tracker) teach(ctx context.Context, now func() time.Time, m *fitted, l lesson) error {
	t.turn.Lock()
	defer t.turn.Unlock()
	if t.lesson = l; m != t.model {
		t.adopt(m)
	}
	if !t.following() { // what is known is old, and must not renew any lease
		return t.unread
	}
	return t.announce(ctx, now())
}
