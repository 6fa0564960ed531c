package overlay

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"
)

// probesPerStep bounds the members that an orphan tries beyond its ancestors.
const probesPerStep = 16

// Hello makes or renews a link. Without As it only asks who is there.
type Hello struct {
	From Member
	// As is what the sender is to the receiver.
	As      Relation
	Routes  []Route
	Reports []Report
	// Summary and Directory are sent only if the receiver lacks them.
	Summary   *Summary
	Directory []Member
	Knows     uint64
}

// Welcome answers a Hello.
type Welcome struct {
	From Member
	// Ancestors are the sender's, and Ring has the children on either side of the receiver.
	Ancestors, Ring []Member
	Routes          []Route
	Reports         []Report
	Directory       []Member
	Knows           uint64
	Holds           int64
}

// Welcome answers another member's Step.
func (n *Node) Welcome(h Hello) (Welcome, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	w, id := Welcome{From: n.self, Ancestors: n.lineage()}, h.From.ID
	l := n.links[id]
	switch {
	case n.left:
		return Welcome{}, errors.New("it is shutting down")
	case id == "":
		return w, nil
	case h.From.oversized():
		return Welcome{}, fmt.Errorf("a member's name and URL may have %d bytes, and its ID %d", maxText, maxID)
	case id == n.self.ID:
		return Welcome{}, errors.New("it is this site, or was started from a copy of its directory")
	case h.As == Leaving:
		n.drop(id)
		return w, nil
	case h.As == Child && has(w.Ancestors, id):
		return Welcome{}, errCycle
	case h.As != 0 && l == nil && len(n.links) >= MaxMembers:
		return Welcome{}, fmt.Errorf("it has %d links, which is the limit", MaxMembers)
	}
	if h.As == 0 || h.As == Child {
		n.learn(h.From)
		n.learn(h.Directory...)
		if w.Knows = n.known.digest(); w.Knows != h.Knows {
			w.Directory = n.known.list()
		}
	}
	if h.As != Child && h.As != Sibling && h.As != Front {
		return w, nil
	}
	w.Routes = n.routes(id)
	if l = n.renew(h.From, h.As, h.Routes); h.As == Child {
		if l.reports, w.Ring = atMost(h.Reports, MaxMembers), n.beside(id); h.Summary.valid() {
			l.summary = h.Summary
		}
		if l.summary != nil {
			w.Holds = l.summary.Version
		}
	} else if h.As == Front {
		w.Reports = []Report{n.report()}
	}
	return w, nil
}

var errCycle = errors.New("it is below this site, and the link would close a cycle")

// renew notes a sign of life. A link of the tree is not displaced by a fixed one to the same member.
func (n *Node) renew(m Member, as Relation, routes []Route) *link {
	l := n.links[m.ID]
	if l == nil {
		l = &link{Member: m, relation: as}
		n.links[m.ID] = l
	} else if as != Parent && as != Child && (l.relation == Parent || l.relation == Child) {
		return l
	}
	// An address that the operator gave is better than the one that a member gives itself.
	for _, f := range n.fixed {
		if f.to.ID == m.ID && as != Parent {
			m.URL = f.to.URL
		}
	}
	l.Member, l.relation, l.heard, l.missed, l.routes = m, as, n.o.Now(), 0, atMost(routes, MaxMembers)
	return l
}

func (n *Node) lineage() []Member {
	if n.parent == nil {
		return nil
	}
	return n.ancestors
}

func (n *Node) beside(id string) (ring []Member) {
	children := n.linked(Child)
	at := slices.IndexFunc(children, func(l *link) bool { return l.ID == id })
	for _, step := range []int{1, len(children) - 1} {
		if m := children[(at+step)%len(children)].Member; m.ID != id && !has(ring, m.ID) {
			ring = append(ring, m)
		}
	}
	return ring
}

