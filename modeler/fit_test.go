package modeler_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"ballast/internal/modeler/planted"
	"ballast/internal/policies/derive"
	"ballast/modeler"
	"ballast/telemetry"
)

func TestStatesAreMeasuredAndDescribed(t *testing.T) {
	m := fit(t, play(t, rounds(6, calm.lasting(30), reading.lasting(10), storm.lasting(10))), modeler.Options{})
	usual, warning, bad := stateIn(t, m, calm), stateIn(t, m, reading), stateIn(t, m, storm)
	if len(m.States) != 3 || usual.ID != 1 || usual.Share != 0.6 || usual.Stay != 30*time.Minute || len(m.Warnings) > 0 {
		t.Fatalf("got %+v, %q", m.States, m.Warnings)
	}
	if trait := bad.Traits[0]; bad.Name != "high repair" ||
		slices.ContainsFunc(bad.Traits, func(t modeler.Trait) bool { return t.Metric == "reads" }) || trait.Metric != "repair" || math.Round(trait.Value) != 80 || math.Round(trait.Normal) != 20 {
		t.Errorf("got %+v", bad)
	}
	c := m.Chain(1)
	if want := (modeler.Precursor{From: warning.ID, To: bad.ID, Moves: 6, Share: 1, Chance: 7.0 / 63}); !c.Regular || !slices.Equal(c.Precursors, []modeler.Precursor{want}) {
		t.Errorf("got %+v, want a regular chain with %+v", c, want)
	}
	if i := m.Index(warning.ID); c.Risk[i] != 7.0/63 || !slices.Equal(c.RiskOf(m.Index(bad.ID)), c.Risk) || c.WindowsToBad[i] >= c.WindowsToBad[0] {
		t.Errorf("got %+v", c)
	}
}

func TestNoMoveIsCountedAcrossAGap(t *testing.T) {
	c := planted.New(planted.Spec{States: 2, Windows: 400, Metrics: 2})
	for i := range c.Truth {
		c.Truth[i] = i / 20 % 2
	}
	m := fit(t, history(t, edited(c.Reports(), func(window int, _ *telemetry.Report) bool { return window%20 > 0 })), modeler.Options{})
	if got := fmt.Sprint(m.Counts); got != "[[180 0] [0 180]]" || m.Chain(0).Regular {
		t.Errorf("counts are %s", got)
	}
}

func TestAWindowWithTooLittleDataIsUnknown(t *testing.T) {
	c := planted.New(planted.Spec{States: 2, Windows: 200, Metrics: 3, Nodes: 6})
	h := history(t, edited(c.Reports(), func(window int, r *telemetry.Report) bool {
		if addMetric(r, "up", 1); window == 70 {
			r.Metrics, r.Values = r.Metrics[3:], r.Values[3:]
		}
		return window != 50 || r.Node == "node0"
	}))
	m := fit(t, h, modeler.Options{})
	for i, a := range assign(t, m, h) {
		if want := i == 50 || i == 70; (a.State == modeler.Unknown) != want || (a.Doubt == modeler.TooLittleData) != want {
			t.Errorf("window %d: %+v", i, a)
		}
	}
	if m.UnknownWindows != 2 {
		t.Errorf("%d unknown windows, want 2", m.UnknownWindows)
	}
}

func TestAWindowFarFromEveryStateIsUnknown(t *testing.T) {
	m := fit(t, play(t, rounds(5, calm.lasting(20), reading.lasting(20))), modeler.Options{})
	between := regime{50, 20, 20, 10}
	got := assign(t, m, play(t, []regime{calm, {500, 20, 20, 10}, calm, between, between}))
	for i, far := range []bool{false, true, false, false, true} {
		if a := got[i]; (a.State == modeler.Unknown) != far || (a.Doubt == modeler.Unfamiliar) != far {
			t.Errorf("window %d: %+v", i, a)
		}
	}
}

func TestOneMetricCanLeaveALoneState(t *testing.T) {
	c := planted.New(planted.Spec{States: 1, Windows: 200, Metrics: 30})
	m := fit(t, history(t, c.Reports()), modeler.Options{})
	for i, a := range assign(t, m, history(t, edited(c.Reports(), func(window int, r *telemetry.Report) bool {
		r.Values[0] *= float64(1 + window%2)
		return true
	}))) {
		if (a.Doubt == modeler.Unfamiliar) != (i%2 == 1) {
			t.Fatalf("window %d: %+v", i, a)
		}
	}
}

