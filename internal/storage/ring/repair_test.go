package ring

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"
)

func TestRingsOfOneAndTwo(t *testing.T) {
	simulate(t, 1, func(w *network) {
		first := w.grow(1)[0]
		w.checkLookups(10)
		for _, graceful := range []bool{true, false} {
			second := w.start(w.fresh(first.addr()))
			w.await(w.running())
			w.checkLookups(20)
			if graceful {
				if err := second.Leave(w.t.Context()); err != nil {
					w.t.Fatal(err)
				}
			}
			w.crash(second)
			w.await(w.running())
			w.checkLookups(10)
		}
	})
}

func TestLeaveClosesTheGapAtOnce(t *testing.T) {
	simulate(t, 1, func(w *network) {
		hosts := inOrder(w.grow(5))
		for _, h := range hosts {
			h.stop()
		}
		if err := hosts[2].Leave(w.t.Context()); err != nil {
			w.t.Fatal(err)
		}
		before, _ := hosts[1].view()
		after, _ := hosts[3].view()
		if before.Successors[0] != after.Self || after.Predecessor != before.Self {
			w.t.Errorf("not linked: %v and %v", before, after)
		}
		if _, err := hosts[2].Join(w.t.Context()); !errors.Is(err, ErrNotMember) {
			w.t.Errorf("Join after Leave: %v", err)
		}
	})
}

func TestRestartBeforeAnyoneNotices(t *testing.T) {
	for name, change := range map[string]func(*Config){
		"same":         func(*Config) {},
		"new address":  func(c *Config) { c.Self.Addr = "moved" },
		"new domain":   func(c *Config) { c.Self.Domain = "rack2" },
		"new position": func(c *Config) { c.Memory.Position += 1 << 62 },
		"new disk":     func(c *Config) { c.Self.ID, c.Memory = "new", Memory{} },
	} {
		t.Run(name, func(t *testing.T) {
			simulateSeeds(t, 4, func(w *network) {
				c := w.crash(w.grow(2 + 4*int(w.seed%4))[1])
				change(&c)
				w.start(c)
				w.await(w.running())
				w.checkLookups(50)
			})
		})
	}
}

func TestCollidingPositions(t *testing.T) {
	simulateSeeds(t, 5, func(w *network) {
		first := w.start(w.freshAt(0))
		for range 14 {
			w.start(w.freshAt(Key(w.rand.Uint64N(w.seed%5+1))<<61, first.addr()))
		}
		w.await(w.running())
		w.checkLookups(100)
	})
}

func TestWholeRingRestartsInAnyOrderWithoutSeeds(t *testing.T) {
	simulateSeeds(t, 4, func(w *network) {
		var configs []Config
		positions := map[string]Key{}
		for _, h := range w.grow(2 + 7*int(w.seed%6)) {
			if w.seed%2 == 0 {
				_ = h.Leave(w.t.Context()) // its neighbours may be gone already
			}
			configs, positions[h.addr()] = append(configs, w.crash(h)), h.me().Position
		}
		for _, i := range w.rand.Perm(len(configs)) {
			configs[i].Seeds = nil
			if h := w.start(configs[i]); h.me().Position != positions[h.addr()] {
				w.t.Errorf("%s moved", h.addr())
			}
			time.Sleep(time.Duration(w.rand.IntN(3000)) * time.Millisecond)
		}
		w.await(w.running())
	})
}

func TestPartitionHealsThroughRememberedPeers(t *testing.T) {
	simulateSeeds(t, 4, func(w *network) {
		hosts := w.grow(24)
		for i, h := range hosts {
			c := w.crash(h)
			c.Seeds = nil
			hosts[i] = w.start(c)
		}
		w.await(hosts)
		if w.seed%2 == 0 {
			hosts = inOrder(hosts)
		}
		cut := []int{1, 12, 12, 3}[w.seed%4]
		w.setSide(1, hosts[:cut])
		w.await(hosts[:cut])
		w.await(hosts[cut:])
		time.Sleep(2 * time.Minute)
		w.setSide(0, hosts)
		w.t.Log("merged in", w.await(hosts))
		w.checkLookups(100)
	})
}

