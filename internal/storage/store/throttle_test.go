package store_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"ballast/internal/must"
	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/store/enginetest"
	"ballast/internal/storage/storetest"
	"ballast/policies"
)

// throttled lets every read for repair time out, as it does in a throttle's queue.
type throttled struct{ peer.Dialer }

func (d throttled) Peer(m ring.Member) peer.Peer { return throttledPeer{d.Dialer.Peer(m)} }

type throttledPeer struct{ peer.Peer }

func (p throttledPeer) GetBlock(ctx context.Context, r peer.Request, id block.ID, buf []byte) ([]byte, error) {
	if r.Class == policies.Repair {
		return nil, fmt.Errorf("%w: %w", peer.ErrUnreachable, context.DeadlineExceeded)
	}
	return p.Peer.GetBlock(ctx, r, id, buf)
}

func TestThrottleCostsOthersNoReplicaAndKeepsPlacement(t *testing.T) {
	nodes := storetest.Start(t, 5, storetest.Options{Simulated: true})
	c := enginetest.Open(t, nodes, store.Options{Options: cluster.Options{Dialer: throttled{nodes.Dialer()}, Refresh: time.Hour}}).Cluster()
	repair, v := c.Request(policies.Repair), c.View()
	must.Fail(t, must.Err(c.GetBlock(t.Context(), repair, catalog.Block{}, nil)), cluster.ErrUnreadable)

	for seed := range byte(8) {
		data := random(seed, 100)
		b, _, err := c.PutBlock(t.Context(), c.Request(policies.Write), data)
		must.Succeed(t, err)
		must.Equal(t, "replicas of a client's block", len(b.Nodes), v.Replicas)

		b, _, err = c.PutBlock(t.Context(), repair, data)
		must.Succeed(t, err)
		for _, home := range c.Rank(v, b.ID, b.Size, v.Nodes)[:v.Quorum] {
			must.Equal(t, "a throttled block is on "+home.Name, slices.Contains(b.Nodes, home.ID), true)
		}
	}
}
