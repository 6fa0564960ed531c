// Package link measures the way from this process to each node: its latency, and
// its bandwidth for reads and for writes. It times the transfers that happen
// anyway, and probes a link that has none. It picks no node: fetch does that with
// its estimates, and the server makes forecasts from its reports.
package link

import (
	"context"
	"math"
	"sync"
	"time"

	"ballast/internal/storage/peer"
	"ballast/internal/storage/ring"
)

// Direction is the way that bytes travel.
type Direction int

// The directions, as the client sees them.
const (
	Read Direction = iota
	Write
)

// Estimate is what is known of a link. Zero means unmeasured, which counts as perfect.
type Estimate struct {
	Latency time.Duration
	// Read and Write are in bytes a second. They include the node's disk, unless they come from a probe.
	Read, Write float64
}

// Meter is a peer.Dialer that measures the links of another. It is an
// agent.Plugin, and is safe for concurrent use.
type Meter struct {
	peer.Dialer
	// LeastBulk is the size of the smallest block by which nodes are compared. Change it only before the first use.
	LeastBulk int64

	mu sync.Mutex
	// links is by address, which is all that the engine's health checks give.
	links map[string]*link
	// usual is the pace of all links together, and own that of this process's end of them.
	usual [2]paces
	own   [2]capacity
	// alone is the pace of bulk transfers with their latency, and largest the size of the largest block yet.
	alone   [2]pace
	largest int64

	stop   context.CancelFunc
	prober sync.WaitGroup
}

// New measures the transfers of d, and probes idle links until Close.
func New(d peer.Dialer) *Meter {
	m := &Meter{Dialer: d, LeastBulk: peer.ProbeBytes, links: map[string]*link{}}
	ctx, stop := context.WithCancel(context.Background())
	m.stop = stop
	m.prober.Go(func() { m.probeIdle(ctx) })
	return m
}

// Close stops the probes. Transfers go on being measured.
func (m *Meter) Close() {
	m.stop()
	m.prober.Wait()
}

// Estimate returns what is known of the link to an address.
func (m *Meter) Estimate(addr string) Estimate {
	m.mu.Lock()
	defer m.mu.Unlock()
	if l := m.links[addr]; l != nil {
		return l.estimate(time.Now())
	}
	return Estimate{}
}

// Expect returns how long a block would take if it were asked for now: the latency,
// the wait behind this process's other transfers, if it has any there, and its own turn.
func (m *Meter) Expect(addr string, d Direction, size int64) (takes time.Duration, idle bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	l, now := m.links[addr], time.Now()
	if l == nil {
		return 0, true
	}
	idle = l.queue.open == 0
	turn := l.turn(now, d, size)
	if !idle {
		turn = m.booking(now, l, d, size)
	}
	return l.latency() + l.backlog(now) + turn, idle
}

// Usual returns how long a block has lately taken on any link, without the waits, or zero.
func (m *Meter) Usual(d Direction, size int64) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.usual[d].of(size).times(size)
}

// booking is the time that a block is taken to add to a link's queue. A link that is
// not known from real transfers is taken for usual, or a burst of requests would all go to it.
func (m *Meter) booking(now time.Time, l *link, d Direction, size int64) time.Duration {
	turn := l.turn(now, d, size)
	if l.paces[d].of(size).within(now, fresh) {
		return turn
	}
	return max(turn, m.usual[d].of(size).times(size), time.Microsecond)
}

// link is the way to one address. The Meter's lock guards it.
type link struct {
	// member is who last answered there, at heard. That is zero if it has failed to since.
	member         ring.Member
	heard, dialled time.Time
	// enrolled is set once the node is dialled by its ID, as only those of our store are.
	enrolled bool
	trips    [3]time.Duration // the latest round trips, newest first

	// paces come from real transfers, and probed from probes. atLeast holds what
	// requests that were not answered have shown since.
	paces, atLeast [2]paces
	probed         [2]pace
	probedAt       time.Time
	bulk           [2]bulk

	queue queue
	// booked is the sum of the open transfers' bookings, and moved is when the
	// link last ended one or stopped being idle.
	booked time.Duration
	moved  time.Time
}

// latency is the least of the latest round trips, since the others have waited for something.
func (l *link) latency() (least time.Duration) {
	for _, trip := range l.trips {
		if trip > 0 && (least == 0 || trip < least) {
			least = trip
		}
	}
	return least
}

// turn is how long a block takes beyond the latency, when it has the link to itself.
func (l *link) turn(now time.Time, d Direction, size int64) (takes time.Duration) {
	if p := l.paces[d].of(size); p.within(now, fresh) {
		takes = p.times(size)
	} else if l.probed[d].within(now, probeLife) {
		takes = l.probed[d].times(size)
	}
	if p := l.atLeast[d].of(size); p.within(now, fresh) {
		takes = max(takes, p.times(size))
	}
	return takes
}

// backlog is how long the open transfers will take yet. Once the first is overdue,
// it is thought to need as long again as it is late.
func (l *link) backlog(now time.Time) time.Duration {
	if l.queue.open == 0 {
		return 0
	}
	first := l.booked / time.Duration(l.queue.open)
	return l.booked - first + max((first-now.Sub(l.moved)).Abs(), first/4)
}

func (l *link) estimate(now time.Time) Estimate {
	return Estimate{Latency: l.latency(), Read: l.rate(now, Read), Write: l.rate(now, Write)}
}

// rate is that of the largest blocks moved lately, unless a probe has moved more.
func (l *link) rate(now time.Time, d Direction) float64 {
	p, size := l.paces[d].largest(now)
	if size < peer.ProbeBytes && l.probed[d].within(now, probeLife) {
		p = l.probed[d]
	}
	if p.perByte == 0 {
		return 0
	}
	return math.Round(1 / p.perByte)
}