func TestRingsFormedApartMergeThroughOneSeed(t *testing.T) {
	simulateSeeds(t, 4, func(w *network) {
		a, b := w.grow(15), w.grow(1+6*int(w.seed%4))
		c := w.crash(a[7])
		c.Seeds = append(c.Seeds, b[0].addr())
		w.start(c)
		w.await(w.running())
	})
}

// In a loopy ring every node is its successor's predecessor, so published
// Chord sees nothing to repair.
func TestLoopyRingUnwinds(t *testing.T) {
	for _, size := range []int{5, 41} {
		simulate(t, uint64(size), func(w *network) {
			var hosts []*host
			for i := range size {
				hosts = append(hosts, w.serve(w.freshAt(Homes(0, size)[i])))
			}
			for i, h := range hosts {
				h.predecessor = hosts[(i+size-2)%size].me()
				h.successors = []Member{hosts[(i+2)%size].me()}
			}
			for _, h := range hosts {
				w.run(h)
			}
			w.await(hosts)
		})
	}
}

func TestOldAddressDoesNotJoinAnotherCluster(t *testing.T) {
	simulateSeeds(t, 30, func(w *network) {
		ours := w.grow(3)
		stranger := w.fresh()
		stranger.Self.Addr = w.crash(ours[2]).Self.Addr
		theirs := w.start(stranger)
		time.Sleep(time.Minute)
		if err := errors.Join(ideal(ours[:2]), ideal([]*host{theirs})); err != nil {
			w.t.Error(err)
		}
	})
}

func TestCancelledMaintenanceForgetsNobody(t *testing.T) {
	simulate(t, 1, func(w *network) {
		hosts := w.grow(3)
		h := hosts[0]
		ctx, cancel := context.WithCancel(w.t.Context())
		cancel()
		for i, operation := range []func(context.Context) (bool, error){h.Stabilize, h.CheckPredecessor, h.Reconcile} {
			if changed, err := operation(ctx); changed || !errors.Is(err, context.Canceled) {
				w.t.Errorf("operation %d: %v, %v", i, changed, err)
			}
		}
		if err := ideal(hosts); err != nil {
			w.t.Error(err)
		}
	})
}

func TestSettledRingChangesAndSavesNothing(t *testing.T) {
	simulate(t, 1, func(w *network) {
		h := w.grow(30)[3]
		time.Sleep(20 * time.Second)
		h.stop()
		h.save = func(Memory) error { return errors.New("saved") }
		for i, operation := range slices.Repeat([]func(context.Context) (bool, error){h.Stabilize, h.FixNextFinger, h.CheckPredecessor, h.Reconcile}, 10) {
			if changed, err := operation(w.t.Context()); changed || err != nil {
				w.t.Errorf("operation %d: %v, %v", i%4, changed, err)
			}
		}
	})
}

func TestWalk(t *testing.T) {
	simulate(t, 1, func(w *network) {
		check := func() {
			w.t.Helper()
			var want []Member
			for _, h := range inOrder(w.running()) {
				want = append(want, h.me())
			}
			if got, err := Walk(w.t.Context(), link{w: w}, []string{"nowhere", "n1"}); err != nil || !slices.Equal(got, want) {
				w.t.Fatalf("Walk = %v, %v\nwant %v", got, err, want)
			}
		}
		if _, err := Walk(w.t.Context(), link{w: w}, []string{"n1"}); !errors.Is(err, ErrNoContact) || !errors.Is(err, errRefused) {
			w.t.Errorf("Walk of no ring: %v", err)
		}
		for range 30 { // no maintenance runs between the joins
			if _, err := w.serve(w.fresh("n1")).Join(w.t.Context()); err != nil {
				w.t.Fatal(err)
			}
			check()
		}
		for _, h := range w.running() {
			w.run(h)
		}
		w.await(w.running())
		w.freeze(w.hosts["n2"])
		w.crash(w.hosts["n3"])
		check()
	})
}

func TestANoticeForAnotherNodeIsRefused(t *testing.T) {
	simulate(t, 1, func(w *network) {
		alone := w.grow(1)[0]
		err := alone.Notify(w.t.Context(), Notice{To: "its forerunner", From: Member{ID: "stranger", Addr: "elsewhere"}})
		if s, _ := alone.State(w.t.Context()); err == nil || len(s.neighbours()) > 0 {
			w.t.Errorf("got error %v and neighbours %v", err, s.neighbours())
		}
	})
}
