package search

import (
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"ballast/internal/modeler/kmeans"
	"ballast/internal/modeler/stats"
)

const (
	// noiseMargin is the share of noise's remaining inertia that real states must stay under.
	noiseMargin = 0.8
	noiseDraws  = 9
	noiseRows   = 2000
)

// beatsNoise reports whether k clusters, which leave the given share of the
// points' inertia, do clearly better than they would on one Gaussian of equal
// covariance. The Gaussian also wanders as slowly as the points do, since a short
// stretch of slow noise looks lumpy, and the most lumpy of several draws counts.
func beatsNoise(points kmeans.Points, left float64, k int, seed uint64) bool {
	points = points.Pick(stats.Spread(points.Len(), noiseRows))
	n := points.Len()
	data := mat.NewDense(n, points.Dim, points.Values)
	var covariance mat.SymDense
	stat.CovarianceMatrix(&covariance, data, nil)
	var eigen mat.EigenSym
	if !eigen.Factorize(&covariance, true) {
		return false
	}
	var axes, scores mat.Dense
	eigen.VectorsTo(&axes)
	scores.Mul(data, &axes)

	rng := rand.New(rand.NewPCG(seed, 0))
	noise := kmeans.Points{Dim: points.Dim, Values: make([]float64, len(points.Values))}
	for range noiseDraws {
		for axis, variance := range eigen.Values(nil) {
			memory := stats.Autocorrelation(mat.Col(nil, axis, &scores), 1)
			v := rng.NormFloat64()
			for row := range n {
				noise.At(row)[axis] = v * math.Sqrt(max(0, variance))
				v = memory*v + math.Sqrt(1-memory*memory)*rng.NormFloat64()
			}
		}
		sweep := kmeans.Sweep(noise, k, 2, seed)
		if left >= noiseMargin*sweep[len(sweep)-1].Inertia/sweep[0].Inertia {
			return false
		}
	}
	return true
}
