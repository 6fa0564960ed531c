package route

import (
	"math"
	"time"

	"ballast/internal/storage/guarantee"
)

const (
	// maxAccounts bounds the guarantees in use at once, and forgetAfter is how long one stays in use.
	maxAccounts = 256
	forgetAfter = 24 * time.Hour

	// A period holds back so many deviations of its late reads to come, and so many more for those in flight.
	deviations, spare = 2.5, 2
)

// account is a guarantee as this process serves it. The router's mu guards it.
type account struct {
	guarantee.Guarantee
	used time.Time
	// read says when a block of each class was last read.
	read [len(classes)]time.Time
	// reads and writes count blocks since the start.
	reads, writes float64
	tally         tally
	plans         map[choice]*planned
	hosting       *hosting
	// unmet is set while a plan that is in use cannot meet the guarantee, and warned once its risk has been logged.
	unmet, warned bool
}

// account returns that of a guarantee. The caller holds mu.
func (r *Router) account(text string, now time.Time) *account {
	a := r.accounts[text]
	if a == nil {
		g, _ := guarantee.Parse(text) // one of a newer release is served best-effort
		a = &account{Guarantee: g, plans: map[choice]*planned{}}
		r.accounts[text] = a
	}
	a.used = now
	a.tally.turn(now, r.options.Period)
	return a
}

// onlyRefused reports whether the guarantee was asked for in vain, and nothing was read or written under it.
func (a *account) onlyRefused() bool {
	return a.reads+a.writes == 0 && a.hosting != nil && a.hosting.refusal != nil
}

// atRisk reports whether no back ends or no plan will do, or the period so far falls short by more than
// one read. offered is the best availability to be had.
func (a *account) atRisk(offered float64) bool {
	t := a.tally
	return a.unmet || offered < a.Available/100-1e-12 || a.Percent > 0 && t.late > 1+t.reads*(1-a.Percent/100) || a.Available > 0 && t.failed > (t.reads+t.writes)*(1-a.Available/100)
}

// tally is the period so far.
type tally struct {
	since, end                  time.Time
	reads, late, writes, failed float64
	// rate is the reads a second of the period before.
	rate float64
}

// turn starts a new period once this one is over, or the clock has been set back by more than one.
func (t *tally) turn(now time.Time, period time.Duration) {
	if left := t.end.Sub(now); left > 0 && left <= 2*period {
		return
	}
	next := tally{since: now, end: now.Truncate(period).Add(period)}
	if now.Sub(t.end).Abs() < period {
		next.rate = t.reads / max(t.end.Sub(t.since), period/10).Seconds()
	}
	*t = next
}

// aim returns the share to plan for, so that the period ends at the promised one. It spreads the
// late reads still allowed over the reads expected, less a margin for chance. So the margin
// shrinks as a period goes well, and grows as it goes badly.
func (t tally) aim(promised float64, now time.Time, period time.Duration) float64 {
	prior := period.Seconds() / 10
	rate := (t.reads + t.rate*prior) / (now.Sub(t.since).Seconds() + prior)
	coming, allowed := max(rate*t.end.Sub(now).Seconds(), 1), 1-promised
	budget := max(allowed*(t.reads+coming)-t.late-spare, 0)
	// This solves late + deviations×√late = budget.
	root := (math.Sqrt(deviations*deviations+4*budget) - deviations) / 2
	return 1 - min(max(root*root/coming, allowed/10), 1.5*allowed)
}
