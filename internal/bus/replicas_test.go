package bus_test

import (
	"context"
	"fmt"
	"net"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
)

// startCluster runs three NATS servers, and returns a client of the first.
func startCluster(t *testing.T) jetstream.JetStream {
	// JetStream insists on a route. The first server's leads to a port of this test's that never answers.
	unanswered := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = unanswered.Close() })
	seed, client := unanswered.Addr().String(), ""
	for i := range 3 {
		s := must(server.NewServer(&server.Options{
			ServerName: fmt.Sprint("n", i), Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: t.TempDir(), NoSigs: true,
			Cluster: server.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: server.RANDOM_PORT}, Routes: []*url.URL{{Scheme: "nats", Host: seed}},
		}))
		s.Start()
		t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
		if !s.ReadyForConnections(time.Minute) {
			t.Fatal("NATS did not start")
		}
		if i == 0 {
			seed, client = s.ClusterAddr().String(), s.ClientURL()
		}
	}
	nc := must(nats.Connect(client, nats.Timeout(time.Minute)))
	t.Cleanup(nc.Close)
	return must(jetstream.New(nc))
}

func TestOnAClusterThreeServersHoldEachStream(t *testing.T) {
	t.Parallel()
	js := startCluster(t)
	// A cluster that is still electing does not answer.
	eventually := func(what string, try func(context.Context) error) {
		bustest.Eventually(t, what, func() bool {
			ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
			defer cancel()
			return try(ctx) == nil
		})
	}
	ensure := func(ctx context.Context) error { _, err := bus.EnsureStream(ctx, js, bus.StreamOptions{}); return err }
	eventually("the stream is made", ensure)
	for _, bucket := range []string{"BALLAST_POLICIES", "BALLASTED"} {
		eventually("a bucket is made", func(ctx context.Context) error {
			_, err := js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: bucket})
			return err
		})
	}
	eventually("they are copied", func(ctx context.Context) error { return bus.Replicate(ctx, js, 0) })
	eventually("the stream is checked", ensure)
	eventually("a later bucket is made", func(ctx context.Context) error {
		_, err := bus.EnsureBucket(ctx, js, "BALLAST_LATER", "")
		return err
	})
	for name, want := range map[string]int{bus.Stream: 3, "KV_BALLAST_POLICIES": 3, "KV_BALLAST_LATER": 3, "KV_BALLASTED": 1} {
		eventually(fmt.Sprint(name, " has ", want, " replicas"), func(ctx context.Context) error {
			s, err := js.Stream(ctx, name)
			if err == nil && s.CachedInfo().Config.Replicas != want {
				err = fmt.Errorf("%+v", s.CachedInfo().Config)
			}
			return err
		})
	}
	if err := bus.Replicate(t.Context(), js, 5); err == nil || !strings.Contains(err.Error(), "--nats-replicas") {
		t.Errorf("five replicas on three servers: %v", err)
	}
}
