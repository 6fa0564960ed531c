package modeler

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"gonum.org/v1/gonum/stat"

	"ballast/internal/modeler/stats"
	"ballast/internal/units"
	"ballast/modeler/internal/space"
)

const (
	// A state has up to maxTraits traits, of which maxAlike may differ only in their
	// labels. As many again are kept for metrics that have changed manyfold: a cause
	// that comes in bursts ranks below all of its steady symptoms.
	maxTraits, maxAlike = 8, 3
	manyfold            = 10
	// minEffect is the least difference, in deviations, that is worth a mention.
	minEffect = 0.3
	// A trait must differ by minChange of its size, unless its effect is clear.
	minChange   = 0.02
	clearEffect = 2
	// minBorneOut is the least share of the means' difference that the medians must show.
	minBorneOut = 0.1
	// fewNodes is how many times further than the mean an extreme must move to be
	// the better description.
	fewNodes = 2.5
	// describeRows bounds the windows of each state that are looked at.
	describeRows = 2000
)

// Trait is one way in which a state differs from the others.
type Trait struct {
	Metric    string    `json:"metric"`
	Statistic Statistic `json:"statistic"`
	// Rate is set if the metric is a counter, and the values are its rise per second.
	Rate bool `json:"rate,omitempty"`
	// Value is the median in this state. Normal is the median in the other states
	// that are not bad, or in all the others if they all are.
	Value  float64 `json:"value"`
	Normal float64 `json:"normal"`
	// Effect is the difference in deviations, negative if the state is the lower.
	Effect float64 `json:"effect"`
}

// String gives the trait in the metric's own units.
func (t Trait) String() string {
	value, normal := units.Value(t.Metric, t.Value, t.Rate), units.Value(t.Metric, t.Normal, t.Rate)
	if value == normal { // they differ past the digits that are usually shown
		value, normal = fmt.Sprintf("%.8g", t.Value), fmt.Sprintf("%.8g", t.Normal)
	}
	subject := t.Metric
	switch t.Statistic {
	case Mean, Count:
	case Maximum:
		subject += " on the highest node"
	case Minimum:
		subject += " on the lowest node"
	case Deviation:
		subject = "the spread of " + t.Metric + " over nodes"
	case Skewness, Kurtosis:
		subject = fmt.Sprintf("the %s of %s over nodes", t.Statistic, t.Metric)
		value, normal = units.Number(t.Value), units.Number(t.Normal)
	}
	return fmt.Sprintf("%s is %s, against %s otherwise", subject, value, normal)
}

// change is the difference as a share of the larger value.
func (t Trait) change() float64 {
	return math.Abs(t.Value-t.Normal) / max(math.Abs(t.Value), math.Abs(t.Normal))
}

// Manyfold reports whether one of Value and Normal is at least ten times the other.
func (t Trait) Manyfold() bool { return t.change() >= 1-1.0/manyfold }

// plainness prefers the statistics that an operator can read at a glance.
var plainness = map[Statistic]float64{Mean: 1, Count: 1, Maximum: 0.8, Deviation: 0.7, Minimum: 0.7, Skewness: 0.3, Kurtosis: 0.3}

// describe sets the traits of states that have been graded. The labels are those
// of the training rows.
func (f *fitting) describe(states []State, labels []int, used space.Space) {
	for i := range states {
		inside := rowsWhere(labels, func(label int) bool { return label == i })
		outside := rowsWhere(labels, func(label int) bool { return label != i && states[label].Grade != Bad })
		if len(outside) == 0 {
			outside = rowsWhere(labels, func(label int) bool { return label != i })
		}
		if states[i].Traits = []Trait{}; len(inside) > 0 && len(outside) > 0 {
			states[i].Traits = f.traits(inside, outside, used)
		}
	}
}

func rowsWhere(labels []int, wanted func(label int) bool) []int {
	rows := make([]int, 0, len(labels))
	for row, label := range labels {
		if label >= 0 && wanted(label) {
			rows = append(rows, row)
		}
	}
	return stats.Pick(rows, stats.Spread(len(rows), describeRows))
}

func (f *fitting) traits(inside, outside []int, used space.Space) []Trait {
	type candidate struct {
		Trait
		// shift is the difference in means, and share that as a share of the larger.
		interest, shift, share float64
	}
	var candidates []candidate
	meanShifts := map[string]float64{} // a metric's mean is profiled before its extremes
	for _, p := range f.profiles {
		mean, variance := stat.PopMeanVariance(stats.Pick(p.Values, inside), nil)
		otherMean, otherVariance := stat.PopMeanVariance(stats.Pick(p.Values, outside), nil)
		effect := (mean - otherMean) / max(math.Sqrt((variance+otherVariance)/2), 0.05*p.Deviation)
		if p.Statistic == string(Mean) {
			meanShifts[p.Metric] = mean - otherMean
		}
		if math.Abs(effect) < minEffect {
			continue
		}
		c := candidate{Trait: Trait{Metric: p.Metric, Statistic: Statistic(p.Statistic), Effect: effect}, shift: mean - otherMean}
		// A sure but tiny change, such as of 1% in memory, tells an operator little.
		c.share = math.Abs(mean-otherMean) / max(math.Abs(mean), math.Abs(otherMean))
		c.interest = math.Log1p(math.Abs(effect)) * math.Pow(min(1, 2*c.share), 0.25)
		// An extreme that moves far more than the mean says that few nodes are at fault.
		if outward := c.Statistic == Maximum && effect > 0 || c.Statistic == Minimum && effect < 0; outward &&
			math.Abs(mean-otherMean) > fewNodes*math.Abs(meanShifts[p.Metric]) {
			c.interest *= 1.2
		} else {
			c.interest *= plainness[c.Statistic]
		}
		if !slices.ContainsFunc(used, func(u space.Feature) bool { return u.Column == p.Column }) {
			c.interest *= 0.7
		}
		candidates = append(candidates, c)
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return cmp.Compare(b.interest, a.interest) })

	traits, alike := []Trait{}, map[string]int{}
	for _, c := range candidates {
		if len(traits) == 2*maxTraits {
			break
		}
		family, _, _ := strings.Cut(c.Metric, "{")
		further := len(traits) >= maxTraits
		if alike[family] == maxAlike || further && (alike[family] > 0 || c.share < 0.5 || plainness[c.Statistic] < plainness[Maximum]) ||
			slices.ContainsFunc(traits, func(t Trait) bool { return t.Metric == c.Metric }) {
			continue
		}
		values := f.training.Lookup(space.Column{Metric: c.Metric, Statistic: string(c.Statistic)})
		in, out := stats.Sort(stats.Pick(values, inside)), stats.Sort(stats.Pick(values, outside))
		c.Value, c.Normal = stats.Quantile(in, 0.5), stats.Quantile(out, 0.5)
		c.Rate = c.Statistic != Count && f.history.metrics[c.Metric].counter
		// The medians that are shown must bear the claim out. They do not if the means
		// differ only because of a minority of the windows.
		if 2*len(in) >= len(inside) && len(out) > 0 && (c.Value-c.Normal)/c.shift >= minBorneOut &&
			(math.Abs(c.Effect) >= clearEffect || c.change() >= minChange) && (!further || c.Manyfold()) {
			traits = append(traits, c.Trait)
			alike[family]++
		}
	}
	return traits
}
