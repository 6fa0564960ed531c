package govern_test

import (
	"errors"
	"math"
	"strings"
	"testing"
	"time"

	"ballast/internal/policies/govern"
	"ballast/policies"
)

func TestObserveOnlyShows(t *testing.T) {
	w := newWorld(t, 8, throttleRepair).mode(govern.Observe)
	w.live(storm, 10)
	w.wantStatus(repair, govern.Observed)
	if p := w.Policies(); len(p) != 1 || p[0].Mode != policies.Observe || p[0].Keep != 0.4 || len(w.logged(govern.Proposed)) != 1 {
		t.Errorf("%+v", p)
	}
	if err := w.try(govern.Command{Action: govern.Approval, Policy: repair}); !errors.Is(err, govern.ErrRefused) {
		t.Errorf("approving gave %v", err)
	}
}

func TestAnOperatorsWordActsAtOnceAndLasts(t *testing.T) {
	w := newWorld(t, 8, throttleRepair).mode(govern.Approve)
	w.live(storm, 10)
	w.wantStatus(repair, govern.Awaiting)
	for _, step := range []struct {
		action        govern.Action
		atOnce, later float64
		status        govern.Status
	}{
		{govern.Approval, 0.85, 0.4, govern.Active},
		{govern.Pause, 1, 1, govern.Suspended},
		{govern.Resume, 0.85, 0.4, govern.Active},
		{govern.Revoke, 1, 1, govern.Revoked},
		{govern.Restore, 1, 1, govern.Awaiting},
	} {
		w.do(step.action, repair)
		atOnce := w.keep(repair, "")
		w.restart()
		if w.live(storm, 10); atOnce != step.atOnce || w.keep(repair, "") != step.later || w.logged(step.action)[0].Who != "ada" {
			t.Fatalf("%s: keeps %g, then %g", step.action, atOnce, w.keep(repair, ""))
		}
		w.wantStatus(repair, step.status)
	}
}

func TestSetWinsInAnyModeAndExpires(t *testing.T) {
	w := newWorld(t, 8, throttleRepair)
	w.live(storm, 10)
	w.check(w.set(govern.Order{Kind: policies.Throttle, Class: policies.Repair, Keep: 0.8}, 3))
	w.wantStatus(repair, govern.Overridden)
	w.do(govern.Pause, "")
	w.mode(govern.Observe).follow("set-"+repair, "", times(6, storm), 0.8, 0.8, 0.85, 0.9, 0.95, 1)
	if _, err := govern.Find(w.Standings(), "set-"+repair); !errors.Is(err, govern.ErrNoPolicy) {
		t.Errorf("after it expired: %v", err)
	}
}

func TestSetTakesThePlacesUnderTheCap(t *testing.T) {
	w := newWorld(t, 8)
	w.slowDown("n0", 5)
	w.live(calm, 5)
	w.check(w.set(govern.Order{Kind: policies.AvoidWrites, Nodes: []string{"n3", "n2", "n1"}}, 60))
	w.wantAvoided(slowReads)
	w.follow("set-avoid-writes", "n2", times(2, calm), 0, 0)
	w.do(govern.Revoke, "set-avoid-writes")
	w.wantAvoided("set-avoid-writes")
}

