package broker

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"ballast/internal/config"
)

func rules(t testing.TB, floor float64) Rules {
	r, err := NewRules(config.Default().Placement.Orderings, floor)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestWeightsMatchSciPy(t *testing.T) {
	var vectors struct {
		Cases []struct {
			Sums             Values `json:"column_sums"`
			Floor, Objective float64
		}
	}
	data, err := os.ReadFile("testdata/weights.json")
	if err = errors.Join(err, json.Unmarshal(data, &vectors)); err != nil || len(vectors.Cases) == 0 {
		t.Fatal(err)
	}
	for _, c := range vectors.Cases {
		r := rules(t, c.Floor)
		if w := r.Weights(c.Sums); math.Abs(floats.Dot(w[:], c.Sums[:])-c.Objective) > 1e-6 || !r.allow(w) {
			t.Errorf("%+v: got %v", c, w)
		}
	}
}

// Under orderings alone, each corner spreads what the floors leave evenly over some parameters.
func TestWeightsAreTheBestCorner(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var orderings []string
		for _, pair := range rapid.SliceOfN(rapid.Permutation(names), 0, 20).Draw(t, "pairs") {
			orderings = append(orderings, pair[0]+"<="+pair[1])
		}
		floor := rapid.SampledFrom([]float64{0, 0.05, 0.1, 1.0 / 6}).Draw(t, "floor")
		r, err := NewRules(orderings, floor)
		if err != nil {
			t.Fatal(err)
		}
		var sums Values
		for p := range sums {
			sums[p] = float64(rapid.IntRange(0, 1000).Draw(t, "sum"))
		}
		got := r.Weights(sums)
		for chosen := 1; chosen < 1<<Parameters; chosen++ {
			var corner Values
			for p := range corner {
				corner[p] = float64(chosen >> p & 1)
			}
			floats.Scale((1-6*floor)/floats.Sum(corner[:]), corner[:])
			floats.AddConst(floor, corner[:])
			if !r.allow(got) || r.allow(corner) && floats.Dot(corner[:], sums[:]) > floats.Dot(got[:], sums[:])+1e-3 {
				t.Fatalf("got %v, and %v is better", got, corner)
			}
		}
	})
}

func TestBadRulesSayWhatIsWrong(t *testing.T) {
	for orderings, want := range map[string]string{
		"speed <= latency":                  `no parameter "speed"; give one of read-rate`,
		"latency < workload":                "write A <= B",
		"latency <= latency":                "with another",
		"latency >= 2":                      "from 0 to 1",
		"latency >= NaN":                    "from 0 to 1",
		"latency >= 0.4,read-rate>=latency": `"read-rate>=latency": no weights`,
	} {
		if _, err := NewRules(strings.Split(orderings, ","), 0.1); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", orderings, err, want)
		}
	}
	if _, err := NewRules(nil, 0.2); !errors.Is(err, errInfeasible) {
		t.Errorf("a floor of 0.2: got %v", err)
	}
	r, err := NewRules([]string{"0.5 <= latency"}, 0)
	if w := r.Weights(Values{ReadRate: 1}); err != nil || w != (Values{ReadRate: 0.5, Latency: 0.5}) {
		t.Errorf("got %v, %v", w, err)
	}
}

func FuzzNewRules(f *testing.F) {
	f.Add("latency >= 0.4,read-rate<=latency", 0.1)
	f.Fuzz(func(t *testing.T, orderings string, floor float64) {
		if r, err := NewRules(strings.Split(orderings, ","), floor); err == nil && !r.allow(r.Weights(Values{1, 2, 3, 4, 5, 6})) {
			t.Error("the weights break the rules")
		}
	})
}

func TestRating(t *testing.T) {
	nan := math.NaN()
	got := rules(t, 0.1).Rate([]Values{{100, nan, 1000, 5, 0.01, 0.01}, {300, nan, 1100, 5, 0.05, 0.03}, {nan, nan, 1000, 5, 0, 0.05}})
	if want := [Parameters]bool{false, true, true, true, true, false}; got.Alike != want {
		t.Errorf("alike: got %v, want %v", got.Alike, want)
	}
	if want := (Values{0.5, 0.1, 0.1, 0.1, 0.1, 0.1}); got.Weights != want {
		t.Errorf("weights: got %v, want %v", got.Weights, want)
	}
	if !floats.EqualApprox(got.Goodness, []float64{0.5, 0.95, 0.9}, 1e-9) || !floats.EqualApprox(got.Shares, []float64{0.0344, 0.4958, 0.4697}, 1e-3) {
		t.Errorf("got goodness %v and shares %v", got.Goodness, got.Shares)
	}
}

func TestNodesAreDrawnByGoodness(t *testing.T) {
	nodes := []Node{{Goodness: 0.2, Free: 1}, {Goodness: 0.6, Free: 1}, {Goodness: 1}, {Goodness: 1, Free: 1, Avoid: 1}}
	counts := make([]float64, len(nodes))
	for seed := range uint64(4000) {
		plan, err := Place(nodes, Request{1, 1, 1, seed})
		if err != nil {
			t.Fatal(err)
		}
		counts[plan.Sets[0].Nodes[0]] += 1.0 / 4000
	}
	if !floats.EqualApprox(counts, []float64{0.25, 0.75, 0, 0}, 0.03) || counts[2]+counts[3] > 0 {
		t.Errorf("got shares of %v", counts)
	}
}

