package remote

import (
	"maps"
	"math"
	"slices"
	"strings"
	"time"
)

// patience is how long a pool waits for the rest of an instant. Giving up costs
// little: the next whole instant covers the longer interval.
const patience = time.Minute

// pool is counters whose rises give figures together, such as a histogram's buckets.
type pool struct {
	gathering
	outputs []output
	// last holds the values of the latest whole instant that had any.
	last     map[*member]float64
	lastTime int64
}

func (p *pool) target() string { return p.outputs[0].to.target }

// output computes a value from an interval's rises, which are summed by part.
type output struct {
	to      route
	compute func(rises map[float64]float64, seconds float64) float64
}

func poolKey(parts ...string) string { return strings.Join(parts, "\xff") }

// quantileOfRises takes the parts for the upper bounds of cumulative buckets.
func quantileOfRises(q float64) func(map[float64]float64, float64) float64 {
	return func(rises map[float64]float64, _ float64) float64 {
		var buckets []bucket
		low, below := math.Inf(-1), 0.0
		for _, high := range slices.Sorted(maps.Keys(rises)) {
			buckets = append(buckets, bucket{low, high, max(0, rises[high]-below)})
			low, below = high, max(below, rises[high])
		}
		return quantile(q, buckets, false)
	}
}

// addToPool calls outputs if the pool is new. Without any, the samples are not wanted.
func (a *assembler) addToPool(key, name string, part float64, samples []sample, in arrival, outputs func() []output) {
	p := a.pools[key]
	if p == nil {
		wanted := outputs()
		if len(wanted) == 0 {
			return
		}
		p = &pool{gathering: newGathering(), outputs: wanted, lastTime: math.MinInt64 / 2}
	}
	m := p.members[name]
	if m == nil {
		if !a.follow(p.target(), 1, len(samples), key) {
			return
		}
		m, a.pools[key] = p.join(name, in.at), p
		m.part = part
	}
	for _, s := range samples {
		if s.time > p.lastTime {
			a.waiting += p.put(m, s, in)
		}
	}
}

// settlePools sends on the figures of each whole instant. With hurry, nothing is left waiting.
func (a *assembler) settlePools(now time.Time, hurry bool) {
	for _, p := range a.pools {
		if len(p.open) == 0 {
			continue
		}
		for _, t := range slices.Sorted(maps.Keys(p.open)) {
			in := p.open[t].arrival
			// A pool that has just grown may have more members on their way.
			unsure := now.Sub(p.grown) < a.Settle && now.Sub(in.at) < a.Settle
			whole := p.whole(t)
			if !hurry && (unsure || !whole && now.Sub(in.at) < patience) {
				break
			}
			values := p.close(t)
			if a.waiting -= len(values); !whole {
				continue
			}
			rises := p.rises(t, values)
			for _, o := range p.outputs {
				s := sample{time: t, value: math.NaN()}
				if rises != nil {
					s.value = o.compute(rises, float64(t-p.lastTime)/1000)
				}
				a.put(o.to, arrival{now, in.order}, s)
			}
			if slices.ContainsFunc(slices.Collect(maps.Values(values)), finite) { // or a failed scrape would cost two intervals
				p.last, p.lastTime = values, t
			}
		}
		a.count(p.target(), -p.prune(p.lastTime))
	}
}

// rises is nil if they cannot be told: at the start, after a gap, or across a reset.
func (p *pool) rises(t int64, values map[*member]float64) map[float64]float64 {
	rises := map[float64]float64{}
	for m, v := range values {
		if before, ok := p.last[m]; ok && finite(before) && finite(v) {
			if v < before {
				return nil
			}
			rises[m.part] += v - before
		}
	}
	if len(rises) == 0 || t-p.lastTime > lookback {
		return nil
	}
	return rises
}
