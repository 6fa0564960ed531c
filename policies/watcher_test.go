package policies_test

import (
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/internal/policies/entry"
	"ballast/internal/policies/lease"
	"ballast/policies"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func watch(t *testing.T, s *bustest.Server) *policies.Watcher {
	nc := must(bus.Connect(bus.Options{URL: s.URL}, "test", nil))
	t.Cleanup(nc.Close)
	w := policies.Watch(must(jetstream.New(nc)), nil)
	t.Cleanup(w.Close)
	return w
}

// publish acts as a server whose clock is off by skew.
func publish(t *testing.T, s *bustest.Server, skew, ttl time.Duration, ids ...string) {
	var list []policies.Policy
	for _, id := range ids {
		list = append(list, policies.Policy{ID: id, Kind: policies.AvoidReads, Mode: policies.Enforce})
	}
	must(must(lease.NewPublisher(t.Context(), s.JetStream(), nil)).Sync(t.Context(), list, time.Now().Add(skew), ttl))
}

// await relies on notifications alone, as an enforcer would.
func await(t *testing.T, w *policies.Watcher, ids ...string) {
	t.Helper()
	limit := time.After(time.Minute)
	for {
		inForce, changed := w.Current()
		if slices.EqualFunc(inForce, ids, func(p policies.Policy, id string) bool { return p.ID == id }) {
			return
		}
		select {
		case <-changed:
		case <-limit:
			t.Fatalf("in force: %+v, want %q", inForce, ids)
		}
	}
}

func TestWatcherStartsFirstAndOutlastsRestarts(t *testing.T) {
	t.Parallel()
	s := bustest.Start(t)
	s.Stop()
	w := watch(t, s)
	s.Restart()
	publish(t, s, -24*time.Hour, time.Hour, "a", "b")
	await(t, w, "a", "b")
	publish(t, s, -24*time.Hour, time.Hour, "b", "c")
	await(t, w, "b", "c")

	s.Stop()
	await(t, w, "b", "c")
	s.Restart()
	publish(t, s, 0, time.Hour, "c", "d")
	await(t, w, "c", "d")
	w.Close()
	await(t, w)
}

func TestPolicyLapsesWithNATSGone(t *testing.T) {
	t.Parallel()
	s := bustest.Start(t)
	publish(t, s, 0, time.Hour, "a")
	w := watch(t, s)
	await(t, w, "a")
	publish(t, s, 24*time.Hour, 3*time.Second, "b")
	await(t, w, "b")
	s.Stop()
	await(t, w)
}

func TestWatcherFollowsAReplacedBucket(t *testing.T) {
	t.Parallel()
	s := bustest.Start(t)
	publish(t, s, 0, time.Hour, "a", "b", "c")
	w := watch(t, s)
	await(t, w, "a", "b", "c")
	if err := s.JetStream().DeleteKeyValue(t.Context(), entry.Bucket); err != nil {
		t.Fatal(err)
	}
	publish(t, s, 0, time.Hour, "d")
	await(t, w, "d")
}

func TestUnreadableEntriesDoNotStopTheWatcher(t *testing.T) {
	t.Parallel()
	s := bustest.Start(t)
	publish(t, s, 0, time.Hour, "a", "b")
	w := watch(t, s)
	await(t, w, "a", "b")
	kv := must(s.JetStream().KeyValue(t.Context(), entry.Bucket))
	must(kv.PutString(t.Context(), "junk", "{"))
	must(kv.PutString(t.Context(), "a", `{"version":2}`))
	must(kv.PutString(t.Context(), "c", `{"version":1,"lease_ms":3600000,"policy":{"id":"c","kind":"drain","mode":"enforce","ramp":1}}`))
	await(t, w, "b", "c")
}
