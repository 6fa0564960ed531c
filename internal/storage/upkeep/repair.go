package upkeep

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/record"
	"ballast/internal/storage/store/cluster"
)

// crew lets feed start tasks, a few at a time, and waits for them. A task's error ends feed's context.
func crew(ctx context.Context, feed func(ctx context.Context, start func(func() error)) error) error {
	g, ctx := errgroup.WithContext(ctx)
	g.SetLimit(parallel + 1)
	g.Go(func() error { return feed(ctx, g.Go) })
	return g.Wait()
}

func each[T any](ctx context.Context, items []T, do func(context.Context, T) error) error {
	return crew(ctx, func(ctx context.Context, start func(func() error)) error {
		for i := 0; i < len(items) && ctx.Err() == nil; i++ {
			start(func() error { return do(ctx, items[i]) })
		}
		return ctx.Err()
	})
}

// Repair compares the nodes with the catalog, and gives every block and record
// its full count of replicas as far as the nodes allow. It also completes
// drains, and starts one for a node whose disk was replaced. What it could not
// repair is in the Pass, and is no error.
func (u *Upkeep) Repair(ctx context.Context) (Pass, error) {
	return u.run(ctx, Pass{Kind: Repair}, func(j *job) error {
		_, err := j.repair(ctx)
		return err
	})
}

// repair returns, by ID, how many blocks and records still rest on draining nodes.
//
// If a node drops out, it starts again without that one: what it has judged so far counted on it.
func (j *job) repair(ctx context.Context) (map[string]int, error) {
	j.dropouts = map[string]error{}
	layout := j.layout() // as others see it, or a node that only fails to list would start pass after pass
	for {
		left, err := j.repairOnce(ctx)
		d, dropped := errors.AsType[dropout](err)
		if !dropped || ctx.Err() != nil || len(j.Select(present)) <= j.Quorum {
			return left, err
		}
		j.cluster.Log.Warn("repair goes on without a node", "error", d)
		j.dropouts[d.node] = d
		if err := j.look(ctx); err != nil {
			return nil, err
		}
		j.count(func(p *Pass) { p.Layout, p.Blocks, p.Records, p.Short, p.Lost = layout, 0, 0, 0, 0 })
	}
}

func (j *job) repairOnce(ctx context.Context) (map[string]int, error) {
	leaving, err := j.beginDrains(ctx)
	if err != nil {
		return nil, err
	}
	shortRecords, recordsErr := j.repairRecords(ctx, len(leaving) == 0)
	if recordsErr != nil && !errors.Is(recordsErr, cluster.ErrBehind) {
		return nil, recordsErr
	}
	left, err := j.repairBlocks(ctx, false)
	if err = errors.Join(err, recordsErr, j.Behind); err != nil {
		return nil, err
	}
	for _, n := range leaving {
		left[n.ID] += shortRecords
	}
	if err := j.endDrains(ctx, slices.DeleteFunc(leaving, func(n *cluster.Node) bool { return left[n.ID] > 0 })); err != nil {
		return nil, err
	}
	return left, j.repairQueued(ctx, time.UnixMicro(math.MaxInt64))
}

// Rebalance moves replicas of blocks to their homes, as is due after a node
// has joined. The space they leave is freed by the next collection.
func (u *Upkeep) Rebalance(ctx context.Context) (Pass, error) {
	return u.run(ctx, Pass{Kind: Rebalance}, func(j *job) error {
		if away := j.Select(j.awaits); len(away) > 0 {
			return tooFewNodes("blocks would be moved twice if they were rebalanced now", away)
		}
		_, err := j.repairBlocks(ctx, true)
		return err
	})
}

func (j *job) repairRecords(ctx context.Context, patient bool) (shortRecords int, err error) {
	var newer int64
	err = crew(ctx, func(ctx context.Context, start func(func() error)) error {
		return j.surveyor().records(ctx, false, func(h catalog.Header, held map[string]record.Record) error {
			isAhead, err := j.ahead(ctx, h, held)
			if isAhead {
				newer++
			}
			if err != nil || isAhead || h.Seq == 0 {
				return err
			}
			j.count(func(p *Pass) { p.Records++ })
			if targets, need := j.recordTargets(h, held, patient); need > 0 {
				start(func() error {
					done, err := j.resend(ctx, h.Slot, targets, need)
					if !done {
						j.count(func(p *Pass) { p.Short++; shortRecords++ })
					}
					return err
				})
			}
			return nil
		})
	})
	if err == nil {
		err = behind(newer)
	}
	return shortRecords, err
}

