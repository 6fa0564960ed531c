package web

import (
	"errors"
	"net/http"
	"strings"

	"ballast/internal/dashboards/api"
)

var errReadOnly = errors.New("this login may only look; log in with the admin token to make changes")

type failure struct {
	Title, Why string
	// Passing is set if the page may come right by itself, and Unsure if a change may have been made all the same.
	Passing, Unsure bool
}

func newFailure(r *http.Request, err error) (f failure, status int) {
	f.Why, status = explain(err), api.StatusOf(err)
	switch {
	case errors.Is(err, errReadOnly):
		f.Title, status = "Read-only", http.StatusForbidden
	case status == http.StatusNotFound:
		f.Title = "Not found"
	case status != http.StatusServiceUnavailable && status != http.StatusTooManyRequests:
		f.Title = "That did not work"
	case r.Method == http.MethodPost:
		f.Title, f.Unsure = "That was not confirmed", true
	default:
		f.Title, f.Passing = "This cannot be shown just now", true
	}
	return f, status
}

func explain(err error) string {
	return strings.TrimPrefix(err.Error(), api.ErrBadRequest.Error()+": ")
}

func (s site) fail(w http.ResponseWriter, r *http.Request, err error) {
	f, status := newFailure(r, err)
	render(s, w, r, status, "failure", f)
}

// Unavailable answers for a server that has no leader to ask. A browser gets a page
// that needs nothing more from the server and tries again, and a program the API's error.
func Unavailable(w http.ResponseWriter, r *http.Request, why error) {
	if !strings.Contains(r.Header.Get("Accept"), "text/html") || strings.HasPrefix(r.URL.Path, "/api/") {
		api.Unavailable(w, why)
		return
	}
	f, status := newFailure(r, why)
	if f.Passing {
		w.Header().Set("Refresh", "3")
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_ = writeFile(w, "leaderless", f) // the browser has gone; there is nobody to tell
}
