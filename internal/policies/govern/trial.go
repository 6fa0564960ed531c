package govern

import (
	"fmt"
	"math"
	"slices"
	"sort"
	"strings"
	"time"

	"ballast/internal/modeler/grade"
	"ballast/internal/modeler/stats"
	"ballast/internal/units"
	"ballast/modeler"
	"ballast/policies"
)

const (
	// minWindows with feedback are needed on each side of a trial.
	minWindows = 5
	// nearWindows bounds each side for a policy without states. Further from its
	// start, too much else has changed.
	nearWindows  = 60
	significance = 0.01
	// maxTimes keeps one figure, such as faults rising from none, from outweighing all others.
	maxTimes = 4
)

// The sides of a trial.
const (
	neither = iota - 1
	without
	with
)

// Past is the recent windows, in time order, with their states by the current model.
type Past struct {
	Windows []modeler.Assignment
	// Feedback has an entry for each of Windows in each series.
	Feedback []modeler.Series
}

// Verdict is what a trial shows.
type Verdict string

// The verdicts.
const (
	Undecided Verdict = "undecided" // too little feedback on one side
	Unclear   Verdict = "unclear"   // no change that is both real and large enough
	Helps     Verdict = "helps"
	Harms     Verdict = "harms"
)

// Effect compares service under a policy with like periods without it.
type Effect struct {
	Verdict Verdict `json:"verdict"`
	Why     string  `json:"why"`
	// With and Without count the windows on each side.
	With    int      `json:"windows_with"`
	Without int      `json:"windows_without"`
	Figures []Change `json:"figures,omitempty"`
}

// Change is an effect on one figure.
type Change struct {
	Figure         string `json:"figure"`
	HigherIsBetter bool   `json:"higher_is_better"`
	// Without and With are the median windows.
	Without float64 `json:"without"`
	With    float64 `json:"with"`
	// Verdict is on this figure alone, and P the chance of such a change by luck.
	Verdict Verdict `json:"verdict"`
	P       float64 `json:"p"`
}

// try brings a policy's trial up to date, and withdraws one that harms. What an
// operator asked for is judged too, but left in force.
func (g *Governor) try(r *record, past func() Past) {
	p := r.Policy
	if past == nil || r.Since.IsZero() || !r.Enforced || p.Kind == policies.Alert || g.now.Before(r.HeldUntil) ||
		g.now.Sub(r.Tried).Abs() < g.o.windows(minWindows) && (r.acts() || r.Gate.On && len(p.States) > 0) ||
		len(p.States) == 0 && g.now.Sub(r.Since) > g.o.windows(nearWindows+minWindows) {
		return
	}
	effect, before := g.judge(r, past()), r.Effect
	// A verdict outlives the windows that it was reached on, and the first half of an application.
	if r.Tried = g.now; before != nil && before.Verdict == Helps && (effect.Verdict == Undecided || effect.Verdict == Unclear && r.acts()) {
		return
	}
	r.Effect = &effect
	switch {
	case effect.Verdict == Harms && (p.Source == policies.FromModel || p.Source == policies.FromSlowNode):
		hold := doubled(g.o.HoldOff, r.Harms)
		r.Harms, r.HeldUntil, r.Relapses = r.Harms+1, g.now.Add(g.o.windows(hold)), 0
		r.Gate, r.TrialFrom, r.Ending = gate{}, r.HeldUntil, "it harmed clients"
		g.note(r, Event{Action: Withdrawn, Nodes: r.avoided(), Effect: r.Effect,
			Why: fmt.Sprintf("%s; it is held off for %s", effect.Why, units.Duration(g.o.windows(hold)))})
	case (effect.Verdict == Helps || effect.Verdict == Harms) && (before == nil || before.Verdict != effect.Verdict):
		g.note(r, Event{Action: Measured, Effect: r.Effect, Why: effect.Why})
	}
}

// judge is wary of an application that is under way, which has had its trouble and
// not yet the calm after. Harm must then show among windows of like state too.
func (g *Governor) judge(r *record, past Past) Effect {
	sides := g.sides(r, past.Windows)
	effect := g.weigh(past.Feedback, sides)
	if effect.Verdict != Harms || !r.acts() || len(r.Policy.States) == 0 {
		return effect
	}
	for _, inStates := range []bool{false, true} {
		like := slices.Clone(sides)
		for i, w := range past.Windows {
			if slices.Contains(r.Policy.States, w.State) != inStates {
				like[i] = neither
			}
		}
		if effect = g.weigh(past.Feedback, like); effect.Verdict == Harms {
			break
		}
	}
	return effect
}

