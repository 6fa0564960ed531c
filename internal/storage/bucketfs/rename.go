package bucketfs

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"golang.org/x/sync/errgroup"

	"ballast/internal/storage/store"
)

// Rename moves a file or directory, replacing a file or an empty directory. It
// copies every key before it deletes any, so that one name always has the whole.
func (f *FS) Rename(ctx context.Context, fromDir ID, fromName string, toDir ID, toName string) error {
	f.tree.Lock()
	defer f.tree.Unlock()
	from, err := f.directory(ctx, fromDir)
	if err != nil {
		return err
	}
	to, err := f.directory(ctx, toDir)
	if err != nil {
		return err
	}
	source, err := f.child(ctx, from, fromName)
	if err != nil {
		return err
	}
	target, moving := to.key+toName, []node{source}
	if source.dir() {
		target += "/"
	}
	if target == source.key {
		return nil
	} else if source.dir() && strings.HasPrefix(target, source.key) {
		return fmt.Errorf("%w: a directory cannot move into itself", store.ErrInvalid)
	}
	replaced, err := f.child(ctx, to, toName)
	if err == nil {
		err = f.removable(ctx, replaced, source.dir())
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if source.dir() {
		if moving, err = f.subtree(ctx, source); err != nil {
			return err
		}
	}
	moved := func(n node) string { return target + n.key[len(source.key):] }
	for _, n := range moving {
		if len(moved(n)) > store.MaxKey {
			return store.ErrKeyTooLong
		} else if err := n.changeable(); err != nil {
			return err
		}
	}
	if err := f.keep(ctx, from); err != nil {
		return err
	}
	defer f.touch()
	err = each(moving, func(n node) error {
		// Writes go first, so that a file which replaces another is never seen without them.
		s := f.stripe(n.ID)
		s.Lock()
		defer s.Unlock()
		return f.commit(ctx, s, n.ID)
	})
	if err != nil {
		return err
	}
	return f.move(ctx, moving, moved, replaced)
}

func (f *FS) move(ctx context.Context, moving []node, moved func(node) string, replaced node) error {
	for i, n := range moving {
		var err error
		if moving[i], err = f.load(ctx, n.key); err != nil {
			return err
		}
	}
	err := each(moving, func(n node) (err error) {
		arrived := n
		arrived.key, arrived.From = moved(n), n.key
		arrived.apply(Change{})
		if !n.stored() {
			_, err = f.store.Put(ctx, f.bucket, arrived.key, strings.NewReader(""), store.PutOptions{Metadata: arrived.metadata()})
			return err
		}
		o := store.CopyOptions{Metadata: arrived.metadata(), Checksum: n.object.Checksum, Condition: store.Condition{IfAbsent: arrived.key != replaced.key}}
		_, err = f.store.Copy(ctx, n.object, f.bucket, arrived.key, o)
		return err
	})
	if err != nil {
		return err
	}
	f.discard(f.stripe(replaced.ID), replaced.ID)
	return each(moving, func(n node) error {
		if n.stored() {
			// What S3 has written there meanwhile stays.
			_, err := f.store.Delete(ctx, f.bucket, n.key, "", n.unchanged())
			if err != nil && !errors.Is(err, store.ErrPrecondition) && !errors.Is(err, store.ErrNoKey) {
				_, _ = f.load(ctx, moved(n)) // the ID has moved if the delete took effect all the same
				return err
			}
		}
		f.keys.set(n.ID, moved(n))
		return nil
	})
}

func each(nodes []node, do func(node) error) error {
	var group errgroup.Group
	group.SetLimit(8)
	for _, n := range nodes {
		group.Go(func() error { return do(n) })
	}
	return group.Wait()
}

// subtree returns dir with all the keys and directories in it.
func (f *FS) subtree(ctx context.Context, dir node) ([]node, error) {
	keys := map[string]bool{dir.key: true}
	for page := (store.Page[store.Object]{Truncated: true}); page.Truncated; {
		var err error
		if page, err = f.store.List(ctx, f.bucket, store.Query{Prefix: dir.key, After: page.Next}); err != nil {
			return nil, err
		}
		for _, o := range page.Entries {
			for key := o.Key; !keys[key]; key = parent(key) {
				keys[key] = true
			}
		}
		if len(keys) > maxRename {
			return nil, ErrTooMany
		}
	}
	var nodes []node
	for key := range keys {
		n, err := f.load(ctx, key)
		if err != nil {
			return nil, err
		}
		nodes = append(nodes, n)
	}
	return nodes, nil
}
