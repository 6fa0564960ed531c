package dataset

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"ballast/internal/collector/files/text"
	"ballast/telemetry"
)

// listed is how many names a message shows.
const listed = 8

var errTooManyMetrics = fmt.Errorf("%w: more than %d metrics; leave some out with --exclude",
	ErrTooLarge, telemetry.MaxReportMetrics)

// naming numbers the metrics that the blocks have under one choice of labels.
type naming struct {
	names []string
	slots slots
	lists [][]int32 // the distinct lists in slots
}

// chooseLabels finds the fewest labels that tell rows apart, and surveys the rows under them.
func (b *builder) chooseLabels(ctx context.Context) (*survey, error) {
	all, optional, labels := b.labels()
	best, err := b.survey(ctx, labels)
	if err != nil {
		return nil, err
	}
	if len(optional) > 0 && best.common(best.clashes) {
		labels = append(labels, optional...)
		if best, err = b.survey(ctx, labels); err != nil {
			return nil, err
		}
		for _, label := range optional {
			fewer := slices.DeleteFunc(slices.Clone(labels), func(l string) bool { return l == label })
			s, err := b.survey(ctx, fewer)
			if err != nil {
				return nil, err
			}
			if !s.common(s.clashes - best.clashes) {
				best, labels = s, fewer
			}
		}
	}
	if slices.Sort(labels); len(labels) > 0 {
		b.remarks.Notef("added to metric names, to tell rows apart: %s; if one names the node, give it as --node-column",
			text.List(labels, listed))
	}
	if all = slices.DeleteFunc(all, func(l string) bool { return slices.Contains(labels, l) }); len(all) > 0 {
		b.remarks.Notef("columns left out, as they are not metrics: %s", text.List(all, listed))
	}
	return best, nil
}

// labels lists all labels; those that could be dimensions, the least likely
// first; and those that the known metrics have in their names.
func (b *builder) labels() (all, optional, required []string) {
	const (
		fewValues   = 16
		maxOptional = 16 // each costs a pass over the rows
	)
	values := map[string]map[string]bool{}
	rows := 0
	for _, block := range b.blocks {
		rows += block.Len()
		for _, s := range block.Series {
			for _, l := range s.Labels {
				if values[l.Name] == nil {
					values[l.Name] = map[string]bool{}
				}
				values[l.Name][l.Value] = true
			}
		}
	}
	known := strings.Join(slices.Collect(maps.Keys(b.known)), "\n")
	all = slices.Sorted(maps.Keys(values))
	for _, name := range all {
		switch n := len(values[name]); {
		case strings.Contains(known, "{"+name+`="`) || strings.Contains(known, ","+name+`="`):
			required = append(required, name)
		case n <= fewValues || n <= rows/2 && n <= telemetry.MaxReportMetrics:
			optional = append(optional, name) // unlike a row's id, a dimension's values come again
		}
	}
	slices.SortFunc(optional, func(x, y string) int {
		return cmp.Or(cmp.Compare(len(values[y]), len(values[x])), cmp.Compare(y, x))
	})
	return all, optional[max(0, len(optional)-maxOptional):], required
}

// name gives each value its metric. Names that differ only in case are one
// metric, spelled as it is known if it is.
func (b *builder) name(labels []string) (naming, error) {
	n := naming{slots: make(slots, 0, len(b.series))}
	index := map[string]int32{}
	number := func(base, suffix string) int32 {
		name := withLabels(base, suffix)
		if base == "" || matches(b.rules.Exclude, name) {
			return -1
		}
		folded := text.Fold(name)
		if known, ok := b.known[folded]; ok {
			name = known
		}
		m, ok := index[folded]
		if !ok {
			m = int32(len(n.names))
			index[folded], n.names = m, append(n.names, name)
		}
		n.names[m] = text.Spelling(n.names[m], name)
		return m
	}
	for _, block := range b.blocks {
		lists := map[[2]string][]int32{}
		for _, s := range block.Series {
			key := [2]string{s.Metric, labelText(s.Labels, labels)}
			list, ok := lists[key]
			if !ok {
				for _, column := range block.Columns {
					list = append(list, number(cmp.Or(s.Metric, column), key[1]))
				}
				lists[key], n.lists = list, append(n.lists, list)
			}
			n.slots = append(n.slots, list)
			// Trials with needless labels, and metrics without values, may go past the final limit.
			if len(n.names) > 50*telemetry.MaxReportMetrics {
				return naming{}, errTooManyMetrics
			}
		}
	}
	return n, nil
}

func labelText(labels []Label, chosen []string) string {
	var pairs []string
	for _, l := range labels {
		if slices.Contains(chosen, l.Name) {
			pairs = append(pairs, l.Name+"="+strconv.Quote(l.Value))
		}
	}
	slices.Sort(pairs)
	return strings.Join(pairs, ",")
}

func withLabels(name, labels string) string {
	if labels == "" {
		return name
	}
	if open, ok := strings.CutSuffix(name, `"}`); ok {
		return open + `",` + labels + "}"
	}
	return name + "{" + labels + "}"
}

func withoutLabels(name string) string {
	base, _, _ := strings.Cut(name, "{")
	return base
}

// matches tries a pattern on a metric's name, with and without its labels.
func matches(pattern *regexp.Regexp, name string) bool {
	return pattern != nil && (pattern.MatchString(name) || pattern.MatchString(withoutLabels(name)))
}
