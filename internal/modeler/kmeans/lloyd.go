package kmeans

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Lloyd iterates from the given centres until their squared moves sum to no
// more than settled; with 0, until no label changes. Hamerly's bounds skip the
// points whose label cannot have changed, and leave the result as it would be.
func Lloyd(p, start Points, settled float64) Result {
	n, k := p.Len(), start.Len()
	centres := Points{p.Dim, slices.Clone(start.Values)}
	sums := Points{p.Dim, make([]float64, k*p.Dim)}
	sizes, labels := make([]int, k), make([]int, n)
	// upper bounds each point's distance to its centre, and lower that to any other.
	upper, lower := make([]float64, n), make([]float64, n)
	for i := range n {
		c, best, second := centres.Nearest(p.At(i))
		labels[i], upper[i], lower[i] = c, math.Sqrt(best), math.Sqrt(second)
		floats.Add(sums.At(c), p.At(i))
		sizes[c]++
	}

	moves, halfGap, mean := make([]float64, k), make([]float64, k), make([]float64, p.Dim)
	for range maxIterations {
		var moved float64
		for c := range k {
			moves[c] = 0
			if sizes[c] > 0 {
				floats.ScaleTo(mean, 1/float64(sizes[c]), sums.At(c))
				d := distance2(mean, centres.At(c))
				moves[c], moved = math.Sqrt(d), moved+d
				copy(centres.At(c), mean)
			}
		}
		for c := range k {
			_, _, toOther := centres.Nearest(centres.At(c))
			halfGap[c] = math.Sqrt(toOther) / 2
		}
		farthest := floats.Max(moves)
		for i, c := range labels {
			upper[i] += moves[c]
			lower[i] -= farthest
			if upper[i] < lower[i] || upper[i] < halfGap[c] {
				continue
			}
			x := p.At(i)
			if upper[i] = math.Sqrt(distance2(x, centres.At(c))); upper[i] < lower[i] || upper[i] < halfGap[c] {
				continue
			}
			to, best, second := centres.Nearest(x)
			labels[i], upper[i], lower[i] = to, math.Sqrt(best), math.Sqrt(second)
			if to != c {
				floats.Sub(sums.At(c), x)
				floats.Add(sums.At(to), x)
				sizes[c]--
				sizes[to]++
			}
		}
		if moved <= settled {
			break
		}
	}

	result := Result{Centres: centres, Labels: labels}
	for i, c := range labels {
		result.Inertia += distance2(p.At(i), centres.At(c))
	}
	return result
}
