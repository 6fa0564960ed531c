package modeler

import (
	"fmt"
	"math"
	"slices"

	"ballast/internal/telemetry/window"
	"ballast/modeler/internal/space"
)

// Statistic is a way to sum up one metric over the nodes in one window.
type Statistic string

// The statistics of each metric. Kurtosis is the excess over a Gaussian's. Count
// belongs only to the metric "live nodes", which the modeler adds.
const (
	Mean      Statistic = "mean"
	Deviation Statistic = "deviation"
	Minimum   Statistic = "minimum"
	Maximum   Statistic = "maximum"
	Skewness  Statistic = "skewness"
	Kurtosis  Statistic = "kurtosis"
	Count     Statistic = "count"
)

var (
	statistics = [...]Statistic{Mean, Deviation, Minimum, Maximum, Skewness, Kurtosis}
	liveColumn = space.Column{Metric: "live nodes", Statistic: string(Count)}
)

// maxMagnitude is the largest value whose fourth power is safe. Anything larger
// is a sentinel rather than a measurement, and counts as missing.
const maxMagnitude = 1e60

func measured(v float64) bool { return math.Abs(v) <= maxMagnitude }

func (h *History) addFrame(f window.Frame) error {
	number := h.number(f.Start)
	if number < h.resume {
		return nil
	}
	// After a rewind, the history can hold metrics that the frame lacks.
	if metrics := max(len(f.Metrics), len(h.metrics)); (len(h.numbers)+1)*metrics > maxCells {
		return fmt.Errorf("%w: %d windows of %d metrics; use a wider window, a shorter range or fewer metrics",
			ErrHistoryTooLarge, len(h.numbers)+1, metrics)
	}
	var live int
	for _, n := range f.Live {
		live += n
	}
	row := len(h.numbers)
	h.numbers, h.live = append(h.numbers, number), append(h.live, float64(live))

	values := make([]float64, 0, len(f.Nodes))
	for column, name := range f.Metrics {
		values = values[:0]
		for i := column; i < len(f.Values); i += len(f.Metrics) {
			if measured(f.Values[i]) {
				values = append(values, f.Values[i])
			}
		}
		if len(values) == 0 {
			continue
		}
		m := h.metrics[name]
		if m == nil {
			m = &metricHistory{counter: h.reducer.IsCounter(column)}
			h.metrics[name] = m
		}
		m.pad(row)
		for s, v := range summarise(values) {
			m.columns[s] = append(m.columns[s], v)
		}
	}
	for _, m := range h.metrics {
		m.pad(row + 1)
	}
	return nil
}

func (m *metricHistory) pad(rows int) {
	for s := range m.columns {
		for len(m.columns[s]) < rows {
			m.columns[s] = append(m.columns[s], math.NaN())
		}
	}
}

// summarise returns the statistics of a population, with excess kurtosis. A
// shape is 0 where the values are too few or too alike to have one.
func summarise(values []float64) [len(statistics)]float64 {
	n := float64(len(values))
	var mean, m2, m3, m4 float64
	for _, v := range values {
		mean += v
	}
	mean /= n
	for _, v := range values {
		d := v - mean
		m2, m3, m4 = m2+d*d, m3+d*d*d, m4+d*d*d*d
	}
	variance := m2 / n
	deviation := math.Sqrt(variance)
	var skewness, kurtosis float64
	if deviation <= 1e-12*math.Abs(mean) || variance*variance == 0 {
		deviation = 0
	} else {
		if n > 2 {
			skewness = m3 / n / (variance * deviation)
		}
		if n > 3 {
			kurtosis = m4/n/(variance*variance) - 3
		}
		// Symmetry leaves only rounding noise, which would pass for movement.
		skewness, kurtosis = math.Round(skewness*1e9)/1e9, math.Round(kurtosis*1e9)/1e9
	}
	return [...]float64{mean, deviation, slices.Min(values), slices.Max(values), skewness, kurtosis}
}
