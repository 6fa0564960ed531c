package backend

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"ballast/internal/storage/block"
	"ballast/internal/storage/peer"
)

// A block's keys are its stem and one of these, which are in the order of a listing.
//
// S3 cannot delete on a condition everywhere, so a put and a delete each write and then
// look. A delete writes a notice, checks its token, removes, and withdraws the notice.
// A put writes the main key and lists. If it sees no notice and then its key, any delete has
// ended or will find its token void. Otherwise it writes a spare, whose key no delete knows.
const (
	noticeMark = "a-"
	mainMark   = "b"
	spareMark  = "c-"

	blockFormat = "BLB1"
)

// group is the objects of one block or slot, in order.
type group struct {
	id      block.ID
	objects []object
}

func shelf(r peer.Request, kind string) string { return r.Store + "/" + kind + "/" }

func stem(shelf string, id block.ID) string { return shelf + id.String()[:3] + "/" + id.String() + "." }

func idOf(key string) (block.ID, bool) {
	name, _, dotted := strings.Cut(path.Base(key), ".")
	id, err := block.Parse(name)
	return id, dotted && err == nil
}

func (o object) mark() string { return strings.TrimPrefix(path.Ext(o.key), ".") }

func (g group) marked(marks ...string) []object {
	return slices.DeleteFunc(slices.Clone(g.objects), func(o object) bool {
		return !slices.ContainsFunc(marks, func(mark string) bool { return strings.HasPrefix(o.mark(), mark) })
	})
}

func (g group) copies() []object { return g.marked(mainMark, spareMark) }

func (g group) token() block.Token {
	sum := sha256.New()
	for _, o := range g.copies() {
		fmt.Fprintln(sum, o.key, o.version)
	}
	return block.Token(fmt.Sprintf("%.16x", sum.Sum(nil)))
}

// salted gives data a header that no other put has, and so an ETag of its own.
func salted(data []byte) []byte {
	return slices.Concat([]byte(blockFormat + rand.Text())[:headerSize], data)
}

// PutBlock implements peer.Peer.
func (b *Backend) PutBlock(ctx context.Context, r peer.Request, id block.ID, data []byte) error {
	if err := block.CheckSize(int64(len(data))); err != nil {
		return err
	}
	if block.Sum(data) != id {
		return fmt.Errorf("%w: the bytes given as block %s have another hash", block.ErrInvalid, id)
	}
	if err := b.admit(ctx, r); err != nil {
		return err
	}
	stem, body := stem(shelf(r, "blocks"), id), salted(data)
	if err := b.put(ctx, stem+mainMark, body); err != nil {
		return err
	}
	g, err := b.group(ctx, stem)
	if err != nil || len(g.marked(noticeMark)) == 0 && len(g.marked(mainMark)) > 0 {
		return err
	}
	return b.put(ctx, stem+spareMark+rand.Text(), body)
}

// GetBlock implements peer.Peer. It hashes, so that wrong bytes are not timed as an answer,
// and takes the room in buf for the size of a block that does not come.
func (b *Backend) GetBlock(ctx context.Context, r peer.Request, id block.ID, buf []byte) (data []byte, err error) {
	if err := b.admit(ctx, r); err != nil {
		return nil, err
	}
	began, size := time.Now(), cap(buf)
	if data, err = b.getBlock(ctx, r, id, buf); err == nil {
		size = len(data)
	}
	if !errors.Is(err, block.ErrNotFound) {
		b.meter.Timed(ctx, b.Config.Name, int64(size), time.Since(began), err)
	}
	return data, err
}

func (b *Backend) getBlock(ctx context.Context, r peer.Request, id block.ID, buf []byte) ([]byte, error) {
	read := func(key string) ([]byte, error) {
		_, data, err := b.get(ctx, key, buf)
		if err == nil && block.Sum(data) != id {
			return nil, fmt.Errorf("block %s is %w", id, block.ErrCorrupt)
		}
		return data, err
	}
	stem := stem(shelf(r, "blocks"), id)
	data, err := read(stem + mainMark)
	if !errors.Is(err, block.ErrNotFound) {
		return data, err
	}
	g, failure := b.group(ctx, stem)
	if failure != nil {
		return nil, failure
	}
	for _, o := range g.copies() {
		if data, err = read(o.key); err == nil {
			break
		}
	}
	return data, err
}

// Verify implements peer.Peer, at the price of a read. It sets nothing aside, since the
// bytes may have been damaged only on their way. The next put replaces a rotten copy.
func (b *Backend) Verify(ctx context.Context, r peer.Request, id block.ID) error {
	err := b.admit(ctx, r)
	if err == nil {
		_, err = b.getBlock(ctx, r, id, nil)
	}
	return err
}

// DeleteBlock implements peer.Peer.
func (b *Backend) DeleteBlock(ctx context.Context, r peer.Request, id block.ID, token block.Token) error {
	if err := b.admit(ctx, r); err != nil {
		return err
	}
	stem := stem(shelf(r, "blocks"), id)
	notice := stem + noticeMark + rand.Text()
	if err := b.put(ctx, notice, nil); err != nil {
		return err
	}
	g, err := b.group(ctx, stem)
	switch {
	case err != nil:
	case len(g.copies()) == 0:
		err = fmt.Errorf("block %s: %w", id, block.ErrNotFound)
	case g.token() != token:
		err = fmt.Errorf("block %s has %w", id, block.ErrChanged)
	default:
		for _, o := range g.copies() {
			if err := b.remove(ctx, o.key); err != nil {
				return err // the removal may yet happen, so the notice stays
			}
		}
	}
	_ = b.remove(ctx, notice) // one that stays only makes puts write spares
	return err
}

// ListBlocks implements peer.Peer.
func (b *Backend) ListBlocks(ctx context.Context, r peer.Request, from block.ID, limit int) (page block.Page, err error) {
	if limit < 1 || limit > block.MaxPage {
		limit = block.MaxPage
	}
	if err := b.admit(ctx, r); err != nil {
		return page, err
	}
	shelf := shelf(r, "blocks")
	for g, err := range b.groups(ctx, shelf, stem(shelf, from), limit+pageSlack) {
		if err != nil {
			return block.Page{}, err
		}
		if len(page.Entries) == limit {
			page.Next = &g.id
			break
		}
		if copies := g.copies(); len(copies) > 0 {
			latest := slices.MaxFunc(copies, func(a, b object) int { return a.modified.Compare(b.modified) })
			page.Entries = append(page.Entries, block.Entry{ID: g.id, Size: max(latest.size-headerSize, 0), Token: g.token()})
		}
	}
	return page, nil
}

// pageSlack lets one listing show where its last group ends and the next page starts.
const pageSlack = 8

// Probe times the read of an object of size bytes, which it writes first if need be.
func (b *Backend) Probe(ctx context.Context, r peer.Request, size int) error {
	if err := b.admit(ctx, r); err != nil {
		return err
	}
	key := fmt.Sprint(shelf(r, "probes"), size)
	began := time.Now()
	_, _, err := b.get(ctx, key, nil)
	if errors.Is(err, block.ErrNotFound) {
		data := make([]byte, size)
		_, _ = rand.Read(data) // it does not fail
		if err = b.put(ctx, key, salted(data)); err == nil {
			began = time.Now()
			_, _, err = b.get(ctx, key, data)
		}
	}
	b.meter.Timed(ctx, b.Config.Name, int64(size), time.Since(began), err)
	return err
}
