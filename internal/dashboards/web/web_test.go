package web

import (
	"context"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ballast/internal/dashboards/access"
	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/view"
	"ballast/internal/policies/govern"
	"ballast/modeler"
	"ballast/policies"
)

// known is a back end in a condition that a real server is hard to bring into.
type known struct {
	api.Backend
	nodes     []view.Node
	stores    []view.Store
	standings []govern.Standing
}

func (k known) Nodes() []view.Node      { return k.nodes }
func (k known) Stores() []view.Store    { return k.stores }
func (k known) Policies() view.Policies { return view.Policies{Standings: k.standings} }
func (k known) Status(context.Context) (view.Status, error) {
	return view.Status{Nodes: len(k.nodes)}, nil
}
func (known) Timeline(context.Context, api.Span) (t view.Timeline, _ error)    { return t, nil }
func (known) HeatMap(context.Context, api.HeatQuery) (m view.HeatMap, _ error) { return m, nil }
func (known) Explain(context.Context, string) (e view.Explanation, _ error)    { return e, nil }
func (known) Applications(context.Context, api.AuditQuery) ([]view.Application, error) {
	return nil, nil
}

func (known) Command(context.Context, govern.Command) ([]govern.Event, error) {
	return nil, context.DeadlineExceeded
}

func TestPagesClaimOnlyWhatIsKnown(t *testing.T) {
	up := view.StoreNode{Name: "a", State: "active", Up: true, Used: 1, Free: 9}
	down := view.StoreNode{Name: "b", State: "active"}
	store := func(stale bool, nodes ...view.StoreNode) known {
		return known{stores: []view.Store{{Stale: stale, Replicas: 2, Nodes: nodes, Passes: []view.Pass{{Kind: "repair", Done: 0.5}}}}}
	}
	var many known
	for i := range explained + 1 {
		many.standings = append(many.standings, govern.Standing{Status: govern.Active, Policy: policies.Policy{ID: fmt.Sprint(i), Kind: policies.Throttle}})
	}
	fleet := known{standings: []govern.Standing{{Status: govern.Active}}}
	for i := range 10 * pageRows {
		fleet.standings[0].Nodes = append(fleet.standings[0].Nodes, govern.NodeStanding{Node: fmt.Sprint("n", i)})
	}
	gateway := known{nodes: []view.Node{{Name: "g", Health: view.Up}}, stores: []view.Store{{Gateway: "g"}}}
	for name, c := range map[string]struct {
		known
		page, want, not string
	}{
		"a sound store":    {store(false, up, up), "/store", "Fully replicated", "Not known"},
		"a silent gateway": {store(true, up, up), "/store", "When last heard: 10% full", "✓"},
		"a node down":      {store(false, up, down), "/store", "1 node down", "unreadable"},
		"all nodes down":   {store(false, down, down), "/store", "may be unreadable", "0% full"},
		"live nodes":       {known{nodes: []view.Node{{Health: view.Up}}}, "/nodes", "0 slow", "Only nodes that report live"},
		"imported nodes":   {known{nodes: []view.Node{{Health: view.Imported}}}, "/nodes", "Only nodes that report live", "0 slow"},
		"a gateway":        {gateway, "/nodes", "up, counting 1 gateway", "imported"},
		"many nodes":       {fleet, "/policies", "all 600 nodes", "n60"},
		"a NUL":            {known{}, "/policy?id=%00", "without control characters", "tries again"},
		"many policies":    {many, "/policies", `<a href="/policy?id=20">its own page`, `<a href="/policy?id=19">its own page`},
	} {
		w := httptest.NewRecorder()
		New(Options{Backend: c.known, Guard: access.New(access.Options{})}).ServeHTTP(w, httptest.NewRequestWithContext(t.Context(), http.MethodGet, c.page, nil))
		if got := w.Body.String(); !strings.Contains(got, c.want) || strings.Contains(got, c.not) {
			t.Errorf("%s: want %q and not %q in %s", name, c.want, c.not, got)
		}
	}
}

func TestAChangeThatTimesOutMayHaveBeenMade(t *testing.T) {
	w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/policies", strings.NewReader("action=pause"))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	New(Options{Backend: known{}, Guard: access.New(access.Options{})}).ServeHTTP(w, r)
	if got := w.Body.String(); w.Code != http.StatusServiceUnavailable || !strings.Contains(got, "may have taken effect") {
		t.Errorf("%d %s", w.Code, got)
	}
}

