package upkeep

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"ballast/internal/must"
	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/record"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/store/enginetest"
)

func TestCollectFreesEverythingUnused(t *testing.T) {
	eachDatabase(t, 3, func(w *world) {
		w.fill(1)
		u := must.Get(w.CreateUpload(w.ctx, store.Upload{Bucket: plain, Key: "abandoned"}))
		must.Get(w.PutPart(w.ctx, u, 1, strings.NewReader("part"), nil))
		want := w.contents()
		p := must.Get(w.with(Options{}).Collect(w.ctx))
		same(w, "collected by default", p.Deleted+p.Uploads+p.Tombstones, 0)
		same(w, "uploads", must.Get(w.Collect(w.ctx)).Uploads, 1)
		same(w, "garbage", w.healthy().Garbage, 0)
		same(w, "contents", w.contents(), want)

		for _, bucket := range []string{plain, versioned} {
			for _, v := range must.Get(w.Versions(w.ctx, bucket, store.Query{})).Entries {
				w.remove(bucket, v.Key, v.VersionID)
			}
			w.expect(w.DeleteBucket(w.ctx, bucket), nil)
		}
		must.Get(w.Collect(w.ctx))
		for i := range 3 {
			info := must.Get(w.nodes.Peer(i).Info(w.ctx))
			same(w, "blocks, and records other than the roster", []int64{info.Blocks, info.Records - 1}, []int64{0, 0})
		}
	})
}

// orphan leaves data on the nodes and not in the catalog.
func (w *world) orphan(data []byte) {
	refuse := store.PutOptions{Seal: func(store.Written) (string, error) { return "", io.ErrClosedPipe }}
	w.expect(must.Err(w.Put(w.ctx, plain, "orphan", bytes.NewReader(data), refuse)), io.ErrClosedPipe)
}

func TestWriteOfAnOrphanBetweenFenceAndDelete(t *testing.T) {
	w, data := start(t, 3), random(1, 100)
	w.orphan(data)
	var once sync.Once
	w.dialer.set(func(call string, _ peer.Request) (err error) {
		if call == "DeleteBlock" {
			once.Do(func() { _, err = w.Put(w.ctx, plain, "a", bytes.NewReader(data), store.PutOptions{}) })
		}
		return err
	})
	same(w, "deleted", must.Get(w.Collect(w.ctx)).Deleted, 0)
	same(w, "bytes", must.Get(w.get(plain, "a", "")), data)
}

