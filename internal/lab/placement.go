package lab

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"ballast/internal/config"
	"ballast/internal/lab/world"
	"ballast/internal/policies/outlook"
	"ballast/internal/storage/place"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
)

const (
	siteCount = 7
	// slowestSite is in bytes a second. The fastest has five times that.
	slowestSite = 80e6
	// In each Window, a site's load is drawn anew with this chance.
	loadChange = 0.2
	// A round writes, and later reads, one large file and some small ones.
	placementRounds, smallInRound = 10, 3
	largeFile, smallFile          = 1e9, 10e6
	// everydayFile is written and read in each Window throughout, so that links are measured.
	everydayFile = 32 << 20
)

var (
	// siteLoads are the shares of a site that others can take.
	siteLoads = []float64{0, 0.35, 0.7}
	siteLink  = world.Speed{Delay: time.Millisecond, Bandwidth: tenGigE.Bandwidth}
)

var placementScenario = Scenario{
	Name:  "placement",
	About: "7 sites whose rates span 1 to 5, of which others take up to 70%; files have one replica, and are read long after they are written",
	Scale: "Windows are 1s. Each 8 KiB block stands for 4 MiB. Sites move 80 to 400 MB/s, and their loads are drawn anew every 5 s on average.",
	Learn: 150 * time.Second, Measure: 135 * time.Second,
	Arms: []Arm{{Name: "random"}, {Name: "best"}, {Name: "decision"}, {Name: "ballast"}},
	Figures: []Figure{
		{Name: "read_s", About: "mean time to read 1 GB", Ratio: true},
		{Name: "small_read_ms", About: "mean time to read 10 MB", Ratio: true},
		{Name: "write_s", About: "mean time to write 1 GB", Ratio: true},
		{Name: "fullest", About: "share of the data on the site that has most"},
	},
	run: func(ctx context.Context, t trial) (map[string]figures, error) {
		sites := drawSites(rand.New(rand.NewPCG(t.Seed, 0)), t.Learn+t.Measure)
		return t.eachArm(ctx, func(ctx context.Context, arm string) (figures, error) {
			p := &placementRig{rig: rig{dir: filepath.Join(t.dir, arm), log: t.Log.With("arm", arm)}, trial: t, sites: sites}
			if err := p.open(ctx, arm); err != nil {
				return nil, errors.Join(err, p.close())
			}
			got, err := p.run(ctx)
			return got, errors.Join(err, p.close())
		})
	},
}

// site is a node's own rate, and the share of it that others take in each Window.
type site struct {
	rate  float64
	loads []float64
}

// drawSites gives each site a liking of its own for each load, even over all possible ones.
func drawSites(r *rand.Rand, run time.Duration) []site {
	sites := make([]site, siteCount)
	for i, rank := range r.Perm(siteCount) {
		cuts := []float64{r.Float64(), r.Float64()}
		slices.Sort(cuts)
		s := site{rate: slowestSite * (1 + 4*float64(rank)/(siteCount-1))}
		for level := -1; len(s.loads) <= int(run/Window); s.loads = append(s.loads, siteLoads[level]) {
			if level < 0 || r.Float64() < loadChange {
				level, _ = slices.BinarySearch(cuts, r.Float64())
			}
		}
		sites[i] = s
	}
	return sites
}

// onlyAt puts every block on the named node, and records at their homes.
type onlyAt string

func (name onlyAt) Rank(key ring.Key, size int64, replicas int, nodes []place.Node) []place.Node {
	ranked := place.Cross{}.Rank(key, size, replicas, nodes)
	moveLast(ranked, func(n place.Node) bool { return size > 0 && n.Name != string(name) })
	return ranked
}

// placementRig is one client and its sites.
type placementRig struct {
	rig
	trial trial
	sites []site
}

const placementBucket = "lab"

func (p *placementRig) open(ctx context.Context, arm string) error {
	p.network, p.started = world.Network{}, make(chan struct{})
	o := store.Options{BlockSize: blockSize}
	o.Dialer, o.Replicas, o.Refresh, o.Log = p.network, 1, refresh, p.log
	p.tune(&o.Options)
	p.hosts = newHosts(&p.rig, len(p.sites))
	switch arm {
	case "best":
		fastest := slices.MaxFunc(p.sites, func(a, b site) int { return cmp.Compare(a.rate, b.rate) })
		o.Placer = onlyAt(p.hosts[slices.IndexFunc(p.sites, func(s site) bool { return s.rate == fastest.rate })].name)
	case "decision", "ballast":
		p.arm.server = func(c *config.File) {
			if c.Policy = config.Default().Policy; arm == "decision" { // so no policy is enforced
				c.Placement.Method = "current"
			}
		}
		if err := p.closeLoop(ctx, &o); err != nil {
			return err
		}
	}
	if err := p.startHosts(ctx, &o); err != nil {
		return err
	}
	if err := p.openStore(ctx, filepath.Join(p.dir, "catalog.db"), o); err != nil {
		return err
	}
	return p.store.CreateBucket(ctx, store.Bucket{Name: placementBucket})
}

