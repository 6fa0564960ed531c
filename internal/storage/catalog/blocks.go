package catalog

import (
	"context"
	"database/sql"
	"time"

	"ballast/internal/storage/block"
)

// Block is a block and the nodes that hold it.
type Block struct {
	ID    block.ID
	Size  int64
	Nodes []string
	// Homes names the back ends that are to keep it, in a store of back ends.
	Homes []string
	// Short, in a staged block, says that it lacks a replica.
	Short bool
	// Referenced, in a block that was read, is false if it only awaits collection.
	Referenced bool
}

func (s session) blocks(rest string, args ...any) ([]Block, error) {
	type row struct {
		Block
		homes, node sql.NullString
	}
	rows, err := all(s, func(r *row) []any { return []any{hashInto(&r.ID), &r.Size, &r.Referenced, &r.homes, &r.node} },
		`SELECT b.block, size, EXISTS (SELECT 1 FROM store_refs r WHERE r.block = b.block),
		(SELECT string_agg(backend, ',') FROM store_homes h WHERE h.block = b.block), node
		FROM (SELECT * FROM store_blocks WHERE `+rest+`) AS b LEFT JOIN store_locations l ON l.block = b.block ORDER BY b.block`, args...)
	var blocks []Block
	for _, r := range rows {
		if len(blocks) == 0 || blocks[len(blocks)-1].ID != r.ID {
			r.Homes = splitNames(r.homes.String)
			blocks = append(blocks, r.Block)
		}
		if b := &blocks[len(blocks)-1]; r.node.Valid {
			b.Nodes = append(b.Nodes, r.node.String)
		}
	}
	return blocks, err
}

// Blocks lists blocks from an id on.
func (c *Catalog) Blocks(ctx context.Context, from block.ID, limit int) ([]Block, error) {
	return c.read(ctx).blocks(`block >= ? ORDER BY block LIMIT ?`, from, limit)
}

// Locate returns those of ids that the catalog knows.
func (c *Catalog) Locate(ctx context.Context, ids ...block.ID) (map[block.ID]Block, error) {
	found := make(map[block.ID]Block, len(ids))
	return found, inChunks(ids, func(list string, args []any) error {
		blocks, err := c.read(ctx).blocks(`block IN `+list, args...)
		for _, b := range blocks {
			found[b.ID] = b
		}
		return err
	})
}

// Move changes where a block is said to be. Dropping a location is always
// safe: the copy stays until collection sees the full count elsewhere.
type Move struct {
	ID        block.ID
	Add, Drop []string
}

// Relocate applies moves to the blocks that are still known. Added copies
// must have been put after epoch was read.
func (c *Catalog) Relocate(ctx context.Context, epoch int64, moves ...Move) error {
	return c.write(ctx, shared, func(s session) error {
		state, err := s.state()
		if err != nil {
			return err
		}
		for _, m := range moves {
			if len(m.Add) > 0 && state.fences(epoch) {
				return ErrFenced
			}
			for _, node := range m.Drop {
				if err := s.exec(`DELETE FROM store_locations WHERE block = ? AND node = ?`, m.ID, node); err != nil {
					return err
				}
			}
			for _, node := range m.Add {
				if err := s.exec(`INSERT INTO store_locations SELECT block, ? FROM store_blocks WHERE block = ? `+keepExisting, node, m.ID); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// Shortfall names a block, or the slot of a record, that lacks a replica.
type Shortfall struct {
	ID       block.ID
	IsRecord bool
}

// AddShortfalls queues repairs for a time.
func (c *Catalog) AddShortfalls(ctx context.Context, due time.Time, shortfalls ...Shortfall) error {
	return c.write(ctx, shared, func(s session) error {
		for _, f := range shortfalls {
			if err := s.exec(`INSERT INTO store_shortfalls VALUES (?, ?, ?) ON CONFLICT (id) DO UPDATE SET due = excluded.due`, f.ID, f.IsRecord, due); err != nil {
				return err
			}
		}
		return nil
	})
}

// Shortfalls lists the queued repairs that are due by a time, from an id on.
func (c *Catalog) Shortfalls(ctx context.Context, dueBy time.Time, from block.ID, limit int) ([]Shortfall, error) {
	return all(c.read(ctx), func(f *Shortfall) []any { return []any{hashInto(&f.ID), &f.IsRecord} },
		`SELECT id, is_record FROM store_shortfalls WHERE id >= ? AND due <= ? ORDER BY id LIMIT ?`, from, dueBy, limit)
}

// DropShortfalls takes repairs off the queue.
func (c *Catalog) DropShortfalls(ctx context.Context, ids ...block.ID) error {
	return c.write(ctx, shared, func(s session) error {
		return inChunks(ids, func(list string, args []any) error {
			return s.exec(`DELETE FROM store_shortfalls WHERE id IN `+list, args...)
		})
	})
}
