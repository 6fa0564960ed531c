// Package peer is how a node is reached: the interface, and a server and a
// client that carry it over HTTP.
package peer

import (
	"context"
	"errors"

	"ballast/internal/storage/admit"
	"ballast/internal/storage/block"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/record"
	"ballast/internal/storage/ring"
	"ballast/policies"
)

// The errors of a Peer. They survive the wire; test them with errors.Is.
var (
	ErrNotFound = disk.ErrNotFound
	ErrCorrupt  = disk.ErrCorrupt
	ErrFull     = disk.ErrFull
	ErrChanged  = disk.ErrChanged
	ErrInvalid  = disk.ErrInvalid
	ErrBusy     = admit.ErrBusy
	// ErrWrongNode means that the node asked for is no longer at this address.
	ErrWrongNode = errors.New("wrong node")
	// ErrWrongStore means that the node belongs to another store.
	ErrWrongStore = errors.New("wrong store")
	// ErrUnauthorised means that the request's signature was refused.
	ErrUnauthorised = errors.New("unauthorised")
	// ErrUnreachable means that the node is stopped or gave no whole answer.
	// A write may or may not have happened.
	ErrUnreachable = errors.New("unreachable")
)

// MaxNameBytes bounds each string of a Request.
const MaxNameBytes = 256

// Request says who is asking, and of whom.
type Request struct {
	// Store is the caller's store id, and is required. The first to use a node claims it.
	Store string
	// Node is the ID that the node must have, or empty for any. A Dialer's
	// peers fill it in from their member.
	Node string
	// Class is required. Upkeep of every kind is policies.Repair.
	Class policies.Class
	// Bucket and AccessKey are for throttles, and may be empty.
	Bucket, AccessKey string
}

// Info describes a node.
type Info struct {
	Member ring.Member `json:"member"`
	// Store is empty until the node is claimed.
	Store string `json:"store"`
	// Capacity is the node's limit in bytes, or the size of its disk if it has none.
	Capacity int64 `json:"capacity"`
	// Used counts the bytes of blocks and records, and Free those left for blocks.
	Used    int64 `json:"used"`
	Free    int64 `json:"free"`
	Blocks  int64 `json:"blocks"`
	Records int64 `json:"records"`
	// Estimated is set while a large node is still counting its files after a start.
	Estimated bool `json:"estimated,omitempty"`
	// LastWrite is the slot of the latest record that came in class write, if the node
	// knows. A catalog that lacks what is there is an old one.
	LastWrite *record.Slot `json:"last_write,omitempty"`
}

// Peer is one node. It is safe for concurrent use, and never touches a caller's
// bytes after a call has returned. The block methods are as in block.Backend.
type Peer interface {
	// Info answers whichever node and store it is: compare them yourself.
	Info(ctx context.Context) (Info, error)

	PutBlock(ctx context.Context, r Request, id block.ID, data []byte) error
	// GetBlock does not hash. Check block.Sum, and on a mismatch call Verify.
	GetBlock(ctx context.Context, r Request, id block.ID, buf []byte) ([]byte, error)
	DeleteBlock(ctx context.Context, r Request, id block.ID, token block.Token) error
	ListBlocks(ctx context.Context, r Request, from block.ID, limit int) (block.Page, error)
	// Verify rehashes a block on the node. A rotten one is set aside and
	// reported as ErrCorrupt; from then on it is not found.
	Verify(ctx context.Context, r Request, id block.ID) error

	// PutRecord keeps rec unless the slot has the same Seq or a higher one. It
	// returns the Seq that the slot now durably holds.
	PutRecord(ctx context.Context, r Request, rec record.Record) (int64, error)
	// GetRecord checks the checksum, and treats a rotten record as Verify does a block.
	GetRecord(ctx context.Context, r Request, slot record.Slot) (record.Record, error)
	// DeleteRecord fails with ErrChanged if the slot holds another Seq, and
	// with ErrNotFound if it is empty.
	DeleteRecord(ctx context.Context, r Request, slot record.Slot, seq int64) error
	// ListRecords sets rotten records aside and leaves them out. Only with
	// payloads does it check more than their headers.
	ListRecords(ctx context.Context, r Request, from record.Slot, limit int, payloads bool) (record.Page, error)
}

// Dialer reaches nodes.
type Dialer interface {
	// Peer is cheap, and connects only when a call is made. It needs m.Addr;
	// with m.ID, any other node at that address refuses with ErrWrongNode.
	Peer(m ring.Member) Peer
	// Ring carries the ring's calls.
	Ring() ring.Transport
}
