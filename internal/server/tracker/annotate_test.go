package tracker

import (
	"errors"
	"os"
	"strings"
	"testing"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/internal/dashboards/view"
	"ballast/modeler"
	"ballast/policies"
)

// The ids of a trained world's states.
const calmID, stormID = 1, 2

func (w *world) try(id int, a view.Annotation) (view.State, error) {
	return w.Annotate(w.t.Context(), func() time.Time { return w.now }, id, a)
}

func (w *world) annotateStorm(a view.Annotation) view.State {
	w.t.Helper()
	state, err := w.try(stormID, a)
	w.check(err)
	return state
}

func TestAnAnnotationActsAtOnceAndOutlastsRefitsAndRestarts(t *testing.T) {
	w := trained(t)
	fitted, changes := w.snapshot().State, 0
	w.Changed = func() { changes++ }
	w.annotateStorm(view.Annotation{Name: "scrub night", Who: "ada"})
	if s := w.snapshot(); s.State.Name != "scrub night" || !strings.Contains(s.Published[0].Reason, "(scrub night)") || changes != 1 {
		t.Fatalf("renamed, after %d changes: %+v", changes, s)
	}

	state := w.annotateStorm(view.Annotation{Name: "scrub night", Grade: modeler.Good, Who: "ada"})
	if a := state.Annotation; a.FittedName != fitted.Name || a.FittedGrade != modeler.Bad || !a.Time.Equal(w.now) {
		t.Errorf("%+v", a)
	}
	harmless := func(when string) {
		t.Helper()
		s := w.snapshot()
		if m := s.Model; s.State.Name != "scrub night" || s.State.Grade != modeler.Good || s.State.Risk != 0 ||
			len(m.Precursors)+len(m.Policies) > 0 {
			t.Fatalf("%s: %+v with %+v", when, s.State, w.inBucket())
		}
	}
	harmless("at once")
	for w.next < 105 {
		if w.live(usual(w.next)); len(w.inBucket()) > 0 {
			t.Fatalf("minute %d: %+v", w.next, w.inBucket())
		}
	}
	if harmless("after a refit"); len(w.versions()) != 2 {
		t.Errorf("the override must call for no refit of its own: %+v", w.versions())
	}
	w.restart(config.Default().Model)
	w.settle()
	harmless("after a restart")

	if state = w.annotateStorm(view.Annotation{Who: "bob"}); state.Name != fitted.Name || state.Grade != modeler.Bad || state.Annotation != nil {
		t.Errorf("cleared: %+v", state)
	}
	if log := w.logged(annotated); len(log) != 3 || log[1].Why != `state 2: name "scrub night", grade "good"` || log[2].Who != "bob" {
		t.Errorf("%+v", log)
	}
}

func TestAStateGradedBadGetsLeversHoweverMild(t *testing.T) {
	w := trained(t)
	c := config.Default().Model
	c.ActMargin = 100
	w.restart(c)
	if p := w.settle().Model.Policies; len(p) != 1 || p[0].Kind != policies.Alert {
		t.Fatalf("%+v", p)
	}
	w.annotateStorm(view.Annotation{Grade: modeler.Bad})
	if p := w.snapshot().Model.Policies; len(p) != 1 || p[0].Kind != policies.Throttle {
		t.Errorf("%+v", p)
	}
}

func TestARefusedAnnotationChangesNothing(t *testing.T) {
	w := trained(t)
	for _, a := range []view.Annotation{
		{Name: strings.Repeat("é", view.MaxStateName+1)}, {Note: strings.Repeat("n", view.MaxStateNote+1)},
		{Name: "two\nlines"}, {Note: "\x1b[2J"}, {Name: "\xff"}, {Grade: "fine"},
	} {
		if _, err := w.try(calmID, a); !errors.Is(err, ErrAnnotation) {
			t.Errorf("%+v: %v", a, err)
		}
	}
	if _, err := w.try(9, view.Annotation{Name: "x"}); !errors.Is(err, ErrNoState) {
		t.Error(err)
	}
	w.archive.beforeRecord = func() error { return errAway }
	if _, err := w.try(calmID, view.Annotation{Name: "x"}); !errors.Is(err, errAway) || len(w.Annotations().States) > 0 {
		t.Errorf("%v, with %+v", err, w.Annotations())
	}
}

func TestVersionOneAnnotationsHoldUntilIDsStartAgain(t *testing.T) {
	w := trained(t)
	document, err := os.ReadFile("testdata/annotations.v1.json")
	w.check(errors.Join(err, w.archive.PutCheckpoint(t.Context(), annotationsName, document)))
	c := config.Default().Model
	w.restart(c)
	if s := w.settle().Model.States[1]; s.Name != "scrub night" || s.Grade != modeler.Good || s.Annotation.Note != "Expected.\nAsk Ada." {
		t.Fatalf("%+v", s)
	}
	c.Rollup = "mean"
	for range 2 {
		w.restart(c)
		if m := w.settle().Model; m.Version != 2 || m.States[1].Annotation != nil || w.Annotations().Origin != 2 {
			t.Fatalf("%+v", m)
		}
	}
}

func TestTheTimelineReachesBackBeyondTheHistory(t *testing.T) {
	w := trained(t)
	timeline := func(from, to int) (all []archive.Moment) {
		w.check(w.archive.ScanTimeline(t.Context(), minute(from), minute(to), 1, func(m archive.Moment) error {
			all = append(all, m)
			return nil
		}))
		return all
	}
	step := func() { w.stepAt(later(w.now, w.past.catchUpAt)) }
	// More than one chunk, with a restart between them.
	const from, to = -4200, -3000
	w.add(from, to, func(n int) regime { return usual(n - from) })
	if step(); len(timeline(from, to)) != w.History {
		t.Fatalf("a step assigned %d windows", len(timeline(from, to)))
	}
	w.restart(config.Default().Model)
	step()
	all := timeline(from, to)
	for n, m := range all {
		if stormy := usual(n) == storm; (m.State == stormID) != stormy || (m.Means[0] > 50) != stormy {
			t.Fatalf("window %d is %+v", n, m)
		}
	}
	if len(all) != to-from || len(w.backlog.arrears) > 0 || len(w.versions()) != 1 {
		t.Fatalf("%d windows, with %v to go", len(all), w.backlog.arrears)
	}

	for _, n := range []int{from, 30} {
		late := w.batch(n, n+1, func(int) regime { return regime{latency: 1000} }).Feedback
		late[0].Client = "late"
		w.store(archive.Batch{Feedback: late})
		w.settle()
		w.settle()
		if step(); timeline(n, n+1)[0].Means[0] < 400 {
			t.Errorf("minute %d lacks its late feedback: %+v", n, timeline(n, n+1))
		}
	}
}

func TestOnlyAChangeIsTold(t *testing.T) {
	w := trained(t)
	var changes int
	w.Changed = func() { changes++ }
	if w.stepAfter(time.Second); changes != 0 {
		t.Error("a step that changed nothing was told")
	}
	if w.live(calm); changes != 1 {
		t.Errorf("a new window was told %d times", changes)
	}
}
