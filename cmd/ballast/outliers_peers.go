package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"ballast/internal/collector/files"
	"ballast/internal/collector/files/text"
	"ballast/internal/modeler/outlier"
	"ballast/internal/telemetry/window"
	"ballast/telemetry"
)

var errNoColumn = errors.New("no column or metric")

var (
	labelPair = regexp.MustCompile(`([^{,=]+)=("(?:[^"\\]|\\.)*")`)
	notInName = regexp.MustCompile(`[^\pL\pN]+`)
	// loadNames are in order of preference; notLoad are look-alikes.
	loadNames = []*regexp.Regexp{
		regexp.MustCompile(`throughput`),
		regexp.MustCompile(`(^|_)(iops|ops|requests|rps|qps|tps)(_|$)`),
		regexp.MustCompile(`(^|_)(bytes|bandwidth|bw|mbps|[kmg]i?b_s)(_|$)`),
	}
	notLoad = regexp.MustCompile(`mem|free|used|avail|capacity|size|stored|cache|open|queue|flight|pending|err|fail|latency|max|limit`)
)

// peerLog is the windows of one set of peers.
type peerLog struct {
	group, load string
	nodes       []string // sorted
	width       time.Duration
	windows     []outlier.Window
}

type label struct{ name, value string }

// latencyColumn is one metric of latency. Labels may make several of one name.
type latencyColumn struct {
	name, load string
	// place is where its nodes are, and kind its other labels, such as an operation.
	place, kind string
}

func foldName(name string) string {
	return strings.Trim(notInName.ReplaceAllString(strings.ToLower(name), "_"), "_")
}

func parseMetric(name string) (base string, labels []label) {
	base, rest, _ := strings.Cut(name, "{")
	for _, pair := range labelPair.FindAllStringSubmatch(rest, -1) {
		value, err := strconv.Unquote(pair[2])
		if err != nil {
			value = pair[2]
		}
		labels = append(labels, label{strings.TrimSpace(pair[1]), value})
	}
	return base, labels
}

// columns finds the metrics that --metric stands for, and the load of each.
func (c *outliersCommand) columns(data *files.Dataset) (columns []latencyColumn, load string, err error) {
	var bases []string
	for _, m := range data.Metrics() {
		base, _ := parseMetric(m.Name)
		bases = append(bases, base)
	}
	slices.Sort(bases)
	bases = slices.Compact(bases)
	find := func(flag, name string) (string, error) {
		name, _ = parseMetric(name)
		i := slices.Index(bases, name)
		if i < 0 {
			i = slices.IndexFunc(bases, func(base string) bool { return foldName(base) == foldName(name) })
		}
		if i < 0 {
			return "", fmt.Errorf("%s: %w %q holds numbers; those that do are %s", flag, errNoColumn, name, text.List(bases, listedNames))
		}
		return bases[i], nil
	}
	latency, err := find("--metric", c.metric)
	if err != nil {
		return nil, "", err
	}
	if c.load == "" {
		load = guessLoad(bases, latency)
	} else if c.load != "none" {
		if load, err = find("--load", c.load); err != nil {
			return nil, "", err
		}
	}

	grouped := c.files.GroupColumn == "" || c.files.NodeColumn == "" // else the reader has not checked it
	_, wanted := parseMetric(c.metric)
	for _, m := range data.Metrics() {
		base, labels := parseMetric(m.Name)
		if base != latency || slices.ContainsFunc(wanted, func(l label) bool { return !slices.Contains(labels, l) }) {
			continue
		}
		column := latencyColumn{name: m.Name}
		for _, l := range labels {
			if slices.Contains(c.places(), foldName(l.name)) {
				column.place, grouped = joinNames(column.place, l.value), true
			} else {
				column.kind = joinNames(column.kind, l.name+"="+l.value)
			}
		}
		// The load is the one with the most of the latency's labels, and no others.
		most := -1
		for _, other := range data.Metrics() {
			if base, _, _ := strings.Cut(other.Name, "{"); base != load {
				continue
			}
			if _, its := parseMetric(other.Name); len(its) > most && !slices.ContainsFunc(its, func(l label) bool { return !slices.Contains(labels, l) }) {
				column.load, most = other.Name, len(its)
			}
		}
		if column.load == "" && c.load != "" && load != "" {
			c.warnings = append(c.warnings, fmt.Sprintf("no %s has the labels of %s, so that is compared without load", load, m.Name))
		}
		columns = append(columns, column)
	}
	if len(columns) == 0 {
		return nil, "", fmt.Errorf("--metric: no %s has the labels of %s; give the name alone", latency, c.metric)
	}
	if !grouped {
		return nil, "", fmt.Errorf("--group-column: there is no column %q with values", c.files.GroupColumn)
	}
	return columns, load, nil
}

// guessLoad picks a metric of work done, but not that of writes for the latency of reads, or the reverse.
func guessLoad(names []string, latency string) string {
	for _, pattern := range loadNames {
		for _, name := range names {
			folded := foldName(name)
			opposed := func(a, b string) bool { return strings.Contains(foldName(latency), a) && strings.Contains(folded, b) }
			if name != latency && pattern.MatchString(folded) && !notLoad.MatchString(folded) && !opposed("read", "writ") && !opposed("writ", "read") {
				return name
			}
		}
	}
	return ""
}

