package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"ballast/internal/storage/catalog"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/ring"
	"ballast/policies"
)

// Node is a node of the roster as it was last seen.
type Node struct {
	catalog.Node
	Peer peer.Peer
	Info peer.Info
	// Problem is nil if the node is up.
	Problem error
}

// Up reports whether the node answered.
func (n *Node) Up() bool { return n.Problem == nil }

// Writable reports whether the node is up and takes new replicas.
func (n *Node) Writable() bool { return n.Up() && n.State == catalog.Active }

// Replaced reports whether another node answers at this one's address.
func (n *Node) Replaced() bool { return errors.Is(n.Problem, errReplaced) }

// View is a snapshot of the nodes, which must not be changed.
type View struct {
	Replicas, Quorum int
	// Seq is that of the roster.
	Seq int64
	// Nodes is in ring order.
	Nodes []*Node
	// Behind wraps ErrBehind if the ring has a node of this store that the roster lacks.
	Behind error

	sighting Sighting
	byID     map[string]*Node
}

// Node returns the node with an ID, or nil.
func (v *View) Node(id string) *Node { return v.byID[id] }

// Select returns the nodes that keep accepts.
func (v *View) Select(keep func(*Node) bool) []*Node {
	return slices.DeleteFunc(slices.Clone(v.Nodes), func(n *Node) bool { return !keep(n) })
}

// Without returns the view with further nodes down, given their problems by ID.
func (v *View) Without(problems map[string]error) *View {
	w := *v
	w.Nodes, w.byID = slices.Clone(v.Nodes), maps.Clone(v.byID)
	for i, n := range w.Nodes {
		if problem := problems[n.ID]; problem != nil && n.Up() {
			down := *n
			down.Problem = problem
			w.Nodes[i], w.byID[n.ID] = &down, &down
		}
	}
	return &w
}

// View returns the latest snapshot.
func (c *Cluster) View() *View { return c.view.Load() }

// Look probes the nodes now, enrols new ones, and returns the new snapshot.
func (c *Cluster) Look(ctx context.Context) (*View, error) {
	c.refreshing.Lock()
	defer c.refreshing.Unlock()
	roster, _, err := c.Catalog.Roster(ctx)
	if err != nil {
		return nil, err
	}
	if err := c.checkKind(roster); err != nil {
		return nil, err
	}
	addrs := slices.Clone(c.Seeds)
	for _, n := range roster.Nodes {
		if n.State != catalog.Gone {
			addrs = append(addrs, n.Addr)
		}
	}
	seen := Discover(ctx, c.Dialer, addrs)
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	// A node is in the roster before it is claimed, so only a roster read
	// after the probes can prove that the catalog is behind.
	if roster, _, err = c.Catalog.Roster(ctx); err != nil {
		return nil, err
	}
	if len(roster.Nodes) == 0 {
		if err := c.mayFound(seen); err != nil {
			return nil, err
		}
	}
	var debt catalog.Debt
	if c.enrol(&roster, seen) {
		if debt, err = c.Catalog.UpdateRoster(ctx, func(r *catalog.Roster) error { c.enrol(r, seen); return nil }); err != nil {
			return nil, err
		}
	}
	c.suspects.Clear()
	if err := c.publish(ctx, &seen); err != nil {
		return nil, err
	}
	if err := c.Pay(ctx, c.Request(policies.Repair), debt); err != nil {
		c.Log.Warn("the list of nodes has not reached the nodes yet", "error", err)
	}
	if err := c.noteShares(ctx); err != nil {
		return nil, err
	}
	return c.View(), nil
}

// mayFound checks that a new store can be started on what was seen.
func (c *Cluster) mayFound(seen Sighting) error {
	for _, info := range seen.Infos {
		if info.Store != "" {
			return fmt.Errorf("node %s at %s: %w", info.Member.Name, info.Member.Addr, ErrForeign)
		}
	}
	if !slices.ContainsFunc(seen.Members, func(m ring.Member) bool { return seen.Problem(m, c.StoreID) == nil }) {
		return seen.Silence()
	}
	return nil
}

