// Package upkeep repairs, scrubs, rebalances, drains, collects and checks a
// store, and rebuilds its catalog. Any of these may run beside writers and
// beside each other, in any process.
package upkeep

import (
	"context"
	"encoding/json"
	"errors"
	"sync"
	"time"

	"ballast/internal/policies/pace"
	"ballast/internal/storage/block"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/store/cluster"
	"ballast/policies"
)

// Immediately sets a duration in Options to none, where zero takes the default.
const Immediately time.Duration = -1

// Options adjusts upkeep. The zero value is right for most stores. On back ends the
// repair delay and the pauses default to a day, and nothing is scrubbed unasked.
type Options struct {
	// RepairDelay is how long a node may be away before its replicas are made
	// again elsewhere. The default is 10 minutes.
	RepairDelay time.Duration
	// Grace is how long a block outlives its last reference, for readers in
	// flight, and how long collection lets writers finish. The default is 10 minutes.
	Grace time.Duration
	// UploadExpiry is how long a multipart upload may go without a part. The default is 7 days.
	UploadExpiry time.Duration
	// TombstoneAge is how long a deletion is remembered, and so the age of the
	// oldest backup of the catalog that can be brought up to date. The default is 30 days.
	TombstoneAge time.Duration
	// ScrubRate is in bytes a second over all nodes, unlimited if negative. The default is 32 MiB/s.
	ScrubRate int64

	// Tick is how often Run looks for work, 5 s by default. The others are its
	// pauses between full passes: by default 6 hours, 1 hour and 7 days.
	Tick, RepairInterval, CollectInterval, ScrubInterval time.Duration
	// FixedInterval keeps the pause between repair scans at RepairInterval. Otherwise
	// it follows the damage found, from a sixth of that to four times it.
	FixedInterval bool
	// Holder names the process in Run's lease. One that is restarted under the
	// same name takes up its work at once. The default is a random name.
	Holder string
	// Progress, if set, is told of a pass every few seconds.
	Progress func(Pass)
}

func (o *Options) fillDefaults() {
	const day = 24 * time.Hour
	for field, value := range map[*time.Duration]time.Duration{
		&o.RepairDelay: 10 * time.Minute, &o.Grace: 10 * time.Minute, &o.UploadExpiry: 7 * day, &o.TombstoneAge: 30 * day,
		&o.Tick: 5 * time.Second, &o.RepairInterval: 6 * time.Hour, &o.CollectInterval: time.Hour, &o.ScrubInterval: 7 * day,
	} {
		if *field == 0 {
			*field = value
		}
		*field = max(*field, 0)
	}
	o.Tick = max(o.Tick, time.Millisecond)
	if o.ScrubRate == 0 {
		o.ScrubRate = 32 << 20
	}
}

const (
	// parallel is how many blocks or records one pass works on at once.
	parallel = 4
	// progressInterval is how often a pass is saved, and so what a crash costs a scrub.
	progressInterval = 2 * time.Second
)

// Upkeep is safe for concurrent use.
type Upkeep struct {
	options Options
	cluster *cluster.Cluster
	catalog *catalog.Catalog
	request peer.Request
	// page and round bound memory: what is listed at once, and the copies that one fence covers.
	page, round int

	scan     *pace.Interval
	learning sync.Mutex // keeps changes to scan in step with its note
}

// New returns the upkeep of a store, whose Cluster method gives c.
func New(c *cluster.Cluster, o Options) *Upkeep {
	if c.Router != nil {
		o.bePrudent()
	}
	o.fillDefaults()
	return &Upkeep{
		options: o, cluster: c, catalog: c.Catalog, request: c.Request(policies.Repair),
		page: 512, round: 250_000, scan: newScanInterval(o),
	}
}

// Kind names a kind of pass.
type Kind string

// The kinds of pass. A drain is a repair.
const (
	Repair    Kind = "repair"
	Rebalance Kind = "rebalance"
	Scrub     Kind = "scrub"
	Collect   Kind = "collect"
	Check     Kind = "check"
	Rebuild   Kind = "rebuild"
)