func TestStripes(t *testing.T) {
	const mb = 1_000_000
	nodes := slices.Repeat([]Node{{Goodness: 1, Rate: 30 * mb, Latency: 0.1, Free: 1000 * mb}}, 8)
	for _, c := range []struct {
		Request
		sets  int
		limit Limit
	}{
		{Request{900 * mb, 2, 80 * mb, 1}, 3, Filled},
		{Request{900 * mb, 2, 800 * mb, 1}, 4, Exhausted},
		{Request{3 * mb, 2, 800 * mb, 1}, 1, Small},
		{Request{1500 * mb, 2, mb, 1}, 2, Filled},
	} {
		plan, err := Place(nodes, c.Request)
		if err != nil || len(plan.Sets) != c.sets || plan.Limit != c.limit || plan.Sets[0].BlockSize/1000 != 2000 {
			t.Errorf("%+v: got %+v, %v", c, plan, err)
		}
	}
	if _, err := Place(nodes, Request{4001 * mb, 2, mb, 1}); !errors.Is(err, ErrNoRoom) {
		t.Errorf("got %v", err)
	}

	nodes = []Node{{Rate: 10 * mb, Latency: 0.3, Free: 1e9}, {Rate: 90 * mb, Latency: 1, Free: 1e9}}
	if plan, _ := Place(nodes, Request{1e9, 1, 1e9, 1}); plan.Sets[0].Bytes != int64(10*plan.Sets[0].Rate) {
		t.Errorf("bytes do not follow rates: %+v", plan)
	}
	if plan, _ := Place(nodes, Request{1e9, 2, 1e9, 1}); plan.Sets[0].Slowest != 0 || plan.Sets[0].BlockSize/1000 != 2000 || plan.Sets[0].Nodes[0] != 0 {
		t.Errorf("the slowest should set the block size, and in such blocks be the quicker: %+v", plan)
	}
}

func TestEveryPlanFits(t *testing.T) {
	node := rapid.Custom(func(t *rapid.T) Node {
		return Node{
			Domain: rapid.SampledFrom([]string{"a", "b", "c", "d"}).Draw(t, "domain"), Goodness: rapid.Float64Range(0, 1).Draw(t, "goodness"),
			Rate: float64(rapid.IntRange(0, 1e9).Draw(t, "rate")), Latency: rapid.Float64Range(0, 1).Draw(t, "latency"),
			Free: rapid.SampledFrom([]int64{0, 1e6, 1e8, 1e9, math.MaxInt64}).Draw(t, "free"), Avoid: rapid.SampledFrom([]float64{0, 0, 0.5, 1}).Draw(t, "avoid"),
		}
	})
	rapid.Check(t, func(t *rapid.T) {
		nodes := rapid.SliceOfN(node, 0, 30).Draw(t, "nodes")
		r := Request{rapid.Int64Range(1, 3e9).Draw(t, "size"), rapid.IntRange(1, 3).Draw(t, "replicas"), rapid.Float64Range(1, 1e10).Draw(t, "bandwidth"), rapid.Uint64().Draw(t, "seed")}
		open, roomy := map[string]bool{}, map[string]bool{}
		for _, n := range nodes {
			if !n.Full(r.Size) {
				open[n.Domain] = true
			}
			if n.Free >= r.Size && n.Avoid == 0 {
				roomy[n.Domain] = true
			}
		}
		plan, err := Place(nodes, r)
		if again, _ := Place(nodes, r); !reflect.DeepEqual(plan, again) || err != nil && len(roomy) >= r.Replicas {
			t.Fatalf("got %+v, %v and then %+v", plan, err, again)
		}
		used, left := map[int]bool{}, r.Size
		for _, s := range plan.Sets {
			domains := map[string]bool{}
			for _, i := range s.Nodes {
				if used[i] || nodes[i].Free < s.Bytes {
					t.Fatalf("node %d is used twice or overfilled: %+v", i, plan)
				}
				used[i], domains[nodes[i].Domain] = true, true
			}
			if left -= s.Bytes; len(s.Nodes) != r.Replicas || len(domains) < min(r.Replicas, len(open)) || s.BlockSize < MinBlock || s.BlockSize > MaxBlock {
				t.Fatalf("got %+v", s)
			}
		}
		if err == nil && left != 0 {
			t.Fatalf("%d bytes are not placed: %+v", left, plan)
		}
	})
}

// BenchmarkPlace puts three replicas of 1 GB among 1,000 nodes, for a client with 10 Gbit/s.
func BenchmarkPlace(b *testing.B) {
	r, nodes := rand.New(rand.NewPCG(1, 0)), make([]Node, 1000)
	for i := range nodes {
		nodes[i] = Node{Domain: fmt.Sprint("rack", i%25), Goodness: r.Float64(), Rate: 1e8 + 4e8*r.Float64(), Latency: 0.01, Free: 1e12}
	}
	for seed := uint64(0); b.Loop(); seed++ {
		if _, err := Place(nodes, Request{1e9, 3, 1.25e9, seed}); err != nil {
			b.Fatal(err)
		}
	}
}
