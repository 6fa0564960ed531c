package dataset

import (
	"maps"
	"slices"
	"time"
)

// maxSteps bounds the distinct steps that are counted. Past it, all lose their last digit.
const maxSteps = 100_000

// steps counts the times from one report of a node to its next, in nanoseconds.
type steps struct {
	counts map[int64]int64
	unit   int64
	total  int64
	// Most steps equal the one before, so they are counted in runs.
	latest, repeats int64
}

func (s *steps) add(step int64) {
	if step != s.latest {
		s.endRun()
	}
	s.latest, s.repeats, s.total = step, s.repeats+1, s.total+1
}

func (s *steps) endRun() {
	if s.counts == nil {
		s.counts, s.unit = map[int64]int64{}, 1
	}
	if s.repeats > 0 {
		s.counts[s.latest/s.unit] += s.repeats
	}
	for s.repeats = 0; len(s.counts) > maxSteps; s.unit *= 10 {
		coarser := map[int64]int64{}
		for step, count := range s.counts {
			coarser[step/10] += count
		}
		s.counts = coarser
	}
}

// median returns zero if there are no steps.
func (s *steps) median() time.Duration {
	s.endRun()
	var seen int64
	for _, step := range slices.Sorted(maps.Keys(s.counts)) {
		if seen += s.counts[step]; 2*seen >= s.total {
			return time.Duration(step * s.unit)
		}
	}
	return 0
}