// Pass says how far a pass has come and what it did.
type Pass struct {
	Kind    Kind      `json:"kind"`
	Started time.Time `json:"started"`
	Updated time.Time `json:"updated"`
	// Finished is zero unless the pass reached its end. Error says what stopped it.
	Finished time.Time `json:"finished,omitzero"`
	Error    string    `json:"error,omitempty"`
	// Stage is a part of the pass, which goes through IDs in order and is at At.
	Stage string   `json:"stage"`
	At    block.ID `json:"at"`
	// Layout stands for the nodes that the pass counted on.
	Layout string `json:"layout,omitempty"`

	// Blocks and Records count those examined.
	Blocks  int64 `json:"blocks"`
	Records int64 `json:"records"`
	// Copied counts new replicas of blocks, and Sent those of records.
	Copied      int64 `json:"copied"`
	CopiedBytes int64 `json:"copied_bytes"`
	Sent        int64 `json:"sent"`
	// Bad counts replicas of blocks that were rotten or missing.
	Bad int64 `json:"bad"`
	// Short counts blocks and records left without their full count, and Lost
	// the blocks among them that could not be read at all.
	Short int64 `json:"short"`
	Lost  int64 `json:"lost"`
	// Deleted counts copies of blocks. Uploads and Tombstones count those that expired.
	Deleted      int64 `json:"deleted"`
	DeletedBytes int64 `json:"deleted_bytes"`
	Uploads      int64 `json:"uploads"`
	Tombstones   int64 `json:"tombstones"`
}

// Fraction is how much of its Stage the pass has done, from 0 to 1.
func (p Pass) Fraction() float64 {
	if !p.Finished.IsZero() {
		return 1
	}
	return float64(p.At.Key()) / (1 << 64)
}

// tally is a Pass in progress.
type tally struct {
	mu   sync.Mutex
	pass Pass
}

func (t *tally) count(change func(*Pass)) Pass {
	t.mu.Lock()
	defer t.mu.Unlock()
	change(&t.pass)
	return t.pass
}

func (t *tally) reach(stage string, at block.ID) {
	t.count(func(p *Pass) { p.Stage, p.At = stage, at })
}

// track runs work, and keeps its progress in the catalog.
func (t *tally) track(ctx context.Context, c *catalog.Catalog, progress func(Pass), work func() error) (Pass, error) {
	save := func(ctx context.Context) Pass {
		p := t.count(func(p *Pass) { p.Updated = time.Now().UTC() })
		_ = putNote(ctx, c, "pass/"+string(p.Kind), p) // the work does not depend on it
		return p
	}
	if t.pass.Started.IsZero() {
		t.pass.Started = time.Now().UTC()
	}
	stop := cluster.Every(ctx, progressInterval, func(ctx context.Context) {
		if p := save(ctx); progress != nil {
			progress(p)
		}
	})
	err := work()
	stop()
	if t.pass.Error = ""; err != nil {
		t.pass.Error = err.Error()
	} else {
		t.pass.Finished = time.Now().UTC()
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
	defer cancel()
	return save(ctx), err
}

// job is one pass over the nodes as they were when it began.
type job struct {
	*Upkeep
	*tally
	*scene
	// dropouts has the nodes that count as down for the rest of the pass, and why.
	dropouts map[string]error
}

// run looks at the nodes, delivers owed records, and tracks work.
func (u *Upkeep) run(ctx context.Context, start Pass, work func(*job) error) (Pass, error) {
	j := &job{Upkeep: u, tally: &tally{pass: start}}
	return j.track(ctx, u.catalog, u.options.Progress, func() error {
		if err := j.look(ctx); err != nil {
			return err
		}
		if err := u.payOwed(ctx); err != nil {
			return err
		}
		return work(j)
	})
}

func (j *job) look(ctx context.Context) error {
	v, err := j.cluster.Look(ctx)
	if err != nil {
		return err
	}
	if j.scene, err = j.observe(ctx, v.Without(j.dropouts)); err == nil {
		j.count(func(p *Pass) { p.Layout = j.layout() })
	}
	return err
}

func putNote[T any](ctx context.Context, c *catalog.Catalog, name string, value T) error {
	document, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return c.PutNote(ctx, name, document)
}

// note returns the zero value for a note that is missing or unreadable: notes
// hold nothing that cannot be found out again.
func note[T any](ctx context.Context, c *catalog.Catalog, name string) (value T, err error) {
	document, err := c.Note(ctx, name)
	var read T
	if err == nil && json.Unmarshal(document, &read) == nil {
		value = read
	}
	return value, err
}

// nodesFailed reports whether err is the nodes' doing, which should not end a pass.
func nodesFailed(err error) bool {
	return errors.Is(err, cluster.ErrUnavailable) || errors.Is(err, cluster.ErrFull) || errors.Is(err, cluster.ErrBusy)
}