// member is a node's place in a log.
type member struct {
	log  *peerLog
	name string
}

type seriesKey struct{ node, metric string }

// assign puts each node in the log of its place. Those of places with too few to compare share one.
func assign(ctx context.Context, data *files.Dataset, columns []latencyColumn, folder string) (map[seriesKey]member, []*peerLog, error) {
	index := map[string]int{}
	for i, m := range data.Metrics() {
		index[m.Name] = i
	}
	type set struct{ place, kind string }
	sets, seen := map[set][]seriesKey{}, map[seriesKey]bool{}
	at := make([]int, len(columns))
	for i, column := range columns {
		at[i] = index[column.name]
	}
	if err := data.Scan(ctx, func(r telemetry.Report) error {
		for i, column := range columns {
			if key := (seriesKey{r.Node, column.name}); !math.IsNaN(r.Values[at[i]]) && !seen[key] {
				s := set{joinNames(column.place, r.Group), column.kind}
				sets[s], seen[key] = append(sets[s], key), true
			}
		}
		return nil
	}); err != nil {
		return nil, nil, err
	}
	members, logs := map[seriesKey]member{}, map[string]*peerLog{}
	for s, keys := range sets {
		place, prefix := s.place, ""
		if len(keys) < outlier.MinNodes {
			place, prefix = "", s.place
		}
		group := joinNames(folder, place, s.kind)
		if logs[group] == nil {
			logs[group] = &peerLog{group: group}
		}
		for _, key := range keys {
			m := member{logs[group], joinNames(prefix, key.node)}
			members[key], m.log.nodes = m, append(m.log.nodes, m.name)
		}
	}
	return members, slices.SortedFunc(maps.Values(logs), func(a, b *peerLog) int { return cmp.Compare(a.group, b.group) }), nil
}

// unmeasured returns a log without windows of the nodes whose latency is blank throughout.
func unmeasured(data *files.Dataset, columns []latencyColumn, members map[seriesKey]member, folder string) *peerLog {
	places, measured := map[string]string{}, map[string]bool{}
	for _, column := range columns {
		places[column.name] = column.place
	}
	for key := range members {
		measured[joinNames(places[key.metric], key.node)] = true
	}
	blank := map[string]bool{}
	for node, m := range data.Cells() {
		if place, isLatency := places[data.Metrics()[m].Name]; isLatency && !measured[joinNames(place, node)] {
			blank[joinNames(place, node)] = true
		}
	}
	return &peerLog{group: folder, nodes: slices.Sorted(maps.Keys(blank))}
}

// split cuts the reports into windows of one report each, for each set of peers.
func (c *outliersCommand) split(ctx context.Context, data *files.Dataset, folder string) ([]*peerLog, error) {
	c.warnings = append(c.warnings, data.Warnings()...)
	columns, load, err := c.columns(data)
	if err != nil {
		return nil, err
	}
	members, logs, err := assign(ctx, data, columns, folder)
	if err != nil {
		return nil, err
	}
	logs = append(logs, unmeasured(data, columns, members, folder))
	width := cmp.Or(data.Interval(), time.Second)
	for _, l := range logs {
		slices.Sort(l.nodes)
		l.width = width
	}
	kept := map[string]bool{}
	for _, column := range columns {
		kept[column.name], kept[column.load] = true, true
	}
	index := map[string]int{}
	reducer := window.NewReducer(window.Options{Width: width, Keep: func(m string) bool { return kept[m] }}, func(f window.Frame) error {
		for i := len(index); i < len(f.Metrics); i++ {
			index[f.Metrics[i]] = i
		}
		value := func(node int, metric string) float64 {
			if i, ok := index[metric]; ok {
				return f.Values[node*len(f.Metrics)+i]
			}
			return math.NaN()
		}
		for _, column := range columns {
			for i, node := range f.Nodes {
				if latency := value(i, column.name); !math.IsNaN(latency) {
					m := members[seriesKey{node, column.name}]
					if m.log.add(f.Start, m.name, latency, value(i, column.load)); column.load != "" {
						m.log.load = load
					}
				}
			}
		}
		return ctx.Err()
	})
	if err := data.Scan(ctx, reducer.Add); err != nil {
		return nil, err
	}
	if err := reducer.Flush(); err != nil {
		return nil, err
	}
	if reducer.Overflowed() {
		return nil, fmt.Errorf("more than %d combinations of metric, host and other labels; give fewer hosts at a time", window.MaxMetrics)
	}
	return logs, nil
}

func (l *peerLog) add(start time.Time, node string, latency, load float64) {
	if len(l.windows) == 0 || !l.windows[len(l.windows)-1].Start.Equal(start) {
		l.windows = append(l.windows, outlier.Window{Start: start})
	}
	w := &l.windows[len(l.windows)-1]
	w.Nodes, w.Latency, w.Load = append(w.Nodes, node), append(w.Latency, latency), append(w.Load, load)
}
