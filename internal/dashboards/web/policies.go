package web

import (
	"cmp"
	"math"
	"net/http"
	"slices"
	"strings"

	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/view"
	"ballast/internal/policies/enforce"
	"ballast/internal/policies/govern"
	"ballast/internal/units"
	"ballast/policies"
)

const (
	shownApplications = 30
	// explained bounds the policies whose enforcers are looked up for the list.
	explained = 20
)

type policiesPage struct {
	view.Policies
	Waiting *waiting
	Shelves []shelf
	Past    []application
}

type shelf struct {
	Title string
	Cards []card
}

var shelves = []struct {
	title    string
	statuses []govern.Status
}{
	{"Proposed", []govern.Status{govern.Awaiting, govern.Observed, govern.Suspended}},
	{"Active", []govern.Status{govern.Active, govern.Lifting}},
	{"Standing by", []govern.Status{govern.Idle, govern.Overridden}},
	{"Held off or revoked", []govern.Status{govern.HeldOff, govern.Revoked}},
}

// card is one policy, with what can be done about it.
type card struct {
	view.Explanation
	// Applying counts the Enforcers that say that they apply it.
	Applying int
	// FirstEnforcers and FirstNodes are as many as a page has room for.
	FirstEnforcers []enforce.Report
	FirstNodes     []govern.NodeStanding
	Trial          *trial
	Actions        []govern.Action
	// Unasked is set if its enforcers were not looked up.
	Unasked bool
	// Back is where its buttons return to.
	Back string
}

// trial is an effect, with the figures that have something to show.
type trial struct {
	*govern.Effect
	Changes []change
}

type change struct {
	govern.Change
	WithoutBar, WithBar float64
}

type application struct {
	view.Application
	// Change sums up the figure that moved most surely.
	Change string
}

// lever puts what a policy does as an order, such as "throttle repair".
func lever(p policies.Policy) string {
	nodes := "some nodes"
	if n := len(p.Scope.Nodes); n == 1 {
		nodes = p.Scope.Nodes[0]
	} else if n > 1 {
		nodes = units.Count(n, "node")
	}
	switch p.Kind {
	case policies.Throttle:
		class := map[policies.Class]string{"": "all traffic", policies.Read: "reads", policies.Write: "writes"}[p.Scope.Class]
		return "throttle " + cmp.Or(class, string(p.Scope.Class)) + when(p.Scope.Bucket != "", " in "+p.Scope.Bucket) +
			when(p.Scope.AccessKey != "", " by "+p.Scope.AccessKey) + when(len(p.Scope.Nodes) > 0, " on "+nodes)
	case policies.AvoidWrites:
		return "keep new blocks off " + nodes
	case policies.AvoidReads:
		return "move reads away from " + nodes
	case policies.BalanceReads:
		return "send reads to the least busy replica"
	}
	return string(p.Kind)
}

func leverTitle(p policies.Policy) string { return strings.TrimSuffix(sentence(lever(p)), ".") }

func newTrial(e *govern.Effect) *trial {
	if e == nil {
		return nil
	}
	t := &trial{Effect: e}
	for _, c := range e.Figures {
		if largest := max(math.Abs(c.Without), math.Abs(c.With)); largest > 0 {
			t.Changes = append(t.Changes, change{c, math.Abs(c.Without) / largest, math.Abs(c.With) / largest})
		}
	}
	return t
}

func (s site) card(r *http.Request, e view.Explanation, mode govern.Mode) card {
	c := card{Explanation: e, Trial: newTrial(e.Effect), Back: r.URL.RequestURI()}
	applying := e.Applying()
	c.Applying, c.FirstEnforcers, c.FirstNodes = len(applying), applying[:min(len(applying), pageRows)], e.FirstNodes(pageRows)
	if !s.admin(r) {
		return c
	}
	automatic := e.Policy.Source == policies.FromModel || e.Policy.Source == policies.FromSlowNode
	switch {
	case e.Status == govern.Revoked || e.Status == govern.HeldOff:
		c.Actions = []govern.Action{govern.Restore}
	case mode == govern.Approve && automatic && !e.Approved && e.Policy.Kind != policies.Alert:
		c.Actions = []govern.Action{govern.Approval, govern.Revoke}
	default:
		c.Actions = []govern.Action{govern.Revoke}
	}
	return c
}

// past returns the applications that have ended, newest first.
func past(applications []view.Application) (ended []application) {
	for _, a := range slices.Backward(applications) {
		if a.To.IsZero() {
			continue
		}
		entry := application{Application: a}
		if t := newTrial(a.Effect); t != nil && len(t.Changes) > 0 {
			entry.Change = slices.MinFunc(t.Changes, func(a, b change) int { return cmp.Compare(a.P, b.P) }).String()
		}
		ended = append(ended, entry)
	}
	return ended
}

func (s site) policies(r *http.Request) (policiesPage, error) {
	p := policiesPage{Policies: s.Backend.Policies()}
	applications, err := s.Backend.Applications(r.Context(), api.AuditQuery{Limit: shownApplications})
	if err != nil {
		return p, err
	}
	p.Past = past(applications)
	if !slices.ContainsFunc(p.Standings, func(s govern.Standing) bool {
		return s.Policy.Source != policies.FromSlowNode || s.Status != govern.Idle
	}) {
		status, err := s.Backend.Status(r.Context())
		if err != nil {
			return p, err
		}
		p.Waiting = s.waitingForPolicies(status)
	}
	asked := 0
	for _, kind := range shelves {
		shelf := shelf{Title: kind.title}
		for _, standing := range p.Standings {
			if !slices.Contains(kind.statuses, standing.Status) {
				continue
			}
			e, unasked := view.Explanation{Standing: standing}, true
			if asked++; asked <= explained {
				// A policy that has just gone is shown as it was listed.
				if more, err := s.Backend.Explain(r.Context(), standing.Policy.ID); err == nil {
					e.Enforcers, e.Effectors, e.Warnings, unasked = more.Enforcers, more.Effectors, more.Warnings, false
				}
			}
			c := s.card(r, e, p.Mode)
			c.Unasked = unasked
			shelf.Cards = append(shelf.Cards, c)
		}
		if len(shelf.Cards) > 0 {
			p.Shelves = append(p.Shelves, shelf)
		}
	}
	return p, nil
}

type policyPage struct {
	ID string
	// Card is nil for a policy that is only in the audit log by now.
	Card   *card
	Past   []application
	Events []govern.Event
}

func (s site) policy(r *http.Request) (p policyPage, err error) {
	p.ID = r.FormValue("id")
	q := api.AuditQuery{Policy: p.ID, Limit: shownApplications}
	if p.Events, err = s.Backend.Audit(r.Context(), q); err != nil {
		return p, err
	}
	e, err := s.Backend.Explain(r.Context(), p.ID)
	if err == nil {
		p.Card = new(s.card(r, e, s.Backend.Policies().Mode))
	} else if len(p.Events) == 0 || p.ID == "" {
		return p, err
	}
	slices.Reverse(p.Events)
	applications, err := s.Backend.Applications(r.Context(), q)
	p.Past = past(applications)
	return p, err
}

func (s site) command(r *http.Request) error {
	action := govern.Action(r.PostFormValue("action"))
	if !slices.Contains([]govern.Action{govern.Approval, govern.Revoke, govern.Restore, govern.Pause, govern.Resume}, action) {
		return api.BadRequest("%.40q is not an action of this page", action)
	}
	_, err := s.Backend.Command(r.Context(), govern.Command{Action: action, Policy: r.PostFormValue("policy"), Who: who(r), Why: r.PostFormValue("why")})
	return err
}
