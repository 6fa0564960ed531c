package wiring

import (
	"context"
	"maps"
	"math"
	"slices"
	"time"

	"ballast/internal/dashboards/view"
	"ballast/internal/server/stores"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/upkeep"
)

// announce tells the server of the store's health until ctx ends.
func (e *Engine) announce(ctx context.Context, o EngineOptions) {
	for failing := false; ; {
		if o.NATS.IsConnected() { // the connection logs its own troubles
			err := e.announceOnce(ctx, o)
			if err != nil && !failing && ctx.Err() == nil {
				o.Log.Warn("the server is not being told of the store's health", "error", err)
			}
			failing = err != nil
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(stores.Interval):
		}
	}
}

func (e *Engine) announceOnce(ctx context.Context, o EngineOptions) error {
	health, err := upkeep.ReadHealth(ctx, o.Store.Catalog)
	if err != nil || health.Observed.IsZero() {
		return err
	}
	s := storeView(o.Name, health)
	if e.Router != nil {
		b, err := ReadBill(ctx, o.Store.Catalog, BillingSpan)
		if err != nil {
			return err
		}
		s.Bill = billView(b, e.Router.AtRisk)
	}
	message, err := stores.Encode(s)
	if err != nil {
		return err
	}
	return o.NATS.Publish(stores.Subject, message)
}

func storeView(gateway string, h upkeep.Health) view.Store {
	s := view.Store{Gateway: gateway, Replicas: h.Replicas, Short: h.Backlog.Shortfalls, Owed: h.Backlog.OwedRecords}
	slices.SortFunc(h.Nodes, func(a, b upkeep.NodeHealth) int { return ring.Compare(a.Member, b.Member) })
	for _, n := range h.Nodes {
		s.Nodes = append(s.Nodes, view.StoreNode{
			Name: n.Name, Domain: n.Domain, Position: float64(n.Position) / math.MaxUint64, State: n.State.String(),
			Up: n.Up, AwaySince: n.AwaySince, Problem: n.Problem, Capacity: n.Capacity, Used: n.Used, Free: n.Free, Blocks: n.Blocks,
		})
	}
	var surveyed upkeep.Pass
	for _, kind := range slices.Sorted(maps.Keys(h.Passes)) {
		p := h.Passes[kind]
		s.Passes = append(s.Passes, view.Pass{
			Kind: string(kind), Started: p.Started, Finished: p.Finished, Error: p.Error, Done: p.Fraction(),
			Blocks: p.Blocks, Copied: p.Copied, CopiedBytes: p.CopiedBytes, Bad: p.Bad, Short: p.Short, FreedBytes: p.DeletedBytes,
		})
		// Collection does not look at what should be there.
		if kind != upkeep.Collect && p.Finished.After(surveyed.Finished) {
			surveyed = p
		}
	}
	s.Short, s.Lost = max(s.Short, surveyed.Short), surveyed.Lost
	return s
}
