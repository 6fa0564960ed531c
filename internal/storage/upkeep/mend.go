package upkeep

import (
	"context"
	"errors"
	"math"
	"slices"

	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/store/cluster"
)

// replicas is what is known of one block's copies.
type replicas struct {
	catalog.Block
	// good has the nodes that were seen to hold it, whether the catalog says so or not.
	good map[string]bool
}

// plan is what a block needs.
type plan struct {
	// have is the recorded, good copies on writable nodes.
	have []*cluster.Node
	// need is how many of targets should get a copy. short is how many it
	// lacks, not counting those on nodes that are expected back.
	targets     []*cluster.Node
	need, short int
	// homes is set when rebalancing, and for a block that has its own.
	homes []*cluster.Node
}

// idle reports whether there is neither a copy to make nor a location to drop.
func (p plan) idle(r replicas, count int) bool {
	return min(p.need, len(p.targets)) <= 0 && (len(p.have) < count || len(r.Nodes) == count)
}

// planFor decides without I/O.
func (j *job) planFor(r replicas, balance bool) (p plan) {
	if len(r.Homes) > 0 {
		return j.planHomes(r)
	}
	awaited := 0
	for _, id := range r.Nodes {
		switch n := j.Node(id); {
		case n == nil: // it joined after this pass began, and has just been written to
			awaited++
		case n.Writable() && r.good[id]:
			p.have = append(p.have, n)
		case j.awaits(n):
			awaited++
		}
	}
	leaving := func(n *cluster.Node) bool { return draining(n) && (r.good[n.ID] || slices.Contains(r.Nodes, n.ID)) }
	if awaited > 0 && slices.ContainsFunc(j.Nodes, leaving) { // a drain must not rest on a node that is only expected back
		awaited = 0
	}
	p.short = j.Replicas - len(p.have) - awaited
	if p.need = p.short; p.need <= 0 && !balance {
		return p
	}
	writable := j.Select((*cluster.Node).Writable)
	for i, n := range writable {
		if r.good[n.ID] { // it needs no room, so a full node keeps what it has
			roomy := *n
			roomy.Info.Free = math.MaxInt64
			writable[i] = &roomy
		}
	}
	ranked := j.cluster.Rank(j.View, r.ID, r.Size, writable)
	has := func(n *cluster.Node) bool { return slices.Contains(p.have, n) }
	if balance && p.short <= 0 {
		p.homes = ranked[:min(j.Replicas, len(ranked))]
		p.targets = slices.DeleteFunc(slices.Clone(p.homes), has)
		p.need = len(p.targets)
		return p
	}
	p.targets = slices.DeleteFunc(ranked, has)
	cost := func(n *cluster.Node) (c int) {
		if n.Domain != "" && slices.ContainsFunc(p.have, func(h *cluster.Node) bool { return h.Domain == n.Domain }) {
			c += 2
		}
		if !r.good[n.ID] && !balance {
			c++
		}
		return c
	}
	slices.SortStableFunc(p.targets, func(a, b *cluster.Node) int { return cost(a) - cost(b) })
	return p
}

// outcome is the state that mend left a block in.
type outcome int

const (
	whole outcome = iota
	short
	lost
)

func (p *Pass) note(result outcome) {
	if result != whole {
		p.Short++
	}
	if result == lost {
		p.Lost++
	}
}

// mend brings a block to its full count, and drops the locations that it can
// then do without. It deletes no copy. listed is what the nodes' listings
// showed; without one, every copy is verified.
func (j *job) mend(ctx context.Context, id block.ID, listed map[string]block.Entry, balance bool) (result outcome, err error) {
	good := map[string]bool{}
	for node := range listed {
		good[node] = true
	}
	const attempts = 4
	for attempt, again := 0, true; again && err == nil && attempt < attempts; attempt++ {
		if result, again, err = j.mendOnce(ctx, id, good, balance); errors.Is(err, catalog.ErrFenced) {
			result, again, err = short, true, nil
		}
	}
	return result, err
}

