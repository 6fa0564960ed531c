package text

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"ballast/internal/dashboards/view"
	"ballast/internal/policies/govern"
	"ballast/internal/units"
	"ballast/policies"
)

// Policies writes where each policy stands.
func Policies(w io.Writer, v view.Policies) error {
	var p page
	p.paragraph("Mode  ", "%s", modeSentence(v.Mode, v.Paused))
	if len(v.Standings) == 0 {
		p.paragraph("\n", "There are no policies: no state is graded bad, and none is configured or set.")
		return p.writeTo(w)
	}
	rows := [][]string{{"POLICY", "SOURCE", "STATUS", "SINCE (UTC)", "LETS THROUGH", "EFFECT"}}
	for _, s := range v.Standings {
		since, now, effect := "-", "-", "-"
		if !s.Since.IsZero() {
			since, now = clock(s.Since), cmp.Or(Setting(s.Policy), "-")
		}
		if s.Effect != nil {
			effect = string(s.Effect.Verdict)
		}
		rows = append(rows, []string{s.Policy.ID, string(s.Policy.Source), string(s.Status), since, now, effect})
	}
	p.WriteString("\n")
	p.table("", rows)
	return p.writeTo(w)
}

func modeSentence(mode govern.Mode, paused bool) string {
	switch {
	case paused:
		return string(mode) + ", but PAUSED: only what is set by hand is enforced until ballast policy resume"
	case mode == govern.Observe:
		return "observe: only what is set by hand is enforced"
	case mode == govern.Approve:
		return "approve: the model's and slow nodes' policies wait for ballast policy approve"
	}
	return string(mode)
}

// Setting says how much a policy lets through.
func Setting(p policies.Policy) string {
	const shown = 3
	switch {
	case p.Rate > 0:
		return units.Value("bytes", p.Rate, true)
	case p.Kind == policies.Throttle:
		return units.Percent(p.Keep)
	case p.Kind == policies.BalanceReads:
		return units.Percent(1-p.Keep) + " balanced"
	}
	var nodes []string
	for _, name := range p.Scope.Nodes[:min(len(p.Scope.Nodes), shown)] {
		nodes = append(nodes, name+" "+units.Percent(p.KeepFor(name)))
	}
	if more := len(p.Scope.Nodes) - shown; more > 0 {
		nodes = append(nodes, fmt.Sprintf("and %d more", more))
	}
	return strings.Join(nodes, ", ")
}

// Explanation writes why a policy exists, where it acts and what it has done.
func Explanation(w io.Writer, e view.Explanation) error {
	var p page
	const blank = "          "
	p.paragraph("Policy    ", "%s (%s)", e.Policy.ID, e.Policy.Source)
	p.paragraph("Status    ", "%s: %s", e.Status, e.Why)
	if !e.Since.IsZero() {
		p.paragraph(blank, "since %s UTC", clock(e.Since))
		if now := Setting(e.Policy); now != "" {
			p.paragraph(blank, "lets through %s", now)
		}
	}
	if !e.Until.IsZero() {
		p.paragraph(blank, "until %s UTC", clock(e.Until))
	}
	p.paragraph("Reason    ", "%s", e.Policy.Reason)
	if v := e.Policy.Evidence; v.BadState != 0 {
		p.paragraph("Evidence  ", "model version %d grades state %d (%s) bad; the chance of it from the present state is %s",
			v.ModelVersion, v.BadState, v.BadStateName, units.Percent(v.Risk))
	}
	for _, warning := range e.Warnings {
		p.paragraph("Warning   ", "%s", warning)
	}
	p.avoided(e)
	p.enforcers(e)
	p.effect(e.Effect)
	if len(e.Applications) > 0 {
		p.heading("Applications (UTC)")
		var rows [][]string
		for _, a := range e.Applications {
			length := "ongoing"
			if !a.To.IsZero() {
				length = units.Duration(a.To.Sub(a.From))
			}
			rows = append(rows, []string{clock(a.From), length, a.Ended})
		}
		p.table("  ", rows)
	}
	if len(e.Events) > 0 {
		p.heading("Latest events (UTC)")
		p.events("  ", e.Events)
	}
	return p.writeTo(w)
}

