package archive

import (
	"context"
	"database/sql"
	"embed"
	"fmt"
	"time"

	"ballast/internal/sqldb"
)

//go:embed migrations
var migrations embed.FS

var schema = sqldb.Schema{Name: "archive", Files: migrations}

// SchemaVersion is the one that this release migrates an archive to.
func SchemaVersion() int { return schema.Version() }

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
