package lease_test

import (
	"errors"
	"reflect"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus/bustest"
	"ballast/internal/policies/entry"
	"ballast/internal/policies/lease"
	"ballast/policies"
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func alerts(ids ...string) (list []policies.Policy) {
	for _, id := range ids {
		list = append(list, policies.Policy{ID: id, Kind: policies.Alert, Mode: policies.Observe})
	}
	return list
}

func TestSyncRenewsAddsAndWithdraws(t *testing.T) {
	s, ctx := bustest.Start(t), t.Context()
	js := s.JetStream()
	first := alerts("a", "b.* >é")
	must(must(lease.NewPublisher(ctx, js, nil)).Sync(ctx, first, noon, time.Hour))
	if !first[0].Issued.IsZero() {
		t.Error("Sync changed its argument")
	}
	must(must(js.KeyValue(ctx, entry.Bucket)).PutString(ctx, "stray", "not JSON"))

	s.Restart()
	js = s.JetStream()
	p := must(lease.NewPublisher(ctx, js, nil))
	if list := must(p.List(ctx)); len(list) != 2 {
		t.Errorf("after a restart: %+v", list)
	}
	later := noon.Add(time.Minute)
	want := alerts("b.* >é", "c")
	want[0].Issued, want[0].Expires = noon, later.Add(2*time.Hour)
	want[1].Issued, want[1].Expires = later, later.Add(2*time.Hour)
	if got := must(p.Sync(ctx, alerts("b.* >é", "c"), later, 2*time.Hour)); !reflect.DeepEqual(got, want) {
		t.Errorf("Sync returned %+v", got)
	}
	if got := must(p.List(ctx)); !reflect.DeepEqual(got, want) {
		t.Errorf("List returned %+v", got)
	}
	if _, err := must(js.KeyValue(ctx, entry.Bucket)).Get(ctx, "stray"); !errors.Is(err, jetstream.ErrKeyNotFound) {
		t.Errorf("the stray entry: %v", err)
	}

	nextDay := noon.Add(24 * time.Hour)
	if got := must(p.Sync(ctx, alerts("c"), nextDay, time.Hour)); !got[0].Issued.Equal(nextDay) {
		t.Errorf("a policy that had lapsed was issued at %v", got[0].Issued)
	}
	must(p.Sync(ctx, nil, nextDay, time.Hour))
	if list := must(p.List(ctx)); len(list) != 0 {
		t.Errorf("left over: %+v", list)
	}
}

func TestEntriesExpireInNATS(t *testing.T) {
	js, ctx := bustest.Start(t).JetStream(), t.Context()
	p := must(lease.NewPublisher(ctx, js, nil))
	must(p.Sync(ctx, alerts("a"), noon, time.Hour))
	must(p.Sync(ctx, alerts("a"), noon, entry.MinLease))
	must(lease.NewPublisher(ctx, js, nil))
	kv := must(js.KeyValue(ctx, entry.Bucket))
	bustest.Eventually(t, "the entry expires", func() bool {
		_, err := kv.Get(ctx, "a")
		return errors.Is(err, jetstream.ErrKeyNotFound)
	})
}

func TestRefusedSyncChangesNothing(t *testing.T) {
	ctx := t.Context()
	p := must(lease.NewPublisher(ctx, bustest.Start(t).JetStream(), nil))
	want := must(p.Sync(ctx, alerts("a"), noon, time.Hour))
	for _, wrong := range [][]policies.Policy{alerts("b", "b"), alerts("b", "")} {
		if _, err := p.Sync(ctx, wrong, noon, time.Hour); !errors.Is(err, policies.ErrInvalid) {
			t.Errorf("%+v: %v", wrong, err)
		}
	}
	if _, err := p.Sync(ctx, nil, noon, 0); err == nil {
		t.Error("a lease without an end was accepted")
	}
	if got := must(p.List(ctx)); !reflect.DeepEqual(got, want) {
		t.Errorf("the bucket holds %+v", got)
	}
}
