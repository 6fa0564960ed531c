package govern

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"ballast/internal/units"
	"ballast/policies"
)

// Limits on commands.
const (
	maxSet       = 100
	maxSetFor    = 30 * 24 * time.Hour
	maxNoteBytes = 1000
)

// One of these is wrapped when a command changes nothing.
var (
	ErrNoPolicy = errors.New("no such policy")
	ErrRefused  = errors.New("refused")
)

// Command is an operator's word.
type Command struct {
	Action Action `json:"action"`
	// Policy is the id for approve, revoke and restore.
	Policy string `json:"policy,omitempty"`
	// Order and Seconds say what to set, and for how long.
	Order   Order   `json:"order,omitzero"`
	Seconds float64 `json:"seconds,omitempty"`
	// Who and Why go into the audit log.
	Who string `json:"who"`
	Why string `json:"why,omitempty"`
}

// Do carries out a command at once, without a ramp out. The first event is its own.
func (g *Governor) Do(now time.Time, c Command) ([]Event, error) {
	g.setTime(now)
	if c.Who == "" || len(c.Who) > maxNoteBytes || len(c.Why) > maxNoteBytes {
		return nil, fmt.Errorf("%w: say who gives the command, and keep who and why to %d bytes each", ErrRefused, maxNoteBytes)
	}
	var act func()
	var err error
	switch c.Action {
	case Pause, Resume:
		c.Policy, act = "", func() { g.Paused = c.Action == Pause }
	case Approval, Revoke, Restore:
		act, err = g.rule(c)
	case Set:
		act, err = g.set(&c)
	default:
		err = fmt.Errorf("%w: the action is %.40q; give approve, revoke, restore, set, pause or resume", ErrRefused, c.Action)
	}
	if err != nil {
		return nil, err
	}
	g.events = []Event{{Time: g.now, Policy: c.Policy, Action: c.Action, Nodes: c.Order.Nodes, Who: c.Who, Why: c.Why}}
	g.lapse()
	act()
	return g.settle(), nil
}

// Find returns the standing of one policy.
func Find(standings []Standing, id string) (Standing, error) {
	var ids []string
	for _, s := range standings {
		if ids = append(ids, s.Policy.ID); s.Policy.ID == id {
			return s, nil
		}
	}
	return Standing{}, fmt.Errorf("%w as %.80q; the policies are: %s", ErrNoPolicy, id, cmp.Or(strings.Join(ids, ", "), "none yet"))
}

// rule checks an operator's ruling on a policy, and returns what carries it out.
func (g *Governor) rule(c Command) (func(), error) {
	if _, err := Find(g.Standings(), c.Policy); err != nil {
		return nil, err
	}
	r := g.Records[c.Policy]
	switch {
	case c.Action == Revoke:
		return func() {
			r.Revoked, r.Approved, r.Ending = true, false, c.Who+" revoked it"
			r.halt()
		}, nil
	case c.Action == Approval && g.o.Mode == Observe:
		return nil, fmt.Errorf("%w: the server is in observe mode, and enforces nothing by itself; run it with --policy-mode approve, or pull a lever with policy set", ErrRefused)
	case c.Action == Restore && !r.Revoked && !g.now.Before(r.HeldUntil):
		return nil, fmt.Errorf("%w: %s is neither revoked nor held off", ErrRefused, c.Policy)
	}
	return func() {
		if g.now.Before(r.HeldUntil) {
			r.HeldUntil, r.TrialFrom = time.Time{}, g.now
		}
		r.Revoked, r.Approved = false, r.Approved || c.Action == Approval
	}, nil
}

// set checks an order and names it in c, and returns what carries it out.
func (g *Governor) set(c *Command) (func(), error) {
	p, err := c.Order.policy(policies.FromOperator, "set-", nil, nil, g.o.RepairFloor)
	if err == nil {
		err = g.room(p)
	}
	if err == nil && !(c.Seconds > 0 && c.Seconds <= maxSetFor.Seconds()) {
		err = fmt.Errorf("a policy must expire; give it a time of up to %s", units.Duration(maxSetFor))
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrRefused, err)
	}
	c.Policy, p.Reason = p.ID, strings.TrimSuffix(fmt.Sprintf("%s Set by %s: %s", p.Reason, c.Who, c.Why), ": ")
	until := g.now.Add(time.Duration(c.Seconds * float64(time.Second)))
	return func() {
		if old := g.Records[p.ID]; old != nil {
			old.Ending = c.Who + " set it anew"
			g.end(old, g.now)
		}
		r := &record{Policy: p, Until: until, Gate: gate{On: true}, Enforced: true}
		if g.Records[p.ID] = r; !r.avoids() {
			r.Strength = 1
			return
		}
		r.Nodes, r.Touched = map[string]*node{}, p.Scope.Nodes
		for _, name := range p.Scope.Nodes {
			r.Nodes[name] = &node{Depth: 1, Why: "the policy names it"}
		}
	}, nil
}

// room refuses an order that names an unknown node, as a slip of the hand would, or
// that leaves too few for the replicas.
func (g *Governor) room(p policies.Policy) error {
	for _, name := range p.Scope.Nodes {
		if !g.live(name) && len(g.Live) > 0 {
			names := slices.Sorted(maps.Keys(g.Live))
			return fmt.Errorf("no node named %q is reporting; %d are, such as %s", name, len(names), strings.Join(names[:min(len(names), 5)], ", "))
		}
	}
	unwritten, count := p.Scope.Nodes, 0
	for _, r := range g.Records {
		if r.Policy.Source == policies.FromOperator && r.Policy.ID != p.ID {
			if count++; r.Policy.Kind == policies.AvoidWrites {
				unwritten = union(unwritten, slices.DeleteFunc(r.avoided(), func(name string) bool { return !g.live(name) }))
			}
		}
	}
	switch left := len(g.Live) - len(unwritten); {
	case count >= maxSet:
		return fmt.Errorf("%d policies are already set by hand; revoke some", count)
	case p.Kind == policies.AvoidWrites && len(g.Live) > 0 && left < g.o.Replicas:
		return fmt.Errorf("that leaves %s to write to, and policy.replicas is %d", units.Count(left, "node"), g.o.Replicas)
	}
	return nil
}
