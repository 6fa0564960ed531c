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
	"ballast/internal/dashboards/text"
	"ballast/internal/dashboards/view"
	"ballast/internal/units"
)

const (
	// A page has named rows for so many nodes, under a picture of all in at most fleetRows.
	pageRows, fleetRows           = 60, 100
	shownTroubles, offeredMetrics = 12, 500
)

type nodesPage struct {
	Waiting *waiting
	Status  view.Status
	// Imported counts the nodes that are known only from files.
	Imported int
	// Gateways ends the count of nodes.
	Gateways string
	// Troubles has one entry for each kind, whether any node has it or not, unless no node was checked.
	Troubles []trouble
	Heat     heat
	// Metrics and Unmodelled are those on offer.
	Metrics, Unmodelled []string
	Match, Sort         string
	Zoom                zoom
	Pages               []link
}

// trouble is the nodes that need attention for one reason.
type trouble struct {
	Kind, Address string
	Count         int
	Nodes         []troubled
}

type troubled struct{ Name, Why string }

// troubleKinds say why a node has each trouble, or nothing if it has not.
var troubleKinds = []struct {
	kind string
	why  func(view.Node) string
}{
	{"slow", func(n view.Node) string {
		return when(n.SlowRatio > 0, units.Number(n.SlowRatio)+"× its peers' latency")
	}},
	{"avoided", func(n view.Node) string { return when(len(n.AvoidedBy) > 0, "by "+strings.Join(n.AvoidedBy, ", ")) }},
	{"silent", func(n view.Node) string {
		return when(n.Health == view.Silent, "since "+clock(cmp.Or(n.Heard, n.Last)))
	}},
	{"wrong clock", func(n view.Node) string {
		side := map[bool]string{true: " ahead", false: " behind"}[n.ClockOffsetSeconds > 0]
		return when(n.Health == view.WrongClock, seconds(math.Abs(n.ClockOffsetSeconds))+side)
	}},
}

func when(condition bool, text string) string {
	if condition {
		return text
	}
	return ""
}

func troublesOf(n view.Node) (kinds []string) {
	for _, t := range troubleKinds {
		if t.why(n) != "" {
			kinds = append(kinds, t.kind)
		}
	}
	return kinds
}

// heat is a heat map: named rows for some of the nodes, under a picture of them all.
type heat struct {
	Metric, Low, High string
	Log               bool
	// Fleet is empty if Chart has a row for each of the Nodes.
	Fleet              template.HTML
	Nodes, First, Last int
	Chart              chart
}

func mean(t view.Track) float64 {
	sum, n := 0.0, 0.0
	for _, v := range t.Values {
		if v.Known() {
			sum, n = sum+float64(v), n+1
		}
	}
	return sum / n
}

// sortTracks leaves them by name unless the order is "high" or "low". Those without values go last.
func sortTracks(tracks []view.Track, order string) {
	sign := map[string]float64{"high": 1, "low": -1}[order]
	keys := make(map[string]float64, len(tracks))
	for _, t := range tracks {
		keys[t.Name] = sign * mean(t)
	}
	slices.SortStableFunc(tracks, func(a, b view.Track) int { return cmp.Compare(keys[b.Name], keys[a.Name]) })
}

// newHeat names the tracks from first on. All of m sets the scale, so a filter changes no colour.
func newHeat(m view.HeatMap, tracks []view.Track, first int, label func(name string) row) heat {
	scale := draw.HeatScale(m.Nodes)
	h := heat{
		Metric: m.Metric, Low: units.Value(m.Metric, scale.Low, m.Rate), High: units.Value(m.Metric, scale.High, m.Rate), Log: scale.Log,
		Nodes: len(tracks), First: first + 1, Last: min(first+pageRows, len(tracks)), Chart: chart{Axis: m.Axis, Single: true},
	}
	if len(tracks) > pageRows {
		h.Fleet = draw.Heat(tracks, m.Steps, scale, fleetRows)
	}
	for i := first; i < h.Last; i++ {
		r := label(tracks[i].Name)
		r.Class, r.Picture, r.Values = "cells", draw.Heat(tracks[i:i+1], m.Steps, scale, 1), trackValues(tracks[i], m.Metric, m.Rate)
		h.Chart.Rows = append(h.Chart.Rows, r)
	}
	return h
}

