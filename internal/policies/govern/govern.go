// Package govern decides which policies are in force, how strongly and on which
// nodes, and judges each by what clients felt.
//
// A Governor does no I/O and reads no clock. Observations, an operator's commands
// and the time go in; policies and audit events come out. It counts in windows, so
// it behaves the same at any width.
package govern

import (
	"maps"
	"slices"
	"time"

	"ballast/internal/modeler/outlier"
	"ballast/internal/telemetry/window"
	"ballast/policies"
)

// Observation is what is known when a window closes.
type Observation struct {
	// Frame has each node's values, without roll-up. Its Start is always set.
	Frame window.Frame
	// Nodes are those of the frame that store data.
	Nodes []string
	// State is modeler.Unknown if there is none.
	State int
	// Derived holds the model's policies for all its bad states. Those that apply
	// in State carry their risk from there.
	Derived []policies.Policy
	// Slow lists the nodes that are slower than their peers, the slowest first.
	// Timed holds all whose latency was measured in this window.
	Slow  []outlier.Verdict
	Timed map[string]bool
	// Past is called when a trial is due. While it is nil, trials wait.
	Past func() Past
}

// Governor is not safe for concurrent use.
type Governor struct {
	o Options
	state
	// now and events belong to the call in progress.
	now    time.Time
	events []Event
}

// Step takes a window that has closed. The same window again moves no ramp or count.
func (g *Governor) Step(now time.Time, o Observation) []Event {
	g.setTime(now)
	g.lapse()
	g.adopt(o)
	if !o.Frame.Start.Equal(g.Window) {
		g.Window = o.Frame.Start
		g.countNodes(o.Nodes)
		for _, r := range g.records() {
			g.gate(r, o)
			g.examine(r, o)
		}
		g.switchModes()
		g.allot(true)
		for _, r := range g.records() {
			g.ramp(r)
			g.try(r, o.Past)
		}
	}
	return g.settle()
}

// setTime keeps events in order when a step that read the clock first has waited for a
// command. A longer way back is a clock that was set, and is followed.
func (g *Governor) setTime(now time.Time) {
	const overtaken = 10 * time.Second
	if g.now = now.UTC(); g.now.Before(g.Stepped) && g.Stepped.Sub(g.now) <= overtaken {
		g.now = g.Stepped
	}
}

// settle makes all that follows from the records true, and hands over the events.
func (g *Governor) settle() []Event {
	g.switchModes()
	g.allot(false)
	for _, r := range g.records() {
		if !r.Until.IsZero() && g.now.Sub(r.Until) >= g.o.Lease { // with wide windows, a ramp would outlast it by far
			r.Ending = "it expired"
			r.halt()
		}
		acts := r.acts()
		switch {
		case acts && r.Since.IsZero():
			g.begin(r)
		// A policy that waits in its states for a node to need it is still on trial.
		case !acts && !r.Since.IsZero() && (!r.Gate.On || len(r.Policy.States) == 0):
			g.end(r, g.now)
		}
		if !acts && r.Policy.Source == policies.FromOperator && !r.Gate.On {
			delete(g.Records, r.Policy.ID)
		}
	}
	g.Periods = slices.DeleteFunc(g.Periods, func(p Period) bool {
		return !p.To.IsZero() && g.now.Sub(p.To) > g.o.windows(g.o.History)
	})
	g.Stepped = g.now
	events := fold(g.events)
	g.events = nil
	return events
}

// lapse ends what the leases ended while the governor was not called.
func (g *Governor) lapse() {
	if g.Stepped.IsZero() || g.now.Sub(g.Stepped) <= g.o.Lease {
		return
	}
	for _, r := range g.records() {
		r.Ending = "its lease ran out while the server was away"
		g.end(r, g.Stepped.Add(g.o.Lease))
		if r.Policy.Source != policies.FromOperator || !g.now.Before(r.Until) {
			r.halt()
		}
	}
}

// enforces reports whether a policy is to be acted on, rather than shown.
func (g *Governor) enforces(r *record) bool {
	p := r.Policy
	switch {
	case p.Source == policies.FromOperator:
		return true
	case g.Paused || g.o.Mode == Observe || g.overriding(r) != "":
		return false
	}
	return g.o.Mode == Enforce || r.Approved || p.Source == policies.FromRule || p.Kind == policies.Alert
}

// overriding returns the id of an operator's throttle on the same traffic as r.
func (g *Governor) overriding(r *record) string {
	if r.Policy.Kind != policies.Throttle {
		return ""
	}
	for _, other := range g.records() {
		a, b := r.Policy, other.Policy
		if other != r && b.Source == policies.FromOperator && b.Kind == a.Kind &&
			a.Scope.Class == b.Scope.Class && a.Scope.Bucket == b.Scope.Bucket && a.Scope.AccessKey == b.Scope.AccessKey &&
			slices.Equal(a.Scope.Nodes, b.Scope.Nodes) {
			return b.ID
		}
	}
	return ""
}

// switchModes starts a policy that was only shown from the foot of its ramp.
func (g *Governor) switchModes() {
	for _, r := range g.records() {
		enforces := g.enforces(r)
		if enforces == r.Enforced {
			continue
		}
		if r.Ending = "it is now enforced"; !enforces {
			_, r.Ending = g.status(r)
		}
		g.end(r, g.now)
		if r.Enforced = enforces; !enforces || r.Policy.Kind == policies.Alert {
			continue
		}
		r.Strength = min(r.Strength, g.stride(r))
		for _, n := range r.Nodes {
			n.Depth = min(n.Depth, g.stride(r))
		}
	}
}

func (g *Governor) begin(r *record) {
	r.Since, r.Ending = g.now, ""
	if len(r.Policy.States) == 0 {
		r.TrialFrom, r.Effect = g.now, nil
	}
	if r.Enforced && r.Policy.Kind != policies.Alert {
		g.Periods = append(g.Periods, Period{Policy: r.Policy.ID, Source: r.Policy.Source, Kind: r.Policy.Kind, From: g.now})
	}
	action := Proposed
	if r.Enforced {
		action = Applied
	}
	p := g.published(r)
	g.note(r, Event{Action: action, Nodes: p.Scope.Nodes, Why: p.Reason, Lever: &p})
}

func (g *Governor) end(r *record, at time.Time) {
	if r.Since.IsZero() {
		return
	}
	for i, p := range g.Periods {
		if p.Policy == r.Policy.ID && p.To.IsZero() {
			g.Periods[i].To = at
		}
	}
	e := Event{Time: at, Action: Dropped, Nodes: r.Touched, Why: r.Ending, Since: r.Since}
	if r.Ending == "" {
		e.Why = "no node needs it any more"
	}
	if r.Enforced {
		e.Action, e.Effect, r.Lifted = Lifted, r.Effect, at
	}
	g.note(r, e)
	r.Since, r.Touched = time.Time{}, r.avoided()
}

// records returns them by id, so that the same input gives the same events.
func (g *Governor) records() []*record {
	records := make([]*record, 0, len(g.Records))
	for _, id := range slices.Sorted(maps.Keys(g.Records)) {
		records = append(records, g.Records[id])
	}
	return records
}
