package space

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"ballast/internal/modeler/stats"
)

const (
	// clipDeviations bounds a column around its mean before it is regressed on.
	clipDeviations = 3
	// causeWeight is the weight of a column's own part of the strain, beside the
	// sum. It keeps apart two states that hurt alike for different reasons.
	causeWeight = 0.5
	// faintPart drops a column whose part is this small beside the largest.
	faintPart = 0.02
)

// Recipe is a way to fit a guided space by ridge regression.
type Recipe struct {
	// Penalty is added to the diagonal of the columns' correlations.
	Penalty float64
	// Selective penalises a column more the less it correlates with the target,
	// which suits a target that few columns explain.
	Selective bool
}

// Guided returns a space whose strain axis foretells the target, which has a value
// for each of the given rows. It averages the recipes, which is steadier than
// choosing one. The space is empty if nothing correlates with the target.
func Guided(profiles []Profile, rows []int, target []float64, recipes []Recipe) Space {
	type candidate struct {
		Feature
		z                      []float64
		deviation, correlation float64
	}
	y := standardise(slices.Clone(target))
	var candidates []candidate
	for _, p := range profiles {
		values := stats.Pick(p.Values, rows)
		mean, deviation := stat.PopMeanStdDev(values, nil)
		c := candidate{Feature: Feature{Column: p.Column,
			Low: max(p.Low, mean-clipDeviations*deviation), High: min(p.High, mean+clipDeviations*deviation)}}
		for i, v := range values {
			values[i] = stats.Clip(v, c.Low, c.High)
		}
		c.deviation = stat.PopStdDev(values, nil)
		c.z = standardise(values)
		if c.correlation = floats.Dot(c.z, y); c.correlation != 0 && c.deviation > 1e-6*p.Deviation {
			candidates = append(candidates, c)
		}
	}
	if len(candidates) == 0 {
		return nil
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int {
		return cmp.Compare(math.Abs(b.correlation), math.Abs(a.correlation))
	})
	candidates = candidates[:min(len(candidates), maxFeatures)]

	d := len(candidates)
	between, withTarget := mat.NewSymDense(d, nil), mat.NewVecDense(d, nil)
	for i, c := range candidates {
		withTarget.SetVec(i, c.correlation)
		for j := i; j < d; j++ {
			between.SetSym(i, j, floats.Dot(c.z, candidates[j].z))
		}
	}
	parts := make([]float64, d)
	for _, recipe := range recipes {
		if b := ridge(between, withTarget, recipe); b != nil {
			// Each recipe's strain is scaled to a deviation of 1, to count alike.
			floats.AddScaled(parts, 1/math.Sqrt(mat.Inner(b, between, b)), b.RawVector().Data)
		}
	}
	var s Space
	largest := floats.Norm(parts, math.Inf(1))
	for i, part := range parts {
		if math.Abs(part) > faintPart*largest {
			f := candidates[i].Feature
			f.Strain = part / candidates[i].deviation
			f.Weight = causeWeight * math.Abs(f.Strain)
			s = append(s, f)
		}
	}
	return s
}

// ridge returns the regression's coefficients, or nil if it has no solution.
// The first column must be the one that correlates most with the target.
func ridge(between *mat.SymDense, withTarget *mat.VecDense, recipe Recipe) *mat.VecDense {
	d := withTarget.Len()
	penalised := mat.NewSymDense(d, nil)
	penalised.CopySym(between)
	for i := range d {
		penalty := recipe.Penalty
		if recipe.Selective {
			weakness := min(1e3, math.Abs(withTarget.AtVec(0)/withTarget.AtVec(i)))
			penalty *= weakness * weakness
		}
		penalised.SetSym(i, i, between.At(i, i)+penalty)
	}
	var factors mat.Cholesky
	var parts mat.VecDense
	if !factors.Factorize(penalised) || factors.SolveVecTo(&parts, withTarget) != nil {
		return nil
	}
	return &parts
}
