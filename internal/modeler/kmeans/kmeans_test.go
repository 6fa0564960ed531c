package kmeans

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/floats/scalar"
	"pgregory.net/rapid"

	"ballast/internal/modeler/stats"
)

// naiveLloyd is Lloyd without bounds: every point against every centre, each time.
func naiveLloyd(p, start Points, settled float64) Result {
	r := Result{Centres: Points{p.Dim, slices.Clone(start.Values)}, Labels: make([]int, p.Len())}
	moved := math.Inf(1)
	for iteration := 0; ; iteration++ {
		sums, sizes := Points{p.Dim, make([]float64, len(start.Values))}, make([]float64, start.Len())
		r.Inertia = 0
		for i := range r.Labels {
			c, d, _ := r.Centres.Nearest(p.At(i))
			r.Labels[i], r.Inertia = c, r.Inertia+d
			floats.Add(sums.At(c), p.At(i))
			sizes[c]++
		}
		if moved <= settled || iteration == maxIterations {
			return r
		}
		moved = 0
		for c, size := range sizes {
			if size > 0 {
				floats.Scale(1/size, sums.At(c))
				moved += distance2(sums.At(c), r.Centres.At(c))
				copy(r.Centres.At(c), sums.At(c))
			}
		}
	}
}

// blobs returns unit Gaussians around k centres of the given spread.
func blobs(seed uint64, n, dim, k int, spread float64) Points {
	rng := rand.New(rand.NewPCG(seed, 0))
	centres, p := Points{dim, make([]float64, k*dim)}, Points{Dim: dim}
	for i := range centres.Values {
		centres.Values[i] = spread * rng.NormFloat64()
	}
	for range n {
		for _, v := range centres.At(rng.IntN(k)) {
			p.Values = append(p.Values, v+rng.NormFloat64())
		}
	}
	return p
}

func first(p Points, k int) Points { return Points{p.Dim, p.Values[:k*p.Dim]} }

func TestLloydMatchesScikitLearn(t *testing.T) {
	var vectors struct {
		Cases []struct {
			Points  [][]float64
			Start   string
			K       int
			Inertia float64
			Labels  []int
		}
	}
	data, err := os.ReadFile("testdata/kmeans.json")
	if err != nil || json.Unmarshal(data, &vectors) != nil || len(vectors.Cases) == 0 {
		t.Fatalf("no vectors: %v", err)
	}
	for _, c := range vectors.Cases {
		if c.Start != "the first k points" {
			t.Fatalf("unknown start %q", c.Start)
		}
		p := Points{len(c.Points[0]), slices.Concat(c.Points...)}
		if got := Lloyd(p, first(p, c.K), 0); !slices.Equal(got.Labels, c.Labels) || !scalar.EqualWithinRel(got.Inertia, c.Inertia, 1e-12) {
			t.Errorf("k = %d: got %v, %v; want %v, %v", c.K, got.Inertia, got.Labels, c.Inertia, c.Labels)
		}
	}
}

func TestDistanceMatchesGonum(t *testing.T) {
	for dim := 1; dim < 12; dim++ {
		p := blobs(1, 2, dim, 1, 0)
		if got, want := math.Sqrt(distance2(p.At(0), p.At(1))), floats.Distance(p.At(0), p.At(1), 2); !scalar.EqualWithinRel(got, want, 1e-12) {
			t.Errorf("in %d dimensions: got %g, want %g", dim, got, want)
		}
	}
}

func TestLloydEqualsItsNaiveTwin(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(1, 300).Draw(t, "n")
		p := blobs(rapid.Uint64().Draw(t, "seed"), n, rapid.IntRange(1, 9).Draw(t, "dim"),
			rapid.IntRange(1, 8).Draw(t, "blobs"), rapid.Float64Range(0, 10).Draw(t, "spread"))
		start := first(p, rapid.IntRange(1, min(n, 10)).Draw(t, "k"))
		settled := rapid.SampledFrom([]float64{0, 1e-4, 0.1}).Draw(t, "settled")
		got, want := Lloyd(p, start, settled), naiveLloyd(p, start, settled)
		if !slices.Equal(got.Labels, want.Labels) || !floats.EqualApprox(got.Centres.Values, want.Centres.Values, 1e-9) ||
			!scalar.EqualWithinAbsOrRel(got.Inertia, want.Inertia, 1e-9, 1e-9) {
			t.Fatalf("got %v, want %v", got, want)
		}
	})
}

