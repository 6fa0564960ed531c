// Package site keeps copies of other stores' blocks near their readers, and is a
// gateway's end of the links between sites. docs/sites.md describes both.
//
// Two rules keep it safe. No byte is served before its block has matched a hash
// that its store gave. And everything that is asked of a store is signed with the
// client's own key, so that the store decides who may read and write.
package site

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"log/slog"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
	"golang.org/x/sync/singleflight"

	"ballast/internal/policies/enforce"
	"ballast/internal/storage/gateway"
	"ballast/internal/storage/site/overlay"
	"ballast/internal/storage/store"
	"ballast/telemetry"
)

const (
	// defaultPatience outlasts a re-attachment.
	defaultPatience = 10 * time.Second
	// bufferBytes bounds the blocks that readers hold in memory.
	bufferBytes = 512 << 20
	// helloBytes bounds the large greetings that are read at once. They must not wait for readers.
	helloBytes = 4 * maxHello
	saveEvery  = 30 * time.Second
)

// Options describe a site, which has a Dir, or a gateway's end, which has a Store.
type Options struct {
	Name string
	// S3 says how clients are served. The first of its keys signs the links.
	S3    gateway.Options
	Store *store.Store

	// Dir is held by the caller.
	Dir      string
	Capacity int64
	// URL is where other members reach the site.
	URL                       string
	Parents, Siblings, Stores []string
	// TLS is for reaching other members.
	TLS *tls.Config
	// MaxStaleness is for how long after its store named a version as the latest it is served without asking.
	MaxStaleness time.Duration
	// Patience is how long a request waits for a way to its store. Interval is the overlay's.
	Patience, Interval time.Duration
	// Enforcer and Feedback may be nil.
	Enforcer *enforce.Enforcer
	Feedback func(telemetry.Transfer)
}

// Site is one member of an overlay.
type Site struct {
	o       Options
	log     *slog.Logger
	id      string
	keys    map[string]gateway.Key
	client  *Client
	overlay *overlay.Node
	catalog *catalog
	copies  *copies

	// life ends when serving has. Transfers run under it, since they have many readers.
	life    context.Context
	tasks   sync.WaitGroup
	flights singleflight.Group
	flying  sync.RWMutex // read-locked by each transfer
	buffers *semaphore.Weighted
	hellos  *semaphore.Weighted
	nonces  nonces
	answers answers
	// These wake keepLinks, keepPins and keepCatalog.
	hurry, staged, moved chan struct{}
	// unwelcome has the access keys that the site's own store refused when it was last asked.
	unwelcome sync.Map

	reads, hits, saved, fetched, refused atomic.Int64
}

// Open reads what an earlier run left in the directory.
func Open(o Options) (*Site, error) {
	if err := o.S3.Validate(); err != nil {
		return nil, err
	}
	o.Patience, o.Interval = cmp.Or(o.Patience, defaultPatience), cmp.Or(o.Interval, overlay.DefaultInterval)
	o.Enforcer = cmp.Or(o.Enforcer, enforce.New(enforce.Options{}))
	s := &Site{
		o: o, log: cmp.Or(o.S3.Log, slog.New(slog.DiscardHandler)), keys: map[string]gateway.Key{}, client: NewClient(o.TLS),
		buffers: semaphore.NewWeighted(bufferBytes), hellos: semaphore.NewWeighted(helloBytes),
		hurry: make(chan struct{}, 1), staged: make(chan struct{}, 1), moved: make(chan struct{}, 1),
	}
	for _, k := range o.S3.Keys {
		s.keys[k.Access] = k
	}
	var err error
	if s.catalog, err = openCatalog(o.Dir); err != nil {
		return nil, err
	}
	if s.copies, err = openCopies(o.Dir, o.Capacity, s.catalog.kept, s.log); err != nil {
		return nil, err
	}
	if s.id = s.catalog.kept.ID; o.Store != nil {
		s.id = memberID(o.Store.Cluster().StoreID)
	}
	s.overlay = overlay.New(overlay.Options{
		Self:    overlay.Member{ID: s.id, Name: o.Name, URL: o.URL, Owner: o.Store != nil},
		Parents: o.Parents, Siblings: o.Siblings, Stores: o.Stores, Memory: s.catalog.kept.Overlay,
		Interval: o.Interval, Transport: transport{s}, Holdings: holdings{s}, Now: time.Now,
	})
	return s, s.save()
}

func memberID(seed string) string {
	sum := sha256.Sum256([]byte("ballast member " + seed))
	return hex.EncodeToString(sum[:12])
}

