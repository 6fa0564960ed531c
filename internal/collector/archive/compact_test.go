package archive

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"ballast/internal/collector/chunk"
	"ballast/telemetry"
)

// settled is a time at which all that a test has written may be compacted.
func settled() time.Time { return time.Now().Add(time.Hour) }

func (a subject) compactAll() Totals {
	a.t.Helper()
	moved, err := a.compact(a.t.Context(), settled(), end)
	check(a.t, err)
	return moved
}

// compactOnce runs one transaction, and so leaves what a killed server would.
func (a subject) compactOnce() Totals {
	a.t.Helper()
	moved, err := a.compact(a.t.Context(), settled(), beginning)
	check(a.t, err)
	return moved
}

// steady has a report of each node every 10 seconds from noon, in the order of a scan.
func steady(nodes, instants int) (all []telemetry.Report) {
	for i := range instants {
		for n := range nodes {
			all = append(all, report(fmt.Sprintf("n%03d", n), noon.Add(time.Duration(i)*10*time.Second), float64(i*n%97)/100, float64(4096*i)))
		}
	}
	return all
}

func TestCompactionWaitsForOldAndQuietDays(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		ctx, tomorrow := t.Context(), dayOf(time.Now()).Add(day)
		a.add(report("imported", noon, 1, math.NaN()), report("live", tomorrow, 1))
		same(t, "just written", must(a.Compact(ctx, time.Now().Add(-time.Hour))), Totals{})
		same(t, "quiet", must(a.Compact(ctx, tomorrow.Add(day+compactAge-time.Second))), Totals{Reports: 1, Samples: 1, Missing: 1})
		same(t, "old enough", must(a.Compact(ctx, tomorrow.Add(day+compactAge))), Totals{Reports: 1, Samples: 1})
		same(t, "rows", []int{a.count("reports"), a.count("chunks"), a.count("days WHERE reclaimed < reports")}, []int{0, 2, 0})
	})
}

func TestCompactionChangesNoAnswer(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		want := steady(20, 2*usualChunk+10)
		a.add(want...)
		must(a.TakeArrivals(t.Context()))
		totals, nodes := must(a.Totals(t.Context())), must(a.Nodes(t.Context()))
		moved := a.compactOnce()
		if moved.Reports == 0 || moved == totals {
			t.Fatalf("one transaction moved %+v of %+v", moved, totals)
		}
		same(t, "partly compacted", a.scan(Query{}), want)
		moved.Add(a.another().compactAll())
		same(t, "moved", moved, totals)
		same(t, "rows", []int{a.count("reports"), a.count("chunks")}, []int{0, 3 * 20})
		same(t, "compacted", a.scan(Query{}), want)
		same(t, "across two chunks", a.scan(Query{From: want[20*115].Time, To: want[20*125].Time}), want[20*115:20*125])

		same(t, "repeats", a.add(want...), Appended{Repeats: int64(len(want))})
		same(t, "totals", must(a.Totals(t.Context())), totals)
		same(t, "nodes", must(a.Nodes(t.Context())), nodes)
		same(t, "arrivals", must(a.TakeArrivals(t.Context())), nil)

		same(t, "expired", must(a.Expire(t.Context(), time.Now().Add(2*day), day)), totals)
		same(t, "chunks left", a.count("chunks"), 0)
	})
}

func TestCompactionKeepsEveryBit(t *testing.T) {
	// NaNs with payloads, -0, the extremes, and counters past 2⁵³ and 2⁶³.
	want := []uint64{
		0x7ff0000000000002, 0xfff8000000000000, math.MaxUint64, 1 << 63, 1, 0x7fefffffffffffff, 0xfff0000000000000,
		math.Float64bits(1<<53 + 2), math.Float64bits(1<<64 - 2048), math.Float64bits(0.1),
	}
	conform(t, func(t *testing.T, a subject) {
		for i, bits := range want {
			a.add(report("a", noon.Add(time.Duration(i)*time.Second), math.Float64frombits(bits)))
		}
		a.compactAll()
		var got []uint64
		for _, r := range a.scan(Query{}) {
			got = append(got, math.Float64bits(r.Values[0]))
		}
		same(t, "rows", a.count("reports"), 0)
		same(t, "bits", got, want)
	})
}

