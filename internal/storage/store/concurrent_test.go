package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"ballast/internal/must"
	"ballast/internal/storage/block"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/store/enginetest"
	"ballast/internal/storage/storetest"
)

type call struct{ kind, value string }

// register is one key, whose state is its content or "" if it is absent. The
// output is what a get read, or whether a create was refused.
var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		switch c := input.(call); c.kind {
		case "put":
			return true, c.value
		case "append":
			return true, state.(string) + c.value
		case "create":
			if output == "refused" {
				return state != "", state
			}
			return state == "", c.value
		case "delete":
			return true, ""
		}
		return output == state, state
	},
}

func (s subject) perform(c call) (output string, err error) {
	ctx, body := s.t.Context(), strings.NewReader(c.value)
	switch c.kind {
	case "put", "create":
		_, err = s.Put(ctx, bucket, "key", body, store.PutOptions{Condition: store.Condition{IfAbsent: c.kind == "create"}})
		if errors.Is(err, store.ErrPrecondition) {
			return "refused", nil
		}
		return "", err
	case "append":
		return "", must.Err(s.Append(ctx, bucket, "key", body, store.PutOptions{}))
	case "delete":
		return "", must.Err(s.Delete(ctx, bucket, "key", "", store.Condition{}))
	}
	data, err := s.get("key")
	if errors.Is(err, store.ErrNoKey) {
		return "", nil
	}
	return string(data), err
}

// Two stores with catalogs of their own on one database stand for two processes.
func TestOneKeyIsLinearizable(t *testing.T) {
	eachDatabase(t, func(t *testing.T, location string) {
		options := func() store.Options {
			return store.Options{Options: cluster.Options{Catalog: enginetest.Catalog(t, location)}}
		}
		first := start(t, 3, options())
		gateways := []subject{first, {enginetest.Open(t, first.nodes, options()), t, first.nodes}}
		for _, versioning := range []store.Versioning{store.Unversioned, store.Enabled} {
			must.Succeed(t, first.UpdateBucket(t.Context(), bucket, func(b *store.Bucket) error { b.Versioning = versioning; return nil }))
			must.Get(first.perform(call{kind: "delete"}))
			const clients, calls = 6, 15
			history := make([]porcupine.Operation, clients*calls)
			var clock atomic.Int64
			var wg sync.WaitGroup
			for client := range clients {
				wg.Go(func() {
					source := rand.New(rand.NewPCG(1, uint64(client)))
					for i := range calls {
						c := call{[]string{"put", "create", "append", "delete", "get", "get"}[source.IntN(6)], fmt.Sprintf("%d.%d ", client, i)}
						began := clock.Add(1)
						output, err := gateways[client%2].perform(c)
						history[client*calls+i] = porcupine.Operation{ClientId: client, Input: c, Call: began, Output: output, Return: clock.Add(1)}
						if err != nil {
							t.Error(err)
						}
					}
				})
			}
			wg.Wait()
			if !porcupine.CheckOperations(register, history) {
				t.Fatalf("not linearizable: %+v", history)
			}
		}
	})
}

func TestStalledCallersDoNotStarveOthers(t *testing.T) {
	s := start(t, 1, store.Options{Options: cluster.Options{Replicas: 1, Memory: block.MaxSize, Patience: 20 * time.Millisecond}})
	data := random(1, block.DefaultSize+1000)
	o := s.put("read", data)

	const stalled = 6 // of each kind, where there are buffers for four in all
	var readers []io.ReadCloser
	var writers []*io.PipeWriter
	results := make(chan error)
	for i := range stalled {
		readers = append(readers, must.Get(s.Read(t.Context(), o, 0, -1)))
		must.Get(io.ReadFull(readers[i], make([]byte, 10)))
	}
	for i := range stalled {
		r, w := io.Pipe()
		go func() { results <- must.Err(s.Put(t.Context(), bucket, fmt.Sprint(i), r, store.PutOptions{})) }()
		must.Get(w.Write(data[:300<<10]))
		writers = append(writers, w)
	}
	s.put("brisk", data)
	s.holds("brisk", data)

	for i := range stalled {
		must.Equal(t, "the rest is intact", bytes.Equal(must.Get(io.ReadAll(readers[i])), data[10:]), true)
		must.Get(writers[i].Write(data[300<<10 : 400<<10]))
		must.Succeed(t, errors.Join(readers[i].Close(), writers[i].Close(), <-results))
		s.holds(fmt.Sprint(i), data[:400<<10])
	}
	s.allBuffersAreBack()
}

// allBuffersAreBack needs Memory to be block.MaxSize.
func (s subject) allBuffersAreBack() {
	s.t.Helper()
	whole := s.Cluster().Buffers.TryGet(block.MaxSize)
	if whole == nil {
		s.t.Fatal("a buffer has leaked")
	}
	s.Cluster().Buffers.Put(whole)
}

func TestFrozenNodeHoldsNothingUp(t *testing.T) {
	nodes := storetest.Start(t, 3, storetest.Options{Simulated: true})
	options := store.Options{BlockSize: 100, Options: cluster.Options{Catalog: enginetest.Catalog(t, ""), Patience: 200 * time.Millisecond, Refresh: time.Hour}}
	s := subject{enginetest.Open(t, nodes, options), t, nodes}
	must.Succeed(t, s.CreateBucket(t.Context(), store.Bucket{Name: bucket}))
	data := random(1, 3000)
	s.put("before", data)
	reader := subject{enginetest.Open(t, nodes, options), t, nodes}

	nodes.Freeze(0)
	defer nodes.Thaw(0)
	o := s.put("during", data[1:])
	reader.holds("before", data)
	reader.holds("during", data[1:])
	last := o.Extents[len(o.Extents)-1].Block
	if holders := must.Get(options.Catalog.Locate(t.Context(), last))[last].Nodes; len(holders) != 2 || slices.Contains(holders, nodes.Member(0).ID) {
		t.Errorf("the last block is said to be on %v", holders)
	}
}
