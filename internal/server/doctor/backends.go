package doctor

import (
	"context"
	"fmt"
	"sync"
	"time"

	"ballast/internal/config"
	"ballast/internal/server/wiring"
	"ballast/internal/storage/backend"
)

// checkBackends reads each back end's claim, which costs one request.
func checkBackends(ctx context.Context, r *report, o Options) {
	reports := make([]report, len(o.Store.Backends))
	var checks sync.WaitGroup
	for i, c := range o.Store.Backends {
		checks.Go(func() { reports[i].backend(ctx, c, o.Timeout) })
	}
	checks.Wait()
	for _, one := range reports {
		r.found = append(r.found, one.found...)
	}
}

func (r *report) backend(ctx context.Context, c config.Backend, timeout time.Duration) {
	r.check = "backend"
	// Opening a ring would make its catalog and start its upkeep.
	if len(c.Ring) > 0 {
		checkStore(ctx, r, Options{Store: wiring.Contact{Nodes: c.Ring, SecretFile: c.SecretFile, CAFile: c.CAFile}, Timeout: timeout})
		return
	}
	set, err := backend.Open([]config.Backend{c}, backend.Options{Meter: unmetered{}})
	if err != nil {
		r.fail(err, "correct it under backends")
		return
	}
	defer set.Close()
	switch info, err := set[0].Info(ctx); {
	case err != nil:
		r.fail(fmt.Errorf("back end %s: %w", c.Name, err), "check its place, bucket and keys; ballast store check tells what is at risk")
		return
	case info.Store == "":
		r.add(Warning, "unless it is new, check its place and that its disk is mounted", "back end %s answers, but no store has used it", c.Name)
	default:
		r.ok("back end %s answers, and belongs to store %s", c.Name, info.Store)
	}
	if c.Dir != "" {
		r.directory(fmt.Sprintf("back end %s's %s", c.Name, c.Dir), c.Dir)
	}
}

// unmetered keeps the doctor out of the bill, which is in the catalog.
type unmetered struct{}

func (unmetered) Charge(context.Context, float64, float64)                   {}
func (unmetered) Timed(context.Context, string, int64, time.Duration, error) {}