// sides puts each window on a side of r's trial. A policy with states is compared
// with the windows in which its gate would have been open, so that both sides have
// the same mix of trouble and aftermath. Rules and an operator's policies count as
// part of the surroundings.
func (g *Governor) sides(r *record, windows []modeler.Assignment) []int {
	p := r.Policy
	own := g.During(func(q Period) bool { return q.Policy == p.ID })
	onTrial := g.During(func(q Period) bool { return q.Policy == p.ID && !q.From.Before(r.TrialFrom) })
	slow := g.During(func(q Period) bool { return q.Source == policies.FromSlowNode })
	steered := g.During(func(q Period) bool { return q.Source == policies.FromModel })
	from := r.Since.Add(-g.o.windows(nearWindows))
	if r.Onset.After(from) {
		from = r.Onset // a slow node is not to be compared with the time when it was well
	}

	sides := slices.Repeat([]int{neither}, len(windows))
	var shadow gate
	for i, w := range windows {
		switch tried := onTrial(w.Start) && onTrial(w.Start.Add(-g.o.Window)); {
		case len(p.States) == 0:
			if tried && w.Start.Sub(r.Since) < g.o.windows(nearWindows) {
				sides[i] = with
			} else if !own(w.Start) && !w.Start.Before(from) && w.Start.Before(r.Since) {
				sides[i] = without
			}
		case slow(w.Start):
		case tried:
			sides[i] = with
		case shadow.On && !own(w.Start) && !steered(w.Start):
			sides[i] = without
		}
		shadow.see(stateSign(p, w.State), g.o.Enter, g.stay(p)+g.o.Ramp-1)
	}
	return sides
}

// During returns a test of whether the window with a given start overlaps a chosen
// period of enforcement. The test is safe for concurrent use, and does not change.
func (g *Governor) During(chosen func(Period) bool) func(start time.Time) bool {
	var merged []Period
	for _, p := range g.Periods {
		if p.To.IsZero() {
			p.To = p.From.AddDate(100, 0, 0)
		}
		switch last := len(merged) - 1; {
		case !chosen(p):
		case last < 0 || p.From.After(merged[last].To):
			merged = append(merged, p)
		case p.To.After(merged[last].To):
			merged[last].To = p.To
		}
	}
	width := g.o.Window
	return func(start time.Time) bool {
		i := sort.Search(len(merged), func(i int) bool { return merged[i].To.After(start) })
		return i < len(merged) && merged[i].From.Before(start.Add(width))
	}
}

// balance is a geometric mean of how many times worse some figures are.
type balance struct{ logs, weight float64 }

func (b *balance) add(log, weight float64) { b.logs, b.weight = b.logs+weight*log, b.weight+weight }

func (b balance) times() float64 { return math.Exp(b.logs / b.weight) }

// weigh sets the figures that clearly changed against each other, each by how often
// clients met it. A change that could still be chance gives no verdict, but can hold
// one back. Breaking an objective that was met is harm, whatever else is gained.
func (g *Governor) weigh(feedback []modeler.Series, sides []int) Effect {
	var e Effect
	var proven, apparent balance
	var changes, broken []string
	for _, s := range feedback {
		compare := func(side int) grade.Comparison {
			return grade.Compare(s.Means, s.Figure.HigherIsBetter, sides, side, func(int) bool { return true })
		}
		c := compare(with)
		e.With, e.Without = max(e.With, len(c.Inside)), max(e.Without, len(c.Outside))
		if min(len(c.Inside), len(c.Outside)) < minWindows {
			continue
		}
		change := Change{
			Figure: s.Figure.Name, HigherIsBetter: s.Figure.HigherIsBetter, Verdict: Harms, P: c.P,
			With: stats.Quantile(c.Inside, 0.5), Without: stats.Quantile(c.Outside, 0.5),
		}
		if c.Times < 1 {
			change.Verdict, change.P = Helps, compare(without).P
		}
		worse, breaks := math.Log(stats.Clip(c.Times, 1.0/maxTimes, maxTimes)), g.breaks(change)
		var readings float64
		for i, side := range sides {
			if side != neither {
				readings += s.Counts[i]
			}
		}
		matters := math.Abs(worse) >= math.Log(g.o.Margin) || breaks
		if matters {
			apparent.add(worse, readings)
		}
		if !matters || change.P >= significance {
			change.Verdict = Unclear
		} else {
			proven.add(worse, readings)
			if changes = append(changes, change.String()); breaks {
				broken = append(broken, change.String())
			}
		}
		e.Figures = append(e.Figures, change)
	}
	switch listed := strings.Join(changes, "; "); {
	case len(e.Figures) == 0:
		e.Verdict, e.Why = Undecided, fmt.Sprintf("there is feedback in %s with it and %d without; each side needs %d", units.Count(e.With, "window"), e.Without, minWindows)
	case len(broken) > 0:
		e.Verdict, e.Why = Harms, "it breaks an objective: "+strings.Join(broken, "; ")
	case len(changes) == 0:
		e.Verdict, e.Why = Unclear, "no figure has changed by more than chance and the margin allow"
	case min(proven.times(), apparent.times()) >= g.o.Margin:
		e.Verdict, e.Why = Harms, "it harms on balance: "+listed
	case max(proven.times(), apparent.times()) <= 1/g.o.Margin:
		e.Verdict, e.Why = Helps, "it helps on balance: "+listed
	default:
		e.Verdict, e.Why = Unclear, "gains and losses may cancel: "+listed
	}
	return e
}

func (g *Governor) breaks(c Change) bool {
	return slices.ContainsFunc(g.o.Objectives, func(o modeler.Objective) bool {
		meets := func(v float64) bool { return v == o.Limit || (v > o.Limit) == c.HigherIsBetter }
		return strings.EqualFold(o.Figure, c.Figure) && meets(c.Without) && !meets(c.With)
	})
}

func (c Change) String() string {
	return fmt.Sprintf("%s went from %s to %s", c.Figure, units.Value(c.Figure, c.Without, false), units.Value(c.Figure, c.With, false))
}
