package route_test

import (
	"bytes"
	"errors"
	"io"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"ballast/internal/config"
	"ballast/internal/memtemp"
	"ballast/internal/must"
	"ballast/internal/storage/bill"
	"ballast/internal/storage/block/blocktest"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/route"
	"ballast/internal/storage/route/endpoint"
	"ballast/internal/storage/store"
	"ballast/internal/storage/upkeep"
	"ballast/telemetry"
)

func TestMain(m *testing.M) {
	memtemp.Use()
	m.Run()
}

// fourNines takes all three back ends.
const fourNines = "99.99% available"

// world is a store on the S3 back ends a, b and c, whose reads cost 1, 2 and 3, each behind a proxy.
type world struct {
	*testing.T
	*store.Store
	router   *route.Router
	upkeep   *upkeep.Upkeep
	catalog  *catalog.Catalog
	options  route.Options
	patience time.Duration
	proxies  map[string]*endpoint.Proxy
	faults   atomic.Int64
	written  map[string][]byte
}

func (w *world) expect(err, want error) {
	w.Helper()
	if !errors.Is(err, want) {
		w.Fatalf("got %v, want %v", err, want)
	}
}

func newWorld(t *testing.T, change ...func(*world)) *world {
	t.Parallel()
	w := &world{T: t, proxies: map[string]*endpoint.Proxy{}, written: map[string][]byte{}, patience: time.Minute}
	// No period ends, and nothing is probed for being idle.
	w.options.Period, w.options.ProbeInterval, w.options.ProbeTimeout = 100*365*24*time.Hour, time.Hour, time.Hour
	e := must.Get(endpoint.Serve(t.Context(), t.TempDir(), "bucket-a", "bucket-b", "bucket-c"))
	t.Cleanup(func() { w.expect(e.Close(), nil) })
	for i, name := range []string{"a", "b", "c"} {
		w.proxies[name] = e.Proxy()
		server := httptest.NewServer(w.proxies[name])
		t.Cleanup(server.Close)
		b := e.Backend(name, "bucket-"+name, config.Prices{Read: 1000 * float64(i+1), Storage: float64(i + 1)})
		b.S3 = server.URL
		w.options.Backends = append(w.options.Backends, b)
	}
	for _, c := range change {
		c(w)
	}
	w.open(false)
	t.Cleanup(w.close)
	w.expect(w.CreateBucket(t.Context(), store.Bucket{Name: "bucket"}), nil)
	return w
}

// open starts on a new catalog, and returns once every back end has been heard.
func (w *world) open(rebuild bool) {
	w.catalog = must.Get(catalog.Open(w.Context(), filepath.Join(w.TempDir(), "catalog.db")))
	o := store.Options{BlockSize: 1 << 10, Feedback: func(t telemetry.Transfer) { w.faults.Add(int64(t.Faults)) }}
	o.Catalog, o.Patience, o.Refresh, o.Replicas = w.catalog, w.patience, time.Hour, 2
	w.router = must.Get(route.Attach(w.Context(), &o.Options, w.options))
	w.eventually("the store opens", func() bool {
		var err error
		if rebuild {
			var r upkeep.Rebuilt
			if r, err = upkeep.RebuildCatalog(w.Context(), upkeep.RebuildOptions{Catalog: w.catalog, Dialer: o.Dialer, Seeds: o.Seeds}); err != nil || len(r.Warnings) > 0 {
				return false
			}
		}
		w.Store, err = upkeep.OpenStore(w.Context(), o)
		return err == nil
	})
	w.router.Start(w.Cluster())
	w.upkeep = upkeep.New(w.Cluster(), upkeep.Options{Grace: upkeep.Immediately})
	w.recover()
}

func (w *world) close() { w.expect(errors.Join(w.Close(), w.router.Close(), w.catalog.Close()), nil) }

func (w *world) eventually(what string, condition func() bool) {
	w.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !condition(); <-time.After(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			w.Fatalf("gave up waiting until %s", what)
		}
	}
}

// recover ends every fault.
func (w *world) recover() {
	for _, p := range w.proxies {
		p.Set(endpoint.None)
	}
	w.eventually("the back ends are up", func() bool {
		h := must.Get(w.upkeep.Health(w.Context()))
		return len(h.Nodes) == 3 && !slices.ContainsFunc(h.Nodes, func(n upkeep.NodeHealth) bool { return !n.Up })
	})
}

var seeds atomic.Int64

func content(size int) []byte {
	_, data := blocktest.Data(int(seeds.Add(1)), size)
	return data
}

func asking(guarantee string) map[string]string {
	return map[string]string{store.GuaranteeHeader: guarantee}
}

func (w *world) put(key, guarantee string, size int) store.Object {
	w.written[key] = content(size)
	return must.Get(w.Put(w.Context(), "bucket", key, bytes.NewReader(w.written[key]), store.PutOptions{Metadata: asking(guarantee)}))
}

// get fails the test on wrong bytes, and returns any other failure.
func (w *world) get(key string) error {
	w.Helper()
	body, err := w.Read(w.Context(), must.Get(w.Stat(w.Context(), "bucket", key, "")), 0, -1)
	if err != nil {
		return err
	}
	defer body.Close()
	got, err := io.ReadAll(body)
	if !bytes.HasPrefix(w.written[key], got) || err == nil && len(got) != len(w.written[key]) {
		w.Fatalf("%s came back changed", key)
	}
	return err
}

// holders names the back ends that have each block of an object, if those agree.
func (w *world) holders(key string) string {
	var all []string
	for _, e := range must.Get(w.Stat(w.Context(), "bucket", key, "")).Extents {
		nodes := must.Get(w.catalog.Locate(w.Context(), e.Block))[e.Block].Nodes
		all = append(all, strings.ReplaceAll(strings.Join(slices.Sorted(slices.Values(nodes)), ""), catalog.BackendPrefix, ""))
	}
	return strings.Join(slices.Compact(all), " ")
}

// settles runs upkeep until the objects are on these back ends and nothing else is, and reads them.
func (w *world) settles(want map[string]string) {
	w.Helper()
	w.eventually("the store is whole", func() bool {
		_, repaired := w.upkeep.Repair(w.Context())
		_, collected := w.upkeep.Collect(w.Context())
		r, checked := w.upkeep.Check(w.Context(), true)
		return errors.Join(repaired, collected, checked) == nil && r.Healthy() && r.Garbage == 0 && must.Get(w.catalog.Backlog(w.Context())).Shortfalls == 0
	})
	for key, holders := range want {
		if w.expect(w.get(key), nil); w.holders(key) != holders {
			w.Errorf("%s is on %s, want %s", key, w.holders(key), holders)
		}
	}
}

func (w *world) account(name string) bill.Account {
	w.expect(w.router.Book(w.Context()), nil)
	accounts := bill.Sum(must.Get(w.catalog.Ledger(w.Context(), time.Time{})), time.Time{}).Accounts
	if i := slices.IndexFunc(accounts, func(a bill.Account) bool { return a.Name == name }); i >= 0 {
		return accounts[i]
	}
	return bill.Account{}
}
