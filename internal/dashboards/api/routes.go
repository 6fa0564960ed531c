package api

import (
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"ballast/internal/dashboards/access"
	"ballast/internal/dashboards/view"
)

// OpenAPI describes every route. The tests of internal/server hold it to them.
// A route's entry is written by hand. The schemas come from the Go types, and keep their descriptions:
//
//	go test ./internal/server -run OpenAPISchemas -update
//
//go:embed openapi.yaml
var OpenAPI string

// Options configure the routes. Only Backend is required.
type Options struct {
	Backend Backend
	// A nil Guard lets everyone do anything.
	Guard   *access.Guard
	Metrics http.Handler
	// Pages gets every path outside /api/, /metrics, /healthz and /readyz, and must
	// check roles itself. Hosts and cross-site writes have been checked.
	Pages  http.Handler
	Routes []Route
	// Closing, once closed, ends the streams of events.
	Closing <-chan struct{}
}

// Route is a method and a path, as http.ServeMux writes it. GET needs a reader, and
// any other method an admin.
type Route struct {
	Method, Path string
	Handler      http.Handler
	// Ingest marks a route that takes in measurements, for which an ingest token will do.
	Ingest bool
}

// Guarded lists the routes that need a role: all but the health checks and the pages.
func (o Options) Guarded() []Route {
	b := o.Backend
	get := func(path string, h http.Handler) Route {
		return Route{Method: http.MethodGet, Path: "/api/v1/" + path, Handler: h}
	}
	queue := NewQueue()
	long := func(path string, h http.Handler) Route { return get(path, queue.Wrap(h, fail)) }
	return slices.Concat(ownRoutes(b, o.Metrics), []Route{
		get("openapi.yaml", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Content-Type", "application/yaml")
			_, _ = io.WriteString(w, OpenAPI) // the client has gone; there is nobody to tell
		})),
		get("status", JSON(func(r *http.Request) (view.Status, error) { return b.Status(r.Context()) })),
		get("events", &events{Options: o}),
		long("timeline", from(b, timeline)),
		get("nodes", JSON(func(*http.Request) ([]view.Node, error) { return view.List(b.Nodes()), nil })),
		long("node", from(b, node)),
		long("heatmap", from(b, heatMap)),
		get("sites", JSON(func(*http.Request) ([]view.Site, error) { return view.List(b.Sites()), nil })),
		get("stores", JSON(func(*http.Request) ([]view.Store, error) { return view.List(b.Stores()), nil })),
		get("policies", JSON(func(*http.Request) (view.Policies, error) { return b.Policies(), nil })),
		get("policies/{id}", JSON(func(r *http.Request) (view.Explanation, error) { return b.Explain(r.Context(), r.PathValue("id")) })),
		long("audit", JSON(fromAudit(b.Audit))),
		long("applications", JSON(fromAudit(b.Applications))),
		get("model", JSON(func(r *http.Request) (view.Model, error) { return b.Model(r.Context(), 0) })),
		get("models", JSON(func(r *http.Request) ([]view.ModelVersion, error) { return b.Models(r.Context()) })),
		get("models/{version}", JSON(byVersion(b.Model))),
		get("models/{version}/file", JSON(byVersion(b.ModelFile))),
		long("states/{id}", from(b, state)),
		long("windows", from(b, windows)),
		long("series", from(b, series)),
		{Method: http.MethodPut, Path: "/api/v1/states/{id}/annotation", Handler: from(b, annotate)},
		{Method: http.MethodPost, Path: "/api/v1/commands", Handler: from(b, command)},
	}, o.Routes)
}

// ownRoutes are those that a follower answers itself.
func ownRoutes(b Intake, metrics http.Handler) []Route {
	return []Route{
		{Method: http.MethodGet, Path: "/metrics", Handler: cmp.Or(metrics, http.NotFoundHandler())},
		{Method: http.MethodPost, Path: "/api/v1/feedback", Handler: from(b, addFeedback), Ingest: true},
	}
}

func from[B, T any](b B, handle func(B, *http.Request) (T, error)) http.Handler {
	return JSON(func(r *http.Request) (T, error) { return handle(b, r) })
}

// New returns all that a server serves.
func New(o Options) http.Handler {
	o.Guard = cmp.Or(o.Guard, access.New(access.Options{}))
	missing := refuse(http.StatusNotFound, "there is no such route; start from /api/v1/status, or see /api/v1/openapi.yaml")
	routes, methods := http.NewServeMux(), map[string][]string{}
	routes.Handle("/", cmp.Or(o.Pages, missing))
	routes.Handle("/api/", guarded(o.Guard, Route{Method: http.MethodGet, Handler: missing}))
	for _, route := range o.Guarded() {
		routes.Handle(route.Method+" "+route.Path, guarded(o.Guard, route))
		methods[route.Path] = append(methods[route.Path], route.Method)
	}
	for path, allowed := range methods {
		routes.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set("Allow", strings.Join(allowed, ", "))
			write(w, http.StatusMethodNotAllowed, Failure{"use " + strings.Join(allowed, " or ") + " on this route"})
		})
	}
	return front(o.Backend, o.Guard, routes)
}

// front answers the health checks, and lets through to routes what passes the checks of host and origin.
func front(b Intake, guard *access.Guard, routes http.Handler) http.Handler {
	open := http.NewServeMux()
	open.Handle("GET /healthz", JSON(func(*http.Request) (Health, error) { return Health{"ok"}, nil }))
	open.Handle("GET /readyz", JSON(func(r *http.Request) (Health, error) {
		// The cause names hosts, so it is left to the status route, behind the token.
		if b.Ready(r.Context()) != nil {
			return Health{}, errors.New("NATS or the archive is away; see /api/v1/status")
		}
		return Health{"ok"}, nil
	}))
	open.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if !guard.AllowsHost(r) {
			write(w, http.StatusForbidden, Failure{fmt.Sprintf("without a token, this server answers only to localhost, and not to %.256q; "+
				"behind a reverse proxy, start it with --allow-host and that name", r.Host)})
			return
		}
		routes.ServeHTTP(w, r)
	})
	sameOrigin := http.NewCrossOriginProtection()
	sameOrigin.SetDenyHandler(refuse(http.StatusForbidden, "pages of other sites may not write here; send it from a program"))
	return sameOrigin.Handler(open)
}

func guarded(guard *access.Guard, route Route) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch role := guard.Role(r); {
		case role == access.None:
			w.Header().Set("WWW-Authenticate", "Bearer")
			write(w, http.StatusUnauthorized, Failure{"send the server's token as \"Authorization: Bearer TOKEN\""})
		case role == access.Ingest && !route.Ingest:
			write(w, http.StatusForbidden, Failure{"this token may only send measurements; use the one in the server's --token-file or --read-token-file"})
		case role == access.Reader && route.Method != http.MethodGet:
			write(w, http.StatusForbidden, Failure{"this token may only read; use the one in the server's --token-file"})
		default:
			route.Handler.ServeHTTP(w, r)
		}
	})
}
