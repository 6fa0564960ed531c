package collect

import (
	"context"
	"errors"
	"math"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"ballast/internal/agent/agenttest"
	"ballast/telemetry"
)

type plugins = map[string]agenttest.Plugin

func giving(reports []telemetry.Report, err error) agenttest.Plugin {
	return func(context.Context) ([]telemetry.Report, error) { return reports, err }
}

func newRunner(t *testing.T, p plugins) (*Runner, *agenttest.Log) {
	t.Helper()
	log := &agenttest.Log{}
	r, err := New(Options{Node: "n1", Group: "rack", Interval: 10 * time.Second, Log: log.Logger()}, p)
	agenttest.Must(t, err)
	return r, log
}

type outcome struct {
	reports []telemetry.Report // health last
	values  map[string]float64
	waited  time.Duration // until the last report was emitted
	err     error
}

func (o outcome) health(metric, plugin string) float64 {
	return o.values["ballast_agent_plugin_"+metric+`{plugin="`+plugin+`"}`]
}

func tick(r *Runner) (o outcome) {
	var mu sync.Mutex
	start := time.Now()
	last, err := r.Tick(context.Background(), start, func(reports []telemetry.Report) {
		mu.Lock()
		defer mu.Unlock()
		if len(reports) > 0 {
			o.reports, o.waited = append(o.reports, reports...), time.Since(start)
		}
	})
	if len(last) > 1 {
		o.waited = time.Since(start)
	}
	o.reports = append(o.reports, last...)
	o.values, o.err = agenttest.Values(o.reports...), err
	return o
}

func TestABadPluginCostsOnlyItself(t *testing.T) {
	for want, bad := range (plugins{
		"no such disk":      giving(nil, errors.New("no such disk")),
		"panic: boom":       func(context.Context) ([]telemetry.Report, error) { panic("boom") },
		"without returning": func(context.Context) ([]telemetry.Report, error) { runtime.Goexit(); return nil, nil },
		"0 values for 1":    giving([]telemetry.Report{{Metrics: []telemetry.Metric{{Name: "x"}}}}, nil),
		"control":           giving(agenttest.Gauge("a\nb", 1), nil),
		"deadline exceeded": func(ctx context.Context) ([]telemetry.Report, error) { <-ctx.Done(); return nil, ctx.Err() },
	}) {
		synctest.Test(t, func(t *testing.T) {
			r, _ := newRunner(t, plugins{"bad": bad, "good": giving(agenttest.Gauge("good", 7), nil)})
			for range 2 {
				o := tick(r)
				if o.err == nil || !strings.Contains(o.err.Error(), want) || len(o.reports) != 2 || o.waited != 0 ||
					o.values["good"] != 7 || o.health("up", "good") != 1 || o.health("up", "bad") != 0 {
					t.Errorf("%s: got %+v", want, o)
				}
			}
		})
	}
}

func TestHungPluginIsNotRestartedAndIsLoggedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release, calls := make(chan struct{}), 0
		r, log := newRunner(t, plugins{
			"good": giving(agenttest.Gauge("good", 1), nil),
			"hung": func(context.Context) ([]telemetry.Report, error) {
				calls++
				<-release
				return agenttest.Gauge("calls", float64(calls)), nil
			},
		})
		start := time.Now()
		for range 3 {
			o := tick(r)
			if !errors.Is(o.err, errHung) || o.waited != 0 || o.values["good"] != 1 || o.health("duration_seconds", "hung") != 9 {
				t.Errorf("got %+v", o)
			}
		}
		if took := time.Since(start); took != 9*time.Second {
			t.Errorf("three ticks took %s; only the first should wait", took)
		}
		close(release)
		synctest.Wait()
		if o := tick(r); o.err != nil || o.values["calls"] != 2 {
			t.Errorf("after it returned, got %+v", o)
		}
		tick(r)
		if log.Count("\n") != 2 || log.Count("is failing") != 1 || log.Count("has recovered") != 1 {
			t.Errorf("log:\n%s", log)
		}
	})
}

func TestReportsAreCompletedAndKeptDespiteAnError(t *testing.T) {
	own, other := agenttest.Gauge("a", 1)[0], agenttest.Gauge("a", math.NaN())[0]
	other.Node, other.Time = "osd.1", time.Unix(5, 0)
	r, _ := newRunner(t, plugins{"p": giving([]telemetry.Report{own, {}, other}, errors.New("partly"))})
	o := tick(r)
	var got []string
	for _, report := range o.reports {
		got = append(got, report.Node+"/"+report.Group)
		if !report.Time.Equal(o.reports[2].Time) {
			t.Errorf("report %+v lacks the tick's time", report)
		}
	}
	if !slices.Equal(got, []string{"n1/rack", "osd.1/", "n1/rack"}) || o.health("missing_values", "p") != 1 ||
		!errors.Is(o.err, telemetry.ErrInvalid) {
		t.Errorf("got %+v", o)
	}
}

func TestAMetricStaysWithOnePlugin(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var delays [2]time.Duration
		slow := func(i int, own string) agenttest.Plugin {
			return func(context.Context) ([]telemetry.Report, error) {
				time.Sleep(delays[i])
				return []telemetry.Report{{Metrics: []telemetry.Metric{{Name: "shared"}, {Name: own}}, Values: []float64{float64(i), 1}}}, nil
			}
		}
		r, _ := newRunner(t, plugins{"a": slow(0, "a"), "b": slow(1, "b")})
		for _, delays = range [][2]time.Duration{{2, 1}, {1, 2}, {2, 1}} {
			if o := tick(r); o.values["shared"] != 1 || o.values["a"] != 1 || o.health("up", "a") != 0 || o.health("up", "b") != 1 {
				t.Errorf("delays %v: got %+v", delays, o)
			}
		}
	})
}

func TestTicksAreMultiplesOfTheInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 40*time.Second)
		defer cancel()
		var got []int64
		for tick := range Ticks(ctx, 7*time.Second) {
			if got = append(got, tick.Unix()); len(got) == 2 {
				time.Sleep(15 * time.Second)
			}
		}
		// Virtual time starts at 946684800, and 946684802 is 7 times 135240686.
		if want := []int64{946684802, 946684809, 946684830, 946684837}; !slices.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}
