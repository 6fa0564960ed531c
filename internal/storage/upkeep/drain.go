package upkeep

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/record"
	"ballast/internal/storage/store/cluster"
)

var (
	// errNoNode means that a name stands for no node, or for several.
	errNoNode = errors.New("no such node")
	// ErrTooFewNodes refuses work that is not safe or not possible with the nodes at hand.
	ErrTooFewNodes = errors.New("too few nodes")
	// errNotDrained means that the node is draining and must stay on.
	errNotDrained = errors.New("the drain has not finished")
	// errStaleNode refuses to take back a node that could bring deleted objects back.
	errStaleNode = errors.New("the node has records that the catalog has forgotten")
)

func tooFewNodes(consequence string, away []*cluster.Node) error {
	return fmt.Errorf("%w answer: %s; start or drain %s", ErrTooFewNodes, consequence, strings.Join(names(away), ", "))
}

// find resolves an ID, name or address. Gone nodes match only if no other does.
func (s *scene) find(name string) (*cluster.Node, error) {
	matches := s.Select(func(n *cluster.Node) bool { return name == n.ID || name == n.Name || name == n.Addr })
	if current := slices.DeleteFunc(slices.Clone(matches), func(n *cluster.Node) bool { return n.State == catalog.Gone }); len(current) > 0 {
		matches = current
	}
	switch len(matches) {
	case 0:
		return nil, fmt.Errorf("%w: %q; the store has %s", errNoNode, name, strings.Join(names(s.Nodes), ", "))
	case 1:
		return matches[0], nil
	}
	var ids []string
	for _, n := range matches {
		ids = append(ids, fmt.Sprintf("%s (%s, up: %t)", n.ID, n.State, n.Up()))
	}
	return nil, fmt.Errorf("%w: %q stands for several; give one of the IDs %s", errNoNode, name, strings.Join(ids, ", "))
}

// shift moves a node from one state to another, if it is in the first, and
// looks at the nodes again.
func (j *job) shift(ctx context.Context, n *cluster.Node, from, to catalog.NodeState) error {
	debt, err := j.catalog.UpdateRoster(ctx, func(r *catalog.Roster) error {
		others := 0
		for i, other := range r.Nodes {
			if other.ID == n.ID && other.State == from {
				r.Nodes[i].State = to
			} else if other.State == catalog.Active {
				others++
			}
		}
		if from == catalog.Active && others < r.Replicas {
			return fmt.Errorf("%w: the store keeps %d replicas, and without %s it has %d active nodes; add a node first", ErrTooFewNodes, r.Replicas, n.Name, others)
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := j.cluster.Pay(ctx, j.request, debt); err != nil {
		return err
	}
	j.scene, err = j.observe(ctx, j.cluster.View().Without(j.dropouts))
	return err
}

// Drain empties a node, which may be down, given by its ID, name or address.
// Without an error, everything has its full count elsewhere and the node can
// be switched off. Otherwise it stays draining until Undrain, and Repair carries on.
func (u *Upkeep) Drain(ctx context.Context, name string) (Pass, error) {
	return u.run(ctx, Pass{Kind: Repair}, func(j *job) error {
		n, err := j.find(name)
		if err != nil || n.State == catalog.Gone {
			return err
		}
		if n.State == catalog.Active {
			if err := j.shift(ctx, n, catalog.Active, catalog.Draining); err != nil {
				return err
			}
		}
		left, err := j.repair(ctx)
		if err == nil {
			err = j.look(ctx)
		}
		switch {
		case err != nil || j.Node(n.ID).State == catalog.Gone:
			return err
		case left[n.ID] > 0:
			return fmt.Errorf("%w: %d blocks and records lack their full count without %s, so keep it on; "+
				"`ballast store check` shows whether nodes are down or full, or blocks are lost", errNotDrained, left[n.ID], n.Name)
		}
		return fmt.Errorf("%w: the list of nodes changed meanwhile; run it again", errNotDrained)
	})
}

// beginDrains returns the draining nodes, once no writer can add to them.
func (j *job) beginDrains(ctx context.Context) ([]*cluster.Node, error) {
	for _, n := range j.Select(func(n *cluster.Node) bool { return n.Replaced() && n.State == catalog.Active }) {
		if err := j.shift(ctx, n, catalog.Active, catalog.Draining); err != nil && !errors.Is(err, ErrTooFewNodes) && !nodesFailed(err) {
			return nil, err
		}
	}
	leaving := j.Select(draining)
	if len(leaving) == 0 {
		return nil, nil
	}
	_, err := j.fence(ctx, 0)
	return leaving, err
}

// endDrains marks emptied nodes as gone, unless the roster has changed during
// the pass: an undrain could then have let new blocks in.
func (j *job) endDrains(ctx context.Context, emptied []*cluster.Node) error {
	for _, n := range emptied {
		if _, seq, err := j.catalog.Roster(ctx); err != nil || seq != j.Seq {
			return err
		}
		if err := j.shift(ctx, n, catalog.Draining, catalog.Gone); err != nil {
			return err
		}
		j.cluster.Log.Info("node is drained and can be switched off", "node", n.Name, "id", n.ID)
	}
	return nil
}

// Undrain makes a draining or drained node active again.
func (u *Upkeep) Undrain(ctx context.Context, name string) error {
	j := &job{Upkeep: u, tally: &tally{}}
	if err := j.look(ctx); err != nil {
		return err
	}
	n, err := j.find(name)
	if err != nil || n.State == catalog.Active {
		return err
	}
	if n.State == catalog.Gone { // tombstones may have been purged without it
		if !n.Up() {
			return fmt.Errorf("node %s must be running to be taken back: %w", n.Name, n.Problem)
		}
		err := j.surveyor().heldRecords(ctx, n, block.ID{}, false).pages(func(page []record.Record) error {
			return each(ctx, page, func(ctx context.Context, r record.Record) error {
				known, err := j.catalog.Record(ctx, r.Slot)
				if err == nil && known.Seq == 0 {
					return fmt.Errorf("%w; empty the directory of %s, and it joins as a new node", errStaleNode, n.Name)
				}
				return err
			})
		})
		if err != nil {
			return err
		}
	}
	return j.shift(ctx, n, n.State, catalog.Active)
}