func TestAFastNodeAmongSlowOnesIsCompacted(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		want := steady(5, 1)
		for i := range chunk.MaxReports + 1 {
			want = append(want, report("fast", noon.Add(time.Duration(i+1)*time.Second), 1))
		}
		a.add(want...)
		same(t, "moved", a.compactAll().Reports, int64(len(want)))
		same(t, "reports", a.scan(Query{}), want)
	})
}

func TestScanBesideCompaction(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		want := steady(30, 3*usualChunk)
		a.add(want...)
		var got []telemetry.Report
		check(t, a.Scan(t.Context(), Query{}, func(r telemetry.Report) error {
			// Within the first page, and then within the second.
			if got = append(got, r); len(got) == firstPageRows/2 {
				a.compactOnce()
			} else if len(got) == len(want)*3/4 {
				a.compactAll()
			}
			return nil
		}))
		same(t, "reports", got, want)
	})
}

func TestServersAppendCompactAndScanAtOnce(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		const nodes, instants = 5, 30
		ctx, want := t.Context(), steady(nodes, instants)
		var g errgroup.Group
		for range 2 {
			server := a.another()
			g.Go(func() error {
				for i := range instants {
					if _, err := server.Append(ctx, Batch{Reports: want[i*nodes : (i+1)*nodes]}); err != nil {
						return err
					}
					seen := 0
					if err := server.Scan(ctx, Query{}, func(r telemetry.Report) error {
						if seen++; r.Node != want[seen-1].Node || !r.Time.Equal(want[seen-1].Time) {
							return fmt.Errorf("report %d is %+v", seen, r)
						}
						return nil
					}); err != nil || seen < (i+1)*nodes {
						return errors.Join(err, fmt.Errorf("saw %d reports after instant %d", seen, i))
					}
					if _, err := server.Compact(ctx, settled()); err != nil {
						return err
					}
				}
				return nil
			})
		}
		check(t, g.Wait())
		same(t, "reports", a.scan(Query{}), want)
		same(t, "totals", must(a.Totals(ctx)).Reports, nodes*instants)
		same(t, "left", a.count("reports")+a.count("days WHERE compacted <> reports"), 0)
	})
}

func TestFailedCompactionLosesNothing(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		want := steady(2, 3)
		a.add(want...)
		a.exec(`ALTER TABLE days RENAME COLUMN span_ns TO away`) // the last thing written
		if _, err := a.Compact(t.Context(), settled()); err == nil || !strings.Contains(err.Error(), "2024-03-10") {
			t.Errorf("got %v, want an error that names the day", err)
		}
		a.exec(`ALTER TABLE days RENAME COLUMN away TO span_ns`)
		same(t, "rows", []int{a.count("reports"), a.count("chunks")}, []int{len(want), 0})

		a.compactAll()
		a.exec(`UPDATE chunks SET data = substr(data, 2) WHERE node = 'n001'`)
		if err := a.Scan(t.Context(), Query{}, func(telemetry.Report) error { return nil }); err == nil || !strings.Contains(err.Error(), "n001") {
			t.Errorf("got %v, want an error that names the node", err)
		}
		a.exec(`DELETE FROM chunks WHERE node = 'n001'`) // as the docs advise
		same(t, "the other node", len(a.scan(Query{})), len(want)/2)
		same(t, "sent again", a.add(want...).Repeats, int64(len(want)/2))
		a.compactAll()
		same(t, "reports", a.scan(Query{}), want)
	})
}

