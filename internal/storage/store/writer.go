package store

import (
	"context"
	"crypto/md5"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"ballast/internal/storage/catalog"
	"ballast/internal/storage/link"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/store/cluster"
	"ballast/policies"
	"ballast/telemetry"
)

const (
	// parallelBlocks is how many blocks one transfer has in flight, unless its stripe is wider.
	parallelBlocks = 4
	// chunkSize is how much of a body is read at a time. A body is never read
	// straight into a pooled buffer, which could not be taken from a stalled caller.
	chunkSize = 128 << 10
)

var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// written is a body whose blocks are on the nodes.
type written struct {
	Written
	checksum string
	extents  []catalog.Extent
}

// writer cuts a stream into blocks and uploads them.
type writer struct {
	*Store
	ctx     context.Context
	fail    context.CancelCauseFunc
	request peer.Request
	uploads sync.WaitGroup
	slots   chan struct{}
	faults  atomic.Int64
	epoch   atomic.Int64

	filling  sync.Mutex
	buf      []byte
	acquired time.Time
	blocks   int

	mu      sync.Mutex
	extents []catalog.Extent
	staged  catalog.Staged // uploaded and not yet pinned
}

// receive carries out a write in its order: blocks, then commit, then records.
// prefix is stored before body and left out of its size and MD5.
func (s *Store) receive(ctx context.Context, bucket string, terms catalog.Terms, prefix []byte, body io.Reader, seal Seal,
	commit func(written, catalog.Staged) (catalog.Debt, error),
) (err error) {
	s.transfers.Add(1)
	defer s.transfers.Add(-1)
	w := &writer{Store: s, request: s.request(ctx, policies.Write, bucket), slots: make(chan struct{}, s.width(link.Write))}
	if w.staged.Terms = terms; len(terms.Homes) > 0 {
		ctx = cluster.WithTerms(ctx, terms)
	}
	w.ctx, w.fail = context.WithCancelCause(ctx)
	defer w.fail(nil)
	var b written
	var callers time.Duration
	defer func(began time.Time) {
		s.report(telemetry.Transfer{Time: began, Operation: "write", Bytes: b.Size, Duration: time.Since(began) - callers, Faults: int(w.faults.Load())}, err)
		if err != nil {
			w.unpin()
		}
	}(time.Now())

	if err := w.readEpoch(ctx); err != nil {
		return err
	}
	if b.Written, callers, err = w.upload(prefix, body); err != nil {
		return err
	}
	if b.extents = w.extents; seal != nil {
		if b.checksum, err = seal(b.Written); err != nil {
			return fmt.Errorf("write refused: %w", err)
		}
	}
	var debt catalog.Debt
	err = w.pastFence(ctx, &w.staged, func() (err error) {
		debt, err = commit(b, w.staged)
		return err
	})
	return s.acknowledge(ctx, bucket, debt, err)
}

// upload returns when nothing is in flight, with the time spent in body's Read.
func (w *writer) upload(prefix []byte, body io.Reader) (result Written, waited time.Duration, err error) {
	stopPinning, stopYielding := cluster.Every(w.ctx, w.pinInterval, w.pin), cluster.Every(w.ctx, w.cluster.Patience/2, w.yield)
	defer func() { // also if body panics
		stopYielding()
		if w.buf != nil {
			w.cluster.Uploads.Put(w.buf)
		}
		w.uploads.Wait()
		stopPinning()
		err = context.Cause(w.ctx)
	}()
	chunk := chunks.Get().(*[chunkSize]byte)
	defer chunks.Put(chunk)
	sum := md5.New()
	w.add(prefix, false)
	for ended := false; !ended && w.ctx.Err() == nil; {
		began := time.Now()
		n, err := fill(body, chunk[:])
		waited += time.Since(began)
		if ended = err == io.EOF; err != nil && !ended { //nolint:errorlint // a wrapped EOF is a body cut short
			w.fail(fmt.Errorf("read the body: %w", err))
			break
		}
		sum.Write(chunk[:n])
		result.Size += int64(n)
		w.add(chunk[:n], ended)
	}
	sum.Sum(result.MD5[:0])
	return result, waited, nil
}

// fill is io.ReadFull, except that a reader's own io.ErrUnexpectedEOF, or an
// error that comes with the last bytes, is not lost.
func fill(r io.Reader, buf []byte) (n int, err error) {
	for idle := 0; n < len(buf) && err == nil; idle++ {
		var m int
		if m, err = r.Read(buf[n:]); m > 0 {
			n, idle = n+m, 0
		} else if err == nil && idle == 100 {
			err = io.ErrNoProgress
		}
	}
	return n, err
}

func (w *writer) add(data []byte, last bool) {
	w.filling.Lock()
	defer w.filling.Unlock()
	for len(data) > 0 && w.ctx.Err() == nil {
		if w.buf == nil {
			size := w.blockSize
			if last {
				size = min(size, len(data))
			}
			buf, err := w.cluster.Uploads.Get(w.ctx, size)
			if err != nil {
				return
			}
			w.buf, w.acquired = buf, time.Now()
		}
		n := min(len(data), w.blockSize-len(w.buf))
		if w.buf, data = append(w.buf, data[:n]...), data[n:]; len(w.buf) == w.blockSize {
			w.flush()
		}
	}
	if last && w.buf != nil {
		w.flush()
	}
}

// yield sends a slow caller's partial block as it is, if others need the buffer.
func (w *writer) yield(context.Context) {
	if !w.cluster.Uploads.Contended() || !w.filling.TryLock() {
		return
	}
	defer w.filling.Unlock()
	if w.buf != nil && time.Since(w.acquired) >= w.cluster.Patience {
		w.flush()
	}
}

// flush starts the upload of the buffer. The caller holds filling.
func (w *writer) flush() {
	data, index := w.buf, w.blocks
	if w.buf, w.blocks = nil, index+1; w.blocks > maxExtents {
		w.fail(errTooManyExtents)
	}
	w.mu.Lock()
	w.extents = append(w.extents, catalog.Extent{})
	w.mu.Unlock()
	w.slots <- struct{}{}
	w.uploads.Go(func() {
		defer func() {
			w.cluster.Uploads.Put(data)
			<-w.slots
		}()
		epoch := w.epoch.Load()
		b, faults, err := w.cluster.PutBlock(w.ctx, w.request, data)
		if w.faults.Add(int64(faults)); err != nil {
			w.fail(err)
			return
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		w.extents[index] = catalog.Extent{Block: b.ID, BlockSize: b.Size, Length: b.Size}
		w.stage(epoch, b)
	})
}
