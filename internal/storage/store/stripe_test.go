package store_test

import (
	"bytes"
	"context"
	"io"
	"sync"
	"testing"
	"time"

	"ballast/internal/must"
	"ballast/internal/storage/block"
	"ballast/internal/storage/link"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/store/enginetest"
	"ballast/internal/storage/storetest"
)

// abreast holds writes until all that it expects have come, and likewise reads, but for those of one block.
type abreast struct {
	peer.Dialer
	writes, reads sync.WaitGroup
	first         block.ID
}

func (a *abreast) Peer(m ring.Member) peer.Peer { return abreastPeer{a.Dialer.Peer(m), a} }

type abreastPeer struct {
	peer.Peer
	all *abreast
}

func (p abreastPeer) PutBlock(ctx context.Context, r peer.Request, id block.ID, data []byte) error {
	p.all.writes.Done()
	p.all.writes.Wait()
	return p.Peer.PutBlock(ctx, r, id, data)
}

func (p abreastPeer) GetBlock(ctx context.Context, r peer.Request, id block.ID, buf []byte) ([]byte, error) {
	if p.all.reads.Done(); id != p.all.first {
		p.all.reads.Wait()
	}
	return p.Peer.GetBlock(ctx, r, id, buf)
}

func TestALoneTransferTakesTheWholeStripe(t *testing.T) {
	const width, size = 9, 64
	ctx, data, nodes := t.Context(), random(1, width*size), storetest.Start(t, 1, storetest.Options{Simulated: true})
	a := &abreast{Dialer: nodes.Dialer(), first: block.Sum(data[:size])}
	a.writes.Add(width)
	a.reads.Add(width)
	s := enginetest.Open(t, nodes, store.Options{
		BlockSize: size, Stripe: func(link.Direction, int64) int { return width }, Options: cluster.Options{Dialer: a, Replicas: 1, Patience: time.Hour},
	})
	must.Succeed(t, s.CreateBucket(ctx, store.Bucket{Name: bucket}))
	r := must.Get(s.Read(ctx, must.Get(s.Put(ctx, bucket, "key", bytes.NewReader(data), store.PutOptions{})), 0, -1))
	defer r.Close()
	must.Equal(t, "the object", must.Get(io.ReadAll(r)), data)
}
