package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/link"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/store/cluster"
	"ballast/policies"
	"ballast/telemetry"
)

// Options needs the Catalog, Dialer and Seeds of cluster.Options.
type Options struct {
	cluster.Options
	// BlockSize is that of new blocks, block.DefaultSize if zero.
	BlockSize int
	// Stripe, if set, says how many blocks of a size must be in flight to fill this
	// process's bandwidth, as link.Meter does. Open transfers share them.
	Stripe func(d link.Direction, size int64) int
	// PinInterval is how often a long write pins what it has uploaded. The
	// default, 10 s, is well within garbage collection's grace.
	PinInterval time.Duration
	// Feedback, if set, is told of every read and write. It must not block.
	Feedback func(telemetry.Transfer)
}

// Store is safe for concurrent use. Open one for a process: it owns the buffers.
type Store struct {
	cluster     *cluster.Cluster
	catalog     *catalog.Catalog
	blockSize   int
	pinInterval time.Duration
	feedback    func(telemetry.Transfer)
	stripe      func(link.Direction, int64) int
	// transfers counts the open reads and writes.
	transfers atomic.Int64
}

// Open joins a catalog to its nodes. A new catalog claims the nodes, unless
// they hold a store already: that is cluster.ErrForeign.
func Open(ctx context.Context, o Options) (*Store, error) {
	if o.BlockSize < 0 || o.BlockSize > block.MaxSize || o.PinInterval < 0 {
		return nil, fmt.Errorf("%w: the block size must be from 1 to %d bytes, and the pin interval positive", ErrInvalid, block.MaxSize)
	}
	c, err := cluster.Open(ctx, o.Options)
	if err != nil {
		return nil, err
	}
	return &Store{cluster: c, catalog: o.Catalog, feedback: o.Feedback, stripe: o.Stripe,
		blockSize: cmp.Or(o.BlockSize, block.DefaultSize), pinInterval: cmp.Or(o.PinInterval, 10*time.Second)}, nil
}

// Close stops background work, and leaves the catalog and the dialer open.
func (s *Store) Close() error { return s.cluster.Close() }

// Cluster is what upkeep works on.
func (s *Store) Cluster() *cluster.Cluster { return s.cluster }

// Ping checks that the catalog answers and that enough nodes are up to write.
func (s *Store) Ping(ctx context.Context) error {
	if _, err := s.cluster.Epoch(ctx); err != nil {
		return err
	}
	v := s.cluster.View()
	if up := len(v.Select((*cluster.Node).Writable)); up < v.Quorum {
		return fmt.Errorf("%w: a write needs %d nodes and %d are up", ErrUnavailable, v.Quorum, up)
	}
	return nil
}

// width is how many blocks an open transfer may have in flight.
func (s *Store) width(d link.Direction) int {
	if s.stripe == nil {
		return parallelBlocks
	}
	return max(parallelBlocks, s.stripe(d, int64(s.blockSize))/int(max(s.transfers.Load(), 1)))
}

type accessKey struct{}

// WithAccessKey names the caller to the nodes, for their accounts and throttles.
func WithAccessKey(ctx context.Context, key string) context.Context {
	return context.WithValue(ctx, accessKey{}, key)
}

func (s *Store) request(ctx context.Context, class policies.Class, bucket string) peer.Request {
	r := s.cluster.Request(class)
	r.Bucket = bucket
	r.AccessKey, _ = ctx.Value(accessKey{}).(string)
	return r
}

// acknowledge is the last step of every change: given the outcome of its
// transaction, it puts the records on the nodes.
func (s *Store) acknowledge(ctx context.Context, bucket string, debt catalog.Debt, err error) error {
	if err != nil {
		return retryable(err)
	}
	return s.cluster.Pay(ctx, s.request(ctx, policies.Write, bucket), debt)
}

// retryable marks the catalog's refusals that a fresh attempt can get past.
func retryable(err error) error {
	if errors.Is(err, catalog.ErrFenced) || errors.Is(err, catalog.ErrCollected) || errors.Is(err, catalog.ErrRebuilding) {
		return fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	return err
}

// report gives feedback on a transfer, unless the caller's own doing ended it.
func (s *Store) report(t telemetry.Transfer, err error) {
	for _, ours := range []error{ErrUnavailable, ErrUnreadable, ErrBusy, ErrFull} {
		if errors.Is(err, ours) {
			t.Faults, err = max(t.Faults, 1), nil
		}
	}
	if s.feedback != nil && err == nil {
		t.Duration = max(t.Duration, time.Microsecond)
		s.feedback(t)
	}
}

func checkKey(key string) error {
	switch {
	case len(key) > MaxKey:
		return fmt.Errorf("%w: it has %d bytes and the limit is %d", ErrKeyTooLong, len(key), MaxKey)
	case key == "" || !utf8.ValidString(key):
		return fmt.Errorf("%w: the key %q must be UTF-8 and not empty", ErrInvalid, key)
	}
	return nil
}

func checkMetadata(metadata map[string]string, checksum string) error {
	size := len(checksum)
	for name, value := range metadata {
		size += len(name) + len(value)
	}
	if size > MaxMetadata {
		return fmt.Errorf("%w: it has %d bytes and the limit is %d", ErrMetadataTooLarge, size, MaxMetadata)
	}
	return nil
}

var errTooManyExtents = fmt.Errorf("%w: it would be made of more than %d pieces; write it anew, or use larger blocks", ErrTooLarge, maxExtents)

// finish sets the size of a new version and checks its limits.
func finish(o Object) (Object, error) {
	if len(o.Extents) > maxExtents {
		return Object{}, errTooManyExtents
	}
	o.Size = 0
	for _, e := range o.Extents {
		o.Size += e.Length
	}
	return o, checkMetadata(o.Metadata, o.Checksum)
}
