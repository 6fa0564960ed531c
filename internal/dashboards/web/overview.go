package web

import (
	"cmp"
	"errors"
	"fmt"
	"html/template"
	"net/http"
	"slices"

	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/draw"
	"ballast/internal/dashboards/text"
	"ballast/internal/dashboards/view"
	"ballast/internal/policies/govern"
	"ballast/internal/units"
	"ballast/modeler"
	"ballast/policies"
)

// nearRisk is the chance of a bad state from which the outlook is marked.
const nearRisk = 0.25

type overviewPage struct {
	Status   view.Status
	Waiting  *waiting
	Answers  []answer
	Machine  *machine
	Timeline chart
	Zoom     zoom
	// Feedback is set if no client has given any.
	Feedback *waiting
}

// answer is one of the four that the first screen gives.
type answer struct {
	Question, Sign, Text, Link, Detail string
	// Tone is a grade, "warn", "policy" or "unknown".
	Tone string
}

type machine struct {
	Model         view.Model
	Wide, Compact template.HTML
	Hidden        int
	Current       int
	Exports       []export
}

type export struct {
	Name, File string
	Address    template.URL
}

func newMachine(m view.Model, current int, link func(int) string, address func(draw.Format) template.URL) *machine {
	picture := draw.Machine{Model: m, Current: current, Link: link}
	result := &machine{Model: m, Wide: picture.SVG(), Hidden: picture.Hidden(), Current: current}
	picture.Compact = true
	result.Compact = picture.SVG()
	for _, f := range draw.Formats {
		result.Exports = append(result.Exports, export{f.Name, "states" + f.Extension, address(f)})
	}
	return result
}

// currentModel returns a model without states if there is none yet.
func (s site) currentModel(r *http.Request) (view.Model, error) {
	m, err := s.Backend.Model(r.Context(), 0)
	if errors.Is(err, api.ErrNotFound) {
		return view.Model{}, nil
	}
	return m, err
}

func (s site) overview(r *http.Request) (p overviewPage, err error) {
	span, err := s.span(r, timelineSteps)
	if err != nil {
		return p, err
	}
	if p.Status, err = s.Backend.Status(r.Context()); err != nil {
		return p, err
	}
	m, err := s.currentModel(r)
	if err != nil || len(m.States) == 0 {
		p.Waiting = s.waitingForModel(p.Status)
		return p, err
	}
	t, err := s.Backend.Timeline(r.Context(), span)
	if err != nil {
		return p, err
	}
	now := p.Status.State
	p.Answers = []answer{stateAnswer(p.Status, text.CountingGateways(s.Backend.Nodes(), s.Backend.Stores())), clientAnswer(p.Status, m), nextAnswer(now, m), policyAnswer(s.Backend.Policies())}
	p.Machine = newMachine(m, now.ID, stateLink, func(f draw.Format) template.URL { return template.URL("/states" + f.Extension) })
	p.Timeline, p.Zoom = newTimeline(t, m.States, stateLink), newZoom(r, t.Axis)
	if p.Status.Feedback == 0 {
		p.Feedback = s.waitingForFeedback(r)
	}
	return p, nil
}

func (s site) export(f draw.Format) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		m, err := s.Backend.Model(r.Context(), 0)
		if err != nil {
			s.fail(w, r, err)
			return
		}
		w.Header().Set("Content-Type", f.MediaType+"; charset=utf-8")
		fmt.Fprint(w, f.Write(m))
	})
}

func stateAnswer(s view.Status, gateways string) answer {
	a, now := answer{Question: "What state are we in?"}, s.State
	nodes := fmt.Sprintf("%d of %s up%s.", s.NodesUp, units.Count(s.Nodes, "node"), gateways)
	if now.ID == modeler.Unknown {
		a.Tone, a.Sign, a.Text, a.Detail = "unknown", "–", "Unknown", sentence(now.Why)+when(s.NodesUp > 0, " "+nodes)
		return a
	}
	a.Tone, a.Sign, a.Text, a.Link = string(now.Grade), draw.GradeSign(now.Grade), now.Name, stateLink(now.ID)
	a.Detail = fmt.Sprintf("State %d, for %s. %s", now.ID, units.Duration(max(0, s.Time.Sub(now.Since))), nodes)
	return a
}

