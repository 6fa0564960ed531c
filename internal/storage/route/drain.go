package route

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"ballast/internal/storage/catalog"
	"ballast/internal/storage/guarantee"
	"ballast/internal/storage/store"
)

// ErrNeeded is wrapped when a guarantee depends on a back end.
var ErrNeeded = errors.New("a guarantee needs this back end")

// CheckDrain fails with ErrNeeded if the guarantee of a bucket or an object can be met with a back end,
// given by its name or ID, and not without. Either way it returns those under which the back end keeps copies.
func (r *Router) CheckDrain(ctx context.Context, name string) (kept []string, err error) {
	name = strings.TrimPrefix(name, catalog.BackendPrefix)
	kept, all, err := r.inUse(ctx, name)
	if err != nil {
		return nil, err
	}
	v := r.cluster.Load().View()
	for _, text := range all {
		g, _ := guarantee.Parse(text) // one of a newer release is served best-effort
		if g.Within > 0 {
			r.measure(ctx, v)
		}
		m := r.market(v, 0, 1)
		if len(m.Offers) < 2 {
			break // upkeep refuses to drain the last
		}
		if _, err := m.Host(g); err != nil {
			continue // it is at risk already, and must not keep a failed back end from being replaced
		}
		m.Offers = slices.DeleteFunc(m.Offers, func(o guarantee.Offer) bool { return o.Name == name })
		if _, err := m.Host(g); err != nil {
			return kept, fmt.Errorf("%w: without %s, %w", ErrNeeded, name, err)
		}
	}
	return kept, ctx.Err()
}

// inUse returns the guarantees under which a back end keeps copies, and those of all buckets and objects.
func (r *Router) inUse(ctx context.Context, backend string) (kept, all []string, err error) {
	holdings, err := r.catalog.Holdings(ctx)
	if err != nil {
		return nil, nil, err
	}
	buckets, err := r.catalog.Buckets(ctx)
	if err != nil {
		return nil, nil, err
	}
	used := map[string]bool{}
	for _, b := range buckets {
		used[b.Settings[store.GuaranteeSetting]] = true
	}
	for _, h := range holdings {
		if used[h.Guarantee] = true; h.Guarantee != "" && h.Node == catalog.BackendPrefix+backend {
			kept = append(kept, h.Guarantee)
		}
	}
	delete(used, "")
	slices.Sort(kept)
	return kept, slices.Sorted(maps.Keys(used)), nil
}
