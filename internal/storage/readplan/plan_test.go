package readplan

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const ms = time.Millisecond

// even has a hundred samples, one at each multiple of step.
func even(cost float64, step time.Duration) Backend {
	var samples []time.Duration
	for i := range 100 {
		samples = append(samples, time.Duration(i+1)*step)
	}
	return Backend{cost, NewLatencies(samples)}
}

func TestWorkedCosts(t *testing.T) {
	backends := []Backend{even(5, 10*ms), even(10, 5*ms), even(15, ms)}
	for _, c := range []struct {
		algorithm Algorithm
		steps     []Step
		cost      float64
	}{
		{OptWait, []Step{{Backend: 1}, {Backend: 2, Start: backends[1].Quantile(0.89)}}, 11.65},
		{OptWait, []Step{{Backend: 0}, {Backend: 2, Start: backends[0].Quantile(0.68)}}, 9.80},
		{OptWait, []Step{{Backend: 0}, {Backend: 1, Start: backends[0].Quantile(0.62)}}, 8.80},
		{Base, []Step{{Backend: 1, Share: 0.5}, {Backend: 2, Share: 0.5}}, 12.50},
	} {
		if p := Evaluate(backends, time.Second, c.algorithm, c.steps); math.Abs(p.Cost-c.cost) > 1e-9 {
			t.Errorf("%+v, want a cost of %g", p, c.cost)
		}
	}
	// The second serves 90% in 450 ms and the third all, so half and half serve 95%.
	if p, ok := SolveBase(backends, Goal{450 * ms, 0.95}); !ok || math.Abs(p.Cost-12.5) > 1e-9 || p.Steps[0].Backend != 1 {
		t.Errorf("%+v", p)
	}
	// The second misses 9% of 455 ms, and the third must catch 45% of those, in 45 ms.
	if p, ok := Cheapest(backends[1:], Goal{455 * ms, 0.95}); !ok || p.Algorithm != Base {
		t.Errorf("%+v", p)
	} else if p, _ := SolveOptWait(backends[1:], Goal{455 * ms, 0.95}); p.Steps[1].Start != 410*ms || math.Abs(p.Cost-12.7) > 1e-9 {
		t.Errorf("%+v", p)
	}
}

func TestAGoalOutOfReach(t *testing.T) {
	failing := Backend{1, NewLatencies([]time.Duration{ms, Never})}
	backends := []Backend{even(5, 10*ms), failing, {}}
	if p, ok := Cheapest(backends, Goal{100 * ms, 0.6}); ok || len(p.Steps) != 2 || math.Abs(p.Attained-0.55) > 1e-9 {
		t.Errorf("%+v", p)
	}
	if got := Soonest(backends, 0.6); got != 200*ms {
		t.Errorf("60%% can be served in %s", got)
	}
	if _, ok := Cheapest(nil, Goal{ms, 0.5}); ok || Soonest(backends[1:], 0.6) != Never {
		t.Error("something came of nothing")
	}
}

// bruteForce tries every start on a grid of milliseconds, and every mix in thousandths.
func bruteForce(backends []Backend, g Goal) (base, waiting float64) {
	base, waiting = math.Inf(1), math.Inf(1)
	for _, a := range backends {
		for _, b := range backends {
			inA, inB := a.Within(g.Within), b.Within(g.Within)
			for i := range 1001 {
				if p := float64(i) / 1000; p*inA+(1-p)*inB >= g.Share-slack {
					base = min(base, p*a.Cost+(1-p)*b.Cost)
				}
			}
		}
	}
	var extend func(steps []Step, next int)
	extend = func(steps []Step, next int) {
		if p := Evaluate(backends, g.Within, OptWait, steps); p.Attained >= g.Share-slack {
			waiting = min(waiting, p.Cost)
			return
		}
		for i := next; i < len(backends); i++ {
			from, to := time.Duration(0), time.Duration(0)
			if len(steps) > 0 {
				from, to = steps[len(steps)-1].Start, g.Within
			}
			for start := from; start <= to; start += ms {
				extend(append(steps, Step{Backend: i, Start: start}), i+1)
			}
		}
	}
	extend(nil, 0)
	return base, waiting
}

