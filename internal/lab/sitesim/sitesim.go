// Package sitesim plays reads on a tree of sites, with a simulated clock and links, for the
// scenario "sites". The overlay and the cost model are the product's own; no bytes are moved.
package sitesim

import (
	"cmp"
	"container/list"
	"context"
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"ballast/internal/storage/site/overlay"
	"ballast/internal/storage/site/retain"
)

// Keeping is how sites choose their copies.
type Keeping int

// Static fills every site beforehand with the files that are read most while others learn.
const (
	None Keeping = iota
	Static
	LRU
	CostModel
)

// Arm is a way to run the sites. One that does not search takes each miss toward the file's owner.
type Arm struct {
	Keeping  Keeping
	Searches bool
}

// Outcome is what was measured.
type Outcome struct {
	// Response is the mean time of a read, with its version check and search.
	Response time.Duration
	// WANBytes counts a byte once for each link that it crosses.
	WANBytes int64
	// Local is the share of reads that were served at their own site.
	Local float64
}

type site struct {
	keeper
	node *overlay.Node
	// known has the version of each file that a check last showed, and ready when each copy has or will have arrived.
	known map[int]uint64
	ready map[uint64]time.Duration
}

func (*site) Usage() overlay.Usage { return overlay.Usage{} }

type grid struct {
	Plan
	arm   Arm
	sites [Sites]*site
	keys  []uint64
	now   time.Duration
	// free is when each link, by its two ends, has sent all that is queued.
	free [Sites][Sites]time.Duration
	wan  int64
	// asking is the site whose search is under way, and waited how long that has taken.
	asking int
	waited time.Duration
}

// Run plays the plan for one arm.
func (p Plan) Run(ctx context.Context, arm Arm) (o Outcome, err error) {
	g, names := &grid{Plan: p, arm: arm}, rand.New(rand.NewPCG(0, 0))
	for range p.Files {
		g.keys = append(g.keys, names.Uint64())
	}
	g.build()
	for g.now = -2 * Sites * overlay.DefaultInterval; g.now < 0; g.now += overlay.DefaultInterval {
		g.step(ctx)
	}
	var reads, local int64
	var stepped time.Duration
	for _, e := range p.Events {
		for ; arm.Searches && stepped < e.At && ctx.Err() == nil; stepped += overlay.DefaultInterval {
			g.now = stepped
			g.step(ctx)
		}
		if g.now, g.wan = e.At, 0; e.Overwrite {
			g.keys[e.File] = names.Uint64()
			continue
		}
		done, err := g.read(ctx, e)
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return o, err
		}
		if e.At >= p.From {
			if reads, o.Response, o.WANBytes = reads+1, o.Response+done-e.At, o.WANBytes+g.wan; g.wan == 0 {
				local++
			}
		}
	}
	if reads == 0 {
		return o, fmt.Errorf("no read fell in the time measured; measure for longer")
	}
	o.Response, o.Local = o.Response/time.Duration(reads), float64(local)/float64(reads)
	return o, nil
}

func (g *grid) build() {
	var total int64
	ranked, reads := make([]int, len(g.Files)), make([]int, len(g.Files))
	for i, f := range g.Files {
		total, ranked[i] = total+f.Size, i
	}
	for _, e := range g.Events {
		if e.At < g.From {
			reads[e.File]++
		}
	}
	slices.SortStableFunc(ranked, func(a, b int) int { return reads[b] - reads[a] })
	for i := range Sites {
		room := int64(float64(total) * g.Room * float64(1+depth(Sites-1)-depth(i)))
		s := &site{keeper: fixed{}, known: map[int]uint64{}, ready: map[uint64]time.Duration{}}
		switch g.arm.Keeping {
		case Static:
			for _, file := range ranked {
				if f := g.Files[file]; f.Owner != i && f.Size <= room {
					s.keeper.(fixed)[g.keys[file]], s.known[file], room = true, g.keys[file], room-f.Size
				}
			}
		case LRU:
			s.keeper = &recent{free: room, held: map[uint64]*list.Element{}}
		case CostModel:
			s.keeper = costed{retain.New[uint64](room)}
		}
		id := strconv.Itoa(i)
		o := overlay.Options{
			Self:      overlay.Member{ID: id, URL: id, Owner: slices.ContainsFunc(g.Files, func(f File) bool { return f.Owner == i })},
			Transport: g, Holdings: s, Now: func() time.Time { return time.Unix(1e9, 0).Add(g.now) },
		}
		if i > 0 {
			o.Parents = []string{strconv.Itoa((i - 1) / 2)}
		}
		s.node, g.sites[i] = overlay.New(o), s
	}
}

