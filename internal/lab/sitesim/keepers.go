package sitesim

import (
	"container/list"
	"maps"
	"slices"

	"ballast/internal/storage/site/retain"
)

// keeper is a site's choice of copies.
type keeper interface {
	Has(key uint64) bool
	Keys() []uint64
	// read counts a read, and offer follows a miss.
	read(key uint64, size int64)
	offer(key uint64, size int64, distance float64)
	// replace says that a version check has shown an overwrite.
	replace(old, key uint64)
}

// fixed keeps what it was given, and follows its overwrites: the new version is fetched on its first read.
type fixed map[uint64]bool

func (f fixed) Has(key uint64) bool { return f[key] }
func (f fixed) Keys() []uint64      { return slices.Collect(maps.Keys(f)) }
func (f fixed) read(uint64, int64)  {}

func (f fixed) offer(key uint64, _ int64, _ float64) {
	if _, wanted := f[key]; wanted {
		f[key] = true
	}
}

func (f fixed) replace(old, key uint64) {
	if _, wanted := f[old]; wanted {
		delete(f, old)
		f[key] = false
	}
}

// recent is LRU, and drops a copy that it knows to be overwritten.
type recent struct {
	free  int64
	order list.List
	held  map[uint64]*list.Element
}

type sized struct {
	key  uint64
	size int64
}

func (r *recent) Has(key uint64) bool { return r.held[key] != nil }
func (r *recent) Keys() []uint64      { return slices.Collect(maps.Keys(r.held)) }

func (r *recent) read(key uint64, _ int64) {
	if r.Has(key) {
		r.order.MoveToBack(r.held[key])
	}
}

func (r *recent) offer(key uint64, size int64, _ float64) {
	r.held[key], r.free = r.order.PushBack(sized{key, size}), r.free-size
	for r.free < 0 {
		r.replace(r.order.Front().Value.(sized).key, 0)
	}
}

func (r *recent) replace(old, _ uint64) {
	if r.Has(old) {
		r.free += r.order.Remove(r.held[old]).(sized).size
		delete(r.held, old)
	}
}

// costed is the product's cost model.
type costed struct{ *retain.Cache[uint64] }

func (c costed) Keys() (keys []uint64) {
	for key := range c.All() {
		keys = append(keys, key)
	}
	return keys
}

func (c costed) read(key uint64, size int64)                    { c.Read(key, size) }
func (c costed) offer(key uint64, size int64, distance float64) { c.Offer(key, size, distance) }

func (c costed) replace(old, key uint64) {
	c.Obsolete(old)
	c.Succeed(old, key, true)
}
