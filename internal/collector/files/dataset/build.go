package dataset

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"ballast/internal/collector/files/text"
	"ballast/internal/telemetry/window"
	"ballast/telemetry"
)

// ErrEmpty is wrapped when the input holds no value to work on.
var ErrEmpty = errors.New("no data")

var errTooManyNodes = fmt.Errorf("%w: more than %d nodes; check --node-column or --node-label", ErrTooLarge, MaxNodes)

// Rules says which metrics to keep and of what kind they are. Every field may be nil.
type Rules struct {
	Exclude, Counters, Gauges *regexp.Regexp
	// Kinds gives the spelling and kind of metrics that are known already.
	Kinds map[string]telemetry.Kind
}

// Excludes reports whether a metric is left out.
func (r Rules) Excludes(metric string) bool { return matches(r.Exclude, metric) }

type builder struct {
	*Dataset
	blocks []*Block
	rules  Rules
	known  map[string]string // the names in rules.Kinds, by folded name
}

// Build merges blocks, which it keeps, and adds to the remarks made in reading them.
// The reports do not depend on the order of blocks, rows or columns, nor on repeats.
func Build(ctx context.Context, blocks []*Block, rules Rules, remarks Remarks) (*Dataset, error) {
	m, err := newMerger(blocks)
	if err != nil {
		return nil, err
	}
	b := builder{Dataset: &Dataset{merger: m, remarks: remarks}, blocks: blocks, rules: rules, known: map[string]string{}}
	for _, name := range slices.Sorted(maps.Keys(rules.Kinds)) {
		b.known[text.Fold(name)] = name
	}
	if err := b.numberNodes(); err != nil {
		return nil, err
	}
	s, err := b.chooseLabels(ctx)
	if err != nil {
		return nil, err
	}
	if s.reports == 0 {
		if rules.Exclude != nil && (len(blocks) > 0 || len(remarks.Warnings) == 0) {
			return nil, fmt.Errorf("%w: no metric with a value is left; check --exclude", ErrEmpty)
		}
		if len(remarks.Warnings) > 0 {
			return nil, fmt.Errorf("%w (%s); check the export", ErrEmpty, remarks.Warnings[0])
		}
		return nil, fmt.Errorf("%w: there are no rows, or none with a value; check the export", ErrEmpty)
	}
	b.samples, b.missing, b.interval = s.samples, s.missing, s.steps.median()
	b.warnOfClashes(s)
	b.noteStrangers(s)
	if err := b.listMetrics(s); err != nil {
		return nil, err
	}
	for node, n := range s.nodes {
		if n.reports > 0 {
			b.spans = append(b.spans, window.Span{Node: b.nodes[node], First: timeOf(n.first), Last: timeOf(n.last), Reports: n.reports})
		}
	}
	if b.missing > 0 {
		b.remarks.Notef("missing or not finite, and skipped: %d of %d values", b.missing, b.missing+b.samples)
	}
	return b.Dataset, nil
}

func (b *builder) numberNodes() error {
	index := map[string]int{}
	for _, block := range b.blocks {
		for _, s := range block.Series {
			if s.Node == "" || max(len(s.Node), len(s.Group)) > telemetry.MaxNameBytes {
				return fmt.Errorf("%w: node %.40q of group %.40q needs names of at most %d bytes; check --node-column",
					telemetry.ErrInvalid, s.Node, s.Group, telemetry.MaxNameBytes)
			}
			index[s.Node] = 0
		}
	}
	if len(index) > MaxNodes {
		return errTooManyNodes
	}
	spellings := map[string]string{} // as in host names, case does not count
	for node := range index {
		lower := strings.ToLower(node)
		spellings[lower] = text.Spelling(cmp.Or(spellings[lower], node), node)
	}
	b.nodes = slices.Sorted(maps.Values(spellings))
	for node := range index {
		index[node], _ = slices.BinarySearch(b.nodes, spellings[strings.ToLower(node)])
	}
	for _, s := range b.series {
		b.nodeOf = append(b.nodeOf, uint32(index[s.Node]))
	}
	return nil
}

// listMetrics keeps the metrics that have values, and renumbers them in order of name.
func (b *builder) listMetrics(s *survey) error {
	var order []int
	var empty []string
	for m, name := range s.names {
		if s.trends[m].nodes > 0 {
			order = append(order, m)
		} else {
			empty = append(empty, name)
		}
	}
	if len(order) > telemetry.MaxReportMetrics {
		return errTooManyMetrics
	}
	if int64(len(order))*s.reports > maxRowCells {
		return fmt.Errorf("%w: %d reports of %d metrics; give a shorter period or fewer nodes, or use --exclude",
			ErrTooLarge, s.reports, len(order))
	}
	if slices.Sort(empty); len(empty) > 0 {
		b.remarks.Notef("left out, as they have no values: %s", text.List(empty, listed))
	}
	slices.SortFunc(order, func(x, y int) int { return cmp.Compare(s.names[x], s.names[y]) })

	renumbered := slices.Repeat([]int32{-1}, len(s.names))
	trends := make([]trend, len(order))
	for i, m := range order {
		renumbered[m], trends[i] = int32(i), s.trends[m]
		b.metrics = append(b.metrics, telemetry.Metric{Name: s.names[m]})
	}
	for _, list := range s.lists {
		for i, m := range list {
			if m >= 0 {
				list[i] = renumbered[m]
			}
		}
	}
	b.slots = s.slots
	b.assignKinds(trends)
	return telemetry.Report{Node: b.nodes[0], Time: timeOf(0), Metrics: b.metrics, Values: make([]float64, len(b.metrics))}.Validate()
}
