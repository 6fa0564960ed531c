package catalog

import (
	"slices"
	"testing"
	"time"

	"ballast/internal/must"
	"ballast/internal/storage/block"
)

func TestAVersionOwesItsHomesACopyFromItsCommit(t *testing.T) {
	conform(t, func(c subject) {
		commit := func(key, homes string, staged Staged) {
			_, _, err := c.Commit(c.ctx, Write{Bucket: "b", Key: key, Staged: staged, Build: func(*Object) (Object, error) {
				return Object{Metadata: map[string]string{GuaranteeKey: key, HomesKey: homes}, Extents: []Extent{{x, 9, 0, 9}}}, nil
			}})
			c.expect(err, nil)
		}
		owed := func() int { return len(must.Get(c.Shortfalls(c.ctx, noon, block.ID{}, 10))) }
		commit("first", "a", Staged{Epoch: 1, Blocks: []Block{{ID: x, Size: 9, Nodes: []string{BackendPrefix + "a", BackendPrefix + "c"}}}})
		same(c.t, "owed", owed(), 0)
		commit("copy", "a,b", Staged{})
		same(c.t, "owed", owed(), 1)
		same(c.t, "homes", slices.Sorted(slices.Values(must.Get(c.Locate(c.ctx, x))[x].Homes)), []string{"a", "b"})
		held := must.Get(c.Holdings(c.ctx))
		slices.SortFunc(held, func(a, b Holding) int { return len(a.Guarantee) - len(b.Guarantee) })
		same(c.t, "holdings", held, []Holding{{"", BackendPrefix + "c", 9}, {"first", BackendPrefix + "a", 9}})
	})
}

func TestGatewaysAddToTheLedgerAndChargeForStorageOnce(t *testing.T) {
	conform(t, func(c subject) {
		for range 2 {
			c.expect(c.Book(c.ctx, []Entry{{noon, "g", Usage{1, 2, 3, 4, 5, 0.5, 1.5, 2.5, 3.5}}}), nil)
		}
		same(c.t, "ledger", must.Get(c.Ledger(c.ctx, noon)), []Entry{{noon, "g", Usage{2, 4, 6, 8, 10, 1, 3, 2.5, 7}}})
		same(c.t, "last period", []time.Time{must.Get(c.LastPeriod(c.ctx, noon)), must.Get(c.LastPeriod(c.ctx, noon.Add(time.Hour)))}, []time.Time{{}, noon})
	})
}
