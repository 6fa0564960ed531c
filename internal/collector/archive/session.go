package archive

import (
	"context"
	"database/sql"
	"errors"
	"time"
)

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
