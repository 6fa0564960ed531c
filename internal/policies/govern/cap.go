package govern

import (
	"cmp"
	"fmt"
	"slices"

	"ballast/internal/units"
	"ballast/policies"
)

// incumbency is how much worse a node must be to take the place of an avoided one.
const incumbency = 1.25

// precedence orders the sources' claims to places under the cap.
var precedence = []policies.Source{policies.FromOperator, policies.FromRule, policies.FromSlowNode, policies.FromModel}

// claim is a node that a policy avoids, or wants to.
type claim struct {
	*node
	name   string
	record *record
}

func (c claim) weight() float64 {
	if c.Depth > 0 {
		return c.Severity * incumbency
	}
	return c.Severity
}

// places counts the live nodes that are avoided, by any policy and for writes.
type places struct {
	g           *Governor
	all, writes map[string]bool
}

func (g *Governor) places() places { return places{g, map[string]bool{}, map[string]bool{}} }

// limit allows one node even in a small cluster, but never the last.
func (g *Governor) limit() int {
	return min(max(1, int(g.o.MaxAvoided*float64(len(g.Live))+1e-9)), len(g.Live)-1)
}

// take gives the claim a place, or says why there is none. An operator's always
// gets one. A read needs one copy, so only writes are held to the replica count.
func (p places) take(c claim) (refusal string) {
	g, writes := p.g, c.record.Policy.Kind == policies.AvoidWrites
	switch {
	case !g.live(c.name):
		return ""
	case c.record.Policy.Source == policies.FromOperator:
	case !p.all[c.name] && len(p.all) >= g.limit():
		return fmt.Sprintf("at most %d of %s may be avoided at once", g.limit(), units.Count(len(g.Live), "node"))
	case writes && !p.writes[c.name] && len(g.Live)-len(p.writes) <= g.o.Replicas:
		return "too few nodes would be left for " + units.Count(g.o.Replicas, "replica")
	}
	if p.all[c.name] = true; writes {
		p.writes[c.name] = true
	}
	return ""
}

// allot holds all policies together to the cap, and with admit lets new nodes in.
// The worst nodes deserve the places. One that holds a place undeservedly ramps
// back before another gets it, unless the cap itself has shrunk.
func (g *Governor) allot(admit bool) {
	deserved, held := g.places(), g.places()
	for _, enforced := range []bool{true, false} { // what is only shown takes no place from what is enforced
		claims := g.claims(enforced)
		for _, c := range claims {
			if c.Depth > 0 && held.take(c) != "" {
				g.restore(c.record, c.name, c.node)
			}
		}
		if !admit {
			continue
		}
		for _, c := range claims {
			if !g.needs(c.record, c.node) || c.Depth == 0 && !g.live(c.name) {
				c.entitled, c.Capped = false, false
				continue
			}
			refusal := deserved.take(c)
			if refusal != "" && !c.Capped && !c.record.evens() {
				g.note(c.record, Event{Action: Capped, Nodes: []string{c.name}, Why: fmt.Sprintf("%s, but %s", c.Why, refusal)})
			}
			c.Capped = refusal != ""
			c.entitled = refusal == "" && held.take(c) == ""
		}
	}
}

// claims returns those of the policies that are, or are not, enforced: the worst first.
// It leaves out the many nodes that neither have a place nor have asked for one.
func (g *Governor) claims(enforced bool) []claim {
	var claims []claim
	for _, r := range g.records() {
		if r.Enforced != enforced || !r.avoids() {
			continue
		}
		for name, n := range r.Nodes {
			if n.Depth > 0 || n.entitled || n.Capped || g.needs(r, n) {
				claims = append(claims, claim{n, name, r})
			}
		}
	}
	slices.SortStableFunc(claims, func(a, b claim) int {
		return cmp.Or(slices.Index(precedence, a.record.Policy.Source)-slices.Index(precedence, b.record.Policy.Source),
			cmp.Compare(b.weight(), a.weight()), cmp.Compare(a.name, b.name))
	})
	return claims
}
