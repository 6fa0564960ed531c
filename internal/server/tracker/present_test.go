package tracker

import (
	"reflect"
	"sync"
	"testing"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/internal/policies/govern"
	"ballast/modeler"
	"ballast/telemetry"
)

// crowd gives three nodes the reports of a fleet: slices are then of nine windows.
const crowd = 10_000

// advanceTo runs only the present's loop, and returns how many reports that read.
func (w *world) advanceTo(now time.Time) (scanned int64) {
	w.t.Helper()
	before := w.archive.scanned.Load()
	w.now = now
	w.check(w.advance(w.t.Context(), now))
	return w.archive.scanned.Load() - before
}

func (w *world) studyOnce() (more bool, scanned int64) {
	w.t.Helper()
	before := w.archive.scanned.Load()
	more, err := w.study(w.t.Context(), func() time.Time { return w.now })
	w.check(err)
	return more, w.archive.scanned.Load() - before
}

func TestAFreshTrackerPublishesAtOnceAndReadsTheHistoryBehind(t *testing.T) {
	w := trained(t)
	w.policy.Mode = "enforce"
	w.restart(config.Default().Model)
	for w.next < 88 {
		w.live(usual(w.next))
	}
	before, versions, tried := w.snapshot(), len(w.versions()), w.Pilot.Known(w.now).Standings
	w.archive.crowd = crowd
	w.restart(config.Default().Model)
	if scanned := w.advanceTo(w.now.Add(time.Second)); scanned > 3*2 {
		t.Errorf("the first step read %d reports", scanned)
	}
	var slices int
	for more := true; more; slices++ {
		if s := w.snapshot(); s.State.ID != stormID || len(s.Published) != 1 || !s.Published[0].Issued.Equal(before.Published[0].Issued) {
			t.Fatalf("after %d slices: %+v with %+v", slices, s.State, s.Published)
		}
		var scanned int64
		if more, scanned = w.studyOnce(); scanned > 3*10 {
			t.Errorf("a slice read %d reports", scanned)
		}
	}
	if after := w.snapshot(); slices < 9 || after.State != before.State || !reflect.DeepEqual(after.Model, before.Model) ||
		len(w.versions()) != versions || !reflect.DeepEqual(w.Pilot.Known(w.now).Standings, tried) {
		t.Errorf("after %d slices and %d models: %+v, want %+v", slices, len(w.versions()), after.Model, before.Model)
	}
}

func TestNothingIsLearnedOrJudgedFromHalfAHistory(t *testing.T) {
	w := trained(t)
	w.policy.Mode, w.archive.crowd = "enforce", crowd
	w.restart(config.Default().Model)
	// These windows call for a trial, and those that fit no state for a refit.
	for n := range 18 {
		r := storm
		if n >= 6 {
			r = reads
		}
		w.send(r)
		if w.advanceTo(minute(w.next).Add(maxGrace)); n%6 == 5 {
			w.studyOnce()
		}
		s, err := govern.Find(w.Pilot.Known(w.now).Standings, "throttle-repair")
		if w.check(err); s.Effect != nil || len(w.versions()) != 1 || n < 6 && len(w.inBucket()) != 1 {
			t.Fatalf("minute %d: %+v, under %d models", w.next, s, len(w.versions()))
		}
	}
	if m := w.settle().Model; m.Version != 2 || m.Windows != 61+18 {
		t.Errorf("once it is whole: %+v", m)
	}
}

func TestASlowNodeStaysAvoidedUntilItHasBeenComparedAgain(t *testing.T) {
	w := newWorld(t)
	w.enforce()
	timed := []telemetry.Metric{{Name: "read_latency_seconds"}}
	send := func() {
		var b archive.Batch
		for node, level := range map[string]float64{"a": 0.01, "b": 0.05, "c": 0.01} {
			b.Reports = append(b.Reports, telemetry.Report{Node: node, Time: minute(w.next), Metrics: timed, Values: []float64{level}})
		}
		w.store(b)
		w.next++
	}
	for range 15 {
		send()
		w.stepAt(minute(w.next).Add(maxGrace))
	}
	w.restart(config.Default().Model)
	for range 15 {
		send()
		w.advanceTo(minute(w.next).Add(maxGrace))
	}
	if held := w.inBucket(); len(held) == 0 || held[0].KeepFor("b") != 0.05 || len(w.logged(govern.Returned)) > 0 {
		t.Errorf("%+v", held)
	}
}

func TestAStuckStudyHoldsUpNoPolicy(t *testing.T) {
	w := trained(t)
	w.store(archive.Batch{Reports: []telemetry.Report{report("late", minute(30), calm)}})
	now := w.now.Add(time.Second)
	w.advanceTo(now)
	w.past.rereadAt = now
	stuck, release, once := make(chan struct{}), make(chan struct{}), make(chan struct{}, 1)
	once <- struct{}{}
	w.archive.beforeScan = func() error {
		select {
		case <-once:
			close(stuck)
			<-release
		default:
		}
		return nil
	}
	var studying sync.WaitGroup
	studying.Go(func() {
		if _, err := w.study(t.Context(), func() time.Time { return minute(63).Add(maxGrace) }); err != nil {
			t.Error(err)
		}
	})
	defer studying.Wait()
	defer close(release)
	<-stuck
	for _, r := range []regime{calm, storm, storm} {
		w.send(r)
		if w.advanceTo(minute(w.next).Add(maxGrace)); (len(w.inBucket()) == 1) != (r == storm) {
			t.Fatalf("minute %d: %+v", w.next, w.inBucket())
		}
	}
	if s := w.snapshot().State; !s.Since.Equal(minute(61)) {
		t.Errorf("%+v", s)
	}
}

func TestAWindowIsReadAsItFillsAndMissesNoStraggler(t *testing.T) {
	w := trained(t)
	w.archive.crowd = crowd
	send := func(second time.Duration, nodes ...string) {
		var b archive.Batch
		for _, node := range nodes {
			b.Reports = append(b.Reports, report(node, minute(60).Add(second*time.Second), calm))
		}
		w.store(b)
	}
	for second := time.Duration(0); second < 60; second += 10 {
		send(second, "a", "b")
		w.advanceTo(minute(60).Add((second + 5) * time.Second))
	}
	send(45, "c")
	send(59, "a")
	scanned := w.advanceTo(minute(61).Add(maxGrace))
	if s, nodes := w.snapshot().State, w.present.seen.Frame.Nodes; scanned > 4 || len(nodes) != 3 || s.Grade != modeler.Good {
		t.Errorf("closing read %d reports, and found %+v on %q", scanned, s, nodes)
	}
}
