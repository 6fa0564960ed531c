package wiring

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/agent"
	"ballast/agent/feedback"
	"ballast/internal/policies/outlook"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/fetch"
	"ballast/internal/storage/link"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/place"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/route"
	"ballast/internal/storage/steer"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/upkeep"
	"ballast/telemetry"
)

// EngineOptions describe what stands behind a gateway.
type EngineOptions struct {
	Loop
	// Name is the engine's in reports and feedback. Empty means "gateway".
	Name string
	// Store is completed with the catalog, seeds and log. Its Feedback is called
	// beside the loop's, and its Placer and Chooser are wrapped by policies.
	Store  store.Options
	Upkeep upkeep.Options
	// Fixed turns self-tuning off: a read asks one replica, picked at random, and
	// new blocks go to their ring homes.
	Fixed bool
	// WrapDialer, if set, stands between the engine and the nodes.
	WrapDialer func(peer.Dialer) peer.Dialer
	// Rebuild restores a lost or outdated catalog instead of refusing to open.
	Rebuild bool
	// Log is nil for slog.Default.
	Log *slog.Logger
}

// Engine is an open store whose upkeep is running. Give Store to gateway.Serve for S3.
type Engine struct {
	Store  *store.Store
	Upkeep *upkeep.Upkeep
	// Links measures the way to each node, with self-tuning or without. It is nil on back ends.
	Links *link.Meter
	// Router keeps the guarantees of a store on back ends, and is nil on nodes.
	Router *route.Router

	closers closers
}

// closers run from the last to the first.
type closers []func() error

func (c *closers) add(release func() error) { *c = append(*c, release) }

func (c *closers) addFunc(release func()) { c.add(func() error { release(); return nil }) }

// run starts tasks, whose context ends when their turn to be closed comes.
func (c *closers) run(ctx context.Context, task func(context.Context)) {
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() { task(ctx) })
	c.addFunc(func() {
		stop()
		running.Wait()
	})
}

func (c *closers) close() (err error) {
	for _, release := range slices.Backward(*c) {
		err = errors.Join(err, release())
	}
	*c = nil
	return err
}

// OpenEngine opens a store, and waits for a first node if the catalog is new.
// ctx bounds only that; the engine runs until it is closed. The caller holds c.Dir.
func OpenEngine(ctx context.Context, c Contact, o EngineOptions) (*Engine, error) {
	o.Name, o.Log = cmp.Or(o.Name, "gateway"), cmp.Or(o.Log, slog.Default())
	e := &Engine{}
	if err := e.open(ctx, c, o); err != nil {
		return nil, errors.Join(err, e.Close())
	}
	return e, nil
}

func (e *Engine) open(ctx context.Context, c Contact, o EngineOptions) error {
	client, err := c.dial()
	if err != nil {
		return err
	}
	e.closers.addFunc(client.Close)
	s := &o.Store
	if s.Catalog, err = catalog.Open(ctx, c.Catalog()); err != nil {
		return err
	}
	e.closers.add(s.Catalog.Close)
	if s.Dialer, s.Seeds, s.Log = client, c.Nodes, o.Log; o.WrapDialer != nil {
		s.Dialer = o.WrapDialer(client)
	}
	if len(c.Backends) > 0 {
		return e.openOnBackends(ctx, c, o)
	}
	e.Links = link.New(s.Dialer)
	e.closers.addFunc(e.Links.Close)
	s.Dialer = e.Links
	plugins := map[string]agent.Plugin{"links": e.Links}
	if !o.Fixed {
		plugins["fetch"], s.Stripe = fetch.Tune(&s.Options, e.Links), e.Links.Stripe
	}
	var steering *steer.Steer
	if o.NATS != nil {
		if steering, err = e.joinLoop(ctx, &o); err != nil {
			return err
		}
	}
	if e.Store, err = openStore(ctx, o); err != nil {
		return err
	}
	e.closers.add(e.Store.Close)
	e.Upkeep = upkeep.New(e.Store.Cluster(), o.Upkeep)
	e.closers.run(ctx, e.Upkeep.Run)
	if steering != nil {
		plugins["gateway"] = steering
		e.closers.run(ctx, func(ctx context.Context) { e.announce(ctx, o) })
		e.closers.run(ctx, func(ctx context.Context) {
			o.report(ctx, c.Dir, agent.Options{Node: o.Name, Log: o.Log, Plugins: plugins})
		})
	}
	return nil
}

