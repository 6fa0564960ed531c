package archive

import (
	"context"
	"errors"
	"testing"

	"ballast/internal/bus/bustest"
	"ballast/internal/pgtest"
)

func (a subject) seat() *Seat {
	s := a.Seat()
	a.t.Cleanup(s.Leave)
	return s
}

func lead(t *testing.T, s *Seat, name string) Leader {
	t.Helper()
	same(t, name+" takes the lead", must(s.Take(t.Context(), must(s.Leader(t.Context())), Candidate{Name: name})), true)
	return must(s.Leader(t.Context()))
}

func TestOnlyAnUnrenewedLeadIsTaken(t *testing.T) {
	t.Parallel()
	ctx, a := t.Context(), databases[1].at(t, pgtest.URL(t))
	one, two := a.seat(), a.another().seat()
	vacant := must(two.Leader(ctx))
	same(t, "before the first", vacant, Leader{})
	held := lead(t, one, "one")
	same(t, "the first", held, Leader{Candidate: Candidate{Name: "one"}, Term: 1, Connected: true})
	same(t, "taken twice", must(two.Take(ctx, vacant, Candidate{Name: "two"})), false)
	check(t, one.Renew(ctx, held))
	same(t, "taken though renewed", must(two.Take(ctx, held, Candidate{Name: "two"})), false)

	one.Leave()
	bustest.Eventually(t, "the leader is seen to have left", func() bool { return !must(two.Leader(ctx)).Connected })
	next := lead(t, two, "two")
	check(t, one.Renew(ctx, held))
	same(t, "after a late renewal", must(two.Leader(ctx)), next)
}

func TestADeposedLeaderWritesNothing(t *testing.T) {
	t.Parallel()
	ctx, a := t.Context(), databases[1].at(t, pgtest.URL(t))
	old := a.Fenced(lead(t, a.seat(), "one"))
	check(t, old.PutCheckpoint(ctx, "c", []byte("one")))
	check(t, old.CheckFence(ctx))
	a.add(report("a", noon, 1))

	lead(t, a.another().seat(), "two")
	_, unsaved := old.SaveModel(ctx, ModelVersion{Document: []byte("{}")})
	_, untaken := old.TakeArrivals(ctx)
	_, unexpired := old.Expire(ctx, noon.AddDate(100, 0, 0), day)
	for i, err := range []error{
		old.CheckFence(ctx), old.PutCheckpoint(ctx, "c", []byte("late")), unsaved, untaken, unexpired,
		old.AddAudit(ctx, []AuditEntry{{Time: noon}}), old.PutAssignments(ctx, []Assignment{{Start: noon}}),
	} {
		if !errors.Is(err, ErrDeposed) {
			t.Errorf("call %d: got %v, want ErrDeposed", i, err)
		}
	}
	same(t, "the checkpoint", string(must(old.Checkpoint(ctx, "c"))), "one")
	same(t, "arrivals", len(must(a.TakeArrivals(ctx))), 1)
}

func TestALeaderFrozenInATransactionIsReplaced(t *testing.T) {
	t.Parallel()
	ctx, a := t.Context(), databases[1].at(t, pgtest.URL(t))
	seat := a.seat()
	held := lead(t, seat, "one")
	old, _ := a.Fenced(held).(*store)
	err := old.write(ctx, func(s session) error {
		// Only a rival may end this transaction, and not Postgres by itself.
		check(t, s.exec(ctx, `SET LOCAL idle_in_transaction_session_timeout = 0; INSERT INTO checkpoints VALUES ('c', 'late')`))
		check(t, seat.Renew(ctx, held))
		lead(t, a.another().seat(), "two")
		return nil
	})
	if err == nil || errors.Is(err, context.Canceled) {
		t.Errorf("the commit gave %v", err)
	}
	same(t, "checkpoints", a.count("checkpoints"), 0)
}
