package chunk

import (
	"math"
	"slices"
)

// A value is kept as three integers: a fraction that is near it, and a correction
// to the bits of that fraction's quotient. Measurements are mostly whole numbers,
// decimals or ratios of counts, for which all three are small or steady. Whatever
// the fraction, the correction makes the value exact.
type fraction struct {
	// denominator is itself from 2 up. From 0 down it stands for 1, 10, 100 and so on.
	numerator, denominator int64
}

const (
	parts = 3
	// missing is the denominator that gives missingBits, which are those of math.NaN.
	missing     = 1
	missingBits = 0x7ff8000000000001
	// slack is the correction that a few roundings can call for.
	slack = 3
	// maxNumerator keeps out the long fractions that any value is near by chance.
	maxNumerator = 1e14
)

var powersOfTen = [...]float64{1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18}

func divisor(denominator int64) float64 {
	if exponent := uint64(-denominator); exponent < uint64(len(powersOfTen)) {
		return powersOfTen[exponent]
	}
	return float64(denominator)
}

// bits are the same on every processor, as IEEE 754 fixes the result of a division.
func (f fraction) bits() int64 {
	if f.denominator == missing {
		return missingBits
	}
	return int64(math.Float64bits(float64(f.numerator) / divisor(f.denominator)))
}

func (f fraction) plus(correction int64) float64 {
	return math.Float64frombits(uint64(f.bits() + correction))
}

func (f fraction) correction(v float64) int64 { return int64(math.Float64bits(v)) - f.bits() }

func (f fraction) near(v float64) bool { return uint64(f.correction(v)+slack) <= 2*slack }

// over returns the nearest fraction with a denominator, or zero if that is too large.
func over(denominator int64, v float64) fraction {
	if n := math.RoundToEven(v * divisor(denominator)); math.Abs(n) < 1<<63 {
		return fraction{int64(n), denominator}
	}
	return fraction{0, denominator}
}

// split returns the smallest form that it finds for one metric's values.
func split(values []float64) [parts]series {
	if !slices.ContainsFunc(values, func(v float64) bool { return !sameBits(v, values[0]) }) {
		values = values[:1]
	}
	denominator, misses := decimalDenominator(values)
	best := splitBy(values, func(v float64) fraction { return over(denominator, v) })
	const fewDigits = 4
	if misses == 0 && -denominator <= fewDigits {
		return best
	}
	try := func(approximate func(float64) fraction) {
		if other := splitBy(values, approximate); size(other) < size(best) {
			best = other
		}
	}
	try(func(float64) fraction { return fraction{} }) // which leaves the value's own bits
	if denominator, ok := commonDenominator(values); ok {
		try(func(v float64) fraction { return over(denominator, v) })
	} else if misses > 0 {
		try(ratio)
	}
	return best
}

func size(s [parts]series) int { return s[0].bits + s[1].bits + s[2].bits }

func splitBy(values []float64, approximate func(float64) fraction) [parts]series {
	n := len(values)
	all := make([]int64, parts*n)
	numerators, denominators, corrections := all[:n], all[n:2*n], all[2*n:]
	var f fraction
	// Going backwards gives missing values, which often come first, the numerator of the next.
	for i, v := range slices.Backward(values) {
		if f.denominator = missing; !math.IsNaN(v) {
			f = approximate(v)
		}
		numerators[i], denominators[i], corrections[i] = f.numerator, f.denominator, f.correction(v)
	}
	return [parts]series{newSeries(numerators), newSeries(denominators), newSeries(corrections)}
}

// decimalDenominator returns the one for the most digits that any value has after
// the point, and counts the values that are no short decimals.
func decimalDenominator(values []float64) (denominator int64, misses int) {
	for _, v := range values {
		for d := denominator; !math.IsNaN(v); d-- {
			if int(-d) == len(powersOfTen) || d < 0 && math.Abs(v)*divisor(d) > maxNumerator {
				misses++
				break
			}
			if over(d, v).near(v) {
				denominator = d
				break
			}
		}
	}
	return denominator, misses
}

// commonDenominator finds the whole that values are shares of, such as a host's memory.
func commonDenominator(values []float64) (denominator int64, ok bool) {
	const most = 1 << 31
	for _, v := range values {
		if math.IsNaN(v) || over(denominator, v).near(v) {
			continue
		}
		f := ratio(v)
		if f.denominator < 2 || f.denominator > most {
			return 0, false
		}
		if !f.near(v) {
			continue
		}
		denominator = max(denominator, 1)
		if denominator *= f.denominator / int64(gcd(uint64(denominator), uint64(f.denominator))); denominator > most {
			return 0, false
		}
	}
	return denominator, denominator != 0
}

// ratio follows v's continued fraction until it is near v, or until a term is so
// large that the rest is likely an error of rounding.
func ratio(v float64) fraction {
	const largeTerm = 1 << 12
	rest := math.Abs(v)
	if !(rest > 1/maxNumerator && rest < maxNumerator) {
		return fraction{}
	}
	n, d, lastN, lastD := 1.0, 0.0, 0.0, 1.0
	for {
		term := math.Floor(rest)
		n, d, lastN, lastD = term*n+lastN, term*d+lastD, n, d
		f := fraction{int64(math.Copysign(n, v)), int64(d)}
		if d == 1 {
			f.denominator = 0
		}
		if rest = 1 / (rest - term); n > 0 && rest > largeTerm || n*d > 1<<52 || f.near(v) {
			return f
		}
	}
}
