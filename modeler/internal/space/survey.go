package space

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"ballast/internal/modeler/stats"
)

const (
	// sampleRows bounds the rows that are sorted or multiplied to describe a column.
	sampleRows = 5000
	// medianStepPerDeviation is the median change between two independent
	// Gaussian values, in standard deviations.
	medianStepPerDeviation = 0.954
)

// Profile describes a column that moves.
type Profile struct {
	Column
	// Low and High take in everything but lone spikes.
	Low, High float64
	// Values are the column's rows, clipped, with gaps filled.
	Values          []float64
	Mean, Deviation float64

	noise float64 // the usual change between adjacent windows, as a deviation
	jump  float64 // the largest change that lasted
	grain float64 // the least difference between two values, such as 1 for a count
	// crossings counts the passages from one end of the range to the other.
	crossings int
}

// Survey profiles the columns that move and are present in most rows.
func Survey(t Table) []Profile {
	var profiles []Profile
	scratch := make([]float64, t.Len())
	for j, column := range t.Columns {
		values, gaps := filled(t.Values[j])
		if 2*gaps > len(values) {
			continue
		}
		p := profile(values, scratch)
		p.Column = column
		// Averaging a constant leaves rounding noise, which is not movement.
		if p.Deviation > 1e-10*math.Abs(p.Mean) && !math.IsInf(p.Deviation, 0) {
			profiles = append(profiles, p)
		}
	}
	return profiles
}

// profile clips the values in place. Smooth is scratch space of their length.
func profile(values, smooth []float64) Profile {
	p := Profile{Values: values}
	sample := stats.Spread(len(values), sampleRows)
	steps := make([]float64, 0, len(sample))
	for _, row := range sample[1:] {
		steps = append(steps, math.Abs(values[row]-values[row-1]))
	}
	p.noise = stats.Quantile(stats.Sort(steps), 0.5) / medianStepPerDeviation

	// The median of three neighbours drops a lone spike, and keeps a state
	// however rare it is.
	sorted := stats.Sort(stats.Pick(values, sample))
	tail := min(len(sorted)/100+1, (len(sorted)-1)/2)
	p.Low, p.High = sorted[tail], sorted[len(sorted)-1-tail]
	smooth = smooth[:0]
	for row := 2; row < len(values); row++ {
		a, b, c := values[row-2], values[row-1], values[row]
		v := stats.Clip(c, min(a, b), max(a, b))
		p.Low, p.High = min(p.Low, v), max(p.High, v)
		if smooth = append(smooth, v); len(smooth) > 2 {
			p.jump = max(p.jump, math.Abs(v-smooth[len(smooth)-3]))
		}
	}
	p.crossings = crossings(smooth, p.Low, p.High)
	for i, v := range sorted[1:] {
		if d := v - sorted[i]; d > 0 && (d < p.grain || p.grain == 0) {
			p.grain = d
		}
	}
	p.Low, p.High = max(p.Low-2*p.noise, slices.Min(values)), min(p.High+2*p.noise, slices.Max(values))

	for row, v := range values {
		values[row] = stats.Clip(v, p.Low, p.High)
	}
	p.Mean, p.Deviation = stat.PopMeanStdDev(values, nil)
	return p
}

// crossings counts the passages between the lowest and highest thirds of a range.
func crossings(values []float64, low, high float64) int {
	var n, side int
	for _, v := range values {
		now := side
		if third := (high - low) / 3; v < low+third {
			now = -1
		} else if v > high-third {
			now = 1
		}
		if now*side < 0 {
			n++
		}
		side = now
	}
	return n
}

// standardise gives z a mean of 0 and a length of 1, in place, so that the dot
// product of two such is their correlation.
func standardise(z []float64) []float64 {
	mean, deviation := stat.PopMeanStdDev(z, nil)
	if deviation == 0 {
		return make([]float64, len(z))
	}
	root := math.Sqrt(float64(len(z)))
	for i, v := range z {
		z[i] = (v - mean) / deviation / root
	}
	return z
}
