package node_test

import (
	"context"
	"errors"
	"io/fs"
	"log/slog"
	"maps"
	"math"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"ballast/internal/dirlock"
	"ballast/internal/storage/block"
	"ballast/internal/storage/block/blocktest"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/node"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/record"
	"ballast/policies"
)

var (
	quiet  = slog.New(slog.DiscardHandler)
	read   = peer.Request{Store: "store", Class: policies.Read}
	write  = peer.Request{Store: "store", Class: policies.Write}
	repair = peer.Request{Store: "store", Class: policies.Repair}
)

func want(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func open(t *testing.T, c node.Config) *node.Node {
	t.Helper()
	c.Log = quiet
	n, err := node.Open(t.Context(), c)
	want(t, err, nil)
	t.Cleanup(n.Kill)
	return n
}

func fixture(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	want(t, os.CopyFS(dir, os.DirFS("testdata/format1")), nil)
	return dir
}

func TestBackend(t *testing.T) {
	blocktest.Run(t, func(t *testing.T) block.Backend {
		return blocktest.Over(open(t, node.Config{Dir: t.TempDir(), NoSync: true}), write)
	})
}

func TestFormat1(t *testing.T) {
	n := start(t, node.Config{Dir: fixture(t)})
	info, err := n.Info(t.Context())
	if err != nil || info.Member.ID != "00112233445566778899aabbccddeeff" || info.Member.Position != 1<<63 ||
		info.Store != "store" || info.Blocks != 1 || info.Records != 1 || info.Used != 8+56+9 {
		t.Errorf("got %+v, %v", info, err)
	}
	if data, err := n.GetBlock(t.Context(), read, block.Sum([]byte("a block\n")), nil); string(data) != "a block\n" {
		t.Errorf("got %q, %v", data, err)
	}
	if r, err := n.GetRecord(t.Context(), read, record.Slot{0xab}); r.Seq != 42 || string(r.Payload) != "a record\n" {
		t.Errorf("got %+v, %v", r, err)
	}
}

func TestDirectoriesThatAreRefused(t *testing.T) {
	for _, c := range []struct{ file, content, says string }{
		{"node.json", `{"format":2,"id":{}}`, "run a newer ballast"},
		{"node.json", `{"format":1,"id":"flipped","crc32":1}`, "node.json is damaged"},
		{"node.json", `{"form`, "node.json is damaged"},
		{"node.json", "", "not a node's directory"},
		{"store.json", "{}", "store.json is damaged; copy it"},
		{"store.json", "", "holds data but no store.json"},
	} {
		dir := fixture(t)
		want(t, os.Remove(filepath.Join(dir, c.file)), nil)
		if c.content != "" {
			want(t, os.WriteFile(filepath.Join(dir, c.file), []byte(c.content), 0o600), nil)
		}
		for range 2 { // The first attempt must not keep the lock.
			if _, err := node.Open(t.Context(), node.Config{Dir: dir}); err == nil || !strings.Contains(err.Error(), c.says) {
				t.Errorf("%+v: got %v", c, err)
			}
		}
	}
}

func TestDirectoryIsLockedUntilTheNodeStops(t *testing.T) {
	c := node.Config{Dir: t.TempDir(), Log: quiet}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	n, err := node.Open(ctx, c)
	want(t, err, nil)
	_, err = node.Open(ctx, c)
	want(t, err, dirlock.ErrLocked)
	cancel()
	want(t, n.Wait(), nil)
	want(t, n.PutBlock(t.Context(), write, block.Sum(nil), nil), peer.ErrUnreachable)
	if again := open(t, c); again.Member().ID != n.Member().ID {
		t.Fatal("the node's ID changed")
	}
}

func TestLostDirectoryStopsTheNode(t *testing.T) {
	for name, lose := range map[string]func(dir string) error{
		"removed": os.RemoveAll,
		"emptied": func(dir string) error { return errors.Join(os.RemoveAll(dir), os.Mkdir(dir, 0o700)) },
		"swapped for its own copy": func(dir string) error {
			return errors.Join(os.Rename(dir, dir+".old"), os.CopyFS(dir, os.DirFS(dir+".old")))
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				dir := filepath.Join(t.TempDir(), "node")
				n := open(t, node.Config{Dir: dir, NoSync: true})
				id, data := blocktest.Data(1, 10)
				want(t, n.PutBlock(t.Context(), write, id, data), nil)
				want(t, lose(dir), nil)
				want(t, n.PutBlock(t.Context(), write, id, data), peer.ErrWrongNode)
				_, err := n.PutRecord(t.Context(), write, record.Record{Seq: 1})
				want(t, err, peer.ErrWrongNode)
				_, err = os.Stat(filepath.Join(dir, "records", "00"))
				want(t, err, fs.ErrNotExist)
				want(t, n.Wait(), node.ErrDirectoryLost)
			})
		})
	}
}

