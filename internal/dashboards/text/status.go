package text

import (
	"fmt"
	"io"
	"slices"

	"ballast/internal/dashboards/view"
	"ballast/internal/units"
	"ballast/modeler"
)

// shownNodes bounds the nodes listed, unless all are asked for.
const shownNodes = 20

// Status writes a server's status and its nodes, those in trouble first.
func Status(w io.Writer, s view.Status, nodes []view.Node, stores []view.Store, allNodes bool) error {
	var p page
	const blank = "          "
	if c := s.State; c.ID == modeler.Unknown {
		p.paragraph("State     ", "unknown: %s", c.Why)
	} else {
		p.paragraph("State     ", "%d: %s [%s], for %s", c.ID, c.Name, gradeLabel(c.Grade), units.Duration(s.Time.Sub(c.Since)))
		p.paragraph(blank, "%s", c.Why)
		if c.Grade != modeler.Bad && c.Risk > 0 {
			p.paragraph(blank, "%s chance of a bad state within %s", units.Percent(c.Risk), duration(c.HorizonSeconds))
		}
	}
	if m := s.Model; m != nil {
		p.paragraph("Model     ", "version %d, fitted %s ago: %s; drift %s", m.Version, units.Duration(s.Time.Sub(m.Created)), m.Reason, units.Percent(s.Drift))
	}
	if l := s.Leader; l != nil {
		p.paragraph("Leader    ", "%s, in term %d", l.Server, l.Term)
	}
	p.paragraph("Nodes     ", "%d of %d up%s", s.NodesUp, s.Nodes, CountingGateways(nodes, stores))
	p.paragraph("Archive   ", "%s, %s of feedback; %s on the bus", units.Count(s.Samples, "sample"), units.Count(s.Feedback, "item"), units.Count(s.Backlog, "message"))
	p.paragraph("Policies  ", "%d published", len(s.Policies))
	p.policies(s.Policies)
	for _, warning := range s.Warnings {
		p.paragraph("Warning   ", "%s", warning)
	}
	if len(nodes) > 0 {
		p.nodes(s, nodes, allNodes)
	}
	return p.writeTo(w)
}

// CountingGateways ends a count of nodes, which would otherwise be more than an operator has storage nodes.
func CountingGateways(nodes []view.Node, stores []view.Store) string {
	announced, gateways := map[string]bool{}, 0
	for _, s := range stores {
		announced[s.Gateway] = true
	}
	for _, n := range nodes {
		if announced[n.Name] {
			gateways++
		}
	}
	if gateways == 0 {
		return ""
	}
	return ", counting " + units.Count(gateways, "gateway")
}

func (p *page) nodes(s view.Status, nodes []view.Node, all bool) {
	urgency := []view.Health{view.WrongClock, view.Silent, view.Up, view.Imported}
	nodes = slices.Clone(nodes)
	slices.SortStableFunc(nodes, func(a, b view.Node) int { return slices.Index(urgency, a.Health) - slices.Index(urgency, b.Health) })
	shown := nodes
	if !all {
		shown = nodes[:min(len(nodes), shownNodes)]
	}
	rows := [][]string{{"NODE", "GROUP", "HEALTH", "HEARD", "LAST REPORT (UTC)"}}
	for _, n := range shown {
		heard := "never"
		if !n.Heard.IsZero() {
			heard = units.Duration(max(0, s.Time.Sub(n.Heard))) + " ago"
		}
		rows = append(rows, []string{n.Name, n.Group, string(n.Health), heard, clock(n.Last)})
	}
	p.WriteString("\n")
	p.table("", rows)
	if more := len(nodes) - len(shown); more > 0 {
		fmt.Fprintf(p, "and %d more; --all-nodes lists them\n", more)
	}
}
