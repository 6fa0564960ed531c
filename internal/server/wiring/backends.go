package wiring

import (
	"context"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"ballast/internal/config"
	"ballast/internal/dashboards/view"
	"ballast/internal/storage/bill"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/route"
	"ballast/internal/storage/store/cluster"
)

// attachBackends points o at the contact's back ends, and returns nil if it has none.
func (c Contact) attachBackends(ctx context.Context, o *cluster.Options, closers *closers) (*route.Router, error) {
	if len(c.Backends) == 0 {
		return nil, nil
	}
	router, err := route.Attach(ctx, o, route.Options{Backends: c.Backends, Availability: c.Availability})
	if err == nil {
		closers.add(router.Close)
	}
	return router, err
}

// portable returns back ends as they can be saved: with no passwords, and paths that hold from any directory.
func portable(backends []config.Backend) (_ []config.Backend, err error) {
	backends = slices.Clone(backends)
	for i := range backends {
		b := &backends[i]
		paths := []*string{&b.KeysFile, &b.Dir, &b.SecretFile, &b.CAFile}
		if strings.Contains(b.Catalog, "://") {
			b.Catalog = withoutPasswords(b.Catalog)
		} else {
			paths = append(paths, &b.Catalog)
		}
		for _, path := range paths {
			if *path == "" {
				continue
			}
			if *path, err = filepath.Abs(*path); err != nil {
				return nil, err
			}
		}
	}
	return backends, nil
}

// BillingSpan is how far back a bill goes unless told otherwise.
const BillingSpan = 30 * 24 * time.Hour

// ReadBill sums up the periods that overlap the last span of time. A clock that ran ahead may have left later ones.
func ReadBill(ctx context.Context, c *catalog.Catalog, span time.Duration) (bill.Bill, error) {
	now := time.Now()
	entries, err := c.Ledger(ctx, now.Add(-span).Truncate(bill.Period))
	entries = slices.DeleteFunc(entries, func(e catalog.Entry) bool { return e.Period.After(now) })
	return bill.Sum(entries, now.Truncate(bill.Period)), err
}

// maxViolations bounds those that are announced.
const maxViolations = 50

func billView(b bill.Bill, atRisk func(guarantee string) bool) *view.Bill {
	v := &view.Bill{Days: int(BillingSpan.Hours() / 24), Cost: b.Cost, Saving: b.Saving, Accounts: []view.Account{}, Violations: []view.Violation{}}
	for _, a := range b.Accounts {
		v.Accounts = append(v.Accounts, view.Account{
			Name: a.Name, Guarantee: a.IsGuarantee(), AtRisk: atRisk(a.Name), Reads: a.Reads, Attained: a.Attained, Periods: a.Periods, Missed: a.Missed,
			ReadCost: a.ReadCost, WriteCost: a.WriteCost, StorageCost: a.StorageCost, Saving: a.Saving,
		})
	}
	for _, missed := range slices.Backward(b.Violations[max(len(b.Violations)-maxViolations, 0):]) {
		v.Violations = append(v.Violations, view.Violation(missed))
	}
	return v
}
