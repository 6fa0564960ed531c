package upkeep

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"ballast/internal/must"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/store/enginetest"
	"ballast/policies"
)

func TestLostDisksAreRepaired(t *testing.T) {
	eachDatabase(t, 3, func(w *world) {
		w.fill(1)
		want := w.contents()
		w.dialer.set(func(call string, r peer.Request) error {
			if r.Class != policies.Repair {
				w.Errorf("%s has class %s", call, r.Class)
			}
			return nil
		})
		for i := range 3 { // in the end, no disk is left that a client wrote to
			w.nodes.Wipe(i)
			w.nodes.Restart(i)
			same(w, "contents", w.contents(), want)
			r := must.Get(w.Check(w.ctx, false))
			same(w, "under-replicated", []int64{r.UnderReplicated, r.Lost, r.UnderReplicatedRecords}, []int64{r.Blocks, 0, r.Records - 1})
			must.Get(w.with(Options{}).Repair(w.ctx)) // a replaced disk is not waited for
			w.healthy()
		}
		w.loseCatalog()
		same(w, "contents after a rebuild", w.contents(), want)
	})
}

func TestOneNodeDown(t *testing.T) {
	w := start(t, 4)
	w.fill(1)
	w.nodes.Stop(1)
	w.fill(2)
	want := w.contents()

	same(w, "copies made within the delay", must.Get(w.with(Options{}).Repair(w.ctx)).Copied, 0)
	if r := must.Get(w.Check(w.ctx, false)); r.UnderReplicated == 0 || r.Healthy() {
		t.Fatalf("the check missed the absence: %+v", r)
	}
	must.Get(w.Repair(w.ctx))
	r := must.Get(w.Check(w.ctx, true))
	same(w, "short after the delay", r.UnderReplicated+r.UnderReplicatedRecords, 0)

	w.nodes.Restart(1)
	must.Get(w.Collect(w.ctx))
	same(w, "garbage once it is back", w.healthy().Garbage, 0)
	same(w, "contents", w.contents(), want)
}

func TestRepairGoesOnWhenANodeDropsOut(t *testing.T) {
	w := start(t, 5)
	w.fill(1)
	want := w.contents()
	w.nodes.Stop(0)
	w.nodes.Disk(1).SetHook(func(op disk.Op, path string) error {
		if op == disk.OpList && strings.HasSuffix(path, "blocks") {
			return syscall.EIO
		}
		return nil
	})
	must.Get(w.Drain(w.ctx, "node0"))
	for _, b := range must.Get(w.catalog.Blocks(w.ctx, [32]byte{}, 1000)) {
		if holders := w.holders(b.ID); b.Referenced {
			same(w, "the last holders", holders[max(len(holders)-3, 0):], []int{2, 3, 4})
		}
	}
	same(w, "contents", w.contents(), want)

	w.dialer.set(failing("ListBlocks"))
	w.expect(must.Err(w.Repair(w.ctx)), peer.ErrUnreachable)
}

func TestTimesFromAWrongClockPutNothingOff(t *testing.T) {
	w := start(t, 4)
	future, ran := time.Now().Add(48*time.Hour), false
	w.expect(putNote(w.ctx, w.catalog, "pass/collect", Pass{Finished: future}), nil)
	w.expect(w.periodic(Collect, time.Hour, func(context.Context) (Pass, error) { ran = true; return Pass{}, nil })(w.ctx), nil)
	same(w, "collected", ran, true)

	w.nodes.Stop(0)
	away := NodeHealth{Node: catalog.Node{Member: w.nodes.Member(0)}, AwaySince: future}
	w.expect(putNote(w.ctx, w.catalog, nodesNote, observation{future, []NodeHealth{away}}), nil)
	if since := must.Get(w.Health(w.ctx)).Nodes[0].AwaySince; since.IsZero() || since.After(time.Now()) {
		t.Errorf("the repair delay runs from %v", since)
	}
}

func TestAProcessThatIsCutOffLeavesUpkeepToOthers(t *testing.T) {
	w := start(t, 3)
	for i, takenOver := range []bool{false, true} {
		w.nodes.Stop(i)
		must.Get(w.Cluster().Look(w.ctx))
		same(w, "held", must.Get(w.catalog.Lease(w.ctx, leaseName, "this", w.leaseTerm())), true)
		same(w, "taken over", must.Get(w.catalog.Lease(w.ctx, leaseName, "other", time.Minute)), takenOver)
	}
}

func TestWritesWithoutAFullCountAreMadeGood(t *testing.T) {
	w := start(t, 3)
	w.nodes.Stop(0)
	w.fill(1)
	if p := must.Get(w.Repair(w.ctx)); p.Short == 0 || p.Lost != 0 {
		t.Fatalf("with nowhere to copy to: %+v", p)
	}
	w.nodes.Restart(0)
	must.Get(w.Cluster().Look(w.ctx))
	w.expect(w.catalog.AddShortfalls(w.ctx, time.Time{}, must.Get(w.catalog.Shortfalls(w.ctx, time.Now().Add(time.Hour), [32]byte{}, 1000))...), nil)
	w.dialer.set(failing("ListBlocks")) // the queue alone must do
	w.expect(w.tendQueue(w.ctx), nil)
	w.dialer.set(nil)
	w.healthy()
	same(w, "backlog", must.Get(w.catalog.Backlog(w.ctx)), catalog.Backlog{})
}

