// Package retain decides which copies a site keeps, by what each saves:
//
//	size × √distance × (reads − α × writes from elsewhere)
//
// The root is taken since the nearest copy is often another site's, which may not stay.
// Rates are counts that fade. Time is measured in bytes read, as multiples of
// the capacity, so the same constants suit a busy site and a quiet one.
//
// Obsolete copies are evicted first, then passive ones, then active ones. It does no I/O.
package retain

import (
	"container/heap"
	"container/list"
	"iter"
	"math"
)

const (
	// halfLife is the time in which a read loses half its weight.
	halfLife = 1.5
	// passiveAfter is the time without a read after which a copy is passive.
	passiveAfter = 8
	// alpha is the cost of a write over that of a read: each makes one transfer.
	alpha = 1
	// copyCost is what making a copy costs, in reads. It is less than one, since the
	// transfer is made for a reader whether or not its bytes are kept.
	copyCost = 0.25
	// stagedReads is what a copy that was asked for by hand starts with.
	stagedReads = 2
	// The history of blocks without a copy is kept for ghostsPerCopy times the copies, within these bounds.
	ghostsPerCopy        = 8
	minGhosts, maxGhosts = 1 << 12, 1 << 20
)

// state orders copies for eviction. A busy copy is not in that order at all.
type state int

const (
	obsolete state = iota
	passive
	active
)

type item[K comparable] struct {
	key  K
	size int64
	// reads and writes are as of the time at.
	reads, writes, at float64
	// distance is the root of the seconds that a byte takes from the nearest other copy.
	distance float64
	state    state
	held     bool
	busy     int
	// rank is the logarithm of the saving per byte at time zero, which keeps its order as all fade.
	rank float64
	// index is the place in the heap or -1, and element that in the list of active copies or of ghosts.
	index   int
	element *list.Element
}

// Cache is the bookkeeping for one site's space. It is not safe for concurrent use.
type Cache[K comparable] struct {
	capacity, used int64
	copies         int
	now            float64
	items          map[K]*item[K]
	order          order[K]
	active, ghosts list.List
}

// New returns an empty cache of so many bytes.
func New[K comparable](capacity int64) *Cache[K] {
	return &Cache[K]{capacity: capacity, items: map[K]*item[K]{}}
}

// Used returns the bytes of the copies.
func (c *Cache[K]) Used() int64 { return c.used }

// Has reports whether there is a copy.
func (c *Cache[K]) Has(key K) bool { return c.items[key] != nil && c.items[key].held }

// change is the only way to alter an item: it brings its rates up to date, and files it anew afterwards.
func (c *Cache[K]) change(key K, alter func(*item[K])) {
	it := c.items[key]
	if it == nil {
		it = &item[K]{key: key, index: -1, at: c.now, state: passive}
		c.items[key] = it
	}
	if it.index >= 0 {
		heap.Remove(&c.order, it.index)
	}
	if it.element != nil {
		c.active.Remove(it.element)
		c.ghosts.Remove(it.element)
	}
	if it.element = nil; it.held {
		c.used, c.copies = c.used-it.size, c.copies-1
	}
	fade := math.Exp2((it.at - c.now) / halfLife)
	it.reads, it.writes, it.at = it.reads*fade, it.writes*fade, c.now
	if alter(it); it.held {
		c.used, c.copies = c.used+it.size, c.copies+1
	}
	switch {
	case it.busy > 0:
	case it.held:
		it.rank = math.Log2(max(it.distance*(it.reads-alpha*it.writes), 0)) + c.now/halfLife
		if heap.Push(&c.order, it); it.state == active {
			it.element = c.active.PushBack(it)
		}
	default:
		it.element = c.ghosts.PushBack(it)
		for c.ghosts.Len() > min(max(ghostsPerCopy*c.copies, minGhosts), maxGhosts) {
			delete(c.items, c.ghosts.Remove(c.ghosts.Front()).(*item[K]).key)
		}
	}
}

// Read counts a read, and reports whether a copy serves it.
func (c *Cache[K]) Read(key K, size int64) bool {
	c.now += float64(size) / float64(max(c.capacity, size, 1))
	for c.active.Len() > 0 {
		oldest := c.active.Front().Value.(*item[K])
		if c.now-oldest.at < passiveAfter {
			break
		}
		c.change(oldest.key, func(it *item[K]) { it.state = passive })
	}
	c.change(key, func(it *item[K]) { it.reads, it.state = it.reads+1, active })
	return c.Has(key)
}

// Offer decides on a block that has been read and fetched, at distance seconds a byte. It is
// kept in free room if it saves anything, and in the room of others if it saves
// more than they do after the transfer that made it is paid for.
func (c *Cache[K]) Offer(key K, size int64, distance float64) (evicted []K, kept bool) {
	var net float64
	c.change(key, func(it *item[K]) { net = it.reads - alpha*it.writes })
	if net <= 0 {
		return nil, c.Has(key)
	}
	distance = math.Sqrt(distance)
	return c.admit(key, size, distance, float64(size)*distance*max(net-copyCost, 0))
}

