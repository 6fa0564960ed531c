package archive

import (
	"context"
	"errors"
	"fmt"
	"time"
)

func (a *store) Expire(ctx context.Context, now time.Time, retention time.Duration) (dropped Totals, err error) {
	if retention <= 0 {
		return dropped, nil
	}
	cutoff := micro(now.Add(-retention))
	days, err := collect(ctx, a.read(), readTime,
		`SELECT day FROM days WHERE day < $1 AND written < $2 ORDER BY day`, dayOf(cutoff), cutoff)
	if err != nil {
		return dropped, failed("find expired days", err)
	}
	// A transaction for each day lets appends through in between.
	for _, start := range days {
		var t Totals
		err := a.write(ctx, func(s session) (err error) {
			t, err = expireDay(ctx, s, start, cutoff)
			return err
		})
		if err != nil {
			return dropped, fmt.Errorf("drop %s from the archive: %w", start.Format(time.DateOnly), err)
		}
		dropped.Add(t)
	}
	err = a.write(ctx, func(s session) error { return dropAssignments(ctx, s, dayOf(cutoff)) })
	return dropped, failed("drop expired assignments", err)
}

// expireDay spares a day that was written to since it was chosen.
func expireDay(ctx context.Context, s session, start, cutoff time.Time) (Totals, error) {
	if err := s.engine.lock(ctx, s, lockExpire); err != nil {
		return Totals{}, err
	}
	dropped, err := first(ctx, s, readTotals,
		`DELETE FROM days WHERE day = $1 AND written < $2 RETURNING reports, samples, missing, feedback`, start, cutoff)
	if errors.Is(err, ErrNotFound) {
		return Totals{}, nil
	} else if err != nil {
		return Totals{}, err
	}
	next := start.Add(day)
	for _, step := range []struct {
		statement string
		args      []any
	}{
		{`DELETE FROM feedback WHERE last_time >= $1 AND last_time < $2`, []any{start, next}},
		{`DELETE FROM arrivals WHERE minute >= $1 AND minute < $2`, []any{start, next}},
		{`DELETE FROM tallies WHERE day = $1`, []any{start}},
		{`DELETE FROM nodes WHERE NOT EXISTS (SELECT 1 FROM tallies WHERE node = name)`, nil},
		{`UPDATE nodes SET (first_time, last_time, reports) =
			(SELECT min(t.first_time), max(t.last_time), sum(t.reports) FROM tallies t WHERE t.node = name)
			WHERE first_time < $2 AND last_time >= $1`, []any{start, next}},
		{`DELETE FROM metric_lists WHERE id IN (SELECT id FROM metric_lists EXCEPT SELECT list FROM tallies)`, nil},
	} {
		if err := s.exec(ctx, step.statement, step.args...); err != nil {
			return Totals{}, err
		}
	}
	if err := s.engine.dropDay(ctx, s, "reports", start); err != nil {
		return Totals{}, err
	}
	return dropped, s.engine.dropDay(ctx, s, "chunks", start)
}
