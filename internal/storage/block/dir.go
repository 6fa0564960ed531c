package block

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"sync"

	"ballast/internal/storage/disk"
)

// chunks are small enough to stay in the CPU's cache between hashing and writing.
var chunks = sync.Pool{New: func() any { return new([256 << 10]byte) }}

// Dir is the Backend that keeps each block as a file of exactly its bytes.
type Dir struct{ shelf *disk.Shelf }

// NewDir returns the blocks of a volume.
func NewDir(v *disk.Volume) *Dir { return &Dir{v.Blocks} }

// Put implements Backend.
func (d *Dir) Put(_ context.Context, id ID, data []byte) error {
	return d.Receive(id, int64(len(data)), bytes.NewReader(data))
}

// Receive is Put from a stream, and the one place where blocks come in. A block
// that is already there is written again: only that proves the copy sound on
// the disk, and not just in the page cache.
func (d *Dir) Receive(id ID, size int64, body io.Reader) error {
	if err := CheckSize(size); err != nil {
		return err
	}
	return d.shelf.Put(id, size, func(w io.Writer) error {
		sum, err := copyAndSum(w, body, size)
		if err == nil && sum != id {
			return fmt.Errorf("%w: the bytes sent as block %s hash to %s", ErrInvalid, id, sum)
		}
		return err
	}, nil)
}

// Get implements Backend.
func (d *Dir) Get(_ context.Context, id ID, buf []byte) (data []byte, err error) {
	err = d.Send(id, func(r io.Reader, size int64) error {
		data, err = disk.ReadInto(buf, r, size)
		return err
	})
	return data, err
}

// Send hands the open block to send, without hashing it. A block that the disk
// cannot read is set aside.
func (d *Dir) Send(id ID, send func(r io.Reader, size int64) error) error {
	f, info, err := d.shelf.Open(id)
	if err != nil {
		return err
	}
	defer f.Close()
	if info.Size > MaxSize {
		return d.shelf.SetAside(id, info, fmt.Errorf("it has %d bytes", info.Size))
	}
	if err = send(f, info.Size); errors.Is(err, errMismatch) || disk.Unreadable(err) {
		return d.shelf.SetAside(id, info, err)
	}
	return err
}

var errMismatch = errors.New("its bytes do not match its hash")

// Verify rehashes a block and returns the bytes read. A rotten block is set
// aside and reported as ErrCorrupt.
func (d *Dir) Verify(id ID) (read int64, err error) {
	err = d.Send(id, func(r io.Reader, size int64) error {
		read = size
		sum, err := copyAndSum(io.Discard, r, size)
		if err == nil && sum != id {
			return errMismatch
		}
		return err
	})
	return read, err
}

// Delete implements Backend. It does not sync: a block that a power cut brings
// back is whole, and is collected again.
func (d *Dir) Delete(_ context.Context, id ID, token Token) error {
	return d.shelf.Remove(id, func(info disk.Info) error {
		if Token(d.shelf.Token(info)) != token {
			return fmt.Errorf("block %s has %w", id, ErrChanged)
		}
		return nil
	})
}

// List implements Backend.
func (d *Dir) List(ctx context.Context, from ID, limit int) (Page, error) {
	if limit < 1 || limit > MaxPage {
		limit = MaxPage
	}
	var page Page
	for name, err := range d.shelf.Names(from) {
		if err := errors.Join(err, ctx.Err()); err != nil {
			return Page{}, err
		}
		if len(page.Entries) == limit {
			page.Next = new(ID(name))
			break
		}
		info, err := d.shelf.Stat(name)
		if errors.Is(err, ErrNotFound) {
			continue
		}
		if err != nil {
			return Page{}, err
		}
		page.Entries = append(page.Entries, Entry{ID: name, Size: info.Size, Token: Token(d.shelf.Token(info))})
	}
	return page, nil
}

func copyAndSum(w io.Writer, r io.Reader, size int64) (sum ID, err error) {
	buf := chunks.Get().(*[256 << 10]byte)
	defer chunks.Put(buf)
	hash := sha256.New()
	for size > 0 {
		chunk := buf[:min(size, int64(len(buf)))]
		if _, err := io.ReadFull(r, chunk); err != nil {
			return sum, err
		}
		hash.Write(chunk)
		if _, err := w.Write(chunk); err != nil {
			return sum, err
		}
		size -= int64(len(chunk))
	}
	return ID(hash.Sum(sum[:0])), nil
}
