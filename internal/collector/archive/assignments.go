package archive

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"ballast/telemetry"
)

// assignmentPage is how many windows a scan reads at a time.
const assignmentPage = 4096

// storedFigure is an entry of a list of figures, which is kept as JSON.
type storedFigure struct {
	Name           string `json:"name"`
	HigherIsBetter bool   `json:"higher_is_better"`
}

// encodeFigures gives a list an id that comes from its content.
func encodeFigures(figures []telemetry.Figure) (id int64, document string) {
	stored := make([]storedFigure, len(figures))
	for i, f := range figures {
		stored[i] = storedFigure(f)
	}
	encoded, _ := json.Marshal(stored) // cannot fail for these types
	return contentID(encoded), string(encoded)
}

func (a *store) PutAssignments(ctx context.Context, assignments []Assignment) error {
	// Postgres refuses to update one row twice in a statement.
	byStart := make(map[time.Time]Assignment, len(assignments))
	for _, w := range assignments {
		if len(w.Means) != len(w.Figures) {
			return fmt.Errorf("%w: the window of %s has %d means for %d figures", telemetry.ErrInvalid, w.Start, len(w.Means), len(w.Figures))
		}
		byStart[micro(w.Start)] = w
	}
	var rows, lists [][]any
	var figures []telemetry.Figure
	var id int64
	for _, start := range slices.SortedFunc(maps.Keys(byStart), time.Time.Compare) {
		w := byStart[start]
		if !slices.Equal(w.Figures, figures) {
			if figures, id = w.Figures, 0; len(figures) > 0 {
				var document string
				id, document = encodeFigures(figures)
				lists = append(lists, []any{id, document})
			}
		}
		rows = append(rows, []any{start, dayOf(start), w.Model, int64(w.State), w.Distance, id, appendFloats([]byte{}, w.Means)})
	}
	return failed("save assignments", a.write(ctx, func(s session) error {
		// Expiry must not take a list for unused before its windows are committed.
		if err := a.engine.lock(ctx, s, lockModels); err != nil {
			return err
		}
		if err := a.engine.insertRows(ctx, s, `figure_lists (id, figures)`, lists, `ON CONFLICT DO NOTHING`); err != nil {
			return err
		}
		return a.engine.insertRows(ctx, s, `assignments (start, day, model, state, distance, figures, means)`, rows,
			`ON CONFLICT (start) DO UPDATE SET model = excluded.model, state = excluded.state, distance = excluded.distance,
			figures = excluded.figures, means = excluded.means`)
	}))
}

func (a *store) Assignments(ctx context.Context, from, to time.Time) ([]Assignment, error) {
	assignments, err := collect(ctx, a.read(), func(rows *sql.Rows, w *Assignment) error {
		var distance sql.NullFloat64
		err := rows.Scan(stamp{&w.Start}, &w.Model, &w.State, &distance)
		if w.Distance = distance.Float64; !distance.Valid {
			w.Distance = math.NaN() // which SQLite stores as NULL
		}
		return err
	}, `SELECT start, model, state, distance FROM assignments WHERE start >= $1 AND start < $2 ORDER BY start`,
		micro(from), micro(upper(to)))
	return assignments, failed("read assignments", err)
}

func (a *store) Assigned(ctx context.Context, since int64) (r Range, err error) {
	const query = `SELECT start FROM assignments WHERE model >= $1 ORDER BY start `
	if r.First, err = first(ctx, a.read(), readTime, query+`LIMIT 1`, since); err == nil {
		r.Last, err = first(ctx, a.read(), readTime, query+`DESC LIMIT 1`, since)
	}
	return r, failed("find the first and last assignments", err)
}

func (a *store) ScanTimeline(ctx context.Context, from, to time.Time, since int64, visit func(Moment) error) error {
	const doing = "read the timeline from the archive"
	type stored struct {
		Moment
		list int64
	}
	lists := map[int64][]telemetry.Figure{0: nil}
	for from, to = micro(from), micro(upper(to)); ; {
		var state int64
		var raw sql.RawBytes
		page, err := collect(ctx, a.read(), func(rows *sql.Rows, m *stored) error {
			err := rows.Scan(stamp{&m.Start}, &state, &m.list, &raw)
			if m.State = int(state); len(raw) > 0 {
				m.Means = decodeFloats(raw)
			}
			return err
		}, `SELECT start, state, figures, means FROM assignments WHERE start >= $1 AND start < $2 AND model >= $3 ORDER BY start LIMIT $4`,
			from, to, since, assignmentPage)
		if err != nil {
			return failed(doing, err)
		}
		for _, m := range page {
			var known bool
			if m.Figures, known = lists[m.list]; !known {
				if m.Figures, err = a.figureList(ctx, m.list); err != nil {
					return failed(doing, err)
				}
				lists[m.list] = m.Figures
			}
			if len(m.Figures) != len(m.Means) {
				return fmt.Errorf("%s: the window of %s is damaged: it has %d means for %d figures",
					doing, m.Start.Format(time.RFC3339Nano), len(m.Means), len(m.Figures))
			}
			if err := visit(m.Moment); err != nil {
				return err
			}
		}
		if len(page) < assignmentPage {
			return nil
		}
		from = page[len(page)-1].Start.Add(time.Microsecond)
	}
}

func (a *store) figureList(ctx context.Context, id int64) ([]telemetry.Figure, error) {
	document, err := first(ctx, a.read(), readValue[[]byte], `SELECT figures FROM figure_lists WHERE id = $1`, id)
	var stored []storedFigure
	if err == nil {
		err = json.Unmarshal(document, &stored)
	}
	figures := make([]telemetry.Figure, len(stored))
	for i, f := range stored {
		figures[i] = telemetry.Figure(f)
	}
	return figures, failed(fmt.Sprintf("list of figures %d", id), err)
}

// dropAssignments drops those before a time whose day is gone, or never had data of its own.
func dropAssignments(ctx context.Context, s session, before time.Time) error {
	if err := s.engine.lock(ctx, s, lockModels); err != nil {
		return err
	}
	changed, err := s.change(ctx, `DELETE FROM assignments WHERE start < $1 AND day NOT IN (SELECT day FROM days)`, before)
	if err != nil || !changed {
		return err
	}
	return s.exec(ctx, `DELETE FROM figure_lists WHERE id IN (SELECT id FROM figure_lists EXCEPT SELECT figures FROM assignments)`)
}
