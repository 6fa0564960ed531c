package route

import (
	"cmp"
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"ballast/internal/storage/backend"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/readplan"
	"ballast/internal/storage/store/cluster"
)

// choice is what a read can choose from: names in order, with commas between them.
type choice struct {
	holders string
	class   int
}

// planned is a plan for a choice. Only used changes.
type planned struct {
	readplan.Plan
	meets bool
	// size is that of a block that it was made for, and fastest the back end to compare with.
	size    int64
	fastest *backend.Backend
	used    bool
}

func (r *Router) offer(name string, size int64, now time.Time) readplan.Backend {
	offer := readplan.Backend{Latencies: estimate(r.history.samples(series{name, classOf(size)}, now, kept/2))}
	if b := r.backends.Named(name); b != nil {
		offer.Cost = b.ReadCost(size)
	}
	return offer
}

// solve plans for the share that is aimed at or, failing that, for as near to it as can be had.
func (r *Router) solve(c choice, size int64, goal readplan.Goal, t tally) *planned {
	now, p := time.Now(), &planned{size: size, meets: true}
	// Of back ends that are level, or not measured, the cheapest counts as the fastest, so that no saving is made up.
	byCost := slices.SortedFunc(slices.Values(r.backends), func(a, b *backend.Backend) int { return cmp.Compare(a.ReadCost(size), b.ReadCost(size)) })
	all, offers := make([]readplan.Backend, len(byCost)), map[string]readplan.Backend{}
	for i, b := range byCost {
		all[i] = r.offer(b.Config.Name, size, now)
		offers[b.Config.Name] = all[i]
	}
	p.fastest = byCost[readplan.Fastest(all, readplan.Goal{Within: cmp.Or(goal.Within, time.Minute), Share: cmp.Or(goal.Share, 0.5)})]
	var holders []readplan.Backend
	for name := range strings.FieldsFuncSeq(c.holders, func(r rune) bool { return r == ',' }) {
		holders = append(holders, offers[name])
	}
	switch {
	case goal.Within == 0:
	case r.options.Solve != nil:
		p.Plan, p.meets = r.options.Solve(holders, goal)
	default:
		aim := t.aim(goal.Share, now, r.options.Period)
		for _, share := range []float64{aim, (aim + goal.Share) / 2, goal.Share} {
			if p.Plan, p.meets = readplan.Cheapest(holders, readplan.Goal{Within: goal.Within, Share: share}); p.meets {
				break
			}
		}
	}
	return p
}

// replan makes anew the plans that have been used since it last ran, and drops the rest.
func (r *Router) replan(context.Context) {
	r.mu.Lock()
	now := time.Now()
	maps.DeleteFunc(r.accounts, func(_ string, a *account) bool { return now.Sub(a.used) > forgetAfter })
	accounts := slices.Collect(maps.Values(r.accounts))
	r.mu.Unlock()
	for _, a := range accounts {
		r.mu.Lock()
		a.tally.turn(now, r.options.Period)
		maps.DeleteFunc(a.plans, func(_ choice, p *planned) bool { return !p.used })
		plans, t := maps.Clone(a.plans), a.tally
		r.mu.Unlock()
		unmet := false
		for c, p := range plans {
			plans[c] = r.solve(c, p.size, a.Goal(), t)
			unmet = unmet || !plans[c].meets
		}
		r.mu.Lock()
		maps.Copy(a.plans, plans)
		a.unmet = unmet
		risky := !a.onlyRefused() && a.atRisk(r.offered())
		warn := risky && !a.warned
		a.warned = risky
		r.mu.Unlock()
		if warn {
			r.log.Warn("a guarantee is at risk; see `ballast bill`", "guarantee", a.String(), "has_plan", !unmet, "reads", t.reads, "late", t.late, "failed", t.failed)
		}
	}
}

// AtRisk reports whether a guarantee is, as far as this process has served it.
func (r *Router) AtRisk(guarantee string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	a := r.accounts[guarantee]
	return a != nil && a.atRisk(r.offered())
}

