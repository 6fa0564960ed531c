// Package sqldb opens SQLite and Postgres databases so that commits are
// durable, and migrates them safely while other processes do the same.
package sqldb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"
)

// ErrNewerSchema is wrapped when a later release has migrated the database.
var ErrNewerSchema = errors.New("written by a newer release")

// maxConnections bounds a pool.
const maxConnections = 8

// Schema is one set of tables. Several can share a database.
type Schema struct {
	// Name appears in errors, and names the table NAME_migrations.
	Name string
	// Files has goose migrations in migrations/sqlite and migrations/postgres.
	Files fs.FS
}

// DB is an open database.
type DB struct {
	// Reader and Writer are the same pool in Postgres.
	Reader, Writer *sql.DB
	// warden is free when all of Writer waits for locks. It is nil in SQLite.
	warden *sql.DB
}

// Close closes the pools.
func (db DB) Close() error {
	err := errors.Join(db.Reader.Close(), db.Writer.Close())
	if db.warden != nil {
		err = errors.Join(err, db.warden.Close())
	}
	return err
}

// Write runs work in a transaction, and again if that lost a race with another.
func (db DB) Write(ctx context.Context, work func(*sql.Tx, *sql.Conn) error) error {
	const attempts = 20
	defer db.watch(ctx)()
	for attempt := 1; ; attempt++ {
		if err := db.transact(ctx, work); attempt == attempts || !lostRace(err) {
			return err
		}
	}
}

func (db DB) transact(ctx context.Context, work func(*sql.Tx, *sql.Conn) error) error {
	conn, err := db.Writer.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	tx, err := conn.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	if err := work(tx, conn); err != nil {
		_ = tx.Rollback() // fails only if the transaction has ended already
		return err
	}
	return tx.Commit()
}

// migrate brings db to this release's schema. The caller holds a lock that
// keeps other processes from doing the same. Goose's own lock would not do: it
// has none for SQLite, and does not cover the check for a newer schema.
func (s Schema) migrate(ctx context.Context, db *sql.DB, dialect goose.Dialect, folder string) error {
	files, err := fs.Sub(s.Files, "migrations/"+folder)
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(dialect, db, files,
		goose.WithTableName(s.Name+"_migrations"), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	current, known, err := provider.GetVersions(ctx)
	if err != nil {
		return err
	}
	if current > known {
		return fmt.Errorf("the %s was %w: its schema is version %d and this release knows %d; upgrade Ballast, or restore a backup",
			s.Name, ErrNewerSchema, current, known)
	}
	if _, err = provider.Up(ctx); err != nil {
		return fmt.Errorf("migrate: %w", err)
	}
	return nil
}
