package guarantee

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"ballast/internal/storage/readplan"
)

// MaxBackends bounds a store's back ends, since every subset is weighed.
const MaxBackends = 8

// Offer is a back end as a host for one block.
type Offer struct {
	Name string
	// Availability is a share.
	Availability float64
	// Keep is the cost of writing the block and storing it for a month.
	Keep float64
	readplan.Backend
}

// Market is what a hosting set is chosen from.
type Market struct {
	Offers []Offer
	// Front is the availability of the gateways and the catalog, as a share.
	Front float64
	// Replicas is the least size of a set, and Reads how often a block is expected to be read.
	Replicas int
	Reads    float64
}

// Hosting is a set of back ends.
type Hosting struct {
	Names []string
	// Read and Write are the availabilities of any one back end, and of a majority.
	Read, Write float64

	backends []readplan.Backend
	keep     float64
}

// Availability returns that of any one of some back ends, which reading needs, and of a majority,
// which writing does. They are taken to fail apart, behind a front that all need.
func Availability(front float64, each []float64) (read, write float64) {
	up := []float64{1} // the chance of each count of back ends being up
	for _, a := range each {
		up = append(up, 0)
		for n := len(up) - 1; n > 0; n-- {
			up[n] = up[n]*(1-a) + up[n-1]*a
		}
		up[0] *= 1 - a
	}
	for _, chance := range up[len(each)/2+1:] {
		write += chance
	}
	return front * (1 - up[0]), front * write
}

func (m Market) sets() (sets []Hosting) {
	for members := 1; members < 1<<len(m.Offers); members++ {
		var h Hosting
		var each []float64
		for i, o := range m.Offers {
			if members>>i&1 == 1 {
				h.Names, h.backends, h.keep, each = append(h.Names, o.Name), append(h.backends, o.Backend), h.keep+o.Keep, append(each, o.Availability)
			}
		}
		h.Read, h.Write = Availability(m.Front, each)
		if len(h.Names) >= min(m.Replicas, len(m.Offers)) {
			sets = append(sets, h)
		}
	}
	slices.SortStableFunc(sets, func(a, b Hosting) int { return cmp.Or(cmp.Compare(a.keep, b.keep), len(a.Names)-len(b.Names)) })
	return sets
}

// Host returns the cheapest set that meets a guarantee. It prefers those that could halve the late
// reads allowed, since latency drifts and copies stay. If none will do, it returns the set that
// comes nearest, and an error with the best on offer. The market has one offer at least.
func (m Market) Host(g Guarantee) (Hosting, error) {
	sets, goal := m.sets(), g.Goal()
	available := slices.DeleteFunc(slices.Clone(sets), func(h Hosting) bool { return h.Write < g.Available/100-1e-12 })
	if len(available) == 0 {
		h := slices.MaxFunc(sets, func(a, b Hosting) int { return cmp.Compare(a.Write, b.Write) })
		return h, fmt.Errorf("no set of back ends is %g%% available; the best on offer is %s for writing and %s for reading, on %s",
			g.Available, Floor(h.Write), Floor(h.Read), strings.Join(h.Names, ", "))
	}
	for _, share := range []float64{(1 + goal.Share) / 2, goal.Share} {
		if h, ok := m.cheapest(available, readplan.Goal{Within: goal.Within, Share: share}); ok {
			return h, nil
		}
	}
	attained := func(h Hosting) float64 {
		missed := 1.0
		for _, b := range h.backends {
			missed *= 1 - b.Within(goal.Within)
		}
		return 1 - missed
	}
	soonest := func(h Hosting) time.Duration { return readplan.Soonest(h.backends, goal.Share) }
	h := slices.MaxFunc(available, func(a, b Hosting) int {
		return cmp.Or(cmp.Compare(attained(a), attained(b)), cmp.Compare(soonest(b), soonest(a)))
	})
	offer := fmt.Sprintf("%s within %s", Floor(attained(h)), goal.Within)
	if d := soonest(h); d != readplan.Never {
		offer += fmt.Sprintf(", or %g%% within %s", g.Percent, (d + time.Millisecond - 1).Truncate(time.Millisecond))
	}
	return h, fmt.Errorf("no plan serves %g%% of reads within %s; as measured, the best on offer is %s", g.Percent, goal.Within, offer)
}

func (m Market) cheapest(sets []Hosting, goal readplan.Goal) (best Hosting, ok bool) {
	least := math.Inf(1)
	for _, h := range sets {
		read, meets := slices.MinFunc(h.backends, func(a, b readplan.Backend) int { return cmp.Compare(a.Cost, b.Cost) }).Cost, true
		if h.keep+m.Reads*read < least && goal.Within > 0 {
			var p readplan.Plan
			p, meets = readplan.Cheapest(h.backends, goal)
			read = p.Cost
		}
		if cost := h.keep + m.Reads*read; meets && cost < least {
			best, least, ok = h, cost, true
		}
	}
	return best, ok
}
