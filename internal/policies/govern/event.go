package govern

import (
	"fmt"
	"time"

	"ballast/policies"
)

// Action is what an event records.
type Action string

// What the governor does. Proposed and Dropped are Applied and Lifted for a policy
// that is only shown.
const (
	Proposed  Action = "proposed"
	Dropped   Action = "dropped"
	Applied   Action = "applied"
	Lifted    Action = "lifted"
	Avoided   Action = "avoided"
	Returned  Action = "returned"
	Capped    Action = "capped"
	Relapsed  Action = "relapsed"
	Measured  Action = "measured"
	Withdrawn Action = "withdrawn"
)

// Called is an effector's call to another system.
const Called Action = "called"

// What an operator does.
const (
	Approval Action = "approve"
	Revoke   Action = "revoke"
	Restore  Action = "restore"
	Set      Action = "set"
	Pause    Action = "pause"
	Resume   Action = "resume"
)

// Self is who acts when no operator does.
const Self = "ballast"

// Event is an entry of the audit log.
type Event struct {
	Time time.Time `json:"time"`
	// Policy is an id, or empty if the event concerns all.
	Policy string        `json:"policy,omitempty"`
	Action Action        `json:"action"`
	Mode   policies.Mode `json:"mode,omitempty"`
	Nodes  []string      `json:"nodes,omitempty"`
	Who    string        `json:"who"`
	Why    string        `json:"why,omitempty"`
	// Lever is the policy as it was first published.
	Lever *policies.Policy `json:"lever,omitempty"`
	// Since is when the application that ends here began.
	Since  time.Time `json:"since,omitzero"`
	Effect *Effect   `json:"effect,omitempty"`
}

func (g *Governor) note(r *record, e Event) {
	if e.Time.IsZero() {
		e.Time = g.now
	}
	e.Policy, e.Mode, e.Who = r.Policy.ID, r.mode(), Self
	g.events = append(g.events, e)
}

// ownEvents is how many nodes get an event of their own, for one policy and action in one step.
const ownEvents = 20

// fold joins the events of all further nodes into one. A step is stored in one
// transaction with a deadline, which a row for each node of a fleet could miss for ever.
func fold(events []Event) (folded []Event) {
	type kind struct {
		policy string
		action Action
	}
	seen, joined := map[kind]int{}, map[kind]int{}
	for _, e := range events {
		k := kind{e.Policy, e.Action}
		if len(e.Nodes) == 1 {
			seen[k]++
		}
		switch {
		case len(e.Nodes) != 1 || seen[k] <= ownEvents:
			folded = append(folded, e)
		case seen[k] == ownEvents+1:
			joined[k], e.Why = len(folded), fmt.Sprintf("as with %s: %s", e.Nodes[0], e.Why)
			folded = append(folded, e)
		default:
			all := &folded[joined[k]]
			all.Nodes = append(all.Nodes, e.Nodes[0])
		}
	}
	return folded
}

func (r *record) mode() policies.Mode {
	if r.Enforced {
		return policies.Enforce
	}
	return policies.Observe
}
