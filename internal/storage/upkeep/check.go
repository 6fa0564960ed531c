package upkeep

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"time"

	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/record"
	"ballast/internal/storage/store/cluster"
)

// Limits on the detail in a Report. Its counts are exact.
const (
	maxDamage        = 1000
	maxObjectsListed = 20
)

// Report is what Check found on the nodes that answered.
type Report struct {
	Replicas int          `json:"replicas"`
	Nodes    []NodeHealth `json:"nodes"`
	// Blocks and Bytes count each block in use once.
	Blocks int64 `json:"blocks"`
	Bytes  int64 `json:"bytes"`
	// UnderReplicated blocks can be read. Unreachable ones are only on nodes
	// that are down, and Lost ones are on none that is known.
	UnderReplicated int64 `json:"under_replicated"`
	Unreachable     int64 `json:"unreachable"`
	Lost            int64 `json:"lost"`
	// Garbage counts the copies that await collection.
	Garbage int64 `json:"garbage"`

	Records                int64 `json:"records"`
	UnderReplicatedRecords int64 `json:"under_replicated_records"`
	// OwedRecords are on their way to the nodes.
	OwedRecords int64 `json:"owed_records"`
	// NewerRecords counts changes that the catalog lacks. Any calls for a rebuild.
	NewerRecords int64 `json:"newer_records"`

	// Damage lists up to maxDamage blocks, those with the fewest copies first.
	Damage []Damage `json:"damage"`
}

// Damage is a block without its full count.
type Damage struct {
	Block block.ID `json:"block"`
	// Copies counts the good ones, and Away those on nodes that are down.
	Copies int `json:"copies"`
	Away   int `json:"away"`
	// Full is set if a guarantee calls for more copies than the store's count.
	Full int `json:"full,omitempty"`
	// Objects has up to maxObjectsListed versions that contain the block. It is
	// empty if only unfinished uploads do.
	Objects     []ObjectName `json:"objects"`
	MoreObjects bool         `json:"more_objects,omitempty"`
}

// ObjectName names a version.
type ObjectName struct {
	Bucket    string `json:"bucket"`
	Key       string `json:"key"`
	VersionID string `json:"version_id"`
}

// Healthy reports whether every node in use is up and everything has its full count.
func (r Report) Healthy() bool {
	down := slices.ContainsFunc(r.Nodes, func(n NodeHealth) bool { return !n.Up && n.State != catalog.Gone })
	return !down && r.UnderReplicated+r.Unreachable+r.Lost+r.UnderReplicatedRecords+r.NewerRecords == 0
}

// Check compares what the nodes hold with the catalog, and repairs nothing.
// If deep, the nodes also read everything, and set aside what is rotten.
func (u *Upkeep) Check(ctx context.Context, deep bool) (r Report, err error) {
	j := &job{Upkeep: u, tally: &tally{pass: Pass{Kind: Check}}}
	_, err = j.track(ctx, u.catalog, u.options.Progress, func() error {
		if err := j.look(ctx); err != nil {
			return err
		}
		r.Replicas, r.Nodes = j.Replicas, j.health
		if err := u.cluster.Flush(ctx); err != nil {
			return err
		}
		if err := j.checkRecords(ctx, &r, deep); err != nil {
			return err
		}
		if err := j.checkBlocks(ctx, &r, deep); err != nil {
			return err
		}
		return j.nameObjects(ctx, r.Damage)
	})
	return r, err
}

