package lab

import (
	"context"
	"errors"
	"fmt"
	"math"
	"path/filepath"

	"ballast/agent"
	"ballast/internal/lab/world"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/node"
	"ballast/internal/storage/ring"
)

// host is a machine of a rig. Its disk and link outlast the node that runs on it.
type host struct {
	rig      *rig
	name     string
	position ring.Key
	files    disk.FS
	disk     world.Disk
	link     world.Link
	// stop ends the node, and is nil while none runs.
	stop func() error
	// left, if set, is called as the node goes off the network.
	left func()
}

// newHosts spaces its hosts evenly on the ring.
func newHosts(r *rig, count int) (hosts []*host) {
	for i := range count {
		h := &host{rig: r, name: fmt.Sprintf("node-%02d", i+1), position: ring.Key(math.MaxUint64 / uint64(count) * uint64(i))}
		h.files, hosts = h.disk.Under(disk.NewSim(0).FS()), append(hosts, h)
	}
	return hosts
}

// start runs the host's node, with its agent if the loop is closed.
func (h *host) start(ctx context.Context) error {
	n, err := node.Open(context.WithoutCancel(ctx), node.Config{
		Dir: "/node", FS: h.files, Name: h.name, Advertise: h.name, Position: &h.position, Log: h.rig.log,
	})
	if err != nil {
		return err
	}
	stopAgent := func() error { return nil }
	h.stop = func() error {
		if h.link.Unplug(); h.left != nil {
			h.left()
		}
		h.rig.watch.forget(h.name)
		return errors.Join(stopAgent(), n.Close())
	}
	// The engine is given every address, so the ring has no need to be joined up.
	member, err := ring.New(ring.Config{Self: n.Member(), Transport: h.rig.network, Memory: ring.Memory{Placed: true, Position: h.position}})
	if err != nil {
		return err
	}
	if h.rig.nats != nil {
		if err := n.Enforcer().Attach(h.rig.nats); err != nil {
			return err
		}
		stopAgent = h.rig.startAgent(ctx, h.name, n.Plugin())
	}
	h.rig.watch.follow(h.name, n)
	h.link.Plug(n, member)
	return nil
}

func (h *host) shutDown() error {
	if h.stop == nil {
		return nil
	}
	defer func() { h.stop = nil }()
	return h.stop()
}

// startAgent runs an agent that is silent until the workload starts, so that the
// server does not learn from the filling of the store.
func (r *rig) startAgent(ctx context.Context, name string, plugin agent.Plugin) (stop func() error) {
	return background(ctx, func(ctx context.Context) error {
		select {
		case <-r.started:
		case <-ctx.Done():
			return nil
		}
		return agent.Run(ctx, r.nats, agent.Options{
			Node: name, Dir: filepath.Join(r.dir, "agents", name), Interval: reportInterval, Log: r.log,
			Plugins: map[string]agent.Plugin{"storage": plugin},
		})
	})
}

// background runs a task until stop is called, whatever becomes of ctx.
func background(ctx context.Context, task func(context.Context) error) (stop func() error) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	done := make(chan error, 1)
	go func() { done <- task(ctx) }()
	return func() error {
		cancel()
		return <-done
	}
}
