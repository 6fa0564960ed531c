package steer

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"ballast/internal/storage/peer"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/telemetry/window"
	"ballast/policies"
)

// A host that loses power refuses nothing: its requests only time out.
func TestSilentNodeStopsBeingReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := peer.NewClient(peer.ClientOptions{})
		defer client.Close()
		o := cluster.Options{Dialer: client}
		s := New("gateway", &o)
		n := o.Dialer.Peer(ring.Member{Addr: "unused"}).(watched).sight
		n.member.Name = "node0"
		n.hear(nil)
		for began := time.Now(); time.Since(began) < 2*silence; {
			end := n.begin(policies.Read)
			time.Sleep(time.Second)
			end(context.DeadlineExceeded)
			if reports := must(s.Collect(t.Context())); (len(reports) == 1) != (time.Since(began) < silence) {
				t.Fatalf("after %s: %v", time.Since(began), reports)
			}
		}
		n.hear(nil)
		if got := must(s.Collect(t.Context()))[0].Values; got[readOps] != 1 || got[readLatency] != 1 {
			t.Errorf("on thawing: %v", got)
		}
	})
}

func TestGatewaysThatReportOneNodeAreAveraged(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client := peer.NewClient(peer.ClientOptions{})
		defer client.Close()
		var gateways []*Steer
		var sights []*sight
		for _, name := range []string{"a", "b"} {
			o := cluster.Options{Dialer: client}
			gateways = append(gateways, New(name, &o))
			n := o.Dialer.Peer(ring.Member{Addr: "unused"}).(watched).sight
			n.member.Name, sights = "node0", append(sights, n)
		}
		if slices.Equal(gateways[0].metrics, gateways[1].metrics) {
			t.Error("the archive would take one gateway's report for a repeat of the other's")
		}
		var got float64
		reducer := window.NewReducer(window.Options{Width: time.Hour}, func(f window.Frame) error {
			got = f.Values[slices.Index(f.Metrics, metrics[readOps].Name)]
			return nil
		})
		for tick := range 40 { // they take turns, after 10 reads and after 30
			time.Sleep(time.Second)
			for range 10 + 20*(tick%2) {
				sights[tick%2].begin(policies.Read)(nil)
			}
			report := must(gateways[tick%2].Collect(t.Context()))[0]
			if report.Time = time.Now(); tick >= 2 && reducer.Add(report) != nil {
				t.Fatal("the reducer refused", report)
			}
		}
		if err := reducer.Flush(); err != nil || got != 10 {
			t.Errorf("got %v and %v, want the mean of 5 and 15 reads a second", got, err)
		}
	})
}
