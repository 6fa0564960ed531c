package host

import (
	"errors"
	"math"
	"testing"

	"pgregory.net/rapid"

	"ballast/internal/agent/agenttest"
)

func TestThisMachine(t *testing.T) {
	p, err := New(Options{Mounts: []string{t.TempDir()}})
	agenttest.Must(t, err)
	var got map[string]float64
	agenttest.Await(t, "the CPU's clock to move", func() bool {
		reports, err := p.Collect(t.Context())
		if got = agenttest.Values(reports...); len(got) == 0 {
			t.Fatal(err)
		}
		return !math.IsNaN(got["cpu_busy_percent"])
	})
	if used := got["memory_used_percent"]; used <= 0 || used >= 100 || got["disk_free_bytes"] <= 0 {
		t.Errorf("got %v", got)
	}
}

func TestHungFileSystemCostsOnlyFreeSpace(t *testing.T) {
	p, err := New(Options{Mounts: []string{t.TempDir()}})
	agenttest.Must(t, err)
	p.space = make(chan spaceReading, 1)
	reports, err := p.Collect(t.Context())
	if got := agenttest.Values(reports...); !errors.Is(err, errSpaceHung) || got["memory_used_percent"] == 0 || got["disk_free_bytes"] != 0 {
		t.Errorf("got %v, %v", got, err)
	}
	p.space <- spaceReading{}
	if reports, err = p.Collect(t.Context()); agenttest.Values(reports...)["disk_free_bytes"] == 0 {
		t.Errorf("after it answered, got %v, %v", reports, err)
	}
}

func TestSharesAreRoundedAndStayMissing(t *testing.T) {
	if third, none := percent(1, 3), rounded(math.NaN(), 0.01); third != 33.33 || !math.IsNaN(none) {
		t.Errorf("got %g and %g", third, none)
	}
}

func TestSumNeverJumps(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var d devices
		now := map[string]counters{"a": {1000}}
		d.update(now)
		want := 1000.0
		for range rapid.IntRange(1, 30).Draw(t, "steps") {
			before := now
			now = map[string]counters{}
			for _, name := range []string{"a", "b", "c"} {
				c, present := before[name]
				switch event := rapid.SampledFrom([]string{"work", "vanish", "restart"}).Draw(t, name); {
				case event == "vanish":
				case !present:
					now[name] = counters{1e9}
				case event == "restart":
					now[name] = counters{c[0] / 2}
				default:
					now[name], want = counters{c[0] + 8}, want+8
				}
			}
			if d.update(now); math.Abs(d.sum[0]-want) > 1e-3 {
				t.Fatalf("from %v to %v the sum became %g, want %g", before, now, d.sum[0], want)
			}
		}
	})
}

func BenchmarkCollect(b *testing.B) {
	p, err := New(Options{})
	agenttest.Must(b, err)
	b.ReportAllocs()
	for b.Loop() {
		_, err := p.Collect(b.Context())
		agenttest.Must(b, err)
	}
}
