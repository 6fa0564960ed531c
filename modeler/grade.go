package modeler

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"ballast/internal/modeler/grade"
	"ballast/internal/modeler/stats"
	"ballast/internal/units"
	"ballast/telemetry"
)

// Grade is the verdict of clients on a state.
type Grade string

// The grades. A state is Undecided without enough feedback to tell.
const (
	Good      Grade = "good"
	Bad       Grade = "bad"
	Undecided Grade = "undecided"
)

const (
	// minGradedWindows is the fewest windows with feedback that can give a grade.
	minGradedWindows = 5
	// significance is the chance of calling any state bad by luck alone.
	significance = 0.01
	// A state is held to wideMargin times the margin when it is compared with only
	// the best of the history. Otherwise a few idle windows would make normal
	// service look bad.
	wideMargin    = 2
	narrowOutside = 0.25

	whyAlone = "it is the only state, and breaks no objective"
)

// Objective makes any state bad whose typical window is worse than Limit in the
// named figure, even if no other state is better.
type Objective struct {
	// Figure is matched without regard to case.
	Figure string
	// Limit is in the figure's unit: a floor if higher is better, and else a ceiling.
	Limit float64
}

func (o Objective) covers(f telemetry.Figure) bool { return strings.EqualFold(o.Figure, f.Name) }

// Service is what clients felt in a state, by one figure. A window's value is the
// mean of its readings.
type Service struct {
	Figure         string `json:"figure"`
	HigherIsBetter bool   `json:"higher_is_better"`
	// Windows counts those with feedback, and Readings the feedback in them.
	Windows  int `json:"windows"`
	Readings int `json:"readings"`
	// Typical is the median window, and one window in ten is worse than Poor.
	Typical float64 `json:"typical"`
	Poor    float64 `json:"poor"`
	// Others is the median of the OtherWindows that the state was compared with.
	Others       float64 `json:"others"`
	OtherWindows int     `json:"other_windows"`
	// P is the chance of looking this much worse than the others by luck.
	P float64 `json:"p"`
}

// overrules reports whether a state's fresh grade replaces the one that it had.
// A bad state that has filled the whole history has nothing left to be worse than,
// so it stays bad until service has come half-way back to what the others gave.
func (s State) overrules(before State) bool {
	if s.Why != whyAlone || before.Grade != Bad {
		return s.Grade != Undecided
	}
	return !slices.ContainsFunc(before.Service, func(was Service) bool {
		return was.P < significance && !slices.ContainsFunc(s.Service, was.recoveredIn)
	})
}

func (s Service) recoveredIn(now Service) bool {
	halfway := func(was, is float64) bool { return (is-(was+s.Others)/2)*(was-s.Others) < 0 }
	return now.Figure == s.Figure && (halfway(s.Typical, now.Typical) || halfway(s.Poor, now.Poor))
}

// verdict is a grade by one figure.
type verdict struct {
	grade  Grade
	why    string
	weight weight
	// harm is how many times worse the state is. It is set if weight is harmful.
	harm float64
}

// weight ranks the verdicts on one state: the heaviest gives the grade.
type weight int

const (
	unheard weight = iota
	scant
	alone
	fine
	suspect
	harmful
	broken
)

// maxHarm stands for any worse ratio, such as that of some faults to none.
const maxHarm = 1000

func (v verdict) outweighs(other verdict) bool {
	return v.weight > other.weight || v.weight == other.weight && v.harm > other.harm
}

// gradeStates compares each state with all the others. It then compares those that
// passed with each other, since a very bad state can hide a merely bad one.
func gradeStates(states []State, labels []int, figures []figureHistory, o Options) {
	g := grader{Options: o, labels: labels, figures: figures, states: len(states)}
	bad := make([]bool, len(states))
	for round := 0; ; round++ {
		var found bool
		for i := range states {
			if bad[i] {
				continue
			}
			v, service := g.judge(i, bad, round > 0)
			if round == 0 || v.grade == Bad {
				states[i].Grade, states[i].Why, states[i].Harm, states[i].Service = v.grade, v.why, math.Round(100*v.harm)/100, service
			}
			found = found || v.grade == Bad
		}
		if !found {
			return
		}
		for i, s := range states {
			bad[i] = s.Grade == Bad
		}
	}
}

