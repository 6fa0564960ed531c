package api

import (
	"context"
	"net/http"

	"ballast/internal/dashboards/access"
	"ballast/telemetry"
)

// Intake is the part of a Backend that every server has, whether it leads or not.
type Intake interface {
	// Ready fails while the bus or the archive is away.
	Ready(ctx context.Context) error
	// AddFeedback returns once the batch is safe on the bus.
	AddFeedback(ctx context.Context, f telemetry.Feedback) error
}

// Follower is a server that does not lead. The fields are as in Options, and all are required.
type Follower struct {
	Intake  Intake
	Guard   *access.Guard
	Metrics http.Handler
	Routes  []Route
	// Leader gets every other request, and must check roles itself.
	Leader http.Handler
}

// Handler returns all that the follower serves.
func (f Follower) Handler() http.Handler {
	routes := http.NewServeMux()
	routes.Handle("/", f.Leader)
	for _, route := range append(ownRoutes(f.Intake, f.Metrics), f.Routes...) {
		routes.Handle(route.Method+" "+route.Path, guarded(f.Guard, route))
	}
	return front(f.Intake, f.Guard, routes)
}

// Unavailable answers that a request may succeed if it is sent again.
func Unavailable(w http.ResponseWriter, why error) {
	w.Header().Set("Retry-After", "1")
	write(w, http.StatusServiceUnavailable, Failure{why.Error()})
}
