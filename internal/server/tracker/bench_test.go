package tracker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"syscall"
	"testing"
	"time"

	"ballast/internal/bus/bustest"
	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/internal/policies/lease"
	"ballast/internal/server/analysis"
	"ballast/internal/server/pilot"
	"ballast/telemetry"
)

// size is that of a cluster and its history.
type size struct{ nodes, metrics, windows int }

// invented is a real archive, but for its reports and feedback. Those are made up as they are
// read, one of each node in each minute, since a billion samples would take long to store.
type invented struct {
	archive.Archive
	nodes   []string
	metrics []telemetry.Metric
	minutes int
}

func (a *invented) Nodes(context.Context) (nodes []archive.Node, _ error) {
	for _, name := range a.nodes {
		nodes = append(nodes, archive.Node{Name: name, First: epoch, Last: minute(a.minutes - 1), Reports: int64(a.minutes), Heard: minute(a.minutes - 1)})
	}
	return nodes, nil
}

// between returns the minutes that start in a range.
func (a *invented) between(from, to time.Time) (first, end int) {
	return max(0, int((from.Sub(epoch)+time.Minute-1)/time.Minute)), min(a.minutes, int((to.Sub(epoch)+time.Minute-1)/time.Minute))
}

func (a *invented) Scan(_ context.Context, q archive.Query, visit func(telemetry.Report) error) error {
	values := make([]float64, len(a.metrics))
	for n, end := a.between(q.From, q.To); n < end; n++ {
		noise := rand.NewPCG(uint64(n), 0)
		for _, node := range a.nodes {
			for i := range values {
				values[i] = 100 + float64(noise.Uint64()>>61)
			}
			values[0] *= usual(n).repair
			if err := visit(telemetry.Report{Node: node, Time: minute(n), Metrics: a.metrics, Values: values}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (a *invented) ScanFeedback(_ context.Context, from, to time.Time, visit func(telemetry.Reading) error) (err error) {
	for n, end := a.between(from, to); n < end && err == nil; n++ {
		err = visit(telemetry.Reading{Time: minute(n), Figure: telemetry.Figure{Name: "latency_ms"}, Value: usual(n).latency + float64(n%7)/10})
	}
	return err
}

// cpuMillis returns the process's time in do, which the load of others hardly changes.
func cpuMillis(b *testing.B, do func() error) float64 {
	var before, after syscall.Rusage
	runtime.GC()
	if err := errors.Join(syscall.Getrusage(syscall.RUSAGE_SELF, &before), do(), syscall.Getrusage(syscall.RUSAGE_SELF, &after)); err != nil {
		b.Fatal(err)
	}
	return float64(after.Utime.Nano()+after.Stime.Nano()-before.Utime.Nano()-before.Stime.Nano()) / 1e6
}

func heapMB() float64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return float64(m.HeapAlloc) / 1e6
}

var costNames = [...]string{"start to policy, ms", "start to whole history, ms", "closing to policy, ms", "whole step, ms", "refit, ms", "memory, MB"}

// costs follow costNames.
func costs(b *testing.B, s size) (c [len(costNames)]float64) {
	must := func(err error) {
		if b.Helper(); err != nil {
			b.Fatal(err)
		}
	}
	ctx, log, defaults := b.Context(), slog.New(slog.DiscardHandler), config.Default()
	stored, err := archive.OpenSQLite(ctx, filepath.Join(b.TempDir(), "archive.db"))
	must(err)
	defer stored.Close()
	a := &invented{Archive: stored, minutes: s.windows, metrics: []telemetry.Metric{{Name: "repair_rate"}, {Name: "read_rate"}, {Name: "read_latency_seconds"}}}
	for i := range s.nodes {
		a.nodes = append(a.nodes, fmt.Sprintf("node-%05d", i))
	}
	for i := len(a.metrics); i < s.metrics; i++ {
		a.metrics = append(a.metrics, telemetry.Metric{Name: fmt.Sprint("figure_", i)})
	}
	settings, unset := analysis.NewSettings(defaults.Model)
	governing, ungoverned := pilot.Configure(defaults.Policy, settings, s.windows)
	publisher, err := lease.NewPublisher(ctx, bustest.Start(b).JetStream(), nil)
	must(errors.Join(unset, ungoverned, err))
	fresh := func() *Tracker {
		p, err := pilot.New(ctx, pilot.Options{Govern: governing, Archive: a, Publisher: publisher, Log: log})
		must(err)
		return New(Options{Archive: a, Pilot: p, Settings: settings, History: s.windows, Log: log})
	}
	now := func() time.Time { return minute(a.minutes).Add(maxGrace) }
	must(fresh().Step(ctx, now())) // for a stored model

	empty, t := heapMB(), fresh()
	c[0] = cpuMillis(b, func() error { return t.advance(ctx, now()) })
	if t.Snapshot(now()).State.ID == 0 {
		b.Fatalf("%+v: the first step gave %+v", s, t.Snapshot(now()).State)
	}
	c[1] = c[0] + cpuMillis(b, func() error { return t.Step(ctx, now()) })
	const steps = 8
	for range steps {
		a.minutes++
		policy := cpuMillis(b, func() error { return t.advance(ctx, now()) })
		c[2] += policy / steps
		c[3] += (policy + cpuMillis(b, func() error { return t.Step(ctx, now()) })) / steps
	}
	c[4] = cpuMillis(b, func() error { return t.fit(ctx, now, "the benchmark asks") })
	c[5] = heapMB() - empty
	runtime.KeepAlive(t)
	return c
}

// BenchmarkGrowth prints what the tracker costs, and how that grows with ten times the
// nodes, the metrics and the history. Sorting and caches make a linear cost grow by a little over ten.
func BenchmarkGrowth(b *testing.B) {
	const tooFast = 20
	for _, c := range []struct {
		name        string
		base, large size
	}{
		{"nodes", size{1000, 100, 120}, size{10_000, 100, 120}},
		{"metrics", size{100, 100, 480}, size{100, 1000, 480}},
		{"history", size{100, 100, 1008}, size{100, 100, 10_080}},
	} {
		b.Run(c.name, func(b *testing.B) {
			base, large := costs(b, c.base), costs(b, c.large)
			b.Logf("%+v against %+v", c.base, c.large)
			var worst float64
			for i, name := range costNames {
				worst = max(worst, large[i]/base[i])
				b.Logf("%-28s %9.1f %9.1f %6.1f times", name, base[i], large[i], large[i]/base[i])
			}
			b.ReportMetric(0, "ns/op")
			if b.ReportMetric(worst, "worst-growth"); worst > tooFast {
				b.Errorf("a cost grew %.0f times", worst)
			}
		})
	}
}
