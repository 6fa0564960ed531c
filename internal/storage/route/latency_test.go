package route

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

var noon = time.Date(2024, 3, 10, 12, 0, 0, 0, time.UTC)

func TestCancelledReadsAreNeitherFastNorFailed(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	var samples []sample
	for range 20_000 {
		took, cancelled := sample(1+random.IntN(1000)), sample(1+random.IntN(1500))
		if cancelled < took {
			took = -cancelled
		}
		samples = append(samples, took)
	}
	for l, at := estimate(samples), 100; at < 1000; at += 200 {
		if got := l.Within(time.Duration(at) * time.Microsecond); math.Abs(got-float64(at)/1000) > 0.015 {
			t.Errorf("%v within %d µs", got, at)
		}
	}
	if got := estimate([]sample{10, 20, failure, -30}).Within(time.Hour); got != 0.5 {
		t.Errorf("a failure and a read that none outlasted leave %v", got)
	}
}

func TestLatenciesAreKeptByHourAndSizeAcrossARestart(t *testing.T) {
	h, small, large := newHistory(), series{"a", classOf(1)}, series{"a", classOf(4 << 20)}
	for range 2 * kept {
		h.add(small, noon, 1)
		h.add(small, noon.Add(6*time.Hour), 2)
		h.add(large, noon, 3)
	}
	again := newHistory()
	again.decode(h.encode())
	for _, c := range []struct {
		series
		hours time.Duration
		want  sample
	}{{small, 24, 1}, {small, 25, 1}, {small, 30, 2}, {large, 6, 3}, {series{"a", classOf(1 << 20)}, 6, 2}} {
		if got := again.samples(c.series, noon.Add(c.hours*time.Hour), enough); !slices.Equal(got, slices.Repeat([]sample{c.want}, kept)) {
			t.Errorf("%+v: got %v", c, got)
		}
	}
	again.decode([]byte(`{"format":1,"backends":{"a":[[[7,-8,2147483647]]]}}`))
	if got := again.samples(small, noon, enough); !slices.Equal(got, []sample{7, -8, failure}) {
		t.Errorf("format 1 gave %v", got)
	}
}

// The plans here are a quarter later than they claim, as after drift.
func TestSteeringEndsPeriodsAtThePromise(t *testing.T) {
	const reads, periods = 1000, 200
	random, missed, late := rand.New(rand.NewPCG(1, 0)), 0, 0.0
	var tally tally
	for i := range reads * periods {
		now := noon.Add(time.Duration(i) * time.Hour / reads)
		tally.turn(now, time.Hour)
		if random.Float64() < 1.25*(1-tally.aim(0.95, now, time.Hour)) {
			tally.late, late = tally.late+1, late+1
		}
		if tally.reads++; tally.reads == reads && tally.late > 0.05*reads {
			missed++
		}
	}
	if share := late / reads / periods; missed > periods/16 || share < 0.04 {
		t.Errorf("%d periods were missed, with %v of reads late", missed, share)
	}
}

func TestAPeriodEndsWhenTheClockIsSetBack(t *testing.T) {
	var tally tally
	tally.turn(noon, time.Hour)
	tally.late = 5
	if tally.turn(noon.Add(-time.Second), time.Hour); tally.late != 5 {
		t.Error("a caller that read the clock a moment ago ended the period")
	}
	if tally.turn(noon.AddDate(-1, 0, 0), time.Hour); tally.late != 0 {
		t.Errorf("the period lasts until %s", tally.end)
	}
}
