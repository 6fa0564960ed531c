package bucketfs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"ballast/internal/storage/block"
	"ballast/internal/storage/store"
)

// A write that would pass one of these is preceded or followed by a commit.
const (
	maxSpoolBytes = 256 << 20
	maxSpans      = 1 << 16
	maxSpools     = 64
)

// Write puts p at offset. It is read back at once, and durable after Commit.
func (f *FS) Write(ctx context.Context, id ID, p []byte, offset int64) (before, after Attr, err error) {
	s, release := f.hold(id)
	defer release()
	if w := s.spools[id]; w != nil && (w.bytes >= maxSpoolBytes || len(w.spans) >= maxSpans) {
		if err := f.commit(ctx, s, id); err != nil {
			return before, after, err
		}
	}
	var n node
	w := s.spools[id]
	if w != nil {
		n = w.base
	} else if n, err = f.resolve(ctx, id); err != nil {
		return before, after, err
	}
	if before = f.attr(n, w); before.Dir {
		return before, after, ErrIsDir
	}
	if err := cmp.Or(n.changeable(), checkGrowth(before.Size, offset, int64(len(p)))); err != nil || len(p) == 0 {
		return before, before, err
	}
	if w != nil {
		err = w.write(p, offset)
		return before, f.attr(n, w), err
	}
	if w, err = newSpool(n); err != nil {
		return before, after, err
	}
	s.spools[id] = w
	crowded := f.spools.Add(1) > maxSpools
	if err = w.write(p, offset); err == nil && crowded {
		err = f.commit(ctx, s, id)
	}
	if err != nil {
		f.discard(s, id)
	}
	return before, f.attr(n, w), err
}

// Commit returns once all writes to id so far are durable. If it fails they are
// kept for another try, unless the file is gone.
func (f *FS) Commit(ctx context.Context, id ID) (Attr, error) {
	s, release := f.hold(id)
	defer release()
	if err := f.commit(ctx, s, id); err != nil {
		return Attr{}, err
	}
	n, err := f.resolve(ctx, id)
	return f.attr(n, nil), err
}

func (f *FS) commitIdle(ctx context.Context, idle time.Duration) (err error) {
	for i := range f.stripes {
		s, release := f.hold(ID(i))
		for _, id := range slices.Collect(maps.Keys(s.spools)) {
			if time.Since(s.spools[id].written) < idle {
				continue
			}
			if failure := f.commit(ctx, s, id); !errors.Is(failure, ErrStale) {
				err = errors.Join(err, failure)
			}
		}
		release()
	}
	return err
}

// discard forgets what is held for id. The caller has its stripe, or the tree alone.
func (f *FS) discard(s *stripe, id ID) {
	if w := s.spools[id]; w != nil {
		_ = w.file.Close() // nothing in it is wanted
		delete(s.spools, id)
		f.spools.Add(-1)
	}
	s.recent = node{}
}

func (f *FS) commit(ctx context.Context, s *stripe, id ID) error {
	w := s.spools[id]
	if w == nil {
		return nil
	}
	n, err := f.resolve(ctx, id)
	if errors.Is(err, ErrStale) {
		f.options.Log.Warn("a file was replaced or deleted over S3 while it was written; its uncommitted writes are dropped", "key", w.base.key)
		f.discard(s, id)
	}
	if err != nil {
		return err
	}
	s.recent = node{}
	n.Modified, n.Changed = w.written.UnixNano(), w.written.UnixNano()
	appended := w.spans[0].start >= n.object.Size
	for _, piece := range pieces(w.spans, n.object) {
		if n.object, err = f.put(ctx, n, w, piece, appended); err != nil {
			return fmt.Errorf("%q: %w", n.key, err)
		}
	}
	f.discard(s, id)
	return nil
}

// pieces joins spans into few writes to o, none of which starts past its end.
func pieces(spans []span, o store.Object) (joined []span) {
	for _, s := range spans {
		s.start = min(s.start, o.Size)
		if last := len(joined) - 1; last >= 0 && s.start-joined[last].end < block.DefaultSize {
			joined[last].end = s.end
		} else {
			joined = append(joined, s)
		}
	}
	// An append takes in the last extents while they are no longer than itself. As with
	// carries in a binary counter, small commits end up in whole blocks at little cost.
	if s := &joined[len(joined)-1]; s.start == o.Size {
		for _, e := range slices.Backward(o.Extents) {
			if e.Length > s.end-s.start || e.Length >= block.DefaultSize {
				break
			}
			s.start -= e.Length
		}
	}
	return joined
}

// put stores a span of n as it is under w. If that only appends to a version
// that was written here, the new version replaces it.
func (f *FS) put(ctx context.Context, n node, w *spool, s span, appended bool) (o store.Object, err error) {
	body := io.NewSectionReader(view{ctx, f, n.object, w}, s.start, s.end-s.start)
	options := store.PutOptions{Metadata: n.metadata(), Condition: n.unchanged()}
	if s.start == 0 && s.end >= n.object.Size {
		o, err = f.store.Put(ctx, f.bucket, n.key, body, options)
	} else {
		o, err = f.store.Overwrite(ctx, f.bucket, n.key, s.start, body, options)
	}
	if err != nil {
		return o, err
	}
	old := n.object.VersionID
	if kept, ok := readInode(n.object); ok && kept.ID == n.ID && appended && old != "" && old != store.NullVersion && o.VersionID != store.NullVersion &&
		o.Modified.Sub(n.object.Modified).Abs() < time.Minute {
		if _, err := f.store.Delete(ctx, f.bucket, n.key, old, store.Condition{}); err != nil {
			f.options.Log.Warn("a partial version stays behind", "key", n.key, "version", old, "error", err)
		}
	}
	return o, nil
}

// resize saves n at another size.
func (f *FS) resize(ctx context.Context, n node, size int64) error {
	err := checkGrowth(n.object.Size, size, 0)
	if err != nil {
		return err
	}
	if size > n.object.Size || size == 0 {
		n.object.Size = min(n.object.Size, size)
		_, err = f.put(ctx, n, nil, span{n.object.Size, size}, size > 0)
		return err
	}
	cut := store.Object{Size: size, ETag: fmt.Sprintf("%016x%016x-1", hash(n.object.ETag), size)}
	for _, e := range n.object.Extents {
		if e.Length = min(e.Length, size); e.Length > 0 {
			cut.Extents, size = append(cut.Extents, e), size-e.Length
		}
	}
	_, err = f.store.Copy(ctx, cut, f.bucket, n.key, store.CopyOptions{Metadata: n.metadata(), Condition: n.unchanged()})
	return err
}
