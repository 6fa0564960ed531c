package upkeep

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"ballast/internal/storage/catalog"
	"ballast/internal/storage/store/cluster"
)

// NodeHealth is a node as upkeep last saw it.
type NodeHealth struct {
	catalog.Node
	Up bool `json:"up"`
	// AwaySince is when upkeep first found the node down, and Problem is why.
	AwaySince time.Time `json:"away_since,omitzero"`
	Problem   string    `json:"problem,omitempty"`
	Capacity  int64     `json:"capacity"`
	Used      int64     `json:"used"`
	Free      int64     `json:"free"`
	Blocks    int64     `json:"blocks"`
}

// Health is what upkeep has left in the catalog.
type Health struct {
	Replicas int `json:"replicas"`
	// Observed is when Nodes was true, or zero if upkeep has never run.
	Observed time.Time       `json:"observed,omitzero"`
	Nodes    []NodeHealth    `json:"nodes"`
	Backlog  catalog.Backlog `json:"backlog"`
	// Passes has the latest of each kind that has run.
	Passes map[Kind]Pass `json:"passes"`
}

type observation struct {
	Time  time.Time    `json:"time"`
	Nodes []NodeHealth `json:"nodes"`
}

const nodesNote = "nodes"

// ReadHealth needs only the catalog.
func ReadHealth(ctx context.Context, c *catalog.Catalog) (Health, error) {
	roster, _, err := c.Roster(ctx)
	if err != nil {
		return Health{}, err
	}
	seen, err := note[observation](ctx, c, nodesNote)
	if err != nil {
		return Health{}, err
	}
	h := Health{Replicas: roster.Replicas, Observed: seen.Time, Nodes: seen.Nodes, Passes: map[Kind]Pass{}}
	for _, kind := range []Kind{Repair, Rebalance, Scrub, Collect, Check, Rebuild} {
		p, err := lastPass(ctx, c, kind)
		if err != nil {
			return Health{}, err
		}
		if p.Kind == kind {
			h.Passes[kind] = p
		}
	}
	h.Backlog, err = c.Backlog(ctx)
	return h, err
}

// Health is ReadHealth, after a fresh look at the nodes.
func (u *Upkeep) Health(ctx context.Context) (Health, error) {
	if err := (&job{Upkeep: u, tally: &tally{}}).look(ctx); err != nil {
		return Health{}, err
	}
	return ReadHealth(ctx, u.catalog)
}

func lastPass(ctx context.Context, c *catalog.Catalog, kind Kind) (Pass, error) {
	return note[Pass](ctx, c, "pass/"+string(kind))
}

// scene is a view, and which of its nodes are still expected back.
type scene struct {
	*cluster.View
	health  []NodeHealth
	awaited map[string]bool
	refused refusals
}

// observe dates absences in the catalog, so that all processes agree on them.
func (u *Upkeep) observe(ctx context.Context, v *cluster.View) (*scene, error) {
	before, err := note[observation](ctx, u.catalog, nodesNote)
	if err != nil {
		return nil, err
	}
	since := map[string]time.Time{}
	for _, h := range before.Nodes {
		if !h.AwaySince.After(time.Now()) { // else a clock was wrong
			since[h.ID] = h.AwaySince
		}
	}
	s, now := &scene{View: v, awaited: map[string]bool{}}, time.Now().UTC()
	for _, n := range v.Nodes {
		h := NodeHealth{Node: n.Node, Up: n.Up(), Capacity: n.Info.Capacity, Used: n.Info.Used, Free: n.Info.Free, Blocks: n.Info.Blocks}
		if !h.Up {
			h.AwaySince, h.Problem = cmp.Or(since[n.ID], now), n.Problem.Error()
			s.awaited[n.ID] = n.State == catalog.Active && !n.Replaced() && now.Sub(h.AwaySince) < u.options.RepairDelay
		}
		s.health = append(s.health, h)
	}
	slices.SortStableFunc(s.health, func(a, b NodeHealth) int { return cmp.Compare(a.Name, b.Name) })
	if slices.Equal(s.health, before.Nodes) && age(before.Time) < time.Minute {
		return s, nil
	}
	return s, putNote(ctx, u.catalog, nodesNote, observation{now, s.health})
}

// counted reports whether a node's replicas count towards the full number.
func (s *scene) counted(n *cluster.Node) bool { return n.Writable() || s.awaited[n.ID] }

func (s *scene) awaits(n *cluster.Node) bool { return s.awaited[n.ID] }

// layout changes when a node joins, drains, is given up on or comes back after that,
// and when a back end has been emptied, which unlike a node keeps its ID.
func (s *scene) layout() string {
	sum := sha256.New()
	for _, n := range s.Select(s.counted) {
		fmt.Fprintln(sum, n.ID)
		if backend, ok := n.Peer.(interface{ Mark() string }); ok {
			fmt.Fprintln(sum, backend.Mark())
		}
	}
	return fmt.Sprintf("%.8x", sum.Sum(nil))
}

func present(n *cluster.Node) bool  { return n.State != catalog.Gone && n.Up() }
func missing(n *cluster.Node) bool  { return n.State != catalog.Gone && !n.Up() }
func draining(n *cluster.Node) bool { return n.State == catalog.Draining }

func names(nodes []*cluster.Node) []string {
	var list []string
	for _, n := range nodes {
		list = append(list, n.Name+" at "+n.Addr)
	}
	slices.Sort(list)
	return list
}
