package site

import (
	"errors"
	"hash/fnv"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"syscall"

	"ballast/internal/storage/block"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/site/retain"
	"ballast/internal/storage/store"
)

// page is the least room that a file takes.
const page = 4096

var idPattern = regexp.MustCompile(`^[0-9a-f]{24}$`)

// copyID names a copy. Stores do not share copies, since they need not share keys.
type copyID struct {
	Owner string
	Block block.ID
}

// key is the copy's name in searches and summaries.
func (id copyID) key() uint64 {
	h := fnv.New64a()
	h.Write([]byte(id.Owner))
	return h.Sum64() ^ id.Block.Key()
}

func room(size int64) int64 { return (size + page - 1) / page * page }

// copies are the blocks in a site's directory, which is itself the list of them. They
// are not synced: each is checked whenever it is read, and a bad one is fetched again.
type copies struct {
	dir string
	log *slog.Logger

	mu    sync.Mutex
	cache *retain.Cache[copyID]
	held  map[uint64]struct{}
	pins  map[copyID]pinned
	// pinned is the room that pins take, or will once they are fetched.
	pinned int64
}

type pinned struct {
	count int
	size  int64
}

func openCopies(dir string, capacity int64, k kept, log *slog.Logger) (*copies, error) {
	c := &copies{log: log, cache: retain.New[copyID](capacity), held: map[uint64]struct{}{}, pins: map[copyID]pinned{}}
	if dir == "" {
		return c, nil
	}
	c.dir = filepath.Join(dir, "copies")
	if err := errors.Join(os.RemoveAll(c.temp()), os.MkdirAll(c.temp(), 0o700)); err != nil {
		return nil, err
	}
	err := filepath.WalkDir(c.dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		sum, err := block.Parse(entry.Name())
		id := copyID{filepath.Base(filepath.Dir(filepath.Dir(path))), sum}
		if err != nil || path != c.path(id) {
			return nil // not ours
		}
		info, err := entry.Info()
		if err == nil {
			c.cache.Restore(id, room(info.Size()), k.Worths[id])
			c.held[id.key()] = struct{}{}
		}
		return err
	})
	for _, blocks := range k.Held {
		c.repin(nil, blocks)
	}
	c.remove(c.cache.Trim()...)
	return c, err
}

func (c *copies) temp() string { return filepath.Join(c.dir, "tmp") }

func (c *copies) path(id copyID) string {
	name := id.Block.String()
	return filepath.Join(c.dir, id.Owner, name[:2], name)
}

func (c *copies) remove(ids ...copyID) {
	for _, id := range ids {
		delete(c.held, id.key())
		if err := os.Remove(c.path(id)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			c.log.Warn("cannot remove a copy", "error", err)
		}
	}
}

// count notes that a block is wanted.
func (c *copies) count(id copyID, size int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.cache.Read(id, room(size))
}

// read returns a copy that matches its hash, or nil.
func (c *copies) read(id copyID) []byte {
	c.mu.Lock()
	if _, complete := c.held[id.key()]; !complete || !c.cache.Has(id) {
		c.mu.Unlock()
		return nil
	}
	c.cache.Hold(id)
	c.mu.Unlock()
	data, err := disk.ReadFile(disk.OS, c.path(id), block.MaxSize)
	if err == nil && block.Sum(data) != id.Block {
		err = errors.New("it does not match its hash")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cache.Release(id); err == nil {
		return data
	}
	// Another reader may have dropped it, so that a good copy is now being written.
	if _, complete := c.held[id.key()]; complete && !errors.Is(err, syscall.EMFILE) && !errors.Is(err, syscall.ENFILE) {
		c.log.Warn("dropped a bad copy, which will be fetched again", "file", c.path(id), "error", err)
		c.cache.Drop(id)
		c.remove(id)
	}
	return nil
}

// offer keeps a block if it is worth its room, or is pinned.
func (c *copies) offer(id copyID, data []byte, distance float64) {
	if c.dir == "" || !idPattern.MatchString(id.Owner) {
		return
	}
	c.mu.Lock()
	decide, had := c.cache.Offer, c.cache.Has(id)
	if c.pins[id].count > 0 {
		decide = c.cache.Stage
	}
	evicted, kept := decide(id, room(int64(len(data))), distance)
	if c.remove(evicted...); had || !kept {
		c.mu.Unlock()
		return
	}
	c.cache.Hold(id)
	c.mu.Unlock()
	err := c.write(id, data)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.cache.Release(id); err != nil {
		c.log.Warn("cannot keep a copy; if the disk is full, lower --cache-size", "error", err)
		c.cache.Drop(id)
		return
	}
	c.held[id.key()] = struct{}{}
}

func (c *copies) write(id copyID, data []byte) error {
	f, err := os.CreateTemp(c.temp(), "")
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = errors.Join(err, f.Close(), os.MkdirAll(filepath.Dir(c.path(id)), 0o700)); err == nil {
		err = os.Rename(f.Name(), c.path(id))
	}
	if err != nil {
		_ = os.Remove(f.Name()) // failing that, the next start does
	}
	return err
}

// replace tells the cost model of a write. current is the zero Object after a delete.
func (c *copies) replace(owner string, old, current store.Object, elsewhere bool) {
	inUse := map[block.ID]bool{}
	for _, e := range current.Extents {
		inUse[e.Block] = true
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for i, e := range old.Extents {
		if id := (copyID{owner, e.Block}); !inUse[e.Block] {
			if c.cache.Obsolete(id); i < len(current.Extents) {
				c.cache.Succeed(id, copyID{owner, current.Extents[i].Block}, elsewhere)
			}
		}
	}
}

// repin moves a pin from one set of blocks, with their sizes, to another.
func (c *copies) repin(from, to map[copyID]int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for id, size := range to {
		if c.pins[id].count == 0 {
			c.cache.Hold(id)
			c.pinned += room(size)
		}
		c.pins[id] = pinned{c.pins[id].count + 1, size}
	}
	for id := range from {
		p := c.pins[id]
		if c.pins[id] = (pinned{p.count - 1, p.size}); p.count == 1 {
			c.cache.Release(id)
			c.pinned -= room(p.size)
			delete(c.pins, id)
		}
	}
	// Pins outlast a lowering of the capacity, and what they held beyond it goes with them.
	if len(from) > 0 {
		c.remove(c.cache.Trim()...)
	}
}

// needs returns the room that pins would take with one moved as by repin.
func (c *copies) needs(from, to map[copyID]int64) (bytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, size := range to {
		bytes += room(size)
	}
	for id, p := range c.pins {
		_, leaves := from[id]
		if _, counted := to[id]; !counted && (!leaves || p.count > 1) {
			bytes += room(p.size)
		}
	}
	return bytes
}

func (c *copies) hasKey(key uint64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, ok := c.held[key]
	return ok
}

func (c *copies) keys() []uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.held))
}

func (c *copies) usage() (used, pinned int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.cache.Used(), c.pinned
}

func (c *copies) worths() map[copyID]retain.Worth {
	c.mu.Lock()
	defer c.mu.Unlock()
	return maps.Collect(c.cache.All())
}
