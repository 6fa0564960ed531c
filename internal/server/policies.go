package server

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/view"
	"ballast/internal/policies/effector"
	"ballast/internal/policies/govern"
)

// explained bounds the applications and the events in an explanation.
const explained = 10

func (b backend) Policies() view.Policies {
	now := time.Now()
	known, model := b.pilot.Known(now), cmp.Or(b.tracker.Snapshot(now).Model, &view.Model{})
	return view.Policies{Mode: known.Mode, Paused: known.Paused, Standings: known.Standings, Derived: view.List(model.Policies), Published: known.Published}
}

func (b backend) Explain(ctx context.Context, id string) (e view.Explanation, err error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if e.Standing, err = govern.Find(b.pilot.Known(time.Now()).Standings, id); err != nil {
		return e, err
	}
	q := api.AuditQuery{Policy: id, Limit: explained}
	var unlisted, unlogged error
	e.Applications, unlisted = b.Applications(ctx, q)
	e.Events, unlogged = b.Audit(ctx, q)
	e.Effectors = view.List(slices.DeleteFunc(b.pilot.Owed(), func(o effector.Owed) bool { return !slices.Contains(o.Policies, id) }))
	// An operator needs the rest of the answer most when NATS is away.
	reports, unheard := b.enforcers.Reports(ctx, b.js)
	if e.Enforcers, e.Warnings = view.List(reports), []string{}; unheard != nil {
		e.Warnings = append(e.Warnings, "the enforcers' reports cannot be read: "+unheard.Error())
	}
	return e, errors.Join(unlisted, unlogged)
}

func (b backend) Audit(ctx context.Context, q api.AuditQuery) ([]govern.Event, error) {
	return b.pilot.Audit(ctx, archive.AuditQuery{From: q.From, To: q.To, Policy: q.Policy, Limit: q.Limit})
}

func (b backend) Applications(ctx context.Context, q api.AuditQuery) ([]view.Application, error) {
	lifted := archive.AuditQuery{From: q.From, Policy: q.Policy, Action: string(govern.Lifted), Limit: q.Limit}
	if !q.To.IsZero() {
		lifted.Limit = api.MaxAuditLimit // those that began before To may have ended at any later time
	}
	ended, err := b.pilot.Audit(ctx, lifted)
	list := slices.DeleteFunc(view.Applications(ended, b.pilot.Known(time.Now()).Standings), func(a view.Application) bool {
		return q.Policy != "" && a.Policy != q.Policy || !q.To.IsZero() && !a.From.Before(q.To)
	})
	return list[max(0, len(list)-q.Limit):], err
}

func (b backend) Command(ctx context.Context, c govern.Command) ([]govern.Event, error) {
	defer b.changes.note()
	return b.pilot.Do(ctx, time.Now(), c)
}
