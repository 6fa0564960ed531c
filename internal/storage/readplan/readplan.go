// Package readplan finds the cheapest way to ask paid back ends for a block so that a
// share of reads is served within a bound. It does no I/O: route follows its plans,
// and "ballast plan" prints them. docs/guarantees.md describes the two algorithms.
package readplan

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// MaxBackends bounds one problem, since every subset may have to be looked at.
const MaxBackends = 16

// slack forgives the rounding of products of shares.
const slack = 1e-12

// Never is the latency of a request that failed.
const Never = time.Duration(math.MaxInt64)

// Latencies is a distribution, read without interpolation: a bound gets credit
// only for the samples that met it. The zero value serves nothing.
type Latencies struct {
	served []time.Duration // in order
	each   float64         // the share of one sample
}

// NewLatencies returns the distribution of the samples, and keeps no reference to them.
func NewLatencies(samples []time.Duration) Latencies {
	sorted := slices.Clone(samples)
	slices.Sort(sorted)
	served, _ := slices.BinarySearch(sorted, Never)
	return Latencies{sorted[:served], 1 / float64(max(len(sorted), 1))}
}

func (l Latencies) count(within time.Duration) int {
	low, high := 0, len(l.served)
	for low < high {
		if middle := (low + high) >> 1; l.served[middle] <= within {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low
}

// Within returns the share of requests that are served in d or less.
func (l Latencies) Within(d time.Duration) float64 { return min(float64(l.count(d))*l.each, 1) }

// Quantile returns the least time in which a share of requests, and one at least, is served; or Never.
func (l Latencies) Quantile(share float64) time.Duration {
	if len(l.served) == 0 {
		return Never
	}
	n := max(1, math.Ceil((share-slack)/l.each))
	if n > float64(len(l.served)) {
		return Never
	}
	return l.served[int(n)-1]
}

// Backend is somewhere to read from. Cost is that of one request, and is not negative.
type Backend struct {
	Cost float64
	Latencies
}

// Goal asks for a Share of reads, above 0 and at most 1, to be served Within a time.
type Goal struct {
	Within time.Duration
	Share  float64
}

// Algorithm names a kind of plan.
type Algorithm string

// The algorithms. Base sends each read to one back end, drawn by shares. OptWait
// asks them from cheap to dear, each if no earlier one has answered by its start.
const (
	Base    Algorithm = "base"
	OptWait Algorithm = "optwait"
)

// Plan is a way to read. Cost is its mean for one read, and Attained the share served in time.
type Plan struct {
	Algorithm      Algorithm
	Steps          []Step
	Cost, Attained float64
}

// Step is one back end's part in a plan.
type Step struct {
	// Backend is its place in the problem.
	Backend int
	// Share is of the reads that ask it. Start is when, from the start of the read; 0 under Base.
	Share float64
	Start time.Duration
}

// Cheapest returns the cheaper of the two plans, Base if they are level. If neither
// meets the goal, it returns false and the plan that comes nearest: all at once.
// There are at most MaxBackends.
func Cheapest(backends []Backend, g Goal) (Plan, bool) {
	base, baseMeets := SolveBase(backends, g)
	waiting, meets := SolveOptWait(backends, g)
	if baseMeets && base.Cost <= waiting.Cost*(1+slack) {
		return base, true
	}
	return waiting, meets
}

// SolveBase returns the cheapest Base plan, or false and the back end that comes nearest.
// The linear programme has two constraints, so its best corner mixes two back ends at most.
func SolveBase(backends []Backend, g Goal) (Plan, bool) {
	var inTime [MaxBackends]float64
	for i, b := range backends {
		inTime[i] = b.Within(g.Within)
	}
	var quick, slow int
	part, least := 1.0, math.Inf(1)
	for i, a := range backends {
		if inTime[i] < g.Share-slack {
			continue
		}
		if a.Cost < least || a.Cost == least && inTime[i] > inTime[quick] {
			quick, slow, part, least = i, i, 1, a.Cost
		}
		for j, b := range backends {
			if inTime[j] >= g.Share-slack || b.Cost >= a.Cost {
				continue
			}
			p := min((g.Share-inTime[j])/(inTime[i]-inTime[j]), 1)
			if cost := p*a.Cost + (1-p)*b.Cost; cost < least && p < 1-slack {
				quick, slow, part, least = i, j, p, cost
			}
		}
	}
	if len(backends) == 0 {
		return Plan{Algorithm: Base}, false
	}
	meets := !math.IsInf(least, 1)
	if !meets {
		quick = slices.Index(inTime[:], slices.Max(inTime[:]))
	}
	steps := []Step{{Backend: quick, Share: part}}
	if part < 1 {
		steps = []Step{{Backend: slow, Share: 1 - part}, steps[0]}
	}
	return Evaluate(backends, g.Within, Base, steps), meets
}

// Evaluate returns what steps cost and attain, taking back ends to be independent.
// It sets the shares of an OptWait plan, which follow from its starts.
func Evaluate(backends []Backend, within time.Duration, a Algorithm, steps []Step) Plan {
	p, missed := Plan{Algorithm: a, Steps: slices.Clone(steps)}, 1.0
	for j := range p.Steps {
		step, b := &p.Steps[j], backends[steps[j].Backend]
		if a == Base {
			p.Attained += step.Share * b.Within(within)
		} else {
			step.Share = 1
			for _, earlier := range steps[:j] {
				step.Share *= 1 - backends[earlier.Backend].Within(step.Start-earlier.Start)
			}
			missed *= 1 - b.Within(within-step.Start)
			p.Attained = 1 - missed
		}
		p.Cost += step.Share * b.Cost
	}
	return p
}

// Soonest returns the least bound within which any plan serves a share of reads, or Never.
func Soonest(backends []Backend, share float64) time.Duration {
	soonest := Never
	for _, b := range backends {
		at, _ := slices.BinarySearchFunc(b.served, share, func(d time.Duration, share float64) int {
			missed := 1.0
			for _, other := range backends {
				missed *= 1 - other.Within(d)
			}
			if 1-missed < share-slack {
				return -1
			}
			return 1
		})
		if at < len(b.served) {
			soonest = min(soonest, b.served[at])
		}
	}
	return soonest
}

// Fastest returns the place of the back end that alone serves the goal's share soonest,
// or failing that, most reads within its bound. There is one back end at least.
func Fastest(backends []Backend, g Goal) (fastest int) {
	for i, b := range backends {
		best := backends[fastest]
		if cmp.Or(cmp.Compare(b.Quantile(g.Share), best.Quantile(g.Share)), cmp.Compare(best.Within(g.Within), b.Within(g.Within))) < 0 {
			fastest = i
		}
	}
	return fastest
}
