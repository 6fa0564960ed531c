// Package node runs a storage node: a directory of blocks and records, a place
// in the ring, and a listener. Any number can run in one process.
package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"ballast/internal/policies/enforce"
	"ballast/internal/storage/admit"
	"ballast/internal/storage/block"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/record"
	"ballast/internal/storage/ring"
)

// Node is a running node.
type Node struct {
	home    *home
	volume  *disk.Volume
	blocks  *block.Dir
	records *record.Dir
	gate    *admit.Gate
	self    ring.Member
	network *network // nil after Open
	log     *slog.Logger
	faults  rate.Sometimes

	lastWrite atomic.Pointer[record.Slot]
	saved     *record.Slot // what lastWriteFile has

	stop context.CancelCauseFunc
	done chan struct{}
	err  error
}

var _ peer.Local = (*Node)(nil)

var (
	errClosed = errors.New("closed")
	errKilled = errors.New("killed")
)

// A failure is a cause for stopping that Wait reports.
type failure struct{ error }

// Open runs a node with no listener and no ring, to be called in process, until
// ctx ends or it is closed. Its address is c.Advertise and its position c.Position.
func Open(ctx context.Context, c Config) (*Node, error) {
	if err := c.settle(); err != nil {
		return nil, err
	}
	n, err := open(c, c.Advertise)
	if err != nil {
		return nil, err
	}
	ctx, n.stop = context.WithCancelCause(ctx)
	go n.run(ctx)
	return n, nil
}

func open(c Config, addr string) (*Node, error) {
	h, err := openHome(c.FS, c.Dir)
	if err != nil {
		return nil, err
	}
	n := &Node{
		home: h, gate: admit.New(c.Limits), done: make(chan struct{}), faults: rate.Sometimes{Interval: time.Minute},
		self: ring.Member{ID: h.id, Name: cmp.Or(c.Name, addr, h.id), Addr: addr, Domain: c.Domain},
	}
	if c.Position != nil {
		n.self.Position = *c.Position
	}
	n.log = c.Log.With("node", n.self.Name)
	n.gate.Throttles = enforce.New(enforce.Options{Name: n.self.Name, Role: enforce.Node, Log: n.log})
	if n.volume, err = disk.OpenVolume(c.FS, c.Dir, c.Capacity, n.log); err == nil {
		err = n.checkClaimed()
	}
	if err != nil {
		return nil, errors.Join(err, h.close())
	}
	n.blocks, n.records = block.NewDir(n.volume), record.NewDir(n.volume)
	if slot := new(record.Slot); read(h, lastWriteFile, slot) == nil { // it is only a hint
		n.saved = slot
		n.lastWrite.Store(slot)
	}
	if c.NoSync {
		n.log.Warn("syncs are off: a power cut can lose acknowledged writes")
	}
	return n, nil
}

// checkClaimed keeps data from passing to another store, which would collect it as garbage.
func (n *Node) checkClaimed() error {
	u, err := n.volume.Usage()
	if err == nil && u.Blocks+u.Records > 0 && *n.home.store.Load() == "" {
		return fmt.Errorf("%s holds data but no %s; copy that file from another node of the same store", n.home.dir, storeFile)
	}
	return err
}

// run is the node's life, from when it can serve.
func (n *Node) run(ctx context.Context) {
	var tasks sync.WaitGroup
	tasks.Go(func() {
		if err := n.volume.Count(ctx); err != nil && ctx.Err() == nil {
			n.log.Warn("cannot count the node's files, so its used space stays an estimate", "error", err)
		}
	})
	if n.network != nil {
		tasks.Go(func() { n.network.ring.Run(ctx, n.log) })
	}
	n.watch(ctx)
	n.gate.Throttles.Close()
	tasks.Wait()

	cause := context.Cause(ctx)
	var failed failure
	if errors.As(cause, &failed) {
		n.log.Error("stopping", "error", failed.error)
	}
	if n.network != nil {
		n.network.close(!errors.Is(cause, errKilled))
	}
	n.gate.Close()
	n.saveLastWrite()
	n.err = errors.Join(failed.error, n.home.close())
	close(n.done)
}

// watch returns when ctx ends, and ends it if the directory is lost.
func (n *Node) watch(ctx context.Context) {
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
			if err := n.home.check(); errors.Is(err, ErrDirectoryLost) {
				n.stop(failure{err})
			}
			n.saveLastWrite()
		}
	}
}

// saveLastWrite lets the slot outlast a restart. After a failure, the next call tries again.
func (n *Node) saveLastWrite() {
	if slot := n.lastWrite.Load(); slot != n.saved && n.home.check() == nil && write(n.home, lastWriteFile, slot) == nil {
		n.saved = slot
	}
}

// Member returns the node as the ring knows it. A new node has its position once it has joined.
func (n *Node) Member() ring.Member {
	if n.network == nil {
		return n.self
	}
	m, _ := n.network.ring.Self()
	return m
}

// Enforcer applies the node's throttles. Attach it to NATS; it stops with the node.
func (n *Node) Enforcer() *enforce.Enforcer { return n.gate.Throttles }

// Wait returns once the node has stopped and let go of its directory. The error
// is nil unless it had to stop by itself, as with ErrDirectoryLost.
func (n *Node) Wait() error {
	<-n.done
	return n.err
}

// Close leaves the ring, lets requests finish, and then is Wait. Ending the
// node's context starts the same.
func (n *Node) Close() error {
	n.stop(errClosed)
	return n.Wait()
}

// Kill stops the node as its peers would see a crash: with no leave, and with
// its connections cut.
func (n *Node) Kill() {
	n.stop(errKilled)
	<-n.done
}
