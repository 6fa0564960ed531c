package govern

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"ballast/internal/modeler/outlier"
	"ballast/internal/units"
	"ballast/policies"
)

// smoothing is the weight of the latest window in a node's level.
const smoothing = 0.4

// node is one node under one policy.
type node struct {
	// Depth is how far down its ramp the node is: 0 if it is not avoided, up to 1.
	Depth float64 `json:"depth,omitempty"`
	// Level is its smoothed metric, and Severity ranks it for the cap.
	Level    *float64 `json:"level,omitempty"`
	Severity float64  `json:"severity,omitempty"`
	// Over, Under and Blind count the windows in a row that were ill, well and unmeasured.
	Over  int `json:"over,omitempty"`
	Under int `json:"under,omitempty"`
	Blind int `json:"blind,omitempty"`
	// Returning is set once it has been found well, and Returned when it was fully back.
	Returning bool      `json:"returning,omitempty"`
	Returned  time.Time `json:"returned,omitzero"`
	Relapses  int       `json:"relapses,omitempty"`
	// Capped is set while it should be avoided and there is no room.
	Capped bool   `json:"capped,omitempty"`
	Why    string `json:"why,omitempty"`

	// These last for one step: what the window said, and whether the node has a
	// right to a place under the cap.
	sign     sign
	entitled bool
}

// countNodes bears with a node that misses a few windows, so that the cap holds still.
func (g *Governor) countNodes(heard []string) {
	if len(heard) == 0 {
		return // a gap says nothing of the cluster's size
	}
	for name := range g.Live {
		if g.Live[name]++; g.Live[name] > g.o.Leave {
			delete(g.Live, name)
		}
	}
	for _, name := range heard {
		g.Live[name] = 0
	}
}

func (g *Governor) live(name string) bool {
	_, live := g.Live[name]
	return live
}

// examine notes what the window says of each node.
func (g *Governor) examine(r *record, o Observation) {
	if !r.avoids() {
		return
	}
	p := r.Policy
	if r.Nodes == nil {
		r.Nodes = map[string]*node{}
	}
	named := setOf(p.Scope.Nodes)
	for name := range g.Live {
		if r.Nodes[name] == nil && (len(named) == 0 || named[name]) {
			r.Nodes[name] = &node{}
		}
	}
	maps.DeleteFunc(r.Nodes, func(name string, n *node) bool {
		return n.Depth == 0 && !g.live(name) && g.now.Sub(n.Returned) > g.o.windows(doubled(g.o.Relapse, n.Relapses))
	})

	values := column(o, p)
	peers, mayStart := mean(values), stateSign(p, o.State) != unknown
	slow := map[string]*outlier.Verdict{}
	for i, v := range slices.Backward(o.Slow) { // so that a node's worst verdict stays
		slow[v.Node] = &o.Slow[i]
	}
	for name, n := range r.Nodes {
		value, measured := values[name]
		switch {
		case p.Source == policies.FromSlowNode:
			measured = o.Timed[name]
			n.compare(slow[name], measured)
		case p.Threshold == nil:
			if n.sign, n.Why, measured = well, "the policy names it", true; named[name] {
				n.sign = ill
			}
		case measured:
			n.measure(*p.Threshold, value, peers)
		default:
			n.sign = unknown
		}
		if n.Blind++; measured {
			n.Blind = 0
		}
		switch {
		case n.sign == unknown && mayStart:
		case n.sign == ill && (mayStart || n.Depth > 0):
			n.Over, n.Under = n.Over+1, 0
		case n.sign == well:
			n.Over, n.Under = 0, n.Under+1
		default:
			n.Over, n.Under = 0, 0
		}
	}
	if p.Source == policies.FromSlowNode && r.Since.IsZero() {
		if r.Onset = (time.Time{}); len(o.Slow) > 0 {
			r.Onset = o.Slow[0].Since
		}
	}
}

// compare takes only a measured latency for a sign of health: an idle node proves nothing.
func (n *node) compare(slow *outlier.Verdict, timed bool) {
	switch {
	case slow != nil:
		n.sign, n.Severity, n.Why = ill, bounded(slow.Ratio), slow.Reason
	case timed:
		n.sign, n.Severity = well, 1
	default:
		n.sign = unknown
	}
}

