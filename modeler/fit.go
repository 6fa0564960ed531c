package modeler

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"ballast/internal/modeler/markov"
	"ballast/internal/modeler/stats"
	"ballast/internal/telemetry/window"
	"ballast/internal/units"
	"ballast/modeler/internal/search"
	"ballast/modeler/internal/space"
)

const (
	// minWindows is the fewest in which more than one state is looked for.
	minWindows = 12
	// fewWindows is the count under which a model comes with a warning.
	fewWindows = 60
	// quorum is the share of the usual live nodes that a window needs to have a state.
	quorum = 1.0 / 3
)

// ErrNoData is returned for a history without a single value.
var ErrNoData = errors.New("there are no metric values to model")

// Options tune a fit. The zero value gives the defaults.
type Options struct {
	// Seed picks the starts of the search. Any value will do.
	Seed uint64
	// MaxStates is from 1 to the constant MaxStates, which is the default.
	MaxStates int
	// Margin is how many times worse than the rest a state must be, in some figure,
	// to be bad. It is at least 1; the default is 1.25.
	Margin float64
	// Objectives can make a state bad without comparing it with another.
	Objectives []Objective
	// Previous, if set, hands its ids, names and grades on to the states that match
	// its own, and its bad states are remembered if none does.
	Previous *Model
}

func (o Options) withDefaults() (Options, error) {
	o.MaxStates, o.Margin = cmp.Or(o.MaxStates, MaxStates), cmp.Or(o.Margin, 1.25)
	if o.MaxStates < 1 || o.MaxStates > MaxStates {
		return o, fmt.Errorf("the most states is %d; give 1 to %d", o.MaxStates, MaxStates)
	}
	if !(o.Margin >= 1) {
		return o, fmt.Errorf("the margin is %g; give a ratio of at least 1, such as 1.25", o.Margin)
	}
	for _, objective := range o.Objectives {
		if !measured(objective.Limit) {
			return o, fmt.Errorf("the objective for %q is %g; give a number in the figure's unit", objective.Figure, objective.Limit)
		}
	}
	return o, nil
}

// Fit finds, describes and grades the states of a history, which must have been
// flushed. The model has at least one state, and does not refer to the history.
// Fit fails with ErrNoData, for options out of range, and as Model.Assign does if
// Previous does not suit the history.
func Fit(h *History, o Options) (*Model, error) {
	o, err := o.withDefaults()
	if err != nil {
		return nil, err
	}
	if len(h.metrics) == 0 {
		return nil, ErrNoData
	}
	if o.Previous != nil {
		if err := o.Previous.suits(h); err != nil {
			return nil, err
		}
	}

	f := newFitting(h, o)
	// Remembered states count towards the limit, and are known only after a fit.
	for room := o.MaxStates; ; room-- {
		m := f.fit(room)
		if o.Previous != nil {
			m = f.inherit(m, o.MaxStates-1)
		}
		if len(m.States) <= o.MaxStates {
			m.Warnings = f.warnings(m)
			return m, nil
		}
	}
}

// fitting is one run of Fit.
type fitting struct {
	Options
	history  *History
	table    space.Table
	figures  []figureHistory
	minNodes float64
	// training is the rows of table with enough live nodes, and profiles describes it.
	training space.Table
	profiles []space.Profile
	rows     []int
}

func newFitting(h *History, o Options) *fitting {
	f := &fitting{Options: o, history: h, table: h.table(), figures: h.figures(h.numbers)}
	f.minNodes = math.Ceil(quorum * stats.Median(h.live))
	for row, live := range h.live {
		if live >= f.minNodes {
			f.rows = append(f.rows, row)
		}
	}
	used := statistics[:]
	if slices.Max(h.live) == 1 {
		used = used[:1] // the others say nothing more about one node
	}
	f.training = h.tableOf(used).Select(f.rows)
	f.profiles = space.Survey(f.training)
	return f
}

// fit returns a model of at most the given number of states, with ids from 1.
func (f *fitting) fit(maxStates int) *Model {
	if f.training.Len() < minWindows {
		maxStates = 1
	}
	o := search.Options{MaxStates: maxStates, Seed: f.Seed}
	var badness [][]float64
	for _, figure := range f.figures {
		values := stats.Pick(figure.means, f.rows)
		floats.Scale(figure.sign(), values)
		badness = append(badness, values)
	}
	found := search.Guide(search.Plain(f.training, f.profiles, o), f.training, f.profiles, badness, o)

	current := newAtlas(found.Space, found.Centres, f.training)
	m := f.newModel(recogniser{MinNodes: f.minNodes, Current: current, Ranges: f.history.ranges(), LastID: len(current.IDs)})
	m.Selection = Selection{Rule: found.Rule, Inertia: found.Inertia, Hartigan: found.Hartigan, Explained: found.Explained}
	nameStates(m.States)
	return m
}

