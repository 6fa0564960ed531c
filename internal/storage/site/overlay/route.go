package overlay

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// Route leads to a store. It names every member on the way, so none is passed twice.
type Route struct {
	Owner Member
	// Path runs from the member that tells of the route to the store.
	Path []string
}

// Way is the best known way to a store.
type Way struct {
	Owner, Next Member
	Hops        int
	// Home is set for a store that this site brings in, or else for one that is its ancestor.
	Home   bool
	chosen bool
	path   []string
}

func (n *Node) ways() map[string]Way {
	ways := map[string]Way{}
	for _, l := range n.linked() {
		for _, r := range l.routes {
			best, known := ways[r.Owner.ID]
			// Only a link that the operator gave this member may draw it off the way to its own store or an ancestor.
			own, above := l.relation == Store && l.ID == r.Owner.ID, has(n.lineage(), r.Owner.ID)
			chosen := own || above && (l == n.parent || slices.ContainsFunc(n.fixed, func(f *fixedLink) bool { return f.to.ID == l.ID }))
			better := !known || chosen && !best.chosen || chosen == best.chosen && len(r.Path) < best.Hops
			if better && len(r.Path) <= MaxHops && !slices.Contains(r.Path, n.self.ID) {
				ways[r.Owner.ID] = Way{Owner: r.Owner, Next: l.Member, Hops: len(r.Path), Home: own || above && len(n.o.Stores) == 0, chosen: chosen, path: r.Path}
			}
		}
	}
	return ways
}

func (n *Node) routes(to string) (routes []Route) {
	if n.self.Owner {
		routes = append(routes, Route{n.self, []string{n.self.ID}})
	}
	for _, w := range n.ways() {
		if !slices.Contains(w.path, to) {
			routes = append(routes, Route{w.Owner, append([]string{n.self.ID}, w.path...)})
		}
	}
	return atMost(routes, MaxMembers)
}

// Ways returns the way to every other store that can be reached, the nearest first.
func (n *Node) Ways() []Way {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.SortedFunc(maps.Values(n.ways()), func(a, b Way) int { return cmp.Or(a.Hops-b.Hops, cmp.Compare(a.Owner.ID, b.Owner.ID)) })
}

// Way returns the way to one store, if there is any.
func (n *Node) Way(owner string) (Way, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	w, ok := n.ways()[owner]
	return w, ok
}

// Usage is what a member holds, and has done since it started.
type Usage struct {
	Capacity, Used, Pinned int64
	// Reads counts the blocks that clients and other sites asked for, and Hits those that needed no transfer.
	Reads, Hits int64
	// SavedBytes are those of the hits at a site. FetchedBytes came from other members.
	SavedBytes, FetchedBytes int64
}

// Report is a member's word on itself. Reports are passed up the tree.
type Report struct {
	Member
	Usage
	Time time.Time
	// Parent and Siblings are IDs. A store's Parent is the site that brings it in.
	Parent   string
	Siblings []string
	// Problems says which of the links that were asked for are missing, and why.
	Problems []string
}

func (n *Node) report() Report {
	r := Report{Member: n.self, Usage: n.o.Holdings.Usage(), Time: n.o.Now()}
	for _, l := range n.linked(Front, Parent, Sibling) {
		if l.relation == Sibling {
			r.Siblings = append(r.Siblings, l.ID)
		} else {
			r.Parent = l.ID
		}
	}
	if n.problem != "" {
		r.Problems = append(r.Problems, n.problem)
	}
	for _, f := range n.fixed {
		if f.problem != "" {
			r.Problems = append(r.Problems, f.problem)
		}
	}
	return r
}

func (n *Node) reports() []Report {
	reports := []Report{n.report()}
	for _, l := range n.linked(Child, Store) {
		reports = append(reports, l.reports...)
	}
	return reports[:min(len(reports), MaxMembers)]
}

// Reports returns the member's own report, and then those from below it.
func (n *Node) Reports() []Report {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.reports()
}

// Neighbour is a member that this one talks to.
type Neighbour struct {
	Member
	// As is parent, child, sibling, store, front, ring or preferred.
	As string
	// Rate is the measured bytes a second from it, or zero.
	Rate float64
}

// Neighbours returns the links, and then the members that searches also ask.
func (n *Node) Neighbours() (all []Neighbour) {
	n.mu.Lock()
	defer n.mu.Unlock()
	add := func(m Member, as string) {
		var rate float64
		for relayed := range MaxHops + 1 {
			rate = max(rate, n.rate(way{m.ID, relayed}))
		}
		all = append(all, Neighbour{m, as, rate})
	}
	for relation, as := range []string{Parent: "parent", Child: "child", Sibling: "sibling", Store: "store", Front: "front"} {
		for _, l := range n.linked(Relation(relation)) {
			add(l.Member, as)
		}
	}
	for _, m := range n.near() {
		if has(n.ring, m.ID) {
			add(m, "ring")
		} else {
			add(m, "preferred")
		}
	}
	return all
}
