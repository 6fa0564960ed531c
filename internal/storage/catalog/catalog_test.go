package catalog

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"ballast/internal/collector/archive"
	"ballast/internal/must"
	"ballast/internal/sqldb"
	"ballast/internal/storage/block"
	"ballast/internal/storage/record"
)

var x, y = block.ID{1}, block.ID{2}

// survives condemns what was released by a time, and reports whether id is still known.
func (c subject) survives(id block.ID, releasedBy time.Time) bool {
	must.Get(c.Condemn(c.ctx, releasedBy, 100))
	_, known := must.Get(c.Locate(c.ctx, id))[id]
	return known
}

func TestBlockOutlivesDebtAndGrace(t *testing.T) {
	conform(t, func(c subject) {
		later := time.Now().Add(time.Hour)
		first, second := c.put("first", x), c.put("second", x)
		c.settle(c.remove(first))
		same(c.t, "while shared", c.survives(x, later), true)
		same(c.t, "user", must.Get(c.Users(c.ctx, x, 10))[0].VersionID, second.VersionID)
		debt := c.remove(second)
		same(c.t, "while the tombstone is owed", c.survives(x, later), true)
		same(c.t, "debt of a delete that finds nothing", c.remove(second), debt)
		c.settle(debt)
		same(c.t, "within the grace", c.survives(x, time.Now().Add(-time.Hour)), true)
		same(c.t, "after the grace", c.survives(x, later), false)
		_, _, err := c.commit("copy", x, Staged{})
		c.expect(err, ErrCollected)
		c.expect(c.Relocate(c.ctx, 1, Move{ID: x, Add: []string{"n3"}}), nil)
		same(c.t, "locations", must.Get(scalar[int](c.read(c.ctx), `SELECT count(*) FROM store_locations`)), 0)
	})
}

func TestFloorFencesOldUploads(t *testing.T) {
	conform(t, func(c subject) {
		pinned, late := c.staged(x), c.staged(y)
		pinned.Pin = "pin"
		epoch := must.Get(c.BumpEpoch(c.ctx))
		c.expect(c.Pin(c.ctx, pinned, time.Hour), nil)
		c.expect(errors.Join(c.RaiseFloor(c.ctx, epoch), c.RaiseFloor(c.ctx, epoch-1)), nil)
		_, _, err := c.commit("late", y, late)
		c.expect(err, ErrFenced)
		c.expect(c.Relocate(c.ctx, late.Epoch, Move{ID: x, Add: []string{"n3"}}), ErrFenced)
		late.Epoch = epoch + 1 // the database has been set back since
		_, _, err = c.commit("late", y, late)
		c.expect(err, ErrFenced)
		same(c.t, "pins expired", must.Get(c.ExpirePins(c.ctx)), 0)
		_, _, err = c.commit("pinned", x, Staged{Pin: "pin"})
		c.expect(err, nil)

		dead := c.staged(y)
		dead.Pin = "dead"
		c.expect(c.Pin(c.ctx, dead, 0), nil)
		same(c.t, "pins expired", must.Get(c.ExpirePins(c.ctx)), 1)
		same(c.t, "a dead writer's block", c.survives(y, time.Now()), false)
	})
}

func TestSeqRisesWhenTheClockFalls(t *testing.T) {
	conform(t, func(c subject) {
		first := c.put("k", x)
		c.now = func() time.Time { return time.Unix(1, 0) }
		second := c.put("k", y)
		same(c.t, "latest", *must.Get(c.Version(c.ctx, "b", "k", "")), second)

		c.settle(c.remove(first))
		last := c.remove(second)
		c.settle(last)
		c.expect(c.Purge(c.ctx, must.Get(c.Headers(c.ctx, record.Slot{}, 10))), nil)
		same(c.t, "records left: the bucket's", len(must.Get(c.Headers(c.ctx, record.Slot{}, 10))), 1)
		seq, _ := idNumber(c.put("k", x).VersionID)
		same(c.t, "Seq after the purge", seq, last.Records[0].Seq+1)
	})
}

func TestListingResumesAfterARemovedVersion(t *testing.T) {
	conform(t, func(c subject) {
		for i := range 6 {
			c.put(fmt.Sprint(i/3), x)
		}
		removed := 0
		for page := (Page[Object]{Truncated: true}); page.Truncated; {
			page = must.Get(c.Versions(c.ctx, "b", Query{After: page.Next, AfterID: page.NextID, Limit: 2}))
			for _, o := range page.Entries {
				c.remove(o)
				removed++
			}
		}
		same(c.t, "removed", removed, 6)
		must.Get(c.DeleteBucket(c.ctx, "b"))
	})
}