// Step renews the links, and looks for a parent if there is none or could be a better one.
func (n *Node) Step(ctx context.Context) {
	n.mu.Lock()
	n.tidy()
	parent, choice := n.parent, n.choice
	var to Member
	if parent != nil {
		to = parent.Member
	}
	n.mu.Unlock()
	if parent != nil && !n.attach(ctx, to, choice) {
		n.mu.Lock()
		n.drop(to.ID)
		n.mu.Unlock()
	}
	n.seek(ctx)
	n.greetFixed(ctx, func(f *fixedLink) bool { return f.to.ID == "" })
	n.greetFixed(ctx, func(f *fixedLink) bool { return f.to.ID != "" })
}

func (n *Node) tidy() {
	maps.DeleteFunc(n.links, func(_ string, l *link) bool {
		l.missed++
		return l != n.parent && l.missed >= linkLife && n.older(l.heard, linkLife)
	})
	maps.DeleteFunc(n.muted, func(_ string, t time.Time) bool { return n.older(t, muteLife) })
	maps.DeleteFunc(n.measures, func(_ way, m *measure) bool { return n.older(m.taken, measureLife) })
	maps.DeleteFunc(n.known, func(_ string, m Member) bool { return n.forgotten(m) })
	if n.age(n.self).Abs() > renewAfter {
		n.describe(n.self.Tier)
	}
	if len(n.o.Parents) > 0 && (n.summary == nil || n.older(n.summarised, summaryLife)) {
		n.summarise()
	}
}

// attach makes or renews the link to a parent.
func (n *Node) attach(ctx context.Context, to Member, choice int) bool {
	n.mu.Lock()
	h := Hello{From: n.self, As: Child, Routes: n.routes(to.ID), Reports: n.reports(), Knows: n.known.digest()}
	l := n.links[to.ID]
	if l == nil || l.holds != n.summary.Version {
		h.Summary = n.summary
	}
	if l == nil || l.knows != h.Knows {
		h.Directory = n.known.list()
	}
	n.mu.Unlock()
	a := n.o.Transport.Greet(ctx, []Call[Hello]{{to, h}})[0]

	n.mu.Lock()
	defer n.mu.Unlock()
	if err := n.suits(a, choice); err != nil {
		n.problem = fmt.Sprintf("parent %s: %v", to.URL, err)
		return false
	}
	w := a.Value
	if n.parent != nil && n.parent.ID != to.ID {
		n.drop(n.parent.ID)
	}
	w.From.URL = to.URL
	n.parent, n.choice = n.renew(w.From, Parent, w.Routes), choice
	n.parent.holds, n.parent.knows = w.Holds, w.Knows
	n.ancestors, n.ring = append([]Member{w.From}, w.Ancestors...), atMost(w.Ring, 2)
	n.learn(w.Directory...)
	n.learn(w.From)
	if choice < len(n.o.Parents) {
		if n.problem = ""; n.self.Tier != w.From.Tier+1 {
			n.describe(w.From.Tier + 1)
		}
	}
	return true
}

func (n *Node) suits(a Answer[Welcome], choice int) error {
	switch w := a.Value; {
	case a.Err != nil:
		return a.Err
	case w.From.ID == n.self.ID:
		return errors.New("it is this site")
	case has(w.Ancestors, n.self.ID):
		return errCycle
	case len(w.Ancestors) >= MaxHops:
		return fmt.Errorf("it has %d tiers above it, which is the limit", MaxHops)
	case choice == len(n.o.Parents) && !w.From.outranks(n.self):
		return errors.New("it is no longer above this site")
	}
	return nil
}

