package catalog

import (
	"bytes"
	"context"
	"math"
	"slices"
	"time"

	"ballast/internal/storage/block"
)

// Staged is the blocks that a writer has put on nodes and not yet told the catalog of.
type Staged struct {
	// Epoch was read before the first of Blocks was sent.
	Epoch  int64
	Blocks []Block
	// Pin, if any, holds the writer's earlier blocks. A commit releases it.
	Pin string
	// Terms give the blocks their homes, also while no version has them.
	Terms Terms
}

func compareIDs(a, b block.ID) int { return bytes.Compare(a[:], b[:]) }

// blocksOf returns the distinct blocks of extents, in order.
func blocksOf(extents []Extent) []block.ID {
	ids := make([]block.ID, len(extents))
	for i, e := range extents {
		ids[i] = e.Block
	}
	slices.SortFunc(ids, compareIDs)
	return slices.Compact(ids)
}

// admit records staged blocks, and checks that the others in extents still have rows.
func (s session) admit(state State, staged Staged, extents []Extent) error {
	fresh, err := s.stage(state, staged)
	if err != nil {
		return err
	}
	others := slices.DeleteFunc(blocksOf(extents), func(id block.ID) bool {
		_, found := slices.BinarySearchFunc(fresh, id, compareIDs)
		return found
	})
	err = inChunks(others, func(list string, args []any) error {
		n, err := scalar[int](s, `SELECT count(*) FROM store_blocks WHERE block IN `+list, args...)
		if err == nil && n < len(args) {
			return ErrCollected
		}
		return err
	})
	if err != nil || staged.Pin == "" {
		return err
	}
	_, err = s.dropPins(`owner = ?`, staged.Pin)
	return err
}

// stage adds rows for staged blocks, and returns their ids in order. Writing
// in that order keeps writers of the same content from deadlocking.
func (s session) stage(state State, staged Staged) ([]block.ID, error) {
	if len(staged.Blocks) > 0 && state.fences(staged.Epoch) {
		return nil, ErrFenced
	}
	var ids []block.ID
	var blocks, locations, shortfalls [][]any
	for _, b := range slices.SortedFunc(slices.Values(staged.Blocks), func(a, b Block) int { return compareIDs(a.ID, b.ID) }) {
		ids, blocks = append(ids, b.ID), append(blocks, []any{b.ID, b.Size})
		for _, node := range slices.Sorted(slices.Values(b.Nodes)) {
			locations = append(locations, []any{b.ID, node})
		}
		if b.Short {
			shortfalls = append(shortfalls, []any{b.ID, false, 0})
		}
	}
	if err := s.insert("store_blocks", blocks, keepExisting); err != nil {
		return nil, err
	}
	if err := s.insert("store_locations", locations, keepExisting); err != nil {
		return nil, err
	}
	if err := s.house(staged.Terms, ids); err != nil {
		return nil, err
	}
	return ids, s.insert("store_shortfalls", shortfalls, keepExisting)
}

const keepExisting = `ON CONFLICT DO NOTHING`

func (s session) refer(owner string, seq int64, ids []block.ID) error {
	rows := make([][]any, len(ids))
	for i, id := range ids {
		rows[i] = []any{owner, seq, id}
	}
	return s.insert("store_refs", rows, keepExisting)
}

// release drops an owner's references with a seq from first to last, and
// starts the grace of their blocks again.
func (s session) release(owner string, first, last int64) error {
	ids, err := all(s, blockInto, `DELETE FROM store_refs WHERE owner = ? AND seq BETWEEN ? AND ? RETURNING block`, owner, first, last)
	if err != nil {
		return err
	}
	slices.SortFunc(ids, compareIDs)
	var rows [][]any
	for _, id := range slices.Compact(ids) {
		rows = append(rows, []any{id, s.now()})
	}
	return s.insert("store_released", rows, `ON CONFLICT (block) DO UPDATE SET released = excluded.released`)
}

func (s session) releaseAll(owner string) error {
	return s.release(owner, math.MinInt64, math.MaxInt64)
}

// Pin adds staged blocks to staged.Pin, and keeps all that it holds for a term.
func (c *Catalog) Pin(ctx context.Context, staged Staged, term time.Duration) error {
	return c.change(ctx, shared, func(s session, state State) error {
		ids, err := s.stage(state, staged)
		if err != nil {
			return err
		}
		if err := s.refer(staged.Pin, 0, ids); err != nil {
			return err
		}
		return s.exec(`INSERT INTO store_pins VALUES (?, ?) ON CONFLICT (owner) DO UPDATE SET expires = excluded.expires`, staged.Pin, c.now().Add(term))
	})
}

// Unpin releases a pin that no commit will.
func (c *Catalog) Unpin(ctx context.Context, pin string) error {
	return c.write(ctx, shared, func(s session) error {
		_, err := s.dropPins(`owner = ?`, pin)
		return err
	})
}

// ExpirePins releases the pins of writers that have died, and counts them.
func (c *Catalog) ExpirePins(ctx context.Context) (n int, err error) {
	err = c.change(ctx, exclusive, func(s session, _ State) error {
		n, err = s.dropPins(`expires <= ?`, c.now())
		return err
	})
	return n, err
}

func (s session) dropPins(where string, args ...any) (int, error) {
	owners, err := all(s, single[string], `DELETE FROM store_pins WHERE `+where+` RETURNING owner`, args...)
	for _, owner := range owners {
		if err := s.releaseAll(owner); err != nil {
			return 0, err
		}
	}
	return len(owners), err
}

// Condemn looks at up to limit blocks that lost a reference no later than a
// time, and forgets those that have none left, so that their copies can be
// collected. It reports whether there may be more.
func (c *Catalog) Condemn(ctx context.Context, releasedBy time.Time, limit int) (more bool, err error) {
	err = c.change(ctx, exclusive, func(s session, _ State) error {
		ids, err := all(s, blockInto, `DELETE FROM store_released WHERE block IN
			(SELECT block FROM store_released WHERE released <= ? ORDER BY released LIMIT ?) RETURNING block`, releasedBy, limit)
		if err != nil {
			return err
		}
		more = len(ids) == limit
		return inChunks(ids, func(list string, args []any) error {
			for _, table := range []string{"store_locations", "store_homes", "store_blocks"} {
				if err := s.exec(`DELETE FROM `+table+` WHERE block IN `+list+
					` AND NOT EXISTS (SELECT 1 FROM store_refs r WHERE r.block = `+table+`.block)`, args...); err != nil {
					return err
				}
			}
			return nil
		})
	})
	return more, err
}

// Users lists up to limit versions that contain a block, without their extents.
func (c *Catalog) Users(ctx context.Context, id block.ID, limit int) ([]Object, error) {
	return all(c.read(ctx), listedInto, `SELECT v.bucket, v.key, version_id, size, etag, modified, checksum,
		age = (SELECT min(age) FROM store_versions w WHERE w.bucket = v.bucket AND w.key = v.key)
		FROM store_refs f JOIN store_records r ON r.slot = f.owner AND r.seq = f.seq
		JOIN store_versions v ON v.bucket = r.bucket AND v.key = r.key AND v.age = -r.seq
		WHERE f.block = ? LIMIT ?`, id, limit)
}