func TestUploadsArePagedAndEndWithTheirBucket(t *testing.T) {
	conform(t, func(c subject) {
		var want []Upload
		for _, key := range []string{"a", "a", "d/1", "d/2", "e"} {
			want = append(want, must.Get(c.CreateUpload(c.ctx, Upload{Bucket: "b", Key: key})))
		}
		var got Page[Upload]
		for page := (Page[Upload]{Truncated: true}); page.Truncated; {
			page = must.Get(c.Uploads(c.ctx, "b", Query{Delimiter: "/", After: page.Next, AfterID: page.NextID, Limit: 1}))
			got.Entries, got.Prefixes = append(got.Entries, page.Entries...), append(got.Prefixes, page.Prefixes...)
		}
		same(c.t, "uploads", got, Page[Upload]{Entries: []Upload{want[0], want[1], want[4]}, Prefixes: []string{"d/"}})
		for _, id := range []block.ID{x, y} {
			must.Get(c.PutPart(c.ctx, want[0], Part{Number: 1, Size: 1, Extents: []Extent{{id, 1, 0, 1}}}, c.staged(id)))
		}
		same(c.t, "replaced and present part", []bool{c.survives(x, time.Now()), c.survives(y, time.Now())}, []bool{false, true})
		must.Get(c.DeleteBucket(c.ctx, "b"))
		same(c.t, "part of a deleted bucket", c.survives(y, time.Now()), false)
	})
}

func TestRebuildKeepsVersionsWithoutABucket(t *testing.T) {
	conform(t, func(c subject) {
		c.expect(c.BeginRebuild(c.ctx, "store"), nil)
		_, _, err := c.commit("k", x, c.staged(x))
		c.expect(err, ErrRebuilding)
		o := Object{Bucket: "lost", Key: "k", VersionID: NullVersion, ETag: "new", Modified: noon}
		older := o
		older.ETag = "old"
		same(c.t, "merged", must.Get(c.Merge(c.ctx, []Found{{Record: Record{Seq: 2, Object: &o}}, {Record: Record{Seq: 1, Object: &older}}})), 1)
		same(c.t, "buckets made", must.Get(c.EndRebuild(c.ctx, Whole)), []string{"lost"})
		same(c.t, "ETag", must.Get(c.List(c.ctx, "lost", Query{})).Entries[0].ETag, "new")
	})
}

func TestLease(t *testing.T) {
	conform(t, func(c subject) {
		take := func(holder string) bool { return must.Get(c.Lease(c.ctx, "job", holder, time.Minute)) }
		same(c.t, "taken, refused, renewed", []bool{take("a"), take("b"), take("a")}, []bool{true, false, true})
		for _, shift := range []time.Duration{-time.Hour, time.Hour} { // it has run out, or the clock was set back
			c.expect(c.write(c.ctx, shared, func(s session) error {
				return s.exec(`UPDATE store_leases SET holder = ?, expires = expires + ?`, "a", shift.Microseconds())
			}), nil)
			same(c.t, "taken over", []bool{take("b"), take("a")}, []bool{true, false})
		}
		c.now = func() time.Time { return time.Now().Add(time.Hour) }
		same(c.t, "taken by a process whose own clock is fast", take("a"), !c.postgres)
	})
}

func TestProcessesAndTheArchiveShareADatabase(t *testing.T) {
	for _, d := range databases {
		t.Run(d.name, func(t *testing.T) {
			location, ids := d.create(t), make([]string, 3)
			var g errgroup.Group
			for i := range ids {
				g.Go(func() error {
					c, err := Open(t.Context(), location)
					if err != nil {
						return err
					}
					state, err := c.State(t.Context())
					ids[i] = state.StoreID
					return errors.Join(err, c.Close())
				})
			}
			openArchive := archive.OpenSQLite
			if d.name == "postgres" {
				openArchive = archive.OpenPostgres
			}
			a := must.Get(openArchive(t.Context(), location))
			c := open(t, location)
			c.expect(errors.Join(g.Wait(), a.Ping(c.ctx), a.Close()), nil)
			id := must.Get(c.State(c.ctx)).StoreID
			same(t, "store ids", ids, []string{id, id, id})

			must.Get(c.db.Writer.ExecContext(c.ctx, `INSERT INTO catalog_migrations (version_id, is_applied) VALUES (9999, true)`))
			_, err := Open(c.ctx, location)
			c.expect(err, sqldb.ErrNewerSchema)
		})
	}
}

func TestLocationIsChecked(t *testing.T) {
	for _, location := range []string{"", "mysql://u:hunter2@/db"} {
		if _, err := Open(t.Context(), location); err == nil || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v", location, err)
		}
	}
}
