package store_test

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"ballast/internal/must"
	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/place"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/store/enginetest"
	"ballast/internal/storage/storetest"
	"ballast/internal/storage/upkeep"
)

func TestBlocksFollowSharesAndThenStay(t *testing.T) {
	const blocks, size = 100, 64
	ctx, nodes := t.Context(), storetest.Start(t, 5, storetest.Options{Simulated: true, Seed: 1})
	var shares atomic.Value
	shares.Store(map[string]float64{})
	o := store.Options{BlockSize: size, Options: cluster.Options{
		Replicas: 2, Refresh: time.Hour, Patience: time.Hour, Shares: func() map[string]float64 { return shares.Load().(map[string]float64) },
	}}
	s := enginetest.Open(t, nodes, o)
	must.Succeed(t, s.CreateBucket(ctx, store.Bucket{Name: "bucket"}))
	writes := 0
	put := func(seed byte) (stored []catalog.Block) {
		writes++
		object, err := s.Put(ctx, "bucket", fmt.Sprint(writes), bytes.NewReader(random(seed, blocks*size)), store.PutOptions{})
		must.Succeed(t, err)
		var ids []block.ID
		for _, e := range object.Extents {
			ids = append(ids, e.Block)
		}
		located, err := s.Cluster().Catalog.Locate(ctx, ids...)
		must.Succeed(t, err)
		return slices.Collect(maps.Values(located))
	}
	count := func(stored []catalog.Block, node int) (n int) {
		for _, b := range stored {
			if must.Equal(t, "replicas", len(b.Nodes), 2); slices.Contains(b.Nodes, nodes.Member(node).ID) {
				n++
			}
		}
		return n
	}
	atHome := func(what string, stored []catalog.Block) {
		var all []place.Node
		for i := range nodes.Len() {
			all = append(all, place.Node{Member: nodes.Member(i), Free: size})
		}
		for _, b := range stored {
			for _, home := range (place.Cross{}).Rank(ring.Key(b.ID.Key()), size, 2, all)[:2] {
				must.Equal(t, what+", a block is at its ring home", slices.Contains(b.Nodes, home.ID), true)
			}
		}
	}
	share := func(weights ...float64) {
		byName := map[string]float64{}
		for i, w := range weights {
			byName[nodes.Member(i).Name] = w
		}
		shares.Store(byName)
		must.Succeed(t, must.Err(s.Cluster().Look(ctx)))
	}

	atHome("while the nodes are alike", put(1))
	share(0.01, 0.33, 0.22, 0.22, 0.22)
	if stored := put(2); count(stored, 0) > blocks/8 || count(stored, 1) < blocks/3 {
		t.Errorf("the worst node got %d blocks of %d, and the best %d", count(stored, 0), blocks, count(stored, 1))
	}
	share(0.6, 0.1, 0.1, 0.1, 0.1)
	must.Equal(t, "blocks written again that stay where they were", count(put(2), 0) <= blocks/8, true)
	share(0.01, 0.33, 0.22, 0.22, 0.22)
	shares.Store(map[string]float64(nil))
	must.Equal(t, "the same with stale forecasts", count(put(2), 0) <= blocks/8, true)
	atHome("with stale forecasts", put(3))

	// Another process, which hears of no forecasts, does the upkeep.
	o.Catalog, o.Shares = s.Cluster().Catalog, nil
	other := enginetest.Open(t, nodes, o).Cluster()
	rebalance := func() int64 {
		pass, err := upkeep.New(other, upkeep.Options{}).Rebalance(ctx)
		must.Succeed(t, err)
		return pass.Copied
	}
	joined := nodes.Add()
	moved := rebalance()
	stored, err := o.Catalog.Blocks(ctx, block.ID{}, 10*blocks)
	must.Succeed(t, err)
	if got := count(stored, joined); got < blocks*2/3 || got > blocks*3/2 {
		t.Errorf("a new node got %d replicas of %d, want about a sixth", got, 6*blocks)
	}
	if got := count(stored, joined); moved != int64(got) || count(put(2), 0) > blocks/8 {
		t.Errorf("%d replicas moved, %d of them to the new node", moved, got)
	}
	must.Equal(t, "copies of a second rebalance", rebalance(), 0)
}
