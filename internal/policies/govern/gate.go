package govern

import (
	"fmt"
	"math"
	"slices"

	"ballast/internal/units"
	"ballast/modeler"
	"ballast/policies"
)

// patience is how many unknown windows weigh as one that is known to be well. A gap
// is not a recovery, but neither may it keep a policy on for ever.
const patience = 3

// sign is what one window says of a policy or a node.
type sign int

const (
	unknown sign = iota
	ill
	between // the thresholds to enter and to leave
	well
)

// gate turns signs into on and off, so that no single window changes anything.
type gate struct {
	On bool `json:"on,omitempty"`
	// Run counts the windows in a row that were ill, and Away weighs those since.
	Run  int `json:"run,omitempty"`
	Away int `json:"away,omitempty"`
}

func (t *gate) see(s sign, enter, leave int) {
	switch s {
	case ill:
		t.Run, t.Away = min(t.Run+1, enter), 0
	case between:
		t.Run, t.Away = 0, 0
	case well:
		t.Run, t.Away = 0, t.Away+patience
	case unknown:
		t.Run, t.Away = 0, t.Away+1
	}
	if t.On = t.Run >= enter || t.On && t.Away < leave*patience; !t.On {
		t.Away = 0
	}
}

func stateSign(p policies.Policy, state int) sign {
	switch {
	case len(p.States) == 0 || slices.Contains(p.States, state):
		return ill
	case state == modeler.Unknown:
		return unknown
	}
	return well
}

func valueSign(t policies.Threshold, value float64) sign {
	if t.Below {
		value, t.Enter, t.Leave = -value, -t.Enter, -t.Leave
	}
	switch {
	case math.IsNaN(value):
		return unknown
	case value > t.Enter:
		return ill
	case t.Enter != t.Leave && value >= t.Leave: // "above 0" must end at 0
		return between
	}
	return well
}

// gate decides whether a policy is called for.
func (g *Governor) gate(r *record, o Observation) {
	if why := g.barred(r); why != "" {
		if r.Gate.On {
			r.Ending = why
		}
		r.Gate = gate{}
		return
	}
	p := r.Policy
	s := stateSign(p, o.State)
	if s == ill && p.Threshold != nil && !r.avoids() {
		s = valueSign(*p.Threshold, mean(column(o, p)))
	} else if len(p.States) == 0 {
		r.Gate.On = true
		return
	}

	was, stay := r.Gate.On, max(doubled(g.o.Leave, r.Relapses), g.stay(p))
	r.Gate.see(s, g.o.Enter, stay)
	switch {
	case was && !r.Gate.On && s == unknown:
		r.Ending = "too many windows in a row were unknown"
	case was && !r.Gate.On:
		r.Ending = fmt.Sprintf("the cluster has not called for it in %s", units.Count(stay, "window"))
	case was || !r.Gate.On || !r.Enforced || p.Kind == policies.Alert:
	case !r.Since.IsZero() || g.now.Sub(r.Lifted) <= g.o.windows(g.o.Enter+g.o.Leave):
		r.Relapses, r.Ending = min(r.Relapses+1, maxDoublings), ""
		g.note(r, Event{Action: Relapsed, Why: fmt.Sprintf("the trouble came back as soon as it lifted, so it now stays on for %s after the trouble ends",
			units.Count(doubled(g.o.Leave, r.Relapses), "window"))})
	default:
		r.Relapses = max(0, r.Relapses-1)
	}
}

// stay is the fewest well windows after which a policy lifts. Balancing reads holds
// nothing back from anyone, so the model's waits for the next trouble until it expires.
func (g *Governor) stay(p policies.Policy) int {
	if p.Kind == policies.BalanceReads && p.Source == policies.FromModel {
		return g.o.Expiry
	}
	return g.o.Leave
}

// barred says why a policy may not be on, whatever the cluster does.
func (g *Governor) barred(r *record) string {
	p := r.Policy
	switch {
	case r.Revoked:
		return "an operator revoked it"
	case !g.offered(r):
		return "the model or the configuration no longer has it"
	case g.now.Before(r.HeldUntil):
		return "it harmed clients"
	case p.Source == policies.FromOperator && !g.now.Before(r.Until):
		return "it expired"
	case p.Source == policies.FromModel && p.Kind != policies.Alert && !r.Since.IsZero() && g.now.Sub(r.Since) >= g.o.windows(g.o.Expiry):
		return fmt.Sprintf("it expired after %s, to see whether it is still needed", units.Count(g.o.Expiry, "window"))
	}
	return ""
}

// stride is how far a ramp moves in a window. A policy that evens out load acts on
// the very metric that it watches, and would overshoot at full stride.
func (g *Governor) stride(r *record) float64 {
	switch {
	case r.Policy.Kind == policies.Alert:
		return 1
	case r.evens():
		return 0.5 / float64(g.o.Ramp)
	}
	return 1 / float64(g.o.Ramp)
}

func (r *record) evens() bool { return r.Policy.Threshold != nil && r.Policy.Threshold.OverPeers > 0 }

func (g *Governor) ramp(r *record) {
	switch {
	case r.avoids():
		g.rampNodes(r)
	case r.Gate.On:
		r.Strength = moved(r.Strength, g.stride(r))
	default:
		r.Strength = moved(r.Strength, -g.stride(r))
	}
}

// moved keeps a ramp from 0 to 1, and from stopping a rounding error short of either.
func moved(position, by float64) float64 {
	const slack = 1e-9
	switch position += by; {
	case position < slack:
		return 0
	case position > 1-slack:
		return 1
	}
	return position
}