func clientAnswer(s view.Status, m view.Model) answer {
	now := s.State
	a := answer{Question: "Is it hurting clients?", Tone: string(now.Grade), Sign: draw.GradeSign(now.Grade), Detail: sentence(now.Why)}
	a.Text = map[modeler.Grade]string{modeler.Good: "No", modeler.Bad: "Yes", modeler.Undecided: "Not known"}[now.Grade]
	switch {
	case now.ID == modeler.Unknown:
		a.Tone, a.Sign, a.Detail = "unknown", "–", "An unknown state has no grade. The timeline shows what clients report."
	case now.Grade == modeler.Undecided && m.FeedbackWindows == 0:
		a.Detail = "No client feedback has graded the states yet."
	}
	return a
}

func nextAnswer(now view.Current, m view.Model) answer {
	a := answer{Question: "What comes next?", Tone: "unknown", Sign: "–", Text: "No outlook", Detail: "There is one only from a known state."}
	at := slices.IndexFunc(m.States, func(s view.State) bool { return s.ID == now.ID })
	if at < 0 {
		return a
	}
	a.Tone, a.Sign, a.Text, a.Detail = "undecided", "→", "More of the same", "The cluster has never been seen to leave this state."
	if out := slices.DeleteFunc(draw.Moves(m), func(move draw.Move) bool { return move.From != at }); len(out) > 0 {
		next := m.States[slices.MaxFunc(out, func(a, b draw.Move) int { return cmp.Compare(a.Chance, b.Chance) }).To]
		a.Text, a.Link = next.Name, stateLink(next.ID)
		a.Detail = fmt.Sprintf("A stay here lasts about %s, and most often leads to state %d (%s).", seconds(m.States[at].StaySeconds), next.ID, next.Grade)
	}
	if now.Grade != modeler.Bad && slices.ContainsFunc(m.States, func(s view.State) bool { return s.Grade == modeler.Bad }) {
		a.Text, a.Link = fmt.Sprintf("%s risk of a bad state within %s", units.Percent(now.Risk), seconds(now.HorizonSeconds)), ""
		if now.Risk >= nearRisk {
			a.Tone, a.Sign = "warn", "!"
		}
	}
	return a
}

func policyAnswer(p view.Policies) answer {
	a := answer{Question: "What is Ballast doing?", Link: "/policies", Tone: "policy", Sign: "●"}
	with := func(statuses ...govern.Status) (found []string) {
		for _, s := range p.Standings {
			if slices.Contains(statuses, s.Status) && s.Policy.Kind != policies.Alert {
				found = append(found, lever(s.Policy))
			}
		}
		return slices.Compact(found)
	}
	andMore := func(levers []string) string {
		if len(levers) > 1 {
			return fmt.Sprintf("%s, and %d more", levers[0], len(levers)-1)
		}
		return levers[0]
	}
	active, awaiting, observed := with(govern.Active, govern.Lifting), with(govern.Awaiting), with(govern.Observed)
	barred := with(govern.HeldOff, govern.Revoked)
	switch {
	case len(awaiting) > 0:
		a.Tone, a.Sign, a.Text = "warn", "!", "Waiting for your approval"
		if a.Detail = "Proposed: " + andMore(awaiting) + "."; len(active) > 0 {
			a.Detail += " In force: " + andMore(active) + "."
		}
	case len(active) > 0:
		a.Text, a.Detail = "Acting", "In force: "+andMore(active)+"."
	case p.Paused:
		a.Tone, a.Sign, a.Text, a.Detail = "warn", "!", "Paused", "No automatic policy applies until you resume them."
	case len(observed) > 0:
		a.Tone, a.Sign, a.Text, a.Detail = "undecided", "○", "Only observing", "If allowed, it would "+andMore(observed)+"."
	case slices.ContainsFunc(p.Standings, func(s govern.Standing) bool { return !s.Since.IsZero() }):
		a.Tone, a.Sign, a.Text, a.Detail = "warn", "!", "Alerting", "It knows no lever for this state."
	case len(barred) > 0:
		a.Tone, a.Sign, a.Text, a.Detail = "undecided", "○", "Holding back", "Revoked or held off: "+andMore(barred)+"."
	default:
		a.Tone, a.Sign, a.Text, a.Detail = "undecided", "○", "Watching", fmt.Sprintf("No policy is in force. The mode is %s.", p.Mode)
	}
	return a
}
