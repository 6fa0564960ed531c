package lab

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"ballast/internal/config"
	"ballast/internal/lab/world"
	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/store/cluster"
	"ballast/policies"
)

// tiny has every kind of arm, on three nodes. One arm has a rule that needs only
// metrics, so its being applied shows the whole loop joined up.
var tiny = Scenario{
	Name: "tiny",
	Arms: []Arm{off, threshold, hedge, {Name: "ruled", server: func(c *config.File) {
		c.Policy.Enter = 1
		c.Policy.Rules = []config.Rule{{Name: "busy", Kind: "throttle", Bucket: "other", Keep: 0.5, Metric: "free_bytes", Above: new(1.0)}}
	}}},
	Figures: []Figure{readMean, readStddev, readP99, writeTotal, repairTime, ksP, extraReads, detectTime, flaps, policiesApplied, diskUse, failures},
	plan: func(_ *rand.Rand, learn, measure time.Duration) plan {
		w := scans(1, 3, 0.8, 0.4, []usage{{learn + measure, 0.4}})
		w.Files = 3
		return plan{nodes: 3, workload: w, spells: []world.Spell{{Node: 1, From: learn, To: learn + time.Second}}}
	},
}

func TestATinyRunIsWiredUp(t *testing.T) {
	o := Options{Learn: time.Second, Measure: 6 * time.Second, Export: t.TempDir()}
	r, err := tiny.Run(t.Context(), o)
	if err != nil {
		t.Fatal(err)
	}
	for _, arm := range tiny.Arms {
		got := r.Arms[arm.Name]
		for _, f := range tiny.Figures {
			if v, ok := got[f.Name]; !ok || !(v >= 0) || math.IsInf(v, 0) {
				t.Errorf("%s of %s is %v", f.Name, arm.Name, v)
			}
		}
		// A busy machine can only slow reads down.
		if fastest := megabytes(blockSize) / hardDisk.Time(blockSize).Seconds(); got["read_mean"] > fastest || got["disk_use"] == 0 {
			t.Errorf("%s did not go through the disks: %v", arm.Name, got)
		}
	}
	if want := map[string][]string{"ruled": {"rule-busy"}}; !reflect.DeepEqual(r.Policies, want) && len(r.Warnings) == 0 {
		t.Errorf("the policies applied were %v", r.Policies)
	}
	var table strings.Builder
	if err := tiny.Print(&table, r); err != nil || !strings.Contains(table.String(), "Kolmogorov-Smirnov") {
		t.Errorf("%v\n%s", err, &table)
	}
	for name, header := range map[string]string{metricsFile: "time,node,read_ops_total,", feedbackFile: "time,latency_ms,mb_per_s\n2"} {
		if data, err := os.ReadFile(filepath.Join(o.Export, "off", name)); err != nil || !strings.HasPrefix(string(data), header) {
			t.Errorf("%s begins %.80q: %v", name, data, err)
		}
	}
	if _, err := tiny.Run(t.Context(), o); err == nil || !strings.Contains(err.Error(), "exists") {
		t.Errorf("exporting over earlier files: %v", err)
	}
}

func TestAnInterruptedRunLeavesNothing(t *testing.T) {
	temp := t.TempDir()
	t.Setenv("TMPDIR", temp)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	_, err := tiny.Run(ctx, Options{Progress: func(stage string, _, _ int64) {
		if stage == "learning" {
			stop()
		}
	}})
	if left, _ := os.ReadDir(temp); !errors.Is(err, context.Canceled) || len(left) > 0 {
		t.Errorf("got %v, and %v is left", err, left)
	}
}

func TestTheSeedFixesThePlan(t *testing.T) {
	for _, s := range Scenarios {
		if s.plan == nil {
			continue
		}
		draw := func(seed uint64) plan { return s.plan(rand.New(rand.NewPCG(seed, 0)), defaultLearn, defaultMeasure) }
		if !reflect.DeepEqual(draw(1), draw(1)) || reflect.DeepEqual(draw(1), draw(2)) {
			t.Errorf("%s: %+v, %+v", s.Name, draw(1), draw(2))
		}
	}
}

func TestKolmogorovSmirnov(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	sample := func(shift float64) []float64 {
		values := make([]float64, 400)
		for i := range values {
			values[i] = r.NormFloat64() + shift
		}
		return values
	}
	var alarms int
	for range 1000 {
		if kolmogorovSmirnov(sample(0), sample(0)) < 0.05 {
			alarms++
		}
	}
	same := sample(0)
	if apart := kolmogorovSmirnov(sample(0), sample(0.5)); alarms < 30 || alarms > 70 || apart > 1e-4 || kolmogorovSmirnov(same, same) != 1 {
		t.Errorf("%d of 1000 like samples differed at 5%%, and unlike ones gave %g", alarms, apart)
	}
}

func TestLateTimersGiveAWarning(t *testing.T) {
	quiet := slices.Repeat(lateness{500 * time.Microsecond}, 100)
	stalls := append(slices.Clone(quiet), 40*time.Millisecond, 40*time.Millisecond)
	if len(quiet.warnings()) != 0 || len(stalls.warnings()) != 1 || len(lateness{5 * time.Millisecond}.warnings()) != 1 {
		t.Errorf("quiet: %v; with stalls: %v", quiet.warnings(), stalls.warnings())
	}
}

// sluggish is a node that takes so long over each block.
type sluggish struct {
	peer.Peer
	takes time.Duration
}

func (s sluggish) GetBlock(context.Context, peer.Request, block.ID, []byte) ([]byte, error) {
	time.Sleep(s.takes)
	return nil, nil
}

func TestRivalArmsDoTheirJobs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := world.Network{}
		var holders []*cluster.Node
		for name, takes := range map[string]time.Duration{"slow": time.Second, "a": 10 * time.Millisecond, "b": 10 * time.Millisecond} {
			n := &cluster.Node{}
			n.Member, network[name] = ring.Member{ID: name, Addr: name}, &world.Link{}
			network[name].Plug(sluggish{takes: takes}, nil)
			holders = append(holders, n)
		}
		var hedging, skipping cluster.Options
		hedge.client(&hedging, network)
		threshold.client(&skipping, network)
		read := func(name string) time.Duration {
			began := time.Now()
			hedging.Chooser.Order(catalog.Block{}, holders)
			_, _ = hedging.Dialer.Peer(ring.Member{ID: name, Addr: name}).GetBlock(t.Context(), peer.Request{Class: policies.Read}, block.ID{}, nil)
			return time.Since(began)
		}
		for range 500 {
			read("a")
		}
		if took := read("slow"); took != 20*time.Millisecond {
			t.Errorf("a hedged read took %s", took)
		}
		for range 20 { // the slow node is still at work on that read
			if skipping.Chooser.Order(catalog.Block{}, holders); holders[2].ID != "slow" {
				t.Errorf("%s came last", holders[2].ID)
			}
		}
		time.Sleep(time.Second)
	})
}
