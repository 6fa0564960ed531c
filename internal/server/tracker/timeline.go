package tracker

import (
	"context"
	"errors"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/telemetry/window"
	"ballast/modeler"
	"ballast/telemetry"
)

// At most about chunkReports from before the history are assigned at a time, in at most chunkWindows.
const chunkReports, chunkWindows = 100_000, 2000

// saveAssignments keeps the archive's timeline in step with the current model.
func (t *Tracker) saveAssignments(ctx context.Context) error {
	p := &t.past
	if p.unsaved = p.unsaved.since(p.covers.from); t.model == nil || len(p.unsaved) == 0 || p.grown {
		return nil
	}
	if err := t.save(ctx, p.unsaved, t.lesson.review.Assignments, t.lesson.feedback); err != nil {
		return err
	}
	p.unsaved = nil
	return nil
}

// save stores those of a history's windows that start at the chosen times.
func (t *Tracker) save(ctx context.Context, chosen spans, windows []modeler.Assignment, feedback []modeler.Series) error {
	figures := make([]telemetry.Figure, len(feedback))
	for i, s := range feedback {
		figures[i] = s.Figure
	}
	var assignments []archive.Assignment
	for row, w := range windows {
		if !chosen.has(w.Start) {
			continue
		}
		a := archive.Assignment{Start: w.Start, Model: t.model.version.Version, State: w.State, Distance: w.Distance, Figures: figures}
		for _, s := range feedback {
			a.Means = append(a.Means, s.Means[row])
		}
		assignments = append(assignments, a)
	}
	if len(assignments) == 0 {
		return nil
	}
	defer t.saves.Add(1)
	return t.Archive.PutAssignments(ctx, assignments)
}

// catchUp assigns one chunk of the arrears with the current model. It goes from new
// to old, so that after a restart the rest is what precedes the first assignment.
func (t *Tracker) catchUp(ctx context.Context, now func() time.Time) error {
	p, b := &t.past, &t.backlog
	if t.model == nil || !t.lesson.whole || len(p.unsaved) > 0 || now().Before(p.catchUpAt) {
		return nil
	}
	var assigned archive.Range
	if origin := t.model.annotations.Origin; p.origin != origin {
		var err error
		if assigned, err = t.Archive.Assigned(ctx, origin); err != nil && !errors.Is(err, archive.ErrNotFound) {
			return err
		}
		p.origin = origin
	}
	var s source
	var chunk span
	t.inTurn(func() {
		if s = t.source; !t.roster.earliest.IsZero() {
			b.arrears.add(span{window.Start(t.roster.earliest, t.width), assigned.First})
		}
		if !b.backfilled.IsZero() {
			return
		}
		if b.arrears = b.arrears.before(p.covers.from); len(b.arrears) > 0 {
			chunk = b.arrears.newest(min(s.windowsHolding(chunkReports), time.Duration(min(chunkWindows, t.History))*t.width))
			b.arrears.remove(chunk)
		}
	})
	if chunk.empty() {
		return nil
	}
	began := time.Now()
	if err := t.assign(ctx, s, chunk); err != nil {
		t.inTurn(func() { b.arrears.add(chunk) })
		return err
	}
	p.catchUpAt = now().Add(rereadPause * time.Since(began))
	return nil
}

func (t *Tracker) assign(ctx context.Context, s source, windows span) error {
	h, err := s.read(ctx, windows)
	if err != nil {
		return err
	}
	assignments, err := t.model.Assign(h)
	if err != nil {
		return err
	}
	return t.save(ctx, spans{windows}, assignments, h.Feedback())
}