func (p *page) avoided(e view.Explanation) {
	if len(e.Nodes) > 0 {
		p.heading("Nodes")
	}
	for _, n := range e.FirstNodes(shownNodes) {
		p.paragraph("  ", "%s %s", n.Node, Avoidance(n))
	}
	p.more(len(e.Nodes))
}

// Avoidance says what a policy does to a node, as the rest of a sentence that names it.
func Avoidance(n govern.NodeStanding) string {
	how := "gets " + units.Percent(n.Keep) + " of its traffic"
	switch {
	case n.Capped:
		how += ", as no more nodes can be spared"
	case n.Returning:
		how += ", and is returning"
	}
	if n.Relapses > 0 {
		how += ", after " + units.Count(n.Relapses, "relapse")
	}
	return how + ": " + n.Why
}

func (p *page) enforcers(e view.Explanation) {
	rows := [][]string{{"ENFORCER", "ROLE", "DELAYED", "REFUSED"}}
	for _, r := range e.Applying() {
		rows = append(rows, []string{r.Enforcer, string(r.Role), fmt.Sprint(r.Delayed), fmt.Sprint(r.Refused)})
	}
	applying := len(rows) - 1
	p.heading("Enforcers")
	if len(e.Enforcers)+len(e.Effectors) == 0 {
		p.paragraph("  ", "None reports. Policies act through Ballast's nodes and gateway, ballast proxy, or an effector.")
	} else if len(e.Enforcers) > 0 {
		p.paragraph("  ", "It is applied by %d of %s.", applying, units.Count(len(e.Enforcers), "enforcer"))
	}
	if applying > 0 {
		p.table("  ", rows[:min(len(rows), 1+shownNodes)])
		p.more(applying)
	}
	for _, o := range e.Effectors {
		p.paragraph("  ", "Effector %s holds %s.", o.Effector, o.Lever)
	}
}

func (p *page) effect(e *govern.Effect) {
	p.heading("Effect")
	if e == nil {
		p.paragraph("  ", "Not measured, as it has not been enforced for long enough.")
		return
	}
	p.paragraph("  ", "%s: %s", e.Verdict, e.Why)
	if len(e.Figures) == 0 {
		return
	}
	rows := [][]string{{"FIGURE", fmt.Sprintf("WITHOUT (%d WINDOWS)", e.Without), fmt.Sprintf("WITH (%d)", e.With), "P", "VERDICT"}}
	for _, c := range e.Figures {
		rows = append(rows, []string{c.Figure, units.Value(c.Figure, c.Without, false), units.Value(c.Figure, c.With, false), fmt.Sprintf("%.1g", c.P), string(c.Verdict)})
	}
	p.table("  ", rows)
}

// Events writes entries of the audit log.
func Events(w io.Writer, events []govern.Event) error {
	var p page
	if p.events("", events); len(events) == 0 {
		p.paragraph("", "Nothing has been logged.")
	}
	return p.writeTo(w)
}

func (p *page) events(indent string, events []govern.Event) {
	for _, e := range events {
		p.paragraph(indent+clock(e.Time)+"  ", "%s", Event(e))
	}
}

// Event puts an entry of the audit log in words, without its time.
func Event(e govern.Event) string {
	line := string(e.Action) + " " + e.Policy
	if len(e.Nodes) > 0 {
		line += " on " + strings.Join(e.Nodes[:min(len(e.Nodes), shownNodes)], ", ")
	}
	if more := len(e.Nodes) - shownNodes; more > 0 {
		line += fmt.Sprintf(" and %d more", more)
	}
	if e.Mode == policies.Observe {
		line += " (not enforced)"
	}
	if e.Who != govern.Self {
		line += " by " + e.Who
	}
	if e.Why != "" {
		line += ": " + e.Why
	}
	if e.Action == govern.Lifted && e.Effect != nil {
		line += "; effect: " + string(e.Effect.Verdict)
	}
	return line
}
