package dataset

import (
	"math/bits"
	"slices"
	"sync"
)

// entry points to a row among some cells.
type entry struct {
	time     int64
	node, at uint32
}

func (e entry) sameInstant(other entry) bool { return e.time == other.time && e.node == other.node }

// sorter is a radix sort with its scratch space. Sorting by comparison would take longer than parsing.
type sorter struct {
	entries, heads, spare []entry
	cells                 []float64
}

var sorters = sync.Pool{New: func() any { return new(sorter) }}

// sortRows returns the rows in order of time. The result is cells, or valid until the next call.
func (s *sorter) sortRows(cells []float64, width int) []float64 {
	at := width
	for at < len(cells) && Row(cells[at-width:]).Time() <= Row(cells[at:]).Time() {
		at += width
	}
	if at == len(cells) {
		return cells
	}
	s.entries, s.cells = s.entries[:0], s.cells[:0]
	for at := 0; at < len(cells); at += width {
		s.entries = append(s.entries, entry{time: Row(cells[at:]).Time(), at: uint32(at)})
	}
	s.entries = s.sort(s.entries)
	for _, e := range s.entries {
		s.cells = append(s.cells, cells[e.at:][:width]...)
	}
	return s.cells
}

// sort orders entries by time, then node, and keeps the order of equal ones. It takes
// over their memory, and the result is the caller's.
func (s *sorter) sort(entries []entry) []entry {
	// A long table tends to have an instant's rows together, and they can move as one.
	s.heads = s.heads[:0]
	for i, e := range entries {
		if i == 0 || !e.sameInstant(entries[i-1]) {
			if s.heads = append(s.heads, entry{e.time, e.node, uint32(i)}); len(s.heads) > len(entries)/2 {
				return s.radixSort(entries)
			}
		}
	}
	s.heads = s.radixSort(s.heads)
	sorted := slices.Grow(s.spare[:0], len(entries))
	for _, head := range s.heads {
		for i := int(head.at); i < len(entries) && entries[i].sameInstant(head); i++ {
			sorted = append(sorted, entries[i])
		}
	}
	s.spare = entries
	return sorted
}

func (s *sorter) radixSort(entries []entry) []entry {
	if len(entries) == 0 {
		return entries
	}
	const digitBits, digitMask = 11, 1<<11 - 1
	first, sorted := entries[0].time, true
	var nodeBits, timeBits uint64
	for i, e := range entries[1:] {
		first = min(first, e.time)
		sorted = sorted && (entries[i].time < e.time || entries[i].time == e.time && entries[i].node <= e.node)
	}
	if sorted {
		return entries
	}
	for _, e := range entries {
		nodeBits, timeBits = nodeBits|uint64(e.node), timeBits|uint64(e.time-first)
	}
	spare := slices.Grow(s.spare[:0], len(entries))[:len(entries)]
	for key, used := range [...]uint64{nodeBits, timeBits} {
		for shift := bits.TrailingZeros64(used); shift < bits.Len64(used); shift += digitBits {
			digit := func(e entry) uint64 {
				if key == 0 {
					return uint64(e.node) >> (shift & 63) & digitMask
				}
				return uint64(e.time-first) >> (shift & 63) & digitMask
			}
			var next [digitMask + 1]uint32
			for _, e := range entries {
				next[digit(e)]++
			}
			var total uint32
			for d, count := range next {
				next[d], total = total, total+count
			}
			for _, e := range entries {
				d := digit(e)
				spare[next[d]] = e
				next[d]++
			}
			entries, spare = spare, entries
		}
	}
	s.spare = spare
	return entries
}
