// Package overlay keeps the links between sites: a tree with rings among
// siblings, and fixed links that join trees. Over them it finds the way to each
// store, and copies of blocks. It has no clock, network or goroutine of its own,
// and nothing to do with package ring, which joins the nodes of one store.
//
// A member greets its parent at every step. It sends the ways to the stores below
// it, its subtree's reports and, if that has changed, a summary of the subtree's
// copies. A search asks the parent, the siblings and the children whose summaries
// match. Its origin also asks its two neighbours in the ring of its parent's children,
// and the members that have supplied it most, which works while the tree is broken.
package overlay

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"
)

const (
	// DefaultInterval is how often Step is to be called.
	DefaultInterval = 2 * time.Second
	// MaxHops bounds the depth of a tree, the length of a route and a search.
	MaxHops = 16
	// MaxMembers bounds the members that one knows of, and so its links.
	MaxMembers = 1024
	// maxID and maxText bound what is kept of a member: its ID, and its name and URL together.
	maxID, maxText = 64, 1 << 10

	// These count intervals.
	linkLife    = 8
	summaryLife = 5
	muteLife    = 30
	measureLife = 300
)

// Member is a site, or a store behind its gateways.
type Member struct {
	ID, Name string
	// URL is empty in what a store says of itself: it does not know its address.
	URL string
	// Owner is set for a store.
	Owner bool
	// Tier is one more than that of the parent that it was given.
	Tier int
	// Since orders a member's descriptions of itself, by its own clock.
	Since int64
}

func (m Member) oversized() bool { return len(m.ID) > maxID || len(m.Name)+len(m.URL) > maxText }

// atMost returns no more of a list from another member than is kept, and lets go of the rest.
func atMost[T any](list []T, count int) []T {
	if len(list) > count {
		return slices.Clone(list[:count])
	}
	return list
}

// outranks is a total order. A member that picks its own parent picks one that
// outranks it, so that no number of simultaneous choices closes a cycle.
func (m Member) outranks(other Member) bool {
	return cmp.Or(m.Tier-other.Tier, cmp.Compare(m.ID, other.ID)) < 0
}

// Relation is what one member is to another.
type Relation int

// The zero Relation is none.
const (
	Parent Relation = iota + 1
	Child
	Sibling
	// Store is a store that a site brings into the overlay, and Front is that site.
	Store
	Front
	Leaving
)

// Call is a message for a member, of which only the URL may be known.
type Call[T any] struct {
	To      Member
	Message T
}

// Answer is the outcome of a Call.
type Answer[T any] struct {
	Value T
	Err   error
}

// Transport makes calls at the same time, and answers in their order. It must
// fail a call that reaches a member with another ID than the one given.
type Transport interface {
	// Greet leads to Node.Welcome.
	Greet(ctx context.Context, calls []Call[Hello]) []Answer[Welcome]
	// Search leads to Node.Answer.
	Search(ctx context.Context, calls []Call[Query]) []Answer[[]Hit]
}

// Holdings are a member's own copies. They must not call the Node.
type Holdings interface {
	Has(key uint64) bool
	Keys() []uint64
	Usage() Usage
}

// Options describe a member.
type Options struct {
	Self Member
	// Parents are URLs, the best first. Without any the member is a root.
	Parents []string
	// Siblings and Stores are the URLs of fixed links.
	Siblings, Stores []string
	// Memory is what an earlier run left.
	Memory Memory
	// Hops is how far a search goes, MaxHops if zero.
	Hops      int
	Interval  time.Duration
	Transport Transport
	Holdings  Holdings
	Now       func() time.Time
}

// Memory lets a member that restarts find its way back while its parent is away.
type Memory struct {
	Tier             int
	Ancestors, Known []Member
}

// Node is one member's part. It is safe for concurrent use, but calls of Step must not overlap.
type Node struct {
	o Options

	mu    sync.Mutex
	self  Member
	left  bool
	links map[string]*link
	fixed []*fixedLink
	// parent is nil for a root or an orphan. choice is its place in Parents, or their number.
	parent *link
	choice int
	// ancestors begin with the parent. An orphan keeps those that it last had.
	ancestors, ring []Member
	known           directory
	probed          int
	problem         string

	summary    *Summary
	summarised time.Time
	searches   int64
	seen       [2]map[QueryID]int
	muted      map[string]time.Time
	measures   map[way]*measure
}

type link struct {
	Member
	relation Relation
	// A link lapses once both time and this member's own steps have passed, so that a pause here drops none.
	heard   time.Time
	missed  int
	routes  []Route
	reports []Report
	// summary is a child's. holds and knows are the versions of ours that a parent has.
	summary *Summary
	holds   int64
	knows   uint64
}

type fixedLink struct {
	to       Member
	relation Relation
	problem  string
}

// New returns a member with no links. Step makes them.
func New(o Options) *Node {
	o.Interval, o.Hops = cmp.Or(o.Interval, DefaultInterval), min(cmp.Or(o.Hops, MaxHops), MaxHops)
	n := &Node{
		o: o, self: o.Self, links: map[string]*link{}, known: directory{}, searches: o.Now().UnixNano(),
		seen: [2]map[QueryID]int{{}, {}}, muted: map[string]time.Time{}, measures: map[way]*measure{},
	}
	if n.self.Since = o.Now().UnixNano(); len(o.Parents) > 0 {
		// One that has never been attached must not outrank a root, which looks for nobody.
		n.self.Tier, n.ancestors = max(o.Memory.Tier, 1), o.Memory.Ancestors
	}
	n.learn(o.Memory.Known...)
	n.known[n.self.ID] = n.self
	for _, url := range o.Stores {
		n.fixed = append(n.fixed, &fixedLink{to: Member{URL: url}, relation: Store})
	}
	for _, url := range o.Siblings {
		n.fixed = append(n.fixed, &fixedLink{to: Member{URL: url}, relation: Sibling})
	}
	return n
}

// Memory returns what the next run should be given.
func (n *Node) Memory() Memory {
	n.mu.Lock()
	defer n.mu.Unlock()
	return Memory{n.self.Tier, n.ancestors, n.known.list()}
}

// linked returns the links of these relations, or all, in the order of their IDs.
func (n *Node) linked(relations ...Relation) (links []*link) {
	for _, id := range slices.Sorted(maps.Keys(n.links)) {
		if l := n.links[id]; len(relations) == 0 || slices.Contains(relations, l.relation) {
			links = append(links, l)
		}
	}
	return links
}

func (n *Node) drop(id string) {
	if n.parent != nil && n.parent.ID == id {
		n.parent, n.ring = nil, nil
	}
	delete(n.links, id)
}

func (n *Node) older(t time.Time, intervals int) bool {
	return n.o.Now().Sub(t) >= time.Duration(intervals)*n.o.Interval
}

func has(members []Member, id string) bool {
	return slices.ContainsFunc(members, func(m Member) bool { return m.ID == id })
}