func TestDeposedServerCannotCompact(t *testing.T) {
	a := databases[1].at(t, databases[1].create(t))
	a.add(report("a", noon, 1))
	if _, err := a.Fenced(Leader{Term: 7}).Compact(t.Context(), settled()); !errors.Is(err, ErrDeposed) || a.count("chunks") > 0 {
		t.Errorf("got %v, want ErrDeposed and no chunks", err)
	}
}

func TestCompactionFreesSpace(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		empty := a.bytes()
		a.add(steady(40, usualChunk)...)
		full := a.bytes() - empty
		a.compactAll()
		if left := a.bytes() - empty; left > full/3 {
			t.Errorf("%d bytes are left of %d", left, full)
		}
	})
}

// bytes is the size of all tables with their indexes and TOAST, or of SQLite's pages in use.
func (a subject) bytes() int64 {
	query := `SELECT sum(pg_total_relation_size(oid))::bigint FROM pg_class WHERE relkind = 'r' AND relnamespace = current_schema()::regnamespace`
	if a.database.name == "sqlite" {
		query = `SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size`
	}
	return must(first(a.t.Context(), a.read(), readValue[int64], query))
}

// versionFive is what the fixtures hold in chunks, beside versionOne. Neither it nor they may change.
var versionFive = []telemetry.Report{
	{Node: "a", Group: "rack", Time: noon.Add(-day), Metrics: host, Values: []float64{0.25, 4096}},
	{Node: "a", Group: "rack", Time: noon.Add(-day + 10_000_001*time.Microsecond), Metrics: host, Values: []float64{1.0 / 3, math.NaN()}},
	{Node: "a", Group: "rack", Time: noon.Add(-day + 20*time.Second), Metrics: host, Values: []float64{math.Copysign(0, -1), 12288}},
}

func TestVersionThreeIsMigratedAndCompacted(t *testing.T) {
	eachDatabase(t, func(t *testing.T, d database) {
		a := d.restored(t, "v1", "v3")
		same(t, "compacted", a.compactAll().Reports, 2)
		same(t, "rows", a.count("reports"), 0)
		same(t, "reports", a.scan(Query{}), versionOne.Reports)
		same(t, "repeats", a.put(versionOne), Appended{Repeats: 3})
	})
}

// The errors are those of a Postgres built without LZ4, and of one before version 14.
func TestPostgresWithoutLZ4(t *testing.T) {
	const statement = `EXECUTE 'ALTER TABLE reports ALTER COLUMN vals SET COMPRESSION lz4'`
	_, block, _ := strings.Cut(string(must(migrations.ReadFile("migrations/postgres/00005_chunks.sql"))), "StatementBegin")
	a := databases[1].at(t, databases[1].create(t))
	for _, failure := range []string{`RAISE feature_not_supported`, `EXECUTE 'ALTER TABLE reports ALTER COLUMN vals SET UNKNOWN lz4'`} {
		a.exec(`ALTER TABLE reports ALTER COLUMN vals SET STORAGE EXTENDED`)
		a.exec(strings.Replace(block, statement, failure, 1))
		same(t, "uncompressed columns", a.count(`pg_attribute WHERE attrelid = 'reports'::regclass AND attstorage = 'e'`), 1)
	}
	same(t, "stored", a.add(report("a", noon, 1)).Reports, 1)
}

func TestVersionFiveOpens(t *testing.T) {
	eachDatabase(t, func(t *testing.T, d database) {
		a := d.restored(t, "v1", "v3", "v5")
		same(t, "reports", a.scan(Query{}), slices.Concat(versionFive, versionOne.Reports))
		same(t, "the end of the chunk", a.scan(Query{From: versionFive[2].Time, To: noon}), versionFive[2:])
		same(t, "repeats", a.add(versionFive...), Appended{Repeats: 3})
		same(t, "compacted", a.compactAll().Reports, 2)
		same(t, "expired", must(a.Expire(t.Context(), time.Now().Add(2*day), day)), Totals{Reports: 5, Samples: 7, Missing: 2, Feedback: 1})
		same(t, "chunks left", a.count("chunks"), 0)
	})
}
