// Package collect runs plugins side by side, so that none can harm another, and
// measures their health.
package collect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"runtime/debug"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"ballast/telemetry"
)

// Plugin has the contract of agent.Plugin.
type Plugin interface {
	Collect(ctx context.Context) ([]telemetry.Report, error)
}

// The time between ticks.
const (
	DefaultInterval = 10 * time.Second

	minInterval, maxInterval = 10 * time.Millisecond, time.Hour
)

var errHung = errors.New("still running past its deadline")

// Options say whose reports these are.
type Options struct {
	Node, Group string
	// Interval is the time between ticks. Plugins get four fifths of it.
	Interval time.Duration
	// Log may be nil.
	Log *slog.Logger
}

// Runner runs one tick at a time.
type Runner struct {
	o       Options
	plugins []*plugin // by name
	health  []telemetry.Metric
	owners  owners
}

type plugin struct {
	Plugin
	name    string
	running atomic.Bool
	started time.Time
	failing bool
}

type result struct {
	reports []telemetry.Report
	err     error
}

// New checks the interval, and the names of the node, the group and the plugins.
func New[P Plugin](o Options, plugins map[string]P) (*Runner, error) {
	if len(plugins) == 0 {
		return nil, errors.New("there are no plugins, so nothing to report; enable at least one")
	}
	if o.Interval < minInterval || o.Interval > maxInterval {
		return nil, fmt.Errorf("the interval is %s; it must be from 10ms to 1h", o.Interval)
	}
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	r := &Runner{o: o}
	for _, name := range slices.Sorted(maps.Keys(plugins)) {
		if name == "" || len(name) > telemetry.MaxNameBytes || Plugin(plugins[name]) == nil {
			return nil, fmt.Errorf("plugin %.40q must not be nil, and needs a name of 1 to %d bytes", name, telemetry.MaxNameBytes)
		}
		r.plugins = append(r.plugins, &plugin{Plugin: plugins[name], name: name})
		for _, metric := range []string{"up", "duration_seconds", "missing_values"} {
			r.health = append(r.health, telemetry.Metric{Name: "ballast_agent_plugin_" + metric + "{plugin=" + strconv.Quote(name) + "}"})
		}
	}
	if err := r.healthReport(time.Unix(0, 0)).Validate(); err != nil {
		return nil, err
	}
	return r, nil
}

// Names returns the plugins' names, sorted.
func (r *Runner) Names() (names []string) {
	for _, p := range r.plugins {
		names = append(names, p.name)
	}
	return names
}

func (r *Runner) healthReport(tick time.Time) telemetry.Report {
	return telemetry.Report{Node: r.o.Node, Group: r.o.Group, Time: tick,
		Metrics: slices.Clip(r.health), Values: make([]float64, len(r.health))}
}

// Tick runs every plugin, and logs the failures that are new. As each finishes, its
// valid reports go to emit, which is called concurrently and must be done with them
// when it returns. Those of the last to finish are returned instead, followed by
// the plugins' health, so that both can travel in one message.
func (r *Runner) Tick(ctx context.Context, tick time.Time, emit func([]telemetry.Report)) (last []telemetry.Report, failed error) {
	health, errs := r.healthReport(tick), make([]error, len(r.plugins))
	var finished atomic.Int64
	r.owners.nextTick()
	var all sync.WaitGroup
	for i, p := range r.plugins {
		all.Go(func() {
			got := r.run(ctx, p)
			seconds := time.Since(p.started).Seconds()
			reports, invalid := r.stamp(got.reports, tick)
			reports, taken := r.owners.claim(p.name, reports)
			if int(finished.Add(1)) < len(r.plugins) {
				emit(reports)
			} else {
				last = reports
			}

			up, err := 1.0, errors.Join(got.err, invalid, taken)
			if err != nil {
				up, errs[i] = 0, fmt.Errorf("plugin %s: %w", p.name, err)
			}
			copy(health.Values[3*i:], []float64{up, seconds, countMissing(reports)})
			if ctx.Err() == nil {
				r.logChange(p, err)
			}
		})
	}
	all.Wait()
	return append(last, health), errors.Join(errs...)
}

func (r *Runner) run(ctx context.Context, p *plugin) result {
	if !p.running.CompareAndSwap(false, true) {
		return result{err: errHung}
	}
	p.started = time.Now()
	timeout := r.o.Interval * 4 / 5
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()

	done := make(chan result, 1)
	go func() {
		got := result{err: errors.New("it ended its goroutine without returning")}
		defer func() {
			if cause := recover(); cause != nil {
				got.err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
			}
			p.running.Store(false)
			done <- got
		}()
		got.reports, got.err = p.Collect(ctx)
	}()

	select {
	case got := <-done:
		return got
	case <-ctx.Done():
	}
	// A plugin that heeds its deadline needs a moment to say what it was waiting for.
	select {
	case got := <-done:
		return got
	case <-time.After(min(r.o.Interval/10, time.Second)):
		return result{err: fmt.Errorf("%w of %s; it will not be started again until it returns", errHung, timeout)}
	}
}

// stamp returns the valid reports, with the tick's time, and the first fault of the others.
func (r *Runner) stamp(reports []telemetry.Report, tick time.Time) (valid []telemetry.Report, invalid error) {
	for _, report := range reports {
		report.Time = tick
		if report.Node == "" {
			report.Node = r.o.Node
		}
		if report.Group == "" && report.Node == r.o.Node {
			report.Group = r.o.Group
		}
		if err := report.Validate(); err == nil {
			valid = append(valid, report)
		} else if invalid == nil {
			invalid = err
		}
	}
	return valid, invalid
}

func countMissing(reports []telemetry.Report) (n float64) {
	for _, report := range reports {
		for _, v := range report.Values {
			if math.IsNaN(v) || math.IsInf(v, 0) {
				n++
			}
		}
	}
	return n
}

func (r *Runner) logChange(p *plugin, err error) {
	switch {
	case err != nil && !p.failing:
		r.o.Log.Warn("plugin is failing", "plugin", p.name, "error", err)
	case err == nil && p.failing:
		r.o.Log.Info("plugin has recovered", "plugin", p.name)
	}
	p.failing = err != nil
}
