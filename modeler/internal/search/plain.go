// Package search finds the states in a global history: how many there are, and
// where. It first looks at the metrics alone, and then asks whether a space
// shaped by feedback tells more about what clients feel.
package search

import (
	"math"

	"ballast/internal/modeler/kmeans"
	"ballast/modeler/internal/space"
)

const (
	restarts = 5
	// spareClusters are tried beyond the most states allowed, since stray windows
	// can take clusters of their own.
	spareClusters = 2
	// hartiganLimit is the index at or under which another cluster is not worth it.
	hartiganLimit = 10
)

// The rules by which the number of states can have been chosen.
const (
	ruleSingle    = "single"    // no structure beyond that of noise
	ruleSeparated = "separated" // the most clusters that lie clearly apart
	ruleHartigan  = "hartigan"  // the sharpest bend under Hartigan's bound
	ruleFeedback  = "feedback"  // the fewest clusters that keep what foretells feedback
)

// Options bound and seed a search.
type Options struct {
	MaxStates int
	Seed      uint64
}

// States is the outcome of a search.
type States struct {
	Space space.Space
	// Centres are in the units of the space's columns.
	Centres [][]float64
	Rule    string
	// Inertia is the within-cluster sum of squares for k = 1, 2 and so on, and
	// Hartigan is his index for all but the last of those.
	Inertia, Hartigan []float64
	// Explained is the share of the variance in feedback that the states foretell
	// in windows held out from the fit. It is 0 without enough feedback.
	Explained float64
}

// Plain finds states from the metrics alone.
func Plain(t space.Table, profiles []space.Profile, o Options) States {
	s := space.NewPlain(profiles)
	points := s.Embed(t)
	sweep := kmeans.Sweep(points, o.MaxStates+spareClusters, restarts, o.Seed)
	found := States{Space: s.Space, Rule: ruleSingle}
	found.recordCurve(sweep)

	chosen := sweep[0].Centres
	for _, result := range sweep[1:] {
		if c := newClustering(points, result); c.states.Len() > chosen.Len() && c.states.Len() <= o.MaxStates && c.separated(s.Grains, s.Persistent) {
			chosen, found.Rule = c.states, ruleSeparated
		}
	}
	// Clusters that touch are believed only if the metrics persist from window to
	// window; skewed noise would pass the other tests.
	if k := found.sharpestBend(o.MaxStates); s.Persistent && chosen.Len() == 1 {
		if states := newClustering(points, sweep[k-1]).states; states.Len() > 1 && beatsNoise(points, sweep[k-1].Inertia/sweep[0].Inertia, k, o.Seed) {
			chosen, found.Rule = states, ruleHartigan
		}
	}
	found.setCentres(chosen)
	return found
}

func (s *States) recordCurve(sweep []kmeans.Result) {
	// The floor keeps ratios finite when the clusters are exact points.
	floor := max(1e-12*sweep[0].Inertia, math.SmallestNonzeroFloat32)
	n := len(sweep[0].Labels)
	for i, result := range sweep {
		s.Inertia = append(s.Inertia, max(result.Inertia, floor))
		if k := i; k > 0 {
			s.Hartigan = append(s.Hartigan, s.gain(k)*float64(n-k-1))
		}
	}
}

// gain is what going from k clusters to k+1 brings.
func (s *States) gain(k int) float64 { return max(0, s.Inertia[k-1]/s.Inertia[k]-1) }

// sharpestBend returns the k after which gains fall off most. Hartigan's rule is
// only the upper bound, because his index grows with the length of the history.
func (s *States) sharpestBend(maxStates int) int {
	best, sharpest := 1, 0.0
	for k := 2; k <= min(maxStates, len(s.Hartigan)) && s.Hartigan[k-2] > hartiganLimit; k++ {
		if bend := s.gain(k-1) / s.gain(k); bend > sharpest {
			best, sharpest = k, bend
		}
	}
	return best
}

func (s *States) setCentres(centres kmeans.Points) {
	for c := range centres.Len() {
		s.Centres = append(s.Centres, s.Space.Centre(centres.At(c)))
	}
}
