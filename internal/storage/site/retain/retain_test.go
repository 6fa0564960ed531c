package retain

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// read is what a site does with one read. It returns the copies evicted.
func read(c *Cache[string], key string, times int, distance float64) (evicted []string) {
	for range times {
		if !c.Read(key, 1) {
			gone, _ := c.Offer(key, 1, distance)
			evicted = append(evicted, gone...)
		}
	}
	return evicted
}

// roomFor returns a large cache, in which rates fade slowly, with room for only so many copies.
func roomFor(copies int64) *Cache[string] {
	c := New[string](100 + copies)
	c.Hold("the rest")
	c.Stage("the rest", 100, 1)
	return c
}

func TestAScanEvictsNothingThatIsReadOften(t *testing.T) {
	c := roomFor(2)
	read(c, "a", 3, 1)
	read(c, "b", 3, 1)
	for _, key := range []string{"c", "d", "e", "f", "g"} {
		if evicted := read(c, key, 1, 1); evicted != nil {
			t.Errorf("one read of %s evicted %v", key, evicted)
		}
	}
}

func TestANewcomerMustSaveMoreAndDistanceCounts(t *testing.T) {
	c := roomFor(1)
	read(c, "near", 3, 1)
	if evicted := read(c, "also near", 2, 1); evicted != nil {
		t.Errorf("evicted %v", evicted)
	}
	if evicted := read(c, "far", 2, 100); !slices.Equal(evicted, []string{"near"}) {
		t.Errorf("evicted %v", evicted)
	}
}

func TestEvictionGoesByStateAndNeverTakesABusyCopy(t *testing.T) {
	c := New[string](4)
	read(c, "passive", 1, 1e9)
	read(c, "busy", 1, 1)
	c.Hold("busy")
	read(c, "obsolete", 4*passiveAfter, 1e9)
	read(c, "active", 1, 1)
	c.Obsolete("obsolete")
	for _, want := range [][]string{{"obsolete"}, {"passive"}, {"active"}, nil} {
		key := "after " + string(rune('0'+len(c.items)))
		c.Hold(key)
		if evicted, kept := c.Stage(key, 1, 1); !slices.Equal(evicted, want) || kept != (want != nil) {
			t.Errorf("evicted %v, want %v", evicted, want)
		}
	}
}

func TestWritesFromElsewhereCountAgainstACopy(t *testing.T) {
	for _, elsewhere := range []bool{false, true} {
		c, old := New[string](1000), "0"
		read(c, old, 1, 1)
		for _, key := range []string{"1", "2", "3"} {
			c.Succeed(old, key, elsewhere)
			old = key
		}
		if read(c, old, 1, 1); c.Has(old) == elsewhere {
			t.Errorf("after 2 reads and 3 writes (from elsewhere: %v), a copy: %v", elsewhere, c.Has(old))
		}
	}
}

func TestTheBooksAgreeWithWhatWasKeptAndEvicted(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const capacity = 12
		c, held, busy := New[int](capacity), map[int]bool{}, map[int]int{}
		for range 100 {
			key := rapid.IntRange(1, capacity+1).Draw(t, "key")
			var evicted []int
			switch rapid.IntRange(0, 6).Draw(t, "action") {
			case 0:
				c.Hold(key)
				busy[key]++
			case 1:
				if busy[key] > 0 {
					c.Release(key)
					busy[key]--
				}
			case 2:
				c.Obsolete(key)
				c.Succeed(key, key+1, true)
			case 3:
				evicted, held[key] = c.Stage(key, int64(key), 1)
			default:
				if c.Read(key, int64(key)) != held[key] {
					t.Fatalf("a read of %d disagrees with %v", key, held)
				}
				evicted, held[key] = c.Offer(key, int64(key), rapid.Float64Range(0, 9).Draw(t, "distance"))
			}
			for _, gone := range evicted {
				if busy[gone] > 0 || !held[gone] || !held[key] {
					t.Fatalf("evicted %d for %d", gone, key)
				}
				held[gone] = false
			}
			var used int64
			for key, there := range held {
				if there {
					used += int64(key)
				}
			}
			if used != c.Used() || used > capacity {
				t.Fatalf("%d bytes are kept, and %d counted", used, c.Used())
			}
		}
	})
}