// followForecasts has the engine report its links to the rig's server, and place blocks as that says.
func (r *rig) followForecasts(ctx context.Context, o *cluster.Options) error {
	js, err := jetstream.New(r.nats)
	if err != nil {
		return err
	}
	watcher := &outlook.Watcher{}
	o.Placer, o.Shares = place.Weighted{}, watcher.Shares
	r.closers = append(r.closers, r.startAgent(ctx, "links", r.links),
		background(ctx, func(ctx context.Context) error { watcher.Run(ctx, js, r.log); return nil }))
	return nil
}

// run writes the files in the first third of the measured time, and reads them in the last.
func (p *placementRig) run(ctx context.Context) (figures, error) {
	began, got := time.Now(), figures{}
	close(p.started)
	playing, stop := context.WithCancel(ctx)
	defer stop()
	group, playing := errgroup.WithContext(playing)
	everyWindow := func(do func(n int) error) {
		group.Go(func() error {
			for n := 0; cluster.Sleep(playing, time.Until(began.Add(time.Duration(n)*Window))) == nil; n++ {
				if err := do(n); err != nil && playing.Err() == nil {
					return err
				}
			}
			return nil
		})
	}
	everyWindow(func(n int) error {
		for i, s := range p.sites {
			p.hosts[i].link.SetSpeed(siteLink)
			p.hosts[i].disk.SetSpeed(world.Speed{Bandwidth: s.rate * (1 - s.loads[n%len(s.loads)]) / sizeScale})
		}
		return nil
	})
	everyWindow(func(n int) error {
		o, err := p.put(playing, 1<<20+n, everydayFile)
		if err != nil {
			return err
		}
		return p.get(playing, o)
	})
	group.Go(func() error {
		defer stop()
		return p.measure(playing, began.Add(p.trial.Learn), got)
	})
	if err := cmp.Or(group.Wait(), ctx.Err()); err != nil {
		return nil, err
	}
	v, err := p.store.Cluster().Look(ctx)
	if err != nil {
		return nil, err
	}
	var most, all int64
	for _, n := range v.Nodes {
		most, all = max(most, n.Info.Used), all+n.Info.Used
	}
	got["fullest"] = float64(most) / float64(all)
	return got, nil
}

func (p *placementRig) measure(ctx context.Context, from time.Time, got figures) error {
	const inRound = 1 + smallInRound
	files := make([]store.Object, placementRounds*inRound)
	for pass, start := range []time.Time{from, from.Add(p.trial.Measure * 2 / 3)} {
		for i := range files {
			err := cluster.Sleep(ctx, time.Until(start.Add(p.trial.Measure/3/placementRounds*time.Duration(i/inRound))))
			switch began, large := time.Now(), i%inRound == smallInRound; {
			case err != nil:
			case pass == 0 && large:
				files[i], err = p.put(ctx, i, largeFile)
				got["write_s"] += time.Since(began).Seconds() / placementRounds
			case pass == 0:
				files[i], err = p.put(ctx, i, smallFile)
			case large:
				err = p.get(ctx, files[i])
				got["read_s"] += time.Since(began).Seconds() / placementRounds
			default:
				err = p.get(ctx, files[i])
				got["small_read_ms"] += 1000 * time.Since(began).Seconds() / (placementRounds * smallInRound)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// put writes file n, which stands for one of a size, with the same bytes in every arm.
func (p *placementRig) put(ctx context.Context, n int, size int64) (store.Object, error) {
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], p.trial.Seed)
	binary.BigEndian.PutUint64(seed[8:], uint64(n))
	return p.store.Put(ctx, placementBucket, fmt.Sprint(n), io.LimitReader(rand.NewChaCha8(seed), size/sizeScale), store.PutOptions{})
}

func (p *placementRig) get(ctx context.Context, o store.Object) error {
	body, err := p.store.Read(ctx, o, 0, -1)
	if err != nil {
		return err
	}
	_, err = io.Copy(io.Discard, body)
	return errors.Join(err, body.Close())
}