func TestFlippedBits(t *testing.T) {
	w := start(t, 3)
	data := random(1, 3*blockSize)
	o := w.put(versioned, "a", data)
	twice, unread := o.Extents[0].Block, w.put(versioned, "b", random(2, 10))
	w.nodes.FlipBit(0, twice)
	w.nodes.FlipBit(1, twice)
	for len(w.holders(twice)) > 1 { // until chance has led reads to both
		same(w, "bytes", must.Get(w.get(versioned, "a", "")), data)
	}
	w.expect(w.tendQueue(w.ctx), nil)
	same(w, "copies after reads noticed", len(w.holders(twice)), 3)

	w.nodes.FlipBit(2, unread.Extents[0].Block)
	w.nodes.FlipRecordBit(0, catalog.Record{Object: &unread}.Slot())
	p := must.Get(w.Scrub(w.ctx))
	same(w, "bad, copied and sent", []int64{p.Bad, p.Copied, p.Sent}, []int64{1, 1, 1})
	w.healthy()

	must.Get(w.Copy(w.ctx, o, plain, "copy", store.CopyOptions{}))
	for i := range 3 {
		w.nodes.FlipBit(i, o.Extents[1].Block)
	}
	same(w, "lost, to a shallow check", must.Get(w.Check(w.ctx, false)).Lost, 0)
	r := must.Get(w.Check(w.ctx, true))
	slices.SortFunc(r.Damage[0].Objects, func(a, b ObjectName) int { return len(a.Key) - len(b.Key) })
	same(w, "damage", r.Damage, []Damage{{Block: o.Extents[1].Block, Objects: []ObjectName{{versioned, "a", o.VersionID}, {plain, "copy", "null"}}}})
	got, err := w.get(versioned, "a", "")
	w.expect(err, store.ErrUnreadable)
	same(w, "bytes before the damage", got, data[:blockSize])
	same(w, "lost", must.Get(w.Repair(w.ctx)).Lost, 1)

	w.put(plain, "again", data) // the same content heals it
	w.healthy()
}

func TestAfterAStoppedScrub(t *testing.T) {
	for name, c := range map[string]struct {
		next   func(*Upkeep, context.Context) (Pass, error)
		blocks int64
	}{"a resumed one does the rest": {(*Upkeep).ResumeScrub, 9}, "a new one does all": {(*Upkeep).Scrub, 20}} {
		t.Run(name, func(t *testing.T) {
			w := start(t, 3)
			w.put(plain, "a", random(1, 20*blockSize))
			ctx, cancel := context.WithCancel(w.ctx)
			defer cancel()
			var verified atomic.Int64
			w.dialer.set(func(call string, _ peer.Request) error {
				if call == "Verify" && verified.Add(1) == 3*12 {
					cancel()
				}
				return nil
			})
			w.expect(must.Err(w.Scrub(ctx)), context.Canceled)
			if p := must.Get(ReadHealth(w.ctx, w.catalog)).Passes[Scrub]; p.Fraction() == 0 || p.Fraction() == 1 || p.Error == "" {
				t.Fatalf("progress: %+v", p)
			}
			must.Get(c.next(w.Upkeep, w.ctx))
			same(w, "copies verified", verified.Load(), 3*(12+c.blocks))
			same(w, "blocks of the scrub after that", must.Get(w.ResumeScrub(w.ctx)).Blocks, 20)
		})
	}
}

func TestScrubIsPaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, began := pacer{rate: 1000}, time.Now()
		for range 10 {
			_ = p.wait(t.Context(), 500)
		}
		if took := time.Since(began); took != 4900*time.Millisecond {
			t.Errorf("5,000 bytes at 1,000 a second took %v", took)
		}
	})
}

func TestFullDisks(t *testing.T) {
	w := start(t, 4)
	w.fill(1)
	w.nodes.Disk(0).SetSize(1)
	w.fill(2)
	must.Get(w.Repair(w.ctx))
	if r := must.Get(w.Check(w.ctx, true)); r.UnderReplicated+r.UnderReplicatedRecords > 0 {
		t.Fatalf("three nodes had room: %+v", r)
	}
	want := w.contents()
	w.nodes.Disk(1).SetSize(1)
	w.nodes.Disk(2).SetSize(1)
	w.expect(must.Err(w.Put(w.ctx, plain, "shared", bytes.NewReader(random(3, 2*blockSize)), store.PutOptions{})), store.ErrFull)
	same(w, "contents", w.contents(), want)
	for i := range 3 {
		w.nodes.Disk(i).SetSize(1 << 40)
	}
	w.fill(3)
	must.Get(w.Repair(w.ctx))
	w.healthy()
}

