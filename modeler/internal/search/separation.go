package search

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ballast/internal/modeler/kmeans"
	"ballast/internal/modeler/stats"
)

const (
	// minSeparation is the least gap between two centres, over the sum of the
	// clusters' deviations along it, that counts as clear. The two halves of a
	// Gaussian give 1.3 and those of a uniform spread 1.7.
	minSeparation = 2.5
	// Where states last, the gap must also be clear beside the usual step between
	// adjacent windows. That holds unless it is plainSeparation or more, or the two
	// clusters take turns rhythm times as often as chance would have it.
	plainSeparation = 8
	rhythm          = 1.75
	// A cluster that never lasts, and is this rare, is strays: glitches, or
	// windows that straddle a change of state.
	strayShare   = 0.03
	strayWindows = 4
	strayStay    = 1.5
	// maxStrays is the share of the windows past which strays are no exceptions. In a
	// short history, any two clumps of noise lie apart once the rest is set aside.
	maxStrays = 0.25
	// memberRows bounds the members by which a cluster's spread is measured.
	memberRows = 500
)

// clustering is the clusters of one k that deserve to be called states.
type clustering struct {
	states kmeans.Points
	sizes  []int
	// offsets holds, for each state, some members less their centre.
	offsets []kmeans.Points
	// strays is the share of the windows in the other clusters.
	strays float64
	// labels holds the state of each of points, or -1 for a stray.
	points kmeans.Points
	labels []int
}

func newClustering(points kmeans.Points, found kmeans.Result) clustering {
	centres := found.Centres
	members, visits := make([][]int, centres.Len()), make([]int, centres.Len())
	previous := -1
	for row, c := range found.Labels {
		members[c] = append(members[c], row)
		if c != previous {
			visits[c]++
		}
		previous = c
	}

	out := clustering{states: kmeans.Points{Dim: points.Dim}, points: points, labels: slices.Repeat([]int{-1}, points.Len())}
	for c, rows := range members {
		size := float64(len(rows))
		if size <= max(strayWindows, strayShare*float64(points.Len())) && size <= strayStay*float64(visits[c]) {
			out.strays += size / float64(points.Len())
			continue
		}
		offsets := points.Pick(stats.Pick(rows, stats.Spread(len(rows), memberRows)))
		for i := range offsets.Len() {
			floats.Sub(offsets.At(i), centres.At(c))
		}
		out.states.Values = append(out.states.Values, centres.At(c)...)
		out.sizes, out.offsets = append(out.sizes, len(rows)), append(out.offsets, offsets)
		for _, row := range rows {
			out.labels[row] = len(out.sizes) - 1
		}
	}
	return out
}

// separated reports whether every two states have clear space between them.
// The grains, if any, are those of the space's features.
func (c clustering) separated(grains []float64, persistent bool) bool {
	for a := range c.sizes {
		for b := range a {
			if s := c.separation(a, b, grains); !(s >= minSeparation) || persistent && s < plainSeparation && c.withinSteps(a, b) {
				return false
			}
		}
	}
	return c.strays <= maxStrays
}

// withinSteps reports whether windows of the two states commonly move a good part
// of the gap between them from one to the next. They are then lumps in the noise
// of one state, which the clusters' own spreads hide.
func (c clustering) withinSteps(a, b int) bool {
	gap := floats.SubTo(make([]float64, c.states.Dim), c.states.At(a), c.states.At(b))
	var steps []float64 // as shares of the gap
	var swaps float64
	for row := 1; row < len(c.labels) && len(steps) < memberRows; row++ {
		if from, to := c.labels[row-1], c.labels[row]; (from == a || from == b) && (to == a || to == b) {
			step := floats.Dot(c.points.At(row), gap) - floats.Dot(c.points.At(row-1), gap)
			steps = append(steps, math.Abs(step)/floats.Dot(gap, gap))
			if from != to {
				swaps++
			}
		}
	}
	share := float64(c.sizes[a]) / float64(c.sizes[a]+c.sizes[b])
	byChance := 2 * share * (1 - share) * float64(len(steps))
	return swaps <= rhythm*byChance+1 && 2*minSeparation*stats.Median(steps) > 1
}

func (c clustering) separation(a, b int, grains []float64) float64 {
	direction := floats.SubTo(make([]float64, c.states.Dim), c.states.At(a), c.states.At(b))
	gap2 := floats.Dot(direction, direction)
	floats.Scale(1/math.Sqrt(gap2), direction)

	along := make([]float64, len(c.sizes)) // each cluster's variance in that direction
	var pooled, scatter, n float64
	for i, offsets := range c.offsets {
		size, share := float64(c.sizes[i]), 1/float64(offsets.Len())
		for row := range offsets.Len() {
			d := floats.Dot(offsets.At(row), direction)
			along[i] += d * d * share
		}
		pooled += along[i] * size
		scatter += floats.Dot(offsets.Values, offsets.Values) * share * size
		n += size
	}
	var rounding float64
	for j, grain := range grains {
		half := direction[j] * grain / 2
		rounding += half * half
	}
	// A few points always look tight, and in many dimensions far from any others.
	// So a small cluster borrows the pooled spread, and the gap loses the part
	// that chance alone would give.
	sizeA, sizeB := float64(c.sizes[a]), float64(c.sizes[b])
	usual := max(pooled/n, (along[a]*sizeA+along[b]*sizeB)/(sizeA+sizeB))
	deviation := func(i int) float64 {
		const borrowed = 20
		size := float64(c.sizes[i])
		return math.Sqrt(max(rounding, (along[i]*size+usual*borrowed)/(size+borrowed)))
	}
	gap2 -= scatter / n * (1/sizeA + 1/sizeB)
	return math.Sqrt(max(0, gap2)) / (deviation(a) + deviation(b))
}
