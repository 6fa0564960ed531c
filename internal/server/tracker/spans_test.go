package tracker

import (
	"testing"

	"pgregory.net/rapid"
)

func TestSpansAreASetOfTimes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var set spans
		var naive [20]bool
		for range 12 {
			from, to, add := rapid.IntRange(0, 20).Draw(t, "from"), rapid.IntRange(0, 20).Draw(t, "to"), rapid.Bool().Draw(t, "add")
			if add {
				set.add(span{minute(from), minute(to)})
			} else {
				set.remove(span{minute(from), minute(to)})
			}
			for n := range naive {
				if from <= n && n < to {
					naive[n] = add
				}
				if set.has(minute(n)) != naive[n] {
					t.Fatalf("minute %d of %v", n, set)
				}
			}
			for i, s := range set {
				if s.empty() || i > 0 && !set[i-1].to.Before(s.from) {
					t.Fatalf("%v", set)
				}
			}
		}
	})
}