// newModel measures, describes and grades the states that r tells apart.
func (f *fitting) newModel(r recogniser) *Model {
	h := f.history
	m := &Model{
		Window: h.options.Width, Rollup: string(h.options.Rollup),
		From: h.start(h.numbers[0]), To: h.start(h.numbers[h.Len()-1] + 1),
		Windows: h.Len(), FeedbackWindows: feedbackWindows(f.figures), Nodes: len(h.nodes),
		recogniser: r,
	}
	for _, id := range r.ids() {
		m.States = append(m.States, State{ID: id})
	}
	labels := m.labels(r.assign(h, f.table))
	for _, label := range labels {
		if label < 0 {
			m.UnknownWindows++
		} else {
			m.States[label].Windows++
		}
	}
	m.Counts = markov.Count(len(m.States), moves(f.table, labels))
	for i := range m.States {
		s := &m.States[i]
		s.Share = float64(s.Windows) / float64(max(1, m.Windows-m.UnknownWindows))
		steps := floats.Sum(m.Counts[i])
		s.Stay = time.Duration(max(1, steps/max(1, steps-m.Counts[i][i])) * float64(m.Window))
	}
	gradeStates(m.States, labels, f.figures, f.Options)
	f.describe(m.States, stats.Pick(labels, f.rows), r.Current.Space)
	return m
}

// ids returns those of the states that r can give, in order.
func (r recogniser) ids() []int {
	ids := slices.Clone(r.Current.IDs)
	for _, past := range r.Past {
		ids = append(ids, past.IDs...)
	}
	slices.Sort(ids)
	return slices.DeleteFunc(ids, func(id int) bool { return id == Unknown })
}

func feedbackWindows(figures []figureHistory) int {
	if len(figures) == 0 {
		return 0
	}
	var n int
	for row := range figures[0].counts {
		if slices.ContainsFunc(figures, func(f figureHistory) bool { return f.counts[row] > 0 }) {
			n++
		}
	}
	return n
}

func (f *fitting) warnings(m *Model) []string {
	var warnings []string
	warn := func(format string, args ...any) { warnings = append(warnings, fmt.Sprintf(format, args...)) }
	h := f.history
	if m.Windows < fewWindows {
		warn("the history has only %s, so the states are a first guess; use more data or a narrower window",
			units.Count(m.Windows, "window"))
	}
	if len(f.profiles) == 0 && m.Windows > 1 {
		warn("no metric moves while being present in at least half of the windows, so there is one state")
	}
	var adjacent int
	for row := range f.table.Len() {
		if f.table.Follows(row) {
			adjacent++
		}
	}
	if 2*adjacent < m.Windows-1 {
		warn("most windows have an empty one before them, so few transitions are seen; use a window at least as wide as the step between reports")
	}
	if before, after, found := window.Split(h.spans(), m.Window); found {
		warn("node %s last reported at %s, and node %s first at %s, with nothing between; if a clock is wrong, the states mix two different times: correct it or leave that node out",
			before.Node, before.Last.Format(time.RFC3339), after.Node, after.First.Format(time.RFC3339))
	}
	if 10*m.UnknownWindows > m.Windows {
		warn("%d of %d windows have too little data or lie far from every state, and are unknown", m.UnknownWindows, m.Windows)
	}
	if len(h.feedback) > 0 && m.FeedbackWindows == 0 {
		warn("no feedback falls in a window with metrics (%s to %s), so no state is graded; check the feedback's clock and time zone",
			m.From.Format(time.RFC3339), m.To.Format(time.RFC3339))
	}
	for _, o := range f.Objectives {
		if len(f.figures) > 0 && !slices.ContainsFunc(f.figures, func(f figureHistory) bool { return o.covers(f.Figure) }) {
			warn("the objective for %q has no feedback of that name, and does nothing", o.Figure)
		}
	}
	if h.reducer.Overflowed() {
		warn("there are more than %d metrics, and the further ones are left out; exclude some", window.MaxMetrics)
	}
	if h.droppedFigures {
		warn("feedback has more than %d figures, and the further ones are left out; use fewer operations", maxFigures)
	}
	return warnings
}
