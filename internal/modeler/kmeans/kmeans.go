// Package kmeans clusters points by k-means++ with restarts.
package kmeans

import (
	"cmp"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"

	"ballast/internal/modeler/stats"
)

const (
	maxIterations = 300
	// tolerance ends a run once the centres' squared moves sum to less than this
	// share of the points' variance in one dimension.
	tolerance = 1e-4
	// samplePoints bounds the points that restarts run on. Centres found on m points
	// leave about k/m more inertia than those found on all.
	samplePoints = 10_000
	// finer is how far past the largest k a sample is cut, to be regrouped.
	finer = 3
)

// Points holds points of Dim coordinates each, one after another.
type Points struct {
	Dim    int
	Values []float64
}

// Len returns the number of points.
func (p Points) Len() int { return len(p.Values) / p.Dim }

// At returns point i, not a copy.
func (p Points) At(i int) []float64 { return p.Values[i*p.Dim : (i+1)*p.Dim] }

// Pick returns a copy of the points at the given places.
func (p Points) Pick(places []int) Points {
	picked := Points{p.Dim, make([]float64, 0, len(places)*p.Dim)}
	for _, i := range places {
		picked.Values = append(picked.Values, p.At(i)...)
	}
	return picked
}

// Nearest returns the first of the points closest to x, and the squared
// distances to it and to the runner-up.
func (p Points) Nearest(x []float64) (index int, best, second float64) {
	best, second = math.Inf(1), math.Inf(1)
	for i := range p.Len() {
		switch d := distance2(x, p.At(i)); {
		case d < best:
			index, best, second = i, d, best
		case d < second:
			second = d
		}
	}
	return index, best, second
}

// distance2 returns the squared Euclidean distance.
func distance2(a, b []float64) float64 {
	b = b[:len(a)]
	var s0, s1, s2, s3 float64 // separate sums let the additions overlap
	i := 0
	for ; i+4 <= len(a); i += 4 {
		x, y := (*[4]float64)(a[i:i+4]), (*[4]float64)(b[i:i+4])
		d0, d1, d2, d3 := x[0]-y[0], x[1]-y[1], x[2]-y[2], x[3]-y[3]
		s0, s1, s2, s3 = s0+d0*d0, s1+d1*d1, s2+d2*d2, s3+d3*d3
	}
	for ; i < len(a); i++ {
		d := a[i] - b[i]
		s0 += d * d
	}
	return s0 + s1 + (s2 + s3)
}

// Result is a clustering. Inertia is the within-cluster sum of squares. A
// cluster can be empty if there are fewer distinct points than clusters.
type Result struct {
	Centres Points
	Labels  []int
	Inertia float64
}

// Sizes returns the number of points in each cluster.
func (r Result) Sizes() []int {
	sizes := make([]int, r.Centres.Len())
	for _, c := range r.Labels {
		sizes[c]++
	}
	return sizes
}

// Sweep returns the best clustering found for each k from 1 to maxK, or to the
// number of points if that is less. The same points and seed give the same results
// on any number of cores.
//
// Among many points the restarts run on an even sample, with one more start that regroups
// finer clusters. The best of each k then takes one step on all the points.
// Labels and inertia are always of all the points.
func Sweep(p Points, maxK, restarts int, seed uint64) []Result {
	if p.Len() <= samplePoints {
		return search(p, maxK, restarts, seed)
	}
	sample := p.Pick(stats.Spread(p.Len(), samplePoints))
	results := search(sample, maxK+finer, restarts, seed)
	fine, settled := results[len(results)-1], settledAt(sample, results[0])
	results = results[:min(maxK, len(results))]
	inParallel(len(results), func(i int) {
		start := regroup(fine, i+1, rand.New(rand.NewPCG(seed, uint64(i))))
		if r := Lloyd(sample, start, settled); r.Inertia < results[i].Inertia {
			results[i] = r
		}
		results[i] = Lloyd(p, results[i].Centres, math.Inf(1))
	})
	return results
}