// Serve answers clients and other sites on l until ctx ends. It can be called once.
func (s *Site) Serve(ctx context.Context, l net.Listener) error {
	var end context.CancelFunc
	s.life, end = context.WithCancel(context.WithoutCancel(ctx))
	ctx, stop := context.WithCancel(ctx)
	s.tasks.Go(func() { s.keepLinks(ctx) })
	if s.o.Store == nil {
		s.tasks.Go(func() { s.keepPins(ctx) })
		s.tasks.Go(func() { s.keepCatalog(ctx) })
	}
	s3 := s.o.S3
	s3.Site = front{s}
	err := gateway.Serve(ctx, s.o.Store, l, s3)
	stop()
	end()
	s.tasks.Wait()
	s.flying.Lock()
	defer s.flying.Unlock()
	s.client.Close()
	return errors.Join(err, s.save())
}

// await waits for a signal or for some time, and reports whether ctx goes on.
func await(ctx context.Context, signal <-chan struct{}, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-signal:
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

func notify(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

func (s *Site) keepLinks(ctx context.Context) {
	var parent overlay.Neighbour
	var problems []string
	for going := true; going; going = await(ctx, nil, s.o.Interval/10) && await(ctx, s.hurry, s.o.Interval*9/10) {
		if s.overlay.Step(ctx); ctx.Err() != nil {
			break
		}
		s.catalog.noteHome(s.overlay.Ways())
		now := s.overlay.Reports()[0].Problems
		for _, problem := range now {
			if !slices.Contains(problems, problem) {
				s.log.Warn("a link is down", "error", problem)
			}
		}
		if all := s.overlay.Neighbours(); len(all) == 0 || all[0].As != "parent" {
			parent = overlay.Neighbour{}
		} else if all[0].ID != parent.ID {
			parent = all[0]
			s.log.Info("attached", "parent", parent.Name, "url", parent.URL)
			s.catalog.changed.Store(true)
			notify(s.moved) // links must not wait for the disk
		}
		problems = now
	}
	farewell, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	s.overlay.Leave(farewell)
}

func (s *Site) keepCatalog(ctx context.Context) {
	for saved := s.reads.Load(); await(ctx, s.moved, saveEvery); {
		if reads := s.reads.Load(); s.catalog.changed.Load() || reads != saved {
			saved = reads
			s.trySave()
		}
	}
}

func (s *Site) save() error { return s.catalog.save(s.overlay.Memory(), s.copies.worths()) }

func (s *Site) trySave() {
	if err := s.save(); err != nil {
		s.log.Error("cannot save the site's catalog", "error", err)
	}
}

// Reports returns the member's own report, and then those from below it.
func (s *Site) Reports() []overlay.Report { return s.overlay.Reports() }

// Collect makes the site an agent's plugin.
func (s *Site) Collect(context.Context) ([]telemetry.Report, error) {
	var r telemetry.Report
	add := func(name string, kind telemetry.Kind, value int64) {
		r.Metrics, r.Values = append(r.Metrics, telemetry.Metric{Name: "ballast_site_" + name, Kind: kind}), append(r.Values, float64(value))
	}
	u := holdings{s}.Usage()
	add("used_bytes", telemetry.Gauge, u.Used)
	add("pinned_bytes", telemetry.Gauge, u.Pinned)
	add("stores", telemetry.Gauge, int64(len(s.overlay.Ways())))
	add("reads_total", telemetry.Counter, u.Reads)
	add("hits_total", telemetry.Counter, u.Hits)
	add("saved_bytes_total", telemetry.Counter, u.SavedBytes)
	add("fetched_bytes_total", telemetry.Counter, u.FetchedBytes)
	add("refused_total", telemetry.Counter, s.refused.Load())
	return []telemetry.Report{r}, nil
}

type holdings struct{ *Site }

func (h holdings) Has(key uint64) bool { return h.copies.hasKey(key) }
func (h holdings) Keys() []uint64      { return h.copies.keys() }

func (h holdings) Usage() overlay.Usage {
	used, pinned := h.copies.usage()
	return overlay.Usage{
		Capacity: h.o.Capacity, Used: used, Pinned: pinned,
		Reads: h.reads.Load(), Hits: h.hits.Load(), SavedBytes: h.saved.Load(), FetchedBytes: h.fetched.Load(),
	}
}

func (s *Site) feedback(operation string, began time.Time, took time.Duration, bytes int64, failed bool) {
	if s.o.Feedback != nil {
		t := telemetry.Transfer{Time: began, Operation: operation, Bytes: bytes, Duration: max(took, time.Microsecond)}
		if failed {
			t.Faults = 1
		}
		s.o.Feedback(t)
	}
}