// openOnBackends leaves out the tuning and policies of nodes, whose probes would be charged for.
func (e *Engine) openOnBackends(ctx context.Context, c Contact, o EngineOptions) (err error) {
	if e.Router, err = c.attachBackends(ctx, &o.Store.Options, &e.closers); err != nil {
		return err
	}
	if o.NATS != nil {
		if err := e.sendFeedback(ctx, &o); err != nil {
			return err
		}
	}
	if e.Store, err = openStore(ctx, o); err != nil {
		return err
	}
	e.closers.add(e.Store.Close)
	e.Router.Start(e.Store.Cluster())
	e.Upkeep = upkeep.New(e.Store.Cluster(), o.Upkeep)
	if e.closers.run(ctx, e.Upkeep.Run); o.NATS != nil {
		e.closers.run(ctx, func(ctx context.Context) { e.announce(ctx, o) })
	}
	return nil
}

// sendFeedback makes o.Store report its transfers.
func (e *Engine) sendFeedback(ctx context.Context, o *EngineOptions) error {
	transfers, err := feedback.New(o.NATS, o.Name)
	if err != nil {
		return fmt.Errorf("the gateway's name: %w", err)
	}
	e.closers.addFunc(func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
		defer cancel()
		if err := transfers.Close(ctx); err != nil {
			o.Log.Warn("some feedback was not delivered", "error", err)
		}
	})
	also := o.Store.Feedback
	o.Store.Feedback = func(t telemetry.Transfer) {
		if transfers.Record(t); also != nil {
			also(t)
		}
	}
	return nil
}

// joinLoop makes o.Store report feedback, follow the forecasts and obey policies.
func (e *Engine) joinLoop(ctx context.Context, o *EngineOptions) (*steer.Steer, error) {
	if err := e.sendFeedback(ctx, o); err != nil {
		return nil, err
	}
	if o.Store.Placer = cmp.Or[place.Placer](o.Store.Placer, place.Weighted{}); !o.Fixed {
		js, err := jetstream.New(o.NATS)
		if err != nil {
			return nil, err
		}
		forecasts, log := &outlook.Watcher{}, o.Log
		o.Store.Shares = forecasts.Shares
		e.closers.run(ctx, func(ctx context.Context) { forecasts.Run(ctx, js, log) })
	}
	steering, err := steer.Attach(o.NATS, o.Name, &o.Store.Options)
	e.closers.addFunc(steering.Close)
	return steering, err
}

func openStore(ctx context.Context, o EngineOptions) (*store.Store, error) {
	for waiting := false; ; waiting = true {
		s, err := upkeep.OpenStore(ctx, o.Store)
		switch {
		case o.Rebuild && NeedsRebuild(err):
			o.Log.Warn("the catalog is missing or out of date; rebuilding it from the nodes")
			r, err := upkeep.RebuildCatalog(ctx, upkeep.RebuildOptions{Catalog: o.Store.Catalog, Dialer: o.Store.Dialer, Seeds: o.Store.Seeds})
			if err != nil {
				return nil, fmt.Errorf("rebuild the catalog: %w; see `ballast store rebuild --help`", err)
			}
			o.Log.Warn("rebuilt the catalog", "records", r.Merged, "blocks", r.Blocks, "lost_blocks", r.Lost)
			for _, warning := range r.Warnings {
				o.Log.Warn(warning)
			}
			return store.Open(ctx, o.Store)
		case !errors.Is(err, ring.ErrNoContact) || errors.Is(err, peer.ErrUnauthorised):
			return s, err
		case !waiting:
			o.Log.Warn("waiting for a first node", "error", err)
		}
		if err := cluster.Sleep(ctx, 500*time.Millisecond); err != nil {
			return nil, err
		}
	}
}

// NeedsRebuild reports whether opening a store failed for want of a rebuild.
func NeedsRebuild(err error) bool {
	return errors.Is(err, cluster.ErrForeign) || errors.Is(err, cluster.ErrBehind) || errors.Is(err, catalog.ErrRebuilding)
}

// Ready returns nil if the catalog answers, and enough nodes are up and have room for a write.
func (e *Engine) Ready(ctx context.Context) error {
	if err := e.Store.Ping(ctx); err != nil {
		return err
	}
	v := e.Store.Cluster().View()
	if roomy := v.Select(func(n *cluster.Node) bool { return n.Writable() && n.Info.Free > 0 }); len(roomy) < v.Quorum {
		return fmt.Errorf("%w: a write needs %d nodes and %d have room", store.ErrFull, v.Quorum, len(roomy))
	}
	return nil
}

// Close stops upkeep and closes the catalog. Calls to Store must have returned.
func (e *Engine) Close() error { return e.closers.close() }