// replay plays reads under a plan, drawing from the samples themselves.
func replay(p Plan, costs []float64, samples [][]time.Duration, within time.Duration, r *rand.Rand) (cost, attained float64) {
	const reads = 10000
	for range reads {
		done, steps := Never, p.Steps
		if p.Algorithm == Base {
			if steps = p.Steps[len(steps)-1:]; r.Float64() < p.Steps[0].Share {
				steps = p.Steps[:1]
			}
		}
		for _, s := range steps {
			if done > s.Start {
				cost += costs[s.Backend]
				if took := samples[s.Backend][r.IntN(len(samples[s.Backend]))]; took != Never {
					done = min(done, s.Start+took)
				}
			}
		}
		if done <= within {
			attained++
		}
	}
	return cost / reads, attained / reads
}

func TestPlansAreCheapestAndKeepTheirWord(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		n := 1 + r.IntN(6)
		g := Goal{time.Duration([]int{60, 60, 60, 30, 14, 10}[n-1]) * ms, []float64{0.5, 0.9, 0.95, 0.99, 1}[r.IntN(5)]}
		var backends []Backend
		var costs []float64
		var samples [][]time.Duration
		for cost := r.Float64(); len(backends) < n; cost += 0.1 + 5*r.Float64() {
			drawn, typical := make([]time.Duration, 3+r.IntN(60)), float64(g.Within/ms)*(0.1+r.Float64())
			for i := range drawn {
				if drawn[i] = time.Duration(1+typical*math.Exp(r.NormFloat64())) * ms; r.IntN(30) == 0 {
					drawn[i] = Never
				}
			}
			backends, costs, samples = append(backends, Backend{cost, NewLatencies(drawn)}), append(costs, cost), append(samples, drawn)
		}
		base, waiting := bruteForce(backends, g)
		for _, c := range []struct {
			solve func([]Backend, Goal) (Plan, bool)
			least float64
		}{{SolveBase, base}, {SolveOptWait, waiting}, {Cheapest, min(base, waiting)}} {
			p, ok := c.solve(backends, g)
			if ok != !math.IsInf(c.least, 1) || ok && (p.Cost > 1.01*c.least || p.Attained < g.Share-1e-9) {
				t.Fatalf("%+v, %v for %+v, where brute force pays %g", p, ok, g, c.least)
			}
			if len(p.Steps) == 0 {
				continue
			}
			// Five standard errors, at the greatest spread that either can have.
			if cost, attained := replay(p, costs, samples, g.Within, r); math.Abs(attained-p.Attained) > 0.025 ||
				math.Abs(cost-p.Cost) > 0.025*float64(len(p.Steps))*slices.Max(costs) {
				t.Fatalf("%+v costs %g and attains %g when it is played", p, cost, attained)
			}
		}
	})
}

// longTailed returns back ends that are dearer and quicker in turn, at costs from 1 to 10.
func longTailed(n int, r *rand.Rand) (backends []Backend) {
	for i := range n {
		samples, typical := make([]time.Duration, 2000), 400-280*float64(i)/float64(n-1)
		for j := range samples {
			samples[j] = time.Duration(typical * math.Exp(0.8*r.NormFloat64()) * float64(ms))
		}
		backends = append(backends, Backend{math.Pow(10, float64(i)/float64(n-1)), NewLatencies(samples)})
	}
	return backends
}

func BenchmarkSolve(b *testing.B) {
	for _, c := range []struct {
		name  Algorithm
		solve func([]Backend, Goal) (Plan, bool)
	}{{Base, SolveBase}, {OptWait, SolveOptWait}} {
		for _, n := range []int{3, 6, MaxBackends} {
			for _, g := range []Goal{{600 * ms, 0.95}, {600 * ms, 0.995}, {1200 * ms, 0.999}} {
				backends := longTailed(n, rand.New(rand.NewPCG(1, 2)))
				b.Run(fmt.Sprintf("%s/%d/%g_in_%s", c.name, n, g.Share, g.Within), func(b *testing.B) {
					var p Plan
					for b.Loop() {
						p, _ = c.solve(backends, g)
					}
					b.ReportMetric(p.Cost, "cost")
					b.ReportMetric(float64(len(p.Steps)), "steps")
				})
			}
		}
	}
}
