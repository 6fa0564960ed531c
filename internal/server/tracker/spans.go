package tracker

import (
	"slices"
	"sort"
	"time"
)

// maxSpans bounds the separate stretches in a set. Past it, the gaps between them count too.
const maxSpans = 10_000

// span is the time [from, to).
type span struct{ from, to time.Time }

func (s span) empty() bool { return !s.from.Before(s.to) }

// spans is a set of times, in order. No two of its parts touch.
type spans []span

func (set *spans) add(s span) {
	if s.empty() {
		return
	}
	all := *set
	i := sort.Search(len(all), func(i int) bool { return !all[i].to.Before(s.from) })
	j := sort.Search(len(all), func(j int) bool { return all[j].from.After(s.to) })
	if i < j {
		s = span{earlier(s.from, all[i].from), later(s.to, all[j-1].to)}
	}
	if all = slices.Replace(all, i, j, s); len(all) > maxSpans {
		all = spans{{all[0].from, all[len(all)-1].to}}
	}
	*set = all
}

func (set *spans) remove(s span) {
	if !s.empty() {
		*set = append(set.before(s.from), set.since(s.to)...)
	}
}

// before returns a copy of what precedes t, and since one of the rest.
func (set spans) before(t time.Time) (part spans) {
	for _, s := range set {
		if s.from.Before(t) {
			part = append(part, span{s.from, earlier(s.to, t)})
		}
	}
	return part
}

func (set spans) since(t time.Time) (part spans) {
	for _, s := range set {
		if s.to.After(t) {
			part = append(part, span{later(s.from, t), s.to})
		}
	}
	return part
}

func (set spans) has(t time.Time) bool {
	i := sort.Search(len(set), func(i int) bool { return set[i].to.After(t) })
	return i < len(set) && !set[i].from.After(t)
}

// newest returns the shortest span that holds all of the set's last length. The set must not be empty.
func (set spans) newest(length time.Duration) span {
	to := set[len(set)-1].to
	return span{set.since(to.Add(-length))[0].from, to}
}

// earlier takes a zero a for none.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