// seek tries the given parents, and for an orphan its ancestors and then any member. A
// probe also tells its receiver of the orphan, which may be the one to outrank it.
func (n *Node) seek(ctx context.Context) {
	n.mu.Lock()
	given := n.o.Parents
	if n.parent != nil {
		given = given[:n.choice]
	}
	var calls []Call[Hello]
	for _, url := range given {
		calls = append(calls, Call[Hello]{To: Member{URL: url}})
	}
	if n.parent == nil && len(given) > 0 {
		others := slices.DeleteFunc(n.known.list(), func(m Member) bool { return m.ID == n.self.ID || m.URL == "" })
		if n.probed >= len(others) {
			n.probed = 0
		}
		others = others[n.probed:min(n.probed+probesPerStep, len(others))]
		n.probed += probesPerStep
		for _, m := range slices.Concat(n.ancestors, others) {
			if !slices.ContainsFunc(calls, func(c Call[Hello]) bool { return c.To.ID == m.ID && c.To.URL == m.URL }) {
				calls = append(calls, Call[Hello]{m, Hello{From: n.self, Knows: n.known.digest()}})
			}
		}
	}
	n.mu.Unlock()
	if len(calls) == 0 {
		return
	}
	for i, a := range n.o.Transport.Greet(ctx, calls) {
		choice := min(i, len(n.o.Parents))
		n.mu.Lock()
		err := n.suits(a, choice)
		if n.learn(a.Value.Directory...); err != nil && i == 0 {
			n.problem = fmt.Sprintf("parent %s: %v", given[0], err)
		}
		n.mu.Unlock()
		if err == nil && !n.isAbove(ctx, a.Value) && n.attach(ctx, Member{ID: a.Value.From.ID, URL: calls[i].To.URL}, choice) {
			return
		}
	}
}

// isAbove asks its way up from a would-be parent, whose own list of ancestors may be a
// few steps old. Two members that attach at the same instant can still close a cycle,
// which they then find in those lists, and break.
func (n *Node) isAbove(ctx context.Context, w Welcome) bool {
	for hops := 0; hops < MaxHops && len(w.Ancestors) > 0; hops++ {
		if w.Ancestors[0].ID == n.o.Self.ID {
			return true
		}
		// One that does not answer leads no further.
		w = n.o.Transport.Greet(ctx, []Call[Hello]{{To: w.Ancestors[0]}})[0].Value
	}
	return false
}

// greetFixed renews fixed links, or for those with no ID yet asks who is there.
func (n *Node) greetFixed(ctx context.Context, chosen func(*fixedLink) bool) {
	var calls []Call[Hello]
	n.mu.Lock()
	links := slices.DeleteFunc(slices.Clone(n.fixed), func(f *fixedLink) bool { return !chosen(f) })
	for _, f := range links {
		c := Call[Hello]{To: f.to}
		if f.to.ID != "" {
			c.Message = Hello{From: n.self, As: Sibling, Routes: n.routes(f.to.ID)}
			if f.relation == Store {
				c.Message.As = Front
			}
		}
		calls = append(calls, c)
	}
	n.mu.Unlock()
	if len(calls) == 0 {
		return
	}
	answers := n.o.Transport.Greet(ctx, calls)
	n.mu.Lock()
	defer n.mu.Unlock()
	for i, f := range links {
		w, err := answers[i].Value, answers[i].Err
		if err == nil && f.relation == Store && !w.From.Owner {
			err = errors.New("it is a site, and not a store's gateway")
		}
		switch f.problem = ""; {
		case err != nil:
			if l := n.links[f.to.ID]; l != nil && l.relation == f.relation {
				n.drop(f.to.ID)
			}
			f.to.ID, f.problem = "", fmt.Sprintf("link to %s: %v", f.to.URL, err)
		case f.to.ID == "":
			f.to.ID = w.From.ID
		default:
			if l := n.renew(w.From, f.relation, w.Routes); l.relation == Store {
				l.reports = atMost(w.Reports, 1)
			}
		}
	}
}

// Leave tells the neighbours, so that they need not find out. Step must not be called again.
func (n *Node) Leave(ctx context.Context) {
	var calls []Call[Hello]
	n.mu.Lock()
	n.left = true
	for _, l := range n.linked() {
		calls = append(calls, Call[Hello]{l.Member, Hello{From: n.self, As: Leaving}})
	}
	n.mu.Unlock()
	n.o.Transport.Greet(ctx, calls)
}
