package doctor

import (
	"context"
	"database/sql"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/internal/server/analysis"
	"ballast/internal/storage/catalog"
)

// latestSchema has the version that this release migrates each database to.
var latestSchema = map[string]int{"archive": archive.SchemaVersion(), "catalog": catalog.SchemaVersion()}

func checkArchive(ctx context.Context, r *report, o Options) {
	if c := o.Config.Server; c.Postgres != "" {
		r.postgres(ctx, c.Postgres)
	} else if dir, err := config.StateDir(c.Dir, "ballast"); err == nil {
		r.sqlite(ctx, analysis.SQLitePath(dir))
	}
}

func checkCatalog(ctx context.Context, r *report, o Options) {
	switch {
	case o.Store.Postgres != "":
		r.postgres(ctx, o.Store.Postgres)
	case o.Store.Format > 0 && absent(o.Store.Catalog()):
		r.add(Failed, "run ballast store rebuild", "a gateway has run in %s, but its catalog is gone", o.Store.Dir)
	case o.Store.Dir != "":
		r.sqlite(ctx, o.Store.Catalog())
	}
}

// sqlite says nothing if there is no file: this host need not have one.
func (r *report) sqlite(ctx context.Context, path string) {
	if absent(path) {
		return
	}
	// Even a reader would create the journal of a database that is not open.
	mode := "mode=ro&_pragma=busy_timeout(2000)"
	if absent(path + "-wal") {
		mode = "mode=ro&immutable=1"
	}
	whole, err := filepath.Abs(path)
	var db *sql.DB
	if err == nil {
		db, err = sql.Open("sqlite", (&url.URL{Scheme: "file", Path: whole, RawQuery: mode}).String())
	}
	if err == nil {
		defer db.Close()
		err = r.schema(ctx, db, path, `SELECT count(*) > 0 FROM sqlite_schema WHERE name = $1`)
	}
	if err != nil {
		r.fail(fmt.Errorf("%s: %w", path, err), "run doctor as the user that runs Ballast; if the file is damaged, restore a backup")
	}
}

func (r *report) postgres(ctx context.Context, location string) {
	c, err := pgx.ParseConfig(location)
	// The driver's error may quote a password, and after a stray @ so may the host's name.
	if err != nil || strings.Contains(c.Host+c.Database, "@") {
		r.add(Failed, "write it as postgres://user@host:5432/database, with the password in PGPASSWORD or ~/.pgpass", "the Postgres URL cannot be used")
		return
	}
	db := stdlib.OpenDB(*c)
	defer db.Close()
	name := fmt.Sprintf("Postgres database %q on %s", c.Database, c.Host)
	var theirs time.Time
	var standby, syncs, wholePages bool
	err = db.PingContext(ctx)
	asked := time.Now()
	if err == nil {
		err = db.QueryRowContext(ctx, `SELECT clock_timestamp(), pg_is_in_recovery(), current_setting('fsync')::bool,
			current_setting('full_page_writes')::bool`).Scan(&theirs, &standby, &syncs, &wholePages)
	}
	answered := time.Now()
	if err == nil {
		err = r.schema(ctx, db, name, `SELECT to_regclass($1) IS NOT NULL`)
	}
	if err != nil {
		r.add(Failed, "check that Postgres runs there and has the database, and the password in PGPASSWORD or ~/.pgpass",
			"%s", strings.Join(strings.Fields(err.Error()), " "))
		return
	}
	if standby {
		r.add(Failed, "name the primary", "%s is a standby, which takes no writes", name)
	}
	if !syncs {
		r.add(Warning, "set fsync = on", "%s has fsync off, so a power cut can ruin it", name)
	} else if !wholePages {
		r.add(Warning, "set full_page_writes = on, unless its file system never tears a page", "%s has full_page_writes off, so a power cut can ruin it", name)
	}
	r.clock("the "+r.check+"'s Postgres", theirs, asked, answered)
}

// schema reads the version of the database that the check is named for.
func (r *report) schema(ctx context.Context, db *sql.DB, name, hasTable string) error {
	var made bool
	var version int
	table, latest := r.check+"_migrations", latestSchema[r.check]
	err := db.QueryRowContext(ctx, hasTable, table).Scan(&made)
	if err == nil && made {
		err = db.QueryRowContext(ctx, `SELECT coalesce(max(version_id), 0) FROM `+table).Scan(&version)
	}
	var phase catalog.Phase
	if err == nil && r.check == "catalog" && version == latest {
		err = db.QueryRowContext(ctx, `SELECT coalesce(max(phase), 0) FROM store_state`).Scan(&phase)
	}
	switch {
	case err != nil:
	case phase == catalog.Rebuilding:
		r.add(Failed, "run ballast store rebuild, unless it is running", "%s is from a backup, or its rebuild has not finished", name)
	case version == 0:
		r.ok("%s has no tables yet; the first start makes them", name)
	case version > latest:
		r.add(Failed, "upgrade Ballast, or restore a backup", "%s has schema %d, and this release knows only %d", name, version, latest)
	case version < latest:
		r.add(Warning, "back it up first: an older release cannot read it afterwards", "%s has schema %d, and the next start migrates it to %d", name, version, latest)
	default:
		r.ok("%s has schema %d, the latest", name, version)
	}
	return err
}
