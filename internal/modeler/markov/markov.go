// Package markov holds the mathematics of small Markov chains.
package markov

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
)

// Matrix is square. Row i, column j is about moving from state i to state j.
type Matrix [][]float64

// New returns a matrix of zeros for k states.
func New(k int) Matrix {
	m := make(Matrix, k)
	for i := range m {
		m[i] = make([]float64, k)
	}
	return m
}

// Smooth turns counts into probabilities by Laplace's rule, so that a move that
// was never seen is unlikely rather than impossible.
func Smooth(counts Matrix) Matrix {
	p := New(len(counts))
	for i, row := range counts {
		total := floats.Sum(row) + float64(len(row))
		for j, n := range row {
			p[i][j] = (n + 1) / total
		}
	}
	return p
}

// multiply returns the chain that takes a step of a and then a step of b.
func multiply(a, b Matrix) Matrix {
	product := New(len(a))
	for i, row := range a {
		for via, p := range row {
			floats.AddScaled(product[i], p, b[via])
		}
	}
	return product
}

// Risk returns, from each state, the chance of being in a target state at some
// point in the next steps. For a target itself it is 1.
func Risk(p Matrix, target []bool, steps int) []float64 {
	risk, next := make([]float64, len(p)), make([]float64, len(p))
	for step := 0; step <= steps; step++ {
		for i, row := range p {
			if next[i] = min(1, floats.Dot(row, risk)); target[i] {
				next[i] = 1
			}
		}
		risk, next = next, risk
	}
	return risk
}

// StepsTo returns, from each state, the expected number of steps until a target
// state is first reached. It is infinite if some state cannot reach one.
func StepsTo(p Matrix, target []bool) []float64 {
	k := len(p)
	a, b := mat.NewDense(k, k, nil), mat.NewVecDense(k, nil)
	for i := range k {
		a.Set(i, i, 1)
		if target[i] {
			continue
		}
		b.SetVec(i, 1)
		for j := range k {
			a.Set(i, j, a.At(i, j)-p[i][j])
		}
	}
	var x mat.VecDense
	// With no target the system is singular, which rounding can hide from the solver.
	reachable := slices.Contains(target, true) && x.SolveVec(a, b) == nil
	steps := make([]float64, k)
	for i := range steps {
		switch {
		case target[i]:
		case !reachable:
			steps[i] = math.Inf(1)
		default:
			steps[i] = x.AtVec(i)
		}
	}
	return steps
}
