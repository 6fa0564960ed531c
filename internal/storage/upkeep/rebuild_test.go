package upkeep

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"testing"

	"ballast/internal/must"
	"ballast/internal/pgtest"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/record"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/store/enginetest"
)

func (w *world) tryOpen(c *catalog.Catalog) error {
	s, err := OpenStore(w.ctx, store.Options{Options: enginetest.Options(w, w.nodes, cluster.Options{Catalog: c})})
	if err != nil {
		return err
	}
	return s.Close()
}

// backup returns a copy of the SQLite catalog as it is now.
func (w *world) backup() string {
	w.expect(errors.Join(w.Close(), w.catalog.Close()), nil)
	path := w.location + ".backup"
	w.expect(os.WriteFile(path, must.Get(os.ReadFile(w.location)), 0o600), nil)
	w.open(w.elsewhere(w.location))
	return path
}

func TestLostCatalog(t *testing.T) {
	w := start(t, 4)
	w.fill(1)
	w.expect(w.CreateBucket(w.ctx, store.Bucket{Name: "short-lived"}), nil)
	w.expect(w.DeleteBucket(w.ctx, "short-lived"), nil)
	w.nodes.Stop(3) // it keeps records that the next changes outdate
	w.expect(w.UpdateBucket(w.ctx, versioned, func(b *store.Bucket) error { b.Versioning = store.Suspended; return nil }), nil)
	w.fill(1)
	w.nodes.Restart(3)
	want := w.contents()

	for _, location := range []func() string{func() string { return "" }, func() string { return pgtest.URL(t) }} {
		c := w.elsewhere(location())
		w.expect(w.tryOpen(c), cluster.ErrForeign)
		w.dialer.set(failing("ListBlocks"))
		w.expect(must.Err(w.rebuild(c, false)), peer.ErrUnreachable)
		w.expect(w.tryOpen(c), catalog.ErrRebuilding)
		w.dialer.set(nil)
		same(w, "lost", must.Get(w.rebuild(c, false)).Lost, 0)
		same(w, "merged by a second run", must.Get(w.rebuild(c, false)).Merged, 0)
		w.open(c)
		same(w, "contents", w.contents(), want)
		must.Get(w.Repair(w.ctx))
		must.Get(w.Collect(w.ctx))
		same(w, "garbage", w.healthy().Garbage, 0)
		same(w, "contents after collection", w.contents(), want)
	}
}

func TestRebuildWithNodesAway(t *testing.T) {
	w := start(t, 4)
	w.fill(1)
	want := w.contents()
	w.nodes.Stop(0)
	w.nodes.Stop(1)
	w.expect(must.Err(w.rebuild(enginetest.Catalog(t, ""), false)), ErrTooFewNodes)
	same(w, "warnings when forced", len(must.Get(w.rebuild(enginetest.Catalog(t, ""), true)).Warnings), 1)

	w.nodes.Restart(1)
	w.loseCatalog()
	same(w, "contents", w.contents(), want)
	w.expect(must.Err(w.Collect(w.ctx)), ErrTooFewNodes)
	w.nodes.Restart(0)
	must.Get(w.Collect(w.ctx))
	must.Get(w.Repair(w.ctx))
	w.healthy()
	w.nodes.Stop(0)
	must.Get(w.Collect(w.ctx)) // it has been heard now
	w.nodes.Stop(1)
	w.expect(must.Err(w.Collect(w.ctx)), ErrTooFewNodes)
}

func TestRebuildRefusesAnotherStoresCatalog(t *testing.T) {
	w, other := start(t, 3), startAt(t, 3, "")
	for i := range 3 {
		other.nodes.Stop(i)
	}
	w.expect(must.Err(w.rebuild(other.catalog, true)), errNoStore)
	same(w, "its phase", must.Get(other.catalog.State(w.ctx)).Phase, catalog.Whole)
}

func TestOldBackup(t *testing.T) {
	w := start(t, 4)
	w.fill(1)
	backup := w.backup()
	w.fill(2)
	w.remove(plain, "dir/1", "")
	keepTombstones := eager
	keepTombstones.TombstoneAge = 0
	must.Get(w.with(keepTombstones).Collect(w.ctx))
	want := w.contents()

	w.open(w.elsewhere(backup))
	w.expect(w.tryOpen(w.catalog), cluster.ErrBehind)
	p, err := w.Collect(w.ctx)
	w.expect(err, cluster.ErrBehind)
	same(w, "deleted", p.Deleted, 0)
	w.expect(must.Err(w.Drain(w.ctx, "node0")), cluster.ErrBehind)
	if r := must.Get(w.Check(w.ctx, false)); r.NewerRecords == 0 {
		t.Fatalf("the check missed it: %+v", r)
	}
	must.Get(w.rebuild(w.catalog, false))
	w.expect(w.tryOpen(w.catalog), nil)
	same(w, "contents", w.contents(), want)
	must.Get(w.Repair(w.ctx))
	must.Get(w.Collect(w.ctx))
	w.healthy()
	same(w, "contents after collection", w.contents(), want)
}

