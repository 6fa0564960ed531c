package sqldb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"
)

// LockSpace is "Ball" in ASCII, and the first half of an advisory lock's name. Of
// the second, migrations have 1, the archive 2 to 9 and the catalog 10 to 19.
const LockSpace = 0x42616c6c

const keyMigrations = 1

// SQLSTATE codes.
const (
	uniqueViolation      = "23505"
	deadlockDetected     = "40P01"
	serializationFailure = "40001"
)

const sessionSettings = `
	-- Until a new table is analysed, the planner would sort all the rest of it for
	-- every page of a scan. Forbidding that inflates costs, which must not set off the JIT.
	SET enable_sort = off; SET jit = off;
	-- What is read after a lock is taken must be no older than the lock.
	SET default_transaction_isolation = 'read committed';
	-- A server that is paused or cut off must not keep its locks from the others.
	SET idle_in_transaction_session_timeout = '15s';
	-- A commit must be on disk before it is acknowledged.
	SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`

// The driver's own complaint quotes the URL, and may miss a password in it.
var errBadURL = errors.New("the Postgres URL cannot be used; write it as postgres://user:password@host:5432/database, " +
	"percent-encode any of @ : / ? # % in the password, and check the options and the files that they name")

// OpenPostgres opens an existing database, creating the schema's tables
// if need be. Errors never hold the password.
func OpenPostgres(ctx context.Context, url string, schema Schema) (DB, error) {
	config, err := pgx.ParseConfig(url)
	// A stray @ means that part of the password was taken for something else.
	if err != nil || strings.Contains(config.Host+config.Database, "@") {
		return DB{}, errBadURL
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = 10 * time.Second
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "ballast"
	}
	// A cached plan made while a table was small goes on scanning all of it.
	config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe

	pool := stdlib.OpenDB(*config, stdlib.OptionAfterConnect(func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, sessionSettings)
		return err
	}))
	pool.SetMaxOpenConns(maxConnections)
	pool.SetMaxIdleConns(maxConnections)
	db := DB{Reader: pool, Writer: pool}
	err = db.transact(ctx, func(tx *sql.Tx, _ *sql.Conn) error {
		// This transaction only holds the lock, for as long as the migrations take.
		// Its own name keeps it from being taken for frozen.
		if _, err := tx.ExecContext(ctx, `SET LOCAL idle_in_transaction_session_timeout = 0; SET LOCAL application_name = 'ballast migrating'`); err != nil {
			return err
		}
		if _, err := tx.ExecContext(ctx, `SELECT pg_advisory_xact_lock($1, $2)`, LockSpace, keyMigrations); err != nil {
			return err
		}
		return schema.migrate(ctx, pool, goose.DialectPostgres, "postgres")
	})
	if err != nil {
		return DB{}, errors.Join(fmt.Errorf("open %s in Postgres database %q: %w", schema.Name, config.Database, err), pool.Close())
	}
	db.warden = stdlib.OpenDB(*config)
	db.warden.SetMaxOpenConns(1)
	db.warden.SetConnMaxIdleTime(time.Minute)
	return db, nil
}

// lostRace reports whether a transaction failed only because of another. That
// cannot happen in SQLite, which has one writer at a time.
func lostRace(err error) bool {
	var e *pgconn.PgError
	return errors.As(err, &e) && (e.Code == uniqueViolation || e.Code == deadlockDetected || e.Code == serializationFailure)
}
