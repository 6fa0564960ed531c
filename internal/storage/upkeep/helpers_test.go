package upkeep

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"reflect"
	"sync/atomic"
	"testing"
	"time"

	"ballast/internal/memtemp"
	"ballast/internal/must"
	"ballast/internal/pgtest"
	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/record"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/store/enginetest"
	"ballast/internal/storage/storetest"
)

const (
	blockSize = 1024
	plain     = "plain"
	versioned = "versioned"
)

// eager waits for nothing.
var eager = Options{RepairDelay: Immediately, Grace: Immediately, UploadExpiry: Immediately, TombstoneAge: Immediately, ScrubRate: -1}

func random(seed uint64, n int) []byte {
	data, source := make([]byte, n), rand.New(rand.NewPCG(seed, 0))
	for i := range data {
		data[i] = byte(source.Uint32())
	}
	return data
}

// world is a store with two buckets, on simulated disks.
type world struct {
	*testing.T
	*store.Store
	*Upkeep
	ctx      context.Context
	nodes    *storetest.Cluster
	location string
	dialer   *tap
}

func start(t *testing.T, nodes int) *world {
	t.Parallel()
	return startAt(t, nodes, "")
}

func eachDatabase(t *testing.T, nodes int, test func(*world)) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) { test(startAt(t, nodes, "")) })
	t.Run("postgres", func(t *testing.T) { test(startAt(t, nodes, pgtest.URL(t))) })
}

func startAt(t *testing.T, nodes int, location string) *world {
	w := &world{T: t, ctx: t.Context(), nodes: storetest.Start(t, nodes, storetest.Options{Simulated: true, Seed: 1})}
	w.dialer = &tap{Dialer: w.nodes.Dialer()}
	w.open(w.elsewhere(location))
	w.expect(w.CreateBucket(w.ctx, store.Bucket{Name: plain, Settings: map[string]string{"owner": "me"}}), nil)
	w.expect(w.CreateBucket(w.ctx, store.Bucket{Name: versioned, Versioning: store.Enabled}), nil)
	return w
}

// elsewhere closes the store, and opens another catalog: a new one if location is empty.
func (w *world) elsewhere(location string) *catalog.Catalog {
	if w.Store != nil {
		_ = errors.Join(w.Close(), w.catalog.Close()) // a crash may have closed them
	}
	if w.location = location; location == "" {
		w.location = filepath.Join(w.TempDir(), "catalog.db")
	}
	return enginetest.Catalog(w, w.location)
}

func (w *world) open(c *catalog.Catalog) {
	w.Store = enginetest.Open(w, w.nodes, store.Options{BlockSize: blockSize, PinInterval: 20 * time.Millisecond,
		Options: cluster.Options{Catalog: c, Dialer: w.dialer, Refresh: time.Hour, Patience: time.Minute}})
	w.Upkeep = w.with(eager)
}

// with returns upkeep whose pages and rounds are short enough for tests to cross many.
func (w *world) with(o Options) *Upkeep {
	u := New(w.Cluster(), o)
	u.page, u.round = 7, 40
	return u
}

func (w *world) rebuild(c *catalog.Catalog, force bool) (Rebuilt, error) {
	return RebuildCatalog(w.ctx, RebuildOptions{Catalog: c, Dialer: w.dialer, Seeds: w.nodes.Seeds(), Force: force})
}

// loseCatalog carries on with a new catalog, rebuilt from the nodes.
func (w *world) loseCatalog() Rebuilt {
	w.Helper()
	c := w.elsewhere("")
	r, err := w.rebuild(c, false)
	w.expect(err, nil)
	w.open(c)
	return r
}

func (w *world) expect(err, want error) {
	w.Helper()
	if !errors.Is(err, want) {
		w.Fatalf("got error %v, want %v", err, want)
	}
}

func same[T any](w *world, what string, got, want T) {
	w.Helper()
	if !reflect.DeepEqual(got, want) {
		w.Fatalf("%s:\n got %.2000s\nwant %.2000s", what, fmt.Sprintf("%+v", got), fmt.Sprintf("%+v", want))
	}
}

func (w *world) put(bucket, key string, data []byte) store.Object {
	w.Helper()
	o, err := w.Put(w.ctx, bucket, key, bytes.NewReader(data), store.PutOptions{Metadata: map[string]string{"key": key}})
	w.expect(err, nil)
	return o
}

func (w *world) remove(bucket, key, version string) {
	w.Helper()
	w.expect(must.Err(w.Delete(w.ctx, bucket, key, version, store.Condition{})), nil)
}

