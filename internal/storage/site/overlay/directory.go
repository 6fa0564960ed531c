package overlay

import (
	"cmp"
	"hash/fnv"
	"maps"
	"slices"
	"time"
)

// A member describes itself anew every day, and is forgotten after a silent week.
const (
	renewAfter  = 24 * time.Hour
	forgetAfter = 7 * renewAfter
)

// directory holds the members of a tree, dead or alive, for orphans to try.
type directory map[string]Member

func (d directory) list() []Member {
	return slices.SortedFunc(maps.Values(d), func(a, b Member) int { return cmp.Or(a.Tier-b.Tier, cmp.Compare(a.ID, b.ID)) })
}

// digest is equal for directories that have nothing to tell each other.
func (d directory) digest() (sum uint64) {
	for id, m := range d {
		h := fnv.New64a()
		h.Write([]byte(id))
		sum += (h.Sum64() | 1) * uint64(m.Since+1)
	}
	return sum
}

func (n *Node) age(m Member) time.Duration { return n.o.Now().Sub(time.Unix(0, m.Since)) }

// forgotten also holds for a description from a clock that ran far ahead, which would outlast all later ones.
func (n *Node) forgotten(m Member) bool { return n.age(m) > forgetAfter || n.age(m) < -renewAfter }

func (n *Node) learn(members ...Member) {
	for _, m := range members {
		old, known := n.known[m.ID]
		if m.ID == "" || m.ID == n.self.ID || m.oversized() || n.forgotten(m) || !known && len(n.known) >= MaxMembers {
			continue
		}
		if known && old.Since >= m.Since {
			m, old = old, m
		}
		m.URL = cmp.Or(m.URL, old.URL)
		n.known[m.ID] = m
	}
}

func (n *Node) describe(tier int) {
	if n.forgotten(n.self) {
		n.self.Since = 0
	}
	n.self.Tier, n.self.Since = tier, max(n.o.Now().UnixNano(), n.self.Since+1)
	n.known[n.self.ID] = n.self
}
