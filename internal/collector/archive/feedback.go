package archive

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"slices"
	"time"

	"ballast/telemetry"
)

// feedbackPage is how many batches a scan reads at a time.
const feedbackPage = 200

// feedbackRow is a batch as it is stored: in its wire form, which has a version.
type feedbackRow struct {
	client, id string
	Range
	message []byte
	// times are those of the items, for the ledger.
	times []time.Time
}

func prepareFeedback(batches []telemetry.Feedback) ([]feedbackRow, error) {
	rows := make([]feedbackRow, len(batches))
	for i, f := range batches {
		message, err := telemetry.EncodeFeedback(f)
		if err != nil {
			return nil, err
		}
		r := feedbackRow{client: f.Client, id: f.ID, message: message}
		for _, t := range f.Transfers {
			r.times = append(r.times, micro(t.Time))
		}
		for _, reading := range f.Readings {
			r.times = append(r.times, micro(reading.Time))
		}
		r.Range = Range{slices.MinFunc(r.times, time.Time.Compare), slices.MaxFunc(r.times, time.Time.Compare)}
		rows[i] = r
	}
	slices.SortStableFunc(rows, func(a, b feedbackRow) int {
		return cmp.Or(cmp.Compare(a.client, b.client), cmp.Compare(a.id, b.id))
	})
	return rows, nil
}

func (f feedbackRow) insert(ctx context.Context, s session) (added bool, err error) {
	return s.change(ctx, `INSERT INTO feedback (client, id, first_time, last_time, message)
		VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING`, f.client, f.id, f.First, f.Last, f.message)
}

// The batches that overlap a range end by a minute after it, or are among the few that are
// longer than that. These have an index of their own, so no scan goes on to the table's end.
const (
	selectFeedback = `SELECT last_time, client, id, message FROM feedback
		WHERE (last_time, client, id) > ($1, $2, $3) AND first_time < $4 AND last_time < $5 %s ORDER BY last_time, client, id LIMIT $6`
	onlyLong = `AND last_time - first_time > interval '1 minute'`
)

func (a *store) ScanFeedback(ctx context.Context, from, to time.Time, visit func(telemetry.Reading) error) error {
	from, to = micro(from), micro(upper(to))
	outside := func(r telemetry.Reading) bool { return r.Time.Before(from) || !r.Time.Before(to) }
	seen := overlap{}
	return a.scanBatches(ctx, from, to, func(f telemetry.Feedback) error {
		f.Readings = seen.remove(f.Client, slices.DeleteFunc(f.Readings, outside))
		for r := range f.AllReadings() {
			if r.Time = micro(r.Time); outside(r) {
				continue
			}
			if err := visit(r); err != nil {
				return err
			}
		}
		return nil
	})
}

func (a *store) scanBatches(ctx context.Context, from, to time.Time, visit func(telemetry.Feedback) error) error {
	late := to.Add(time.Minute)
	for _, part := range []struct {
		from, to  time.Time
		condition string
	}{{from, late, ""}, {late, end, onlyLong}} {
		for after, more := (feedbackRow{Range: Range{Last: part.from}}), true; more; {
			page, err := collect(ctx, a.read(), func(rows *sql.Rows, f *feedbackRow) error {
				return rows.Scan(stamp{&f.Last}, &f.client, &f.id, &f.message)
			}, fmt.Sprintf(selectFeedback, part.condition), after.Last, after.client, after.id, to, part.to, feedbackPage)
			if err != nil {
				return failed("read feedback from the archive", err)
			}
			for _, after = range page {
				f, err := telemetry.DecodeFeedback(after.message)
				if err != nil {
					return fmt.Errorf("read feedback %q of client %q from the archive: %w", after.id, after.client, err)
				}
				if err := visit(f); err != nil {
					return err
				}
			}
			more = len(page) == feedbackPage
		}
	}
	return nil
}

// overlap holds the most times that any one batch had each reading. Equal
// readings within a batch are separate observations; in another batch of the
// same client they are the same ones again.
type overlap map[clientReading]int

type clientReading struct {
	client string
	telemetry.Reading
}

func (o overlap) remove(client string, readings []telemetry.Reading) []telemetry.Reading {
	inBatch := make(map[telemetry.Reading]int, len(readings))
	return slices.DeleteFunc(readings, func(r telemetry.Reading) bool {
		inBatch[r]++
		key := clientReading{client, r}
		if inBatch[r] <= o[key] {
			return true
		}
		o[key] = inBatch[r]
		return false
	})
}
