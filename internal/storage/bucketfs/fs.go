// Package bucketfs shows a bucket as files and directories that are known by
// lasting IDs. A file is a key, and a directory a prefix that ends in a slash.
// docs/nfs.md gives the behaviour.
package bucketfs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"ballast/internal/storage/store"
)

// Limits on input.
const (
	MaxName = 255
	MaxSize = 1 << 40
	// maxHole bounds the zeros that one change adds, since they are all uploaded.
	maxHole = 4 << 30
	// maxRename bounds the keys of a directory that is renamed.
	maxRename = 10000
)

// Errors come wrapped, as do the store's and fs.ErrExist and fs.ErrNotExist.
var (
	ErrStale    = errors.New("the file was removed or replaced")
	ErrNotDir   = errors.New("not a directory")
	ErrIsDir    = errors.New("is a directory")
	ErrNotEmpty = errors.New("the directory is not empty")
	ErrCookie   = errors.New("the place in the directory is forgotten")
	ErrTooMany  = errors.New("the directory has too many keys to rename")
)

// ID names a file or directory through renames and restarts.
type ID uint64

// Root is the bucket itself.
const Root ID = 1

// Attr describes a file or directory.
type Attr struct {
	ID                          ID
	Dir                         bool
	Size                        int64
	Mode, UID, GID              uint32
	Accessed, Modified, Changed time.Time
}

// Change sets the attributes that are not nil.
type Change struct {
	Mode, UID, GID     *uint32
	Size               *int64
	Accessed, Modified *time.Time
}

// Options adjust an FS. The zero value is fine.
type Options struct {
	// Idle is how long uncommitted writes wait for more. Zero means 2 s.
	Idle time.Duration
	// Log is nil for slog.Default.
	Log *slog.Logger
}

// FS is safe for concurrent use.
type FS struct {
	store    *store.Store
	bucket   string
	options  Options
	uid, gid uint32
	stop     func()
	stopped  chan struct{}

	// tree is held alone to take a name away, and shared by everything else.
	tree    sync.RWMutex
	stripes [256]stripe
	spools  atomic.Int64
	// listed is when a directory last changed, in nanoseconds.
	listed  atomic.Int64
	keys    index
	cookies cookies
	cache   cache
}

// stripe orders the changes to the files whose IDs fall to it.
type stripe struct {
	sync.Mutex
	spools map[ID]*spool
	// recent spares a run of reads the catalog.
	recent node
	seen   time.Time
}

// Open returns the file system of an existing bucket. Close it.
func Open(ctx context.Context, s *store.Store, bucket string, o Options) (*FS, error) {
	if _, err := s.Bucket(ctx, bucket); err != nil {
		return nil, err
	}
	o.Idle, o.Log = cmp.Or(o.Idle, 2*time.Second), cmp.Or(o.Log, slog.Default())
	f := &FS{store: s, bucket: bucket, options: o, uid: uint32(os.Getuid()), gid: uint32(os.Getgid()), stopped: make(chan struct{})}
	for i := range f.stripes {
		f.stripes[i].spools = map[ID]*spool{}
	}
	ctx, f.stop = context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		defer close(f.stopped)
		for tick := time.Tick(o.Idle / 2); ; {
			select {
			case <-ctx.Done():
				return
			case <-tick:
				if err := f.commitIdle(ctx, o.Idle); err != nil && ctx.Err() == nil {
					o.Log.Warn("cannot store what was written", "error", err)
				}
			}
		}
	}()
	return f, nil
}

// Close commits all writes. Other calls must have returned.
func (f *FS) Close(ctx context.Context) error {
	f.stop()
	<-f.stopped
	return f.commitIdle(ctx, 0)
}

func (f *FS) stripe(id ID) *stripe { return &f.stripes[id%ID(len(f.stripes))] }

// hold shares the tree and takes the stripe of id, until release is called.
func (f *FS) hold(id ID) (s *stripe, release func()) {
	f.tree.RLock()
	s = f.stripe(id)
	s.Lock()
	return s, func() {
		s.Unlock()
		f.tree.RUnlock()
	}
}

// Stat describes id, with its uncommitted writes.
func (f *FS) Stat(ctx context.Context, id ID) (Attr, error) {
	f.tree.RLock()
	defer f.tree.RUnlock()
	return f.stat(ctx, id)
}

func (f *FS) stat(ctx context.Context, id ID) (Attr, error) {
	s := f.stripe(id)
	s.Lock()
	defer s.Unlock()
	n, err := f.resolve(ctx, id)
	if err != nil {
		return Attr{}, err
	}
	s.recent, s.seen = n, time.Now()
	return f.attr(n, s.spools[id]), nil
}

// attr describes n under the writes in w, which may be nil.
func (f *FS) attr(n node, w *spool) Attr {
	a := Attr{ID: n.ID, Dir: n.dir(), Size: n.object.Size, Mode: n.Mode, UID: n.UID, GID: n.GID,
		Accessed: time.Unix(0, n.Accessed), Modified: time.Unix(0, n.Modified), Changed: time.Unix(0, n.Changed)}
	switch {
	case a.Dir:
		// Nothing tells of a change over S3, so clients are made to look again every second.
		listed, now := time.Unix(0, f.listed.Load()), time.Now()
		a.Size, a.Changed = 4096, now.Truncate(time.Second)
		if listed.After(a.Changed) && !listed.After(now) { // the clock may have been set back
			a.Changed = listed
		}
		if n.Modified == 0 {
			a.Accessed, a.Modified = a.Changed, a.Changed
		}
	case w != nil:
		a.Size, a.Modified, a.Changed = max(a.Size, w.end()), w.written, w.written
	}
	return a
}

// SetAttr commits the writes to id, and then makes c durable.
func (f *FS) SetAttr(ctx context.Context, id ID, c Change) error {
	s, release := f.hold(id)
	defer release()
	if err := f.commit(ctx, s, id); err != nil {
		return err
	}
	n, err := f.resolve(ctx, id)
	if err != nil || id == Root { // which has no key to keep attributes in
		return err
	}
	if err := n.changeable(); err != nil {
		return err
	}
	s.recent = node{}
	if c.Size != nil {
		if n.dir() {
			return ErrIsDir
		}
		if *c.Size != n.object.Size {
			n.Modified = time.Now().UnixNano()
			n.apply(c)
			return f.resize(ctx, n, *c.Size)
		}
	}
	was := n.inode
	if n.apply(c); was.apart(n.inode) {
		return f.save(ctx, n)
	}
	return nil
}

func checkGrowth(size, offset, length int64) error {
	if offset < 0 || offset > MaxSize-length || offset-size > maxHole {
		return fmt.Errorf("%w: a file is limited to 1 TiB, and a hole to 4 GiB", store.ErrTooLarge)
	}
	return nil
}
