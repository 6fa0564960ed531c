package readplan

import (
	"cmp"
	"container/heap"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat/combin"
)

const (
	// A search ends when nothing could be cheaper by more than this share.
	tolerance = 0.003
	// Plans of up to exactLength steps are searched to the end. Longer ones seldom
	// gain, and share a budget of splits, spent where the most could be gained.
	exactLength, budget = 3, 6000
)

// SolveOptWait returns the cheapest OptWait plan, or false and the plan that asks all at once.
//
// It is a branch and bound over the starts. A later start is cheaper and attains
// less, so a range of starts can attain no more than its earliest corner does, and
// can cost no less than if each step were late for itself and early for the others.
func SolveOptWait(backends []Backend, g Goal) (Plan, bool) {
	s := search{backends: backends, goal: g, least: math.Inf(1)}
	var order []int
	var all []Step
	for i, b := range backends {
		if b.count(g.Within) > 0 {
			order = append(order, i)
		}
	}
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Or(cmp.Compare(backends[a].Cost, backends[b].Cost), cmp.Compare(backends[a].Quantile(0.5), backends[b].Quantile(0.5)))
	})
	for _, i := range order {
		all = append(all, Step{Backend: i})
	}
	if atOnce := Evaluate(backends, g.Within, OptWait, all); atOnce.Attained < g.Share-slack {
		return atOnce, false
	}
	for length := 1; length <= len(order); length++ {
		for subsets, places := combin.NewCombinationGenerator(len(order), length), make([]int, length); subsets.Next(); {
			r := region{length: length}
			for j, place := range subsets.Combination(places) {
				if r.chain[j] = uint8(order[place]); j > 0 {
					r.late[j] = g.Within
				}
			}
			s.consider(&r)
		}
		if length == exactLength {
			s.refine(math.MaxInt)
		}
	}
	s.refine(budget)
	if s.best == nil { // only rounding stands between the goal and all at once
		s.best = all
	}
	return Evaluate(backends, g.Within, OptWait, s.hasten(s.best)), true
}

// region is the plans that ask a chain of back ends, each from early to late.
type region struct {
	length      int
	chain       [MaxBackends]uint8
	early, late [MaxBackends]time.Duration
	floor       float64
}

type search struct {
	backends []Backend
	goal     Goal
	open     regions
	best     []Step
	least    float64
}

// cost is that of a chain whose steps start at own, as seen by later steps at seen.
func (s *search) cost(r *region, own, seen *[MaxBackends]time.Duration) (sum float64) {
	for j := range r.length {
		paid := s.backends[r.chain[j]].Cost
		for i := 0; i < j && paid > 0; i++ {
			paid *= 1 - s.backends[r.chain[i]].Within(own[j]-seen[i])
		}
		sum += paid
	}
	return sum
}

// narrow cuts from a region the starts that cannot meet the goal, and reports whether any is left.
func (s *search) narrow(r *region) bool {
	var missed [MaxBackends]float64
	for j := range r.length {
		if j > 0 {
			r.early[j] = max(r.early[j], r.early[j-1])
		}
		missed[j] = 1 - s.backends[r.chain[j]].Within(s.goal.Within-r.early[j])
	}
	for j := r.length - 1; j >= 0; j-- {
		others := 1.0
		for i := range r.length {
			if i != j {
				others *= missed[i]
			}
		}
		needed := 0.0
		if others > 1-s.goal.Share {
			needed = 1 - (1-s.goal.Share)/others
		}
		if r.late[j] = min(r.late[j], s.goal.Within-s.backends[r.chain[j]].Quantile(needed)); j < r.length-1 {
			r.late[j] = min(r.late[j], r.late[j+1])
		}
		if r.late[j] < r.early[j] {
			return false
		}
	}
	return true
}

// consider tries a region's earliest corner, with the last step as late as that
// allows, and keeps the region if it may hold something cheaper.
func (s *search) consider(r *region) {
	if s.backends[r.chain[0]].Cost >= s.least || !s.narrow(r) {
		return
	}
	if r.floor = s.cost(r, &r.late, &r.early); r.floor >= s.least {
		return
	}
	corner := r.early
	corner[r.length-1] = r.late[r.length-1]
	if cost := s.cost(r, &corner, &corner); cost < s.least {
		s.least, s.best = cost, s.best[:0]
		for j := range r.length {
			s.best = append(s.best, Step{Backend: int(r.chain[j]), Start: corner[j]})
		}
	}
	if s.promising(r) {
		heap.Push(&s.open, new(*r))
	}
}

func (s *search) promising(r *region) bool { return r.floor*(1+tolerance) < s.least }

// refine halves the most promising regions across their widest start. The last
// start is never split, as it follows from the others.
func (s *search) refine(splits int) {
	for ; splits > 0 && len(s.open) > 0 && s.promising(s.open[0]); splits-- {
		r := heap.Pop(&s.open).(*region)
		widest := 0
		for j := range r.length - 1 {
			if r.late[j]-r.early[j] > r.late[widest]-r.early[widest] {
				widest = j
			}
		}
		if widest == 0 {
			continue
		}
		later := *r
		r.late[widest] -= (r.late[widest] - r.early[widest] + 1) / 2
		later.early[widest] = r.late[widest] + 1
		s.consider(r)
		s.consider(&later)
	}
}

// hasten starts each step as early as it can without costing more, which attains more for nothing.
func (s *search) hasten(steps []Step) []Step {
	for j := 1; j < len(steps); j++ {
		start := steps[j-1].Start
		for _, earlier := range steps[:j] {
			b := s.backends[earlier.Backend]
			if n := b.count(steps[j].Start - earlier.Start); n > 0 {
				start = max(start, earlier.Start+b.served[n-1])
			}
		}
		steps[j].Start = start
	}
	return steps
}

// regions is a heap, lowest floor first.
type regions []*region

func (h regions) Len() int           { return len(h) }
func (h regions) Less(i, j int) bool { return h[i].floor < h[j].floor }
func (h regions) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *regions) Push(r any)        { *h = append(*h, r.(*region)) }

func (h *regions) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
