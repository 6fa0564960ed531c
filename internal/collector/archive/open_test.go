package archive

import (
	"database/sql"
	"errors"
	"math"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"ballast/internal/pgtest"
	"ballast/internal/sqldb"
	"ballast/telemetry"
)

func TestServersStartAtOnce(t *testing.T) {
	eachDatabase(t, func(t *testing.T, d database) {
		address := d.create(t)
		var g errgroup.Group
		for range 4 {
			g.Go(func() error {
				a, err := d.open(t.Context(), address)
				if err != nil {
					return err
				}
				return errors.Join(a.Ping(t.Context()), a.Close())
			})
		}
		check(t, g.Wait())
		same(t, "migrations", d.at(t, address).count("archive_migrations WHERE version_id = 1"), 1)
	})
}

func TestNewerArchiveIsRefused(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		a.exec(`INSERT INTO archive_migrations (version_id, is_applied) VALUES (9999, true)`)
		if _, err := a.database.open(t.Context(), a.address); !errors.Is(err, sqldb.ErrNewerSchema) {
			t.Errorf("got %v, want ErrNewerSchema", err)
		}
	})
}

// versionOne is what the fixtures hold. Neither it nor they may change.
var versionOne = Batch{
	Reports: []telemetry.Report{
		{Node: "a", Group: "rack", Time: noon.Add(time.Microsecond), Metrics: host, Values: []float64{0.25, math.NaN()}},
		report("b", noon.Add(day), 7),
	},
	Feedback: []telemetry.Feedback{readings("app", "1", noon)},
	Contacts: []Contact{{"a", noon, time.Second}},
}

// restored opens a database that is made of fixtures.
func (d database) restored(t *testing.T, fixtures ...string) subject {
	address := d.create(t)
	name := address
	if d.name == "sqlite" {
		name = (&url.URL{Scheme: "file", Path: address}).String()
	}
	db := must(sql.Open(d.driver, name))
	for _, fixture := range fixtures {
		must(db.ExecContext(t.Context(), string(must(os.ReadFile("testdata/"+fixture+"."+d.name+".sql")))))
	}
	check(t, db.Close())
	return d.at(t, address)
}

func TestVersionOneOpens(t *testing.T) {
	eachDatabase(t, func(t *testing.T, d database) {
		ctx, a := t.Context(), d.restored(t, "v1")
		at := versionOne.Reports[0].Time
		same(t, "reports", a.scan(Query{}), versionOne.Reports)
		same(t, "feedback", a.figures(open, open), versionOne.Feedback[0].Readings)
		same(t, "totals", must(a.Totals(ctx)), Totals{Reports: 2, Samples: 2, Missing: 1, Feedback: 1})
		same(t, "node", must(a.Nodes(ctx))[0], Node{"a", "rack", at, at, 1, noon, time.Second})
		same(t, "arrival", must(a.TakeArrivals(ctx))[0], Range{noon, at})
		same(t, "model", must(a.LatestModel(ctx)), ModelVersion{1, noon, "first fit", []byte("{}")})
		same(t, "assignments", must(a.Assignments(ctx, open, open)), []Assignment{{noon, 1, 2, 0.5, nil, nil}})
		same(t, "timeline", a.timeline(open, open, 1), []Moment{{Start: noon, State: 2}})
		same(t, "checkpoint", must(a.Checkpoint(ctx, "chain")), []byte("[]"))
		same(t, "repeats", a.put(versionOne), Appended{Repeats: 3})
		same(t, "audit log", must(a.Audit(ctx, AuditQuery{Limit: 1})), nil)
		same(t, "new", a.add(report("c", noon, 1)).Reports, 1)
	})
}

func TestReadersDoNotBlockTheWriter(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		a.add(report("a", noon, 1))
		tx := must(a.another().db.Reader.BeginTx(t.Context(), nil))
		var n int
		check(t, tx.QueryRowContext(t.Context(), `SELECT count(*) FROM reports`).Scan(&n))
		same(t, "a new day", a.add(report("a", noon.Add(day), 1)).Reports, 1)
		check(t, tx.Rollback())
	})
}

func TestSQLiteCommitsAreDurable(t *testing.T) {
	a := databases[0].at(t, filepath.Join(t.TempDir(), "new", "archive.db"))
	var mode, synchronous, pageSize string
	check(t, a.db.Writer.QueryRowContext(t.Context(), `SELECT * FROM pragma_journal_mode, pragma_synchronous, pragma_page_size`).Scan(&mode, &synchronous, &pageSize))
	same(t, "journal, FULL and page size", []string{mode, synchronous, pageSize}, []string{"wal", "2", "16384"})
}

func TestPostgresCommitsAreDurable(t *testing.T) {
	a := databases[1].at(t, pgtest.URL(t))
	a.exec(`ALTER DATABASE ` + must(first(t.Context(), a.read(), readValue[string], `SELECT current_database()`)) + ` SET synchronous_commit = off`)
	same(t, "synchronous_commit", must(first(t.Context(), a.another().read(), readValue[string], `SHOW synchronous_commit`)), "on")
}

func TestSQLiteLeavesOtherFilesAlone(t *testing.T) {
	path, text := filepath.Join(t.TempDir(), "notes.txt"), strings.Repeat("not a database\n", 100)
	check(t, os.WriteFile(path, []byte(text), 0o600))
	if _, err := OpenSQLite(t.Context(), path); err == nil || !strings.Contains(err.Error(), path) {
		t.Errorf("got %v, want an error that names the file", err)
	}
	same(t, "content", string(must(os.ReadFile(path))), text)
}

func TestPasswordsStayOutOfErrors(t *testing.T) {
	nowhere := url.QueryEscape(t.TempDir())
	for _, address := range []string{
		"postgres://u:hunter2@/db?host=" + nowhere,
		"postgres:///db?password=hunter2&host=" + nowhere,
		"postgres://u:hunter2%zz@/db?host=" + nowhere,
		"postgres://u:1/hunter2@/db?host=" + nowhere,
		"postgres:///db?password=hunter2&sslmode=wrong",
		"password = 'hunter2 host=x",
	} {
		if _, err := OpenPostgres(t.Context(), address); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s: got %v", address, err)
		}
	}
}

func TestSamplesView(t *testing.T) {
	a := databases[1].at(t, pgtest.URL(t))
	a.put(versionOne)
	got := must(collect(t.Context(), a.read(), readValue[string],
		`SELECT concat_ws(' ', time AT TIME ZONE 'UTC', node, metric, value) FROM samples ORDER BY time`))
	same(t, "samples", got, []string{"2024-03-10 12:00:00.000001 a cpu 0.25", "2024-03-11 12:00:00 b " + scraped[0].Name + " 7"})

	a.compactOnce()
	same(t, "samples of the day that is not compacted", a.count("samples"), 1)
	must(a.Expire(t.Context(), time.Now().Add(2*day), day))
	same(t, "partitions left", a.count("pg_inherits"), 0)
}
