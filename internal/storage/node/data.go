package node

import (
	"context"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"

	"ballast/internal/storage/admit"
	"ballast/internal/storage/block"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/record"
	"ballast/policies"
)

// serve is the way of every data request. Work returns the bytes it moved.
func (n *Node) serve(ctx context.Context, r peer.Request, work func() (int64, error)) error {
	if r.Node != "" && r.Node != n.home.id {
		return fmt.Errorf("%w: this is node %s, not %.64s, which has moved or lost its disk", peer.ErrWrongNode, n.home.id, r.Node)
	}
	if r.Store == "" || !utf8.ValidString(r.Store) || max(len(r.Store), len(r.Bucket), len(r.AccessKey)) > peer.MaxNameBytes {
		return fmt.Errorf("%w: it needs a store id in UTF-8, and that, the bucket and the access key have at most %d bytes", peer.ErrInvalid, peer.MaxNameBytes)
	}
	ticket, err := n.gate.Enter(ctx, admit.Request{Class: r.Class, Bucket: r.Bucket, AccessKey: r.AccessKey})
	switch {
	case errors.Is(err, admit.ErrClass):
		return fmt.Errorf("%w: %w", peer.ErrInvalid, err)
	case errors.Is(err, admit.ErrClosed):
		return fmt.Errorf("%w: %w", peer.ErrUnreachable, err)
	case err != nil:
		return err
	}
	var moved int64
	defer func() { ticket.Done(moved, isFault(err)) }()
	moved, err = n.atHome(r.Store, work)
	n.logFault(err)
	return err
}

// atHome checks the directory before work, to touch nobody else's, and after
// it, to vouch for nothing that happened in another.
func (n *Node) atHome(store string, work func() (int64, error)) (int64, error) {
	if err := n.home.check(); err != nil {
		return 0, err
	}
	if err := n.home.claim(store); err != nil {
		return 0, err
	}
	moved, err := work()
	if lost := n.home.check(); lost != nil {
		return 0, lost
	}
	if err != nil {
		return 0, err
	}
	return moved, nil
}

// isFault tells a node's failures from answers, and from what callers get wrong.
func isFault(err error) bool {
	if err == nil {
		return false
	}
	for _, other := range []error{
		peer.ErrNotFound, peer.ErrChanged, peer.ErrInvalid, peer.ErrWrongStore, peer.ErrCallerGone,
		context.Canceled, context.DeadlineExceeded,
	} {
		if errors.Is(err, other) {
			return false
		}
	}
	return true
}

// logFault logs at most one failure a minute. Corrupt files are logged as they are set aside.
func (n *Node) logFault(err error) {
	if isFault(err) && !errors.Is(err, peer.ErrCorrupt) {
		n.faults.Do(func() { n.log.Warn("a request failed; errors_total counts any more this minute", "error", err) })
	}
}

// Info implements peer.Peer.
func (n *Node) Info(ctx context.Context) (peer.Info, error) {
	select {
	case <-n.done:
		return peer.Info{}, fmt.Errorf("%w: %w", peer.ErrUnreachable, admit.ErrClosed)
	default:
	}
	if err := errors.Join(ctx.Err(), n.home.check()); err != nil {
		return peer.Info{}, err
	}
	u, err := n.volume.Usage()
	return peer.Info{
		Member: n.Member(), Store: *n.home.store.Load(),
		Capacity: u.Capacity, Used: u.Used, Free: u.Free, Blocks: u.Blocks, Records: u.Records, Estimated: u.Estimated,
		LastWrite: n.lastWrite.Load(),
	}, err
}

// PutBlock implements peer.Peer.
func (n *Node) PutBlock(ctx context.Context, r peer.Request, id block.ID, data []byte) error {
	return n.serve(ctx, r, func() (int64, error) { return int64(len(data)), n.blocks.Put(ctx, id, data) })
}

// ReceiveBlock implements peer.Local.
func (n *Node) ReceiveBlock(ctx context.Context, r peer.Request, id block.ID, size int64, body io.Reader) error {
	return n.serve(ctx, r, func() (int64, error) { return size, n.blocks.Receive(id, size, body) })
}

// GetBlock implements peer.Peer.
func (n *Node) GetBlock(ctx context.Context, r peer.Request, id block.ID, buf []byte) (data []byte, err error) {
	err = n.serve(ctx, r, func() (_ int64, err error) {
		data, err = n.blocks.Get(ctx, id, buf)
		return int64(len(data)), err
	})
	return data, err
}

// SendBlock implements peer.Local.
func (n *Node) SendBlock(ctx context.Context, r peer.Request, id block.ID, send func(io.Reader, int64) error) error {
	return n.serve(ctx, r, func() (sent int64, err error) {
		err = n.blocks.Send(id, func(data io.Reader, size int64) error {
			sent = size
			return send(data, size)
		})
		return sent, err
	})
}

// DeleteBlock implements peer.Peer.
func (n *Node) DeleteBlock(ctx context.Context, r peer.Request, id block.ID, token block.Token) error {
	return n.serve(ctx, r, func() (int64, error) { return 0, n.blocks.Delete(ctx, id, token) })
}

// ListBlocks implements peer.Peer.
func (n *Node) ListBlocks(ctx context.Context, r peer.Request, from block.ID, limit int) (page block.Page, err error) {
	err = n.serve(ctx, r, func() (_ int64, err error) {
		page, err = n.blocks.List(ctx, from, limit)
		return 0, err
	})
	return page, err
}

// Verify implements peer.Peer.
func (n *Node) Verify(ctx context.Context, r peer.Request, id block.ID) error {
	return n.serve(ctx, r, func() (int64, error) { return n.blocks.Verify(id) })
}

// PutRecord implements peer.Peer.
func (n *Node) PutRecord(ctx context.Context, r peer.Request, rec record.Record) (held int64, err error) {
	err = n.serve(ctx, r, func() (_ int64, err error) {
		if held, err = n.records.Put(rec); err == nil && r.Class == policies.Write {
			n.lastWrite.Store(new(rec.Slot))
		}
		return int64(len(rec.Payload)), err
	})
	return held, err
}

// GetRecord implements peer.Peer.
func (n *Node) GetRecord(ctx context.Context, r peer.Request, slot record.Slot) (rec record.Record, err error) {
	err = n.serve(ctx, r, func() (_ int64, err error) {
		rec, err = n.records.Get(slot)
		return int64(len(rec.Payload)), err
	})
	return rec, err
}

// DeleteRecord implements peer.Peer.
func (n *Node) DeleteRecord(ctx context.Context, r peer.Request, slot record.Slot, seq int64) error {
	return n.serve(ctx, r, func() (int64, error) { return 0, n.records.Delete(slot, seq) })
}

// ListRecords implements peer.Peer.
func (n *Node) ListRecords(ctx context.Context, r peer.Request, from record.Slot, limit int, payloads bool) (page record.Page, err error) {
	err = n.serve(ctx, r, func() (moved int64, err error) {
		page, err = n.records.List(ctx, from, limit, payloads)
		for _, rec := range page.Records {
			moved += int64(len(rec.Payload))
		}
		return moved, err
	})
	return page, err
}
