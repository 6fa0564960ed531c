package site

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"ballast/internal/policies/enforce"
	"ballast/internal/storage/block"
	storecatalog "ballast/internal/storage/catalog"
	"ballast/internal/storage/gateway"
	"ballast/internal/storage/site/overlay"
	"ballast/internal/storage/store"
	"ballast/policies"
)

const (
	// stallTimeout is how long a member may send nothing. One that relays a block may be
	// throttled, so it has relayTimeout to begin.
	stallTimeout = 30 * time.Second
	relayTimeout = 5 * time.Minute
	// stretch is how many bytes move on one ticket of a throttle.
	stretch = 64 << 10
	// answerLife is how long the outcome of a search is used, for at most maxAnswers blocks.
	answerLife = 30 * time.Second
	maxAnswers = 1 << 16
	// searchFrom is the size below which blocks are fetched faster than they are found.
	searchFrom = 64 << 10
)

type blockQuery struct {
	Address
	// Bucket is for accounts and throttles.
	Bucket string
	Block  block.ID
	Size   int64
	// Offset is where a transfer that broke off goes on.
	Offset int64
	// Relay asks a member that has no copy to get one.
	Relay bool
}

func (q blockQuery) id() copyID { return copyID{q.Owner, q.Block} }

func (s *Site) answerBlock(x exchange) (*http.Response, error) {
	q, err := decode[blockQuery](x.body)
	if err == nil && (block.CheckSize(q.Size) != nil || q.Offset < 0 || q.Offset >= q.Size) {
		err = fmt.Errorf("%w: no block has %d bytes and goes on at %d", store.ErrInvalid, q.Size, q.Offset)
	}
	var body io.ReadCloser
	if err == nil && q.Owner == s.id && s.o.Store != nil {
		body, err = s.ownBlock(x.ctx, q)
	} else if err == nil {
		body, err = s.othersBlock(x.ctx, x.key, q)
	}
	if err != nil {
		return respond(x, false, err)
	}
	answer := response(http.StatusPartialContent, anyone, nil)
	answer.Body, answer.ContentLength = body, q.Size-q.Offset
	return answer, nil
}

func (s *Site) ownBlock(ctx context.Context, q blockQuery) (io.ReadCloser, error) {
	// A wrong size would make the store take good replicas for bad.
	located, err := s.o.Store.Cluster().Catalog.Locate(ctx, q.Block)
	if err != nil {
		return nil, err
	} else if located[q.Block].Size != q.Size {
		return nil, fmt.Errorf("%w: the store has no block %s of %d bytes", store.ErrUnreadable, q.Block, q.Size)
	}
	s.reads.Add(1)
	s.hits.Add(1)
	whole := []storecatalog.Extent{{Block: q.Block, BlockSize: q.Size, Length: q.Size}}
	return s.o.Store.Read(ctx, store.Object{Bucket: q.Bucket, Size: q.Size, Extents: whole}, q.Offset, -1)
}

func (s *Site) othersBlock(ctx context.Context, key gateway.Key, q blockQuery) (io.ReadCloser, error) {
	if err := s.authorise(ctx, key, q.Address); err != nil {
		return nil, err
	}
	if err := s.reserve(ctx, q.Size); err != nil {
		return nil, err
	}
	release := sync.OnceFunc(func() { s.buffers.Release(q.Size) })
	data, err := s.obtain(ctx, key, q, nil)
	if err != nil {
		release()
		return nil, err
	}
	return releasing{bytes.NewReader(data[q.Offset:]), release}, nil
}

type releasing struct {
	io.Reader
	release func()
}

func (r releasing) Close() error {
	r.release()
	return nil
}

func (s *Site) reserve(ctx context.Context, size int64) error {
	ctx, cancel := context.WithTimeout(ctx, s.o.Patience)
	defer cancel()
	if s.buffers.Acquire(ctx, size) != nil {
		return fmt.Errorf("%w: the buffers of %s are all in use", store.ErrBusy, s.o.Name)
	}
	return nil
}

// obtain counts a read, and returns the whole block, which must not be changed. The
// caller has seen to it that the store accepts the key. find, if set, is called before a transfer.
func (s *Site) obtain(ctx context.Context, key gateway.Key, q blockQuery, find func()) ([]byte, error) {
	s.copies.count(q.id(), q.Size)
	s.reads.Add(1)
	data, own, err := s.copies.read(q.id()), false, error(nil)
	if data == nil && !q.Relay {
		return nil, errNoCopy
	} else if data == nil {
		data, own, err = s.share(ctx, key, q, find)
	}
	if err == nil && int64(len(data)) != q.Size {
		return nil, fmt.Errorf("%w: block %s has %d bytes, not %d", store.ErrInvalid, q.Block, len(data), q.Size)
	}
	if err == nil && !own {
		s.hits.Add(1)
		s.saved.Add(q.Size)
	}
	return data, err
}

// share makes one transfer for all who want a block at once, and says whether it was made for this caller.
func (s *Site) share(ctx context.Context, key gateway.Key, q blockQuery, find func()) (data []byte, own bool, err error) {
	if slices.Contains(q.Via, s.id) {
		return nil, false, fmt.Errorf("%w: the way leads round to %s", errNoWay, s.o.Name)
	}
	for again := false; ; again = true {
		led, fetched := false, false
		flight := s.flights.DoChan(fmt.Sprint(q.Owner, q.Block, q.Size), func() (any, error) {
			s.flying.RLock()
			defer s.flying.RUnlock()
			led = true
			// A transfer may have ended since the caller looked.
			if data := s.copies.read(q.id()); data != nil {
				return data, nil
			}
			if fetched = true; find != nil {
				find()
			}
			return s.fetch(key, q)
		})
		select {
		case <-ctx.Done():
			return nil, false, ctx.Err()
		case r := <-flight:
			// Another's transfer may have failed for its key, or for want of patience.
			if r.Err == nil || led || again {
				return r.Val.([]byte), fetched, r.Err
			}
		}
	}
}

