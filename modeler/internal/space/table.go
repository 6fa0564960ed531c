// Package space decides what "near" means between windows: which columns of the
// global history count, and how loudly.
package space

import (
	"math"
	"slices"

	"ballast/internal/modeler/stats"
)

// Column is one statistic of one metric, taken over the nodes.
type Column struct {
	Metric    string `json:"metric"`
	Statistic string `json:"statistic"`
}

// Table is a global history: a row for each window, in time order.
type Table struct {
	Columns []Column
	// Values holds each column's rows. NaN is missing.
	Values [][]float64
	// Numbers holds each row's window number. Adjacent windows differ by one.
	Numbers []int64
}

// Len returns the number of rows.
func (t Table) Len() int { return len(t.Numbers) }

// Follows reports whether a row's window comes right after that of the row before.
func (t Table) Follows(row int) bool { return row > 0 && t.Numbers[row] == t.Numbers[row-1]+1 }

// Select returns a table of the given rows, which must be in order.
func (t Table) Select(rows []int) Table {
	if len(rows) == t.Len() {
		return t
	}
	out := Table{Columns: t.Columns, Numbers: stats.Pick(t.Numbers, rows)}
	for _, values := range t.Values {
		out.Values = append(out.Values, stats.Pick(values, rows))
	}
	return out
}

// Lookup returns a column's rows, or nil if the table lacks it.
func (t Table) Lookup(c Column) []float64 {
	if i := slices.Index(t.Columns, c); i >= 0 {
		return t.Values[i]
	}
	return nil
}

// filled returns values with each gap holding the value before it, since states
// persist; a gap at the start holds the first value. It also counts the gaps.
func filled(values []float64) (out []float64, gaps int) {
	first := slices.IndexFunc(values, func(v float64) bool { return !math.IsNaN(v) })
	if first < 0 {
		return make([]float64, len(values)), len(values)
	}
	out = slices.Clone(values)
	last := values[first]
	for i, v := range out {
		if math.IsNaN(v) {
			out[i] = last
			gaps++
		}
		last = out[i]
	}
	return out, gaps
}
