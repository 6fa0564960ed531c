package lab

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/errgroup"

	"ballast/agent/feedback"
	"ballast/internal/config"
	"ballast/internal/lab/world"
	"ballast/internal/server"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/fetch"
	"ballast/internal/storage/link"
	"ballast/internal/storage/steer"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/upkeep"
	"ballast/policies"
	"ballast/telemetry"
)

// rig is one arm's cluster.
type rig struct {
	arm  Arm
	plan plan
	dir  string
	log  *slog.Logger

	network world.Network
	hosts   []*host
	nats    *nats.Conn  // nil unless the loop is closed
	links   *link.Meter // nil unless the engine tunes itself
	store   *store.Store
	upkeep  *upkeep.Upkeep
	files   []store.Object
	watch   watch
	started chan struct{}
	closers []func() error
}

// open starts everything and fills the store, while disks and links take no time.
func (r *rig) open(ctx context.Context) (err error) {
	r.network, r.started = world.Network{}, make(chan struct{})
	o := store.Options{BlockSize: blockSize, Feedback: r.watch.transfer}
	o.Dialer, o.Refresh, o.Log = r.network, refresh, r.log
	if r.arm.client != nil {
		r.arm.client(&o.Options, r.network)
	}
	if r.arm.tunes {
		r.tune(&o.Options)
	}
	if r.arm.server != nil {
		if err := r.closeLoop(ctx, &o); err != nil {
			return err
		}
	}
	r.hosts = newHosts(r, r.plan.nodes)
	if err := r.startHosts(ctx, &o); err != nil {
		return err
	}
	if err := r.openStore(ctx, filepath.Join(r.dir, "catalog.db"), o); err != nil {
		return err
	}
	if r.files, err = r.plan.workload.Fill(ctx, r.store); err != nil {
		return err
	}
	// A store in service has long had its first passes.
	r.upkeep = upkeep.New(r.store.Cluster(), upkeepTimes)
	for _, pass := range []func(context.Context) (upkeep.Pass, error){r.upkeep.Repair, r.upkeep.Rebalance, r.upkeep.Scrub} {
		if _, err := pass(ctx); err != nil {
			return err
		}
	}
	return nil
}

// startHosts starts the rig's nodes, and gives o their addresses.
func (r *rig) startHosts(ctx context.Context, o *store.Options) error {
	for _, h := range r.hosts {
		r.network[h.name], o.Seeds, r.closers = &h.link, append(o.Seeds, h.name), append(r.closers, h.shutDown)
		if err := h.start(ctx); err != nil {
			return err
		}
	}
	return nil
}

// openStore opens the rig's store on a new catalog.
func (r *rig) openStore(ctx context.Context, catalogPath string, o store.Options) (err error) {
	if o.Catalog, err = catalog.Open(ctx, catalogPath); err != nil {
		return err
	}
	r.closers = append(r.closers, o.Catalog.Close)
	if r.store, err = store.Open(ctx, o); err != nil {
		return err
	}
	r.closers = append(r.closers, r.store.Close)
	return nil
}

// tune turns self-tuning on, as a gateway does.
func (r *rig) tune(o *cluster.Options) {
	links := link.New(o.Dialer)
	links.LeastBulk = blockSize
	r.closers = append(r.closers, func() error { links.Close(); return nil })
	o.Dialer, r.links = links, links
	fetch.Tune(o, links)
}

// closeLoop starts a server, and has the engine report to it and obey it.
func (r *rig) closeLoop(ctx context.Context, o *store.Options) error {
	const name, anyPort = "gateway", "127.0.0.1:0"
	c := config.Default()
	c.Server.Dir, c.Server.Listen, c.Server.NATSListen = filepath.Join(r.dir, "server"), anyPort, anyPort
	c.Model.Window, c.Policy.Mode = Window, string(policies.Enforce)
	r.arm.server(&c)
	s, err := server.Open(ctx, c, r.log)
	if err != nil {
		return err
	}
	r.nats = s.Conn()
	r.closers = append(r.closers, func() error { s.Close(); return nil }, background(ctx, s.Run))

	transfers, err := feedback.New(r.nats, name)
	if err != nil {
		return err
	}
	r.closers = append(r.closers, func() error {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
		defer cancel()
		return transfers.Close(ctx)
	})
	o.Feedback = func(t telemetry.Transfer) {
		r.watch.transfer(t)
		select {
		case <-r.started:
			transfers.Record(t)
		default:
		}
	}
	if r.links != nil {
		if err := r.followForecasts(ctx, &o.Options); err != nil {
			return err
		}
	}
	steering, err := steer.Attach(r.nats, name, &o.Options)
	r.watch.gateway = steering.Enforcer()
	r.closers = append(r.closers, func() error { steering.Close(); return nil }, r.startAgent(ctx, name, steering))
	return err
}

// run plays the plan from began, and measures after the learning period.
func (r *rig) run(ctx context.Context, began time.Time, learn, measure time.Duration) error {
	for _, h := range r.hosts {
		h.disk.SetSpeed(hardDisk)
		h.link.SetSpeed(tenGigE)
	}
	r.watch.begin(began, learn, measure)
	close(r.started)
	playing, stop := context.WithDeadline(ctx, r.watch.to)
	defer stop()
	group, playing := errgroup.WithContext(playing)
	group.Go(func() error { r.plan.workload.Run(playing, r.store, r.files, r.watch.failure); return nil })
	group.Go(func() error { r.upkeep.Run(playing); return nil })
	group.Go(func() error { r.watch.run(playing, r); return nil })
	for i, h := range r.hosts {
		group.Go(func() error { return h.suffer(playing, began, r.plan.spells, i) })
	}
	return cmp.Or(group.Wait(), ctx.Err())
}

// suffer takes the host with this index through its spells, which are in order.
func (h *host) suffer(ctx context.Context, began time.Time, spells []world.Spell, index int) error {
	reach := func(at time.Duration) bool { return cluster.Sleep(ctx, time.Until(began.Add(at))) == nil }
	for _, s := range spells {
		if s.Node != index || !reach(s.From) {
			continue
		}
		if s.Slower > 0 {
			h.disk.SetSpeed(hardDisk.Slower(s.Slower))
			reach(s.To)
			h.disk.SetSpeed(hardDisk)
			continue
		}
		if err := h.shutDown(); err != nil || !reach(s.To) {
			return err
		}
		if err := h.start(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (r *rig) close() (err error) {
	for _, release := range slices.Backward(r.closers) {
		err = errors.Join(err, release())
	}
	return err
}
