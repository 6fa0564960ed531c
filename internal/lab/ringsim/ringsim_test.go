package ringsim

import (
	"context"
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"ballast/internal/storage/ring"
)

func short(seed uint64, every ring.Intervals) Cell {
	return Cell{Seed: seed, Churn: Churns[1], Workload: Workloads[1], From: 200 * time.Second, To: 300 * time.Second, Intervals: every}
}

func play(t *testing.T, c Cell) Outcome {
	t.Helper()
	o, err := c.Run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return o
}

func TestTheSeedFixesTheOutcome(t *testing.T) {
	one := play(t, short(1, ring.Intervals{}))
	if again, other := play(t, short(1, ring.Intervals{})), play(t, short(2, ring.Intervals{})); one != again || one == other || one.Lookups != 200 {
		t.Errorf("seed 1 gave %+v and %+v, seed 2 %+v", one, again, other)
	}
}

func TestTuningSavesTrafficAndTimeoutsCostTime(t *testing.T) {
	fixed, tuned := play(t, short(1, ring.Fixed)), play(t, short(1, ring.Intervals{}))
	if tuned.Bytes > fixed.Bytes/2 || tuned.Lookup > fixed.Lookup*12/10 {
		t.Errorf("tuned: %+v, fixed: %+v", tuned, fixed)
	}
	silent := short(1, ring.Fixed)
	silent.Silent = true
	if got := play(t, silent); got.Lookup < 2*fixed.Lookup {
		t.Errorf("with timeouts: %+v, with refusals: %+v", got, fixed)
	}
}

func TestAWrongAnswerCostsUntilItIsRight(t *testing.T) {
	w := &world{clock: &clock{}, byAddr: map[string]*host{}}
	for i, name := range []string{"gateway", "unheard of"} {
		self := ring.Member{ID: name, Addr: name, Position: ring.Key(i * 100)}
		w.hosts = append(w.hosts, &host{world: w, self: self, disk: ring.Memory{Placed: true}, joined: true})
	}
	gateway, other := w.hosts[0], w.hosts[1]
	w.spawn(func() {
		gateway.start(t.Context())
		defer gateway.kill()
		w.spawn(func() { w.sleep(time.Second); other.joined = false })
		if tries := w.find(t.Context(), 50); tries < 2 || w.now.Round(10*time.Millisecond) != time.Second {
			t.Errorf("%d tries took %v", tries, w.now)
		}
	})
	w.run()
}

func TestChurnKeepsTheRightShareOfNodesUp(t *testing.T) {
	const end = 200_000 * time.Second
	for i, want := range []float64{1, 2. / 3, 0.75, 0.83} {
		var up time.Duration
		r := rand.New(rand.NewPCG(1, 0))
		for node := range Nodes {
			flips := append(Churns[i].flips(r, node, end), end)
			for j := 1; j < len(flips); j += 2 {
				up += flips[j] - flips[j-1]
			}
		}
		if got := up.Seconds() / end.Seconds() / Nodes; got < want-0.03 || got > want+0.03 {
			t.Errorf("%s churn: %.2f of the nodes are up, want %.2f", Churns[i].Name, got, want)
		}
	}
}

func TestACancelledRunSaysSo(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := short(1, ring.Fixed).Run(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