func (g *grid) step(ctx context.Context) {
	for _, s := range g.sites {
		s.node.Step(ctx)
	}
}

func depth(i int) int { return bits.Len(uint(i+1)) - 1 }

func number(m overlay.Member) int {
	i, _ := strconv.Atoi(m.URL) // build made it
	return i
}

// path returns the sites from one to another: the only wires are those of the tree.
func path(from, to int) []int {
	switch {
	case from == to:
		return []int{from}
	case from > to:
		return append([]int{from}, path((from-1)/2, to)...)
	}
	return append(path(from, (to-1)/2), to)
}

func roundTrip(from, to int) time.Duration {
	return 2 * time.Duration(len(path(from, to))-1) * wanLatency
}

func (g *grid) Greet(_ context.Context, calls []overlay.Call[overlay.Hello]) []overlay.Answer[overlay.Welcome] {
	answers := make([]overlay.Answer[overlay.Welcome], len(calls))
	for i, c := range calls {
		answers[i].Value, answers[i].Err = g.sites[number(c.To)].node.Welcome(c.Message)
	}
	return answers
}

// Search takes as long as its slowest call.
func (g *grid) Search(ctx context.Context, calls []overlay.Call[overlay.Query]) []overlay.Answer[[]overlay.Hit] {
	answers, from, longest := make([]overlay.Answer[[]overlay.Hit], len(calls)), g.asking, time.Duration(0)
	for i, c := range calls {
		to := number(c.To)
		g.asking, g.waited = to, 0
		answers[i].Value = g.sites[to].node.Answer(ctx, c.Message)
		longest = max(longest, g.waited+roundTrip(from, to))
	}
	g.waited = longest
	return answers
}

// read returns when the reader has the file. Every arm checks the version with the owner.
func (g *grid) read(ctx context.Context, e Event) (time.Duration, error) {
	f, key, s := g.Files[e.File], g.keys[e.File], g.sites[e.Site]
	for _, i := range path(e.Site, f.Owner) {
		if old, known := g.sites[i].known[e.File]; known && old != key {
			g.sites[i].replace(old, key)
		}
		g.sites[i].known[e.File] = key
	}
	at := e.At + roundTrip(e.Site, f.Owner)
	var holders []overlay.Hit
	if g.arm.Searches && e.Site != f.Owner && !s.Has(key) {
		g.asking, g.waited = e.Site, 0
		holders = s.node.Search(ctx, []uint64{key})
		at += g.waited
	}
	at, err := g.obtain(e.Site, f, key, at, holders)
	return at + seconds(f.Size, lanRate), err
}

// obtain returns when a site that was asked at some time has the file. As in the
// product, a site passes a block on once it has all of it, and has checked it.
func (g *grid) obtain(i int, f File, key uint64, asked time.Duration, holders []overlay.Hit) (time.Duration, error) {
	s := g.sites[i]
	if i == f.Owner {
		return asked, nil
	}
	if s.read(key, f.Size); s.Has(key) {
		return max(asked, s.ready[key]), nil
	}
	sources := s.node.Sources(strconv.Itoa(f.Owner), holders)
	if len(sources) == 0 {
		return 0, fmt.Errorf("site %d has no way to site %d", i, f.Owner)
	}
	from := number(sources[0].Member)
	at, err := g.obtain(from, f, key, asked+roundTrip(i, from)/2, nil)
	// Packets do not wait for the rest of the block, so a transfer ends with its slowest link.
	done, wires := at, path(from, i)
	for hop, to := range wires[1:] {
		free := &g.free[wires[hop]][to]
		*free = max(*free, at) + seconds(f.Size, wanRate)
		done, g.wan = max(done, *free), g.wan+f.Size
	}
	done += roundTrip(i, from) / 2
	s.offer(key, f.Size, 1/s.node.Measured(sources[0], f.Size, done-asked))
	s.ready[key] = done
	return done, err
}

func seconds(size int64, rate float64) time.Duration {
	return time.Duration(float64(size) / rate * float64(time.Second))
}
