package server

import (
	"context"
	"net/http"
	"time"

	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/view"
	"ballast/internal/policies/outlook"
	"ballast/internal/server/forecaster"
)

func (t *term) openForecasts() (err error) {
	t.forecaster, err = forecaster.New(forecaster.Options{
		Archive: t.archive, Settings: t.settings, Config: t.config.Placement, Lease: t.pilot.Lease(), Log: t.log,
		Publish: func(ctx context.Context, o outlook.Snapshot) error { return outlook.Publish(ctx, t.js, t.fence, o) },
	})
	if err != nil {
		return err
	}
	forecasts := func(*http.Request) (view.Forecasts, error) { return backend{t}.Forecasts(), nil }
	placement := func(r *http.Request) (view.Placement, error) {
		q, err := forecaster.ParseQuery(r.URL.RawQuery)
		if err != nil {
			return view.Placement{}, err
		}
		return backend{t}.Place(r.Context(), q)
	}
	t.routes = append(t.routes,
		api.Route{Method: http.MethodGet, Path: "/api/v1/forecasts", Handler: api.JSON(forecasts)},
		api.Route{Method: http.MethodGet, Path: "/api/v1/placement", Handler: api.JSON(placement)})
	return nil
}

func (b backend) Forecasts() view.Forecasts { return b.forecaster.Forecasts(time.Now()) }

func (b backend) Place(_ context.Context, q view.PlacementQuery) (view.Placement, error) {
	now := time.Now()
	known := b.tracker.Snapshot(now)
	return b.forecaster.Place(now, q, known.Nodes, known.Published)
}
