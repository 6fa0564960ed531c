package chunk

import (
	"math"
	"math/bits"
	"slices"
)

// A rule says how each integer of a series follows from a small number, its step:
// it is offset + scale × step, added to the integer before if the rule is relative.
// All arithmetic wraps, so any series fits any rule.
type rule struct {
	offset int64
	// scale is 0 if every step is, and then none is written.
	scale    uint64
	relative bool
	// signed steps are in zigzag form.
	signed bool
	// sparse steps begin with a bit that says whether they are not zero.
	sparse bool
	// k is the parameter of the steps' Golomb code.
	k uint8
}

// constant is the rule of most series, and takes one bit.
var constant = rule{relative: true}

func (r *rule) varies() bool { return *r != constant }

// next reads a step, and returns the integer that follows last.
func (r *rule) next(from *bitReader, last int64) int64 {
	if !r.relative {
		last = 0
	}
	if r.scale == 0 || r.sparse && !from.flag() {
		return last + r.offset
	}
	step := from.golomb(uint(r.k))
	if r.signed {
		step = uint64(unzigzag(step))
	}
	return last + r.offset + int64(step*r.scale)
}

func readHead(from *bitReader) (first int64, r rule) {
	if first = unzigzag(from.number()); !from.flag() {
		return first, constant
	}
	r.offset, r.scale = unzigzag(from.number()), from.number()
	r.relative, r.signed, r.sparse, r.k = from.flag(), from.flag(), from.flag(), uint8(from.read(lengthBits))
	return first, r
}

// series is some integers with the rule that suits them best.
type series struct {
	rule
	integers []int64
	// bits is the size of its head and steps.
	bits int
}

func (s *series) writeHead(w *bitWriter) {
	w.number(zigzag(s.integers[0]))
	if w.flag(s.varies()); s.varies() {
		w.number(zigzag(s.offset))
		w.number(s.scale)
		w.flag(s.relative)
		w.flag(s.signed)
		w.flag(s.sparse)
		w.write(uint64(s.k), lengthBits)
	}
}

func (s *series) writeStep(w *bitWriter, i int) {
	if s.scale == 0 {
		return
	}
	step := s.step(s.target(i))
	if s.sparse {
		if w.flag(step != 0); step == 0 {
			return
		}
	}
	w.golomb(step, int(s.k))
}

// target is what offset + scale × step must be for integer i.
func (s *series) target(i int) int64 {
	if s.relative {
		return s.integers[i] - s.integers[i-1]
	}
	return s.integers[i]
}

// distance is how far target is from the offset, and whether it is below.
func (r *rule) distance(target int64) (d uint64, below bool) {
	if target -= r.offset; r.signed && target < 0 {
		return uint64(-target), true
	}
	return uint64(target), false
}

func (r *rule) step(target int64) uint64 {
	step, below := r.distance(target)
	if r.scale > 1 {
		step /= r.scale
	}
	switch {
	case below:
		return 2*step - 1
	case r.signed:
		return 2 * step
	}
	return step
}

// newSeries tries steps up from the least target, and both ways from a usual one.
func newSeries(integers []int64) series {
	head := numberBits(zigzag(integers[0])) + 1
	if !slices.ContainsFunc(integers, func(v int64) bool { return v != integers[0] }) {
		return series{constant, integers, head}
	}
	best := series{bits: math.MaxInt}
	targets := make([]int64, 0, MaxReports)
	for _, relative := range []bool{true, false} {
		s := series{rule: rule{relative: relative}, integers: integers}
		targets = targets[:0]
		for i := 1; i < len(integers); i++ {
			targets = append(targets, s.target(i))
		}
		for _, s.rule = range []rule{
			{relative: relative, offset: slices.Min(targets)},
			{relative: relative, offset: usual(targets), signed: true},
		} {
			if s.bits = head + s.fit(targets); s.bits < best.bits {
				best = s
			}
		}
	}
	return best
}

// usual returns the median of a few of values.
func usual(values []int64) int64 {
	var few [9]int64
	for i := range few {
		few[i] = values[i*len(values)/len(few)]
	}
	slices.Sort(few[:])
	return few[len(few)/2]
}

// fit chooses the scale and the code, and returns the bits that the rule and its steps take.
func (r *rule) fit(targets []int64) int {
	for _, target := range targets {
		d, _ := r.distance(target)
		if r.scale = gcd(d, r.scale); r.scale == 1 {
			break
		}
	}
	const flags = 3
	head := numberBits(zigzag(r.offset)) + numberBits(r.scale) + flags + lengthBits
	if r.scale == 0 {
		return head
	}
	var counts [65]int // of steps, by their length in bits
	for _, target := range targets {
		counts[bits.Len64(r.step(target))]++
	}
	lengths := make([]int, 0, len(counts))
	for length := 1; length < len(counts); length++ {
		if counts[length] > 0 {
			lengths = append(lengths, length)
		}
	}
	least := math.MaxInt
	try := func(k int) {
		others := 0
		for _, length := range lengths {
			others += counts[length] * golombBits(length, k)
		}
		if dense := others + counts[0]*golombBits(0, k); dense < least {
			least, r.k, r.sparse = dense, uint8(k), false
		}
		if sparse := others + len(targets); sparse < least {
			least, r.k, r.sparse = sparse, uint8(k), true
		}
	}
	try(0)
	for _, length := range lengths {
		try(length - 1)
	}
	return head + least
}

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}
