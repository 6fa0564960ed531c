package modeler

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"ballast/internal/modeler/markov"
	"ballast/internal/modeler/stats"
	"ballast/internal/units"
)

const (
	// minNewWindows must have closed since a fit before its windows can call for another.
	minNewWindows = 10
	// recentWindows is the stretch in which drift is measured.
	recentWindows = 60
	// maxDrift is the share of them that may fit poorly. Half of it is enough when
	// the latest period's chain also looks wrong.
	maxDrift = 0.15
	// growth is how many times more data than the fit had is worth a new one.
	growth = 1.5
)

// ReviewOptions say how the historical chain evolves. The zero value gives the defaults.
type ReviewOptions struct {
	// Horizon is the number of windows over which risk is taken. The default is five.
	Horizon int
	// HalfLife is the age at which a move counts half. The default is a day.
	HalfLife time.Duration
	// Period is the stretch whose own chain is tested for regularity, and
	// multiplied in. The default is a day.
	Period time.Duration
	// Decay takes the long-term shares from the decayed counts instead of from the
	// product of the periods' chains, which backtests better but follows the latest
	// period closely. All else always comes from the counts.
	Decay bool
	// Fit holds the options for grading. Its Previous is ignored.
	Fit Options
}

// Review is a model held against a history that has gone on since the fit.
type Review struct {
	// Assignments covers every window of the history.
	Assignments []Assignment
	// Chain is the historical chain, in which older moves count less.
	Chain Chain
	// Drift is the share of the latest windows since the fit that fit poorly.
	Drift float64
	// Refit says why the model should be fitted again, or is empty.
	Refit string
}

// Review assigns the history's windows, evolves the chain, and judges whether the
// model still holds. It changes neither, and fails as Assign does or for bad options.
func (m *Model) Review(h *History, o ReviewOptions) (Review, error) {
	fit, err := o.Fit.withDefaults()
	if err != nil {
		return Review{}, err
	}
	if err := m.suits(h); err != nil {
		return Review{}, err
	}
	windows := func(d time.Duration) int64 { return max(minNewWindows, int64(cmp.Or(d, 24*time.Hour)/m.Window)) }
	t, k := h.table(), len(m.States)
	r := Review{Assignments: m.recogniser.assign(h, t)}
	labels := m.labels(r.Assignments)
	steps := moves(t, labels)
	counts := markov.Decayed(k, steps, float64(windows(o.HalfLife)))
	r.Chain = m.chain(counts, o.Horizon)
	if !o.Decay {
		r.Chain.Stationary = markov.Stationary(markov.Product(k, steps, windows(o.Period)), markov.Shares(counts))
	}

	firstNew, _ := slices.BinarySearch(h.numbers, h.number(m.To))
	fresh := h.Len() - firstNew
	from := max(firstNew, h.Len()-recentWindows)
	poor := m.poorFits(h, r.Assignments, from)
	r.Drift = float64(poor) / float64(max(1, h.Len()-from))
	figures := h.figures(h.numbers)
	grown := func(now, then int) bool { return float64(now) >= growth*float64(then) && now-then >= minNewWindows }

	switch {
	case firstNew-m.Windows > m.Windows/20:
		r.Refit = fmt.Sprintf("%s arrived late", units.Count(firstNew-m.Windows, "window"))
	case grown(h.Len(), m.Windows):
		r.Refit = fmt.Sprintf("the history grew from %d to %d windows", m.Windows, h.Len())
	case grown(feedbackWindows(figures), m.FeedbackWindows):
		r.Refit = fmt.Sprintf("feedback grew from %d to %d windows", m.FeedbackWindows, feedbackWindows(figures))
	case fresh < minNewWindows:
	case r.Drift > maxDrift && poor >= minNewWindows/2:
		r.Refit = fmt.Sprintf("%d of the latest %d windows fit no state well", poor, h.Len()-from)
	case r.Drift > maxDrift/2 && poor >= minNewWindows/2 && m.chainInDoubt(steps, windows(o.Period)):
		r.Refit = fmt.Sprintf("the latest period's chain is irregular or has changed, and %d of the latest %d windows fit no state well", poor, h.Len()-from)
	case fresh >= max(m.Windows/2, recentWindows):
		r.Refit = fmt.Sprintf("%d windows are newer than the model", fresh)
	default:
		r.Refit = m.changedGrade(labels, figures, fit)
	}
	return r, nil
}

// poorFits counts the windows, from the given row on, that lie outside every
// state's radius, or have a metric far outside its known range. The second test
// catches a metric that was too still to be a feature, and has begun to move.
func (m *Model) poorFits(h *History, assignments []Assignment, from int) int {
	poor := make([]bool, h.Len()-from)
	for _, r := range m.recogniser.Ranges {
		metric := h.metrics[r.Metric]
		if metric == nil {
			continue
		}
		values := metric.columns[0]
		slack := max(2*(r.High-r.Low), 0.1*math.Abs(r.High))
		for row := from; row < len(values); row++ {
			poor[row-from] = poor[row-from] || values[row] < r.Low-slack || values[row] > r.High+slack
		}
	}
	var n int
	for i, outOfRange := range poor {
		if outOfRange || assignments[from+i].Distance > 1 {
			n++
		}
	}
	return n
}

// chainInDoubt reports whether the latest period's moves are irregular, or by χ²
// unlike the model's. One quiet day does that, so it only opens the question.
func (m *Model) chainInDoubt(steps []markov.Move, period int64) bool {
	first := slices.IndexFunc(steps, func(s markov.Move) bool { return s.At > steps[len(steps)-1].At-period })
	latest := markov.Count(len(m.States), steps[max(0, first):])
	if !markov.Examine(latest).Regular() {
		return true
	}
	for i, expected := range markov.Smooth(m.Counts) {
		if len(expected) > 1 && floats.Sum(latest[i]) >= minNewWindows {
			if _, p := stats.ChiSquare(latest[i], expected); p*float64(len(latest)) < significance {
				return true
			}
		}
	}
	return false
}

// changedGrade names a state on which all the feedback now gives a new verdict.
func (m *Model) changedGrade(labels []int, figures []figureHistory, o Options) string {
	regraded := make([]State, len(m.States))
	gradeStates(regraded, labels, figures, o)
	for i, s := range m.States {
		if now := regraded[i].Grade; now != s.Grade && regraded[i].overrules(s) {
			return fmt.Sprintf("feedback now grades state %d %s", s.ID, now)
		}
	}
	return ""
}