// repairBlocks returns, by node ID, how many blocks without their full count are there.
func (j *job) repairBlocks(ctx context.Context, balance bool) (map[string]int, error) {
	left := map[string]int{}
	return left, crew(ctx, func(ctx context.Context, start func(func() error)) error {
		return j.surveyor().blocks(ctx, block.ID{}, func(id block.ID, b *catalog.Block, listed map[string]block.Entry) error {
			if b == nil {
				return nil
			}
			r := replicas{*b, map[string]bool{}}
			for node := range listed {
				r.good[node] = true
			}
			tell := func(result outcome) {
				j.count(func(p *Pass) {
					p.Blocks++
					if p.note(result); result != whole {
						for _, n := range j.Select(func(n *cluster.Node) bool { return r.good[n.ID] || slices.Contains(b.Nodes, n.ID) }) {
							left[n.ID]++
						}
					}
				})
			}
			switch p := j.planFor(r, balance); {
			case p.idle(r, j.Count(b.Homes)) && p.short <= 0:
				tell(whole)
			case p.idle(r, j.Count(b.Homes)) && len(listed) > 0:
				tell(short)
			default:
				start(func() error {
					result, err := j.mend(ctx, id, listed, balance)
					tell(result)
					return err
				})
			}
			return nil
		})
	})
}

// repairQueued works through the shortfalls that writers and readers have
// noted. Those it cannot make good wait for a dozen ticks, or longer if trying costs money.
func (j *job) repairQueued(ctx context.Context, dueBy time.Time) error {
	queue := table(block.ID{}, j.page, func(f catalog.Shortfall) block.ID { return f.ID },
		func(from block.ID) ([]catalog.Shortfall, error) {
			return j.catalog.Shortfalls(ctx, dueBy, from, j.page)
		})
	return queue.pages(func(page []catalog.Shortfall) error {
		var mu sync.Mutex
		var done []block.ID
		var later []catalog.Shortfall
		err := each(ctx, page, func(ctx context.Context, f catalog.Shortfall) error {
			ok, err := j.makeGood(ctx, f)
			mu.Lock()
			defer mu.Unlock()
			if ok {
				done = append(done, f.ID)
			} else {
				later = append(later, f)
			}
			return err
		})
		if err != nil {
			return err
		}
		ticks := time.Duration(12)
		if slices.ContainsFunc(j.Nodes, j.refused.tooMany) {
			ticks = maxPause
		}
		return errors.Join(j.strikeOut(ctx, done), j.catalog.AddShortfalls(ctx, time.Now().Add(ticks*j.options.Tick), later...))
	})
}

// strikeOut takes repairs off the queue, except those of blocks that were given a further home meanwhile.
func (j *job) strikeOut(ctx context.Context, done []block.ID) error {
	if j.cluster.Router != nil {
		located, err := j.catalog.Locate(ctx, done...)
		if err != nil {
			return err
		}
		done = slices.DeleteFunc(done, func(id block.ID) bool { return len(located[id].Nodes) > 0 && j.owed(located[id]) })
	}
	return j.catalog.DropShortfalls(ctx, done...)
}

func (j *job) makeGood(ctx context.Context, f catalog.Shortfall) (bool, error) {
	writable := j.Select((*cluster.Node).Writable)
	if f.IsRecord {
		if len(writable) < j.Replicas {
			return false, nil
		}
		targets, need := j.recordTargets(catalog.Header{Slot: record.Slot(f.ID), Seq: math.MaxInt64}, nil, false)
		return j.resend(ctx, record.Slot(f.ID), targets, need)
	}
	located, err := j.catalog.Locate(ctx, f.ID)
	if err != nil {
		return false, err
	}
	if nodes := located[f.ID].Nodes; len(nodes) < j.Replicas && !slices.ContainsFunc(writable, func(n *cluster.Node) bool { return !slices.Contains(nodes, n.ID) }) {
		return false, nil // nowhere to put it, so spare the nodes the reads
	}
	trusted := map[string]block.Entry{}
	if b := located[f.ID]; j.owed(b) { // that explains the shortfall, and to verify a copy is to pay for reading it
		for _, node := range b.Nodes {
			trusted[node] = block.Entry{}
		}
	}
	result, err := j.mend(ctx, f.ID, trusted, false)
	if len(trusted) > 0 && err == nil { // a stand-in does not settle the debt
		located, err = j.catalog.Locate(ctx, f.ID)
		return result == whole && !j.owed(located[f.ID]), err
	}
	return result == whole, err
}
