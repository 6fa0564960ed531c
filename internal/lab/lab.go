// Package lab shows what the policies are worth. It runs the product's own nodes,
// engine, agents and server under a seeded workload, once for each arm of a
// scenario and all at the same time. Only disks, links and outages are modelled.
package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"ballast/internal/storage/store/cluster"
)

// Options describe one run. The zero Options are those of published figures.
type Options struct {
	Seed uint64
	// Learn and Measure default to the scenario's.
	Learn, Measure time.Duration
	// Export, if set, is a directory for the metrics and feedback of each arm.
	Export string
	// Trace, if set, is a file of requests that the sites scenario plays in place of its own.
	Trace string
	// Progress, if set, is told often how far the run is.
	Progress func(stage string, done, total int64)
	// Log gets what the parts under test log. It may be nil.
	Log *slog.Logger
}

// Result is what a run measured.
type Result struct {
	Scenario string  `json:"scenario"`
	Seed     uint64  `json:"seed"`
	LearnS   float64 `json:"learn_s"`
	MeasureS float64 `json:"measure_s"`
	// Arms holds the figures of each arm, and Policies the ids of those it applied.
	Arms     map[string]map[string]float64 `json:"arms"`
	Policies map[string][]string           `json:"policies"`
	// LateMS is the mean time by which timers were late.
	LateMS   float64  `json:"timer_late_ms"`
	Warnings []string `json:"warnings"`
}

// Run plays a scenario in real time. The seed fixes the schedule and what each
// client asks for; the order in which requests meet is up to the machine.
func (s Scenario) Run(ctx context.Context, o Options) (_ Result, err error) {
	o.Learn, o.Measure = cmp.Or(o.Learn, s.Learn, defaultLearn), cmp.Or(o.Measure, s.Measure, defaultMeasure)
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	if o.Progress == nil {
		o.Progress = func(string, int64, int64) {}
	}
	if err := s.prepareExport(o.Export); err != nil {
		return Result{}, err
	}
	dir, err := os.MkdirTemp("", "ballast-lab-")
	if err != nil {
		return Result{}, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	if s.run != nil {
		return s.runOwn(ctx, o, dir)
	}

	plan := s.plan(rand.New(rand.NewPCG(o.Seed, 0)), o.Learn, o.Measure)
	var rigs []*rig
	for _, arm := range s.Arms {
		rigs = append(rigs, &rig{arm: arm, plan: plan, dir: filepath.Join(dir, arm.Name), log: o.Log.With("arm", arm.Name)})
	}
	late, err := play(ctx, rigs, o)
	if err = errors.Join(err, each(context.WithoutCancel(ctx), rigs, func(_ context.Context, r *rig) error { return r.close() })); err != nil {
		return Result{}, err
	}
	return s.result(rigs, late, o)
}

func each(ctx context.Context, rigs []*rig, do func(context.Context, *rig) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, r := range rigs {
		group.Go(func() error {
			if err := do(ctx, r); err != nil {
				return fmt.Errorf("arm %s: %w", r.arm.Name, err)
			}
			return nil
		})
	}
	return group.Wait()
}

func play(ctx context.Context, rigs []*rig, o Options) (late lateness, err error) {
	o.Progress("starting the clusters", 0, 0)
	if err := each(ctx, rigs, func(ctx context.Context, r *rig) error { return r.open(ctx) }); err != nil {
		return nil, err
	}
	began, stop := time.Now(), keepTime(ctx, o)
	err = each(ctx, rigs, func(ctx context.Context, r *rig) error { return r.run(ctx, began, o.Learn, o.Measure) })
	return stop(), err
}

// keepTime shows progress until it is stopped, and finds how late timers are while measuring.
func keepTime(ctx context.Context, o Options) (stop func() lateness) {
	var late lateness
	began := time.Now()
	end := background(ctx, func(ctx context.Context) error {
		const nap = 20 * time.Millisecond
		for asleep := time.Now(); cluster.Sleep(ctx, nap) == nil; asleep = time.Now() {
			stage, elapsed := "learning", time.Since(began)
			if elapsed > o.Learn {
				stage, late = "measuring", append(late, time.Since(asleep)-nap)
			}
			o.Progress(stage, int64(min(elapsed, o.Learn+o.Measure)), int64(o.Learn+o.Measure))
		}
		return nil
	})
	return func() lateness {
		_ = end() // the task does not fail
		return late
	}
}

func (s Scenario) newResult(o Options, late lateness) Result {
	return Result{
		Scenario: s.Name, Seed: o.Seed, LearnS: o.Learn.Seconds(), MeasureS: o.Measure.Seconds(),
		Arms: map[string]map[string]float64{}, Policies: map[string][]string{},
		LateMS: late.mean().Seconds() * 1000, Warnings: late.warnings(),
	}
}

func (s Scenario) result(rigs []*rig, late lateness, o Options) (Result, error) {
	result := s.newResult(o, late)
	for _, r := range rigs {
		if len(r.watch.measured("read")) < 2 {
			return Result{}, fmt.Errorf("arm %s finished too few reads to compare; measure for longer", r.arm.Name)
		}
		result.Arms[r.arm.Name] = figures{}
		for _, f := range s.Figures {
			result.Arms[r.arm.Name][f.Name] = f.of(r, rigs[0])
		}
		if len(r.watch.applied) > 0 {
			result.Policies[r.arm.Name] = slices.Sorted(maps.Keys(r.watch.applied))
		}
		if o.Export != "" {
			if err := r.watch.export(filepath.Join(o.Export, r.arm.Name)); err != nil {
				return Result{}, err
			}
		}
	}
	return result, nil
}

// lateness holds how late each of many timers fired.
type lateness []time.Duration

func (l lateness) mean() (sum time.Duration) {
	for _, late := range l {
		sum += late
	}
	return sum / time.Duration(max(len(l), 1))
}

// warnings says if the machine's delays are no longer small beside a disk's.
func (l lateness) warnings() []string {
	service := hardDisk.Time(blockSize)
	if slices.Sort(l); len(l) == 0 || l.mean() < service/20 && l[len(l)*99/100] < service/2 {
		return []string{}
	}
	const tenth = 100 * time.Microsecond
	return []string{fmt.Sprintf("timers were late by %s on average and %s at the 99th percentile, beside reads of %s, so the figures "+
		"partly measure this machine; run again when it is less busy", l.mean().Round(tenth), l[len(l)*99/100].Round(tenth), service.Round(tenth))}
}
