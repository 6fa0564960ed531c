package tracker

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/dashboards/view"
	"ballast/modeler"
	"ballast/policies"
)

const (
	// firstFit is the number of windows that the first model waits for.
	firstFit = 20
	// firstReason marks, in the archive, each model whose ids start again from 1.
	firstReason = "there were enough windows for a first model"
)

// fitted is a stored model as operators have annotated it, and the policies that
// follow from that. Only own is ever refitted, so an annotation can be taken back.
type fitted struct {
	*modeler.Model
	own         *modeler.Model
	annotations Annotations
	version     view.ModelVersion
	// chain is that of the fit.
	chain    modeler.Chain
	policies []policies.Policy
}

// loadModel takes up the latest stored model, once.
func (t *Tracker) loadModel(ctx context.Context) error {
	if t.loaded {
		return nil
	}
	stored, err := t.Archive.LatestModel(ctx)
	if errors.Is(err, archive.ErrNotFound) {
		t.loaded = true
		return nil
	}
	if err != nil {
		return err
	}
	m := new(modeler.Model)
	if err := json.Unmarshal(stored.Document, m); err != nil {
		return fmt.Errorf("model version %d: %w", stored.Version, err)
	}
	annotations, err := t.loadAnnotations(ctx)
	if err != nil {
		return err
	}
	if t.loaded = true; m.Window != t.width || m.Rollup != t.Settings.History.Rollup {
		t.Log.Warn("the stored model has another window or roll-up, so states will be learned anew", "version", stored.Version, "window", m.Window)
		return nil
	}
	t.adopt(t.newFitted(m, view.ModelVersion{Version: stored.Version, Created: stored.Created, Reason: stored.Reason}, annotations))
	return nil
}

// loadAnnotations leaves out those of states from before the ids last started again.
func (t *Tracker) loadAnnotations(ctx context.Context) (Annotations, error) {
	versions, err := t.Archive.Models(ctx)
	if err != nil {
		return Annotations{}, err
	}
	origin := int64(1)
	for _, v := range versions {
		if v.Reason == firstReason {
			origin = v.Version
		}
	}
	stored, err := readAnnotations(ctx, t.Archive)
	if stored.Origin != origin {
		stored = Annotations{Origin: origin}
	}
	return stored, err
}

func (t *Tracker) newFitted(own *modeler.Model, version view.ModelVersion, annotations Annotations) *fitted {
	m := annotations.Apply(own)
	chain := m.Chain(t.Settings.Horizon)
	derived := t.Settings.Derive.Policies(m, chain)
	for i := range derived {
		derived[i].Evidence.ModelVersion = version.Version
	}
	annotations.Name(derived)
	return &fitted{m, own, annotations, version, chain, derived}
}

func (t *Tracker) adopt(m *fitted) {
	t.model = m
	t.source.census.establish(m.Metrics())
	t.annotations.Store(&m.annotations)
}

// Annotations returns those of the current states. Origin is 0 until there is a model.
func (t *Tracker) Annotations() Annotations { return *cmp.Or(t.annotations.Load(), &Annotations{}) }

// learn fits a model if one is called for, and the history is whole and has settled.
func (t *Tracker) learn(ctx context.Context, now func() time.Time) (err error) {
	b := &t.backlog
	var reason string
	var backfilled time.Time
	t.inTurn(func() {
		if t.Busy != nil && t.Busy() {
			b.backfillSeen = now()
		}
		if !t.lesson.whole || len(b.unread) > 0 || t.reasonToFit() == "" && b.backfilled.IsZero() {
			return
		}
		var settled bool
		if settled, err = t.settled(ctx, now()); settled {
			// A backfill that begins during the fit calls for another.
			reason, backfilled, b.backfilled = t.reasonToFit(), b.backfilled, time.Time{}
		}
	})
	if reason == "" {
		return err
	}
	if err = t.fit(ctx, now, reason); err != nil && !backfilled.IsZero() {
		t.inTurn(func() { b.backfilled = earlier(b.backfilled, backfilled) })
	}
	return err
}

func (t *Tracker) reasonToFit() string {
	windows, backfilled := t.past.history.Len(), t.backlog.backfilled
	switch {
	case windows < firstFit:
		return ""
	case t.model == nil:
		return firstReason
	case t.lesson.review.Refit != "":
		return t.lesson.review.Refit
	case backfilled.IsZero():
		return ""
	}
	// A backfill counts if it changed or added a twentieth of what was fitted.
	m := t.model
	if m.To.Sub(backfilled) > m.To.Sub(m.From)/20 || windows-m.Windows > m.Windows/20 {
		return "data for earlier windows arrived late"
	}
	return ""
}

func (t *Tracker) fit(ctx context.Context, now func() time.Time, reason string) error {
	options := t.Settings.Fit
	if t.model != nil {
		options.Previous = t.model.own
	}
	m, err := modeler.Fit(t.past.history, options)
	if errors.Is(err, modeler.ErrNoData) {
		return fmt.Errorf("%w; check model.exclude and the agents' plugins", err)
	}
	if err != nil {
		return err
	}
	annotations := t.Annotations()
	l, err := t.lessonOf(t.newFitted(m, view.ModelVersion{}, annotations), true)
	if err != nil {
		return err
	}
	stored := archive.ModelVersion{Created: now().UTC(), Reason: reason}
	if stored.Document, err = json.Marshal(m); err != nil {
		return err
	}
	if stored.Version, err = t.Archive.SaveModel(ctx, stored); err != nil {
		return err
	}
	annotations.Origin = cmp.Or(annotations.Origin, stored.Version)
	t.Log.Info("model fitted", "version", stored.Version, "states", len(m.States), "windows", m.Windows, "reason", reason)
	t.past.unsaved.add(span{m.From, m.To})
	version := view.ModelVersion{Version: stored.Version, Created: stored.Created, Reason: reason}
	_ = t.teach(ctx, now, t.newFitted(m, version, annotations), l) // the next step tries again, and says why
	return nil
}
