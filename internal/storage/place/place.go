// Package place ranks the nodes for one block of the store: by the ring alone, or
// by a draw with given weights. Package broker works those weights out, and steer
// bends a ranking to the policies. It does no I/O.
package place

import (
	"slices"
	"sort"

	"ballast/internal/storage/ring"
)

// Node is a member and the bytes it has room for.
type Node struct {
	ring.Member
	Free int64
	// Weight is its part of the blocks, and Tenure its hold on this one. Only Weighted reads them.
	Weight float64
	Tenure Tenure
}

// Placer ranks nodes for a block. It is safe for concurrent use.
type Placer interface {
	// Rank returns all of nodes, whose IDs must be distinct, in a new slice. The
	// first replicas are the homes of a block of size bytes, and the rest are
	// fallbacks, best first. The order of nodes does not affect the result.
	Rank(key ring.Key, size int64, replicas int, nodes []Node) []Node
}

// Cross is the cross algorithm. Replica i goes to the owner of
// key + i*keyspace/replicas, or to the next node round the ring that holds no
// replica yet and is in the least used failure domain. Fallbacks follow in ring
// order from key, those in unused domains first. Full nodes come last of all.
//
// Rank is fastest on nodes in ring order, as ring.Walk lists them.
type Cross struct{}

// Rank implements Placer.
func (Cross) Rank(key ring.Key, size int64, replicas int, nodes []Node) []Node {
	r := ranking{nodes: inRingOrder(nodes), size: size, taken: make([]bool, len(nodes)), ranked: make([]Node, 0, len(nodes))}
	for _, home := range ring.Homes(key, min(replicas, len(nodes))) {
		if i, ok := r.home(home); ok {
			r.take(i)
			if domain := r.nodes[i].Domain; domain != "" {
				r.domains = append(r.domains, domain)
			}
		}
	}
	r.takeAll(key, func(n *Node) bool { return n.Free >= size && r.uses(n.Domain) == 0 })
	r.takeAll(key, func(n *Node) bool { return n.Free >= size })
	r.takeAll(key, func(*Node) bool { return true })
	return r.ranked
}

func inRingOrder(nodes []Node) []Node {
	for i := 1; i < len(nodes); i++ {
		if a, b := &nodes[i-1], &nodes[i]; a.Position >= b.Position && ring.Compare(a.Member, b.Member) > 0 {
			sorted := slices.Clone(nodes)
			slices.SortFunc(sorted, func(a, b Node) int { return ring.Compare(a.Member, b.Member) })
			return sorted
		}
	}
	return nodes
}

type ranking struct {
	nodes   []Node // in ring order
	size    int64
	taken   []bool
	ranked  []Node
	domains []string // one entry for each home that names its domain
}

// owner returns the index of the first node at or after key, or len(r.nodes).
func (r *ranking) owner(key ring.Key) int {
	return sort.Search(len(r.nodes), func(i int) bool { return r.nodes[i].Position >= key })
}

// wrap is i modulo len(r.nodes), for i within two laps, without a division.
func (r *ranking) wrap(i int) int {
	if i >= len(r.nodes) {
		return i - len(r.nodes)
	}
	return i
}

// home returns the first node from key with room, in a least used domain.
func (r *ranking) home(key ring.Key) (best int, ok bool) {
	start, least := r.owner(key), len(r.domains)+1
	for step := 0; step < len(r.nodes) && least > 0; step++ {
		i := r.wrap(start + step)
		if uses := r.uses(r.nodes[i].Domain); !r.taken[i] && r.nodes[i].Free >= r.size && uses < least {
			best, least, ok = i, uses, true
		}
	}
	return best, ok
}

func (r *ranking) uses(domain string) int {
	count := 0
	for _, d := range r.domains {
		if d == domain {
			count++
		}
	}
	return count
}

func (r *ranking) take(i int) {
	r.taken[i], r.ranked = true, append(r.ranked, r.nodes[i])
}

func (r *ranking) takeAll(key ring.Key, wanted func(*Node) bool) {
	start := r.owner(key)
	for step := 0; step < len(r.nodes) && len(r.ranked) < len(r.nodes); step++ {
		if i := r.wrap(start + step); !r.taken[i] && wanted(&r.nodes[i]) {
			r.take(i)
		}
	}
}
