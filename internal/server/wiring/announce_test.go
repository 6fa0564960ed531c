package wiring

import (
	"testing"
	"time"

	"ballast/internal/bus/bustest"
	"ballast/internal/server/stores"
)

func TestTheStoreAnnouncesItsRing(t *testing.T) {
	t.Parallel()
	o := localOptions(t, 4)
	o.NATS = bustest.Start(t).JetStream().Conn()
	heard, err := o.NATS.SubscribeSync(stores.Subject)
	check(t, err)
	startLocal(t, o)
	var board stores.Board
	message, err := heard.NextMsg(2 * time.Minute)
	check(t, err)
	_, err = board.Hear(message.Data, time.Now())
	check(t, err)
	s := board.List(time.Now())[0]
	if s.Gateway != "gateway" || s.Replicas != 3 || len(s.Nodes) != 4 {
		t.Fatalf("%+v", s)
	}
	for i, n := range s.Nodes {
		if at := 4*n.Position - float64(i); n.Name != NodeName(i) || at < -1e-6 || at > 1e-6 || n.State != "active" {
			t.Errorf("node %d is %+v", i, n)
		}
	}
}
