package outlook

import (
	"bytes"
	"errors"
	"log/slog"
	"maps"
	"os"
	"reflect"
	"testing"
	"time"

	"ballast/internal/bus/bustest"
)

var example = Snapshot{map[string]float64{"node1": 0.75, "node2": 0.25}, 3 * time.Minute, time.Minute}

func TestTheFixtureOpens(t *testing.T) {
	fixture, err := os.ReadFile("testdata/snapshot-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := decode(fixture); err != nil || !reflect.DeepEqual(got, example) {
		t.Errorf("got %+v, %v", got, err)
	}
	if got, err := encode(example); err != nil || !bytes.Equal(got, fixture) {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestBadSnapshotsAreRefused(t *testing.T) {
	if _, err := decode([]byte(`{"version":2,"shares":[]}`)); !errors.Is(err, ErrNewerVersion) {
		t.Errorf("a later version: got %v", err)
	}
	for _, value := range []string{``, `{}`, `{"version":1,"lease_ms":9223372036854775807,"renewal_ms":1}`, `{"version":1,"lease_ms":9,"renewal_ms":1,"shares":{"a":0}}`} {
		if _, err := decode([]byte(value)); err == nil {
			t.Errorf("%s was taken", value)
		}
	}
}

func TestAWatcherHoldsASnapshotForItsLease(t *testing.T) {
	js := bustest.Start(t).JetStream()
	var w Watcher
	done := make(chan struct{})
	go func() {
		defer close(done)
		w.Run(t.Context(), js, slog.New(slog.DiscardHandler))
	}()
	t.Cleanup(func() { <-done })
	publish := func(shares map[string]float64, lease time.Duration) {
		if err := Publish(t.Context(), js, nil, Snapshot{shares, lease, time.Millisecond}); err != nil {
			t.Fatal(err)
		}
	}
	publish(example.Shares, time.Hour)
	bustest.Eventually(t, "the shares arrive", func() bool { return maps.Equal(w.Shares(), example.Shares) })
	if err := js.DeleteKeyValue(t.Context(), bucket); err != nil {
		t.Fatal(err)
	}
	publish(nil, time.Hour)
	bustest.Eventually(t, "a new bucket says that the nodes are alike", func() bool { return reflect.DeepEqual(w.Shares(), map[string]float64{}) })
	publish(example.Shares, 300*time.Millisecond)
	bustest.Eventually(t, "the lease ends", func() bool {
		h := w.held.Load()
		return h != nil && h.Lease < time.Hour && time.Since(h.stored) > h.Lease && w.Shares() == nil
	})

	var late Watcher
	if err := late.look(t.Context(), js); err != nil || late.Shares() != nil {
		t.Errorf("a late watcher got %v, %v from a lapsed snapshot", late.Shares(), err)
	}
}
