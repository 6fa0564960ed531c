package upkeep

import (
	"cmp"
	"context"
	"crypto/rand"
	"sync"
	"time"

	"ballast/internal/storage/store/cluster"
)

const leaseName = "upkeep"

// Run keeps the store up until ctx ends. Of the processes that call it, one
// works at a time; the lease only saves effort, and safety does not rest on it.
func (u *Upkeep) Run(ctx context.Context) {
	holder := cmp.Or(u.options.Holder, rand.Text())
	var stop func()
	for ctx.Err() == nil {
		held, err := u.catalog.Lease(ctx, leaseName, holder, u.leaseTerm())
		if stop == nil {
			u.recallInterval(ctx)
		}
		switch {
		case held && stop == nil:
			u.cluster.Log.Info("this process now runs upkeep")
			stop = u.startDuties(ctx)
		case !held && stop != nil && ctx.Err() == nil:
			u.cluster.Log.Warn("upkeep has lost its lease and pauses", "error", err)
			stop()
			stop = nil
		}
		_ = cluster.Sleep(ctx, u.options.Tick)
	}
	if stop != nil {
		stop()
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
		defer cancel()
		_, _ = u.catalog.Lease(ctx, leaseName, holder, 0) // it expires anyway
	}
}

// leaseTerm is zero while too few nodes answer, so that any other process can take over:
// the fault may be in this one's network or clock.
func (u *Upkeep) leaseTerm() time.Duration {
	if v := u.cluster.View(); len(v.Select(present)) < v.Quorum {
		return 0
	}
	return max(6*u.options.Tick, 10*time.Second)
}

// age is the time since a moment that some process noted. It also counts from one in
// the future, or a clock that was wrong once could put work off for good.
func age(noted time.Time) time.Duration { return time.Since(noted).Abs() }

// startDuties runs each duty apart, so that a long scrub or grace delays no repair.
func (u *Upkeep) startDuties(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var duties sync.WaitGroup
	for name, duty := range map[string]func(context.Context) error{
		"known shortfalls": u.tendQueue,
		"repair":           u.tendPlacement,
		"collection":       u.periodic(Collect, u.options.CollectInterval, u.Collect),
		"scrub":            u.periodic(Scrub, u.options.ScrubInterval, u.ResumeScrub),
	} {
		duties.Go(func() {
			for pause := u.options.Tick; cluster.Sleep(ctx, pause) == nil; {
				if err := duty(ctx); err == nil {
					pause = u.options.Tick
				} else if ctx.Err() == nil {
					pause = min(2*pause, maxPause*u.options.Tick)
					u.cluster.Log.Warn("upkeep failed", "task", name, "error", err, "retry_in", pause)
				}
			}
		})
	}
	return func() {
		cancel()
		duties.Wait()
	}
}

// maxPause is how many ticks pass, at most, before failed work is tried again.
const maxPause = 120

func (u *Upkeep) tendQueue(ctx context.Context) error {
	s, err := u.observe(ctx, u.cluster.View())
	if err != nil {
		return err
	}
	if err := u.payOwed(ctx); err != nil {
		return err
	}
	j := &job{Upkeep: u, tally: &tally{}, scene: s}
	if err := j.repairQueued(ctx, time.Now()); err != nil {
		return err
	}
	return u.learn(ctx, j.pass, false)
}

// tendPlacement repairs, and then rebalances, when the nodes have changed.
// It also repairs when the interval between scans is over.
func (u *Upkeep) tendPlacement(ctx context.Context) error {
	s, err := u.observe(ctx, u.cluster.View())
	if err != nil {
		return err
	}
	last, err := lastPass(ctx, u.catalog, Repair)
	if err != nil {
		return err
	}
	interval, waited := u.RepairInterval(), age(last.Finished)
	scheduled := waited >= interval && !last.Finished.IsZero()
	if last.Short > 0 && u.cluster.Router == nil || len(s.Select(draining)) > 0 {
		interval = min(interval, maxPause*u.options.Tick)
	}
	if last.Layout != s.layout() || waited >= interval {
		p, err := u.Repair(ctx)
		if u.logged(p, err) != nil {
			return err
		}
		return u.learn(ctx, p, scheduled)
	}
	if last, err = lastPass(ctx, u.catalog, Rebalance); err != nil || len(s.Select(s.awaits)) > 0 {
		return err
	}
	if last.Layout != s.layout() || last.Finished.IsZero() {
		return u.logged(u.Rebalance(ctx))
	}
	return nil
}

func (u *Upkeep) periodic(kind Kind, interval time.Duration, pass func(context.Context) (Pass, error)) func(context.Context) error {
	return func(ctx context.Context) error {
		if interval == never {
			return nil
		}
		last, err := lastPass(ctx, u.catalog, kind)
		if err != nil || age(last.Finished) < interval {
			return err
		}
		return u.logged(pass(ctx))
	}
}

// logged reports a pass that found something to do.
func (u *Upkeep) logged(p Pass, err error) error {
	switch log := u.cluster.Log.With("pass", p.Kind); {
	case err != nil:
	case p.Lost > 0:
		log.Error("blocks cannot be read; run `ballast store check` to see the objects", "blocks", p.Lost)
	case p.Short > 0:
		log.Warn("blocks or records lack replicas, and too few nodes are up or have room", "count", p.Short, "copied", p.Copied)
	case p.Copied+p.Sent+p.Deleted+p.Uploads > 0:
		log.Info("upkeep finished a pass", "copied", p.Copied, "records_sent", p.Sent, "bad", p.Bad, "freed_bytes", p.DeletedBytes, "uploads_expired", p.Uploads)
	}
	return err
}
