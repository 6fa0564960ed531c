package overlay

import (
	"cmp"
	"context"
	"slices"
)

const (
	// MaxKeys is how many blocks one search asks for.
	MaxKeys = 64
	// summaryBits gives one false answer in 20 for 125,000 blocks, which is 500 GB.
	summaryBits = 1 << 20
	// maxSeen is how many searches are remembered at least.
	maxSeen = 1 << 13
)

// Summary is a Bloom filter of the copies in a subtree. Keys must be evenly spread.
type Summary struct {
	Version int64
	// Open says that the subtree has a link to elsewhere, so that no search may pass it by.
	Open bool
	Bits []uint64
}

func (s *Summary) valid() bool { return s != nil && len(s.Bits) == summaryBits/64 }

func positions(key uint64) [2]uint64 { return [2]uint64{key % summaryBits, key >> 32 % summaryBits} }

func (s *Summary) mayHave(key uint64) bool {
	if s == nil || s.Open {
		return true
	}
	p := positions(key)
	return s.Bits[p[0]/64]>>(p[0]%64)&(s.Bits[p[1]/64]>>(p[1]%64))&1 == 1
}

func (n *Node) summarise() {
	s := &Summary{Bits: make([]uint64, summaryBits/64), Open: len(n.linked(Sibling, Store)) > 0}
	for _, key := range n.o.Holdings.Keys() {
		for _, p := range positions(key) {
			s.Bits[p/64] |= 1 << (p % 64)
		}
	}
	for _, l := range n.linked(Child) {
		if s.Open = s.Open || l.summary == nil || l.summary.Open; l.summary != nil {
			for i, word := range l.summary.Bits {
				s.Bits[i] |= word
			}
		}
	}
	if n.summarised = n.o.Now(); n.summary == nil || s.Open != n.summary.Open || !slices.Equal(s.Bits, n.summary.Bits) {
		s.Version, n.summary = n.summarised.UnixNano(), s
	}
}

// QueryID names a search wherever it goes.
type QueryID struct {
	Origin string
	Serial int64
}

// Query asks who has copies.
type Query struct {
	ID   QueryID
	From string
	Keys []uint64
	// Hops is how many more links it may cross.
	Hops int
}

// Hit is a member that has the keys whose bits are set in Held.
type Hit struct {
	Member
	Held uint64
	Hops int
}

// Search returns the other members that have any of up to MaxKeys keys, the nearest first.
func (n *Node) Search(ctx context.Context, keys []uint64) []Hit {
	n.mu.Lock()
	n.searches++
	q := Query{ID: QueryID{n.self.ID, n.searches}, Keys: keys, Hops: n.o.Hops}
	n.mu.Unlock()
	hits := n.Answer(ctx, q)
	slices.SortStableFunc(hits, func(a, b Hit) int { return cmp.Compare(a.Hops, b.Hops) })
	found := map[string]bool{q.ID.Origin: true}
	return slices.DeleteFunc(hits, func(h Hit) bool {
		again := found[h.ID]
		found[h.ID] = true
		return again
	})
}

// Answer plays this member's part in a search. One that comes again is dropped,
// unless it came a shorter way and so can go further than before.
func (n *Node) Answer(ctx context.Context, q Query) (hits []Hit) {
	q.Keys, q.Hops = q.Keys[:min(len(q.Keys), MaxKeys)], min(q.Hops, MaxHops)
	n.mu.Lock()
	if len(q.ID.Origin) > maxID || max(n.seen[0][q.ID], n.seen[1][q.ID]) > q.Hops {
		n.mu.Unlock()
		return nil
	}
	if n.seen[0][q.ID] = q.Hops + 1; len(n.seen[0]) >= maxSeen {
		n.seen = [2]map[QueryID]int{{}, n.seen[0]}
	}
	own, calls := Hit{Member: n.self}, n.onward(q)
	n.mu.Unlock()

	for i, key := range q.Keys {
		if n.o.Holdings.Has(key) {
			own.Held |= 1 << i
		}
	}
	if own.Held != 0 {
		hits = append(hits, own)
	}
	if len(calls) == 0 {
		return hits
	}
	answers := n.o.Transport.Search(ctx, calls)
	n.mu.Lock()
	defer n.mu.Unlock()
	for i, a := range answers {
		to := calls[i].To
		if a.Err != nil && ctx.Err() == nil {
			n.muted[to.ID] = n.o.Now()
		}
		for _, h := range atMost(a.Value, MaxMembers) {
			if h.Hops++; n.links[to.ID] == nil {
				h.Hops++ // a short cut, to a member that is two links away at least
			}
			if h.ID == to.ID {
				h.URL = to.URL
			}
			hits = append(hits, h)
		}
	}
	return atMost(hits, MaxMembers)
}

// onward returns the calls that pass a search on. Its origin also asks those
// near it for their own copies, which holds when the tree is broken.
func (n *Node) onward(q Query) (calls []Call[Query]) {
	add := func(to Member, hops int) {
		if _, muted := n.muted[to.ID]; !muted && to.ID != q.From && to.ID != q.ID.Origin {
			calls = append(calls, Call[Query]{to, Query{q.ID, n.self.ID, q.Keys, hops}})
		}
	}
	if q.Hops <= 0 {
		return nil
	}
	for _, l := range n.linked() {
		if l.relation != Child || slices.ContainsFunc(q.Keys, l.summary.mayHave) {
			add(l.Member, q.Hops-1)
		}
	}
	if q.From == "" {
		for _, m := range n.near() {
			add(m, 0)
		}
	}
	return calls
}
