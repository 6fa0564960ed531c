package format

import (
	"cmp"
	"math"
	"regexp"
	"slices"
	"strings"

	"ballast/internal/collector/files/dataset"
	"ballast/internal/series"
)

var (
	// address matches legends that can only be nodes.
	address = regexp.MustCompile(`^([\w.-]+:\d{2,5}|osd\.\d+)$`)
	// withAddress matches legends such as "a:9100 - sda" and "read osd.3".
	withAddress = regexp.MustCompile(`^(|.*?[ (])([\w.-]+:\d{4,5}|osd\.\d+)(|[ ):].*)$`)
	// influxLegend is how Grafana names a series from InfluxDB: cpu.mean {host: a, cpu: 0}.
	influxLegend = regexp.MustCompile(`^([^{}]*?) ?\{ ?(\w+: [^{}]*?) ?\}$`)
)

// Legends says what the columns of a table are when they have no labels.
type Legends uint8

const (
	// MetricLegends are metrics, unless all are addresses.
	MetricLegends Legends = iota
	// PanelLegends are series of the source's title, unless all are addresses.
	PanelLegends
	// NodeLegends are nodes.
	NodeLegends
)

// TakeSeries takes over a table that has no column for the node, if its columns, or its
// metrics in the long layout, are series as Grafana names them. Otherwise it returns false.
func (s *Sink) TakeSeries(b *dataset.Block, legends Legends) (bool, error) {
	if !b.NodeFromSource {
		return false, nil
	}
	var names []string
	hasText := false
	for _, row := range b.Series {
		hasText = hasText || len(row.Labels) > 0 || row.Group != ""
		for _, column := range b.Columns {
			if column != "" {
				names = append(names, cmp.Or(row.Metric, column))
			}
		}
	}
	naming := s.Naming
	naming.NodeLabels = slices.Concat(naming.NodeLabels, []string{"instance"}, influxNodes)
	if hasText {
		// Other columns may tell the rows apart, and give way only to nodes.
		if !slices.ContainsFunc(names, func(name string) bool {
			_, labels, _ := parseLegend(name)
			return slices.ContainsFunc(labels, func(l series.Label) bool { return slices.Contains(naming.NodeLabels, l.Name) })
		}) {
			return false, nil
		}
		s.Notef("beside columns that are series, columns of text are left out")
	}
	if len(names) > 0 && !slices.ContainsFunc(names, func(name string) bool { return !address.MatchString(name) }) {
		legends = NodeLegends
	}
	if legends == MetricLegends && !slices.ContainsFunc(names, func(name string) bool { _, _, ok := parseLegend(name); return ok }) {
		return false, nil
	}

	tracks := make([][]*dataset.Track, len(b.Series))
	for i, row := range b.Series {
		tracks[i] = make([]*dataset.Track, len(b.Columns))
		for j, column := range b.Columns {
			if column != "" {
				tracks[i][j] = s.legendTrack(naming, cmp.Or(row.Metric, column), legends, len(names) == 1)
			}
		}
	}
	err := b.Scan(func(row dataset.Row) error {
		s.line = row.Line()
		for j, value := range row.Values() {
			// Series joined by time have blanks wherever only another one has a value.
			if math.IsNaN(value) {
				continue
			}
			if err := s.add(tracks[row.Series()][j], row.Time(), value); err != nil {
				return err
			}
		}
		return nil
	})
	return err == nil, err
}

func (s *Sink) legendTrack(naming series.Naming, legend string, legends Legends, alone bool) *dataset.Track {
	metric, labels, ok := parseLegend(legend)
	switch {
	case ok:
		// Whoever exports a panel has chosen its series already.
		if _, kept := naming.Identify(metric, labels); !kept {
			naming.Rules = nil
		}
		return s.labelled(naming, cmp.Or(metric, s.Title), labels, untyped)
	case legends == NodeLegends:
		return s.track(legend, s.Title, untyped)
	case legends == MetricLegends:
		return s.track(s.Node, legend, untyped)
	case withAddress.MatchString(legend):
		m := withAddress.FindStringSubmatch(legend)
		rest := strings.Trim(strings.TrimRight(m[1], " -:(")+" "+strings.TrimLeft(m[3], " -:)"), " ")
		return s.track(m[2], series.Name(s.Title, []series.Label{{Name: "series", Value: rest}}), untyped)
	case alone:
		return s.track(s.Node, s.Title, untyped)
	}
	s.Notef("the columns of a Grafana panel are read as metrics of one node; if they are nodes, give --columns-are-nodes")
	return s.track(s.Node, series.Name(s.Title, []series.Label{{Name: "series", Value: legend}}), untyped)
}

// parseLegend returns false for a name that has no labels.
func parseLegend(legend string) (metric string, labels []series.Label, ok bool) {
	if m := influxLegend.FindStringSubmatch(legend); m != nil {
		for pair := range strings.SplitSeq(m[2], ", ") {
			name, value, _ := strings.Cut(pair, ": ")
			labels = append(labels, series.Label{Name: name, Value: value})
		}
		return m[1], labels, true
	}
	metric, labels, rest, err := series.Parse(legend)
	// As in any column's name, case does not count.
	for i, l := range labels {
		if lower := strings.ToLower(l.Name); lower == "job" || slices.Contains(influxNodes, lower) {
			labels[i].Name = lower
		}
	}
	if metric == "Value" {
		metric = ""
	}
	return metric, labels, err == nil && rest == "" && strings.HasSuffix(legend, "}")
}
