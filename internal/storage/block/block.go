// Package block defines immutable blocks named by their SHA-256, the interface
// of whatever keeps them, and a back end that keeps them in a directory.
package block

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"

	"ballast/internal/storage/disk"
)

// Sizes of blocks and pages.
const (
	MaxSize     = 16 << 20
	DefaultSize = 4 << 20
	// MaxPage bounds the entries in one page of a listing.
	MaxPage = 4096
)

// The errors of a Backend.
var (
	ErrNotFound = disk.ErrNotFound
	ErrFull     = disk.ErrFull
	ErrChanged  = disk.ErrChanged
	ErrCorrupt  = disk.ErrCorrupt
	// ErrInvalid refuses a block that is too large or does not match its ID.
	ErrInvalid = disk.ErrInvalid
)

// ID is the SHA-256 of a block.
type ID [sha256.Size]byte

// Sum returns the ID of data.
func Sum(data []byte) ID { return sha256.Sum256(data) }

// Parse reads an ID in the form that String writes.
func Parse(s string) (ID, error) { return disk.ParseName(s) }

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Key is the block's place on the ring.
func (id ID) Key() uint64 { return binary.BigEndian.Uint64(id[:]) }

// MarshalText writes the ID in hexadecimal.
func (id ID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// UnmarshalText reads what MarshalText writes.
func (id *ID) UnmarshalText(text []byte) (err error) {
	*id, err = Parse(string(text))
	return err
}

// CheckSize refuses a size that no block can have.
func CheckSize(size int64) error {
	if size < 0 || size > MaxSize {
		return fmt.Errorf("%w: a block has at most %d bytes, not %d", ErrInvalid, MaxSize, size)
	}
	return nil
}

// Token stands for one put of a block. Every later put of that block changes
// it, and so does a restart of the back end.
type Token string

// Entry describes a stored block.
type Entry struct {
	ID    ID    `json:"id"`
	Size  int64 `json:"size"`
	Token Token `json:"token"`
}

// Page is part of a listing, in the order of IDs.
type Page struct {
	Entries []Entry `json:"entries"`
	// Next is where the following page starts, or nil after the last.
	Next *ID `json:"next,omitempty"`
}

// Backend keeps blocks. It is safe for concurrent use, and never touches a
// caller's bytes after a call has returned.
type Backend interface {
	// Put returns once the block would survive a power cut. It replaces a
	// rotten copy, and refuses data that does not hash to id.
	Put(ctx context.Context, id ID, data []byte) error
	// Get returns the stored bytes, in buf if its capacity is enough. They are
	// not hashed: the caller must compare Sum with id.
	Get(ctx context.Context, id ID, buf []byte) ([]byte, error)
	// Delete removes the block if token still holds, atomically against puts.
	// Otherwise it fails with ErrChanged, or ErrNotFound if the block is gone.
	Delete(ctx context.Context, id ID, token Token) error
	// List returns at most limit blocks, from the given ID on. A limit outside
	// 1 to MaxPage means MaxPage. No block that is there throughout is missed.
	List(ctx context.Context, from ID, limit int) (Page, error)
}