func TestWithoutALeaderABrowserGetsAPageThatTriesAgain(t *testing.T) {
	for _, c := range []struct{ method, path, accept, want, refresh string }{
		{http.MethodGet, "/", "text/html,*/*", "<p>No server leads.</p>", "3"},
		{http.MethodPost, "/policies", "text/html", "may have taken effect", ""},
		{http.MethodGet, "/", "*/*", `{"error":"no server leads"}`, ""},
		{http.MethodGet, "/api/v1/status", "text/html", `{"error":"no server leads"}`, ""},
	} {
		w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(t.Context(), c.method, c.path, nil)
		r.Header.Set("Accept", c.accept)
		Unavailable(w, r, errors.New("no server leads"))
		if w.Code != http.StatusServiceUnavailable || !strings.Contains(w.Body.String(), c.want) || w.Header().Get("Refresh") != c.refresh {
			t.Errorf("%+v: %d %v %s", c, w.Code, w.Header(), w.Body)
		}
	}
}

func TestARangeWorksBeforeThereAreStates(t *testing.T) {
	now := time.Now()
	s := site{Options{Backend: known{nodes: []view.Node{{Last: now.Add(-day)}, {Last: now}, {Last: now.Add(day), Health: view.WrongClock}}}}}
	span, err := s.span(httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/nodes?last=1h", nil), heatSteps)
	if err != nil || !span.From.Equal(now.Add(-time.Hour)) {
		t.Errorf("%+v, %v", span, err)
	}
}

func TestTheOverviewSaysWhatBallastIsDoing(t *testing.T) {
	for status, want := range map[govern.Status]string{
		govern.Idle: "Watching", govern.Active: "Acting", govern.Observed: "Only observing", govern.Awaiting: "Waiting for your approval",
		govern.Revoked: "Holding back", govern.HeldOff: "Holding back",
	} {
		p := view.Policies{Standings: []govern.Standing{{Status: status, Policy: policies.Policy{Kind: policies.Throttle}}}}
		if got := policyAnswer(p); got.Text != want {
			t.Errorf("%s: %+v", status, got)
		}
	}
}

func TestTheFeedbackCommandAsksForATokenIfOneIsNeeded(t *testing.T) {
	for token, want := range map[string]bool{"": false, "sesame": true} {
		s := site{Options{Guard: access.New(access.Options{AdminToken: token})}}
		command := s.waitingForFeedback(httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)).Steps[0].Command
		if strings.Contains(command, "Bearer $TOKEN") != want {
			t.Errorf("with the token %q: %s", token, command)
		}
	}
}

func TestForecastsLeaveOutTinyDigits(t *testing.T) {
	for _, c := range []struct {
		metric string
		value  float64
		rate   bool
		want   string
	}{
		{"queue_depth", 1.38e-6, false, "<0.001"}, {"queue_depth", 0.25, false, "0.25"}, {"queue_depth", 0, false, "0"},
		{"read_bytes_total", 0.0142, true, "<1 B/s"}, {"read_bytes_total", 2000, true, "2 kB/s"},
		{"latency_seconds", 5e-4, false, "500 µs"}, {"latency_seconds", 1e-12, false, "<1 µs"},
	} {
		if got := forecast(c.metric, c.value, c.rate); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

func TestTheLowerValueHasTheShorterBar(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		value, normal := rapid.Float64Range(-1e6, 1e6).Draw(t, "value"), rapid.Float64Range(-1e6, 1e6).Draw(t, "normal")
		if c := newContrast(modeler.Trait{Value: value, Normal: normal}); value < normal && c.ValueBar > c.NormalBar || value > normal && c.ValueBar < c.NormalBar {
			t.Fatalf("%+v", c)
		}
	})
}

func TestOddModelsAreReported(t *testing.T) {
	const name = `<u>"x"</u>`
	broken := regexp.MustCompile(`NaN|[+-]Inf|<u>|%!|ZgotmplZ`)
	for _, states := range []int{1, 2, modeler.MaxStates} {
		for _, value := range []float64{0, -3, 1e300, math.NaN()} {
			axis := view.Axis{From: time.Unix(1e9, 0), StepSeconds: 60, Steps: 2}
			track := []view.Track{{Name: name, Values: []view.Number{view.Number(value), view.Number(value)}}}
			r := Report{Timeline: view.Timeline{Axis: axis, Figures: track}, HeatMap: view.HeatMap{Axis: axis, Metric: name, Nodes: track}}
			// No state has a share, a move or feedback, as one that is only remembered has not.
			for i := range states {
				r.Model.States = append(r.Model.States, view.State{ID: i + 1, Name: name, Grade: modeler.Bad, Remembered: true, Traits: []modeler.Trait{{Metric: name}}})
				r.Model.Moves, r.Model.Transitions = append(r.Model.Moves, make([]float64, states)), append(r.Model.Transitions, make([]float64, states))
			}
			r.Model.Stationary, r.Details = make([]float64, states), make([]view.StateDetail, states)
			var out strings.Builder
			if err := r.Write(&out); err != nil {
				t.Fatal(err)
			}
			_, page, _ := strings.Cut(out.String(), "<body")
			page = regexp.MustCompile(`base64,[^"]*`).ReplaceAllString(page, "")
			if found := broken.FindString(page); found != "" || page == "" {
				t.Errorf("%d states and %g: %q in %s", states, value, found, page)
			}
		}
	}
}