// Read implements cluster.Router. Holders that the plan leaves out follow from cheap to dear, for when the others fail.
func (r *Router) Read(ctx context.Context, size int64, holders []*cluster.Node) cluster.Route {
	terms, _ := cluster.TermsOf(ctx)
	slices.SortFunc(holders, func(a, b *cluster.Node) int { return cmp.Compare(a.Name, b.Name) })
	var names []string
	for _, n := range holders {
		names = append(names, n.Name)
	}
	c, now := choice{strings.Join(names, ","), classOf(size)}, time.Now()

	r.mu.Lock()
	a := r.account(terms.Guarantee, now)
	p, t := a.plans[c], a.tally
	if p == nil {
		r.mu.Unlock()
		p = r.solve(c, size, a.Goal(), t)
		r.mu.Lock()
	}
	a.plans[c], a.read[c.class], a.unmet, p.used = p, now, a.unmet || !p.meets, true
	r.mu.Unlock()

	read := &read{router: r, ctx: ctx, guarantee: terms.Guarantee, bound: a.Within, meets: p.meets, began: now, fastestCost: p.fastest.ReadCost(size)}
	steps := p.Steps
	if p.Algorithm == readplan.Base && len(steps) > 1 {
		if rand.Float64() >= steps[0].Share {
			steps = steps[1:]
		}
		steps = steps[:1]
	}
	for _, s := range steps {
		read.nodes, read.starts = append(read.nodes, holders[s.Backend]), append(read.starts, s.Start)
	}
	rank := func(n *cluster.Node) (step int, cost float64) {
		if step = slices.Index(read.nodes, n); step < 0 {
			step = len(holders)
		}
		if b := r.backends.Named(n.Name); b != nil {
			cost = b.ReadCost(size)
		}
		return step, cost
	}
	slices.SortStableFunc(holders, func(a, b *cluster.Node) int {
		stepA, costA := rank(a)
		stepB, costB := rank(b)
		return cmp.Or(stepA-stepB, cmp.Compare(costA, costB))
	})
	return read
}

// read asks nodes, each at its start.
type read struct {
	router      *Router
	ctx         context.Context
	guarantee   string
	bound       time.Duration
	meets       bool
	began       time.Time
	fastestCost float64
	nodes       []*cluster.Node
	starts      []time.Duration
}

func (d *read) Next(r cluster.Race) (*cluster.Node, time.Duration) {
	for i := 1; i < len(d.nodes); i++ {
		if slices.Contains(r.Spare, d.nodes[i]) {
			return d.nodes[i], d.starts[i] - d.starts[i-1]
		}
	}
	return nil, 0
}

func (*read) Spend(int64) bool       { return true }
func (*read) Done(cluster.Outcome)   {}
func (d *read) Bound() time.Duration { return d.bound }

// End does not count a read whose caller left while it could still have been in time.
func (d *read) End(err error) (atRisk bool) {
	now, r := time.Now(), d.router
	u := catalog.Usage{Reads: 1, FastestCost: d.fastestCost}
	if err != nil && d.ctx.Err() == nil {
		u.FailedReads = 1
	}
	if d.bound > 0 && (u.FailedReads > 0 || now.Sub(d.began) > d.bound) {
		u.Late = 1
	} else if err != nil && u.FailedReads == 0 {
		u.Reads = 0
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	a := r.account(d.guarantee, now)
	r.enter(d.guarantee, a, now, u)
	return !d.meets || a.atRisk(r.offered())
}

// Wrote implements cluster.Router.
func (r *Router) Wrote(ctx context.Context, err error) {
	if err != nil && ctx.Err() != nil {
		return
	}
	terms, _ := cluster.TermsOf(ctx)
	now, u := time.Now(), catalog.Usage{Writes: 1}
	if err != nil {
		u.FailedWrites = 1
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.enter(terms.Guarantee, r.account(terms.Guarantee, now), now, u)
}
