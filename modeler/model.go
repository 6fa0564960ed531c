package modeler

import (
	"slices"
	"time"

	"ballast/telemetry"
)

// Unknown is the state of a window that has too little data, or lies far from
// every known state. Known states have ids from 1 up.
const Unknown = 0

// MaxStates is the most states that a model can have.
const MaxStates = 8

// Model is a set of graded states. Treat it as read-only; it is then safe for
// concurrent use. It is saved and loaded with encoding/json.
type Model struct {
	// Window and Rollup are those of the history. Any history that is assigned to
	// this model's states must have the same.
	Window time.Duration `json:"window_ns"`
	Rollup string        `json:"rollup,omitempty"`
	// From and To bound the history that was fitted; To is the last window's end.
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	// Windows counts those with any data. UnknownWindows of them are in no state,
	// and FeedbackWindows have feedback.
	Windows         int `json:"windows"`
	UnknownWindows  int `json:"unknown_windows"`
	FeedbackWindows int `json:"feedback_windows"`
	// Nodes counts those that reported at all.
	Nodes int `json:"nodes"`
	// States are sorted by id.
	States []State `json:"states"`
	// Counts holds the moves seen between adjacent windows, in the order of States.
	Counts    [][]float64 `json:"counts"`
	Selection Selection   `json:"selection"`
	// Warnings are things about the history that an operator should know.
	Warnings []string `json:"warnings,omitempty"`

	recogniser recogniser
}

// State is a way that the whole cluster behaves for a while.
type State struct {
	// ID lasts as long as the state does, through refits. So does Name, unless the
	// traits come to contradict it.
	ID   int    `json:"id"`
	Name string `json:"name"`
	// Share is of the windows that are in a known state.
	Share   float64 `json:"share"`
	Windows int     `json:"windows"`
	// Stay is how long a visit lasts on average.
	Stay time.Duration `json:"stay_ns"`
	// Traits are what sets the state apart, most telling first, one for each metric.
	Traits []Trait `json:"traits"`
	Grade  Grade   `json:"grade"`
	// Why gives the reason for the grade, as a sentence.
	Why string `json:"why"`
	// Harm is how many times worse clients fare in a bad state, by its worst figure, up
	// to 1,000. It is 0 in any other state, and in one that is bad for breaking an objective.
	Harm float64 `json:"harm,omitempty"`
	// Service has an entry for each figure with feedback in the state.
	Service []Service `json:"service,omitempty"`
	// Remembered marks a bad state that the history no longer shows as one of its
	// own. It is kept so that preventing it does not erase the reason to.
	Remembered bool `json:"remembered,omitempty"`
}

// Selection tells how the number of states was chosen.
type Selection struct {
	// Rule is "single" (no structure beyond noise), "separated" (the most clusters
	// that lie clearly apart), "hartigan" (the sharpest bend under Hartigan's
	// bound) or "feedback" (the fewest that keep what foretells feedback).
	Rule string `json:"rule"`
	// Inertia is the within-cluster sum of squares for k = 1, 2 and so on.
	// Hartigan is his index for all but the last of those.
	Inertia  []float64 `json:"inertia"`
	Hartigan []float64 `json:"hartigan"`
	// Explained is the share of the variance in how poor service was that the
	// states foretell in held-out windows. It is 0 without enough feedback.
	Explained float64 `json:"explained"`
}

// State returns the state with the given id.
func (m *Model) State(id int) (State, bool) {
	if i := m.Index(id); i >= 0 {
		return m.States[i], true
	}
	return State{}, false
}

// Index returns the place in States of the state with the given id, or -1.
func (m *Model) Index(id int) int {
	return slices.IndexFunc(m.States, func(s State) bool { return s.ID == id })
}

// Metrics returns the metrics of the history that was fitted, sorted by name.
func (m *Model) Metrics() []telemetry.Metric {
	metrics := make([]telemetry.Metric, len(m.recogniser.Ranges))
	for i, r := range m.recogniser.Ranges {
		if metrics[i].Name = r.Metric; r.Counter {
			metrics[i].Kind = telemetry.Counter
		}
	}
	return metrics
}