// measure takes a sign only where the window and the smoothed level agree.
func (n *node) measure(t policies.Threshold, value, peers float64) {
	level := value
	if n.Level != nil {
		level = smoothing*value + (1-smoothing)**n.Level
	}
	n.Level = &level
	if t.OverPeers > 0 {
		t.Enter, t.Leave = max(t.Enter, t.OverPeers*peers), max(t.Leave, peers)
	}
	if n.sign = valueSign(t, value); n.sign != valueSign(t, level) {
		n.sign = between
	}
	past, side := level-t.Enter, "above"
	if t.Below {
		past, side = -past, "below"
	}
	n.Severity = bounded(1 + past/max(math.Abs(t.Enter), 1e-9))
	if t.OverPeers > 0 {
		n.Severity = bounded(n.Severity * (1 + n.Depth)) // for the load that it has been spared
	}
	if n.sign == ill {
		n.Why = fmt.Sprintf("its %s is %s, %s %s", t.Metric, units.Number(level), side, units.Number(t.Enter))
	}
}

func bounded(severity float64) float64 {
	const most = 1e12
	if severity < most {
		return max(severity, -most)
	}
	return most
}

// needs reports whether a node should be avoided, room allowing.
func (g *Governor) needs(r *record, n *node) bool {
	if !r.Gate.On || n.Blind >= g.o.Expiry {
		return false
	}
	enter := g.o.Enter
	if r.Policy.Threshold == nil {
		enter = 1 // the detector, or the operator, has already waited
	}
	return n.Over >= enter || n.Depth > 0 && !n.Returning
}

// probation is the number of well windows that an avoided node needs.
func (g *Governor) probation(r *record, n *node) int {
	if r.evens() {
		return g.o.Enter
	}
	return doubled(g.o.Leave, n.Relapses)
}

func (g *Governor) rampNodes(r *record) {
	var moving []string
	for name, n := range r.Nodes {
		if n.entitled || n.Depth > 0 {
			moving = append(moving, name)
		}
	}
	slices.Sort(moving)
	for _, name := range moving {
		n := r.Nodes[name]
		switch {
		case n.entitled && n.sign == ill:
			g.avoid(r, name, n)
		case n.Depth == 0:
		case n.entitled && n.Under < g.probation(r, n):
		default:
			n.Returning = n.Returning || n.entitled
			if n.Depth = moved(n.Depth, -g.stride(r)); n.Depth == 0 {
				g.restore(r, name, n)
			}
		}
	}
	r.Touched = union(r.Touched, r.avoided())
}

func (g *Governor) avoid(r *record, name string, n *node) {
	relapse := !r.evens() && (n.Returning || g.now.Sub(n.Returned) <= g.o.windows(doubled(g.o.Relapse, n.Relapses)))
	switch {
	case relapse && (n.Depth == 0 || n.Returning):
		n.Relapses = min(n.Relapses+1, maxDoublings)
		g.note(r, Event{Action: Relapsed, Nodes: []string{name}, Why: fmt.Sprintf("%s; it must now be well for %s to return",
			n.Why, units.Count(g.probation(r, n), "window"))})
	case n.Depth == 0:
		n.Relapses = 0
	}
	if n.Depth == 0 {
		g.note(r, Event{Action: Avoided, Nodes: []string{name}, Why: n.Why})
	}
	n.Depth, n.Returning, n.Returned = moved(n.Depth, g.stride(r)), false, time.Time{}
}

func (g *Governor) restore(r *record, name string, n *node) {
	why := "there is no room for it under the limits on avoided nodes"
	switch {
	case n.Returning:
		why, n.Returned = "it was measured and found well", g.now
	case !r.Gate.On:
		why = "the policy is lifting"
	case n.Blind >= g.o.Expiry:
		why = "it has not been measured for " + units.Count(n.Blind, "window")
	}
	n.Depth, n.Returning = 0, false
	g.note(r, Event{Action: Returned, Nodes: []string{name}, Why: why})
}

// column returns the threshold's metric for each node in scope that has it.
func column(o Observation, p policies.Policy) map[string]float64 {
	if p.Threshold == nil {
		return nil
	}
	f, named, values := o.Frame, setOf(p.Scope.Nodes), map[string]float64{}
	c := slices.Index(f.Metrics, p.Threshold.Metric)
	for i := 0; c >= 0 && i < len(f.Nodes); i++ {
		if v := f.Values[i*len(f.Metrics)+c]; math.Abs(v) < 1e300 && (len(named) == 0 || named[f.Nodes[i]]) {
			values[f.Nodes[i]] = v
		}
	}
	return values
}

func setOf(names []string) map[string]bool {
	set := make(map[string]bool, len(names))
	for _, name := range names {
		set[name] = true
	}
	return set
}

// mean is NaN for no values. It adds in a fixed order, to round the same each time.
func mean(values map[string]float64) (sum float64) {
	for _, v := range slices.Sorted(maps.Values(values)) {
		sum += v
	}
	return sum / float64(len(values))
}
