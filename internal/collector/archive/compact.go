package archive

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"time"

	"ballast/internal/collector/chunk"
)

const (
	// compactAge is how long an ended day stays in the samples view.
	compactAge = 2 * day
	// compactQuiet lets an import finish, so that its days are compacted once.
	compactQuiet = 10 * time.Minute
	// compactTime is how long one call works.
	compactTime = 30 * time.Second
)

// One transaction compacts about this much at most, as others may be waiting for it.
const (
	moveValues  = 250_000
	moveReports = 4_000
	moveChunks  = 100
)

// compactor moves one day's rows from reports to chunks.
type compactor struct {
	store *store
	start time.Time
	// size is that of the whole day.
	size     Totals
	deadline time.Time
	moved    Totals
}

func (a *store) Compact(ctx context.Context, now time.Time) (Totals, error) {
	return a.compact(ctx, now, time.Now().Add(compactTime))
}

// compact begins no transaction after the deadline, but for the first.
func (a *store) compact(ctx context.Context, now, deadline time.Time) (moved Totals, err error) {
	due, err := collect(ctx, a.read(), func(rows *sql.Rows, c *compactor) error {
		c.store, c.deadline = a, deadline
		return rows.Scan(stamp{&c.start}, &c.size.Reports, &c.size.Samples, &c.size.Missing)
	}, `SELECT day, reports, samples, missing FROM days WHERE day < $1 AND written < $2 AND reclaimed < reports ORDER BY day`,
		dayOf(now.Add(-compactAge)), micro(now.Add(-compactQuiet)))
	if err != nil {
		return moved, failed("find days to compact", err)
	}
	// A day that fails does not hold up the others.
	for _, c := range due {
		dayErr := c.compact(ctx)
		if moved.Add(c.moved); errors.Is(dayErr, errOutOfTime) {
			break
		}
		if err == nil {
			err = failed(fmt.Sprintf("compact %s in the archive", c.start.Format(time.DateOnly)), dayErr)
		}
		if time.Now().After(deadline) || ctx.Err() != nil {
			break
		}
	}
	return moved, err
}

var errOutOfTime = errors.New("the rest is left for the next call")

func (c *compactor) compact(ctx context.Context) error {
	keys := newCursor(c.store.read(), "reports", "NULL", Query{From: c.start, To: c.start.Add(day)})
	var s slice
	for !keys.done {
		page, err := keys.next(ctx, func(*row, []byte) error { return nil })
		if err != nil {
			return err
		}
		var ready []run
		for _, r := range page {
			if s.endsBefore(r.Time, c.size) {
				ready, s = s.appendRuns(ready), slice{}
			}
			s.add(r)
		}
		if keys.done {
			ready = s.appendRuns(ready)
		}
		if err := c.moveAll(ctx, ready); err != nil {
			return err
		}
	}
	return c.store.write(ctx, func(s session) error { return reclaim(ctx, s, c.start) })
}

// moveAll rests after each transaction, or another process would never get SQLite's lock.
func (c *compactor) moveAll(ctx context.Context, runs []run) error {
	for len(runs) > 0 {
		began := time.Now()
		if c.moved.Reports > 0 && began.After(c.deadline) {
			return errOutOfTime
		}
		var moved Totals
		var n int
		if err := c.store.write(ctx, func(s session) (err error) {
			n, moved, err = move(ctx, s, c.start, runs)
			return err
		}); err != nil {
			return err
		}
		c.moved.Add(moved)
		runs = runs[n:]
		select {
		case <-ctx.Done():
		case <-time.After(time.Since(began) / 4):
		}
	}
	return nil
}

// move turns the first n of runs into chunks. These are made of the very rows that it
// deletes, so whatever has happened since the keys were read, each report stays once.
func move(ctx context.Context, s session, start time.Time, runs []run) (n int, moved Totals, err error) {
	if err := s.engine.lock(ctx, s, lockCompact, start); err != nil {
		return 0, moved, err
	}
	var chunks [][]any
	var span time.Duration
	for ; n < min(len(runs), moveChunks) && moved.Reports < moveReports && moved.Samples+moved.Missing < moveValues; n++ {
		rows, err := runs[n].take(ctx, s)
		if err != nil {
			return 0, moved, err
		}
		for len(rows) > 0 {
			var times []int64
			var values [][]float64
			head, last := rows[0], rows[0]
			for ; len(rows) > 0 && rows[0].Group == head.Group; rows = rows[1:] {
				last = rows[0]
				times, values = append(times, last.Time.UnixMicro()), append(values, last.Values)
				moved.Add(last.totals())
			}
			data, err := chunk.Encode(times, values)
			if err != nil {
				return 0, moved, inChunk(head, err)
			}
			chunks, span = append(chunks, []any{head.Time, last.Time, head.list, head.Node, head.Group, data}), max(span, last.Time.Sub(head.Time))
		}
	}
	if len(chunks) == 0 {
		return n, moved, nil
	}
	if err := s.engine.addDay(ctx, s, "chunks", start); err != nil {
		return 0, moved, err
	}
	if err := s.engine.insertRows(ctx, s, "chunks (time, last_time, list, node, node_group, data)", chunks, ""); err != nil {
		return 0, moved, err
	}
	return n, moved, s.exec(ctx, `UPDATE days SET compacted = compacted + $2, span_ns = greatest(span_ns, $3) WHERE day = $1`,
		start, moved.Reports, int64(span))
}

// take deletes a run's rows and returns them in time order.
func (r run) take(ctx context.Context, s session) ([]row, error) {
	times := make([]time.Time, len(r.times))
	for i, t := range r.times {
		times[i] = time.UnixMicro(t)
	}
	var payload sql.RawBytes
	taken, err := collect(ctx, s, func(rows *sql.Rows, into *row) error {
		err := rows.Scan(stamp{&into.Time}, &into.Group, &payload)
		into.Node, into.list, into.Values = r.node, r.list, s.engine.decodeValues(payload)
		return err
	}, `DELETE FROM reports WHERE time = ANY($1) AND node = $2 AND list = $3 RETURNING time, node_group, `+s.engine.values(), times, r.node, r.list)
	slices.SortFunc(taken, compareRows)
	return taken, err
}

// reclaim gives back the space of a day's rows in reports, if all are now in chunks.
func reclaim(ctx context.Context, s session, start time.Time) error {
	if err := s.engine.lock(ctx, s, lockCompact, start); err != nil {
		return err
	}
	if empty, err := s.change(ctx, `UPDATE days SET reclaimed = reports WHERE day = $1 AND compacted = reports`, start); err != nil || !empty {
		return err
	}
	return s.engine.dropDay(ctx, s, "reports", start)
}
