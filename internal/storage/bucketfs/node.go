package bucketfs

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"strings"
	"time"

	"ballast/internal/storage/store"
)

const (
	// inodeName is the metadata that holds an inode. S3 clients neither see nor set it.
	inodeName   = "nfs"
	inodeFormat = 1
)

var errNewer = errors.New("run a newer ballast to change it")

// inode is what is kept with an object. Times are nanoseconds since 1970.
type inode struct {
	Format int `json:"format"`
	ID     ID  `json:"id"`
	// Home is the hash of the key that ID is good for, so that a copy over S3 is another file.
	Home ID `json:"home"`
	// From is the key before a rename. While that still has the ID, this is only a copy.
	From     string `json:"from,omitempty"`
	Mode     uint32 `json:"mode"`
	UID      uint32 `json:"uid"`
	GID      uint32 `json:"gid"`
	Accessed int64  `json:"atime"`
	Modified int64  `json:"mtime"`
	Changed  int64  `json:"ctime"`
	// Token tells the retry of an exclusive create from a rival.
	Token uint64 `json:"token,omitempty"`
}

// node is a file or directory as the store has it. A directory without a marker has a zero object.
type node struct {
	inode
	key    string
	object store.Object
}

// changeable fails if n's inode is of a later release. It is read as if S3 had written it, and never replaced.
func (n *node) changeable() error {
	if kept, _ := readInode(n.object); kept.Format > inodeFormat {
		return fmt.Errorf("%q has attributes in format %d: %w", n.key, kept.Format, errNewer)
	}
	return nil
}

func isDir(key string) bool { return key == "" || strings.HasSuffix(key, "/") }

func (n *node) dir() bool    { return isDir(n.key) }
func (n *node) stored() bool { return n.object.Key != "" }

// unchanged is the condition that nobody has written the key since n was loaded.
func (n *node) unchanged() store.Condition {
	return store.Condition{IfMatch: n.object.ETag, IfAbsent: !n.stored()}
}

// hash never returns a small number, which is left for Root and for cookies.
func hash(text string) ID {
	sum := sha256.Sum256([]byte(text))
	return ID(binary.BigEndian.Uint64(sum[:])>>2 | 1<<62)
}

func parent(key string) string {
	return key[:strings.LastIndex(strings.TrimSuffix(key, "/"), "/")+1]
}

func (i *inode) apply(c Change) {
	if c.Mode != nil {
		i.Mode = *c.Mode & 0o7777
	}
	if c.UID != nil {
		i.UID = *c.UID
	}
	if c.GID != nil {
		i.GID = *c.GID
	}
	if c.Accessed != nil {
		i.Accessed = c.Accessed.UnixNano()
	}
	if c.Modified != nil {
		i.Modified = c.Modified.UnixNano()
	}
	i.Changed = time.Now().UnixNano()
}

// apart reports whether two inodes differ in more than their time of change.
func (i *inode) apart(other inode) bool {
	other.Changed = i.Changed
	return *i != other
}

// metadata returns the object's own with the inode.
func (n *node) metadata() map[string]string {
	i := n.inode
	i.Format, i.Home = inodeFormat, hash(n.key)
	text, _ := json.Marshal(i) // numbers and a string cannot fail
	all := map[string]string{}
	maps.Copy(all, n.object.Metadata)
	all[inodeName] = string(text)
	return all
}

func readInode(o store.Object) (i inode, ok bool) {
	err := json.Unmarshal([]byte(o.Metadata[inodeName]), &i)
	return i, err == nil && i.Format == inodeFormat
}

// save makes n's inode durable.
func (f *FS) save(ctx context.Context, n node) (err error) {
	if n.stored() {
		_, err = f.store.Copy(ctx, n.object, f.bucket, n.key, store.CopyOptions{Metadata: n.metadata(), Checksum: n.object.Checksum, Condition: n.unchanged()})
	} else {
		_, err = f.store.Put(ctx, f.bucket, n.key, strings.NewReader(""), store.PutOptions{Metadata: n.metadata(), Condition: n.unchanged()})
	}
	return err
}

// object returns a zero object for a key that is absent.
func (f *FS) object(ctx context.Context, key string) (store.Object, error) {
	o, err := f.store.Stat(ctx, f.bucket, key, "")
	if errors.Is(err, store.ErrNoKey) || errors.Is(err, store.ErrKeyTooLong) {
		return store.Object{}, nil
	}
	return o, err
}

// load returns what is at key, and notes its ID.
func (f *FS) load(ctx context.Context, key string) (n node, err error) {
	n = node{key: key, inode: inode{ID: Root, Mode: 0o755, UID: f.uid, GID: f.gid}}
	if key == "" {
		return n, nil
	}
	if n.object, err = f.object(ctx, key); err != nil {
		return node{}, err
	}
	if !n.stored() {
		if !n.dir() {
			return node{}, fs.ErrNotExist
		}
		page, err := f.store.List(ctx, f.bucket, store.Query{Prefix: key, Limit: 1})
		if err != nil {
			return node{}, err
		} else if len(page.Entries) == 0 {
			return node{}, fs.ErrNotExist
		}
	}
	kept, ok := readInode(n.object)
	if ok {
		n.inode = kept
	} else if !n.dir() {
		at := n.object.Modified.UnixNano()
		n.Mode, n.Accessed, n.Modified, n.Changed = 0o644, at, at, at
	}
	if ok = ok && kept.Home == hash(key); ok && kept.From != "" {
		source, err := f.object(ctx, kept.From)
		if err != nil {
			return node{}, err
		}
		old, _ := readInode(source)
		ok = source.Key == "" || old.ID != kept.ID || old.Home != hash(kept.From)
	}
	switch n.From = ""; {
	case ok:
	case n.dir():
		n.ID = f.keys.vacant(hash(key), key)
	default:
		n.ID = hash(fmt.Sprint(key, "\x00", n.object.Modified.UnixMicro(), "\x00", n.object.ETag))
	}
	f.keys.set(n.ID, key)
	return n, nil
}
