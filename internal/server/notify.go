package server

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"ballast/internal/cli"
	"ballast/internal/dashboards/api"
	"ballast/internal/server/notify"
)

func (t *term) openNotifier(ctx context.Context) (err error) {
	c := t.config.Notify
	c.ExternalURL = cmp.Or(c.ExternalURL, t.URL)
	if t.notifier, err = notify.New(c, t.log); err != nil {
		return cli.Usagef("%w", err)
	}
	firing := api.JSON(func(*http.Request) ([]notify.Alert, error) { return t.notifier.Firing(), nil })
	t.routes = append(t.routes, api.Route{Method: http.MethodGet, Path: "/api/v1/alerts", Handler: firing})
	return t.notifier.Load(ctx, t.archive)
}

func (t *term) sight(now time.Time) notify.Sight {
	known := t.tracker.Snapshot(now)
	return notify.Sight{State: known.State, Model: known.Model, Standings: t.pilot.Known(now).Standings}
}