// enrol adds unclaimed members, follows those that moved, and reports any change.
func (c *Cluster) enrol(r *catalog.Roster, seen Sighting) (changed bool) {
	r.Replicas = cmp.Or(r.Replicas, c.Replicas, c.defaultReplicas())
	for _, m := range seen.Members {
		i := slices.IndexFunc(r.Nodes, func(n catalog.Node) bool { return n.ID == m.ID })
		switch {
		case seen.Problem(m, c.StoreID) != nil:
		case i >= 0 && r.Nodes[i].Member != m:
			r.Nodes[i].Member, changed = m, true
		case i < 0 && seen.Infos[m.ID].Store == "":
			r.Nodes, changed = append(r.Nodes, catalog.Node{Member: m}), true
		}
	}
	return changed
}

// catchUp rereads the roster if the view is older than seq.
func (c *Cluster) catchUp(ctx context.Context, seq int64) error {
	if c.View().Seq >= seq {
		return nil
	}
	return c.publish(ctx, nil)
}

// publish joins the catalog's roster to a sighting, or to the last if seen is nil.
func (c *Cluster) publish(ctx context.Context, seen *Sighting) error {
	c.publishing.Lock()
	defer c.publishing.Unlock()
	roster, seq, err := c.Catalog.Roster(ctx)
	if err != nil {
		return err
	}
	old := c.View()
	v := &View{Replicas: roster.Replicas, Quorum: roster.Quorum(), Seq: seq, sighting: *cmp.Or(seen, &old.sighting), byID: map[string]*Node{}}
	for _, known := range roster.Nodes {
		n := &Node{Node: known, Peer: c.Dialer.Peer(known.Member), Info: v.sighting.Infos[known.ID], Problem: v.sighting.Problem(known.Member, c.StoreID)}
		was := old.byID[n.ID]
		if seen == nil && was == nil { // another process has just seen it
			n.Problem, n.Info.Free = nil, math.MaxInt64
		} else if seen == nil {
			n.Problem, n.Info = was.Problem, was.Info
		}
		switch wasUp := was == nil || was.Up(); {
		case n.State == catalog.Gone:
		case wasUp && !n.Up():
			c.Log.Warn("node is down", "node", n.Name, "address", n.Addr, "error", n.Problem)
		case !wasUp && n.Up():
			c.Log.Info("node is back", "node", n.Name, "address", n.Addr)
		}
		v.Nodes, v.byID[n.ID] = append(v.Nodes, n), n
	}
	slices.SortFunc(v.Nodes, func(a, b *Node) int { return ring.Compare(a.Member, b.Member) })
	for id, info := range v.sighting.Infos {
		_, met := old.sighting.Infos[id]
		switch {
		case v.byID[id] != nil || info.Store == "":
		case info.Store == c.StoreID:
			v.Behind = fmt.Errorf("node %s is part of this store and not in its catalog: %w", info.Member.Name, ErrBehind)
		case !met:
			c.Log.Warn("node belongs to another store and is left alone", "node", info.Member.Name, "address", info.Member.Addr, "store", info.Store)
		}
	}
	c.view.Store(v)
	return nil
}

// suspicion passes over a node for requests like one, or for all if that is zero.
type suspicion struct {
	node    string
	request peer.Request
}

// healthy reports whether a node is up and has not let a request like r down since.
func (c *Cluster) healthy(n *Node, r peer.Request) bool {
	_, away := c.suspects.Load(suspicion{node: n.ID})
	_, slow := c.suspects.Load(suspicion{n.ID, r})
	return n.Up() && !away && !slow
}

// blame passes over a node until its next probe, if err says that it is away
// or slow. Slowness may be a throttle on r's class, bucket or access key, so
// it must not cost other writes a replica.
func (c *Cluster) blame(n *Node, r peer.Request, err error) {
	switch {
	case errors.Is(err, context.DeadlineExceeded) || errors.Is(err, context.Canceled):
		c.suspects.Store(suspicion{n.ID, r}, true)
	case errors.Is(err, peer.ErrUnreachable) || errors.Is(err, peer.ErrWrongNode):
		c.suspects.Store(suspicion{node: n.ID}, true)
	}
}
