package ring

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// network runs nodes under Run in virtual time. Each link has its own latency,
// so operations interleave as they would on real hosts.
type network struct {
	t    *testing.T
	rand *rand.Rand
	seed uint64
	ids  int
	// intervals are those of the nodes started from now on.
	intervals Intervals
	calls     atomic.Int64

	mu    sync.Mutex
	hosts map[string]*host // by address, running or frozen
	side  map[string]int   // calls between sides time out
}

type host struct {
	*Node
	config Config // Memory is the host's disk
	stop   func()
	frozen bool
}

// simulate gives one seed in three a ring with fixed intervals.
func simulate(t *testing.T, seed uint64, test func(*network)) {
	t.Helper()
	t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			w := &network{t: t, seed: seed, rand: rand.New(rand.NewPCG(seed, 0)), hosts: map[string]*host{}, side: map[string]int{}}
			if seed%3 == 2 {
				w.intervals = Fixed
			}
			defer func() {
				for _, h := range w.running() {
					h.stop()
				}
			}()
			test(w)
		})
	})
}

// The soak tag raises these: the size of a large ring, and the number of seeds.
var large, seedFactor = 48, uint64(1)

var moreSeeds = flag.Uint64("ring.seeds", 1, "run this many times the usual number of seeds")

func simulateSeeds(t *testing.T, seeds uint64, test func(*network)) {
	t.Helper()
	for seed := range seeds * seedFactor * *moreSeeds {
		simulate(t, seed, test)
	}
}

// fresh describes a node with an empty disk and an address of its own.
func (w *network) fresh(seeds ...string) Config {
	w.ids++
	return Config{Self: Member{ID: fmt.Sprintf("%016x", w.rand.Uint64()), Addr: fmt.Sprint("n", w.ids)}, Seeds: seeds}
}

func (w *network) freshAt(position Key, seeds ...string) Config {
	c := w.fresh(seeds...)
	c.Memory = Memory{Placed: true, Position: position}
	return c
}

// serve makes a node reachable, without running its maintenance.
func (w *network) serve(c Config) *host {
	h := &host{config: c, stop: func() {}}
	c.Transport, c.Intervals = link{w: w, from: c.Self.Addr}, w.intervals
	c.Save = func(m Memory) error { h.config.Memory = m; return nil }
	var err error
	if h.Node, err = New(c); err != nil {
		w.t.Fatal(err)
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.hosts[c.Self.Addr] = h
	return h
}

func (w *network) run(h *host) *host {
	ctx, cancel := context.WithCancel(context.Background())
	var done sync.WaitGroup
	done.Go(func() { h.Run(ctx, slog.New(slog.DiscardHandler)) })
	h.stop = func() { cancel(); done.Wait() }
	return h
}

func (w *network) start(c Config) *host { return w.run(w.serve(c)) }

// grow starts a ring of size nodes at one moment, and waits for it to form.
func (w *network) grow(size int) []*host {
	hosts := []*host{w.start(w.fresh())}
	for len(hosts) < size {
		hosts = append(hosts, w.start(w.fresh(hosts[0].addr())))
	}
	w.await(hosts)
	return hosts
}

func (h *host) addr() string { return h.config.Self.Addr }

func (h *host) me() Member { m, _ := h.Self(); return m }

// crash returns what is needed to start the node again.
func (w *network) crash(h *host) Config {
	w.mu.Lock()
	delete(w.hosts, h.addr())
	w.mu.Unlock()
	h.stop()
	return h.config
}

// freeze is a crash after which calls hang rather than being refused.
func (w *network) freeze(h *host) {
	w.mu.Lock()
	h.frozen = true
	w.mu.Unlock()
	h.stop()
}

func (w *network) setSide(side int, hosts []*host) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, h := range hosts {
		w.side[h.addr()] = side
	}
}

func inOrder(hosts []*host) []*host {
	return slices.SortedFunc(slices.Values(hosts), func(a, b *host) int { return Compare(a.me(), b.me()) })
}

func (w *network) running() []*host {
	w.mu.Lock()
	defer w.mu.Unlock()
	var hosts []*host
	for _, h := range w.hosts {
		if !h.frozen {
			hosts = append(hosts, h)
		}
	}
	slices.SortFunc(hosts, func(a, b *host) int { return Compare(Member{ID: a.config.Self.ID}, Member{ID: b.config.Self.ID}) })
	return hosts
}

