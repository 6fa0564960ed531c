package link

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"ballast/internal/lab/world"
	"ballast/internal/must"
	"ballast/internal/storage/block"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/storetest"
	"ballast/telemetry"
)

const size = 1 << 20

var content = make([]byte, size)

// host is a node that takes no time. It has blocks of size bytes, but none whose ID starts with 1.
type host struct {
	peer.Peer
	member ring.Member
}

func (h host) Info(context.Context) (peer.Info, error) { return peer.Info{Member: h.member}, nil }

func (host) PutBlock(context.Context, peer.Request, block.ID, []byte) error { return nil }

func (host) GetBlock(_ context.Context, _ peer.Request, id block.ID, _ []byte) ([]byte, error) {
	if id[0] == 1 {
		return nil, peer.ErrNotFound
	}
	return content, nil
}

type rig struct {
	*testing.T
	*Meter
	star *world.Star
}

func member(name string) ring.Member { return ring.Member{ID: name, Name: name, Addr: name} }

// run has each node behind a link of 10 ms and 10 blocks a second.
func run(t *testing.T, names []string, test func(rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := rig{T: t, star: world.NewStar(world.Network{})}
		r.Meter = New(r.star)
		defer r.Close()
		for _, name := range names {
			r.star.Network[name] = &world.Link{}
			r.star.Network[name].Plug(host{member: member(name)}, nil)
			r.speed(name, 10)
		}
		for _, name := range names {
			if _, err := r.Peer(member(name)).Info(t.Context()); err != nil {
				t.Fatal(err)
			}
		}
		test(r)
	})
}

func (r rig) speed(name string, blocks float64) {
	r.star.SetSpeed(name, world.Speed{Delay: 10 * time.Millisecond, Bandwidth: blocks * size})
}

func (r rig) read(ctx context.Context, name string, id block.ID) {
	_, _ = r.Peer(member(name)).GetBlock(ctx, peer.Request{}, id, content[:0])
}

func (r rig) readFor(limit time.Duration, name string) {
	ctx, cancel := context.WithTimeout(r.Context(), limit)
	defer cancel()
	r.read(ctx, name, block.ID{})
}

func (r rig) near(what string, got, want float64) {
	r.Helper()
	if math.Abs(got-want) > want/50 {
		r.Errorf("%s is %g, want %g", what, got, want)
	}
}

func (r rig) expect(name string, ms float64) {
	r.Helper()
	takes, _ := r.Expect(name, Read, size)
	r.near("the expected time", takes.Seconds()*1000, ms)
}

func TestTransfersGiveLatencyAndBandwidth(t *testing.T) {
	run(t, []string{"a"}, func(r rig) {
		r.expect("unknown", 0)
		r.expect("a", 10)
		r.readFor(time.Hour, "a")
		r.speed("a", 5)
		_ = r.Peer(member("a")).PutBlock(r.Context(), peer.Request{}, block.ID{}, content)
		e := r.Estimate("a")
		r.near("latency", e.Latency.Seconds(), 0.01)
		r.near("reading", e.Read, 10*size)
		r.near("writing", e.Write, 5*size)
		r.expect("a", 110)
	})
}

func TestOwnQueueIsAWaitAndNotASlowLink(t *testing.T) {
	run(t, []string{"a"}, func(r rig) {
		r.readFor(time.Hour, "a")
		var reads sync.WaitGroup
		for range 4 {
			reads.Go(func() { r.readFor(time.Hour, "a") })
		}
		synctest.Wait()
		r.expect("a", 510)
		reads.Wait()
		r.expect("a", 110)
	})
}

func TestUnansweredRequestsAreOnlyLowerBounds(t *testing.T) {
	run(t, []string{"a", "b", "c"}, func(r rig) {
		r.readFor(time.Hour, "a")
		r.readFor(30*time.Millisecond, "a")
		r.expect("a", 110)
		r.speed("a", 1)
		r.readFor(310*time.Millisecond, "a")
		r.expect("a", 310)

		r.readFor(50*time.Millisecond, "b")
		r.expect("b", 50)
		r.near("a bandwidth from no whole transfer", r.Estimate("b").Read, 0)
		r.read(r.Context(), "c", block.ID{1})
		r.expect("c", 210)
	})
}

