package wiring

import (
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"ballast/internal/bus/bustest"
	"ballast/internal/config"
	"ballast/internal/must"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/upkeep"
)

var quiet = slog.New(slog.DiscardHandler)

func runEngine(t *testing.T, c Contact, use func(*Engine)) {
	t.Helper()
	o := EngineOptions{Log: quiet}
	o.Store.Refresh, o.Upkeep.Tick = 50*time.Millisecond, 50*time.Millisecond
	e, err := OpenEngine(t.Context(), c, o)
	check(t, err)
	defer func() { check(t, e.Close()) }()
	use(e)
}

// onDirectories makes a store on a, b and c. The first two have its one object, and it has been scanned.
func onDirectories(t *testing.T) Contact {
	c := Contact{Dir: t.TempDir()}
	for _, name := range []string{"a", "b", "c"} {
		c.Backends = append(c.Backends, config.Backend{Name: name, Dir: t.TempDir(), Availability: 99})
	}
	runEngine(t, c, func(e *Engine) {
		check(t, e.Store.CreateBucket(t.Context(), store.Bucket{Name: "bucket"}))
		_, err := e.Store.Put(t.Context(), "bucket", "key", strings.NewReader("hello"), store.PutOptions{})
		check(t, err)
		_, err = e.Upkeep.Repair(t.Context())
		check(t, err)
	})
	return c
}

func TestAnEmptiedBackendIsRefilledAtOnce(t *testing.T) {
	c := onDirectories(t)
	c.Backends[0].Dir = t.TempDir()
	runEngine(t, c, func(*Engine) {
		bustest.Eventually(t, "the block is back", func() bool {
			copies, _ := filepath.Glob(c.Backends[0].Dir + "/*/blocks/*/*")
			return len(copies) > 0
		})
	})
}

func TestARebuildDoesNotTakeUnmountedDisksForAnEmptyStore(t *testing.T) {
	c := onDirectories(t)
	c.Dir, c.Backends[0].Dir, c.Backends[1].Dir = t.TempDir(), t.TempDir(), t.TempDir()
	a, err := OpenAdmin(t.Context(), c, quiet)
	check(t, err)
	_, err = a.Rebuild(t.Context(), upkeep.RebuildOptions{})
	if check(t, a.Close()); !errors.Is(err, upkeep.ErrTooFewNodes) {
		t.Errorf("got %v", err)
	}
}

func TestAVisitRefusesAnOutdatedCatalog(t *testing.T) {
	c := onDirectories(t)
	backup := Contact{Dir: t.TempDir(), Backends: slices.Clone(c.Backends)}
	check(t, os.CopyFS(backup.Dir, os.DirFS(c.Dir)))
	change := func(s *store.Store) error { return s.CreateBucket(t.Context(), store.Bucket{Name: "later"}) }
	check(t, Visit(t.Context(), c, quiet, change))
	bustest.Eventually(t, "the backup is refused", func() bool { // the check gives up on back ends that lag
		return errors.Is(Visit(t.Context(), backup, quiet, func(*store.Store) error { return nil }), cluster.ErrBehind)
	})
}

func TestABillLeavesOutWhatAWrongClockBookedInTheFuture(t *testing.T) {
	c := must.Get(catalog.Open(t.Context(), filepath.Join(t.TempDir(), catalogFile)))
	defer c.Close()
	now := time.Now().Truncate(time.Hour)
	check(t, c.Book(t.Context(), []catalog.Entry{
		{Period: now, Account: "upkeep", Usage: catalog.Usage{StorageCost: 1}},
		{Period: now.AddDate(1, 0, 0), Account: "upkeep", Usage: catalog.Usage{StorageCost: 8760}},
	}))
	must.Equal(t, "the cost", must.Get(ReadBill(t.Context(), c, BillingSpan)).Cost, 1)
}