func (j *job) mendOnce(ctx context.Context, id block.ID, good map[string]bool, balance bool) (_ outcome, again bool, _ error) {
	epoch, err := j.cluster.Epoch(ctx)
	if err != nil {
		return short, false, err
	}
	located, err := j.catalog.Locate(ctx, id)
	b, known := located[id]
	if err != nil || !known {
		return whole, false, err
	}
	r, move := replicas{b, good}, catalog.Move{ID: id}
	for _, node := range b.Nodes {
		if n := j.Node(node); n != nil && n.Up() && !good[node] {
			err := j.verify(ctx, n, id)
			if good[node] = err == nil; cluster.Absent(err) {
				move.Drop = append(move.Drop, node)
			}
		}
	}
	p, result := j.planFor(r, balance), whole
	if min(p.need, len(p.targets)) > 0 || p.short > 0 && !anyTrue(good) {
		added, err := j.replicate(ctx, r, p)
		switch {
		case errors.Is(err, cluster.ErrUnreadable) && !b.Referenced:
			return whole, false, j.catalog.Relocate(ctx, epoch, catalog.Move{ID: id, Drop: b.Nodes})
		case errors.Is(err, cluster.ErrUnreadable):
			result = lost
		case err != nil && !nodesFailed(err):
			return short, false, err
		}
		for _, n := range added {
			move.Add, good[n.ID] = append(move.Add, n.ID), true
		}
		p.have, p.short = append(p.have, added...), p.short-len(added)
	}
	if p.short > 0 {
		result = max(result, short)
	}
	move.Drop = slices.DeleteFunc(move.Drop, func(node string) bool { return good[node] })
	// A stand-in stays until every home has its copy.
	atHome := len(b.Homes) == 0 || !slices.ContainsFunc(p.homes, func(n *cluster.Node) bool { return !slices.Contains(p.have, n) })
	if len(p.have) >= j.Count(b.Homes) && atHome {
		if surplus, ok := j.surplus(ctx, r, p, move.Add); ok {
			move.Drop = surplus
		} else {
			result, again = short, true
		}
	}
	if len(move.Add)+len(move.Drop) == 0 {
		return result, again, ctx.Err()
	}
	// A block that was short has its count now, and is yet to be moved to its homes.
	return result, again || balance && p.homes == nil && result == whole, j.catalog.Relocate(ctx, epoch, move)
}

func anyTrue(set map[string]bool) bool {
	for _, v := range set {
		if v {
			return true
		}
	}
	return false
}

// surplus returns the locations beyond the full count, after verifying those that stay.
func (j *job) surplus(ctx context.Context, r replicas, p plan, added []string) (drop []string, ok bool) {
	keep := p.homes
	if len(keep) == 0 || slices.ContainsFunc(keep, func(n *cluster.Node) bool { return !slices.Contains(p.have, n) }) {
		keep = j.cluster.Rank(j.View, r.ID, 0, p.have)[:j.Replicas]
	}
	drop = slices.DeleteFunc(slices.Concat(r.Nodes, added), func(id string) bool { return slices.Contains(keep, j.Node(id)) })
	if !slices.ContainsFunc(drop, func(id string) bool { return r.good[id] }) {
		return drop, true
	}
	for _, n := range keep {
		if !slices.Contains(added, n.ID) && j.verify(ctx, n, r.ID) != nil {
			r.good[n.ID] = false
			return nil, false
		}
	}
	return drop, true
}

func (j *job) verify(ctx context.Context, n *cluster.Node, id block.ID) error {
	ctx, cancel := context.WithTimeout(ctx, cluster.Timeout)
	defer cancel()
	return n.Peer.Verify(ctx, j.request, id)
}

// replicate reads a block and puts it on as many targets as it needs. A node
// that has it already is put to as well, which voids its copy's token.
func (j *job) replicate(ctx context.Context, r replicas, p plan) (added []*cluster.Node, err error) {
	buf, err := j.cluster.Buffers.Get(ctx, int(r.Size))
	if err != nil {
		return nil, err
	}
	defer j.cluster.Buffers.Put(buf)
	source := catalog.Block{ID: r.ID, Size: r.Size}
	for node, good := range r.good {
		if good {
			source.Nodes = append(source.Nodes, node)
		}
	}
	if _, err := j.cluster.GetBlock(ctx, j.request, source, buf); err != nil {
		return nil, err
	}
	return j.offer(ctx, p.targets, p.need, func(ctx context.Context, n *cluster.Node) error {
		err := n.Peer.PutBlock(ctx, j.request, r.ID, buf[:r.Size])
		if err == nil {
			j.count(func(p *Pass) { p.Copied, p.CopiedBytes = p.Copied+1, p.CopiedBytes+r.Size })
		} else {
			j.refused.add(n)
		}
		return err
	}), nil
}

// offer tries targets in turn until need of them have accepted. It passes over
// those that have gone down since the pass began, each of which would cost a timeout.
func (j *job) offer(ctx context.Context, targets []*cluster.Node, need int, put func(context.Context, *cluster.Node) error) (accepted []*cluster.Node) {
	for _, n := range targets {
		if now := j.cluster.View().Node(n.ID); len(accepted) < need && now != nil && now.Up() && now.State == n.State {
			ctx, cancel := context.WithTimeout(ctx, cluster.Timeout)
			if put(ctx, n) == nil {
				accepted = append(accepted, n)
			}
			cancel()
		}
	}
	return accepted
}