func (s site) nodes(r *http.Request) (p nodesPage, err error) {
	span, err := s.span(r, heatSteps)
	if err != nil {
		return p, err
	}
	if p.Status, err = s.Backend.Status(r.Context()); err != nil || p.Status.Nodes == 0 {
		p.Waiting = s.waitingForReports()
		return p, err
	}
	m, err := s.Backend.HeatMap(r.Context(), api.HeatQuery{Span: span, Metric: r.FormValue("metric")})
	if err != nil {
		return p, err
	}
	nodes := s.Backend.Nodes()
	p.Gateways = text.CountingGateways(nodes, s.Backend.Stores())
	p.Match, p.Sort, p.Zoom = r.FormValue("match"), cmp.Or(r.FormValue("sort"), "high"), newZoom(r, m.Axis)
	p.Metrics, p.Unmodelled = m.Metrics[:min(len(m.Metrics), offeredMetrics)], m.Unmodelled[:min(len(m.Unmodelled), offeredMetrics)]
	if m.Metric != "" && !slices.Contains(p.Metrics, m.Metric) && !slices.Contains(p.Unmodelled, m.Metric) {
		p.Metrics = append([]string{m.Metric}, p.Metrics...)
	}

	byName := map[string]view.Node{}
	for _, n := range nodes {
		if byName[n.Name] = n; n.Health == view.Imported {
			p.Imported++
		}
	}
	if p.Troubles = troubles(r, nodes); p.Imported == len(nodes) && !slices.ContainsFunc(p.Troubles, func(t trouble) bool { return t.Count > 0 }) {
		p.Troubles = nil
	}
	match := strings.ToLower(strings.TrimSpace(p.Match))
	tracks := slices.DeleteFunc(withRowFor(nodes, m), func(t view.Track) bool {
		n := byName[t.Name]
		return !strings.Contains(strings.ToLower(t.Name+"\n"+n.Group), match) && !slices.Contains(troublesOf(n), match)
	})
	sortTracks(tracks, p.Sort)
	pages := max(1, (len(tracks)+pageRows-1)/pageRows)
	number, _ := strconv.Atoi(r.FormValue("page"))
	number = min(max(number, 1), pages)
	within := p.Zoom.Query.Encode()
	p.Heat = newHeat(m, tracks, (number-1)*pageRows, func(name string) row {
		return row{Label: name, Link: nodeLink(name) + when(within != "", "&"+within), Note: strings.Join(troublesOf(byName[name]), ", ")}
	})
	for i := 1; i <= pages && pages > 1; i++ {
		if i == 1 || i == pages || i >= number-3 && i <= number+3 {
			p.Pages = append(p.Pages, link{fmt.Sprint(i), amend(r, map[string]string{"page": fmt.Sprint(i)}), i == number})
		}
	}
	return p, nil
}

// withRowFor adds an empty track for each node without the metric, so that all can be found.
func withRowFor(nodes []view.Node, m view.HeatMap) []view.Track {
	tracks, has := slices.Clone(m.Nodes), map[string]bool{}
	for _, t := range tracks {
		has[t.Name] = true
	}
	for _, n := range nodes {
		if !has[n.Name] {
			tracks = append(tracks, view.Track{Name: n.Name})
		}
	}
	return tracks
}

func troubles(r *http.Request, nodes []view.Node) (all []trouble) {
	for _, kind := range troubleKinds {
		t := trouble{Kind: kind.kind, Address: amend(r, map[string]string{"match": kind.kind, "page": ""})}
		for _, n := range nodes {
			if why := kind.why(n); why != "" {
				if t.Count++; t.Count <= shownTroubles {
					t.Nodes = append(t.Nodes, troubled{n.Name, why})
				}
			}
		}
		all = append(all, t)
	}
	return all
}

type nodePage struct {
	view.NodeDetail
	Troubles []troubled
	Match    string
	Chart    chart
	Zoom     zoom
}

func (s site) node(r *http.Request) (p nodePage, err error) {
	span, err := s.span(r, timelineSteps)
	if err != nil {
		return p, err
	}
	p.Match = r.FormValue("match")
	if p.NodeDetail, err = s.Backend.Node(r.Context(), api.NodeQuery{Span: span, Name: r.FormValue("name"), Match: p.Match}); err != nil {
		return p, err
	}
	for _, kind := range troubleKinds {
		if why := kind.why(p.Node); why != "" {
			p.Troubles = append(p.Troubles, troubled{kind.kind, why})
		}
	}
	m, err := s.currentModel(r)
	if err != nil {
		return p, err
	}
	p.Chart, p.Zoom = chart{Axis: p.Axis}, newZoom(r, p.Axis)
	var bad []bool
	if p.Steps > 0 {
		t, err := s.Backend.Timeline(r.Context(), api.Span{Range: api.Range{From: p.From, To: p.At(p.Steps)}, Steps: p.Steps})
		if err != nil {
			return p, err
		}
		var rows []row
		rows, bad = stateRows(onAxis(t, p.Axis), m.States, stateLink)
		p.Chart.add("States of the cluster", rows...)
	}
	var rows []row
	for _, t := range p.Metrics {
		rows = append(rows, lineRow(t, bad))
	}
	p.Chart.add("Metrics", rows...)
	p.Chart.Shaded = slices.Contains(bad, true)
	return p, nil
}

// onAxis moves a timeline's states onto another axis, since a node's reports can begin before any window had a state.
func onAxis(t view.Timeline, a view.Axis) view.Timeline {
	moved := view.Timeline{Axis: a}
	for _, p := range t.States {
		windows := make([]int, a.Steps)
		for i := range windows {
			if at := stepAt(t.Axis, a, i); at >= 0 {
				windows[i] = p.Windows[at]
			}
		}
		p.Windows = windows
		moved.States = append(moved.States, p)
	}
	return moved
}
