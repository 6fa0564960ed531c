package api

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"ballast/internal/dashboards/view"
	"ballast/internal/telemetry/window"
)

const (
	defaultRange = time.Hour
	maxRange     = 366 * 24 * time.Hour
	maxPoints    = 500_000
	// maxWindows is over a year of minutes.
	maxWindows, windowsAtOnce = 600_000, 24 * time.Hour
)

// Range is the time from From up to, but without, To.
type Range struct{ From, To time.Time }

// SeriesQuery asks for one metric, window by window.
type SeriesQuery struct {
	Range
	Metric string
	// Nodes, unless empty, selects only these.
	Nodes []string
	// A zero Window is the server's own.
	Window time.Duration
	Rollup window.Rollup
}

func byVersion[T any](get func(ctx context.Context, version int64) (T, error)) func(*http.Request) (T, error) {
	return func(r *http.Request) (none T, err error) {
		version, err := strconv.ParseInt(r.PathValue("version"), 10, 64)
		if err != nil || version < 1 {
			return none, BadRequest("version %.80q is not a number from 1 up; /api/v1/models lists them", r.PathValue("version"))
		}
		return get(r.Context(), version)
	}
}

// parseQuery refuses what it does not know, since passing over a misspelt filter
// would give a wrong answer.
func parseQuery(r *http.Request, known ...string) (url.Values, error) {
	query, err := TextQuery(r)
	for name := range query {
		if !slices.Contains(known, name) {
			return nil, BadRequest("unknown parameter %.80q; this route takes %s", name, strings.Join(known, ", "))
		}
	}
	return query, err
}

// TextQuery returns a request's parameters, if they are all text that the archive can look up.
func TextQuery(r *http.Request) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, BadRequest("the query: %w", err)
	}
	for name, values := range query {
		if text := strings.Join(values, " "); !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
			return nil, BadRequest("%.80s must be UTF-8 text without control characters", name)
		}
	}
	return query, nil
}

// parseTime returns zero for a parameter that is absent.
func parseTime(query url.Values, name string) (time.Time, error) {
	if !query.Has(name) {
		return time.Time{}, nil
	}
	// The plus of a zone that was not escaped arrives as a space.
	t, err := time.Parse(time.RFC3339, strings.ReplaceAll(query.Get(name), " ", "+"))
	if err != nil || t.Unix() < 0 || t.Year() >= 2200 {
		return t, BadRequest("%s=%.80q is not a time such as 2026-03-01T12:00:00Z, from 1970 to 2199", name, query.Get(name))
	}
	return t, nil
}

// parseCount returns 0 for a parameter that is absent.
func parseCount(query url.Values, name string, least, most int) (int, error) {
	if !query.Has(name) {
		return 0, nil
	}
	n, err := strconv.Atoi(query.Get(name))
	if err != nil || n < least || n > most {
		return 0, BadRequest("%s=%.80q is not a number from %d to %d", name, query.Get(name), least, most)
	}
	return n, nil
}

func parseRange(query url.Values) (r Range, err error) {
	if r.To, err = parseTime(query, "to"); err != nil {
		return r, err
	}
	if r.From, err = parseTime(query, "from"); err != nil {
		return r, err
	}
	r.To = cmp.Or(r.To, time.Now())
	r.From = cmp.Or(r.From, r.To.Add(-defaultRange))
	if length := r.To.Sub(r.From); length <= 0 || length > maxRange {
		return r, BadRequest("from must come before to, by at most 366 days")
	}
	return r, nil
}

func windows(b Backend, r *http.Request) ([]view.Window, error) {
	query, err := parseQuery(r, "from", "to")
	if err != nil {
		return nil, err
	}
	within, err := parseRange(query)
	if err != nil {
		return nil, err
	}
	// Narrow windows are too many to be read first and counted afterwards.
	list := []view.Window{}
	for from := within.From; from.Before(within.To); from = from.Add(windowsAtOnce) {
		some, err := b.Windows(r.Context(), Range{from, from.Add(min(windowsAtOnce, within.To.Sub(from)))})
		if err != nil {
			return nil, err
		}
		if list = append(list, some...); len(list) > maxWindows {
			return nil, BadRequest("the answer has over %d windows; use a shorter range", maxWindows)
		}
	}
	return list, nil
}

func series(b Backend, r *http.Request) (points []view.Point, err error) {
	query, err := parseQuery(r, "metric", "node", "from", "to", "window", "rollup")
	if err != nil {
		return nil, err
	}
	q := SeriesQuery{Metric: query.Get("metric"), Nodes: query["node"]}
	if q.Metric == "" {
		return nil, BadRequest("name a metric, as in ?metric=cpu_busy_percent")
	}
	if q.Range, err = parseRange(query); err != nil {
		return nil, err
	}
	if q.Rollup, err = window.ParseRollup(query.Get("rollup")); err != nil {
		return nil, BadRequest("rollup: %w", err)
	}
	if query.Has("window") {
		if q.Window, err = time.ParseDuration(query.Get("window")); err != nil || q.Window < time.Millisecond || q.Window > maxRange {
			return nil, BadRequest("window=%.80q is not a width such as 5m, from 1ms to a year", query.Get("window"))
		}
	}
	points = []view.Point{}
	err = b.Series(r.Context(), q, func(p view.Point) error {
		if points = append(points, p); len(points) > maxPoints {
			return BadRequest("the answer has over %d points; use a wider window, a shorter range or a roll-up", maxPoints)
		}
		return nil
	})
	return points, err
}