func (w *world) get(bucket, key, version string) ([]byte, error) {
	o, err := w.Stat(w.ctx, bucket, key, version)
	if err != nil {
		return nil, err
	}
	r, err := w.Read(w.ctx, o, 0, -1)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

// fill makes every kind of change, different for each seed.
func (w *world) fill(seed uint64) {
	w.Helper()
	data := func(n int) []byte { seed += 1000; return random(seed, n) }
	own := fmt.Sprint("dir/", seed)
	for _, bucket := range []string{plain, versioned} {
		first := w.put(bucket, own, data(3*blockSize+7))
		must.Get(w.Copy(w.ctx, first, bucket, own+"/copy", store.CopyOptions{}))
		must.Get(w.Append(w.ctx, bucket, own, bytes.NewReader(data(blockSize)), store.PutOptions{}))
		must.Get(w.Overwrite(w.ctx, bucket, own, 100, bytes.NewReader(data(50)), store.PutOptions{}))
		w.put(bucket, "shared", data(2*blockSize))
		w.put(bucket, own+"/empty", nil)
		w.put(bucket, own+"/deleted", data(10))
		w.remove(bucket, own+"/deleted", "")
		w.remove(bucket, own+"/erased", w.put(bucket, own+"/erased", data(10)).VersionID)
		u := must.Get(w.CreateUpload(w.ctx, store.Upload{Bucket: bucket, Key: own + "/parts"}))
		part := must.Get(w.PutPart(w.ctx, u, 1, bytes.NewReader(data(blockSize+1)), nil))
		must.Get(w.CompleteUpload(w.ctx, u, []store.Part{part}, store.CompleteOptions{}))
	}
}

// contents is everything that a client can see, a line for each thing.
func (w *world) contents() (lines []string) {
	w.Helper()
	for _, b := range must.Get(w.Buckets(w.ctx)) {
		lines = append(lines, fmt.Sprint(b, must.Get(w.List(w.ctx, b.Name, store.Query{}))))
		for _, v := range must.Get(w.Versions(w.ctx, b.Name, store.Query{})).Entries {
			o, _ := w.Stat(w.ctx, b.Name, v.Key, v.VersionID)
			data, err := w.get(b.Name, v.Key, v.VersionID)
			if !v.DeleteMarker {
				w.expect(err, nil)
			}
			lines = append(lines, fmt.Sprint(v, o, block.Sum(data)))
		}
	}
	return lines
}

func (w *world) healthy() Report {
	w.Helper()
	r, err := w.Check(w.ctx, true)
	if err != nil || !r.Healthy() {
		w.Fatalf("not healthy: %v, %+v", err, r)
	}
	return r
}

func (w *world) holders(id block.ID) (nodes []int) {
	for i := range w.nodes.Len() {
		if w.nodes.Has(i, id) {
			nodes = append(nodes, i)
		}
	}
	return nodes
}

func (w *world) until(what string, condition func() bool) {
	w.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); _ = cluster.Sleep(w.ctx, 20*time.Millisecond) {
		if time.Now().After(deadline) {
			w.Fatalf("gave up waiting until %s", what)
		}
	}
}

// tap lets a test see, hold up or fail the calls that change a node.
type tap struct {
	peer.Dialer
	hook atomic.Pointer[func(call string, r peer.Request) error]
}

func (t *tap) set(hook func(call string, r peer.Request) error) { t.hook.Store(&hook) }

func (t *tap) Peer(m ring.Member) peer.Peer { return tapped{t.Dialer.Peer(m), t} }

type tapped struct {
	peer.Peer
	tap *tap
}

func (p tapped) before(call string, r peer.Request) error {
	if hook := p.tap.hook.Load(); hook != nil && *hook != nil {
		return (*hook)(call, r)
	}
	return nil
}

func (p tapped) PutBlock(ctx context.Context, r peer.Request, id block.ID, data []byte) error {
	if err := p.before("PutBlock", r); err != nil {
		return err
	}
	return p.Peer.PutBlock(ctx, r, id, data)
}

func (p tapped) DeleteBlock(ctx context.Context, r peer.Request, id block.ID, token block.Token) error {
	if err := p.before("DeleteBlock", r); err != nil {
		return err
	}
	return p.Peer.DeleteBlock(ctx, r, id, token)
}

func (p tapped) Verify(ctx context.Context, r peer.Request, id block.ID) error {
	if err := p.before("Verify", r); err != nil {
		return err
	}
	return p.Peer.Verify(ctx, r, id)
}

func (p tapped) ListBlocks(ctx context.Context, r peer.Request, from block.ID, limit int) (block.Page, error) {
	if err := p.before("ListBlocks", r); err != nil {
		return block.Page{}, err
	}
	return p.Peer.ListBlocks(ctx, r, from, limit)
}

func (p tapped) PutRecord(ctx context.Context, r peer.Request, rec record.Record) (int64, error) {
	if err := p.before("PutRecord", r); err != nil {
		return 0, err
	}
	return p.Peer.PutRecord(ctx, r, rec)
}

// failing is a hook under which one call always fails.
func failing(call string) func(string, peer.Request) error {
	return func(made string, _ peer.Request) error {
		if made == call {
			return peer.ErrUnreachable
		}
		return nil
	}
}

func TestMain(m *testing.M) {
	memtemp.Use()
	m.Run()
}
