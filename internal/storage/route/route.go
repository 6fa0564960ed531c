// Package route keeps the guarantees of a store on back ends, and stands where place,
// fetch and steer do for one on nodes. It times the back ends, has guarantee choose
// where versions live and readplan whom a read asks, and books what that attains
// and costs in the ledger that bill sums up.
package route

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"ballast/internal/config"
	"ballast/internal/storage/backend"
	"ballast/internal/storage/bill"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/place"
	"ballast/internal/storage/readplan"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/store/cluster"
)

// Options needs Backends.
type Options struct {
	Backends []config.Backend
	// Availability is that of the gateways and the catalog. Zero means 100%.
	Availability config.Percent
	// Period is the time over which attainment is judged, bill.Period by default.
	Period time.Duration
	// ProbeInterval is how long a back end may go without a timed read of a small block. The default is 30 s.
	ProbeInterval time.Duration
	// ProbeTimeout bounds one probe, and a burst of them. The default is 15 s.
	ProbeTimeout time.Duration
	// Solve, if set, makes the plans in place of readplan.Cheapest, and aims at exactly what is asked.
	Solve func([]readplan.Backend, readplan.Goal) (readplan.Plan, bool)
	// Link is that of backend.Options.
	Link func(backend string, network http.RoundTripper) http.RoundTripper
}

// Router implements cluster.Router.
type Router struct {
	options  Options
	backends backend.Set
	catalog  *catalog.Catalog
	log      *slog.Logger
	history  *history
	cluster  atomic.Pointer[cluster.Cluster]
	stop     []func()

	mu       sync.Mutex
	accounts map[string]*account
	unbooked map[line]*catalog.Usage
	// best is what offered found for the roster with this Seq.
	best struct {
		roster       int64
		availability float64
	}

	// measuring guards measured, which has the time of each back end's last burst of probes.
	measuring sync.Mutex
	measured  map[string]time.Time

	// booking guards charged, the last period whose storage has been booked.
	booking sync.Mutex
	charged time.Time
}

// Attach makes c, which needs its Catalog, the options of a store on back ends. Start
// the router once the store is open, and close it after the store and before the catalog.
func Attach(ctx context.Context, c *cluster.Options, o Options) (*Router, error) {
	o.Availability, o.Period, o.ProbeInterval = cmp.Or(o.Availability, 100), cmp.Or(o.Period, bill.Period), cmp.Or(o.ProbeInterval, 30*time.Second)
	o.ProbeTimeout = cmp.Or(o.ProbeTimeout, 15*time.Second)
	r := &Router{options: o, catalog: c.Catalog, log: cmp.Or(c.Log, slog.New(slog.DiscardHandler)), history: newHistory(),
		accounts: map[string]*account{}, unbooked: map[line]*catalog.Usage{}, measured: map[string]time.Time{}}
	document, err := c.Catalog.Note(ctx, latencyNote)
	if err != nil {
		return nil, err
	}
	r.history.decode(document)
	roster, _, err := c.Catalog.Roster(ctx)
	if err != nil {
		return nil, err
	}
	common := backend.Options{Meter: r, Link: o.Link, Log: c.Log}
	for _, n := range roster.Nodes {
		common.Enrolled = append(common.Enrolled, n.Name)
	}
	if r.backends, err = backend.Open(o.Backends, common); err != nil {
		return nil, err
	}
	c.Router, c.Dialer, c.Seeds, c.Placer, c.Patience = r, r.backends, r.backends.Seeds(), byPrice(r.backends), cmp.Or(c.Patience, 2*time.Second)
	return r, nil
}

// Start begins the work in the background: planning, probing and booking.
func (r *Router) Start(c *cluster.Cluster) {
	r.cluster.Store(c)
	tick := min(max(r.options.Period/60, 100*time.Millisecond), 5*time.Second)
	every := func(interval time.Duration, doing string, work func(context.Context) error) {
		failing := false
		r.stop = append(r.stop, cluster.Every(context.Background(), interval, func(ctx context.Context) {
			err := work(ctx)
			if err != nil && !failing && ctx.Err() == nil {
				r.log.Warn("cannot "+doing+"; will keep trying", "error", err)
			}
			failing = err != nil
		}))
	}
	r.stop = append(r.stop, cluster.Every(context.Background(), tick, r.replan), cluster.Every(context.Background(), min(tick, r.options.ProbeInterval), r.probe))
	every(min(r.options.Period, 5*time.Second), "book costs in the catalog", r.Book)
	every(time.Minute, "save latencies in the catalog", r.save)
}

// Close books and saves what is left.
func (r *Router) Close() error {
	for _, stop := range r.stop {
		stop()
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	return errors.Join(r.Book(ctx), r.save(ctx), r.backends.Close())
}

func (r *Router) save(ctx context.Context) error {
	if document := r.history.encode(); document != nil {
		return r.catalog.PutNote(ctx, latencyNote, document)
	}
	return nil
}

// Timed implements backend.Meter.
func (r *Router) Timed(ctx context.Context, backend string, size int64, took time.Duration, err error) {
	s := sample(min(max(took.Microseconds(), 1), int64(failure-1)))
	if err != nil && ctx.Err() != nil {
		s = -s
	} else if err != nil {
		s = failure
	}
	r.history.add(series{backend, classOf(size)}, time.Now(), s)
}

// nominalSize is that of the block by which hosts are priced.
const nominalSize = 1 << 20

func keepCost(b *backend.Backend) float64 { return b.WriteCost() + b.Rent(nominalSize, backend.Month) }

// byPrice gives records, and copies that stand in for others, to the cheapest back ends.
type byPrice backend.Set

func (p byPrice) Rank(_ ring.Key, _ int64, _ int, nodes []place.Node) []place.Node {
	cost := func(n place.Node) float64 {
		if b := backend.Set(p).Named(n.Name); b != nil {
			return keepCost(b)
		}
		return 0 // it is down anyway
	}
	return slices.SortedFunc(slices.Values(nodes), func(a, b place.Node) int { return cmp.Or(cmp.Compare(cost(a), cost(b)), cmp.Compare(a.Name, b.Name)) })
}