func TestDirectoryLostDuringAWrite(t *testing.T) {
	sim := disk.NewSim(1)
	n := open(t, node.Config{Dir: "/node", FS: sim.FS()})
	sim.SetHook(func(op disk.Op, path string) error {
		if op == disk.OpSyncDir && strings.HasPrefix(path, "/node/blocks/") {
			return sim.FS().Remove("/node/node.json")
		}
		return nil
	})
	want(t, n.PutBlock(t.Context(), write, block.Sum(nil), nil), node.ErrDirectoryLost)
}

func TestMetrics(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, sim := t.Context(), disk.NewSim(1)
		n := open(t, node.Config{Dir: "/node", FS: sim.FS(), Name: "n1", Domain: "rack", Capacity: 1000})
		plugin := n.Plugin()
		expect := func(expected map[string]float64) {
			t.Helper()
			reports, err := plugin.Collect(ctx)
			want(t, err, nil)
			r, got := reports[0], map[string]float64{}
			for i, m := range r.Metrics {
				if !math.IsNaN(r.Values[i]) {
					got[m.Name] = r.Values[i]
				}
			}
			if r.Node != "n1" || r.Group != "rack" || !maps.Equal(got, expected) {
				t.Fatalf("%s of %s reported\n%v, want\n%v", r.Node, r.Group, got, expected)
			}
		}
		id, data := blocktest.Data(1, 100)
		want(t, n.PutBlock(ctx, repair, id, data), nil)
		want(t, n.Verify(ctx, repair, id), nil)
		sim.SetHook(func(op disk.Op, _ string) error {
			time.Sleep(map[disk.Op]time.Duration{disk.OpWrite: 3 * time.Second, disk.OpRead: time.Second}[op])
			return nil
		})
		want(t, n.PutBlock(ctx, write, id, data), nil)
		_, err := n.GetBlock(ctx, read, id, nil)
		want(t, err, nil)
		_, err = n.GetBlock(ctx, read, block.ID{}, nil)
		want(t, err, peer.ErrNotFound)
		time.Sleep(4 * time.Second)
		expected := map[string]float64{
			"read_ops_total": 2, "read_bytes_total": 100, "write_ops_total": 1, "write_bytes_total": 100,
			"repair_ops_total": 2, "repair_bytes_total": 200, "errors_total": 0,
			"read_latency_seconds": 0.5, "write_latency_seconds": 3, "queue_depth": 0.5, "free_bytes": 900,
		}
		expect(expected)

		sim.SetHook(func(op disk.Op, _ string) error { return map[disk.Op]error{disk.OpWrite: syscall.EIO}[op] })
		want(t, n.PutBlock(ctx, repair, id, data), syscall.EIO)
		delete(expected, "read_latency_seconds")
		delete(expected, "write_latency_seconds")
		expected["repair_ops_total"], expected["errors_total"], expected["queue_depth"] = 3, 1, 0
		expect(expected)

		want(t, n.Close(), nil)
		_, err = plugin.Collect(ctx)
		want(t, err, peer.ErrUnreachable)
	})
}