func TestWrongCommandsChangeNothing(t *testing.T) {
	type order = govern.Order
	w := newWorld(t, 4)
	w.live(calm, 1)
	before, _ := w.Save()
	for want, err := range map[string]error{
		"the policies are: slow-node": w.try(govern.Command{Action: govern.Revoke, Policy: "slow"}),
		"neither revoked nor held":    w.try(govern.Command{Action: govern.Restore, Policy: slowReads}),
		"the action is":               w.try(govern.Command{Action: govern.Applied}),
		"1000 bytes":                  w.try(govern.Command{Action: govern.Pause, Why: strings.Repeat("x", 1001)}),
		"must expire":                 w.set(order{Kind: policies.Throttle, Keep: 0.5}, 0),
		"either keep":                 w.set(order{Kind: policies.Throttle}, 1),
		"keep is NaN":                 w.set(order{Kind: policies.Throttle, Keep: math.NaN()}, 1),
		"policy.repair_floor":         w.set(order{Kind: policies.Throttle, Class: policies.Repair, Keep: 0.1}, 1),
		"the kind is":                 w.set(order{Kind: policies.Alert}, 1),
		"the class is":                w.set(order{Kind: policies.Throttle, Class: "reads", Keep: 0.5}, 1),
		"the name":                    w.set(order{Name: "a/b", Kind: policies.Throttle, Keep: 0.5}, 1),
		"name the nodes":              w.set(order{Kind: policies.AvoidReads}, 1),
		"only for a throttle":         w.set(order{Kind: policies.AvoidReads, Nodes: []string{"n1"}, Bucket: "b"}, 1),
		`no node named "n9"`:          w.set(order{Kind: policies.AvoidReads, Nodes: []string{"n9"}}, 1),
		"leaves 2 nodes":              w.set(order{Kind: policies.AvoidWrites, Nodes: []string{"n0", "n1"}}, 1),
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if after, _ := w.Save(); string(after) != string(before) || len(w.events) > 0 {
		t.Errorf("changed to %s", after)
	}
}

func TestARuleFollowsItsMetricAndNeedsNoApproval(t *testing.T) {
	w := newWorld(t, 1)
	rule, err := govern.Order{Name: "batch", Kind: policies.Throttle, Bucket: "batch", Rate: 1000}.Rule(nil, &policies.Threshold{Metric: "load", Enter: 100, Leave: 60}, 0)
	w.check(err)
	w.options.Rules = []policies.Policy{rule}
	w.mode(govern.Approve)
	for _, step := range []struct {
		load    float64
		windows int
		rate    float64
	}{{80, 9, 0}, {150, 2, 4000}, {80, 20, 1000}, {30, 8, 0}} {
		w.load["n0"] = step.load
		w.live(unknown, step.windows)
		if p, _ := w.enforced("rule-batch"); p.Rate != step.rate {
			t.Fatalf("at a load of %g the rate is %g, want %g", step.load, p.Rate, step.rate)
		}
	}
}

func TestSetExpiresWithinALeaseUnderWideWindows(t *testing.T) {
	w := newWorld(t, 8)
	w.options.Window = 24 * time.Hour
	w.restart()
	w.check(w.try(govern.Command{Action: govern.Set, Order: govern.Order{Kind: policies.Throttle, Keep: 0.5}, Seconds: 60}))
	for minute, want := range []int{1, 1, 1, 1, 0} {
		if w.Step(epoch.Add(time.Duration(minute)*time.Minute), govern.Observation{}); len(w.Policies()) != want {
			t.Fatalf("at minute %d: %+v", minute, w.Policies())
		}
	}
}

func TestARuleAboveZeroEndsAtZero(t *testing.T) {
	w := newWorld(t, 1)
	rule, err := govern.Order{Kind: policies.Alert}.Rule(nil, &policies.Threshold{Metric: "load"}, 0)
	w.check(err)
	w.options.Rules = []policies.Policy{rule}
	w.restart()
	w.live(calm, 2)
	w.wantStatus("rule-alert", govern.Active)
	w.load["n0"] = 0
	w.live(calm, 5)
	w.wantStatus("rule-alert", govern.Idle)
}

func TestAnOperatorsThrottleKeepsFeedbackFromGradingStates(t *testing.T) {
	for skews, order := range map[bool]govern.Order{
		true:  {Kind: policies.Throttle, Class: policies.Write, Keep: 0.5},
		false: {Kind: policies.AvoidWrites, Nodes: []string{"n1"}},
	} {
		w := newWorld(t, 8)
		w.live(calm, 1)
		w.check(w.set(order, 20))
		w.live(calm, 2)
		during := w.now
		w.live(calm, 3)
		if got := w.During(govern.Period.Skews)(during); got != skews {
			t.Errorf("under %s, feedback is set aside: %v, want %v", order.Kind, got, skews)
		}
	}
}

func TestACallThatWasOvertakenEndsNothingBeforeItBegan(t *testing.T) {
	w := newWorld(t, 4)
	w.check(w.set(govern.Order{Kind: policies.BalanceReads}, 5))
	w.now = w.now.Add(-w.options.Window / 60)
	w.do(govern.Revoke, "set-balance-reads")
	if lifted := w.logged(govern.Lifted); len(lifted) != 1 || lifted[0].Time.Before(lifted[0].Since) {
		t.Errorf("%+v", lifted)
	}
}
