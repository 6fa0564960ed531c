package archive

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"time"

	"ballast/internal/sqldb"
)

//go:embed migrations
var migrations embed.FS

var schema = sqldb.Schema{Name: "archive", Files: migrations}

// store is the Archive. Its statements are written once, for Postgres; an
// engine supplies what differs.
type store struct {
	engine engine
	db     sqldb.DB
	limits limits
	// fence is the leader whose term a write needs, unless that is 0.
	fence Leader
}

type engine interface {
	// adapt translates a statement and its arguments.
	adapt(statement string, args []any) (string, []any)
	// insertRows runs "INSERT INTO into ... conflict" for each of rows, in order.
	insertRows(ctx context.Context, s session, into string, rows [][]any, conflict string) error
	// insertReports stores those of one day's rows that are not in reports, and returns them.
	insertReports(ctx context.Context, s session, rows []row) ([]row, error)
	// values is the expression that selects a report's values for decodeValues.
	values() string
	decodeValues(raw []byte) []float64
	// addDay makes room in reports or chunks for a day's rows, and dropDay removes both.
	addDay(ctx context.Context, s session, table string, start time.Time) error
	dropDay(ctx context.Context, s session, table string, start time.Time) error
	// lock holds a lock until the transaction ends. Appends and compaction name their days.
	lock(ctx context.Context, s session, l lock, days ...time.Time) error
}

type lock int

const (
	lockAppend  lock = iota // shared between appends
	lockCompact             // excludes appends to its day
	lockExpire              // excludes both
	lockModels
)

const day = 24 * time.Hour

// The times that stand in for open bounds.
var (
	beginning = time.Time{}
	end       = time.Date(9999, time.January, 1, 0, 0, 0, 0, time.UTC)
)

// micro cuts a time to what the archive keeps. Results can be compared with ==.
func micro(t time.Time) time.Time { return t.Truncate(time.Microsecond).UTC() }

func dayOf(t time.Time) time.Time { return t.Truncate(day).UTC() }

func microseconds(times []time.Time) []int64 {
	all := make([]int64, len(times))
	for i, t := range times {
		all[i] = t.UnixMicro()
	}
	return all
}

// upper returns the upper bound of a range, which is open if zero.
func upper(to time.Time) time.Time {
	if to.IsZero() {
		return end
	}
	return to
}

// stamp scans a time as either engine stores it.
type stamp struct{ into *time.Time }

func (s stamp) Scan(value any) error {
	switch v := value.(type) {
	case time.Time:
		*s.into = v.UTC()
	case int64:
		*s.into = time.UnixMicro(v).UTC()
	default:
		return fmt.Errorf("a time is stored as %T", value)
	}
	return nil
}

// session runs statements, inside a transaction or not.
type session struct {
	engine engine
	db     interface {
		ExecContext(context.Context, string, ...any) (sql.Result, error)
		QueryContext(context.Context, string, ...any) (*sql.Rows, error)
		PrepareContext(context.Context, string) (*sql.Stmt, error)
	}
	// conn is the transaction's connection.
	conn *sql.Conn
}

func (s session) exec(ctx context.Context, statement string, args ...any) error {
	_, err := s.change(ctx, statement, args...)
	return err
}

// change runs a statement and reports whether it changed any row.
func (s session) change(ctx context.Context, statement string, args ...any) (bool, error) {
	statement, args = s.engine.adapt(statement, args)
	result, err := s.db.ExecContext(ctx, statement, args...)
	if err != nil {
		return false, err
	}
	n, err := result.RowsAffected()
	return n > 0, err
}

// collect runs a query and reads all its rows, so that no connection is held
// while the caller works on them.
func collect[T any](ctx context.Context, s session, read func(*sql.Rows, *T) error, query string, args ...any) (all []T, err error) {
	query, args = s.engine.adapt(query, args)
	rows, err := s.db.QueryContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, rows.Close()) }()
	for rows.Next() {
		var zero T
		all = append(all, zero)
		if err := read(rows, &all[len(all)-1]); err != nil {
			return nil, err
		}
	}
	return all, rows.Err()
}

// first is collect for one row, or ErrNotFound.
func first[T any](ctx context.Context, s session, read func(*sql.Rows, *T) error, query string, args ...any) (T, error) {
	all, err := collect(ctx, s, read, query, args...)
	if err == nil && len(all) == 0 {
		err = ErrNotFound
	}
	if err != nil {
		var zero T
		return zero, err
	}
	return all[0], nil
}

func readValue[T any](rows *sql.Rows, v *T) error { return rows.Scan(v) }

func readTime(rows *sql.Rows, t *time.Time) error { return rows.Scan(stamp{t}) }

func (a *store) read() session { return session{engine: a.engine, db: a.db.Reader} }

// write runs work in a transaction, and again if that lost a race.
func (a *store) write(ctx context.Context, work func(session) error) error {
	return a.db.Write(ctx, func(tx *sql.Tx, conn *sql.Conn) error {
		s := session{engine: a.engine, db: tx, conn: conn}
		if err := a.checkFence(ctx, s, "FOR KEY SHARE"); err != nil {
			return err
		}
		return work(s)
	})
}

func (a *store) Ping(ctx context.Context) error {
	_, err := first(ctx, a.read(), readValue[int64], `SELECT count(*) FROM days`)
	return failed("reach the archive", err)
}

func (a *store) Close() error {
	return a.db.Close()
}

// failed says what was being done when err, if any, happened.
func failed(doing string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", doing, err)
}
