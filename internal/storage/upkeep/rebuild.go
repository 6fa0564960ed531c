package upkeep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/record"
	"ballast/internal/storage/store/cluster"
	"ballast/policies"
)

// errNoStore means that the nodes do not show which store to rebuild.
var errNoStore = errors.New("no store to rebuild")

// RebuildOptions needs a Catalog, which may be new or a backup, a Dialer and Seeds.
type RebuildOptions struct {
	Catalog *catalog.Catalog
	Dialer  peer.Dialer
	Seeds   []string
	// Force goes on although acknowledged changes could be missed.
	Force    bool
	Progress func(Pass)
}

// Rebuilt says what RebuildCatalog did. Its Pass counts the records read and
// the blocks in use, with those that are short or lost.
type Rebuilt struct {
	Pass
	StoreID string `json:"store_id"`
	// Merged counts the records that the catalog lacked.
	Merged   int      `json:"merged"`
	Warnings []string `json:"warnings"`
}

type rebuilder struct {
	RebuildOptions
	Rebuilt
	surveyor surveyor
	roster   catalog.Found
	away     []*cluster.Node
}

// RebuildCatalog brings a catalog up to date with the records and blocks on
// the nodes. It changes nothing on them, and can be run again at any time. If
// it is interrupted, the catalog refuses to serve until it has been.
func RebuildCatalog(ctx context.Context, o RebuildOptions) (Rebuilt, error) {
	r := &rebuilder{RebuildOptions: o, surveyor: surveyor{catalog: o.Catalog, page: 256, tally: &tally{pass: Pass{Kind: Rebuild}}}}
	if err := r.muster(ctx); err != nil {
		return Rebuilt{}, err
	}
	if err := o.Catalog.BeginRebuild(ctx, r.StoreID); err != nil {
		return Rebuilt{}, err
	}
	var err error
	r.Pass, err = r.surveyor.tally.track(ctx, o.Catalog, o.Progress, func() error {
		state, err := o.Catalog.State(ctx)
		if err != nil {
			return err
		}
		if err := r.mergeRecords(ctx, state); err != nil {
			return err
		}
		if err := r.locateBlocks(ctx, state); err != nil {
			return err
		}
		phase := catalog.Whole
		if len(r.away) > 0 {
			phase = catalog.Partial
			r.warn("no answer from %s; nothing is collected until each is back or drained", strings.Join(names(r.away), ", "))
		}
		made, err := o.Catalog.EndRebuild(ctx, phase)
		for _, name := range made {
			r.warn("bucket %s has objects but no record of its own; it was made again, with versioning on", name)
		}
		return err
	})
	return r.Rebuilt, err
}

func (r *rebuilder) warn(format string, args ...any) {
	const most = 100
	if len(r.Warnings) < most {
		r.Warnings = append(r.Warnings, fmt.Sprintf(format, args...))
	}
}

// muster finds the store, its latest roster and its nodes.
func (r *rebuilder) muster(ctx context.Context) error {
	state, err := r.Catalog.State(ctx)
	if err != nil {
		return err
	}
	roster, seq, err := r.Catalog.Roster(ctx)
	if err != nil {
		return err
	}
	r.roster.Record = catalog.Record{Seq: seq, Roster: &roster}
	var seen cluster.Sighting
	for known := int64(-1); known < r.roster.Seq; { // a later roster may name more nodes
		known = r.roster.Seq
		addrs := slices.Clone(r.Seeds)
		for _, n := range r.roster.Roster.Nodes {
			addrs = append(addrs, n.Addr)
		}
		seen = cluster.Discover(ctx, r.Dialer, addrs)
		if r.StoreID == "" {
			if r.StoreID, err = chooseStore(state, seen); err != nil {
				return cmp.Or(ctx.Err(), err)
			}
			r.surveyor.request = peer.Request{Store: r.StoreID, Class: policies.Repair}
		}
		if err := r.readRosters(ctx, seen); err != nil {
			return err
		}
	}
	if r.roster.Seq == 0 && !r.Force {
		return fmt.Errorf("%w answer: none has the list of nodes, so there is no telling which are missing; start them all, or force the rebuild", ErrTooFewNodes)
	}
	r.enrol(seen)
	if len(r.away) >= r.roster.Roster.Quorum() && !r.Force {
		remedy := "start them"
		if r.away[0].IsBackend() {
			remedy = "they are down or empty, so check their places and mounts"
		}
		return fmt.Errorf("%w answer: acknowledged writes could be only on %s; %s or, if they are lost for good, force the rebuild",
			ErrTooFewNodes, strings.Join(names(r.away), ", "), remedy)
	}
	return nil
}

// chooseStore takes the catalog's store or, for a new catalog, that of most nodes.
func chooseStore(state catalog.State, seen cluster.Sighting) (string, error) {
	nodes := map[string]int{}
	for _, info := range seen.Infos {
		if info.Store != "" {
			nodes[info.Store]++
		}
	}
	ids := slices.SortedFunc(maps.Keys(nodes), func(a, b string) int { return nodes[b] - nodes[a] })
	switch {
	case len(seen.Infos) == 0:
		return "", seen.Silence()
	case len(ids) == 0:
		return "", fmt.Errorf("%w: the %d nodes that answer are empty", errNoStore, len(seen.Infos))
	case state.Roster != 0 && nodes[state.StoreID] == 0:
		return "", fmt.Errorf("%w: the catalog belongs to store %s and the nodes to %s; rebuild into a new, empty catalog", errNoStore, state.StoreID, ids[0])
	case state.Roster != 0:
		return state.StoreID, nil
	case len(ids) > 1 && nodes[ids[0]] == nodes[ids[1]]:
		return "", fmt.Errorf("%w: as many nodes belong to store %s as to %s; stop those of the one you do not want", errNoStore, ids[0], ids[1])
	}
	return ids[0], nil
}

