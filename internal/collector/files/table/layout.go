package table

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"ballast/internal/collector/files/number"
	"ballast/internal/collector/files/text"
)

// The names, made bare, by which columns are known. Earlier ones win.
var (
	nodeNames = strings.Fields("node nodename host hostname instance server servername machine nodeid hostid serverid " +
		"machineid instanceid pod podname computer cephdaemon")
	lesserNodeNames = strings.Fields("service servicename container vm client name")
	groupNames      = strings.Fields("group nodegroup rack site zone datacenter")
	metricNames     = strings.Fields("metric metricname field variable figure measure measurement counter countername " +
		"kpi parameter item key series name")
	valueNames = strings.Fields("value metricvalue val reading countervalue")

	// dimensionName matches columns whose numbers name things and measure nothing.
	dimensionName = regexp.MustCompile(`^(device|dev|pool|op|osd|core|shard|partition|port|le|quantile|pid|ip|address|version|id|.*[ _]id)$`)
	// GrafanaValue matches what Grafana calls the values of a query that is formatted as a table.
	GrafanaValue = regexp.MustCompile(`^Value( #\w+)?$`)
	indexName    = regexp.MustCompile(`^(unnamed\d*|index|level0|row|rownumber|)$`)
)

// layout gives the columns of one header their roles. An absent role is -1.
type layout struct {
	names                    []string
	time, clock              int
	node, group, metric      int
	numbers, labels, leftOut []int
	// needed is how many cells a whole row has.
	needed int
	// worded lists the columns that are text whatever they hold: node, group, metric and labels.
	worded []int
	// Only in Grafana's layouts are units read. Elsewhere a column's name may promise another unit.
	grafana bool
}

// planner works out a layout from a header and the rows below it.
type planner struct {
	*Options
	layout
	rows  []record
	bare  []string
	taken []bool
}

func (o *Options) plan(names []string, rows []record) (layout, error) {
	p := planner{Options: o, layout: layout{names: names}, taken: make([]bool, len(names))}
	for i, name := range names {
		if p.bare = append(p.bare, bare(name)); name != "" {
			p.needed = i + 1
		}
	}
	// Rows under a later header may have other columns.
	for _, row := range rows {
		if len(p.rows) > 0 && o.namedTime(row) >= 0 && !slices.ContainsFunc(row.cells, isNumber) {
			break
		}
		p.rows = append(p.rows, row)
	}

	var value int
	var err error
	for _, flag := range []struct {
		to           *int
		option, name string
	}{
		{&p.time, "--time-column", o.TimeColumn}, {&p.node, "--node-column", o.NodeColumn},
		{&p.group, "--group-column", o.GroupColumn}, {&p.metric, "--metric-column", o.MetricColumn},
		{&value, "--value-column", o.ValueColumn},
	} {
		if *flag.to, err = p.given(flag.option, flag.name); err != nil {
			return layout{}, err
		}
	}
	for i, name := range names {
		if slices.ContainsFunc(o.LabelColumns, func(label string) bool { return text.Fold(label) == text.Fold(name) }) {
			p.labels = append(p.labels, p.take(i))
		}
	}
	if err := p.findTime(); err != nil {
		return layout{}, err
	}
	if value, err = p.findLong(value); err != nil {
		return layout{}, err
	}
	if p.node < 0 {
		p.node = p.take(p.find(nodeNames, false))
	}
	if p.node < 0 {
		p.node = p.take(p.find(lesserNodeNames, true))
	}
	if p.group < 0 {
		p.group = p.take(p.find(groupNames, value < 0))
	}
	p.assignRest(value)
	for _, column := range append([]int{p.node, p.group, p.metric}, p.labels...) {
		if column >= 0 && !slices.Contains(p.worded, column) {
			p.worded = append(p.worded, column)
		}
	}
	p.grafana = p.isGrafanas()
	return p.layout, nil
}

func (l *layout) isGrafanas() bool {
	series := l.node < 0 && (l.names[l.time] == "Time" && (l.time == 0 || l.names[0] == "Series") ||
		slices.ContainsFunc(l.names, func(name string) bool { return strings.HasSuffix(name, "}") }))
	return series || l.names[0] == "Time" && slices.ContainsFunc(l.names, GrafanaValue.MatchString) &&
		(l.metric < 0 || l.names[l.metric] == "__name__")
}

// given returns the column that a flag names.
func (p *planner) given(option, name string) (int, error) {
	if name == "" {
		return -1, nil
	}
	i := slices.Index(p.names, name)
	if i < 0 {
		i = slices.IndexFunc(p.names, func(n string) bool { return text.Fold(n) == text.Fold(name) })
	}
	if i < 0 && !p.Lenient {
		return -1, fmt.Errorf("%s: there is no column %q; the columns are %s", option, name, p.columns())
	}
	return p.take(i), nil
}

func (p *planner) columns() string { return text.List(p.names[:p.needed], 30) }

func (p *planner) take(i int) int {
	if i >= 0 {
		p.taken[i] = true
	}
	return i
}

// find returns the free column with the earliest of the names.
func (p *planner) find(names []string, textOnly bool) int {
	for _, name := range names {
		for i := range p.names {
			if p.bare[i] == name && !p.taken[i] && (!textOnly || p.isText(i)) {
				return i
			}
		}
	}
	return -1
}

func (p *planner) isText(column int) bool {
	balance := 0
	for _, row := range p.rows {
		if _, form := number.Parse(row.cell(column)); form == number.Text {
			balance++
		} else if form != number.Missing {
			balance--
		}
	}
	return balance > 0
}

// findLong returns the column of values if the table is long, and otherwise -1.
func (p *planner) findLong(value int) (int, error) {
	given := value >= 0
	if !given {
		value = p.find(valueNames, false)
	}
	if i := slices.IndexFunc(p.names, GrafanaValue.MatchString); value < 0 && i >= 0 && !slices.ContainsFunc(p.names[i+1:], GrafanaValue.MatchString) {
		value = i
	}
	switch {
	case p.metric >= 0 && value < 0:
		return -1, fmt.Errorf("no column holds the metrics' values; name one of %s with --value-column", p.columns())
	case p.metric < 0 && value >= 0:
		p.metric = p.take(p.find(metricNames, true))
	}
	if p.metric < 0 && !given {
		return -1, nil
	}
	return p.take(value), nil
}

func (p *planner) assignRest(value int) {
	if value >= 0 {
		p.numbers = []int{value}
	}
	for i, name := range p.names {
		switch {
		case p.taken[i]:
		case value < 0 && p.Wanted != nil && p.Wanted(name):
			p.numbers = append(p.numbers, i)
		case name == "" && i > 0 && slices.ContainsFunc(p.rows, func(r record) bool { return len(r.cell(i)) > 0 }):
			p.leftOut = append(p.leftOut, i)
		case indexName.MatchString(p.bare[i]) && !p.isText(i), name == "":
		case value >= 0, dimensionName.MatchString(strings.ToLower(name)):
			p.labels = append(p.labels, i)
		case p.Skip == nil || !p.Skip(name):
			p.numbers = append(p.numbers, i)
		case p.isText(i):
			p.labels = append(p.labels, i)
		}
	}
}
