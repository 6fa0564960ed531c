package web

import (
	"net/http"
	"net/url"
	"time"

	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/view"
)

const day = 24 * time.Hour

// lasts are the ranges that end with the latest window, by their names in an address.
var lasts = []struct {
	name   string
	length time.Duration
}{{"5m", 5 * time.Minute}, {"1h", time.Hour}, {"6h", 6 * time.Hour}, {"24h", day}, {"7d", 7 * day}, {"30d", 30 * day}}

// span reads the range of a page from its address: last, or from and to.
func (s site) span(r *http.Request, steps int) (api.Span, error) {
	query, span := r.URL.Query(), api.Span{Steps: steps}
	if query.Has("from") || query.Has("to") {
		span, err := api.ParseSpan(query)
		span.Steps = steps
		return span, err
	}
	if !query.Has("last") {
		return span, nil
	}
	for _, last := range lasts {
		if last.name == query.Get("last") {
			latest, err := s.Backend.Timeline(r.Context(), api.Span{Steps: 1})
			end := latest.Last
			if end.IsZero() { // there are no states yet, but there may be reports
				for _, n := range s.Backend.Nodes() {
					if n.Last.After(end) && n.Health != view.WrongClock {
						end = n.Last
					}
				}
			}
			if !end.IsZero() {
				span.From = end.Add(-last.length)
			}
			return span, err
		}
	}
	return span, api.BadRequest("last must be 5m, 1h, 6h, 24h, 7d or 30d; for any other range give from and to")
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339Nano) }

// rangeLink leads to the timeline round a period, which goes on if to is zero.
func rangeLink(from, to time.Time) string {
	if to.IsZero() {
		return "/"
	}
	margin := max(to.Sub(from), 10*time.Second)
	return "/?from=" + stamp(from.Add(-margin)) + "&to=" + stamp(to.Add(margin)) + "#timeline"
}

// amend returns the page's own address, with parameters set or, if empty, removed.
func amend(r *http.Request, changes map[string]string) string {
	query := r.URL.Query()
	for name, value := range changes {
		if query.Del(name); value != "" {
			query.Set(name, value)
		}
	}
	return (&url.URL{Path: r.URL.Path, RawQuery: query.Encode()}).String()
}

type link struct {
	Text, Address string
	Current       bool
}

// zoom is the controls of a page's range.
type zoom struct {
	Lasts, Moves []link
	// Query holds the range, for forms to keep.
	Query url.Values
}

func newZoom(r *http.Request, a view.Axis) (z zoom) {
	address := func(last, from, to string) string {
		return amend(r, map[string]string{"last": last, "from": from, "to": to})
	}
	z.Query = url.Values{}
	for _, name := range []string{"last", "from", "to"} {
		if value := r.FormValue(name); value != "" {
			z.Query.Set(name, value)
		}
	}
	for _, last := range lasts {
		z.Lasts = append(z.Lasts, link{last.name, address(last.name, "", ""), z.Query.Get("last") == last.name})
	}
	if a.Steps > 0 && len(z.Query) > 0 {
		from, to := a.From, a.At(a.Steps)
		half := to.Sub(from) / 2
		move := func(text string, start, end time.Duration) link {
			return link{Text: text, Address: address("", stamp(from.Add(start)), stamp(to.Add(end)))}
		}
		z.Moves = []link{move("← Earlier", -half, -half), move("Zoom out", -half, half), move("Later →", half, half)}
	}
	if len(z.Query) > 0 {
		z.Moves = append(z.Moves, link{Text: "Reset", Address: address("", "", "")})
	}
	return z
}
