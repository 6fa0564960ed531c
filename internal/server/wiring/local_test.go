package wiring

import (
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"ballast/internal/bus/bustest"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/node"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/store"
)

func localOptions(t *testing.T, nodes int) LocalOptions {
	o := LocalOptions{Dir: t.TempDir(), Nodes: nodes}
	o.Log, o.Store.Refresh, o.Upkeep.Tick = slog.New(slog.DiscardHandler), 50*time.Millisecond, 50*time.Millisecond
	return o
}

// startLocal returns a store with one object, which it writes if it is new.
func startLocal(t *testing.T, o LocalOptions) *Local {
	t.Helper()
	isNew := !exists(filepath.Join(o.Dir, secretFile))
	l, err := StartLocal(t.Context(), o)
	check(t, err)
	t.Cleanup(func() { check(t, l.Close()) })
	if check(t, l.Ready(t.Context())); isNew {
		check(t, l.Store.CreateBucket(t.Context(), store.Bucket{Name: "bucket"}))
		_, err = l.Store.Put(t.Context(), "bucket", "key", strings.NewReader("hello"), store.PutOptions{})
		check(t, err)
	}
	object, err := l.Store.Stat(t.Context(), "bucket", "key", "")
	check(t, err)
	body, err := l.Store.Read(t.Context(), object, 0, -1)
	check(t, err)
	defer body.Close()
	if data, err := io.ReadAll(body); string(data) != "hello" {
		t.Fatalf("read %q, %v", data, err)
	}
	return l
}

type watchedDisk struct {
	disk.FS
	blockReads *atomic.Int64
}

func (d watchedDisk) Open(path string) (disk.File, disk.Info, error) {
	if strings.Contains(path, "/blocks/") {
		d.blockReads.Add(1)
	}
	return d.FS.Open(path)
}

func TestLocalNodesAreEvenlySpacedOverTheGivenDisks(t *testing.T) {
	var reads atomic.Int64
	o := localOptions(t, 4)
	o.Configure = func(_ int, c *node.Config) { c.FS = watchedDisk{disk.OS, &reads} }
	for i, n := range startLocal(t, o).Nodes {
		if got := n.Member().Position; (got+4)>>3 != ring.Key(i)<<59 {
			t.Errorf("node %d is at %s", i, got)
		}
	}
	if reads.Load() == 0 {
		t.Error("the read went round the wrapped disks")
	}
}

func TestLocalGrowsAndNeverShrinks(t *testing.T) {
	o := localOptions(t, 3)
	check(t, startLocal(t, o).Close())
	for _, o.Nodes = range []int{5, 3} {
		l := startLocal(t, o)
		if r, err := l.Upkeep.Check(t.Context(), false); err != nil || len(r.Nodes) != 5 || !r.Healthy() {
			t.Errorf("asked for %d nodes: %+v, %v", o.Nodes, r, err)
		}
		check(t, l.Close())
	}
}

func TestLocalHealsWhenAWipedNodesPortIsTaken(t *testing.T) {
	o := localOptions(t, 3)
	l := startLocal(t, o)
	addr := l.Nodes[0].Member().Addr
	check(t, l.Close())
	check(t, os.RemoveAll(filepath.Join(o.Dir, NodeName(0))))
	squatter, err := net.Listen("tcp", addr)
	check(t, err)
	o.Configure = func(int, *node.Config) { _ = squatter.Close() }
	l = startLocal(t, o)
	bustest.Eventually(t, "the store is healthy", func() bool {
		r, err := l.Upkeep.Check(t.Context(), false)
		return err == nil && r.Healthy()
	})
}

func TestLocalGoesOnWithoutADamagedNode(t *testing.T) {
	o := localOptions(t, 4)
	check(t, startLocal(t, o).Close())
	check(t, os.WriteFile(filepath.Join(o.Dir, NodeName(0), "node.json"), []byte("{"), 0o600))
	if l := startLocal(t, o); l.Nodes[0] != nil || slices.Contains(l.Nodes[1:], nil) {
		t.Errorf("running: %v", l.Nodes)
	}
}
