package tracker

import (
	"sync"
	"testing"
	"time"

	"ballast/internal/collector/archive"
	"ballast/modeler"
)

// monthLater is far enough on for imported minutes to be outside the history of a live cluster.
var monthLater = minute(30 * 24 * 60).Add(maxGrace)

func TestLateReportsFillTheirWindow(t *testing.T) {
	w := trained(t)
	if s := w.stepAt(minute(62).Add(maxGrace)); s.State.ID != modeler.Unknown {
		t.Fatalf("%+v", s.State)
	}
	w.add(60, 62, func(int) regime { return storm })
	if s := w.settle(); s.State.Grade != modeler.Bad || !s.State.Since.Equal(minute(55)) || len(w.assignments(60, 62)) != 2 || len(w.versions()) != 1 {
		t.Errorf("%+v", s)
	}
}

func TestFlowingImportGivesOneModel(t *testing.T) {
	for name, stepsBefore := range map[string]int{"begun before the first step": 0, "begun after it": 1} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			for w.now = monthLater; stepsBefore > 0; stepsBefore-- {
				w.stepAfter(0)
			}
			for from := 0; from < 150; from += 30 {
				w.add(from, from+30, usual)
				w.wantUnknown(w.stepAfter(2*time.Second), "still arriving")
			}
			w.settle()
			w.wantOneModelOf(150)
		})
	}
}

func TestImportThatBeginsWithinAStep(t *testing.T) {
	t.Run("after the nodes are listed", func(t *testing.T) {
		w := newWorld(t)
		w.archive.afterNodes = sync.OnceValue(func() error { w.add(0, 60, usual); return nil })
		w.stepAt(monthLater)
		w.settle()
		w.wantOneModelOf(60)
	})
	t.Run("just before the scan", func(t *testing.T) {
		w := newWorld(t)
		w.archive.beforeScan = sync.OnceValue(func() error { w.add(0, 30, usual); return nil })
		w.wantUnknown(w.stepAt(minute(100)), "")
		w.add(30, 60, usual)
		w.settle()
		w.wantOneModelOf(60)
	})
}

func TestImportWaitingOnTheBusIsNotOver(t *testing.T) {
	w := newWorld(t)
	w.add(0, 30, usual)
	w.now, w.busy = monthLater, true
	w.settle()
	w.wantUnknown(w.stepAfter(time.Minute), "still arriving")
	w.add(30, 60, usual)
	w.busy = false
	w.settle()
	w.wantOneModelOf(60)
}

func TestRestOfAnInterruptedImportIsFitted(t *testing.T) {
	w := newWorld(t)
	w.now = monthLater
	w.add(0, 120, usual)
	w.settle()
	w.add(120, 135, usual)
	if m := w.settle().Model; m.Version != 2 || m.Windows != 135 {
		t.Errorf("%+v", m)
	}
	if w.settle(); len(w.versions()) != 2 {
		t.Errorf("%+v", w.versions())
	}
}

func TestFeedbackImportedLaterGradesTheStates(t *testing.T) {
	w := newWorld(t)
	w.now = monthLater
	b := w.batch(0, 60, usual)
	w.store(archive.Batch{Reports: b.Reports})
	if m := w.settle().Model; m.States[1].Grade != modeler.Undecided {
		t.Fatalf("%+v", m)
	}
	w.store(archive.Batch{Feedback: b.Feedback})
	if m := w.settle().Model; m.States[1].Grade != modeler.Bad {
		t.Errorf("%+v", m)
	}
}

func TestEndlessBackfillDoesNotPutOffTheModelForEver(t *testing.T) {
	w := newWorld(t)
	w.add(0, 60, usual)
	w.busy = true
	w.stepAt(monthLater)
	w.stepAfter(patience)
	w.wantOneModelOf(60)
}

func TestHistoryIsBounded(t *testing.T) {
	w := newWorld(t)
	w.add(0, w.History+50, usual)
	w.now = monthLater
	w.settle()
	w.wantOneModelOf(w.History)
}
