// Package broker is the server's side of placement. It weighs the forecasts of each
// node into one goodness, from which come the shares that place draws the store's
// blocks by, and the stripes that "ballast place" suggests for other storage. It does no I/O.
package broker

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/floats/scalar"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/optimize/convex/lp"
)

// Parameter is one term of goodness.
type Parameter int

// The parameters. More is better of the first three, and less of the others.
const (
	ReadRate Parameter = iota
	WriteRate
	FreeSpace
	Workload
	Requests
	Latency
	// Parameters counts them.
	Parameters
)

var names = []string{"read-rate", "write-rate", "free-space", "workload", "requests", "latency"}

func (p Parameter) String() string { return names[p] }

// LongTerm reports whether p bears on later reads, so that its forecast counts and
// not its current value.
func (p Parameter) LongTerm() bool { return p != WriteRate && p != Latency }

// ParseParameter is the inverse of String.
func ParseParameter(name string) (Parameter, error) {
	if i := slices.Index(names, name); i >= 0 {
		return Parameter(i), nil
	}
	return 0, fmt.Errorf("there is no parameter %.40q; give one of %s", name, strings.Join(names, ", "))
}

// Values has one number for each Parameter.
type Values [Parameters]float64

// maxOrderings is more than there are pairs of parameters.
const maxOrderings = 48

// errInfeasible is wrapped when no weights can keep to the rules.
var errInfeasible = errors.New("no weights that sum to 1 can keep to this")

// Rules are the operator's bounds on the weights.
type Rules struct {
	floor float64
	// Each row says that its dot product with the weights is at most its limit.
	rows   []Values
	limits []float64
	// feasible keeps to them all.
	feasible Values
}

// NewRules takes a floor under every weight, and orderings such as
// "write-rate <= read-rate" or "latency >= 0.2".
func NewRules(orderings []string, floor float64) (r Rules, err error) {
	if !(floor >= 0 && floor*float64(Parameters) <= 1) {
		return r, fmt.Errorf("a floor of %g: %w; give 0 to 0.16", floor, errInfeasible)
	} else if len(orderings) > maxOrderings {
		return r, fmt.Errorf("%d orderings are past the limit of %d", len(orderings), maxOrderings)
	}
	r.floor = floor
	floats.AddConst(1/float64(Parameters), r.feasible[:])
	for _, text := range orderings {
		row, limit, err := parseOrdering(text)
		if err != nil {
			return r, fmt.Errorf("the ordering %.80q: %w", text, err)
		}
		if r.rows, r.limits = append(r.rows, row), append(r.limits, limit); r.allow(r.feasible) {
			continue
		}
		var ok bool
		if r.feasible, ok = r.solve(Values{}); !ok {
			return r, fmt.Errorf("the ordering %.80q: %w, to the orderings before it and to a floor of %g; loosen one of them", text, errInfeasible, floor)
		}
	}
	return r, nil
}

func parseOrdering(text string) (row Values, limit float64, err error) {
	less, more, ok := strings.Cut(text, "<=")
	if !ok {
		if more, less, ok = strings.Cut(text, ">="); !ok {
			return row, 0, errors.New(`write A <= B or A >= B, such as "write-rate <= read-rate" or "latency >= 0.2"`)
		}
	}
	for i, term := range []string{strings.TrimSpace(less), strings.TrimSpace(more)} {
		sign := float64(1 - 2*i)
		if number, err := strconv.ParseFloat(term, 64); err == nil {
			if !(number >= 0 && number <= 1) {
				return row, 0, errors.New("a weight is from 0 to 1")
			}
			limit -= sign * number
			continue
		}
		p, err := ParseParameter(term)
		if err != nil {
			return row, 0, err
		}
		row[p] += sign
	}
	if row == (Values{}) {
		return row, 0, errors.New("compare a parameter with another, or with a number")
	}
	return row, limit, nil
}

// Weights returns those that maximise the goodness of all nodes together, given
// the sum of their scores in each parameter.
func (r Rules) Weights(sums Values) Values {
	if weights, ok := r.solve(sums); ok && sums != (Values{}) {
		return weights
	}
	return r.feasible // there is nothing to gain, or rounding defeated the simplex method
}

// solve works on each weight's excess over the floor, with a slack for each ordering.
func (r Rules) solve(sums Values) (weights Values, ok bool) {
	const n = int(Parameters)
	a, b, cost := mat.NewDense(1+len(r.rows), n+len(r.rows), nil), []float64{1 - float64(n)*r.floor}, make([]float64, n+len(r.rows))
	floats.AddConst(1, a.RawRowView(0)[:n])
	floats.ScaleTo(cost[:n], -1, sums[:])
	for i, row := range r.rows {
		copy(a.RawRowView(1+i), row[:])
		a.Set(1+i, n+i, 1)
		// Orderings meet in degenerate corners, where the method can fail. These nudges part them.
		b = append(b, r.limits[i]-r.floor*floats.Sum(row[:])+1e-10*float64(1+i))
	}
	_, excess, err := lp.Simplex(cost, a, b, 1e-10, nil)
	if err != nil {
		return weights, false
	}
	for p := range weights {
		weights[p] = scalar.Round(r.floor+excess[p], 7)
	}
	return weights, r.allow(weights)
}

func (r Rules) allow(weights Values) bool {
	const slack = 1e-6
	for i, row := range r.rows {
		if floats.Dot(row[:], weights[:]) > r.limits[i]+slack {
			return false
		}
	}
	return floats.Min(weights[:]) >= r.floor-slack && scalar.EqualWithinAbs(floats.Sum(weights[:]), 1, slack)
}
