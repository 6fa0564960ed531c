package wiring

import (
	"crypto/rand"
	"strings"
	"testing"
	"time"

	"ballast/internal/bus/bustest"
	"ballast/internal/policies/outlook"
	"ballast/internal/storage/store"
)

func TestAnEngineFollowsForecastsUnlessFixed(t *testing.T) {
	js := bustest.Start(t).JetStream()
	shares := map[string]float64{"node1": 1e-12, "node2": 1e-12, "node3": 1}
	check(t, outlook.Publish(t.Context(), js, nil, outlook.Snapshot{Shares: shares, Lease: time.Hour, Renewal: time.Minute}))
	o := localOptions(t, 3)
	o.NATS, o.Store.Replicas, o.Store.Refresh, o.Store.Patience = js.Conn(), 1, time.Hour, time.Hour
	l := startLocal(t, o)
	c := l.Store.Cluster()
	bustest.Eventually(t, "the forecasts arrive", func() bool { return len(c.Shares()) > 0 })
	for range 10 {
		object, err := l.Store.Put(t.Context(), "bucket", "other", strings.NewReader(rand.Text()), store.PutOptions{})
		check(t, err)
		id := object.Extents[0].Block
		located, err := c.Catalog.Locate(t.Context(), id)
		if check(t, err); located[id].Nodes[0] != l.Nodes[2].Member().ID {
			t.Fatalf("a block went to %v", located[id].Nodes)
		}
	}
	check(t, l.Close())
	if o.Fixed = true; startLocal(t, o).Store.Cluster().Shares != nil {
		t.Error("a fixed engine follows forecasts")
	}
}