func TestHeldAndSmallTransfersLeaveTheEstimate(t *testing.T) {
	run(t, []string{"a"}, func(r rig) {
		put := func(ctx context.Context, data []byte) {
			_ = r.Peer(member("a")).PutBlock(ctx, peer.Request{}, block.ID{}, data)
		}
		put(r.Context(), content)
		r.speed("a", 2)
		put(Held(r.Context()), content)
		put(r.Context(), content[:10])
		r.near("writing", r.Estimate("a").Write, 10*size)
	})
}

func TestProbesAreLightAndReplaceOldEstimates(t *testing.T) {
	run(t, []string{"a"}, func(r rig) {
		r.speed("a", 2)
		r.readFor(time.Hour, "a")
		r.speed("a", 10)
		before := r.star.Moved()
		time.Sleep(10 * time.Minute)
		r.near("reading", r.Estimate("a").Read, 10*size)
		r.near("writing", r.Estimate("a").Write, 10*size)
		if probes := (r.star.Moved() - before) / peer.ProbeBytes; probes > 20 {
			r.Errorf("%g probes in ten minutes", probes)
		}

		for began := time.Now(); time.Since(began) < 3*time.Minute; time.Sleep(10 * time.Second) {
			before = r.star.Moved()
			r.readFor(time.Hour, "a")
			_ = r.Peer(member("a")).PutBlock(r.Context(), peer.Request{}, block.ID{}, content)
			time.Sleep(10 * time.Second)
			r.near("the bytes on a link in use", r.star.Moved()-before, 2*size)
		}
	})
}

func TestOwnBandwidthIsThatOfAllLinksTogether(t *testing.T) {
	names := []string{"a", "b", "c", "d"}
	run(t, names, func(r rig) {
		r.star.SetSpeed(world.Client, world.Speed{Bandwidth: 20 * size})
		var readers sync.WaitGroup
		for _, name := range names {
			readers.Go(func() {
				for range 8 {
					r.readFor(time.Hour, name)
				}
			})
		}
		readers.Wait()
		r.near("the client's bandwidth", must.Get(r.Collect(r.Context()))[0].Values[Read], 4*size/0.21) // all four wait out the latency together
	})
}

func TestReportsOfAThousandLinksFit(t *testing.T) {
	names := []string{"a"}
	for i := range 999 {
		names = append(names, fmt.Sprintf("z%03d", i)+strings.Repeat("\u00ad", telemetry.MaxNameBytes/2-2)) // which quoting triples
	}
	run(t, names, func(r rig) {
		r.readFor(time.Hour, "a")
		r.star.Network[names[1]].Unplug()
		_, _ = r.Peer(member(names[1])).Info(r.Context())
		reports, _ := r.Collect(r.Context())
		count := 0
		for _, report := range reports {
			report.Node, report.Time = "gateway", time.Now()
			bytes := 0
			for _, m := range report.Metrics {
				count, bytes = count+1, bytes+len(m.Name)+16
			}
			if err := report.Validate(); err != nil || bytes > telemetry.MaxMessageBytes {
				r.Errorf("a report has %d bytes: %v", bytes, err)
			}
		}
		first := reports[1]
		if count != 5002 || first.Metrics[1].Name != `ballast_link_read_bytes_per_second{node="a"}` ||
			slices.ContainsFunc(first.Values[5:10], func(v float64) bool { return !math.IsNaN(v) }) {
			r.Errorf("%d metrics, from %v = %v", count, first.Metrics[:3], first.Values[:10])
		}
		r.near("the reported rate", first.Values[1], 10*size)
	})
}

func TestARealNodeIsProbed(t *testing.T) {
	nodes := storetest.Start(t, 1, storetest.Options{Simulated: true})
	m := New(nodes.Dialer())
	defer m.Close()
	if _, err := m.Peer(nodes.Member(0)).Info(t.Context()); err != nil {
		t.Fatal(err)
	}
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(10 * time.Millisecond) {
		if e := m.Estimate(nodes.Member(0).Addr); e.Latency > 0 && e.Read > 0 && e.Write > 0 {
			break
		} else if time.Now().After(deadline) {
			t.Fatalf("the estimate is still %+v", e)
		}
	}
	stranger := peer.NewClient(peer.ClientOptions{Secret: "not the secret of this cluster"})
	defer stranger.Close()
	if err := stranger.Peer(nodes.Member(0)).(peer.Prober).ProbeRead(t.Context()); !errors.Is(err, peer.ErrUnauthorised) {
		t.Errorf("a probe with the wrong secret: %v", err)
	}
}
