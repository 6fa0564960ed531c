package search

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"ballast/internal/modeler/stats"
)

// Windows are held out in whole blocks, because a window's neighbours would give
// its feedback away. Each fold holds out every fifth block.
const (
	blocks = 20
	folds  = 5
	// validationRows bounds the windows that take part.
	validationRows = 5000
)

// validation is blocked cross-validation of how well states foretell feedback.
type validation struct {
	// rows are those of the table that take part.
	rows []int
	// target is how poor the service was in each of rows: the cube of its rank,
	// averaged over the figures. Ranks tame outliers; the cube stresses the slow end.
	target []float64
}

func newValidation(figures [][]float64, n int) validation {
	sums, counts := make([]float64, n), make([]float64, n)
	for _, figure := range figures {
		if sorted := stats.Sorted(figure); len(sorted) == 0 || sorted[0] == sorted[len(sorted)-1] {
			continue
		}
		for row, rank := range stats.Ranks(figure) {
			if !math.IsNaN(rank) {
				sums[row] += rank * rank * rank
				counts[row]++
			}
		}
	}
	var rows []int
	for row, count := range counts {
		if count > 0 {
			sums[row] /= count
			rows = append(rows, row)
		}
	}
	rows = stats.Pick(rows, stats.Spread(len(rows), validationRows))
	return validation{rows, stats.Pick(sums, rows)}
}

// fold returns the fold that holds out a place in v.rows.
func (v validation) fold(i int) int { return i * blocks / len(v.rows) % folds }

// training returns the places in v.rows that a fold learns from.
func (v validation) training(fold int) []int {
	var places []int
	for i := range v.rows {
		if v.fold(i) != fold {
			places = append(places, i)
		}
	}
	return places
}

// byLabel foretells, for each of v.rows, the mean target of the fold's training
// windows with the same label. The overall mean counts as one more of each.
func (v validation) byLabel(fold int, labels []int) []float64 {
	training, k := v.training(fold), slices.Max(labels)+1
	means := slices.Repeat([]float64{stat.Mean(stats.Pick(v.target, training), nil)}, k)
	counts := slices.Repeat([]float64{1}, k)
	for _, i := range training {
		means[labels[i]] += v.target[i]
		counts[labels[i]]++
	}
	floats.Div(means, counts)
	return stats.Pick(means, labels)
}

// skill takes what each fold foretells for all of v.rows, and judges it on those
// that the fold held out. It returns the share of the target's variance that is
// explained, and how many standard errors that lies above none.
func (v validation) skill(foretell func(fold int) []float64) (explained, certainty float64) {
	foretold := make([]float64, len(v.rows))
	for fold := range folds {
		values := foretell(fold)
		mean := stat.Mean(stats.Pick(values, v.training(fold)), nil)
		for i, value := range values {
			if v.fold(i) == fold && math.Abs(value-mean) > 1e-12 {
				foretold[i] = value - mean
			}
		}
	}
	r := stat.Correlation(foretold, v.target, nil)
	if !(r > 0) {
		return 0, 0
	}
	independent := float64(len(v.rows)) / stats.Dependence(foretold, v.target)
	return r * r, r * math.Sqrt(independent)
}
