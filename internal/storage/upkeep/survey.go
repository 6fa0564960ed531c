package upkeep

import (
	"bytes"
	"context"
	"fmt"

	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/record"
	"ballast/internal/storage/store/cluster"
)

// cursor reads a listing that is in order of IDs, a page at a time.
type cursor[T any] struct {
	id    func(T) block.ID
	fetch func(from block.ID) (page []T, next *block.ID, err error)
	next  *block.ID
	page  []T
}

// peek returns the ID of the next item, or nil at the end.
func (c *cursor[T]) peek() (_ *block.ID, err error) {
	for len(c.page) == 0 {
		if c.next == nil {
			return nil, nil
		}
		if c.page, c.next, err = c.fetch(*c.next); err != nil {
			return nil, err
		}
	}
	id := c.id(c.page[0])
	return &id, nil
}

// take returns the next item if it has the given ID.
func (c *cursor[T]) take(id block.ID) (item *T) {
	if len(c.page) > 0 && c.id(c.page[0]) == id {
		item, c.page = &c.page[0], c.page[1:]
	}
	return item
}

// pages visits what is left, a page at a time.
func (c *cursor[T]) pages(visit func([]T) error) error {
	for {
		if id, err := c.peek(); id == nil {
			return err
		}
		if err := visit(c.page); err != nil {
			return err
		}
		c.page = nil
	}
}

// successor returns the ID after id, or nil after the last.
func successor(id block.ID) *block.ID {
	for i := len(id) - 1; i >= 0; i-- {
		if id[i]++; id[i] != 0 {
			return &id
		}
	}
	return nil
}

// table is a cursor over the catalog.
func table[T any](from block.ID, size int, id func(T) block.ID, list func(from block.ID) ([]T, error)) *cursor[T] {
	return &cursor[T]{id: id, next: &from, fetch: func(from block.ID) ([]T, *block.ID, error) {
		page, err := list(from)
		if len(page) < size {
			return page, nil, err
		}
		return page, successor(id(page[len(page)-1])), err
	}}
}

// surveyor joins the catalog's listings with the nodes', holding one page of
// each. The pages are read at different moments, so what they show is a
// reason to look closer, never to delete.
type surveyor struct {
	catalog *catalog.Catalog
	request peer.Request
	nodes   []*cluster.Node
	page    int
	tally   *tally
}

func (j *job) surveyor() surveyor {
	return surveyor{j.catalog, j.request, j.Select(present), j.page, j.tally}
}

// dropout is a node's failure to give its listing.
type dropout struct {
	node string
	error
}

func (d dropout) Unwrap() error { return d.error }

// join visits every ID that anyone has, with the catalog's row, if any, and
// the entries by node ID. A node that fails ends it, with a dropout.
func join[K, H any](ctx context.Context, s surveyor, stage string, known *cursor[K], list func(*cluster.Node) *cursor[H],
	visit func(block.ID, *K, map[string]H) error,
) error {
	cursors := make([]*cursor[H], len(s.nodes))
	for i, n := range s.nodes {
		cursors[i] = list(n)
	}
	for ctx.Err() == nil {
		least, err := known.peek()
		if err != nil {
			return err
		}
		for i, c := range cursors {
			id, err := c.peek()
			if err != nil {
				return dropout{s.nodes[i].ID, fmt.Errorf("list the %s of node %s: %w", stage, s.nodes[i].Name, err)}
			}
			if least == nil || id != nil && bytes.Compare(id[:], least[:]) < 0 {
				least = id
			}
		}
		if least == nil {
			return nil
		}
		held := map[string]H{}
		for i, c := range cursors {
			if entry := c.take(*least); entry != nil {
				held[s.nodes[i].ID] = *entry
			}
		}
		s.tally.reach(stage, *least)
		if err := visit(*least, known.take(*least), held); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (s surveyor) knownBlocks(ctx context.Context, from block.ID) *cursor[catalog.Block] {
	return table(from, s.page, func(b catalog.Block) block.ID { return b.ID },
		func(from block.ID) ([]catalog.Block, error) { return s.catalog.Blocks(ctx, from, s.page) })
}

func (s surveyor) blocks(ctx context.Context, from block.ID, visit func(block.ID, *catalog.Block, map[string]block.Entry) error) error {
	return join(ctx, s, "blocks", s.knownBlocks(ctx, from), func(n *cluster.Node) *cursor[block.Entry] {
		return &cursor[block.Entry]{next: &from, id: func(e block.Entry) block.ID { return e.ID },
			fetch: func(from block.ID) ([]block.Entry, *block.ID, error) {
				page, err := n.Peer.ListBlocks(ctx, s.request, from, s.page)
				return page.Entries, page.Next, err
			}}
	}, visit)
}

func slotID(r record.Record) block.ID { return block.ID(r.Slot) }

func (s surveyor) heldRecords(ctx context.Context, n *cluster.Node, from block.ID, payloads bool) *cursor[record.Record] {
	return &cursor[record.Record]{next: &from, id: slotID, fetch: func(from block.ID) ([]record.Record, *block.ID, error) {
		page, err := n.Peer.ListRecords(ctx, s.request, record.Slot(from), s.page, payloads)
		return page.Records, (*block.ID)(page.Next), err
	}}
}

// records gives visit a header with Seq 0 for a slot that the catalog lacks.
func (s surveyor) records(ctx context.Context, payloads bool, visit func(catalog.Header, map[string]record.Record) error) error {
	known := table(block.ID{}, s.page, func(h catalog.Header) block.ID { return block.ID(h.Slot) },
		func(from block.ID) ([]catalog.Header, error) {
			return s.catalog.Headers(ctx, record.Slot(from), s.page)
		})
	return join(ctx, s, "records", known,
		func(n *cluster.Node) *cursor[record.Record] { return s.heldRecords(ctx, n, block.ID{}, payloads) },
		func(id block.ID, h *catalog.Header, held map[string]record.Record) error {
			if h == nil {
				h = &catalog.Header{Slot: record.Slot(id)}
			}
			return visit(*h, held)
		})
}

func newest(held map[string]record.Record) (r record.Record) {
	for _, other := range held {
		if other.Seq > r.Seq {
			r = other
		}
	}
	return r
}

// holding counts the nodes that have seq or later.
func holding(held map[string]record.Record, seq int64) (n int) {
	for _, r := range held {
		if r.Seq >= seq {
			n++
		}
	}
	return n
}
