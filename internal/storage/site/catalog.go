package site

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"ballast/internal/storage/disk"
	"ballast/internal/storage/site/overlay"
	"ballast/internal/storage/site/retain"
)

const (
	catalogFile = "catalog"
	catalogHead = "ballast site catalog, format 1\n"
	maxCatalog  = 2 << 30
	// maxWeight bounds the catalog: a name counts nameWeight, and each of its extents one.
	maxWeight, nameWeight = 2 << 20, 8
)

// kept is the catalog's file, after catalogHead and a line with its SHA-256. Any
// earlier state of it is safe to use: it says when each thing was true.
type kept struct {
	ID      string
	Overlay overlay.Memory
	// Owners gives each bucket's store, and under "" the store for new buckets.
	Owners map[string]string
	// Names has also, with no Key, the last write to a bucket that named no single key.
	Names map[name]record
	// Vouched says when a store last accepted a key.
	Vouched map[grant]time.Time
	Worths  map[copyID]retain.Worth
	Pins    []Pin
	// Held has the blocks of each pin, by its Target.
	Held map[Target]map[copyID]int64
}

type grant struct{ Access, Owner string }

type record struct {
	Version version
	// Checked is when the store was asked, and Written when the last write through this site ended.
	Checked, Written time.Time
}

func (r record) weight() int { return nameWeight + len(r.Version.Object.Extents) }

// used is by the wall clock, which is all that a restart keeps.
func (r record) used() time.Time { return later(r.Checked.Round(0), r.Written.Round(0)) }

// catalog is what a site knows beside its blocks. With no directory it is not saved.
type catalog struct {
	dir     string
	saving  sync.Mutex
	changed atomic.Bool

	mu     sync.Mutex
	kept   kept
	weight int
	// forgot is when a write was last dropped from Names. Nothing checked before is fresh.
	forgot time.Time
	// latest is the latest time in Names, by the wall clock.
	latest time.Time
}

func openCatalog(dir string) (*catalog, error) {
	c := &catalog{dir: dir, kept: kept{ID: memberID(rand.Text())}}
	if path := filepath.Join(dir, catalogFile); dir != "" {
		data, err := disk.ReadFile(disk.OS, path, maxCatalog)
		if err == nil {
			c.kept, err = parseCatalog(data)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("%s: %w; remove it to start with the same copies and no pins", path, err)
		}
	}
	k := &c.kept
	k.Owners, k.Names, k.Vouched, k.Held = made(k.Owners), made(k.Names), made(k.Vouched), made(k.Held)
	for _, r := range k.Names {
		c.weight, c.latest = c.weight+r.weight(), later(c.latest, r.used())
	}
	return c, nil
}

func made[K comparable, V any](m map[K]V) map[K]V {
	if m == nil {
		return map[K]V{}
	}
	return m
}

func parseCatalog(data []byte) (kept, error) {
	rest, ok := bytes.CutPrefix(data, []byte(catalogHead))
	if !ok {
		return kept{}, errors.New("it is not a site's catalog in format 1, and may be from a later release")
	}
	sum, body, _ := bytes.Cut(rest, []byte("\n"))
	if string(sum) != digest(body) {
		return kept{}, errors.New("it is damaged")
	}
	return decode[kept](body)
}

func (c *catalog) save(memory overlay.Memory, worths map[copyID]retain.Worth) error {
	if c.dir == "" {
		return nil
	}
	c.saving.Lock()
	defer c.saving.Unlock()
	c.mu.Lock()
	c.changed.Store(false)
	k := kept{
		c.kept.ID, memory, maps.Clone(c.kept.Owners), maps.Clone(c.kept.Names), maps.Clone(c.kept.Vouched),
		worths, slices.Clone(c.kept.Pins), maps.Clone(c.kept.Held),
	}
	c.kept.Worths = nil
	c.mu.Unlock()
	body, err := encode(k)
	if err == nil {
		err = disk.WriteFile(disk.OS, filepath.Join(c.dir, catalogFile), append([]byte(catalogHead+digest(body)+"\n"), body...))
	}
	if err != nil {
		c.changed.Store(true)
	}
	return err
}

// edit locks the catalog for a change, until the result is called.
func (c *catalog) edit() (done func()) {
	c.mu.Lock()
	c.changed.Store(true)
	return c.mu.Unlock
}

