package archive

import (
	"context"
	"fmt"
	"time"

	"ballast/telemetry"
)

const scanning = "read reports from the archive"

func (a *store) Scan(ctx context.Context, q Query, visit func(telemetry.Report) error) error {
	from, to := micro(q.From), micro(upper(q.To))
	days, err := collect(ctx, a.read(), readTime,
		`SELECT day FROM days WHERE day >= $1 AND day < $2 AND reports > 0 ORDER BY day`, dayOf(from), to)
	if err != nil {
		return failed(scanning, err)
	}
	s := scanner{session: a.read(), visit: visit}
	for _, start := range days {
		if q.From, q.To = start, start.Add(day); from.After(q.From) {
			q.From = from
		}
		if to.Before(q.To) {
			q.To = to
		}
		if err := s.scanDay(ctx, q); err != nil {
			return err
		}
	}
	return nil
}

type scanner struct {
	session session
	lists   listCache
	visit   func(telemetry.Report) error
}

// scanDay merges reports with chunks. Compaction may move a report from the one to
// the other at any moment, so for every key it reads reports first: a report that
// moves is then met twice, which is plain to see, and never missed.
func (s *scanner) scanDay(ctx context.Context, q Query) error {
	reports := newCursor(s.session, "reports", s.session.engine.values(), q)
	chunks := new(unpacker)
	for !reports.done {
		after := reports.after
		page, err := reports.next(ctx, func(r *row, payload []byte) error {
			r.Values = s.session.engine.decodeValues(payload)
			return nil
		})
		if err == nil {
			err = s.lists.fill(ctx, s.session, page...)
		}
		if err != nil {
			return failed(scanning, err)
		}
		if state, err := compactionOf(ctx, s.session, dayOf(q.From)); err != nil {
			return failed(scanning, err)
		} else if state != chunks.state {
			chunks = newUnpacker(s.session, &s.lists, q, after, state)
		}
		for _, r := range page {
			if err := s.unpackThrough(ctx, chunks, r); err != nil {
				return err
			}
			if err := s.emit(ctx, r); err != nil {
				return err
			}
		}
	}
	return s.unpackThrough(ctx, chunks, before(q.To))
}

// unpackThrough emits the compacted reports before a key, and passes over one with that key.
func (s *scanner) unpackThrough(ctx context.Context, chunks *unpacker, key row) error {
	for {
		r, ok, err := chunks.next(ctx, key)
		if !ok || compareRows(r, key) == 0 {
			return failed(scanning, err)
		}
		if err := s.emit(ctx, r); err != nil {
			return err
		}
	}
}

func (s *scanner) emit(ctx context.Context, r row) (err error) {
	// Without a list, the report has just expired.
	if r.Metrics, err = s.lists.of(ctx, s.session, r); r.Metrics == nil {
		return failed(scanning, err)
	}
	if len(r.Metrics) != len(r.Values) {
		return fmt.Errorf("%s: the report of node %q at %s is damaged: it has %d values for %d metrics",
			scanning, r.Node, r.Time.Format(time.RFC3339Nano), len(r.Values), len(r.Metrics))
	}
	return s.visit(r.Report)
}