// Stage keeps a block whatever it saves, if copies that are not busy can make room.
func (c *Cache[K]) Stage(key K, size int64, distance float64) (evicted []K, kept bool) {
	c.change(key, func(it *item[K]) { it.reads, it.state = max(it.reads, alpha*it.writes+stagedReads), active })
	return c.admit(key, size, math.Sqrt(distance), math.Inf(1))
}

func (c *Cache[K]) admit(key K, size int64, distance, gain float64) (evicted []K, kept bool) {
	if c.Has(key) || size > c.capacity {
		return nil, c.Has(key)
	}
	var victims []*item[K]
	room := c.capacity - c.used
	for room < size && gain >= 0 && len(c.order) > 0 {
		v := heap.Pop(&c.order).(*item[K])
		if victims, room = append(victims, v), room+v.size; v.state != obsolete {
			gain -= float64(v.size) * math.Exp2(v.rank-c.now/halfLife)
		}
	}
	if room < size || gain < 0 {
		for _, v := range victims {
			heap.Push(&c.order, v)
		}
		return nil, false
	}
	c.change(key, func(it *item[K]) { it.size, it.distance, it.held = size, distance, true })
	for _, v := range victims {
		c.Drop(v.key)
		evicted = append(evicted, v.key)
	}
	return evicted, true
}

// Drop forgets a copy, and keeps its history.
func (c *Cache[K]) Drop(key K) { c.change(key, func(it *item[K]) { it.held = false }) }

// Hold makes a block busy until Release, so that no copy of it is evicted. Holds add up.
func (c *Cache[K]) Hold(key K) { c.change(key, func(it *item[K]) { it.busy++ }) }

// Release undoes one Hold.
func (c *Cache[K]) Release(key K) { c.change(key, func(it *item[K]) { it.busy-- }) }

// Obsolete marks a block that no current version is known to use. A read revives it.
func (c *Cache[K]) Obsolete(key K) {
	if c.items[key] != nil {
		c.change(key, func(it *item[K]) { it.state = obsolete })
	}
}

// Succeed gives a block the history of the one that a write replaced by it. The
// write counts against a copy if it came from elsewhere, and not through this site.
func (c *Cache[K]) Succeed(old, key K, elsewhere bool) {
	if c.items[old] == nil {
		return
	}
	var reads, writes float64
	c.change(old, func(it *item[K]) { reads, writes = it.reads, it.writes })
	if elsewhere {
		writes++
	}
	c.change(key, func(it *item[K]) { it.reads, it.writes = max(it.reads, reads), max(it.writes, writes) })
}

// Worth is what is known of a copy, to be kept over a restart.
type Worth struct {
	Reads, Writes, Distance float64
	Obsolete                bool
}

// All visits the copies.
func (c *Cache[K]) All() iter.Seq2[K, Worth] {
	return func(yield func(K, Worth) bool) {
		for key, it := range c.items {
			fade := math.Exp2((it.at - c.now) / halfLife)
			if it.held && !yield(key, Worth{it.reads * fade, it.writes * fade, it.distance, it.state == obsolete}) {
				return
			}
		}
	}
}

// Restore enters a copy that an earlier run left, even beyond the capacity. Call Trim after the last.
func (c *Cache[K]) Restore(key K, size int64, w Worth) {
	c.change(key, func(it *item[K]) {
		if it.size, it.reads, it.writes, it.distance, it.held = size, w.Reads, w.Writes, w.Distance, true; w.Obsolete {
			it.state = obsolete
		}
	})
}

// Trim evicts copies until the rest fit, or are busy.
func (c *Cache[K]) Trim() (evicted []K) {
	for c.used > c.capacity && len(c.order) > 0 {
		evicted = append(evicted, c.order[0].key)
		c.Drop(c.order[0].key)
	}
	return evicted
}

// order is a heap with the next copy to be evicted on top.
type order[K comparable] []*item[K]

func (o order[K]) Len() int { return len(o) }

func (o order[K]) Less(i, j int) bool {
	return o[i].state < o[j].state || o[i].state == o[j].state && o[i].rank < o[j].rank
}

func (o order[K]) Swap(i, j int) {
	o[i], o[j] = o[j], o[i]
	o[i].index, o[j].index = i, j
}

func (o *order[K]) Push(x any) {
	it := x.(*item[K])
	it.index, *o = len(*o), append(*o, it)
}

func (o *order[K]) Pop() any {
	it := (*o)[len(*o)-1]
	it.index, *o = -1, (*o)[:len(*o)-1]
	return it
}
