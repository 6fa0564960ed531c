package overlay

import (
	"cmp"
	"slices"
	"time"
)

const (
	// A member that has supplied preferredAfter blocks is one of up to maxPreferred that every search asks.
	preferredAfter = 3
	maxPreferred   = 3
	// assumedRate stands in until a first transfer has been measured.
	assumedRate = 12.5e6
	// smoothing is the weight that earlier transfers keep at each new one. The cost model
	// compares rates taken at different times, so a passing queue must not move them far.
	smoothing = 0.98
)

// Source is where a block can be had.
type Source struct {
	Member
	// Relays is set for the next member on the way to the store, which gets the block if it has none.
	Relays bool
	// Hops is the distance to the copy, and Rate the expected bytes a second.
	Hops int
	Rate float64
}

// way is what a rate is measured for: a holder, or a relay from so many hops away.
type way struct {
	id      string
	relayed int
}

// merit makes a distant source earn its place: it takes up more links, and leaves no copy on them.
func (s Source) merit() float64 { return s.Rate / float64(s.Hops*s.Hops) }

func (s Source) way() way {
	if s.Relays {
		return way{s.ID, s.Hops}
	}
	return way{id: s.ID}
}

type measure struct {
	member         Member
	bytes, seconds float64
	transfers      int
	taken          time.Time
}

func (n *Node) rate(w way) float64 {
	if m := n.measures[w]; m != nil {
		return m.bytes / m.seconds
	}
	return 0
}

// Sources ranks the holders of a block and the way to its store by their measured
// rate and their distance. A holder that has not been measured lately is judged by its distance.
//
// A holder that lies on the way comes last. The way ends at it all the same, and the tiers
// between must see the demand to know what a copy of their own would save.
func (n *Node) Sources(owner string, holders []Hit) (sources []Source) {
	n.mu.Lock()
	defer n.mu.Unlock()
	w, reachable := n.ways()[owner]
	relay := Source{Member: w.Next, Relays: true, Hops: max(w.Hops, 1)}
	if at := slices.IndexFunc(w.path, func(id string) bool { return slices.ContainsFunc(holders, func(h Hit) bool { return h.ID == id }) }); at >= 0 {
		relay.Hops = at + 1
	}
	if relay.Rate = cmp.Or(n.rate(relay.way()), assumedRate/float64(relay.Hops)); reachable {
		sources = append(sources, relay)
	}
	var last []Source
	for _, h := range holders {
		s := Source{Member: h.Member, Hops: max(h.Hops, 1)}
		s.Rate = cmp.Or(n.rate(s.way()), relay.Rate*float64(relay.Hops)/float64(s.Hops))
		if slices.Contains(w.path, h.ID) {
			last = append(last, s)
		} else {
			sources = append(sources, s)
		}
	}
	slices.SortStableFunc(sources, func(a, b Source) int { return cmp.Compare(b.merit(), a.merit()) })
	return slices.DeleteFunc(append(sources, last...), func(s Source) bool { return !s.Relays && !n.muted[s.ID].IsZero() })
}

// Measured takes note of a transfer, and returns the source's smoothed bytes a second.
func (n *Node) Measured(s Source, bytes int64, took time.Duration) float64 {
	n.mu.Lock()
	defer n.mu.Unlock()
	w := s.way()
	m := cmp.Or(n.measures[w], &measure{})
	n.measures[w] = m
	m.bytes, m.seconds = smoothing*m.bytes+float64(max(bytes, 1)), smoothing*m.seconds+max(took, time.Microsecond).Seconds()
	m.member, m.transfers, m.taken = s.Member, m.transfers+1, n.o.Now()
	return n.rate(w)
}

// Failed leaves a holder out of searches and choices for a while.
func (n *Node) Failed(s Source) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if delete(n.measures, s.way()); !s.Relays {
		n.muted[s.ID] = n.o.Now()
	}
}

// near returns the ring's neighbours and the preferred members, without those that are linked.
func (n *Node) near() []Member {
	near := slices.DeleteFunc(slices.Clone(n.ring), func(m Member) bool { return n.links[m.ID] != nil })
	var frequent []*measure
	for w, m := range n.measures {
		if w.relayed == 0 && m.transfers >= preferredAfter && n.links[w.id] == nil && !has(near, w.id) {
			frequent = append(frequent, m)
		}
	}
	slices.SortFunc(frequent, func(a, b *measure) int { return cmp.Or(b.transfers-a.transfers, cmp.Compare(a.member.ID, b.member.ID)) })
	for _, m := range frequent[:min(len(frequent), maxPreferred)] {
		near = append(near, m.member)
	}
	return near
}
