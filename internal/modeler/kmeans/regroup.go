package kmeans

import (
	"math"
	"math/rand/v2"
)

// groupings is how many random ones regroup starts from. Each costs next to nothing.
const groupings = 30

// group is some whole clusters, taken as one.
type group struct {
	size float64
	mean []float64
}

// join adds a cluster, or with its size negated takes it out. Some must be left.
func (g *group) join(centre []float64, size float64) {
	g.size += size
	for j, v := range centre {
		g.mean[j] += (v - g.mean[j]) * size / g.size
	}
}

// cost is the inertia that join would add, by Ward's formula. Both may be empty.
func (g *group) cost(centre []float64, size float64) float64 {
	return size * g.size / max(1, g.size+size) * distance2(centre, g.mean)
}

// regroup returns k centres, each the mean of whole clusters of a result that has more. It
// moves a cluster at a time, which Lloyd's steps cannot, as they move a point at a time.
func regroup(fine Result, k int, rng *rand.Rand) (best Points) {
	centres, sizes := fine.Centres, make([]float64, fine.Centres.Len())
	for c, size := range fine.Sizes() {
		sizes[c] = float64(max(1, size))
	}
	least := math.Inf(1)
	for range groupings {
		means, groups, of := Points{centres.Dim, make([]float64, k*centres.Dim)}, make([]group, k), rng.Perm(len(sizes))
		for c := range of {
			of[c] %= k
			groups[of[c]].mean = means.At(of[c])
			groups[of[c]].join(centres.At(c), sizes[c])
		}
		for pass, moved := 0, true; moved && pass < maxIterations; pass++ {
			moved = false
			for c, from := range of {
				of[c] = rejoin(groups, from, centres.At(c), sizes[c])
				moved = moved || of[c] != from
			}
		}
		var inertia float64
		for c, g := range of {
			inertia += sizes[c] * distance2(centres.At(c), groups[g].mean)
		}
		if inertia < least || best.Values == nil {
			best, least = means, inertia
		}
	}
	return best
}

// rejoin moves a cluster to the group where it adds least, unless it is alone in its own.
func rejoin(groups []group, from int, centre []float64, size float64) (to int) {
	if groups[from].size == size {
		return from
	}
	groups[from].join(centre, -size)
	to, least := from, groups[from].cost(centre, size)
	for g := range groups {
		if cost := groups[g].cost(centre, size); cost < least {
			to, least = g, cost
		}
	}
	groups[to].join(centre, size)
	return to
}
