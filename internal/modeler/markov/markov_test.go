package markov

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"pgregory.net/rapid"
)

func TestChainsMatchR(t *testing.T) {
	var vectors struct {
		Cases []struct {
			Name               string
			Counts             Matrix
			Components, Period int
			Regular            bool
			Stationary         []float64 `json:"smoothed_stationary"`
			Steps              []float64 `json:"smoothed_steps_to_last_state"`
		}
	}
	data, err := os.ReadFile("testdata/markov.json")
	if err != nil || json.Unmarshal(data, &vectors) != nil || len(vectors.Cases) == 0 {
		t.Fatalf("no vectors: %v", err)
	}
	for _, c := range vectors.Cases {
		if got := Examine(c.Counts); got != (Regularity{c.Components, c.Period}) || got.Regular() != c.Regular {
			t.Errorf("%s: got %+v", c.Name, got)
		}
		p := Smooth(c.Counts)
		if got := Stationary(p, Shares(c.Counts)); !floats.EqualApprox(got, c.Stationary, 1e-9) {
			t.Errorf("%s: stationary %v, want %v", c.Name, got, c.Stationary)
		}
		if got := StepsTo(p, append(make([]bool, len(p)-1), true)); !floats.EqualApprox(got, append(c.Steps, 0), 1e-9) {
			t.Errorf("%s: steps %v, want %v", c.Name, got, c.Steps)
		}
	}
}

// solve finds the stationary vector by LU, with one balance replaced by the sum.
func solve(t *testing.T, p Matrix) []float64 {
	k := len(p)
	a := mat.DenseCopyOf(mat.NewDense(k, k, slices.Concat(p...)).T())
	for i := range k {
		a.Set(i, i, a.At(i, i)-1)
	}
	a.SetRow(0, slices.Repeat([]float64{1}, k))
	var pi mat.VecDense
	if err := pi.SolveVec(a, mat.NewVecDense(k, append([]float64{1}, make([]float64, k-1)...))); err != nil {
		t.Fatal(err)
	}
	return pi.RawVector().Data
}

func TestStationaryEqualsADirectSolve(t *testing.T) {
	const chains = 150
	cycle := func(rng *rand.Rand, counts Matrix, states []int) {
		for i, from := range states {
			counts[from][from] = float64(100 + rng.IntN(50_000))
			counts[from][states[(i+1)%len(states)]] += float64(20 + rng.IntN(200))
		}
	}
	for name, islands := range map[string]int{"sticky cycles": 1, "nearly split": 2} {
		var relaxed int
		for seed := range uint64(chains) {
			rng := rand.New(rand.NewPCG(seed, 0))
			k := 2 + islands + rng.IntN(7-islands)
			counts := New(k)
			for states := range slices.Chunk(rng.Perm(k), (k+islands-1)/islands) {
				cycle(rng, counts, states)
			}
			p := Smooth(counts)
			want := solve(t, p)
			for method, got := range map[string][]float64{
				"from shares": Stationary(p, Shares(counts)), "from nothing": Stationary(p, nil), "by elimination": eliminate(p),
				"from one state": Stationary(p, append([]float64{1}, make([]float64, k-1)...)),
			} {
				if !floats.EqualApprox(got, want, 1e-9) {
					t.Errorf("%s, seed %d, %s: got %v, want %v", name, seed, method, got, want)
				}
			}
			if _, ok := relax(p, Shares(counts)); ok {
				relaxed++
			}
		}
		if t.Logf("%s: relaxation solves %d of %d", name, relaxed, chains); relaxed < chains*9/10 {
			t.Error("want nine in ten")
		}
	}
}