func TestSweepIsTheSameOnAnyNumberOfCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	p := blobs(1, 400, 4, 5, 2)
	want := Sweep(p, 9, 5, 7)
	for _, cores := range []int{2, 8} {
		if runtime.GOMAXPROCS(cores); !reflect.DeepEqual(Sweep(p, 9, 5, 7), want) {
			t.Errorf("%d cores give another result than one", cores)
		}
	}
	if reflect.DeepEqual(Sweep(p, 9, 5, 8), want) {
		t.Error("the seed has no effect")
	}
}

func TestSweepInertiaNeverRisesEvenOnRepeatedPoints(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := Points{1, rapid.SliceOfN(rapid.SampledFrom([]float64{0, 1, 2, 5, 100}), 1, 40).Draw(t, "points")}
		sweep := Sweep(p, 8, 3, rapid.Uint64().Draw(t, "seed"))
		if len(sweep) != min(8, p.Len()) {
			t.Fatalf("%d results for %d points", len(sweep), p.Len())
		}
		for i, r := range sweep[1:] {
			if r.Centres.Len() != i+2 || !(r.Inertia <= sweep[i].Inertia+1e-9) {
				t.Fatalf("%v follows %v", r, sweep[i])
			}
		}
		if last := sweep[len(sweep)-1]; last.Inertia > 1e-9 {
			t.Fatalf("a centre for each distinct point leaves %g", last.Inertia)
		}
	})
}

func TestSweepOfASampleFitsAllThePoints(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	p := blobs(1, 3*samplePoints, 3, 4, 3)
	got, whole := Sweep(p, 4, 3, 7), search(p, 4, 3, 7)
	for i, r := range got {
		want := naiveLloyd(p, r.Centres, math.Inf(1)) // labels and measures, with no move
		if !slices.Equal(r.Labels, want.Labels) || !scalar.EqualWithinRel(r.Inertia, want.Inertia, 1e-9) || r.Inertia > 1.005*whole[i].Inertia {
			t.Errorf("k = %d: inertia is given as %g, is %g, and is %g with no sample", i+1, r.Inertia, want.Inertia, whole[i].Inertia)
		}
	}
	if runtime.GOMAXPROCS(8); !reflect.DeepEqual(Sweep(p, 4, 3, 7), got) {
		t.Error("8 cores give another result than one")
	}
}

// Three restarts alone leave 7.7% too much inertia here, by joining the wrong blobs.
func TestSweepJoinsTheRightClustersWhenCentresAreFew(t *testing.T) {
	p := blobs(5, 4000, 16, 6, 2)
	got := Sweep(p, 9, 3, 0)
	for i, best := range search(p, 5, 25, 99) {
		if got[i].Inertia > 1.005*best.Inertia {
			t.Errorf("k = %d: inertia is %g, and many restarts find %g", i+1, got[i].Inertia, best.Inertia)
		}
	}
}

func TestSweepOfASampleBeatsItsRestarts(t *testing.T) {
	p := blobs(8, samplePoints+1, 16, 12, 3)
	sample := p.Pick(stats.Spread(p.Len(), samplePoints))
	if got, restarts := Sweep(p, 9, 3, 1)[8].Inertia, search(sample, 9, 3, 1)[8].Inertia; got > 0.97*restarts {
		t.Errorf("inertia is %g, and restarts, which join the wrong blobs here, leave %g", got, restarts)
	}
}

func TestRegroupFindsTheBestOfAllGroupings(t *testing.T) {
	const clusters, k = 7, 3
	for seed := range uint64(20) {
		p := blobs(seed, 200, 4, clusters, 3)
		fine := search(p, clusters, 1, seed)[clusters-1]
		least := math.Inf(1)
		for code := range int(math.Pow(k, clusters)) {
			groups, inertia := make([]group, k), fine.Inertia
			for c, size := range fine.Sizes() {
				g := &groups[code%k]
				if code /= k; g.mean == nil {
					g.mean = make([]float64, p.Dim)
				}
				inertia += g.cost(fine.Centres.At(c), float64(size))
				g.join(fine.Centres.At(c), float64(size))
			}
			least = min(least, inertia)
		}
		if got := naiveLloyd(p, regroup(fine, k, rand.New(rand.NewPCG(seed, 0))), math.Inf(1)).Inertia; got > least*(1+1e-9) {
			t.Errorf("seed %d: inertia is %g, and the best grouping has %g", seed, got, least)
		}
	}
}
