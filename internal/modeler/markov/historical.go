package markov

import (
	"math"

	"gonum.org/v1/gonum/floats"
)

// Move is a step between adjacent windows. At is the later window's number; any
// numbering will do in which neighbours differ by one.
type Move struct {
	At       int64
	From, To int
}

// Count tallies moves among k states.
func Count(k int, moves []Move) Matrix {
	counts := New(k)
	for _, m := range moves {
		counts[m.From][m.To]++
	}
	return counts
}

// Decayed tallies moves, given in order, with a weight that halves for each
// halfLife windows by which a move is older than the last.
func Decayed(k int, moves []Move, halfLife float64) Matrix {
	counts := New(k)
	for _, m := range moves {
		counts[m.From][m.To] += math.Exp2(float64(m.At-moves[len(moves)-1].At) / halfLife)
	}
	return counts
}

// Product multiplies the smoothed chains of successive periods of the given
// number of windows, counted back from the last move. It is a many-step matrix
// that its last factor rules: take long-term shares from it, never stays or risks.
func Product(k int, moves []Move, period int64) Matrix {
	if len(moves) == 0 {
		return Smooth(New(k))
	}
	last := moves[len(moves)-1].At
	var product Matrix
	for len(moves) > 0 {
		n := 1
		for n < len(moves) && (last-moves[n].At)/period == (last-moves[0].At)/period {
			n++
		}
		factor := Smooth(Count(k, moves[:n]))
		if product != nil {
			factor = multiply(product, factor)
		}
		product, moves = factor, moves[n:]
	}
	return product
}

// Shares returns the share of the counted moves that start in each state, or nil
// if there are none.
func Shares(counts Matrix) []float64 {
	shares := make([]float64, len(counts))
	for i, row := range counts {
		shares[i] = floats.Sum(row)
	}
	total := floats.Sum(shares)
	if total == 0 {
		return nil
	}
	floats.Scale(1/total, shares)
	return shares
}