func TestBackupThatLacksOneChangeBeyondTheSample(t *testing.T) {
	w := start(t, 3)
	var filler []catalog.Found // slots that only the catalog has use the sample up
	var last catalog.Record
	for i := range sampleSlots + 1 {
		r := catalog.Record{Seq: 1, Tombstone: true, Object: &store.Object{Bucket: plain, Key: fmt.Sprint(i), VersionID: store.NullVersion}}
		if filler = append(filler, catalog.Found{Record: r}); i == 0 || r.Slot().String() > last.Slot().String() {
			last = r
		}
	}
	must.Get(w.catalog.Merge(w.ctx, filler))
	backup := w.backup()
	w.put(plain, last.Object.Key, []byte("acknowledged"))
	for i := range 3 { // neither a later repair nor a restart hides it
		must.Get(w.nodes.Peer(i).PutRecord(w.ctx, w.request, must.Get(w.catalog.Record(w.ctx, catalog.RosterSlot))))
		w.nodes.Restart(i)
	}
	w.expect(w.tryOpen(w.catalog), nil)

	w.open(w.elsewhere(backup))
	w.expect(w.checkSample(w.ctx), errSampled)
	w.expect(w.tryOpen(w.catalog), cluster.ErrBehind)
	must.Get(w.rebuild(w.catalog, false))
	w.expect(w.tryOpen(w.catalog), nil)
}

func TestRecordThatNoRebuildCanMergeDoesNotPreventAStart(t *testing.T) {
	w := start(t, 3)
	must.Get(w.nodes.Peer(0).PutRecord(w.ctx, w.request, record.Record{Slot: record.Slot{1}, Seq: 1, Payload: []byte("nonsense")}))
	w.expect(w.tryOpen(w.catalog), nil)
}

func TestBackupFromBeforeAJoin(t *testing.T) {
	w := start(t, 3)
	backup := w.backup()
	w.nodes.Add()
	must.Get(w.Cluster().Look(w.ctx))
	w.fill(1)
	want := w.contents()
	c := w.elsewhere(backup)
	w.expect(w.tryOpen(c), cluster.ErrBehind)
	must.Get(w.rebuild(c, false))
	w.open(c)
	same(w, "contents", w.contents(), want)
}

// The process dies at each of a write's calls to a node, and after the last:
// from then on it reaches neither nodes nor catalog.
func TestCrashAtEachStepOfAWrite(t *testing.T) {
	w := start(t, 3)
	const blockPuts, recordPuts = 2 * 3, 3
	for _, catalogSurvives := range []bool{true, false} {
		for step := range int64(blockPuts + recordPuts + 1) {
			before, after := random(uint64(2*step), 2*blockSize), random(uint64(2*step+1), 2*blockSize)
			w.put(plain, "a", before)
			var calls atomic.Int64
			dying := w.catalog
			w.dialer.set(func(string, peer.Request) error {
				if calls.Add(1) > step {
					return errors.Join(peer.ErrUnreachable, dying.Close())
				}
				return nil
			})
			_, err := w.Put(w.ctx, plain, "a", bytes.NewReader(after), store.PutOptions{})
			_ = dying.Close()
			w.dialer.set(nil)

			if catalogSurvives {
				w.open(w.elsewhere(w.location))
			} else {
				w.loseCatalog()
			}
			must.Get(w.Collect(w.ctx))
			must.Get(w.Repair(w.ctx))
			want := before
			if committed, recorded := step >= blockPuts, step > blockPuts; committed && catalogSurvives || recorded {
				want = after
			}
			same(w, "acknowledged", err == nil, step >= blockPuts+2)
			same(w, "bytes", must.Get(w.get(plain, "a", "")), want)
			r := w.healthy()
			same(w, "blocks, garbage and owed records", []int64{r.Blocks, r.Garbage, r.OwedRecords}, []int64{2, 0, 0})
		}
	}
}

func TestRetriedDeleteReachesTheNodes(t *testing.T) {
	w := start(t, 3)
	o := w.put(plain, "a", []byte("secret"))
	w.dialer.set(failing("PutRecord"))
	for range 2 {
		w.expect(must.Err(w.Delete(w.ctx, plain, "a", "", store.Condition{})), store.ErrUnavailable)
	}
	must.Get(w.Collect(w.ctx))
	same(w, "copies while the deletion is owed", len(w.holders(o.Extents[0].Block)), 3)
	w.dialer.set(nil)
	w.remove(plain, "a", "")
	w.loseCatalog()
	w.expect(must.Err(w.get(plain, "a", "")), store.ErrNoKey)
}