func TestPowerCutDuringWrites(t *testing.T) {
	w := start(t, 3)
	var acknowledged sync.Map
	var count atomic.Uint64
	for round := range uint64(3) {
		var writers sync.WaitGroup
		for writer := range uint64(4) {
			writers.Go(func() {
				for i := uint64(0); ; i++ {
					seed := round<<40 | writer<<32 | i
					if must.Err(w.Put(w.ctx, plain, fmt.Sprint(seed), bytes.NewReader(random(seed, 2*blockSize)), store.PutOptions{})) != nil {
						return
					}
					acknowledged.Store(seed, true)
					count.Add(1)
				}
			})
		}
		w.until("some writes are done", func() bool { return count.Load() > 10*(round+1) })
		w.nodes.PowerCut(0, 1, 2)
		writers.Wait()
		for i := range 3 {
			w.nodes.Restart(i)
		}
		w.loseCatalog() // so that only the nodes' disks can speak for the writes
	}
	for seed := range acknowledged.Range {
		same(w, "bytes", must.Get(w.get(plain, fmt.Sprint(seed), "")), random(seed.(uint64), 2*blockSize))
	}
	must.Get(w.Repair(w.ctx))
	w.healthy()
}

func TestJoinAndDrain(t *testing.T) {
	w := start(t, 3)
	w.fill(1)
	w.expect(must.Err(w.Drain(w.ctx, "node0")), ErrTooFewNodes)
	w.expect(must.Err(w.Drain(w.ctx, "node9")), errNoNode)
	w.nodes.Add()
	w.nodes.Add()
	if p := must.Get(w.Rebalance(w.ctx)); p.Copied == 0 || p.Short > 0 {
		t.Fatalf("after a join: %+v", p)
	}
	must.Get(w.Collect(w.ctx))
	v := w.Cluster().View()
	for _, b := range must.Get(w.catalog.Blocks(w.ctx, [32]byte{}, 1000)) {
		var homes, holders []string
		for _, n := range w.Cluster().Rank(v, b.ID, b.Size, v.Nodes)[:3] {
			homes = append(homes, n.Name)
		}
		for _, i := range w.holders(b.ID) {
			holders = append(holders, w.nodes.Member(i).Name)
		}
		same(w, "holders", holders, slices.Sorted(slices.Values(homes)))
	}
	same(w, "copies of a second rebalance", must.Get(w.Rebalance(w.ctx)).Copied, 0)

	want := w.contents()
	w.dialer.set(failing("PutBlock"))
	w.expect(must.Err(w.Drain(w.ctx, "node0")), errNotDrained)
	w.dialer.set(nil)
	w.expect(w.Undrain(w.ctx, "node0"), nil)
	for _, i := range []int{0, 1} {
		must.Get(w.Drain(w.ctx, w.nodes.Member(i).Addr))
		w.nodes.Stop(i)
		w.healthy()
	}
	same(w, "warnings of a rebuild without them", w.loseCatalog().Warnings, nil)
	same(w, "contents", w.contents(), want)
	w.nodes.Restart(0)
	w.expect(w.Undrain(w.ctx, "node0"), nil)
	same(w, "writable nodes", len(w.Cluster().View().Select((*cluster.Node).Writable)), 4)
}

func TestDrainFencesAWriterInAnotherProcess(t *testing.T) {
	w := start(t, 4)
	other := enginetest.Open(t, w.nodes, store.Options{BlockSize: blockSize,
		Options: cluster.Options{Catalog: enginetest.Catalog(t, w.location), Refresh: time.Hour}})
	must.Get(other.Put(w.ctx, plain, "a", bytes.NewReader(random(1, 20*blockSize)), store.PutOptions{Seal: func(store.Written) (string, error) {
		return "", must.Err(w.Drain(w.ctx, "node0"))
	}}))
	w.expect(other.Close(), nil)
	w.nodes.Stop(0)
	w.healthy()
}

func TestRunnerKeepsTheStoreUp(t *testing.T) {
	w := start(t, 3)
	w.fill(1)
	want := w.contents()
	ctx, cancel := context.WithCancel(w.ctx)
	var runners sync.WaitGroup
	defer runners.Wait()
	defer cancel()
	o := eager
	o.Tick = 50 * time.Millisecond
	for range 2 {
		runners.Go(func() { w.with(o).Run(ctx) })
	}
	w.until("each kind of pass has run", func() bool {
		passes := must.Get(ReadHealth(w.ctx, w.catalog)).Passes
		return !slices.ContainsFunc([]Kind{Repair, Rebalance, Scrub, Collect}, func(k Kind) bool { return passes[k].Finished.IsZero() })
	})
	same(w, "lease for a third", must.Get(w.catalog.Lease(w.ctx, leaseName, "third", time.Minute)), false)

	w.nodes.Wipe(2)
	w.nodes.Restart(2)
	w.until("the lost disk is made good", func() bool { return must.Get(w.Check(w.ctx, false)).Healthy() })
	same(w, "contents", w.contents(), want)
	cancel()
	runners.Wait()
	same(w, "lease after a stop", must.Get(w.catalog.Lease(w.ctx, leaseName, "third", time.Minute)), true)
}
