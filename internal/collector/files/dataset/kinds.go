package dataset

import (
	"strings"

	"ballast/internal/collector/files/text"
	"ballast/telemetry"
)

// The evidence that makes a metric a counter by its values alone.
const (
	minRises         = 15 // on some node; noise all but never rises so often in a row
	minRisesPerReset = 10
	maxStepsPerRise  = 10 // a gauge that moves between a few levels is flat far more often
)

// course sums up how one metric moved on one node.
type course struct {
	values, rises, resets, falls int
	last, largestRise            float64
	// restarted is set from a reset to the next rise. A process in a crash loop
	// falls from one small total to another.
	restarted bool
}

func (c *course) add(v float64) {
	if c.falls < minRises { // past that it is plainly a gauge, and following its noise is slow
		c.step(v)
	}
	c.last = v
	c.values++
}

func (c *course) step(v float64) {
	switch step := v - c.last; {
	case v < 0:
		c.falls++
	case c.values == 0 || step == 0:
	case step > 0:
		c.rises++
		c.restarted = false
		if step > c.largestRise {
			c.largestRise = step
		}
	case v < c.last/10 || (v < c.last/2 || c.restarted) && v <= c.largestRise:
		c.resets++
		c.restarted = true
	default:
		c.falls++
	}
}

// trend sums up how one metric moved on all nodes.
type trend struct {
	nodes, rising, flat         int
	steps, rises, resets, falls int
	mostRises                   int
}

func (t *trend) add(c *course) {
	t.nodes++
	switch {
	case c.rises > 0:
		t.rising++
		t.steps += c.values - 1
	case c.values > 1 && c.last != 0:
		t.flat++
	}
	t.rises, t.resets, t.falls = t.rises+c.rises, t.resets+c.resets, t.falls+c.falls
	t.mostRises = max(t.mostRises, c.rises)
}

func (t trend) onlyRises() bool {
	return t.falls == 0 && t.mostRises >= minRises && t.rising >= t.flat &&
		t.rises >= minRisesPerReset*t.resets && t.steps <= maxStepsPerRise*t.rises
}

func (b *builder) assignKinds(trends []trend) {
	var inferred, doubtful []string
	declared := map[string]telemetry.Kind{}
	for _, block := range b.blocks {
		for name, kind := range block.Kinds {
			name = text.Fold(name)
			declared[name] = max(declared[name], kind)
		}
	}
	for i, t := range trends {
		m := &b.metrics[i]
		known, isKnown := b.rules.Kinds[m.Name]
		if !isKnown {
			known, isKnown = declared[text.Fold(m.Name)]
		}
		if !isKnown {
			known, isKnown = declared[text.Fold(withoutLabels(m.Name))]
		}
		switch {
		case matches(b.rules.Gauges, m.Name):
		case matches(b.rules.Counters, m.Name):
			m.Kind = telemetry.Counter
		case isKnown:
			m.Kind = known
		case strings.HasSuffix(strings.ToLower(withoutLabels(m.Name)), "_total"):
			m.Kind = telemetry.Counter
			if t.falls >= minRises && t.falls*minRisesPerReset > t.rises {
				doubtful = append(doubtful, m.Name)
			}
		case t.onlyRises():
			m.Kind = telemetry.Counter
			inferred = append(inferred, m.Name)
		}
	}
	if len(inferred) > 0 {
		b.remarks.Notef("read as counters, as they only rise: %s; --gauges overrides this", text.List(inferred, listed))
	}
	if len(doubtful) > 0 {
		b.remarks.Warnf("read as counters because of _total, though they often fall: %s; "+
			"if they are levels or rates, name them with --gauges", text.List(doubtful, listed))
	}
}
