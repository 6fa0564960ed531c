package api

import (
	"net/http"
	"net/url"
	"strconv"

	"ballast/internal/dashboards/digest"
	"ballast/internal/dashboards/view"
)

// The metrics in a node's details: by default, and at most.
const (
	DefaultNodeLimit = 24
	MaxNodeLimit     = 200
)

const maxAnnotationBytes = 64 << 10

// Span is a range in at most Steps steps: from 2 to 2,000, or 0 for 360. A zero To is
// the latest window's end, and a zero From is a day before To. The range is cut to
// where there is data, and then widened to whole steps.
type Span struct {
	Range
	Steps int
}

// HeatQuery asks for one metric of every node. An empty Metric is the most telling.
type HeatQuery struct {
	Span
	Metric string
}

// NodeQuery asks for the most telling Limit of a node's metrics whose names hold
// Match, in either case. A zero Limit is DefaultNodeLimit.
type NodeQuery struct {
	Span
	Name, Match string
	Limit       int
}

// ParseSpan reads the parameters from, to and steps, all optional. Its error wraps ErrBadRequest.
func ParseSpan(query url.Values) (s Span, err error) {
	if s.From, err = parseTime(query, "from"); err != nil {
		return s, err
	}
	if s.To, err = parseTime(query, "to"); err != nil {
		return s, err
	}
	if !s.To.IsZero() && !s.From.Before(s.To) {
		return s, BadRequest("from must come before to")
	}
	s.Steps, err = parseCount(query, "steps", digest.MinSteps, digest.MaxSteps)
	return s, err
}

func spanQuery(r *http.Request, others ...string) (url.Values, Span, error) {
	query, err := parseQuery(r, append(others, "from", "to", "steps")...)
	if err != nil {
		return nil, Span{}, err
	}
	span, err := ParseSpan(query)
	return query, span, err
}

func timeline(b Backend, r *http.Request) (view.Timeline, error) {
	_, span, err := spanQuery(r)
	if err != nil {
		return view.Timeline{}, err
	}
	return b.Timeline(r.Context(), span)
}

func heatMap(b Backend, r *http.Request) (view.HeatMap, error) {
	query, span, err := spanQuery(r, "metric")
	if err != nil {
		return view.HeatMap{}, err
	}
	return b.HeatMap(r.Context(), HeatQuery{span, query.Get("metric")})
}

func node(b Backend, r *http.Request) (none view.NodeDetail, err error) {
	query, span, err := spanQuery(r, "name", "match", "limit")
	if err != nil {
		return none, err
	}
	q := NodeQuery{Span: span, Name: query.Get("name"), Match: query.Get("match")}
	if q.Name == "" {
		return none, BadRequest("name a node, as in ?name=n1; /api/v1/nodes lists them")
	}
	if q.Limit, err = parseCount(query, "limit", 1, MaxNodeLimit); err != nil {
		return none, err
	}
	return b.Node(r.Context(), q)
}

func stateID(r *http.Request) (int, error) {
	id, err := strconv.Atoi(r.PathValue("id"))
	if err != nil || id < 1 {
		return 0, BadRequest("state %.40q is not a number from 1 up; /api/v1/model lists them", r.PathValue("id"))
	}
	return id, nil
}

func state(b Backend, r *http.Request) (view.StateDetail, error) {
	id, err := stateID(r)
	if err != nil {
		return view.StateDetail{}, err
	}
	return b.State(r.Context(), id)
}

func annotate(b Backend, r *http.Request) (none view.State, err error) {
	id, err := stateID(r)
	if err != nil {
		return none, err
	}
	a, err := readJSON[view.Annotation](r, maxAnnotationBytes)
	if err != nil {
		return none, err
	}
	if a.Who == "" {
		return none, BadRequest("say who annotates the state, for the audit log")
	}
	a.Who = Caller(r, a.Who)
	return b.Annotate(r.Context(), id, a)
}