// within is false for a time in the future, so that a clock set back makes nothing fresh.
func within(t time.Time, limit time.Duration) bool {
	// The monotonic clock stops while a machine sleeps, and the wall clock can be set.
	age, wall := time.Since(t), time.Since(t.Round(0))
	return min(age, wall) >= 0 && max(age, wall) < limit
}

func (c *catalog) owner(bucket string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.kept.Owners[bucket]
}

func (c *catalog) bind(bucket, owner string) {
	defer c.edit()()
	c.kept.Owners[bucket] = owner
}

func (c *catalog) unbind(bucket, owner string) {
	defer c.edit()()
	if bucket != "" && c.kept.Owners[bucket] == owner {
		delete(c.kept.Owners, bucket)
	}
}

func (c *catalog) noteHome(ways []overlay.Way) {
	if at := slices.IndexFunc(ways, func(w overlay.Way) bool { return w.Home }); at >= 0 && c.owner("") != ways[at].Owner.ID {
		c.bind("", ways[at].Owner.ID)
	}
}

func (c *catalog) vouch(access, owner string, at time.Time) {
	defer c.edit()()
	if c.kept.Vouched[grant{access, owner}] = at; at.IsZero() {
		delete(c.kept.Vouched, grant{access, owner})
	}
}

func (c *catalog) vouched(access, owner string, limit time.Duration) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return within(c.kept.Vouched[grant{access, owner}], limit)
}

func (c *catalog) version(n name) version {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.kept.Names[n].Version
}

// fresh returns a version that was checked within the limit, and after every write through this site that could touch it.
func (c *catalog) fresh(n name, limit time.Duration) (version, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	r := c.kept.Names[n]
	key, bucket := c.kept.Names[name{n.Owner, n.Bucket, n.Key, ""}], c.kept.Names[name{Owner: n.Owner, Bucket: n.Bucket}]
	return r.Version, r.Version.Digest != "" && within(r.Checked, limit) &&
		r.Checked.After(key.Written) && r.Checked.After(bucket.Written) && r.Checked.After(c.forgot)
}

// note takes the store's answer, which is the zero version if there is none, unless a later one came first.
// It returns the version replaced, and whether no write through this site accounts for that.
func (c *catalog) note(n name, v version, asked time.Time) (old version, elsewhere bool) {
	defer c.edit()()
	c.rewind()
	r, known := c.kept.Names[n]
	if r.Checked.After(asked) || !known && v.Digest == "" {
		return version{}, false
	}
	c.put(n, record{v, asked, r.Written})
	return r.Version, !r.Written.After(r.Checked)
}

func (c *catalog) written(n name) {
	defer c.edit()()
	c.rewind()
	r := c.kept.Names[n]
	r.Written = time.Now()
	c.put(n, r)
}

// rewind voids the checks that lie ahead after the clock has been set back. Once it had caught up,
// they would pass for later than the writes made meanwhile.
func (c *catalog) rewind() {
	now := time.Now().Round(0)
	if !c.latest.After(now) {
		return
	}
	for n, r := range c.kept.Names {
		if r.Checked.After(now) {
			r.Checked = time.Time{}
		}
		if r.Written.After(now) {
			r.Written = now
		}
		c.kept.Names[n] = r
	}
	if c.latest = now; c.forgot.After(now) {
		c.forgot = now
	}
}

// put makes room by dropping the names longest unused, a quarter at a time, and pinned ones last.
func (c *catalog) put(n name, r record) {
	c.latest = later(c.latest, r.used())
	if old, known := c.kept.Names[n]; known {
		c.weight -= old.weight()
	}
	if c.kept.Names[n], c.weight = r, c.weight+r.weight(); c.weight <= maxWeight {
		return
	}
	type aged struct {
		name name
		used time.Time
	}
	var all []aged
	for n, r := range c.kept.Names {
		used := r.used()
		if slices.ContainsFunc(c.kept.Pins, func(p Pin) bool { return p.Keep && p.covers(n) }) {
			used = used.AddDate(100, 0, 0)
		}
		all = append(all, aged{n, used})
	}
	slices.SortFunc(all, func(a, b aged) int { return a.used.Compare(b.used) })
	for _, a := range all {
		if c.weight <= maxWeight*3/4 {
			break
		}
		r := c.kept.Names[a.name]
		c.weight, c.forgot = c.weight-r.weight(), later(c.forgot, r.Written)
		delete(c.kept.Names, a.name)
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
