package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"ballast/internal/config"
	"ballast/internal/storage/bill"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/readplan"
	"ballast/internal/storage/route"
	"ballast/internal/storage/route/endpoint"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
)

const (
	guaranteePeriods = 16
	guaranteeBound   = 600 * time.Millisecond
	guaranteeAsked   = "99.99% available, 95% of reads within 600ms"
	guaranteeRate    = 25 // reads a second
)

// provider is a back end whose latency is log-normal, but for a share of stragglers that take 4 to 12 times as long.
type provider struct {
	name                    string
	cost                    float64
	median                  time.Duration
	spread, straggle, drift float64
}

var providers = []provider{
	{name: "cheap", cost: 5, median: 300 * time.Millisecond, spread: 0.6, straggle: 0.04, drift: 0.35},
	{name: "middle", cost: 10, median: 190 * time.Millisecond, spread: 0.55, straggle: 0.03, drift: 0.3},
	{name: "dear", cost: 15, median: 110 * time.Millisecond, spread: 0.45, straggle: 0.015, drift: 0.2},
}

// guaranteeSolvers are the paper's arms, which aim at exactly what is asked.
var guaranteeSolvers = map[string]func([]readplan.Backend, readplan.Goal) (readplan.Plan, bool){
	"base": readplan.SolveBase, "optwait": readplan.SolveOptWait,
	"fastest": func(backends []readplan.Backend, g readplan.Goal) (readplan.Plan, bool) {
		if len(backends) == 0 {
			return readplan.Plan{}, false
		}
		return readplan.Evaluate(backends, g.Within, readplan.Base, []readplan.Step{{Backend: readplan.Fastest(backends, g), Share: 1}}), true
	},
}

func guaranteeScenario() Scenario {
	return Scenario{
		Name:  "guarantee",
		About: "3 S3 back ends at costs 5, 10 and 15, with drifting, long-tailed latency; 95% of reads within 600 ms, over 16 periods",
		Scale: "A sixteenth of that time stands for a period. There are 25 reads of 4 KiB a second, and an idle back end is probed every 2 s.",
		Learn: 15 * time.Second, Measure: 240 * time.Second,
		Arms: []Arm{{Name: "fastest"}, {Name: "base"}, {Name: "optwait"}, {Name: "ballast"}},
		Figures: []Figure{
			{Name: "cost", About: "for each read, with the probes", Ratio: true},
			{Name: "attained", About: "share of reads that the client had within the bound"},
			{Name: "periods_missed", About: "periods in which that was under 95%"},
			{Name: "probe_cost", About: "the probes' part of the cost"},
		},
		run: runGuarantee,
	}
}

func runGuarantee(ctx context.Context, t trial) (_ map[string]figures, err error) {
	var backends []config.Backend
	for _, p := range providers {
		s3, failure := endpoint.Serve(ctx, filepath.Join(t.dir, p.name), t.arms...)
		if failure != nil {
			return nil, failure
		}
		defer func() { err = errors.Join(err, s3.Close()) }()
		backends = append(backends, s3.Backend(p.name, "", config.Prices{Read: 1000 * p.cost}))
	}
	return t.eachArm(ctx, func(ctx context.Context, arm string) (figures, error) {
		g := &guaranteeRig{trial: t, period: t.Measure / guaranteePeriods}
		err := g.open(ctx, arm, backends)
		var got figures
		if err == nil {
			got, err = g.run(ctx)
		}
		return got, errors.Join(err, g.close())
	})
}

type guaranteeRig struct {
	rig
	trial  trial
	period time.Duration
	router *route.Router
	// start is when measuring begins, from which drift is timed.
	start atomic.Pointer[time.Time]
}

func (g *guaranteeRig) open(ctx context.Context, arm string, shared []config.Backend) (err error) {
	var backends []config.Backend
	for _, b := range shared {
		b.Bucket = arm
		backends = append(backends, b)
	}
	var o store.Options
	o.Log = g.trial.Log.With("arm", arm)
	if o.Catalog, err = catalog.Open(ctx, filepath.Join(g.trial.dir, arm+".db")); err != nil {
		return err
	}
	g.closers = append(g.closers, o.Catalog.Close)
	if g.router, err = route.Attach(ctx, &o.Options, route.Options{
		Backends: backends, Period: g.period, ProbeInterval: 2 * time.Second, Solve: guaranteeSolvers[arm], Link: g.link,
	}); err != nil {
		return err
	}
	g.closers = append(g.closers, g.router.Close)
	if g.store, err = store.Open(ctx, o); err != nil {
		return err
	}
	g.closers = append(g.closers, g.store.Close)
	g.router.Start(g.store.Cluster())
	if err := g.store.CreateBucket(ctx, store.Bucket{Name: "lab"}); err != nil {
		return err
	}
	if _, err := g.store.SetGuarantee(ctx, "lab", "", guaranteeAsked); err != nil {
		return err
	}
	for i := range 4 {
		item, err := g.store.Put(ctx, "lab", fmt.Sprint(i), io.LimitReader(rand.NewChaCha8([32]byte{byte(i)}), 4<<10), store.PutOptions{})
		if err != nil {
			return err
		}
		g.files = append(g.files, item)
	}
	return nil
}

