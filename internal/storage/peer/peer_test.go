package peer_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"ballast/internal/must"
	"ballast/internal/storage/admit"
	"ballast/internal/storage/block"
	"ballast/internal/storage/block/blocktest"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/node"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/record"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/storetest"
	"ballast/policies"
)

var write = peer.Request{Store: "a store & more", Class: policies.Write, Bucket: "é +%\r\n", AccessKey: "key"}

func want(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestBackend(t *testing.T) {
	blocktest.Run(t, func(t *testing.T) block.Backend {
		return blocktest.Over(storetest.Start(t, 1, storetest.Options{NoSync: true}).Peer(0), write)
	})
}

func TestRecords(t *testing.T) {
	c := storetest.Start(t, 1, storetest.Options{Simulated: true})
	ctx, p := t.Context(), c.Peer(0)
	// The first two make the largest page there can be, and the third starts another.
	var records []record.Record
	for i, size := range []int{record.PageBytes - 1, record.MaxSize, 0, 1} {
		_, payload := blocktest.Data(i, size)
		records = append(records, record.Record{Slot: record.Slot{byte(i)}, Seq: math.MaxInt64 - 1, Payload: payload})
		_, err := p.PutRecord(ctx, write, records[i])
		want(t, err, nil)
	}
	first := must.Get(p.ListRecords(ctx, write, record.Slot{}, 0, true))
	second := must.Get(p.ListRecords(ctx, write, *first.Next, 0, true))
	i := 0
	for _, r := range append(first.Records, second.Records...) {
		if r.Slot != records[i].Slot || r.Seq != records[i].Seq || !bytes.Equal(r.Payload, records[i].Payload) {
			t.Fatalf("record %d came back changed", i)
		}
		i++
	}
	if held, err := p.PutRecord(ctx, write, record.Record{Slot: record.Slot{2}, Seq: 1}); held != math.MaxInt64-1 || i != 4 {
		t.Fatalf("listed %d records; a stale put gave %d, %v", i, held, err)
	}
	_, err := p.PutRecord(ctx, write, record.Record{Payload: make([]byte, record.MaxSize+1)})
	want(t, err, peer.ErrInvalid)
	want(t, p.DeleteRecord(ctx, write, record.Slot{2}, 1), peer.ErrChanged)
	want(t, p.DeleteRecord(ctx, write, record.Slot{2}, math.MaxInt64-1), nil)
	_, err = p.GetRecord(ctx, write, record.Slot{2})
	want(t, err, peer.ErrNotFound)
	c.FlipRecordBit(0, record.Slot{3})
	_, err = p.GetRecord(ctx, write, record.Slot{3})
	want(t, err, peer.ErrCorrupt)
}

// The body is larger than a socket's buffers, so each refusal comes while it is being sent.
func TestRefusalsSurviveTheWire(t *testing.T) {
	c := storetest.Start(t, 1, storetest.Options{Simulated: true, Capacity: 1 << 20, Configure: func(_ int, c *node.Config) {
		c.Limits = admit.Limits{Concurrency: 1, Queue: 1}
	}})
	ctx, p := t.Context(), c.Peer(0)
	id, data := blocktest.Data(1, block.MaxSize)
	want(t, p.PutBlock(ctx, write, id, data), peer.ErrFull)
	c.Restart(0)
	for _, bad := range []struct {
		r    peer.Request
		want error
	}{
		{peer.Request{Store: "another", Class: policies.Write}, peer.ErrWrongStore},
		{peer.Request{Class: policies.Write}, peer.ErrInvalid},
		{peer.Request{Store: write.Store}, peer.ErrInvalid},
		{peer.Request{Store: write.Store, Class: policies.Write, Bucket: strings.Repeat("b", 257)}, peer.ErrInvalid},
	} {
		want(t, p.PutBlock(ctx, bad.r, id, data), bad.want)
	}
	want(t, c.Dialer().Peer(ring.Member{ID: "another", Addr: c.Seeds()[0]}).PutBlock(ctx, write, id, data), peer.ErrWrongNode)
	for _, secret := range []string{"", "another secret"} {
		stranger := peer.NewClient(peer.ClientOptions{Secret: secret})
		want(t, stranger.Peer(c.Member(0)).PutBlock(ctx, write, id, data), peer.ErrUnauthorised)
		want(t, stranger.Endpoint(c.Seeds()[0]).Notify(ctx, ring.Notice{From: c.Member(0)}), peer.ErrUnauthorised)
		stranger.Close()
	}

	release, results := make(chan struct{}), make(chan error, 3)
	c.Disk(0).SetHook(func(op disk.Op, _ string) error {
		if op == disk.OpOpen {
			<-release
		}
		return nil
	})
	for range 3 {
		go func() { results <- p.Verify(ctx, write, id) }()
	}
	first, during := <-results, p.PutBlock(ctx, write, id, data)
	close(release)
	want(t, first, peer.ErrBusy)
	want(t, during, peer.ErrBusy)
	want(t, <-results, peer.ErrNotFound)
	want(t, <-results, peer.ErrNotFound)
}

func TestFrozenNodeDoesNotHoldTheCaller(t *testing.T) {
	c := storetest.Start(t, 1, storetest.Options{Simulated: true})
	id, data := blocktest.Data(1, block.MaxSize)
	c.Freeze(0)
	for range 2 { // on a kept connection, and on a new one
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		want(t, c.Peer(0).PutBlock(ctx, write, id, data), context.DeadlineExceeded)
		cancel()
		data[len(data)-1]++ // The race detector objects if the client still reads it.
	}
	impatient := peer.NewClient(peer.ClientOptions{Secret: storetest.Secret, Timeout: 20 * time.Millisecond})
	defer impatient.Close()
	_, err := impatient.Peer(c.Member(0)).GetBlock(t.Context(), write, id, nil)
	want(t, err, peer.ErrUnreachable)
	c.Thaw(0)
	if left := must.Get(c.Peer(0).ListBlocks(t.Context(), write, block.ID{}, 0)).Entries; len(left) > 0 {
		t.Fatalf("half a put left %v", left)
	}
}

func BenchmarkBlocks(b *testing.B) {
	for _, size := range []int{4 << 10, block.DefaultSize} {
		for _, op := range []string{"put", "put-nosync", "get"} {
			b.Run(fmt.Sprintf("%s/%dKiB", op, size>>10), func(b *testing.B) {
				p := storetest.Start(b, 1, storetest.Options{NoSync: op != "put"}).Peer(0)
				id, data := blocktest.Data(1, size)
				want(b, p.PutBlock(b.Context(), write, id, data), nil)
				b.SetBytes(int64(size))
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					if op == "get" {
						_, err := p.GetBlock(b.Context(), write, id, data)
						want(b, err, nil)
						continue
					}
					b.StopTimer()
					copy(data, fmt.Sprint(i))
					id = block.Sum(data)
					b.StartTimer()
					want(b, p.PutBlock(b.Context(), write, id, data), nil)
				}
			})
		}
	}
}
