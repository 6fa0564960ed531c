package space

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"ballast/internal/modeler/stats"
)

const (
	// A column's loudness is its deviation after weighting. A slow drift changes
	// so little between windows that it would be the loudest of all, so a column
	// earns more than driftLoudness only by jumping as states do, and coming back.
	driftLoudness       = 1.5
	loudnessPerCrossing = 2
	maxLoudness         = 12
	// A metric whose mean creeps one way, never by trendJump deviations at once, is a
	// trend such as a filling disk. It would only cut the history into ages.
	trendJump = 0.5
	// duplicateCorrelation makes two columns share one column's weight, as the
	// statistics of one metric always do.
	duplicateCorrelation = 0.95
)

// Plain is a space made from the metrics alone, in which a column's usual change
// between adjacent windows is about one unit.
type Plain struct {
	Space
	// Persistent is set if some column remembers its last value. Those that do not
	// are then noise, and are left out. Otherwise all count alike.
	Persistent bool
	// Grains holds, for each feature that flickers between levels, the distance
	// between two of them. A gap that small is rounding, not structure.
	Grains []float64
}

// NewPlain weights the surveyed columns.
func NewPlain(profiles []Profile) Plain {
	type candidate struct {
		Profile
		memory float64
	}
	var all, kept []candidate
	trends := map[string]bool{}
	for _, p := range profiles {
		c := candidate{p, math.Abs(stats.Autocorrelation(p.Values, 1))}
		all = append(all, c)
		if _, seen := trends[c.Metric]; !seen { // a metric's mean comes first
			trends[c.Metric] = c.crossings <= 1 && c.jump < trendJump*c.Deviation
		}
		if !trends[c.Metric] && c.memory > stats.Clip(4/math.Sqrt(float64(len(p.Values))), 0.05, 0.6) {
			kept = append(kept, c)
		}
	}
	s := Plain{Persistent: len(kept) > 0}
	if !s.Persistent {
		kept = all
	}

	loudness := func(c candidate) float64 {
		if !s.Persistent {
			return 1
		}
		jumps, limit := c.jump/c.Deviation, stats.Clip(loudnessPerCrossing*float64(c.crossings), driftLoudness, maxLoudness)
		return min(c.Deviation/c.noise, stats.Clip(5*jumps*jumps, driftLoudness, limit)) * min(1, 2*c.memory)
	}
	slices.SortStableFunc(kept, func(a, b candidate) int { return cmp.Compare(loudness(b), loudness(a)) })
	kept = kept[:min(len(kept), maxFeatures)]

	z := make([][]float64, len(kept))
	for j, c := range kept {
		z[j] = standardise(stats.Pick(c.Values, stats.Spread(len(c.Values), sampleRows)))
	}
	for j, c := range kept {
		copies := 1.0
		for other := range kept {
			if other != j && (kept[other].Metric == c.Metric || math.Abs(floats.Dot(z[j], z[other])) > duplicateCorrelation) {
				copies++
			}
		}
		weight := loudness(c) / c.Deviation / math.Sqrt(copies)
		if c.noise == 0 && s.Persistent {
			c.grain = 0
		}
		s.Space = append(s.Space, Feature{Column: c.Column, Low: c.Low, High: c.High, Weight: weight})
		s.Grains = append(s.Grains, weight*c.grain)
	}
	return s
}
