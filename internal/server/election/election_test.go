package election

import (
	"context"
	"errors"
	"log/slog"
	"testing"
	"time"

	"ballast/internal/bus/bustest"
	"ballast/internal/collector/archive"
	"ballast/internal/pgtest"
)

// cluster steps its servers by hand, on a clock of its own.
type cluster struct {
	*testing.T
	url  string
	nats *bustest.Server
	now  time.Time
}

type server struct {
	*Election
	unable bool
}

func newCluster(t *testing.T) *cluster {
	t.Parallel()
	return &cluster{t, pgtest.URL(t), bustest.Start(t), time.Now()}
}

func (c *cluster) join(self archive.Candidate) (*server, error) {
	a, err := archive.OpenPostgres(c.Context(), c.url)
	if err != nil {
		c.Fatal(err)
	}
	c.Cleanup(func() { _ = a.Close() })
	s := new(server)
	s.Election, err = Join(c.Context(), Options{
		Seat: a.Seat(), Self: self, Bus: c.nats.JetStream().Conn(), Log: slog.New(slog.DiscardHandler),
		Able: func(context.Context) bool { return !s.unable },
	})
	if err == nil {
		c.Cleanup(s.Close)
		c.now = time.Now()
	}
	return s, err
}

func (c *cluster) pair() (leader, follower *server) {
	leader, errA := c.join(archive.Candidate{Name: "a"})
	follower, errB := c.join(archive.Candidate{Name: "b"})
	if err := errors.Join(errA, errB); err != nil {
		c.Fatal(err)
	}
	c.run(interval, leader, follower)
	c.expect("at first", 1, leader, follower)
	return leader, follower
}

func (c *cluster) run(d time.Duration, servers ...*server) {
	c.Helper()
	for range d / interval {
		c.now = c.now.Add(interval)
		for _, s := range servers {
			if err := s.step(c.Context(), c.now); err != nil {
				c.Fatal(err)
			}
		}
	}
}

// cutOff takes a step in which the archive does not answer.
func (c *cluster) cutOff(s *server) {
	c.Helper()
	ctx, cancel := context.WithCancel(c.Context())
	cancel()
	if s.step(ctx, c.now) == nil {
		c.Fatal("the step succeeded")
	}
}

func (c *cluster) awaitGone(watcher *server) {
	bustest.Eventually(c, "the leader's session has ended", func() bool {
		l, err := watcher.o.Seat.Leader(c.Context())
		return err == nil && !l.Connected
	})
}

func (c *cluster) expect(when string, term int64, leader *server, followers ...*server) {
	c.Helper()
	for _, s := range append(followers, leader) {
		if got := s.Standing(); got.Term != term || got.Name != leader.o.Self.Name || got.Mine != (s == leader) {
			c.Fatalf("%s, %s has %+v; want term %d of %s", when, s.o.Self.Name, got, term, leader.o.Self.Name)
		}
	}
}

func TestAQuietLeaderIsReplacedAfterItsLease(t *testing.T) {
	c := newCluster(t)
	a, b := c.pair()
	c.run(3*Lease, a, b)
	c.run(Lease-interval, b)
	c.expect("within the lease", 1, a, b)
	first := a.Standing()
	c.run(interval, b)
	if a.Leading(c.now) || !b.Leading(c.now) {
		t.Error("the wrong one says that it leads")
	}
	c.run(interval, a)
	c.expect("after the lease", 2, b, a)
	select {
	case <-first.Over:
	default:
		t.Error("the first term is not over")
	}
}

func TestALeaderThatEndsIsReplacedAtOnce(t *testing.T) {
	c := newCluster(t)
	a, b := c.pair()
	a.Close()
	c.awaitGone(b)
	c.run(interval, b)
	c.expect("a step later", 2, b)
}

func TestAFaultOfAllChangesNoLeader(t *testing.T) {
	c := newCluster(t)
	a, b := c.pair()
	c.now = c.now.Add(10 * Lease)
	c.cutOff(a)
	c.cutOff(b)
	c.awaitGone(b)
	c.run(Lease/2, b)
	c.run(interval, a, b)
	c.expect("after the archive was away", 1, a, b)

	a.unable, b.unable = true, true
	c.run(2*Lease, a, b)
	b.unable = false
	c.run(regroup, a, b)
	c.expect("after the bus was away", 1, a, b)
	c.run(interval, b, a)
	c.expect("when it stays away for the leader alone", 2, b, a)
}

func TestALeaderWithoutTheArchiveHearsOfTheNext(t *testing.T) {
	c := newCluster(t)
	a, b := c.pair()
	c.cutOff(a)
	c.expect("while there is no other", 1, a, b)
	c.awaitGone(b)
	bustest.Eventually(t, "the term is announced", func() bool {
		c.run(interval, b)
		return a.Superseded(1)
	})
	if c.cutOff(a); a.Standing().Mine {
		t.Error("it still leads")
	}
	if c.run(interval, a); !a.Superseded(1) || a.Superseded(2) {
		t.Error("with the archive back, it has forgotten that its term ended")
	}
}

func TestResigningGivesTheOthersTheFirstChance(t *testing.T) {
	c := newCluster(t)
	a, b := c.pair()
	a.Resign(1)
	c.run(interval, a)
	c.awaitGone(b)
	c.run(2*interval, a, b)
	c.expect("after resigning", 2, b, a)
}

func TestAServerWithItsOwnBusSharesNothing(t *testing.T) {
	c := newCluster(t)
	a, _ := c.pair()
	if _, err := c.join(archive.Candidate{Name: "c", Alone: true}); !errors.Is(err, errAlone) {
		t.Fatalf("got %v, want errAlone", err)
	}
	a.Close()
	alone, err := c.join(archive.Candidate{Name: "c", Alone: true})
	if err != nil {
		t.Fatal(err)
	}
	c.expect("once it is free", 2, alone)
	if _, err := c.join(archive.Candidate{Name: "d"}); !errors.Is(err, errAlone) {
		t.Fatalf("got %v, want errAlone", err)
	}
}