func TestWriteOvertakenByCollectionFails(t *testing.T) {
	w := start(t, 3)
	w.Store = enginetest.Open(t, w.nodes, store.Options{Options: cluster.Options{Catalog: w.catalog}}) // too slow to pin
	_, err := w.Put(w.ctx, plain, "a", strings.NewReader("late"), store.PutOptions{Seal: func(store.Written) (string, error) {
		return "", must.Err(w.Collect(w.ctx))
	}})
	w.expect(err, store.ErrUnavailable)
	w.expect(must.Err(w.get(plain, "a", "")), store.ErrNoKey)

	source := w.put(plain, "source", []byte("gone"))
	w.remove(plain, "source", "")
	w.expect(w.Cluster().Flush(w.ctx), nil)
	must.Get(w.Collect(w.ctx))
	w.expect(must.Err(w.Copy(w.ctx, source, plain, "a", store.CopyOptions{})), store.ErrUnavailable)
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestLongWriteOutlastsCollection(t *testing.T) {
	w, data := start(t, 3), random(1, 129*blockSize)
	const chunk = 128 * blockSize
	pause := readerFunc(func([]byte) (int, error) {
		w.until("the blocks so far are pinned", func() bool { return len(must.Get(w.catalog.Blocks(w.ctx, block.ID{}, 1000))) == 128 })
		w.orphan([]byte("a reason to fence"))
		same(w, "deleted", must.Get(w.Collect(w.ctx)).Deleted, 3)
		return 0, io.EOF
	})
	must.Get(w.Put(w.ctx, plain, "a", io.MultiReader(bytes.NewReader(data[:chunk]), pause, bytes.NewReader(data[chunk:])), store.PutOptions{}))
	same(w, "bytes", must.Get(w.get(plain, "a", "")), data)
	w.remove(plain, "a", "")
	same(w, "deleted once the pin is gone", must.Get(w.Collect(w.ctx)).Deleted, 3*129)
}

func TestUnrecordedCopiesAreAdopted(t *testing.T) {
	w := start(t, 3)
	id := w.put(plain, "a", []byte("precious")).Extents[0].Block
	nodes := must.Get(w.catalog.Locate(w.ctx, id))[id].Nodes
	w.expect(w.catalog.Relocate(w.ctx, 0, catalog.Move{ID: id, Drop: nodes}), nil)
	same(w, "bytes, from any node", string(must.Get(w.get(plain, "a", ""))), "precious")
	same(w, "deleted", must.Get(w.Collect(w.ctx)).Deleted, 0)
	same(w, "locations", len(must.Get(w.catalog.Locate(w.ctx, id))[id].Nodes), 3)
}

func TestDeletedObjectsStayDeleted(t *testing.T) {
	w := start(t, 4)
	each := func(do func(key string)) {
		for i := range 12 {
			do(fmt.Sprint(i))
		}
	}
	each(func(key string) { w.put(plain, key, []byte(key)) })
	w.nodes.Stop(0)
	each(func(key string) { w.remove(plain, key, "") })
	same(w, "tombstones purged with a node away", must.Get(w.Collect(w.ctx)).Tombstones, 0)
	w.nodes.Restart(0)
	same(w, "tombstones purged", must.Get(w.Collect(w.ctx)).Tombstones, 12)

	each(func(key string) { w.put(plain, key, []byte(key)) })
	must.Get(w.Drain(w.ctx, "node1")) // it keeps running, with records that nobody updates
	each(func(key string) { w.remove(plain, key, "") })
	same(w, "tombstones purged without the drained node", must.Get(w.Collect(w.ctx)).Tombstones, 12)
	w.loseCatalog()
	same(w, "keys", must.Get(w.Versions(w.ctx, plain, store.Query{})).Entries, nil)
	w.expect(w.Undrain(w.ctx, "node1"), errStaleNode)
}

func TestCollectionRacesWriters(t *testing.T) { raceWriters(t, 15) }

// raceWriters goes on until enough copies have been deleted. Writers draw on ten
// blocks, which therefore keep turning into garbage and back.
func raceWriters(t *testing.T, enough int64) {
	eachDatabase(t, 4, func(w *world) {
		const seed, writers = 7, 3
		ctx, cancel := context.WithCancel(w.ctx)
		var background, foreground sync.WaitGroup
		var deleted, acknowledged atomic.Int64
		for _, pass := range []func(context.Context) (Pass, error){w.Collect, w.Collect, w.Rebalance} {
			background.Go(func() {
				for ctx.Err() == nil {
					p, err := pass(ctx)
					if deleted.Add(p.Deleted); err != nil && ctx.Err() == nil {
						w.Errorf("%s: %v", p.Kind, err)
					}
				}
			})
		}
		for writer := range uint64(writers) {
			foreground.Go(func() {
				source, model := rand.New(rand.NewPCG(seed, writer)), map[string][]byte{}
				for step := 0; deleted.Load() < enough && !w.Failed(); step++ {
					key, other := fmt.Sprint(writer, "/", source.IntN(2)), fmt.Sprint(writer, "/", source.IntN(2))
					next, err := w.change(source.IntN(6), key, other, random(source.Uint64N(10), blockSize), model)
					if err == nil {
						model[key] = next
						acknowledged.Add(1)
					} else if !errors.Is(err, catalog.ErrFenced) {
						w.Errorf("seed %d, step %d: %v", seed, step, err)
					}
					for key, want := range model {
						if got, err := w.get(plain, key, ""); !bytes.Equal(got, want) || (want == nil) != errors.Is(err, store.ErrNoKey) {
							w.Errorf("seed %d, step %d: %s has %d bytes, want %d: %v", seed, step, key, len(got), len(want), err)
							return
						}
					}
				}
			})
		}
		foreground.Wait()
		cancel()
		background.Wait()
		w.Logf("%d changes acknowledged, %d copies deleted", acknowledged.Load(), deleted.Load())
		must.Get(w.Collect(w.ctx))
		w.healthy()
	})
}

// change makes one of several changes to key, and returns what it should then hold.
func (w *world) change(choice int, key, other string, data []byte, model map[string][]byte) ([]byte, error) {
	switch {
	case choice == 0:
		return data, must.Err(w.Put(w.ctx, plain, key, bytes.NewReader(data), store.PutOptions{}))
	case choice == 1:
		return slices.Concat(model[key], data), must.Err(w.Append(w.ctx, plain, key, bytes.NewReader(data), store.PutOptions{}))
	case choice == 2 && model[other] != nil:
		return model[other], must.Err(w.Copy(w.ctx, must.Get(w.Stat(w.ctx, plain, other, "")), plain, key, store.CopyOptions{}))
	}
	return nil, must.Err(w.Delete(w.ctx, plain, key, "", store.Condition{}))
}

func TestCollectionSparesWhatAnotherCatalogWritesMeanwhile(t *testing.T) {
	w, data := start(t, 3), random(1, 100)
	other := *w
	other.Store = enginetest.Open(t, w.nodes, store.Options{Options: cluster.Options{Catalog: enginetest.Catalog(t, w.backup())}})
	var once sync.Once
	w.dialer.set(func(call string, _ peer.Request) (err error) {
		if call == "ListBlocks" {
			once.Do(func() { _, err = other.Put(w.ctx, plain, "a", bytes.NewReader(data), store.PutOptions{}) })
		}
		return err
	})
	w.expect(must.Err(w.Collect(w.ctx)), cluster.ErrBehind)
	same(w, "bytes", must.Get(other.get(plain, "a", "")), data)
}

func TestCollectionStopsWhenTheDatabaseIsSetBack(t *testing.T) {
	w := start(t, 3)
	w.orphan(random(1, 3*parallel*blockSize))
	db := must.Get(sql.Open("sqlite", w.location+"?_pragma=busy_timeout(60000)"))
	defer db.Close()
	w.dialer.set(func(call string, _ peer.Request) (err error) {
		if call == "DeleteBlock" {
			_, err = db.ExecContext(w.ctx, `UPDATE store_state SET floor = 1`)
		}
		return err
	})
	w.expect(must.Err(w.Collect(w.ctx)), cluster.ErrBehind)
}

// A node lists a record before it has synced it, so only a settled one may displace another.
func TestOldRecordStaysWhileItsSuccessorIsOwed(t *testing.T) {
	w := start(t, 4)
	commit := func() record.Record {
		_, debt, err := w.catalog.Commit(w.ctx, catalog.Write{Bucket: plain, Key: "a",
			Build: func(*catalog.Object) (catalog.Object, error) { return catalog.Object{}, nil }})
		w.expect(err, nil)
		return debt.Records[len(debt.Records)-1]
	}
	old, owed := commit(), commit()
	for i, r := range []record.Record{old, owed, owed, owed} {
		must.Get(w.nodes.Peer(i).PutRecord(w.ctx, w.request, r))
	}
	j := &job{Upkeep: w.Upkeep, tally: &tally{}}
	w.expect(j.look(w.ctx), nil)
	w.expect(j.sweepRecords(w.ctx), nil)
	w.expect(must.Err(w.nodes.Peer(0).GetRecord(w.ctx, w.request, old.Slot)), nil)
	w.expect(w.catalog.Settle(w.ctx, []record.Record{owed}), nil)
	w.expect(j.sweepRecords(w.ctx), nil)
	w.expect(must.Err(w.nodes.Peer(0).GetRecord(w.ctx, w.request, old.Slot)), peer.ErrNotFound)
}