func (j *job) checkRecords(ctx context.Context, r *Report, deep bool) error {
	recent := time.Now().Add(-time.Minute).UnixMicro()
	return j.surveyor().records(ctx, deep, func(h catalog.Header, held map[string]record.Record) error {
		isAhead, err := j.ahead(ctx, h, held)
		if isAhead {
			r.NewerRecords++
		}
		if err != nil || h.Seq == 0 {
			return err
		}
		r.Records++
		j.count(func(p *Pass) { p.Records++ })
		if h.Owed {
			r.OwedRecords++
			return nil
		}
		for _, n := range j.Nodes { // a recent record may have arrived after the node's page was read
			if h.Seq > recent && holding(held, h.Seq) < j.Replicas && present(n) && held[n.ID].Seq < h.Seq {
				held[n.ID], _ = n.Peer.GetRecord(ctx, j.request, h.Slot)
			}
		}
		if holding(held, h.Seq) < j.Replicas {
			r.UnderReplicatedRecords++
			j.count(func(p *Pass) { p.Short++ })
		}
		return nil
	})
}

func (j *job) checkBlocks(ctx context.Context, r *Report, deep bool) error {
	defer r.trim()
	return crew(ctx, func(ctx context.Context, start func(func() error)) error {
		return j.surveyor().blocks(ctx, block.ID{}, func(id block.ID, b *catalog.Block, listed map[string]block.Entry) error {
			if b == nil || !b.Referenced {
				j.count(func(*Pass) { r.Garbage += int64(len(listed)) })
				return nil
			}
			full := j.Count(b.Homes)
			if !deep && len(listed) >= full {
				j.count(func(p *Pass) { r.add(p, *b, Damage{Copies: len(listed)}, full) })
				return nil
			}
			start(func() error {
				d := j.examine(ctx, *b, listed, deep)
				if d.Copies < full { // unless it has been deleted meanwhile
					if now, err := j.catalog.Locate(ctx, id); err != nil || !now[id].Referenced {
						return err
					}
				}
				j.count(func(p *Pass) { r.add(p, *b, d, full) })
				return nil
			})
			return nil
		})
	})
}

// examine counts a block's copies, asking again where listing and catalog disagree.
func (j *job) examine(ctx context.Context, b catalog.Block, listed map[string]block.Entry, deep bool) Damage {
	d := Damage{Block: b.ID}
	for _, n := range j.Nodes {
		_, seen := listed[n.ID]
		switch {
		case !seen && !slices.Contains(b.Nodes, n.ID):
		case !n.Up():
			d.Away++
		case seen && !deep:
			d.Copies++
		default:
			if err := j.verify(ctx, n, b.ID); err == nil {
				d.Copies++
			} else if !cluster.Absent(err) {
				d.Away++
			} else {
				j.count(func(p *Pass) { p.Bad++ })
			}
		}
	}
	return d
}

func (r *Report) add(p *Pass, b catalog.Block, d Damage, full int) {
	if full > r.Replicas {
		d.Full = full
	}
	r.Blocks, r.Bytes, p.Blocks = r.Blocks+1, r.Bytes+b.Size, p.Blocks+1
	switch {
	case d.Copies >= full:
		r.Garbage += int64(d.Copies - full)
		return
	case d.Copies > 0:
		r.UnderReplicated++
		p.note(short)
	case d.Away > 0:
		r.Unreachable++
		p.note(lost)
	default:
		r.Lost++
		p.note(lost)
	}
	if r.Damage = append(r.Damage, d); len(r.Damage) == 2*maxDamage {
		r.trim()
	}
}

func (r *Report) trim() {
	slices.SortFunc(r.Damage, func(a, b Damage) int {
		return cmp.Or(a.Copies-b.Copies, a.Away-b.Away, bytes.Compare(a.Block[:], b.Block[:]))
	})
	r.Damage = r.Damage[:min(len(r.Damage), maxDamage)]
}

func (j *job) nameObjects(ctx context.Context, damage []Damage) error {
	for i := range damage {
		d := &damage[i]
		users, err := j.catalog.Users(ctx, d.Block, maxObjectsListed+1)
		if err != nil {
			return err
		}
		d.MoreObjects = len(users) > maxObjectsListed
		for _, o := range users[:min(len(users), maxObjectsListed)] {
			d.Objects = append(d.Objects, ObjectName{o.Bucket, o.Key, o.VersionID})
		}
	}
	return nil
}
