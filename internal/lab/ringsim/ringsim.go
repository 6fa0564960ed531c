// Package ringsim runs the product's ring nodes under churn and lookups, on a
// simulated network and clock, for the scenario "maintenance". A run depends on
// its seed and on nothing else.
package ringsim

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"time"

	"ballast/internal/storage/ring"
)

// Cell is one run. Cells that differ only in Intervals or Silent meet the same events.
type Cell struct {
	Seed     uint64
	Churn    Churn
	Workload Workload
	// From and To bound the lookups, and the traffic that counts.
	From, To  time.Duration
	Intervals ring.Intervals
	// Silent has calls to a stopped node time out, as when its host is down.
	// Otherwise they are refused, as when its process was killed.
	Silent bool
}

// Outcome is what a cell measured.
type Outcome struct {
	// Lookup is the mean time until the client had the true owner.
	Lookup time.Duration
	// Retried counts the Lookups that first failed, or named the wrong node.
	Lookups, Retried int
	// Bytes is all that the nodes sent each other, for lookups too.
	Bytes int64
}

// patience is how long a client tries. A lookup that it gives up on counts in full.
const patience = 5 * time.Minute

type world struct {
	Cell
	*clock
	hosts  []*host
	byAddr map[string]*host
	bytes  int64
	err    error
}

// host is a machine on which a node is started and killed. It keeps its disk.
type host struct {
	world  *world
	self   ring.Member
	disk   ring.Memory
	node   *ring.Node // nil while it is down
	joined bool
	kill   func()
}

// Run plays the cell.
func (c Cell) Run(ctx context.Context) (o Outcome, _ error) {
	w, r := &world{Cell: c, clock: &clock{}, byAddr: map[string]*host{}}, rand.New(rand.NewPCG(c.Seed, 0))
	for i := range Nodes {
		self := ring.Member{ID: fmt.Sprint("id", i), Addr: fmt.Sprint("node", i), Position: ring.Key(r.Uint64())}
		h := &host{world: w, self: self, disk: ring.Memory{Placed: true, Position: self.Position}, kill: func() {}}
		w.hosts, w.byAddr[self.Addr] = append(w.hosts, h), h
		flips := c.Churn.flips(r, i, c.To)
		w.spawn(func() { h.live(ctx, flips) })
	}
	var total time.Duration
	w.spawn(func() {
		open := 0
		for _, l := range c.Workload.lookups(r, c.From, c.To) {
			w.sleep(l.at - w.now)
			open++
			w.spawn(func() {
				if tries := w.find(ctx, l.key); tries > 1 {
					o.Retried++
				}
				o.Lookups, total, open = o.Lookups+1, total+w.now-l.at, open-1
			})
		}
		w.sleep(c.To - w.now)
		for o.Bytes = w.bytes; open > 0; {
			w.sleep(time.Second)
		}
		for _, h := range w.hosts {
			h.kill()
		}
	})
	w.run()
	if o.Lookup = total / time.Duration(max(o.Lookups, 1)); w.err != nil {
		return o, w.err
	}
	return o, ctx.Err()
}

func (h *host) live(ctx context.Context, flips []time.Duration) {
	for i, at := range flips {
		if h.world.sleep(at - h.world.now); i%2 == 0 {
			h.start(ctx)
		} else {
			h.kill()
		}
	}
}

// start does what a storage node does: it serves, joins, and maintains the ring.
func (h *host) start(ctx context.Context) {
	w, p := h.world, &process{clock: h.world.clock}
	n, err := ring.New(ring.Config{
		Self: h.self, Seeds: []string{w.hosts[0].self.Addr}, Transport: w, Intervals: w.Intervals, Clock: p,
		Memory: h.disk, Save: func(m ring.Memory) error { h.disk = m; return nil },
	})
	if err != nil {
		w.err = err
		return
	}
	ctx, cancel := context.WithCancel(ctx)
	h.node, h.kill = n, func() {
		h.node, h.joined = nil, false
		cancel()
		p.interrupt()
	}
	w.spawn(func() {
		_, _ = n.Join(ctx) // Run tries again
		h.joined = h.node == n
		n.Run(ctx, slog.New(slog.DiscardHandler))
	})
}

// find is a client that asks the gateway until it gets a right answer: the
// key's owner when it asked, or when it heard.
func (w *world) find(ctx context.Context, key ring.Key) (tries int) {
	for began := w.now; w.now-began < patience && ctx.Err() == nil && w.err == nil; {
		tries++
		was := w.owner(key)
		w.sleep(latency)
		got, _, err := w.hosts[0].node.Lookup(ctx, key)
		if w.sleep(latency); err == nil && (got == was || got == w.owner(key)) {
			break
		}
	}
	return tries
}

// owner is the truth, which no node is told.
func (w *world) owner(key ring.Key) ring.Member {
	best := w.hosts[0].self
	for _, h := range w.hosts {
		if h.joined && h.self.Position-key < best.Position-key {
			best = h.self
		}
	}
	return best
}
