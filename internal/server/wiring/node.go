// Package wiring joins the parts of a store to each other and to NATS, as the commands
// run them: a node with its agent, an engine with its upkeep, a whole store in one
// process, and an operator's visit. It also reads a gateway's keys and saved contact.
package wiring

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go"

	"ballast/agent"
	"ballast/internal/storage/node"
	"ballast/internal/storage/ring"
)

// MaxNodes bounds the nodes of one process.
const MaxNodes = 64

const (
	// spoolDir is hidden, so that a node's directory with nothing else in it counts as empty.
	spoolDir   = ".agent"
	spoolBytes = 16 << 20
)

// Loop joins a part of the store to a server: it reports, and obeys policies.
// Without NATS it does neither. The connection need not be up, and stays the caller's.
type Loop struct {
	NATS *nats.Conn
	// Interval is the time between reports. Zero means 10s.
	Interval time.Duration
}

// report runs an agent until ctx ends. Storage goes on if it fails.
func (l Loop) report(ctx context.Context, dir string, c agent.Options) {
	c.Dir, c.Interval, c.SpoolBytes = filepath.Join(dir, spoolDir), l.Interval, spoolBytes
	if err := agent.Run(ctx, l.NATS, c); err != nil {
		c.Log.Error("the agent has stopped, so no reports are sent", "agent", c.Node, "error", err)
	}
}

// Node is a storage node with its agent, which stops when the node does.
type Node struct {
	*node.Node
	reported chan struct{}
}

// StartNode is node.Start, in a loop.
func StartNode(ctx context.Context, c node.Config, loop Loop) (*Node, error) {
	started, err := node.Start(ctx, c)
	if err != nil {
		return nil, err
	}
	n := &Node{started, make(chan struct{})}
	if loop.NATS == nil {
		close(n.reported)
		return n, nil
	}
	if err := n.Enforcer().Attach(loop.NATS); err != nil {
		return nil, errors.Join(err, started.Close())
	}
	ctx, stop := context.WithCancel(ctx)
	go func() {
		defer stop()
		_ = started.Wait() // Node.Wait returns this
	}()
	go func() {
		defer close(n.reported)
		loop.report(ctx, c.Dir, agent.Options{
			Node: n.Member().Name, Group: c.Domain, Log: cmp.Or(c.Log, slog.Default()), Plugins: map[string]agent.Plugin{"node": n.Plugin()},
		})
	}()
	return n, nil
}

// Wait returns once the node and its agent have stopped.
func (n *Node) Wait() error {
	<-n.reported
	return n.Node.Wait()
}

// Close stops the node gracefully, and is then Wait.
func (n *Node) Close() error {
	_ = n.Node.Close() // Wait returns this
	return n.Wait()
}

// NodeName names node i, counted from 0, among those of one process.
func NodeName(i int) string { return fmt.Sprintf("node%d", i+1) }

// IsNode reports whether dir holds a node.
func IsNode(dir string) bool { return exists(filepath.Join(dir, "node.json")) }

// EvenPosition returns place i of n evenly spaced ones, or nil if dir holds a
// node, which keeps the position that it has.
func EvenPosition(dir string, i, n int) *ring.Key {
	if IsNode(dir) {
		return nil
	}
	return new(ring.Key(math.MaxUint64 / uint64(n) * uint64(i)))
}

// exists takes a path that cannot be looked at to exist, so that opening it says why.
func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, os.ErrNotExist)
}
