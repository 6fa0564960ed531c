package web

import (
	"cmp"
	"fmt"
	"html/template"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/draw"
	"ballast/internal/dashboards/view"
	"ballast/internal/units"
	"ballast/modeler"
	"ballast/policies"
)

// shownVisits is how many of a state's past occurrences are listed.
const shownVisits = 10

type statePage struct {
	view.State
	Detail  view.StateDetail
	Current bool
	Horizon float64
	// HasRisk is set if the state is not bad and another is.
	HasRisk  bool
	Contrast []contrast
	Spreads  []spread
	In, Out  []way
	Policies []policies.Policy
	// Word is the operator's, or empty.
	Word view.Annotation
}

// contrast is a value in a state beside its normal one, with bars on one scale.
type contrast struct {
	Metric, Of            string
	Value, Normal, Change string
	ValueBar, NormalBar   float64
}

type spread struct {
	Figure, Better, Median, OtherMedian string
	In, Others, Axis                    template.HTML
}

// way is a move to or from another state, with its share of all in that direction.
type way struct {
	State view.State
	Share float64
	Count int
}

var statistics = map[modeler.Statistic]string{
	modeler.Mean: "mean over nodes", modeler.Maximum: "highest node", modeler.Minimum: "lowest node", modeler.Deviation: "spread over nodes",
	modeler.Skewness: "skewness over nodes", modeler.Kurtosis: "kurtosis over nodes", modeler.Count: "count",
}

func newContrast(t modeler.Trait) contrast {
	c := contrast{Metric: t.Metric, Of: statistics[t.Statistic]}
	c.Value, c.Normal = units.Value(t.Metric, t.Value, t.Rate), units.Value(t.Metric, t.Normal, t.Rate)
	if t.Statistic == modeler.Skewness || t.Statistic == modeler.Kurtosis { // these have no unit
		c.Value, c.Normal = units.Number(t.Value), units.Number(t.Normal)
	}
	largest := max(math.Abs(t.Value), math.Abs(t.Normal), math.SmallestNonzeroFloat64)
	c.ValueBar, c.NormalBar = math.Abs(t.Value)/largest, math.Abs(t.Normal)/largest
	if min(t.Value, t.Normal) < 0 { // zero moves to the middle, so that the lower value has the shorter bar
		c.ValueBar, c.NormalBar = 0.5+0.45*t.Value/largest, 0.5+0.45*t.Normal/largest
	}
	switch ratio := t.Value / t.Normal; {
	case t.Value <= 0 || t.Normal <= 0 || ratio > 1000 || ratio < 0.001:
		c.Change = map[bool]string{true: "higher", false: "lower"}[t.Value > t.Normal]
	case ratio >= 2:
		c.Change = units.Number(ratio) + "× higher"
	case ratio <= 0.5:
		c.Change = units.Number(1/ratio) + "× lower"
	case ratio >= 1:
		c.Change = units.Percent(ratio-1) + " higher"
	default:
		c.Change = units.Percent(1-ratio) + " lower"
	}
	return c
}

func newSpread(d view.Distribution, grade modeler.Grade) (spread, bool) {
	if len(d.In) == 0 {
		return spread{}, false
	}
	low, high := d.In[1], d.In[99]
	s := spread{Figure: d.Figure, Better: map[bool]string{true: "higher", false: "lower"}[d.HigherIsBetter], Median: units.Value(d.Figure, d.In[50], false)}
	if len(d.Others) > 0 {
		low, high, s.OtherMedian = min(low, d.Others[1]), max(high, d.Others[99]), units.Value(d.Figure, d.Others[50], false)
	}
	scale := draw.Fitting(low, high)
	s.In, s.Others, s.Axis = draw.Spread(d.In, scale, string(grade)), draw.Spread(d.Others, scale, "unknown"), draw.ValueAxis(scale, d.Figure)
	return s, low != 0 || high != 0
}

// ways returns the moves seen that pass the test, each with the state at its other end.
func ways(m view.Model, other func(draw.Move) (place int, ok bool)) (found []way) {
	total := 0.0
	for _, move := range draw.Moves(m) {
		if place, ok := other(move); ok {
			found, total = append(found, way{m.States[place], move.Count, int(move.Count)}), total+move.Count
		}
	}
	for i := range found {
		found[i].Share /= total
	}
	return found
}

func newStatePage(m view.Model, at int, detail view.StateDetail) statePage {
	p := statePage{State: m.States[at], Detail: detail, Horizon: m.HorizonSeconds}
	p.Word = *cmp.Or(p.Annotation, &view.Annotation{FittedName: p.Name, FittedGrade: p.Grade})
	p.HasRisk = p.Grade != modeler.Bad && slices.ContainsFunc(m.States, func(s view.State) bool { return s.Grade == modeler.Bad })
	p.Detail.Visits = detail.Visits[:min(len(detail.Visits), shownVisits)]
	for _, t := range p.Traits {
		p.Contrast = append(p.Contrast, newContrast(t))
	}
	for _, d := range detail.Distributions {
		if s, ok := newSpread(d, p.Grade); ok {
			p.Spreads = append(p.Spreads, s)
		}
	}
	p.In = ways(m, func(move draw.Move) (int, bool) { return move.From, move.To == at })
	p.Out = ways(m, func(move draw.Move) (int, bool) { return move.To, move.From == at })
	for _, policy := range m.Policies {
		if policy.Evidence.BadState == p.ID || slices.Contains(policy.States, p.ID) {
			p.Policies = append(p.Policies, policy)
		}
	}
	return p
}

func (s site) state(r *http.Request) (statePage, error) {
	m, err := s.Backend.Model(r.Context(), 0)
	if err != nil {
		return statePage{}, err
	}
	at := slices.IndexFunc(m.States, func(state view.State) bool { return strconv.Itoa(state.ID) == r.PathValue("id") })
	if at < 0 {
		return statePage{}, fmt.Errorf("state %.40s was %w in the current model; a refit may have replaced it, and the overview has today's", r.PathValue("id"), api.ErrNotFound)
	}
	detail, err := s.Backend.State(r.Context(), m.States[at].ID)
	if err != nil {
		return statePage{}, err
	}
	status, err := s.Backend.Status(r.Context())
	p := newStatePage(m, at, detail)
	p.Current = status.State.ID == p.ID
	return p, err
}

func (s site) annotate(r *http.Request) error {
	id, err := strconv.Atoi(r.PathValue("id"))
	if err != nil {
		return api.BadRequest("%.40q is not the id of a state", r.PathValue("id"))
	}
	_, err = s.Backend.Annotate(r.Context(), id, view.Annotation{
		Name: r.PostFormValue("name"), Note: strings.ReplaceAll(r.PostFormValue("note"), "\r\n", "\n"),
		Grade: modeler.Grade(r.PostFormValue("grade")), Who: who(r),
	})
	return err
}
