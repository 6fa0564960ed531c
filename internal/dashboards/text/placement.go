package text

import (
	"fmt"
	"io"
	"strconv"
	"strings"

	"ballast/internal/dashboards/view"
	"ballast/internal/units"
)

// Placement writes where a file should go and, if asked, why.
func Placement(w io.Writer, v view.Placement, explain bool) error {
	var p page
	rows := [][]string{{"SET", "DATA", "BLOCK", "RATE", "NODES, QUICKEST FIRST"}}
	for i, set := range v.Sets {
		var names []string
		for _, n := range set.Nodes {
			names = append(names, n.Name)
		}
		rate := "unknown"
		if set.Rate > 0 {
			rate = units.Value("bytes", set.Rate, true)
		}
		rows = append(rows, []string{
			strconv.Itoa(i + 1), units.Value("bytes", float64(set.Bytes), false), units.Value("bytes", float64(set.BlockSize), false), rate, strings.Join(names, ", "),
		})
	}
	if p.table("", rows); explain {
		p.explainPlacement(v)
	}
	return p.writeTo(w)
}

func (p *page) explainPlacement(v view.Placement) {
	p.heading("Stripe")
	p.paragraph("  ", "%s", v.Why)
	for i, set := range v.Sets {
		p.paragraph(fmt.Sprintf("  Blocks of set %d: ", i+1), "%s", set.Why)
	}

	p.heading("Goodness, from forecasts of " + clock(v.Time) + " UTC")
	rows := [][]string{{"PARAMETER", "WEIGHT", "VALUE", "METRIC"}}
	header := []string{"NODE", "DOMAIN", "GOODNESS", "CHANCE"}
	var measured []view.Parameter
	for _, parameter := range v.Parameters {
		value, metric := "current", parameter.Metric
		if parameter.LongTerm {
			value = "long-term"
		}
		if metric == "" {
			metric = "none reported"
		} else if measured, header = append(measured, parameter), append(header, strings.ToUpper(parameter.Name)); parameter.Alike {
			metric += " (all nodes alike)"
		}
		rows = append(rows, []string{parameter.Name, fmt.Sprintf("%.2f", parameter.Weight), value, metric})
	}
	p.table("  ", rows)

	p.heading(fmt.Sprintf("Nodes, drawn in proportion to goodness with --seed %d", v.Query.Seed))
	rows = [][]string{header}
	for _, set := range v.Sets {
		for _, n := range set.Nodes {
			row := []string{n.Name, n.Domain, fmt.Sprintf("%.2f", n.Goodness), units.Percent(n.Chance)}
			for _, parameter := range measured {
				row = append(row, weighed(parameter, n.NodeForecast))
			}
			rows = append(rows, row)
		}
	}
	if p.table("  ", rows); len(v.Passed) > 0 {
		p.heading("Passed over")
	}
	for _, n := range v.Passed[:min(len(v.Passed), shownNodes)] {
		p.paragraph("  "+n.Name+": ", "%s", n.Why)
	}
	p.more(len(v.Passed))
}

// weighed writes the value of a parameter that went into a node's goodness.
func weighed(parameter view.Parameter, n view.NodeForecast) string {
	switch f, reported := n.Parameters[parameter.Name]; {
	case !reported:
		return "-"
	case parameter.LongTerm:
		return units.Value(parameter.Metric, f.LongTerm, parameter.Rate)
	default:
		return units.Value(parameter.Metric, f.Current, parameter.Rate)
	}
}