// ideal reports the first way in which hosts differ from a perfect ring.
func ideal(hosts []*host) error {
	hosts = inOrder(hosts)
	for i, h := range hosts {
		want := State{Self: h.me()}
		for j := 1; j <= min(listLength, len(hosts)-1); j++ {
			want.Successors = append(want.Successors, hosts[(i+j)%len(hosts)].me())
			want.Predecessor = hosts[(i+len(hosts)-1)%len(hosts)].me()
		}
		got, err := h.view()
		if err != nil {
			return fmt.Errorf("%s: %w", h.addr(), err)
		}
		if got.Predecessor != want.Predecessor || !slices.Equal(got.Successors, want.Successors) {
			return fmt.Errorf("have %v\nwant %v", got, want)
		}
	}
	return nil
}

// await waits until hosts form a perfect ring, and then until they saved it.
func (w *network) await(hosts []*host) time.Duration {
	w.t.Helper()
	start := time.Now()
	for err := ideal(hosts); err != nil; err = ideal(hosts) {
		if time.Since(start) > 3*time.Minute {
			w.t.Fatalf("%d nodes formed no ring:\n%v", len(hosts), err)
		}
		time.Sleep(time.Second)
	}
	took := time.Since(start)
	time.Sleep(2 * time.Second)
	return took
}

// trueOwner is Lookup's naive twin.
func trueOwner(hosts []*host, key Key) Member {
	var best Member
	for _, h := range hosts {
		m, placed := h.Self()
		if placed && (best.ID == "" || m.Position-key < best.Position-key || m.Position == best.Position && m.ID < best.ID) {
			best = m
		}
	}
	return best
}

// checkLookups wants the true owner for random keys and the keys around positions.
func (w *network) checkLookups(count int) (mean float64, most int) {
	w.t.Helper()
	hosts := w.running()
	pick := func() *host { return hosts[w.rand.IntN(len(hosts))] }
	for i := range count {
		key := Key(w.rand.Uint64())
		if i%4 == 0 {
			key = pick().me().Position + Key(w.rand.IntN(3)) - 1
		}
		got, hops, err := pick().Lookup(w.t.Context(), key)
		if want := trueOwner(hosts, key); err != nil || got != want {
			w.t.Fatalf("Lookup(%s) = %v, %v; want %v", key, got, err, want)
		}
		mean, most = mean+float64(hops)/float64(count), max(most, hops)
	}
	return mean, most
}

// link is a Transport and, once it has a destination, an Endpoint.
type link struct {
	w        *network
	from, to string
}

func (l link) Endpoint(addr string) Endpoint { l.to = addr; return l }

var errRefused = errors.New("connection refused")

func deliver[T any](ctx context.Context, l link, f func(*Node) (T, error)) (T, error) {
	var none T
	l.w.calls.Add(1)
	latency := 100*time.Microsecond + time.Duration((hash(l.from+" "+l.to)^Key(l.w.seed))%2e6)
	time.Sleep(latency)
	l.w.mu.Lock()
	h := l.w.hosts[l.to]
	lost := l.w.side[l.from] != l.w.side[l.to] || h != nil && h.frozen
	l.w.mu.Unlock()
	switch {
	case lost || ctx.Err() != nil:
		<-ctx.Done()
		return none, ctx.Err()
	case h == nil:
		return none, errRefused
	}
	defer time.Sleep(latency)
	return f(h.Node)
}

func (l link) State(ctx context.Context) (State, error) {
	return deliver(ctx, l, func(n *Node) (State, error) { return n.State(ctx) })
}

func (l link) Step(ctx context.Context, key Key) (Step, error) {
	return deliver(ctx, l, func(n *Node) (Step, error) { return n.Step(ctx, key) })
}

func (l link) Reserve(ctx context.Context, r Reservation) (Key, error) {
	return deliver(ctx, l, func(n *Node) (Key, error) { return n.Reserve(ctx, r) })
}

func (l link) Notify(ctx context.Context, notice Notice) error {
	_, err := deliver(ctx, l, func(n *Node) (bool, error) { return true, n.Notify(ctx, notice) })
	return err
}

func (l link) Leaving(ctx context.Context, from State) error {
	_, err := deliver(ctx, l, func(n *Node) (bool, error) { return true, n.Leaving(ctx, from) })
	return err
}