// fetch gets a block from the best source that has it. What one source leaves unsent is asked of the next.
func (s *Site) fetch(key gateway.Key, q blockQuery) (data []byte, err error) {
	origin, holders := len(q.Via) == 0, s.answers.holders(q.id())
	q.Via, data = append(slices.Clip(q.Via), s.id), make([]byte, 0, q.Size)
	try := func() error {
		err := fmt.Errorf("%w from %s", errNoWay, s.o.Name)
		for _, source := range s.overlay.Sources(q.Owner, holders) {
			began, had := time.Now(), len(data)
			failure := s.transfer(key, source, q, &data)
			if failure == nil && block.Sum(data) != q.Block {
				s.log.Warn("a block did not match its hash, and was thrown away", "block", q.Block, "from", source.Name)
				data, failure = data[:0], remoteError{errNoWay, source.Name + " sent a block that does not match its hash"}
			}
			if failure == nil {
				rate := s.overlay.Measured(source, int64(len(data)-had), time.Since(began))
				s.copies.offer(q.id(), data, 1/rate)
				return nil
			}
			if source.Relays {
				err = failure
			} else if holders = slices.DeleteFunc(holders, func(h overlay.Hit) bool { return h.ID == source.ID }); errors.Is(failure, errNoWay) {
				s.overlay.Failed(source)
			}
		}
		return err
	}
	// Patience begins anew whenever the transfer has got further than before.
	for furthest := 0; ; furthest = len(data) {
		if err = s.patiently(s.life, origin, try); !errors.Is(err, errNoWay) || len(data) <= furthest || s.life.Err() != nil {
			return data, err
		}
	}
}

// transfer appends to data as much of the block as the source sends.
func (s *Site) transfer(key gateway.Key, source overlay.Source, q blockQuery, data *[]byte) error {
	ctx, cancel := context.WithCancel(s.life)
	defer cancel()
	limit := stallTimeout
	if q.Offset, q.Relay = int64(len(*data)), source.Relays; q.Relay {
		ctx, cancel = s.whileNext(ctx, q.Owner, source.ID)
		defer cancel()
		limit = relayTimeout
	}
	stall := time.AfterFunc(limit, cancel)
	defer stall.Stop()
	answer, signed, err := post(ctx, s.client, key, source.Member, "block", q)
	if err != nil {
		return err
	}
	defer answer.Body.Close()
	if answer.StatusCode != http.StatusPartialContent {
		if _, err = receive[bool](answer, signed, key); err == nil {
			err = errNoCopy
		}
		return err
	}
	stall.Stop()
	sent := answer.Body
	body := s.throttled(ctx, q.Bucket, key, readerFunc(func(p []byte) (int, error) {
		stall.Reset(stallTimeout)
		defer stall.Stop()
		return sent.Read(p)
	}))
	n, err := io.ReadFull(body, (*data)[q.Offset:q.Size])
	*data = (*data)[:int(q.Offset)+n]
	if s.fetched.Add(int64(n)); err != nil {
		return remoteError{errNoWay, fmt.Sprintf("the transfer from %s broke off: %v", source.Name, err)}
	}
	return nil
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

// throttled takes bytes that cross between sites through the policies.
func (s *Site) throttled(ctx context.Context, bucket string, key gateway.Key, r io.Reader) io.Reader {
	request := enforce.Request{Class: policies.Site, Bucket: bucket, AccessKey: key.Access}
	return readerFunc(func(p []byte) (n int, err error) {
		ticket, err := s.o.Enforcer.Resume(ctx, request)
		if err != nil {
			return 0, err
		}
		// A stretch is filled, since a throttle charges a small read as a larger one.
		for p = p[:min(len(p), stretch)]; n < len(p) && err == nil; {
			var more int
			more, err = r.Read(p[n:])
			n += more
		}
		ticket.Done(int64(n))
		return n, err
	})
}

// answers remembers who was found to have each block, or that nobody was.
type answers struct {
	mu    sync.Mutex
	found map[copyID]found
}

type found struct {
	at      time.Time
	holders []overlay.Hit
}

func (a *answers) lookup(id copyID) (found, bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	f := a.found[id]
	return f, time.Since(f.at) < answerLife
}

func (a *answers) holders(id copyID) []overlay.Hit {
	if f, fresh := a.lookup(id); fresh {
		return slices.Clone(f.holders)
	}
	return nil
}

// search looks for the first block, unless that was done lately, and for those after it at the same time.
func (s *Site) search(owner string, extents []storecatalog.Extent) {
	if _, fresh := s.answers.lookup(copyID{owner, extents[0].Block}); fresh || extents[0].BlockSize < searchFrom {
		return
	}
	var keys []uint64
	extents = extents[:min(len(extents), overlay.MaxKeys)]
	for _, e := range extents {
		keys = append(keys, copyID{owner, e.Block}.key())
	}
	hits := s.overlay.Search(s.life, keys)
	s.answers.mu.Lock()
	defer s.answers.mu.Unlock()
	if s.answers.found == nil || len(s.answers.found) > maxAnswers {
		s.answers.found = map[copyID]found{}
	}
	for i, e := range extents {
		holders := slices.DeleteFunc(slices.Clone(hits), func(h overlay.Hit) bool { return h.Held>>i&1 == 0 })
		s.answers.found[copyID{owner, e.Block}] = found{time.Now(), holders}
	}
}
