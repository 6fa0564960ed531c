package view

import (
	"slices"
	"time"

	"ballast/internal/policies/effector"
	"ballast/internal/policies/enforce"
	"ballast/internal/policies/govern"
	"ballast/policies"
)

// Policies is where each policy stands.
type Policies struct {
	Mode      govern.Mode       `json:"mode"`
	Paused    bool              `json:"paused"`
	Standings []govern.Standing `json:"standings"`
	// Derived are those that the model calls for, by bad state.
	Derived   []policies.Policy `json:"derived"`
	Published []policies.Policy `json:"published"`
}

// Explanation is all that is known of one policy.
type Explanation struct {
	govern.Standing
	// Enforcers are all those heard from lately, whether they apply it or not.
	Enforcers []enforce.Report `json:"enforcers"`
	// Effectors are the levers that are pulled for it in other systems.
	Effectors []effector.Owed `json:"effectors"`
	// Applications and Events are the latest, oldest first.
	Applications []Application  `json:"applications"`
	Events       []govern.Event `json:"events"`
	Warnings     []string       `json:"warnings"`
}

// Applying returns the Enforcers that say that they apply the policy.
func (e Explanation) Applying() []enforce.Report {
	return slices.DeleteFunc(slices.Clone(e.Enforcers), func(r enforce.Report) bool { return !slices.Contains(r.Policies, e.Policy.ID) })
}

// FirstNodes returns at most limit of the Nodes: those that are avoided, and then those that would be.
func (e Explanation) FirstNodes(limit int) (first []govern.NodeStanding) {
	for _, capped := range []bool{false, true} {
		for _, n := range e.Nodes {
			if n.Capped == capped && len(first) < limit {
				first = append(first, n)
			}
		}
	}
	return first
}

// Application is one period for which a policy was enforced.
type Application struct {
	Policy string    `json:"policy"`
	From   time.Time `json:"from"`
	// To and Ended, which says why, are absent while it lasts.
	To    time.Time `json:"to,omitzero"`
	Ended string    `json:"ended,omitempty"`
	Nodes []string  `json:"nodes"`
	// Effect is where the policy's trial stood at the end, or null.
	Effect *govern.Effect `json:"effect"`
}

// Applications joins those that were lifted and those that go on, by their starts.
func Applications(lifted []govern.Event, standings []govern.Standing) []Application {
	list := []Application{}
	for _, e := range lifted {
		list = append(list, Application{e.Policy, e.Since, e.Time, e.Why, List(e.Nodes), e.Effect})
	}
	for _, s := range standings {
		if !s.Since.IsZero() && s.Policy.Mode == policies.Enforce {
			list = append(list, Application{Policy: s.Policy.ID, From: s.Since, Nodes: List(s.Policy.Scope.Nodes), Effect: s.Effect})
		}
	}
	slices.SortStableFunc(list, func(a, b Application) int { return a.From.Compare(b.From) })
	return list
}
