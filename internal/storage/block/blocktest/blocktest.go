// Package blocktest is the conformance suite that every block.Backend passes.
package blocktest

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"ballast/internal/storage/block"
)

// Data returns size bytes that depend only on the seed, and their ID.
func Data(seed, size int) (block.ID, []byte) {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8), byte(seed >> 16), byte(seed >> 24)}).Read(data)
	return block.Sum(data), data
}

// Run tests the back ends that open returns, each of which must be empty.
func Run(t *testing.T, open func(*testing.T) block.Backend) {
	for name, test := range map[string]func(suite){
		"round trip":         suite.roundTrip,
		"refusals":           suite.refusals,
		"listing":            suite.listing,
		"tokens":             suite.tokens,
		"put against delete": suite.putAgainstDelete,
	} {
		t.Run(name, func(t *testing.T) { test(suite{t, t.Context(), open(t)}) })
	}
}

type suite struct {
	t   *testing.T
	ctx context.Context
	block.Backend
}

func (s suite) want(err, want error) {
	s.t.Helper()
	if !errors.Is(err, want) {
		s.t.Fatalf("got %v, want %v", err, want)
	}
}

func (s suite) token(id block.ID) block.Token {
	s.t.Helper()
	page, err := s.List(s.ctx, id, 1)
	if err != nil || len(page.Entries) != 1 || page.Entries[0].ID != id {
		s.t.Fatalf("listing from %s gave %v, %v", id, page, err)
	}
	return page.Entries[0].Token
}

func (s suite) roundTrip() {
	buf := make([]byte, 1, 1<<20)
	for _, size := range []int{0, 1, 4096, 256<<10 + 1, block.MaxSize} {
		id, data := Data(size, size)
		s.want(s.Put(s.ctx, id, data), nil)
		got, err := s.Get(s.ctx, id, buf)
		s.want(err, nil)
		if !bytes.Equal(got, data) {
			s.t.Fatalf("a block of %d bytes came back changed", size)
		}
		if size > 0 && size <= cap(buf) && &got[0] != &buf[0] {
			s.t.Fatalf("a block of %d bytes did not use the buffer", size)
		}
	}
}

func (s suite) refusals() {
	id, data := Data(1, 1<<20)
	_, err := s.Get(s.ctx, id, nil)
	s.want(err, block.ErrNotFound)
	s.want(s.Delete(s.ctx, id, "any"), block.ErrNotFound)
	s.want(s.Put(s.ctx, id, data[1:]), block.ErrInvalid)
	huge := make([]byte, block.MaxSize+1)
	s.want(s.Put(s.ctx, block.Sum(huge), huge), block.ErrInvalid)
	if page, err := s.List(s.ctx, block.ID{}, 0); err != nil || len(page.Entries) > 0 {
		s.t.Fatalf("refused puts left %v, %v", page, err)
	}

	s.want(s.Put(s.ctx, id, data), nil)
	s.want(s.Put(s.ctx, id, data[1:]), block.ErrInvalid)
	if got, err := s.Get(s.ctx, id, nil); !bytes.Equal(got, data) {
		s.t.Fatalf("a refused put harmed the block: %v", err)
	}
}

func (s suite) listing() {
	var want []block.ID
	sizes := map[block.ID]int64{}
	for size := range 60 {
		id, data := Data(size, size)
		s.want(s.Put(s.ctx, id, data), nil)
		want, sizes[id] = append(want, id), int64(size)
	}
	slices.SortFunc(want, func(a, b block.ID) int { return bytes.Compare(a[:], b[:]) })
	for _, limit := range []int{1, 7, 60, 61} {
		var got []block.ID
		for from := new(block.ID); from != nil; {
			page, err := s.List(s.ctx, *from, limit)
			if err != nil || len(page.Entries) > limit {
				s.t.Fatalf("limit %d: %d entries, %v", limit, len(page.Entries), err)
			}
			for _, e := range page.Entries {
				if got = append(got, e.ID); e.Size != sizes[e.ID] {
					s.t.Fatalf("got %+v, want size %d", e, sizes[e.ID])
				}
			}
			from = page.Next
		}
		if !slices.Equal(got, want) {
			s.t.Fatalf("limit %d: got %v, want %v", limit, got, want)
		}
	}
}

// tokens works faster than any file system's clock ticks.
func (s suite) tokens() {
	id, data := Data(1, 10)
	old := []block.Token{""}
	for round := range 12 {
		s.want(s.Put(s.ctx, id, data), nil)
		for _, stale := range old {
			s.want(s.Delete(s.ctx, id, stale), block.ErrChanged)
		}
		token := s.token(id)
		old = append(old, token)
		if round%3 != 1 {
			other, data := Data(100+round, 10)
			s.want(s.Put(s.ctx, other, data), nil)
			s.want(s.Delete(s.ctx, id, token), nil)
			_, err := s.Get(s.ctx, id, nil)
			s.want(err, block.ErrNotFound)
		}
	}
}

// putAgainstDelete is garbage collection's race: a put that starts after the
// listing must survive the delete, whichever comes first.
func (s suite) putAgainstDelete() {
	id, data := Data(1, 10)
	s.want(s.Put(s.ctx, id, data), nil)
	for range 100 {
		token := s.token(id)
		var wg sync.WaitGroup
		var err error
		wg.Go(func() { err = s.Put(s.ctx, id, data) })
		for s.Delete(s.ctx, id, token) == nil {
			continue
		}
		wg.Wait()
		s.want(err, nil)
		_, err = s.Get(s.ctx, id, nil)
		s.want(err, nil)
	}
}
