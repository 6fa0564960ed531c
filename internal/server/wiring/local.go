package wiring

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"ballast/internal/dirlock"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/node"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/store/cluster"
)

const (
	secretFile = "secret"
	anyPort    = "127.0.0.1:0"
	// ringPatience bounds the wait for nodes that have just started to find each other.
	ringPatience = time.Minute
)

// LocalOptions describe a store in one process.
type LocalOptions struct {
	// The nodes share the engine's Loop and Log.
	EngineOptions
	Dir string
	// Nodes counts the nodes. A store that has had more keeps them.
	Nodes int
	// Configure, if set, may change node i before it starts. To model its disk,
	// set c.FS to a wrapper of disk.OS, and c.Limits to the requests it runs at once.
	Configure func(i int, c *node.Config)
}

// Local is a store in one process: evenly spaced nodes on loopback, and an engine.
type Local struct {
	*Engine
	// Nodes[i] is named NodeName(i). It is nil if its directory is too damaged to start.
	Nodes []*Node

	closers closers
}

// StartLocal makes or reopens the store in o.Dir, and rebuilds its catalog if
// that is lost. ctx bounds only the start; the store runs until it is closed.
func StartLocal(ctx context.Context, o LocalOptions) (*Local, error) {
	if o.Nodes < 1 || o.Nodes > MaxNodes {
		return nil, fmt.Errorf("cannot run %d nodes; give 1 to %d", o.Nodes, MaxNodes)
	}
	o.Log, o.Rebuild = cmp.Or(o.Log, slog.Default()), true
	l := &Local{}
	if err := l.start(ctx, o); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

func (l *Local) start(ctx context.Context, o LocalOptions) error {
	lock, err := dirlock.Acquire(o.Dir)
	if err != nil {
		return err
	}
	l.closers.add(lock.Close)
	c, err := l.startNodes(ctx, o)
	if err != nil {
		return err
	}
	if l.Engine, err = OpenEngine(ctx, c, o.EngineOptions); err != nil {
		return err
	}
	l.closers.add(l.Engine.Close)
	l.closers.run(ctx, func(ctx context.Context) { l.retire(ctx, o.Log) })
	return nil
}

// startNodes returns once the nodes are one ring. The caller holds o.Dir.
func (l *Local) startNodes(ctx context.Context, o LocalOptions) (Contact, error) {
	before, err := ReadContact(o.Dir)
	if err != nil {
		return Contact{}, err
	} else if before.Format != 0 && !before.Local {
		return Contact{}, fmt.Errorf("%s is a gateway's directory; choose another with --dir", o.Dir)
	}
	if err := writeOnce(filepath.Join(o.Dir, secretFile), rand.Text()); err != nil {
		return Contact{}, err
	}
	count := max(o.Nodes, len(before.Nodes))
	for IsNode(filepath.Join(o.Dir, NodeName(count))) {
		count++
	}
	c := Contact{Dir: o.Dir, Local: true, Nodes: make([]string, count)}
	copy(c.Nodes, before.Nodes)
	secret, err := c.secret()
	if err != nil {
		return c, err
	}
	l.Nodes = make([]*Node, count)
	l.closers.addFunc(l.stopNodes)
	var running []string
	for i := range count {
		dir := filepath.Join(o.Dir, NodeName(i))
		config := node.Config{Dir: dir, Name: NodeName(i), Secret: secret, Join: slices.Clone(running), Log: o.Log}
		if len(before.Nodes) == 0 || len(before.Nodes) == count { // an added node takes the largest gap
			config.Position = EvenPosition(dir, i, count)
		}
		if config.Listener, err = net.Listen("tcp", cmp.Or(c.Nodes[i], anyPort)); err != nil {
			if config.Listener, err = net.Listen("tcp", anyPort); err != nil {
				return c, err
			}
		}
		if c.Nodes[i] = config.Listener.Addr().String(); o.Configure != nil {
			o.Configure(i, &config)
		}
		switch l.Nodes[i], err = StartNode(context.WithoutCancel(ctx), config, o.Loop); {
		case err == nil:
			running = append(running, c.Nodes[i])
		case before.Format == 0 || len(running) == 0 && i == count-1:
			return c, err
		default:
			o.Log.Error("going on without a node that cannot start", "node", config.Name, "error", err)
		}
	}
	if err := c.Save(); err != nil {
		return c, err
	}
	return c, awaitRing(ctx, c, running)
}

func awaitRing(ctx context.Context, c Contact, running []string) error {
	client, err := c.dial()
	if err != nil {
		return err
	}
	defer client.Close()
	ctx, cancel := context.WithTimeoutCause(ctx, ringPatience, errors.New("the nodes did not form a ring in time"))
	defer cancel()
	for {
		if members, _ := ring.Walk(ctx, client.Ring(), running); len(members) >= len(running) {
			return nil
		}
		if cluster.Sleep(ctx, 20*time.Millisecond) != nil {
			return context.Cause(ctx)
		}
	}
}

// stopNodes leaves out their errors, which they have logged.
func (l *Local) stopNodes() {
	var stopping sync.WaitGroup
	for _, n := range l.Nodes {
		if n != nil {
			stopping.Go(func() { _ = n.Close() })
		}
	}
	stopping.Wait()
}

// retire drains the nodes whose directories were lost. Upkeep would do so only
// for one whose successor got the same port.
func (l *Local) retire(ctx context.Context, log *slog.Logger) {
	for _, old := range l.Store.Cluster().View().Nodes {
		succeeded := slices.ContainsFunc(l.Nodes, func(n *Node) bool {
			return n != nil && n.Member().Name == old.Name && n.Member().ID != old.ID
		})
		if !succeeded || old.Up() || old.State != catalog.Active {
			continue
		}
		log.Warn("a node has lost its data and starts empty; repair is restoring its replicas", "node", old.Name)
		if old.Replaced() {
			continue
		}
		if _, err := l.Upkeep.Drain(ctx, old.ID); err != nil && ctx.Err() == nil {
			log.Warn("repair has not finished, and will go on", "node", old.Name, "error", err)
		}
	}
}

// Close stops the engine, and then the nodes. Calls to Store must have returned.
func (l *Local) Close() error { return l.closers.close() }