func settledAt(p Points, one Result) float64 { return tolerance * one.Inertia / float64(len(p.Values)) }

// search builds one restart for each k on the result before it, so inertia never
// rises. It then comes back down by merging, since with fewer centres than true
// clusters, a few restarts often miss which of them should share one.
func search(p Points, maxK, restarts int, seed uint64) []Result {
	results := []Result{Lloyd(p, Points{p.Dim, p.At(0)}, 0)}
	settled := settledAt(p, results[0])
	for k := 2; k <= min(maxK, p.Len()); k++ {
		runs := make([]Result, restarts)
		inParallel(restarts, func(r int) {
			rng := rand.New(rand.NewPCG(seed, uint64(k)<<32|uint64(r)))
			start := results[k-2].Centres.Values
			if r > 0 {
				start = p.At(rng.IntN(p.Len()))
			}
			runs[r] = Lloyd(p, addCentres(p, start, k, rng), settled)
		})
		results = append(results, slices.MinFunc(runs, func(a, b Result) int { return cmp.Compare(a.Inertia, b.Inertia) }))
	}
	for i := len(results) - 2; i > 0; i-- {
		if r := Lloyd(p, mergeClosest(results[i+1]), settled); r.Inertia < results[i].Inertia && r.Inertia >= results[i+1].Inertia {
			results[i] = r
		}
	}
	return results
}

// mergeClosest returns the centres with one in place of the two whose merging adds
// least inertia.
func mergeClosest(r Result) Points {
	sizes := r.Sizes()
	keep, drop, least := 0, 1, math.Inf(1)
	for b, sizeB := range sizes {
		g := group{float64(sizeB), r.Centres.At(b)}
		for a, sizeA := range sizes[:b] {
			if added := g.cost(r.Centres.At(a), float64(sizeA)); added < least {
				keep, drop, least = a, b, added
			}
		}
	}
	merged := Points{r.Centres.Dim, slices.Clone(r.Centres.Values)}
	share := float64(sizes[drop]) / float64(max(1, sizes[keep]+sizes[drop]))
	for j, v := range merged.At(drop) {
		merged.At(keep)[j] += share * (v - merged.At(keep)[j])
	}
	merged.Values = slices.Delete(merged.Values, drop*merged.Dim, (drop+1)*merged.Dim)
	return merged
}

// inParallel calls do for 0 to n−1, on no more goroutines than there are cores,
// since each call holds memory for every point.
func inParallel(n int, do func(i int)) {
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) {
		workers.Go(func() {
			for i := int(next.Add(1)); i <= n; i = int(next.Add(1)) {
				do(i - 1)
			}
		})
	}
	workers.Wait()
}

// addCentres extends start to k centres by greedy k-means++: each is the best of
// a few points drawn in proportion to their squared distance from those so far.
func addCentres(p Points, start []float64, k int, rng *rand.Rand) Points {
	centres := Points{p.Dim, slices.Clone(start)}
	n := p.Len()
	closest, trial, kept := make([]float64, n), make([]float64, n), make([]float64, n)
	var total float64
	for i := range closest {
		_, closest[i], _ = centres.Nearest(p.At(i))
		total += closest[i]
	}
	for centres.Len() < k {
		choice, least := 0, math.Inf(1)
		for range 2 + int(math.Log(float64(k))) {
			candidate := draw(closest, total*rng.Float64())
			var sum float64
			for i := range trial {
				trial[i] = min(closest[i], distance2(p.At(i), p.At(candidate)))
				sum += trial[i]
			}
			if sum < least {
				choice, least = candidate, sum
				trial, kept = kept, trial
			}
		}
		centres.Values = append(centres.Values, p.At(choice)...)
		closest, kept, total = kept, closest, least
	}
	return centres
}

func draw(weights []float64, at float64) int {
	for i, w := range weights {
		if at -= w; at < 0 {
			return i
		}
	}
	return len(weights) - 1
}
