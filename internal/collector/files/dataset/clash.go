package dataset

import (
	"cmp"
	"fmt"
	"math"
	"slices"
)

// shownClashes is how many clashes get a warning of their own.
const shownClashes = 3

// clash is an instant at which a node has two values for a metric.
type clash struct {
	node    uint32
	warning string
}

// common tells a dimension, which makes clashes all along, from stray rows.
func (s *survey) common(clashes int) bool {
	return int64(clashes)*100 > s.reports && (clashes > shownClashes || 2*int64(clashes) >= s.reports)
}

// addClash counts a clash, and keeps the first few by node, then time.
func (b *builder) addClash(s *survey, in *instant, metric int32) {
	s.clashes++
	at := len(s.examples)
	for at > 0 && s.examples[at-1].node > in.node {
		at--
	}
	if at < shownClashes {
		s.examples = slices.Insert(s.examples, at, clash{in.node, b.describeClash(s, in, metric)})
		s.examples = s.examples[:min(len(s.examples), shownClashes)]
	}
}

func (b *builder) describeClash(s *survey, in *instant, metric int32) string {
	type cell struct {
		value  float64
		source string
		line   int
	}
	var cells []cell
	for _, e := range in.entries {
		row := in.row(e)
		for i, m := range s.slots[row.Series()] {
			if v := row.Values()[i]; m == metric && !math.IsNaN(v) {
				cells = append(cells, cell{v, b.series[row.Series()].block.Source, row.Line()})
			}
		}
	}
	slices.SortFunc(cells, func(x, y cell) int { return cmp.Or(cmp.Compare(x.source, y.source), cmp.Compare(x.line, y.line)) })
	byValue := func(x, y cell) int { return cmp.Compare(x.value, y.value) }
	low, high := slices.MinFunc(cells, byValue), slices.MaxFunc(cells, byValue)
	other := Place(high.source, high.line)
	if low.source == high.source && high.line > 0 {
		other = fmt.Sprintf("line %d", high.line)
	}
	return fmt.Sprintf("%s: %s of node %s at %s is %v, but %v at %s; the larger is used", Place(low.source, low.line),
		s.names[metric], b.nodes[in.node], formatTime(in.time), low.value, high.value, other)
}

func (b *builder) warnOfClashes(s *survey) {
	for _, c := range s.examples {
		b.remarks.Warnf("%s", c.warning)
	}
	switch {
	case s.clashes <= shownClashes:
	case s.common(s.clashes):
		b.remarks.Warnf("at %d instants a node has different values for one metric, and only the largest is used; "+
			"name the column that tells such rows apart with --node-column or --label-columns, or the label with --node-label, or export finer times", s.clashes)
	default:
		b.remarks.Warnf("at %d more instants a node has different values for one metric", s.clashes-shownClashes)
	}
}