func (r *rebuilder) readRosters(ctx context.Context, seen cluster.Sighting) error {
	for _, info := range seen.Infos {
		if info.Store != r.StoreID {
			continue
		}
		held, err := r.Dialer.Peer(info.Member).GetRecord(ctx, r.surveyor.request, catalog.RosterSlot)
		if cluster.Absent(err) || err == nil && held.Seq <= r.roster.Seq {
			continue
		}
		if err == nil {
			r.roster.Record, err = decode(held)
		}
		if err != nil {
			return fmt.Errorf("read the list of nodes from node %s: %w", info.Member.Name, err)
		}
	}
	return nil
}

func decode(held record.Record) (catalog.Record, error) {
	r, err := catalog.Decode(held.Payload)
	if err == nil && (r.Seq != held.Seq || r.Slot() != held.Slot) {
		err = fmt.Errorf("%w: it is in the wrong slot", catalog.ErrFormat)
	}
	return r, err
}

// enrol adds the store's nodes that the roster lacks, and sorts all into those to read and those away.
func (r *rebuilder) enrol(seen cluster.Sighting) {
	roster := r.roster.Roster
	roster.Replicas = cmp.Or(roster.Replicas, cluster.DefaultReplicas)
	for id, info := range seen.Infos {
		if info.Store == r.StoreID && !slices.ContainsFunc(roster.Nodes, func(n catalog.Node) bool { return n.ID == id }) {
			roster.Nodes = append(roster.Nodes, catalog.Node{Member: info.Member})
			r.roster.Seq, r.roster.Owed = max(r.roster.Seq+1, time.Now().UnixMicro()), true
		} else if info.Store != r.StoreID && info.Store != "" {
			r.warn("node %s belongs to store %s and was left alone", info.Member.Name, info.Store)
		}
	}
	for _, known := range roster.Nodes {
		switch info, answered := seen.Infos[known.ID]; {
		case known.State == catalog.Gone: // its records may be older than purged tombstones
		case answered && info.Store == r.StoreID:
			r.surveyor.nodes = append(r.surveyor.nodes, &cluster.Node{Node: known, Peer: r.Dialer.Peer(info.Member)})
		case !answered || info.Store != "" || known.IsBackend(): // an empty one may be a disk that is not mounted
			r.away = append(r.away, &cluster.Node{Node: known})
		}
	}
}

func (r *rebuilder) mergeRecords(ctx context.Context, state catalog.State) error {
	batch, bytes := []catalog.Found{r.roster}, 0
	merge := func() error {
		n, err := r.Catalog.Merge(ctx, batch)
		r.Merged, batch, bytes = r.Merged+n, nil, 0
		return err
	}
	err := r.surveyor.records(ctx, true, func(h catalog.Header, held map[string]record.Record) error {
		r.surveyor.tally.count(func(p *Pass) { p.Records++ })
		best := newest(held)
		if best.Seq <= h.Seq || h.Seq == 0 && best.Seq <= state.Horizon {
			return nil
		}
		found, err := decode(best)
		switch {
		case err != nil && r.Force:
			r.warn("record %s was left out: %v", best.Slot, err)
			return nil
		case err != nil:
			return fmt.Errorf("record %s: %w; force the rebuild to leave it out", best.Slot, err)
		}
		batch = append(batch, catalog.Found{Record: found, Owed: holding(held, best.Seq) < r.roster.Roster.Quorum()})
		if bytes += len(best.Payload); len(batch) >= r.surveyor.page || bytes >= record.PageBytes {
			return merge()
		}
		return nil
	})
	if err != nil {
		return err
	}
	return merge()
}

// locateBlocks needs no fence: collection cannot raise the floor during a rebuild.
func (r *rebuilder) locateBlocks(ctx context.Context, state catalog.State) error {
	var moves []catalog.Move
	var shortfalls []catalog.Shortfall
	save := func() error {
		defer func() { moves, shortfalls = nil, nil }()
		return errors.Join(r.Catalog.Relocate(ctx, state.Epoch, moves...), r.Catalog.AddShortfalls(ctx, time.Time{}, shortfalls...))
	}
	isAway := func(id string) bool {
		return slices.ContainsFunc(r.away, func(n *cluster.Node) bool { return n.ID == id })
	}
	err := r.surveyor.blocks(ctx, block.ID{}, func(id block.ID, b *catalog.Block, listed map[string]block.Entry) error {
		if b == nil {
			return nil
		}
		move := catalog.Move{ID: id,
			Add: slices.DeleteFunc(slices.Collect(maps.Keys(listed)), func(node string) bool { return slices.Contains(b.Nodes, node) }),
			Drop: slices.DeleteFunc(slices.Clone(b.Nodes), func(node string) bool {
				_, seen := listed[node]
				return seen || isAway(node)
			})}
		result := whole
		if b.Referenced && len(listed) < max(r.roster.Roster.Replicas, len(b.Homes)) {
			if result = short; len(listed) == 0 {
				result = lost
			}
			if len(r.away) == 0 { // otherwise repair's delay applies
				shortfalls = append(shortfalls, catalog.Shortfall{ID: id})
			}
		}
		r.surveyor.tally.count(func(p *Pass) {
			p.Blocks++
			p.note(result)
		})
		if moves = append(moves, move); len(moves) >= r.surveyor.page {
			return save()
		}
		return nil
	})
	if err != nil {
		return err
	}
	return save()
}