func TestStationaryFallsBackOnAChainAllButSplit(t *testing.T) {
	p := Smooth(Matrix{{1e6, 1e6, 0, 0}, {1e6, 1e6, 0, 0}, {0, 0, 3e6, 3e6}, {0, 0, 3e6, 3e6}})
	if _, ok := relax(p, nil); ok {
		t.Fatal("relaxation converged; this test needs a harder chain")
	}
	if got, want := Stationary(p, nil), solve(t, p); !floats.EqualApprox(got, want, 1e-8) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func drawCounts(t *rapid.T, k int) Matrix {
	return rapid.SliceOfN(rapid.SliceOfN(rapid.SampledFrom([]float64{0, 0, 0, 1, 9}), k, k), k, k).Draw(t, "counts")
}

// Every graph of up to three states, and a sample of larger ones built on a cycle,
// is checked against the powers of its matrix.
func TestExamineEqualsBruteForce(t *testing.T) {
	check := func(counts Matrix) {
		k := len(counts)
		var want Regularity
		reach, power := New(k), counts
		for length := 1; length <= k; length++ {
			for i := range k {
				if floats.Add(reach[i], power[i]); power[i][i] > 0 {
					for d := length; d != 0; {
						want.Period, d = d, want.Period%d
					}
				}
			}
			power = multiply(power, counts)
		}
		for i := range k {
			leads := true
			for j := range i {
				leads = leads && reach[i][j]*reach[j][i] == 0
			}
			if leads {
				want.Components++
			}
		}
		if want.Components > 1 {
			want.Period = 0
		}
		if got := Examine(counts); got != want {
			t.Fatalf("%v: got %+v, want %+v", counts, got, want)
		}
	}
	for k := 1; k <= 3; k++ {
		for edges := range 1 << (k * k) {
			counts := New(k)
			for e := range k * k {
				counts[e/k][e%k] = float64(edges >> e & 1)
			}
			check(counts)
		}
	}
	rng := rand.New(rand.NewPCG(1, 0))
	for range 1000 {
		k := 4 + rng.IntN(5)
		counts, ring := New(k), rng.Perm(k)[rng.IntN(3):]
		for i, from := range ring {
			counts[from][ring[(i+1)%len(ring)]] = 1
		}
		for range rng.IntN(5) {
			counts[rng.IntN(k)][rng.IntN(k)]++
		}
		check(counts)
	}
}

func TestRiskSumsThePathsThatHitATarget(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		k, steps := rapid.IntRange(1, 4).Draw(t, "k"), rapid.IntRange(0, 5).Draw(t, "steps")
		p, target := Smooth(drawCounts(t, k)), rapid.SliceOfN(rapid.Bool(), k, k).Draw(t, "target")
		var hit func(from, left int) float64
		hit = func(from, left int) (chance float64) {
			if target[from] {
				return 1
			}
			for to := 0; to < k && left > 0; to++ {
				chance += p[from][to] * hit(to, left-1)
			}
			return chance
		}
		for from, got := range Risk(p, target, steps) {
			if want := hit(from, steps); math.Abs(got-want) > 1e-12 {
				t.Fatalf("from %d: got %g, want %g", from, got, want)
			}
		}
	})
}

func TestStepsToIsOneMoreThanThatOfTheNextState(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		k := rapid.IntRange(1, 8).Draw(t, "k")
		p, target := Smooth(drawCounts(t, k)), rapid.SliceOfN(rapid.Bool(), k, k).Draw(t, "target")
		steps := StepsTo(p, target)
		for i, got := range steps {
			want := 1 + floats.Dot(p[i], steps)
			if target[i] {
				want = 0
			} else if !slices.Contains(target, true) {
				want = math.Inf(1)
			}
			if got != want && !(math.Abs(got-want) < 1e-9) {
				t.Fatalf("from %d: got %g, want %g", i, got, want)
			}
		}
	})
}

func TestStepsToNoTargetAreInfinite(t *testing.T) {
	if steps := StepsTo(Smooth(Matrix{{9, 0}, {0, 9}}), []bool{false, false}); !math.IsInf(slices.Min(steps), 1) {
		t.Errorf("got %v", steps)
	}
}

// On 29 days the busy state takes one window in eight, and on the last day half.
func TestOneOddDayRulesTheProductButNotTheCounts(t *testing.T) {
	const day = 1440
	rng := rand.New(rand.NewPCG(1, 0))
	var moves []Move
	for at, from := 1, 0; at <= 30*day; at++ {
		to, busy := 0, 0.125
		if at > 29*day {
			busy = 0.5
		}
		if rng.Float64() < busy {
			to = 1
		}
		moves, from = append(moves, Move{int64(at), from, to}), to
	}
	for name, c := range map[string]struct {
		p    Matrix
		want float64
	}{
		"the product":          {Product(2, moves, day), 0.5},
		"plain counts":         {Smooth(Count(2, moves)), (29*0.125 + 0.5) / 30},
		"a half-life of a day": {Smooth(Decayed(2, moves, day)), (0.125 + 0.5) / 2},
	} {
		if got := Stationary(c.p, nil)[1]; math.Abs(got-c.want) > 0.03 {
			t.Errorf("%s: the busy state has %.3f, want %.3f", name, got, c.want)
		}
	}
}

func TestProductMultipliesPeriodsInOrder(t *testing.T) {
	moves := []Move{{1, 0, 0}, {2, 0, 1}, {13, 1, 1}, {14, 1, 1}, {15, 1, 0}}
	if got, want := Product(2, moves, 3), multiply(Smooth(Matrix{{1, 1}, {0, 0}}), Smooth(Matrix{{0, 0}, {1, 2}})); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if got := Product(2, nil, 3); !reflect.DeepEqual(got, Matrix{{0.5, 0.5}, {0.5, 0.5}}) {
		t.Errorf("without moves: %v", got)
	}
}