type grader struct {
	Options
	labels  []int
	figures []figureHistory
	states  int
}

func (g grader) judge(state int, leftOut []bool, strict bool) (verdict, []Service) {
	heaviest := verdict{grade: Undecided, why: "there is no client feedback for it", weight: unheard}
	var services []Service
	for _, f := range g.figures {
		c := grade.Compare(f.means, f.HigherIsBetter, g.labels, state, func(label int) bool { return !leftOut[label] })
		if len(c.Inside) == 0 {
			continue
		}
		s := Service{
			Figure: f.Name, HigherIsBetter: f.HigherIsBetter, Windows: len(c.Inside), OtherWindows: len(c.Outside),
			Typical: stats.Quantile(c.Inside, 0.5), Poor: stats.Quantile(c.Inside, 0.5+0.4*f.sign()),
			Others: stats.Quantile(c.Outside, 0.5), P: c.P,
		}
		for row, label := range g.labels {
			if label == state {
				s.Readings += int(f.counts[row])
			}
		}
		services = append(services, s)
		if v := g.weigh(f, s, c.Times, strict); v.outweighs(heaviest) {
			heaviest = v
		}
	}
	return heaviest, services
}

func (g grader) weigh(f figureHistory, s Service, times float64, strict bool) verdict {
	value := func(v float64) string { return units.Value(f.Name, v, false) }
	if s.Windows < minGradedWindows {
		return verdict{grade: Undecided, weight: scant, why: fmt.Sprintf("it has feedback in only %s; %d are needed", units.Count(s.Windows, "window"), minGradedWindows)}
	}
	var meetsObjective bool
	for _, o := range g.Objectives {
		if !o.covers(f.Figure) {
			continue
		}
		if f.sign()*(s.Typical-o.Limit) > 0 {
			return verdict{grade: Bad, weight: broken, why: fmt.Sprintf("%s is typically %s, which breaks the objective of %s", f.Name, value(s.Typical), value(o.Limit))}
		}
		meetsObjective = true
	}
	if s.OtherWindows < minGradedWindows {
		switch {
		case meetsObjective:
			return verdict{grade: Good, weight: fine, why: "it meets the objective"}
		case g.states == 1:
			return verdict{grade: Good, weight: fine, why: whyAlone}
		}
		return verdict{grade: Undecided, weight: alone, why: "the other states have too little feedback to compare it with"}
	}

	margin := g.Margin
	if strict || float64(s.OtherWindows) < narrowOutside*float64(s.Windows+s.OtherWindows) {
		margin *= wideMargin
	}
	if times < margin {
		return verdict{grade: Good, weight: fine, why: "clients fare no worse in it, by a margin that matters, than in the other states"}
	}
	facts := fmt.Sprintf("%s is typically %s, against %s otherwise", f.Name, value(s.Typical), value(s.Others))
	if s.Typical == s.Others { // as with faults, which most windows lack
		facts = fmt.Sprintf("%s is %s or worse in one window in ten, against typically %s otherwise", f.Name, value(s.Poor), value(s.Others))
	}
	if times < maxMagnitude {
		facts += fmt.Sprintf(", and %s times worse on average", units.Number(math.Round(times*10)/10))
	}
	// Every state is tested on every figure, and each test is a chance of a fluke.
	if s.P*float64(g.states*len(g.figures)) >= significance {
		return verdict{grade: Undecided, weight: suspect, why: fmt.Sprintf("%s, but that could still be chance (p = %.2g)", facts, s.P)}
	}
	return verdict{grade: Bad, weight: harmful, harm: min(times, maxHarm), why: fmt.Sprintf("%s (p = %.1g)", facts, max(s.P, 1e-300))}
}
