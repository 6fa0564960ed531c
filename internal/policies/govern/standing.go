package govern

import (
	"math"
	"slices"
	"strings"
	"time"

	"ballast/policies"
)

// Status sums up where a policy stands.
type Status string

// The statuses.
const (
	Idle       Status = "idle"
	Active     Status = "active"
	Lifting    Status = "lifting"
	Observed   Status = "observed"
	Awaiting   Status = "needs-approval"
	Suspended  Status = "paused"
	Overridden Status = "overridden"
	HeldOff    Status = "held-off"
	Revoked    Status = "revoked"
)

// Standing is all that the governor knows of one policy.
type Standing struct {
	// Policy is as published, or else at full strength.
	Policy policies.Policy `json:"policy"`
	Status Status          `json:"status"`
	// Why explains the status.
	Why      string `json:"why"`
	Approved bool   `json:"approved"`
	// Since is when the present application began. Until is when an operator's
	// policy expires, or a hold-off ends.
	Since time.Time `json:"since,omitzero"`
	Until time.Time `json:"until,omitzero"`
	// Nodes are those avoided, and those that would be but for the cap.
	Nodes []NodeStanding `json:"nodes,omitempty"`
	// Effect is null until the policy has been enforced.
	Effect *Effect `json:"effect"`
}

// NodeStanding is one node under a policy.
type NodeStanding struct {
	Node string `json:"node"`
	// Keep is the share of its traffic that it gets.
	Keep      float64 `json:"keep"`
	Returning bool    `json:"returning,omitempty"`
	Capped    bool    `json:"capped,omitempty"`
	Relapses  int     `json:"relapses,omitempty"`
	Why       string  `json:"why"`
}

// Policies returns those to publish, by id.
func (g *Governor) Policies() []policies.Policy {
	list := []policies.Policy{}
	for _, r := range g.records() {
		if r.acts() {
			list = append(list, g.published(r))
		}
	}
	return list
}

func (g *Governor) published(r *record) policies.Policy {
	p := r.Policy
	p.Mode = r.mode()
	switch {
	case r.avoids():
		p.Scope.Nodes, p.NodeKeep, p.Keep = r.avoided(), map[string]float64{}, 0
		for _, name := range p.Scope.Nodes {
			p.NodeKeep[name] = g.keep(r, r.Nodes[name])
		}
	case p.Kind == policies.BalanceReads:
		p.Keep = share(r.Strength, p.Keep)
	case p.Kind != policies.Throttle:
	case p.Rate > 0:
		p.Rate = math.Ceil(p.Rate / r.Strength)
	case p.Scope.Class == policies.Repair:
		p.Keep = share(r.Strength, max(p.Keep, g.o.RepairFloor))
	default:
		p.Keep = share(r.Strength, p.Keep)
	}
	return p
}

func (g *Governor) keep(r *record, n *node) float64 {
	if r.Policy.Source == policies.FromOperator || r.Policy.Keep > 0 {
		return share(n.Depth, r.Policy.Keep)
	}
	return share(n.Depth, g.o.Probe)
}

// share is what is let through at a position on the ramp from all down to least.
func share(position, least float64) float64 {
	return max(least, math.Round((1-position*(1-least))*1000)/1000)
}

// IsPaused reports whether an operator has paused all that is automatic.
func (g *Governor) IsPaused() bool { return g.Paused }

// Standings returns, by id, each policy that could apply or that has been revoked.
func (g *Governor) Standings() []Standing {
	list := []Standing{}
	for _, r := range g.records() {
		if !g.offered(r) && r.Since.IsZero() && !r.Revoked {
			continue
		}
		s := Standing{Policy: r.Policy, Approved: r.Approved, Since: r.Since, Until: r.Until, Effect: r.Effect}
		if s.Policy.Mode = r.mode(); !r.Since.IsZero() {
			s.Policy = g.published(r)
		}
		if s.Status, s.Why = g.status(r); s.Status == HeldOff {
			s.Until = r.HeldUntil
		}
		for name, n := range r.Nodes {
			if n.Depth > 0 || n.Capped {
				s.Nodes = append(s.Nodes, NodeStanding{name, g.keep(r, n), n.Returning, n.Capped, n.Relapses, n.Why})
			}
		}
		slices.SortFunc(s.Nodes, func(a, b NodeStanding) int { return strings.Compare(a.Node, b.Node) })
		list = append(list, s)
	}
	return list
}

func (g *Governor) status(r *record) (Status, string) {
	enforces := g.enforces(r)
	switch {
	case r.Revoked:
		return Revoked, "an operator revoked it"
	case g.Paused && !enforces:
		return Suspended, "an operator paused all automatic policies"
	case g.Stepped.Before(r.HeldUntil):
		return HeldOff, "it harmed clients"
	case !enforces && g.overriding(r) != "":
		return Overridden, "the operator's " + g.overriding(r) + " takes its place"
	case r.Since.IsZero() && r.Gate.On && r.avoids():
		return Idle, "no node needs it, or can be spared"
	case r.Since.IsZero():
		return Idle, "the cluster does not call for it"
	case !enforces && g.o.Mode == Observe:
		return Observed, "the server is in observe mode"
	case !enforces:
		return Awaiting, "an operator has yet to approve it"
	case !r.Gate.On:
		return Lifting, r.Ending
	}
	return Active, "it is enforced"
}
