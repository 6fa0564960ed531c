package upkeep

import (
	"testing"
	"time"

	"ballast/internal/must"
	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
)

// scanned has upkeep look for work as if the last scan were that old.
func (w *world) scanned(u *Upkeep, ago time.Duration) {
	w.Helper()
	last := must.Get(lastPass(w.ctx, w.catalog, Repair))
	last.Finished = time.Now().Add(-ago)
	w.expect(putNote(w.ctx, w.catalog, "pass/"+string(Repair), last), nil)
	w.expect(u.tendPlacement(w.ctx), nil)
}

func TestTheScanIntervalFollowsWhatIsFound(t *testing.T) {
	w := start(t, 3)
	w.put(plain, "a", random(1, blockSize))
	u := w.Upkeep
	must.Get(u.Repair(w.ctx))
	w.scanned(u, 7*time.Hour)
	same(w, "after a clean scan", u.RepairInterval(), 7*time.Hour+30*time.Minute)
	w.scanned(u, 7*time.Hour)
	same(w, "with no scan due", u.RepairInterval(), 7*time.Hour+30*time.Minute)
	for range 8 {
		w.scanned(u, 25*time.Hour)
	}
	same(w, "after many clean scans", u.RepairInterval(), 24*time.Hour)

	w.loseReplica()
	w.scanned(u, 25*time.Hour)
	same(w, "after a scan that found damage", u.RepairInterval(), 21*time.Hour)
	w.expect(w.catalog.AddShortfalls(w.ctx, time.Time{}, catalog.Shortfall{ID: w.loseReplica()}), nil)
	w.expect(u.tendQueue(w.ctx), nil)
	want := 21 * time.Hour * 7 / 8
	same(w, "after a reader found damage", u.RepairInterval(), want)

	for o, want := range map[*Options]time.Duration{{}: want, {FixedInterval: true}: 6 * time.Hour, {RepairInterval: time.Hour}: 4 * time.Hour} {
		next := w.with(*o)
		next.recallInterval(w.ctx)
		same(w, "after a restart", next.RepairInterval(), want)
	}
	for range 10 {
		w.expect(u.learn(w.ctx, Pass{Short: 1000}, true), nil)
	}
	same(w, "after much damage", u.RepairInterval(), time.Hour)
}

func TestAChangeOfNodesScansAtOnceAndIsNoWaste(t *testing.T) {
	w := start(t, 3)
	before := must.Get(w.Repair(w.ctx))
	before.Layout = "other nodes"
	w.expect(putNote(w.ctx, w.catalog, "pass/"+string(Repair), before), nil)
	w.scanned(w.Upkeep, 0)
	same(w, "scanned", must.Get(lastPass(w.ctx, w.catalog, Repair)).Layout != before.Layout, true)
	same(w, "interval", w.RepairInterval(), 6*time.Hour)
}

// loseReplica deletes the only block of one node, behind the catalog's back.
func (w *world) loseReplica() block.ID {
	w.Helper()
	node := w.cluster.View().Nodes[0].Peer
	entry := must.Get(node.ListBlocks(w.ctx, w.request, block.ID{}, 1)).Entries[0]
	w.expect(node.DeleteBlock(w.ctx, w.request, entry.ID, entry.Token), nil)
	return entry.ID
}
