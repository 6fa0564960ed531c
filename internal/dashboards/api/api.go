// Package api serves Ballast's HTTP routes. openapi.yaml and docs/api.md describe them.
package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"ballast/internal/dashboards/view"
	"ballast/internal/policies/govern"
	"ballast/telemetry"
)

// A Backend wraps these to choose the status of its answer. Any other error is
// taken for a passing fault.
var (
	ErrNotFound   = errors.New("not found")
	ErrBadRequest = errors.New("bad request")
)

// Backend is what the routes read and write.
type Backend interface {
	Intake
	Status(ctx context.Context) (view.Status, error)
	Nodes() []view.Node
	Policies() view.Policies
	Explain(ctx context.Context, id string) (view.Explanation, error)
	Audit(ctx context.Context, q AuditQuery) ([]govern.Event, error)
	Applications(ctx context.Context, q AuditQuery) ([]view.Application, error)
	// Command returns the events that follow from it, once enforcers can see them.
	Command(ctx context.Context, c govern.Command) ([]govern.Event, error)
	// Model returns a stored version, or for 0 the current one with the historical chain.
	Model(ctx context.Context, version int64) (view.Model, error)
	// ModelFile returns a stored version as a model file.
	ModelFile(ctx context.Context, version int64) (json.RawMessage, error)
	Models(ctx context.Context) ([]view.ModelVersion, error)
	Windows(ctx context.Context, r Range) ([]view.Window, error)
	Series(ctx context.Context, q SeriesQuery, visit func(view.Point) error) error

	// Timeline has no steps if there is no window in the span.
	Timeline(ctx context.Context, s Span) (view.Timeline, error)
	// State wraps ErrNotFound unless the current model has the id, as Annotate does.
	State(ctx context.Context, id int) (view.StateDetail, error)
	// Annotate replaces what operators have said of a state, with effect at once. An
	// annotation without a name, note or grade clears it.
	Annotate(ctx context.Context, id int, a view.Annotation) (view.State, error)
	// HeatMap and Node give fewer steps than asked if there are very many reports.
	HeatMap(ctx context.Context, q HeatQuery) (view.HeatMap, error)
	Node(ctx context.Context, q NodeQuery) (view.NodeDetail, error)
	// Stores lists the gateways that have announced themselves, by name.
	Stores() []view.Store
	// Sites lists the sites that have been heard of, and the stores that they are linked to, by name.
	Sites() []view.Site
	// Changed is closed when what is shown next changes. Call it before reading.
	Changed() <-chan struct{}
}

func refuse(status int, why string) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { write(w, status, Failure{why}) })
}

// Health is the body of a health check that passes.
type Health struct {
	Status string `json:"status"`
}

// Failure is the body of every error.
type Failure struct {
	Error string `json:"error"`
}

// JSON serves what handle returns, or its error.
func JSON[T any](handle func(*http.Request) (T, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, err := handle(r); err != nil {
			fail(w, r, err)
		} else {
			write(w, http.StatusOK, body)
		}
	})
}

// StatusOf returns the HTTP status that answers an error.
func StatusOf(err error) int {
	switch {
	case errors.As(err, new(*http.MaxBytesError)):
		return http.StatusRequestEntityTooLarge
	case errors.Is(err, ErrBadRequest), errors.Is(err, telemetry.ErrInvalid), errors.Is(err, govern.ErrRefused):
		return http.StatusBadRequest
	case errors.Is(err, ErrNotFound), errors.Is(err, govern.ErrNoPolicy):
		return http.StatusNotFound
	case errors.Is(err, ErrBusy):
		return http.StatusTooManyRequests
	}
	return http.StatusServiceUnavailable
}

func fail(w http.ResponseWriter, _ *http.Request, err error) {
	status := StatusOf(err)
	if status == http.StatusServiceUnavailable || status == http.StatusTooManyRequests {
		w.Header().Set("Retry-After", "1")
	}
	write(w, status, Failure{err.Error()})
}

func write[T any](w http.ResponseWriter, status int, body T) {
	encoded, err := json.Marshal(body)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write(append(encoded, '\n')) // the client has gone; there is nobody to tell
}

// BadRequest returns an error that wraps ErrBadRequest.
func BadRequest(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrBadRequest, fmt.Errorf(format, args...))
}
