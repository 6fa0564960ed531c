package modeler

import (
	"cmp"
	"slices"

	"ballast/internal/modeler/markov"
)

// Chain is how a cluster moves between its states. Its slices follow the order of
// the model's States.
type Chain struct {
	// Transitions holds the chance that the next window is in the column's state,
	// given that this one is in the row's. It is smoothed by Laplace's rule.
	Transitions [][]float64
	// Stationary is the share of time that each state takes in the long run.
	Stationary []float64
	// Regular is set if, by the moves really seen, every state leads to every
	// other (Components is 1) and not only in a fixed rhythm (Period is 1). If not,
	// Stationary rests on the smoothing more than on the data.
	Regular            bool
	Components, Period int
	// Risk is the chance of being in a bad state within Horizon windows.
	Risk    []float64
	Horizon int
	// WindowsToBad is the expected wait for a bad state, or nil if there is none.
	WindowsToBad []float64
	// Precursors are the moves seen from other states into bad ones, likeliest first.
	Precursors []Precursor
}

// RiskOf is like Risk, for reaching one state, whatever its grade. The index must be
// a place in the model's States, as Model.Index gives, and not an id.
func (c Chain) RiskOf(index int) []float64 {
	target := make([]bool, len(c.Transitions))
	target[index] = true
	return markov.Risk(c.Transitions, target, c.Horizon)
}

// Precursor is a state that leads to a bad one.
type Precursor struct {
	// From and To are ids.
	From int `json:"from"`
	To   int `json:"to"`
	// Moves counts the times it was seen, and Share is of all the entries into To.
	Moves float64 `json:"moves"`
	Share float64 `json:"share"`
	// Chance is that of To being next, in a window of From.
	Chance float64 `json:"chance"`
}

const defaultHorizon = 5

// Chain returns the chain of the fitted history, with risk over the given number
// of windows, or over five if that is not positive.
func (m *Model) Chain(horizon int) Chain { return m.chain(m.Counts, horizon) }

func (m *Model) chain(counts markov.Matrix, horizon int) Chain {
	if horizon <= 0 {
		horizon = defaultHorizon
	}
	p, regularity := markov.Smooth(counts), markov.Examine(counts)
	bad := make([]bool, len(m.States))
	for i, s := range m.States {
		bad[i] = s.Grade == Bad
	}
	c := Chain{
		Transitions: p, Stationary: markov.Stationary(p, markov.Shares(counts)),
		Regular: regularity.Regular(), Components: regularity.Components, Period: regularity.Period,
		Risk: markov.Risk(p, bad, horizon), Horizon: horizon,
	}
	if slices.Contains(bad, true) {
		c.WindowsToBad = markov.StepsTo(p, bad)
	}

	for to, target := range m.States {
		var entries float64
		for from := range m.States {
			if from != to {
				entries += counts[from][to]
			}
		}
		for from, source := range m.States {
			if n := counts[from][to]; bad[to] && !bad[from] && n > 0 {
				c.Precursors = append(c.Precursors, Precursor{source.ID, target.ID, n, n / entries, p[from][to]})
			}
		}
	}
	slices.SortStableFunc(c.Precursors, func(a, b Precursor) int { return cmp.Compare(b.Chance, a.Chance) })
	return c
}
