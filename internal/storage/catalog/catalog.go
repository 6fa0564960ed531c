package catalog

import (
	"context"
	"crypto/rand"
	"database/sql"
	"embed"
	"errors"
	"strconv"
	"strings"
	"time"

	"ballast/internal/sqldb"
	"ballast/internal/storage/block"
	"ballast/internal/storage/record"
)

//go:embed migrations
var migrations embed.FS

var schema = sqldb.Schema{Name: "catalog", Files: migrations}

// SchemaVersion is the one that this release migrates a catalog to.
func SchemaVersion() int { return schema.Version() }

// Catalog is safe for concurrent use, also by several processes. A change is
// durable when its method returns.
type Catalog struct {
	db       sqldb.DB
	postgres bool
	now      func() time.Time
}

// Open opens the catalog at a postgres:// URL or in a SQLite file on a local
// disk, and creates it if need be. The archive may be in the same database.
func Open(ctx context.Context, location string) (*Catalog, error) {
	c := &Catalog{now: time.Now}
	open := sqldb.OpenSQLite
	switch scheme, _, isURL := strings.Cut(location, "://"); {
	case isURL && (scheme == "postgres" || scheme == "postgresql"):
		c.postgres, open = true, sqldb.OpenPostgres
	case isURL || location == "":
		return nil, errors.New("the catalog's location must be the path of a SQLite file or a postgres:// URL")
	}
	var err error
	if c.db, err = open(ctx, location, schema); err != nil {
		return nil, err
	}
	err = c.write(ctx, shared, func(s session) error {
		return s.exec(`INSERT INTO store_state VALUES (1, ?, 1, 1, 0, 0, 0) ON CONFLICT DO NOTHING`, rand.Text())
	})
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// Close releases the database.
func (c *Catalog) Close() error { return c.db.Close() }

// A lock is what a transaction takes first in Postgres; SQLite has one writer
// anyway. Changes to keys share the store's lock, so whatever holds it alone
// (fencing, condemning, a change to a bucket) sees none half done.
type lock struct {
	statement string
	args      []any
}

// Keys within sqldb.LockSpace. Locks on keys have 64-bit names, a space apart.
const storeLock = 10

var (
	shared    = lock{`SELECT pg_advisory_xact_lock_shared(?, ?)`, []any{sqldb.LockSpace, storeLock}}
	exclusive = lock{`SELECT pg_advisory_xact_lock(?, ?)`, shared.args}
)

func keyLock(bucket, key string) lock {
	name := int64(block.ID(slotOf(kindVersion, bucket, key, "")).Key())
	return lock{shared.statement + `, pg_advisory_xact_lock(?)`, []any{sqldb.LockSpace, storeLock, name}}
}

// session runs statements, inside a transaction or not, for one call. They
// use ? for arguments. Strings and hashes are sent as bytes, times as microseconds.
type session struct {
	*Catalog
	ctx context.Context
	on  interface {
		ExecContext(context.Context, string, ...any) (sql.Result, error)
		QueryContext(context.Context, string, ...any) (*sql.Rows, error)
	}
}

func (c *Catalog) read(ctx context.Context) session { return session{c, ctx, c.db.Reader} }

// write runs work in a transaction, and again if that lost a race.
func (c *Catalog) write(ctx context.Context, l lock, work func(session) error) error {
	err := c.db.Write(ctx, func(tx *sql.Tx, _ *sql.Conn) error {
		if !c.postgres {
			// This spares the driver a goroutine for each statement. The transaction still ends with ctx.
			return work(session{c, context.WithoutCancel(ctx), tx})
		}
		s := session{c, ctx, tx}
		if err := s.exec(l.statement, l.args...); err != nil {
			return err
		}
		return work(s)
	})
	if err != nil && ctx.Err() != nil {
		return ctx.Err() // the drivers have several ways to say so
	}
	return err
}

func (s session) adapt(statement string, args []any) (string, []any) {
	sent := make([]any, len(args))
	for i, arg := range args {
		switch v := arg.(type) {
		case string:
			sent[i] = []byte(v)
		case block.ID:
			sent[i] = v[:]
		case record.Slot:
			sent[i] = v[:]
		case time.Time:
			sent[i] = v.UnixMicro()
		default:
			sent[i] = arg
		}
	}
	if !s.postgres {
		return statement, sent
	}
	var numbered strings.Builder
	for i, piece := range strings.Split(statement, "?") {
		if i > 0 {
			numbered.WriteString("$" + strconv.Itoa(i))
		}
		numbered.WriteString(piece)
	}
	return numbered.String(), sent
}

func (s session) exec(statement string, args ...any) error {
	statement, args = s.adapt(statement, args)
	_, err := s.on.ExecContext(s.ctx, statement, args...)
	return err
}

// rowsPerStatement keeps statements short; SQLite binds long ones slowly.
const rowsPerStatement = 128

func marks(n int) string { return "(?" + strings.Repeat(", ?", n-1) + ")" }

// insert runs "INSERT INTO table VALUES ... conflict" for rows.
func (s session) insert(table string, rows [][]any, conflict string) error {
	for len(rows) > 0 {
		n, row := min(len(rows), rowsPerStatement), marks(len(rows[0]))
		var args []any
		for _, r := range rows[:n] {
			args = append(args, r...)
		}
		if err := s.exec("INSERT INTO "+table+" VALUES "+row+strings.Repeat(", "+row, n-1)+" "+conflict, args...); err != nil {
			return err
		}
		rows = rows[n:]
	}
	return nil
}

// inChunks calls do with "(?, ?, ...)" and its arguments for each run of ids.
func inChunks(ids []block.ID, do func(list string, args []any) error) error {
	for len(ids) > 0 {
		args := make([]any, min(len(ids), rowsPerStatement))
		for i := range args {
			args[i] = ids[i]
		}
		if err := do(marks(len(args)), args); err != nil {
			return err
		}
		ids = ids[len(args):]
	}
	return nil
}

// all reads every row of a query into the fields that columns points to.
func all[T any](s session, columns func(*T) []any, query string, args ...any) ([]T, error) {
	query, args = s.adapt(query, args)
	rows, err := s.on.QueryContext(s.ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var found []T
	for rows.Next() {
		var v T
		if err := rows.Scan(columns(&v)...); err != nil {
			return nil, err
		}
		found = append(found, v)
	}
	return found, rows.Err()
}

// one is all for the first row, which is nil if there is none.
func one[T any](s session, columns func(*T) []any, query string, args ...any) (*T, error) {
	found, err := all(s, columns, query, args...)
	if len(found) == 0 {
		return nil, err
	}
	return &found[0], err
}

// scalar reads one value, which is zero if there is no row.
func scalar[T any](s session, query string, args ...any) (value T, err error) {
	v, err := one(s, single[T], query, args...)
	if v != nil {
		value = *v
	}
	return value, err
}

func single[T any](v *T) []any { return []any{v} }

// scanner makes a function into a column.
type scanner func(any) error

func (f scanner) Scan(v any) error { return f(v) }

func hashInto[T ~[32]byte](h *T) scanner {
	return func(v any) error {
		b, _ := v.([]byte)
		if len(b) != 32 {
			return errors.New("the catalog is damaged: a hash does not have 32 bytes")
		}
		*h = T(b)
		return nil
	}
}

func timeInto(t *time.Time) scanner {
	return func(v any) error {
		micros, _ := v.(int64)
		*t = time.UnixMicro(micros).UTC()
		return nil
	}
}

func recordInto(r *Record) []any {
	return []any{scanner(func(v any) (err error) {
		payload, _ := v.([]byte)
		*r, err = Decode(payload)
		return err
	})}
}

func blockInto(id *block.ID) []any { return []any{hashInto(id)} }

// stamp is the present, cut to what the catalog keeps.
func (c *Catalog) stamp() time.Time { return c.now().Truncate(time.Microsecond).UTC() }