type roundTrip func(*http.Request) (*http.Response, error)

func (f roundTrip) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// link delays the reads of blocks and probes. The median follows two waves, of 3 to 6 and of 8 to 16 periods.
func (g *guaranteeRig) link(name string, network http.RoundTripper) http.RoundTripper {
	var p provider
	var random *rand.Rand
	for i := range providers {
		if providers[i].name == name {
			p, random = providers[i], rand.New(rand.NewPCG(g.trial.Seed, uint64(i)))
		}
	}
	short, long, shortPhase, longPhase := 3+3*random.Float64(), 8+8*random.Float64(), random.Float64(), random.Float64()
	var mu sync.Mutex
	draw := func() time.Duration {
		at := -g.trial.Learn
		if start := g.start.Load(); start != nil {
			at = max(time.Since(*start), at)
		}
		periods := float64(at) / float64(g.period)
		drift := p.drift * (math.Sin(2*math.Pi*(periods/short+shortPhase))/3 + math.Sin(2*math.Pi*(periods/long+longPhase))*2/3)
		mu.Lock()
		defer mu.Unlock()
		factor := math.Exp(drift + p.spread*random.NormFloat64())
		if random.Float64() < p.straggle {
			factor *= 4 + 8*random.Float64()
		}
		return time.Duration(factor * float64(p.median))
	}
	return roundTrip(func(r *http.Request) (*http.Response, error) {
		if path := r.URL.Path; r.Method == http.MethodGet && (strings.Contains(path, "/blocks/") || strings.Contains(path, "/probes/")) {
			if err := cluster.Sleep(r.Context(), draw()); err != nil {
				return nil, err
			}
		}
		return network.RoundTrip(r)
	})
}

// run times reads as a client, and takes only their cost from the ledger.
func (g *guaranteeRig) run(ctx context.Context) (figures, error) {
	start := time.Now().Add(g.trial.Learn).Truncate(g.period).Add(g.period)
	end := start.Add(guaranteePeriods * g.period)
	g.start.Store(&start)
	var reads, late [guaranteePeriods]atomic.Int64
	var running sync.WaitGroup
	random := rand.New(rand.NewPCG(g.trial.Seed, uint64(len(providers))))
	for at := start.Add(-g.trial.Learn); at.Before(end) && cluster.Sleep(ctx, time.Until(at)) == nil; {
		item := g.files[random.IntN(len(g.files))]
		at = at.Add(time.Duration(random.ExpFloat64() * float64(time.Second) / guaranteeRate))
		running.Go(func() {
			began := time.Now()
			body, err := g.store.Read(ctx, item, 0, -1)
			now := time.Now()
			if err == nil {
				_ = body.Close() // Read has fetched and verified the only block
			}
			if now.Before(start) || !now.Before(end) {
				return
			}
			period := now.Sub(start) / g.period
			if reads[period].Add(1); err != nil || now.Sub(began) > guaranteeBound {
				late[period].Add(1)
			}
		})
	}
	running.Wait()
	if err := cmp.Or(ctx.Err(), g.router.Book(ctx)); err != nil {
		return nil, err
	}
	entries, err := g.store.Cluster().Catalog.Ledger(ctx, start)
	var all, missed float64
	got := figures{"cost": 0, "periods_missed": 0, "probe_cost": 0}
	for i := range reads {
		if all, missed = all+float64(reads[i].Load()), missed+float64(late[i].Load()); 20*late[i].Load() > reads[i].Load() {
			got["periods_missed"]++
		}
	}
	if all == 0 {
		return nil, errors.New("no read finished; measure for longer")
	}
	for _, e := range entries {
		if e.Period.Before(end) {
			if got["cost"] += e.ReadCost / all; e.Account == bill.Probes {
				got["probe_cost"] += e.ReadCost / all
			}
		}
	}
	got["attained"] = 1 - missed/all
	return got, err
}
