package lease_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/internal/policies/lease"
)

func TestADeposedLeaderPublishesNothing(t *testing.T) {
	js, ctx := bustest.Start(t).JetStream(), t.Context()
	next := must(lease.NewPublisher(ctx, js, &bus.Fence{Term: 2, Check: func(context.Context) error { return nil }}))
	deposed := errors.New("deposed")
	checks := []func() error{
		// It passes its check, and stands still while its successor finds nothing to publish.
		func() error { must(next.Sync(ctx, nil, noon, time.Hour)); return nil },
		func() error { return deposed },
	}
	for i, check := range checks {
		old := must(lease.NewPublisher(ctx, js, &bus.Fence{Term: 1, Check: func(context.Context) error { return check() }}))
		if _, err := old.Sync(ctx, alerts("late"), noon, time.Hour); err == nil || i == 1 && !errors.Is(err, deposed) {
			t.Errorf("case %d: got %v", i, err)
		}
		if list := must(next.List(ctx)); len(list) != 0 {
			t.Errorf("case %d: the bucket holds %+v", i, list)
		}
	}
	must(next.Sync(ctx, alerts("a", "b"), noon, time.Hour))
	if list := must(next.List(ctx)); len(list) != 2 {
		t.Errorf("the successor published %+v", list)
	}
}
