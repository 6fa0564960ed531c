package lab

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"time"

	"golang.org/x/sync/errgroup"
	"gonum.org/v1/gonum/stat"

	"ballast/internal/lab/world"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
)

func fetchScenario() Scenario {
	s := Scenario{
		Name:  "fetch",
		About: "4 replicas behind a slow client link, slow node links, even links and varying links in turn, with churn",
		Scale: "Objects have 1,024 or 100 KiB. Links are ten times as fast as in the ASA thesis, and change and churn ten times as often.",
		Learn: 10 * time.Second, Measure: 250 * time.Second,
		Arms: []Arm{{Name: "one"}, {Name: "all"}, {Name: "ballast"}, {Name: "random"}},
		Figures: []Figure{
			{Name: "get_ms", About: "mean time of a get, over the first four phases, which weigh the same", Ratio: true},
			{Name: "bytes", About: "bytes on the network for each byte got, likewise", Ratio: true},
		},
		run: func(ctx context.Context, t trial) (map[string]figures, error) {
			plan := drawFetchPlan(rand.New(rand.NewPCG(t.Seed, 0)), t.Learn, t.Measure)
			return t.eachArm(ctx, func(ctx context.Context, arm string) (figures, error) {
				f := &fetchRig{rig: rig{log: t.Log.With("arm", arm), network: world.Network{}}, trial: t, plan: plan}
				if err := f.open(ctx, arm); err != nil {
					return nil, errors.Join(err, f.close())
				}
				got, err := f.run(ctx)
				return got, errors.Join(err, f.close())
			})
		},
	}
	for _, phase := range fetchPhases {
		s.Figures = append(s.Figures, Figure{Name: phase.name + "_ms", About: "mean time while " + phase.about, Ratio: true})
	}
	s.Figures = append(s.Figures, Figure{Name: "failures", About: "gets that found no node up"})
	return s
}

// everyReplica is a cluster.Hedger that asks all holders at once, whatever it costs.
type everyReplica struct{}

func (everyReplica) Next(r cluster.Race) (*cluster.Node, time.Duration) { return r.Spare[0], 0 }
func (everyReplica) Spend(int64) bool                                   { return true }
func (everyReplica) Done(cluster.Outcome)                               {}

// fetchRig is one client and its nodes, whose disks take no time.
type fetchRig struct {
	rig
	trial trial
	plan  fetchPlan
	star  *world.Star
}

func (f *fetchRig) open(ctx context.Context, arm string) error {
	f.star = world.NewStar(f.network)
	var o store.Options
	o.Dialer, o.Replicas, o.Refresh, o.Log = f.star, fetchNodes, 5*asaTick, f.log
	f.hosts = newHosts(&f.rig, fetchNodes)
	if err := f.startHosts(ctx, &o); err != nil {
		return err
	}
	if arm != "random" { // as in the thesis, the fixed arms rank replicas too
		f.tune(&o.Options)
	}
	switch arm {
	case "one":
		o.Hedger = nil
	case "all":
		o.Hedger = everyReplica{}
	}
	if err := f.openStore(ctx, filepath.Join(f.trial.dir, arm+".db"), o); err != nil {
		return err
	}
	if err := f.store.CreateBucket(ctx, store.Bucket{Name: "lab"}); err != nil {
		return err
	}
	for i := range 8 {
		body := io.LimitReader(rand.NewChaCha8([32]byte{byte(i)}), itemSizes[i%len(itemSizes)])
		item, err := f.store.Put(ctx, "lab", fmt.Sprint(i), body, store.PutOptions{})
		if err != nil {
			return err
		}
		f.files = append(f.files, item)
	}
	return nil
}

func (f *fetchRig) run(ctx context.Context) (got figures, err error) {
	began := time.Now()
	playing, stop := context.WithCancel(ctx)
	defer stop()
	group, playing := errgroup.WithContext(playing)
	f.setLinks(f.plan.links[0])
	group.Go(func() error {
		for _, change := range f.plan.links {
			if cluster.Sleep(playing, time.Until(began.Add(change.at))) == nil {
				f.setLinks(change)
			}
		}
		return nil
	})
	for i, h := range f.hosts {
		h.left = func() { f.star.Cut(h.name) }
		group.Go(func() error { return h.suffer(playing, began, f.plan.spells, i) })
	}
	got, err = f.getAll(playing, began)
	stop()
	return got, cmp.Or(group.Wait(), err)
}

func (f *fetchRig) setLinks(change linkChange) {
	f.star.SetSpeed(world.Client, change.client)
	for i, h := range f.hosts {
		f.star.SetSpeed(h.name, change.nodes[i])
	}
}

// getAll gets one object after another, through the learning and every phase.
func (f *fetchRig) getAll(ctx context.Context, began time.Time) (figures, error) {
	got := figures{}
	var times, bytes []float64
	end := began.Add(f.trial.Learn)
	f.getUntil(ctx, end)
	for _, phase := range fetchPhases {
		end = end.Add(f.trial.Measure / time.Duration(len(fetchPhases)))
		f.star.SetSilent(phase.silent)
		before := f.star.Moved()
		g := f.getUntil(ctx, end)
		if g.bytes == 0 {
			return nil, cmp.Or(ctx.Err(), fmt.Errorf("no get finished while %s; measure for longer", phase.about))
		}
		got[phase.name+"_ms"] = g.took.Seconds() * 1000 / g.done
		if got["failures"] += g.failed; !phase.silent {
			times, bytes = append(times, got[phase.name+"_ms"]), append(bytes, (f.star.Moved()-before)/g.bytes)
		}
	}
	got["get_ms"], got["bytes"] = stat.Mean(times, nil), stat.Mean(bytes, nil)
	return got, ctx.Err()
}

// gets are sums. The time includes that of the gets that failed.
type gets struct {
	done, failed, bytes float64
	took                time.Duration
}

// getUntil takes the objects in turn, so that every arm has the same mix of sizes. It tries each until it has it.
func (f *fetchRig) getUntil(ctx context.Context, end time.Time) (g gets) {
	for ctx.Err() == nil && time.Now().Before(end) {
		item, began := f.files[int(g.done)%len(f.files)], time.Now()
		body, err := f.store.Read(ctx, item, 0, -1)
		if g.took += time.Since(began); err != nil {
			g.failed++
			_ = cluster.Sleep(ctx, asaTick)
			continue
		}
		_ = body.Close() // Read has fetched and verified the only block
		g.done, g.bytes = g.done+1, g.bytes+float64(item.Size)
	}
	return g
}
