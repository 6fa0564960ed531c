package archive

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"ballast/internal/telemetry/memo"
	"ballast/telemetry"
)

// row is a report as it is stored. Time, Node and list are its key.
type row struct {
	telemetry.Report
	list int64
	// newest says that the row is later than all that its node had stored.
	newest bool
}

func compareRows(a, b row) int {
	if c := a.Time.Compare(b.Time); c != 0 {
		return c
	}
	return cmp.Or(cmp.Compare(a.Node, b.Node), cmp.Compare(a.list, b.list))
}

// prepared is a valid batch. All that a transaction writes is in key order, so
// that two servers cannot wait for each other.
type prepared struct {
	rows     []row
	days     []time.Time
	lists    map[int64]metricList
	feedback []feedbackRow
	contacts []Contact
}

func (a *store) Append(ctx context.Context, b Batch) (Appended, error) {
	p, err := prepare(b)
	if err != nil {
		return Appended{}, err
	}
	var result Appended
	err = a.write(ctx, func(s session) (err error) {
		result, err = a.insert(ctx, s, p)
		return err
	})
	if err != nil {
		return Appended{}, failed("append to the archive", err)
	}
	result.Repeats += int64(len(b.Reports) - len(p.rows))
	return result, nil
}

func (a *store) insert(ctx context.Context, s session, p *prepared) (result Appended, err error) {
	if err := a.engine.lock(ctx, s, lockAppend, p.days...); err != nil {
		return result, err
	}
	admission, err := newAdmission(ctx, s, a.limits, p)
	if err != nil {
		return result, err
	}
	rows, err := admission.admit(ctx, p.rows, &result)
	if err != nil {
		return result, err
	}
	var lists [][]any
	for _, id := range slices.Sorted(slices.Values(admission.newLists)) {
		lists = append(lists, []any{id, p.lists[id].names, p.lists[id].kinds})
	}
	if err := a.engine.insertRows(ctx, s, "metric_lists (id, names, kinds)", lists, "ON CONFLICT DO NOTHING"); err != nil {
		return result, err
	}
	fresh, err := insertNew(ctx, s, rows)
	if err != nil {
		return result, err
	}
	result.Repeats = int64(len(rows) - len(fresh))

	books := newLedger()
	for _, r := range fresh {
		books.addReport(r)
	}
	for _, f := range p.feedback {
		if added, err := f.insert(ctx, s); err != nil {
			return result, err
		} else if added {
			books.addFeedback(f)
		} else {
			result.Repeats++
		}
	}
	for _, c := range p.contacts {
		if _, known := admission.nodes[c.Node]; known {
			books.addContact(c)
		}
	}
	result.Totals = books.totals()
	return result, books.write(ctx, s, time.Now())
}

// insertNew stores the rows that are neither in reports nor in chunks, and returns them.
func insertNew(ctx context.Context, s session, rows []row) (fresh []row, err error) {
	for len(rows) > 0 {
		var some []row
		start := dayOf(rows[0].Time)
		some, rows = cutAt(rows, start.Add(day))
		if some, err = withoutCompacted(ctx, s, start, some); err != nil {
			return nil, err
		} else if len(some) == 0 {
			continue
		}
		if err := s.engine.addDay(ctx, s, "reports", start); err != nil {
			return nil, err
		}
		if some, err = s.engine.insertReports(ctx, s, some); err != nil {
			return nil, err
		}
		fresh = append(fresh, some...)
	}
	return fresh, nil
}

// cutAt divides sorted rows into those before a time and the rest.
func cutAt(rows []row, t time.Time) (earlier, rest []row) {
	n, _ := slices.BinarySearchFunc(rows, before(t), compareRows)
	return rows[:n], rows[n:]
}

func prepare(b Batch) (*prepared, error) {
	p := &prepared{rows: make([]row, len(b.Reports)), lists: map[int64]metricList{}, contacts: b.Contacts}
	var ids memo.Lists[int64] // so that a list is checked and hashed once
	days := map[time.Time]bool{}
	for i, r := range b.Reports {
		if len(r.Metrics) == 0 || len(r.Metrics) != len(r.Values) {
			return nil, r.Validate()
		}
		id, seen := ids.Get(r.Metrics)
		checked := r
		if seen {
			checked.Metrics, checked.Values = r.Metrics[:1], r.Values[:1]
		}
		if err := checked.Validate(); err != nil {
			return nil, err
		}
		if !seen {
			l := encodeList(r.Metrics)
			id, p.lists[l.id] = l.id, l
			ids.Put(r.Metrics, id)
		}
		r.Time = micro(r.Time)
		p.rows[i], days[dayOf(r.Time)] = row{Report: r, list: id}, true
	}
	if len(days) > MaxBatchDays {
		return nil, fmt.Errorf("%w: one batch has reports of %d different days; send at most %d at a time",
			telemetry.ErrInvalid, len(days), MaxBatchDays)
	}
	p.days = slices.SortedFunc(maps.Keys(days), time.Time.Compare)
	// The sort is stable so that the first of a repeated report is the one kept.
	slices.SortStableFunc(p.rows, compareRows)
	p.rows = slices.CompactFunc(p.rows, func(a, b row) bool { return compareRows(a, b) == 0 })

	var err error
	p.feedback, err = prepareFeedback(b.Feedback)
	return p, err
}