func TestAStraddlingWindowKeepsTheMove(t *testing.T) {
	partly := func(share float64) []regime { return []regime{{20 + 60*share, 20, 20, 10}} }
	m := fit(t, play(t, rounds(4, calm.lasting(40), partly(0.3), reading.lasting(40), partly(0.6)), calm.lasting(9)), modeler.Options{})
	if len(m.States) != 2 || m.Counts[0][1] != 4 || m.Counts[1][0] != 4 || m.UnknownWindows > 0 {
		t.Errorf("counts are %v, with %d unknown windows", m.Counts, m.UnknownWindows)
	}
}

func TestAWindowsStateDoesNotDependOnLaterWindows(t *testing.T) {
	c := planted.New(planted.Spec{States: 2, Windows: 200, Metrics: 3, Nodes: 2})
	reports := slices.Collect(edited(c.Reports(), func(window int, r *telemetry.Report) bool { return window >= 20 || r.Node == "node0" }))
	h := history(t, slices.Values(reports))
	m := fit(t, h, modeler.Options{})
	if got, want := assign(t, m, history(t, slices.Values(reports[:20]))), assign(t, m, h)[:20]; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTheSameSeedGivesTheSameBytes(t *testing.T) {
	c := planted.New(planted.Spec{States: 4, Windows: 200, Metrics: 4, NoiseColumns: 2, Nodes: 3})
	feedback := c.Feedback(map[int]float64{1: 2}, 0.3)
	want := saved(t, fit(t, history(t, c.Reports(), feedback...), modeler.Options{Seed: 3}))
	slices.Reverse(feedback)
	reordered := edited(c.Reports(), func(_ int, r *telemetry.Report) bool {
		r.Metrics = slices.Clone(r.Metrics)
		slices.Reverse(r.Metrics)
		slices.Reverse(r.Values)
		return true
	})
	if got := saved(t, fit(t, history(t, reordered, feedback...), modeler.Options{Seed: 3})); !bytes.Equal(got, want) {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestFitRefusesWhatItCannotUse(t *testing.T) {
	h := play(t, calm.lasting(20))
	for _, o := range []modeler.Options{
		{MaxStates: 9}, {MaxStates: -1}, {Margin: 0.5}, {Margin: math.NaN()}, {Objectives: []modeler.Objective{{Figure: "x", Limit: math.NaN()}}},
		{Previous: &modeler.Model{Window: time.Minute}},
	} {
		if _, err := modeler.Fit(h, o); err == nil {
			t.Errorf("%+v is accepted", o)
		}
	}
	if _, err := modeler.Fit(play(t), modeler.Options{}); !errors.Is(err, modeler.ErrNoData) {
		t.Errorf("an empty history: %v", err)
	}
	m, other := fit(t, h, modeler.Options{}), historyOf(t, modeler.HistoryOptions{Window: time.Hour}, planted.New(planted.Spec{States: 1, Windows: 9, Metrics: 1}).Reports())
	_, assignErr := m.Assign(other)
	_, reviewErr := m.Review(other, modeler.ReviewOptions{})
	_, fitErr := modeler.Fit(other, modeler.Options{Previous: m})
	for _, err := range []error{assignErr, reviewErr, fitErr} {
		if !errors.Is(err, modeler.ErrMismatch) {
			t.Errorf("another width of window: %v", err)
		}
	}
}

func TestWarnings(t *testing.T) {
	c := planted.New(planted.Spec{States: 1, Windows: 100, Metrics: 1, Nodes: 2})
	with := func(edit func(int, *telemetry.Report) bool, feedback ...telemetry.Reading) *modeler.History {
		reports := slices.SortedStableFunc(edited(c.Reports(), edit), func(a, b telemetry.Report) int { return a.Time.Compare(b.Time) })
		return history(t, slices.Values(reports), feedback...)
	}
	all := func(int, *telemetry.Report) bool { return true }
	var many []telemetry.Reading
	for i := range 65 {
		many = append(many, telemetry.Reading{Time: planted.Start, Figure: telemetry.Figure{Name: fmt.Sprint(i)}})
	}
	for want, h := range map[string]*modeler.History{
		"only 20 windows":      with(func(window int, _ *telemetry.Report) bool { return window < 20 }),
		"few transitions":      with(func(window int, _ *telemetry.Report) bool { return window%2 == 0 }),
		"no metric moves":      with(func(_ int, r *telemetry.Report) bool { r.Values[0] = 7; return true }),
		"the feedback's clock": with(all, telemetry.Reading{Time: planted.Time(-500), Figure: planted.Latency}),
		"more than 64 figures": with(all, many...),
		`objective for "typo"`: with(all, many[0]),
		"node node0 last reported at 2026-03-01T01:39:00Z, and node node1 first at 2032-03-01T00:00:00Z": with(func(_ int, r *telemetry.Report) bool {
			if r.Node == "node1" {
				r.Time = r.Time.AddDate(6, 0, 0)
			}
			return true
		}),
	} {
		if m := fit(t, h, modeler.Options{Objectives: []modeler.Objective{{Figure: "typo"}}}); !warns(m, want) {
			t.Errorf("%q lack %q", m.Warnings, want)
		}
	}
}

// awkwardSeries draws a source of values such as broken exporters send.
func awkwardSeries(t *rapid.T, rng *rand.Rand) func(window int) float64 {
	odd := []float64{0, -1, 5e-324, 1e-160, 1e59, -1e59, 1e154, math.MaxFloat64, -math.MaxFloat64, math.Inf(1), math.NaN()}
	level, step := rapid.SampledFrom(odd).Draw(t, "level"), rapid.SampledFrom(append(odd, 1, 100)).Draw(t, "step")
	noise, glitches := rapid.SampledFrom([]float64{0, 1e-16, 0.05, 2}).Draw(t, "noise"), rapid.SampledFrom([]float64{0, 0.02, 0.6}).Draw(t, "glitches")
	if rapid.Bool().Draw(t, "tame") {
		level, step = 10, 50
	}
	period := rapid.SampledFrom([]int{1, 7, 7, 50}).Draw(t, "period")
	return func(window int) float64 {
		if rng.Float64() < glitches {
			return odd[rng.IntN(len(odd))]
		}
		return level + step*(float64(window/period%2)+noise*rng.NormFloat64())
	}
}

func TestAwkwardHistoriesGiveSoundModels(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		metrics := []telemetry.Metric{{Name: "reads"}, {Name: "free"}, {Name: "repairs", Kind: telemetry.Counter}}[:rapid.IntRange(1, 3).Draw(t, "metrics")]
		var previous *modeler.Model
		for range 2 {
			series := []func(int) float64{awkwardSeries(t, rng), awkwardSeries(t, rng), awkwardSeries(t, rng)}
			felt, figure := awkwardSeries(t, rng), telemetry.Figure{Name: "felt", HigherIsBetter: rapid.Bool().Draw(t, "higher")}
			nodes := rapid.SampledFrom([]int{1, 2, 4}).Draw(t, "nodes")
			var reports []telemetry.Report
			var feedback []telemetry.Reading
			for i := range rapid.SampledFrom([]int{1, 2, 3, 12, 30, 70}).Draw(t, "windows") {
				for node := range nodes {
					values := []float64{series[0](i), series[1](i), series[2](i)}[:len(metrics)]
					reports = append(reports, telemetry.Report{Node: fmt.Sprint(node), Time: planted.Time(i), Metrics: metrics, Values: values})
				}
				feedback = append(feedback, telemetry.Reading{Time: planted.Time(i), Figure: figure, Value: felt(i)})
			}
			h, limit := history(t, slices.Values(reports), feedback...), rapid.IntRange(1, modeler.MaxStates).Draw(t, "limit")
			m, err := modeler.Fit(h, modeler.Options{MaxStates: limit, Previous: previous})
			if errors.Is(err, modeler.ErrNoData) {
				continue
			}
			if err != nil || len(m.States) > limit {
				t.Fatalf("%v, with a limit of %d: %+v", err, limit, m)
			}
			previous = loaded(t, saved(t, m))
			checkUsable(t, previous, h)
		}
	})
}

// checkUsable puts a model to every use. JSON refuses NaN and the infinities.
func checkUsable(t rapid.TB, m *modeler.Model, h *modeler.History) {
	t.Helper()
	review, err := m.Review(h, modeler.ReviewOptions{})
	if err != nil {
		t.Fatal(err)
	}
	chain := m.Chain(0)
	derived := derive.Options{}.Policies(m, chain)
	if _, err := json.Marshal([]any{assign(t, m, h), chain, review, derived}); err != nil {
		t.Fatal(err)
	}
	if math.Abs(floats.Sum(chain.Stationary)-1) > 1e-9 || math.Abs(floats.Sum(review.Chain.Stationary)-1) > 1e-9 {
		t.Fatalf("stationary shares are %v and %v", chain.Stationary, review.Chain.Stationary)
	}
	for _, p := range derived {
		if err := p.Validate(); err != nil {
			t.Fatal(err)
		}
	}
}
