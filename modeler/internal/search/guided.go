package search

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"ballast/internal/modeler/kmeans"
	"ballast/internal/modeler/stats"
	"ballast/modeler/internal/space"
)

const (
	// minFeedbackWindows is the least that cross-validation can work with.
	minFeedbackWindows = 60
	// minStateWindows is the least that a state found through feedback may hold.
	minStateWindows = 3
	// wellExplained is the share of feedback's variance above which the plain
	// states are kept without further question.
	wellExplained = 0.6
	// The strain must foretell feedback by minCertainty standard errors, and
	// explain minLead times as much as the plain states, plus minExtra.
	minCertainty = 3
	minLead      = 1.25
	minExtra     = 0.02
	// minStrainKept is the share of the strain's variance that the states must keep.
	// More states are taken only if they lie clearly apart.
	minStrainKept = 0.92
)

var recipes = []space.Recipe{{Penalty: 2}, {Penalty: 0.1, Selective: true}}

// Guide returns states found in a space that feedback has shaped, if that space
// foretells poor service in held-out windows better than the plain states do.
// Otherwise it returns the plain states. Each of figures has a value for each
// row, higher for worse service, and NaN where there was no feedback.
func Guide(plain States, t space.Table, profiles []space.Profile, figures [][]float64, o Options) States {
	v := newValidation(figures, t.Len())
	if len(v.rows) < minFeedbackWindows {
		return plain
	}
	labels := make([]int, t.Len())
	for row, p := range plain.Space.Place(t, plain.Centres) {
		labels[row] = max(0, p.Nearest)
	}
	plain.Explained, _ = v.skill(func(fold int) []float64 { return v.byLabel(fold, stats.Pick(labels, v.rows)) })
	if o.MaxStates == 1 || wellExplainedBy(labels, figures) {
		return plain
	}

	// embedded holds the validation's rows, as each fold's space sees them.
	embedded := make([]kmeans.Points, folds)
	held := t.Select(v.rows)
	for fold := range embedded {
		embedded[fold] = space.Guided(profiles, stats.Pick(v.rows, v.training(fold)), stats.Pick(v.target, v.training(fold)), recipes).Embed(held)
	}
	skill, certainty := v.skill(func(fold int) []float64 { return strainOf(embedded[fold]) })
	if certainty < minCertainty || skill < minLead*plain.Explained+minExtra {
		return plain
	}

	guided := States{Space: space.Guided(profiles, v.rows, v.target, recipes), Rule: ruleFeedback}
	k := guided.cluster(t, o)
	if k == 1 {
		return plain
	}
	guided.Explained, _ = v.skill(func(fold int) []float64 {
		centres := kmeans.Sweep(embedded[fold].Pick(v.training(fold)), k, 2, o.Seed)[k-1].Centres
		labels := make([]int, len(v.rows))
		for i := range labels {
			labels[i], _, _ = centres.Nearest(embedded[fold].At(i))
		}
		return v.byLabel(fold, labels)
	})
	return guided
}

// cluster sets the centres in a guided space, and returns their number.
func (s *States) cluster(t space.Table, o Options) int {
	points := s.Space.Embed(t)
	sweep := kmeans.Sweep(points, o.MaxStates, restarts, o.Seed)
	k, enough := 1, false
	for _, result := range sweep[1:] {
		if slices.Min(result.Sizes()) >= minStateWindows && (!enough || newClustering(points, result).separated(nil, true)) {
			k, enough = result.Centres.Len(), enough || shareBetween(strainOf(points), result.Labels, 0.05) >= minStrainKept
		}
	}
	s.recordCurve(sweep)
	s.setCentres(sweep[k-1].Centres)
	return k
}

// wellExplainedBy looks at the figures in their own units, which unlike ranks do
// not magnify small differences within a state.
func wellExplainedBy(labels []int, figures [][]float64) bool {
	var shares []float64
	for _, figure := range figures {
		if share := shareBetween(figure, labels, 0.1); !math.IsNaN(share) {
			shares = append(shares, share)
		}
	}
	return len(shares) > 0 && stat.Mean(shares, nil) >= wellExplained
}

// shareBetween returns the share of the values' variance that lies between the
// labels, once the given tail at each end is pulled in. It is NaN if none is left.
func shareBetween(values []float64, labels []int, tail float64) float64 {
	sorted := stats.Sorted(values)
	low, high := stats.Quantile(sorted, tail), stats.Quantile(sorted, 1-tail)
	if low == high {
		return math.NaN()
	}
	var all []float64
	groups := make([][]float64, slices.Max(labels)+1)
	for i, v := range values {
		if v = stats.Clip(v, low, high); !math.IsNaN(v) {
			all, groups[labels[i]] = append(all, v), append(groups[labels[i]], v)
		}
	}
	var within float64
	for _, group := range groups {
		if len(group) > 0 {
			within += float64(len(group)) * stat.PopVariance(group, nil)
		}
	}
	return 1 - within/float64(len(all))/stat.PopVariance(all, nil)
}

func strainOf(points kmeans.Points) []float64 {
	strain := make([]float64, points.Len())
	for i := range strain {
		strain[i] = points.At(i)[points.Dim-1]
	}
	return strain
}
