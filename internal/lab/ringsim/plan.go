package ringsim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"ballast/internal/storage/ring"
)

// Nodes is the size of the ring. The first node is the gateway: it is always
// up, the others join through it, and it makes the lookups.
const Nodes = 16

// Churn says whether a node, at a time, comes and goes as a workstation does.
type Churn struct {
	Name        string
	workstation func(node int, at time.Duration) bool
}

// Churns are those of section 7.4.3 of the ASA thesis.
var Churns = []Churn{
	{"low", func(int, time.Duration) bool { return false }},
	{"high", func(int, time.Duration) bool { return true }},
	{"local", func(node int, _ time.Duration) bool { return node >= Nodes/4 }},
	{"alternating", func(_ int, at time.Duration) bool { return at/(1000*time.Second)%2 == 1 }},
}

// flips returns when a node starts, stops, starts again and so on. A server
// stays up once it has started.
func (c Churn) flips(r *rand.Rand, node int, end time.Duration) (times []time.Duration) {
	if node == 0 {
		return []time.Duration{0}
	}
	seconds := func(mean, deviation float64) time.Duration {
		return time.Duration(max(mean+deviation*r.NormFloat64(), 1) * float64(time.Second))
	}
	at := seconds(3, 1)
	for up := r.IntN(2) == 0; at < end; up = !up {
		if up || len(times) > 0 {
			times = append(times, at)
		}
		switch {
		case up:
			for at += seconds(200, 40); at < end && !c.workstation(node, at); {
				at += seconds(200, 40)
			}
		case c.workstation(node, at):
			at += seconds(100, 20)
		default:
			at += seconds(157, 20)
		}
	}
	return times
}

type lookup struct {
	at  time.Duration
	key ring.Key
}

// Workload draws the lookups of one burst, with their times within it, and
// says when the next burst starts.
type Workload struct {
	Name  string
	burst func(*rand.Rand) ([]lookup, time.Duration)
}

// successive stands for "one after another". A lookup took the thesis about
// this long; at the speed of ours, its 6,000 would be over before a node left.
const successive = 500 * time.Millisecond

// Workloads are those of section 7.4.4 of the ASA thesis.
var Workloads = []Workload{
	{"light", series(1, 300*time.Second)},
	{"heavy", series(1, 0)},
	{"bursty", series(100, 300*time.Second)},
	{"files", openFile},
}

func series(count int, idle time.Duration) func(*rand.Rand) ([]lookup, time.Duration) {
	return func(r *rand.Rand) (lookups []lookup, at time.Duration) {
		for range count {
			lookups, at = append(lookups, lookup{at, ring.Key(r.Uint64())}), at+successive
		}
		return lookups, at + idle
	}
}

// openFile looks up, for each part of a path, four replicas of its metadata
// at once and then its data. Files are opened at random, at the rate that gives
// the 14,576 lookups of the thesis's trace in 3,000 s.
func openFile(r *rand.Rand) (lookups []lookup, next time.Duration) {
	const meanGap = 3000 * time.Second / (14576 / 15)
	for part := range time.Duration(1 + r.IntN(5)) {
		for _, key := range ring.Homes(ring.Key(r.Uint64()), 4) {
			lookups = append(lookups, lookup{2 * part * successive, key})
		}
		lookups = append(lookups, lookup{(2*part + 1) * successive, ring.Key(r.Uint64())})
	}
	return lookups, time.Duration(r.ExpFloat64() * float64(meanGap))
}

func (w Workload) lookups(r *rand.Rand, from, to time.Duration) (all []lookup) {
	for from < to {
		burst, next := w.burst(r)
		for _, l := range burst {
			if l.at += from; l.at < to {
				all = append(all, l)
			}
		}
		from += next
	}
	slices.SortStableFunc(all, func(a, b lookup) int { return cmp.Compare(a.at, b.at) })
	return all
}
