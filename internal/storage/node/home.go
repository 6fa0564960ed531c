package node

import (
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"

	"ballast/internal/storage/disk"
	"ballast/internal/storage/peer"
)

// Format is the version of everything in a node's directory.
const Format = 1

const (
	identityFile  = "node.json"
	storeFile     = "store.json"
	ringFile      = "ring.json"
	lastWriteFile = "last-write.json"
)

// ErrDirectoryLost stops a node whose directory was emptied, moved or swapped.
var ErrDirectoryLost = errors.New("was emptied, moved or swapped while the node ran")

// A label is the content of the files that name a node and its store.
type label struct {
	Format int    `json:"format"`
	ID     string `json:"id"`
	CRC    uint32 `json:"crc32"`
}

func newLabel(id string) label { return label{Format, id, crc32.ChecksumIEEE([]byte(id))} }

// A home is a node's locked directory, apart from the blocks and records.
type home struct {
	fs   disk.FS
	dir  string
	id   string
	lock io.Closer
	// identity is held open, so that no other file can get its inode number.
	identity     disk.File
	identityInfo disk.Info
	lost         atomic.Bool

	claiming sync.Mutex
	store    atomic.Pointer[string]
}

func openHome(fsys disk.FS, dir string) (_ *home, err error) {
	if err := disk.MakeDirs(fsys, dir); err != nil {
		return nil, fmt.Errorf("create the node's directory: %w; choose another with --dir", err)
	}
	h := &home{fs: fsys, dir: dir}
	if h.lock, err = fsys.Lock(dir); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			_ = h.lock.Close()
		}
	}()
	if h.id, err = h.readLabel(identityFile); errors.Is(err, fs.ErrNotExist) {
		err = h.create()
	} else if err == nil {
		err = fsys.SyncDir(dir) // The last run may have died before it did.
	}
	if err != nil {
		return nil, err
	}
	store, err := h.readLabel(storeFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	h.store.Store(&store)
	h.identity, h.identityInfo, err = fsys.Open(h.path(identityFile))
	return h, err
}

func (h *home) path(name string) string { return filepath.Join(h.dir, name) }

func (h *home) create() error {
	names, err := h.fs.List(h.dir)
	if err != nil {
		return err
	}
	for _, name := range names {
		if name != "lock" && name != "lost+found" && name != identityFile+disk.TempSuffix && name[0] != '.' {
			return fmt.Errorf("%s holds %q but no %s, so it is not a node's directory; choose an empty one with --dir", h.dir, name, identityFile)
		}
	}
	var id [16]byte
	_, _ = rand.Read(id[:])
	h.id = hex.EncodeToString(id[:])
	return write(h, identityFile, newLabel(h.id))
}

func (h *home) readLabel(name string) (string, error) {
	var l label
	err := read(h, name, &l)
	switch {
	case l.Format > Format:
		return "", fmt.Errorf("%s has format %d, and this release reads up to %d; run a newer ballast", h.path(name), l.Format, Format)
	case err != nil && !errors.Is(err, errDamaged):
		return "", err
	case err != nil || l.ID == "" || l != newLabel(l.ID):
		advice := "copy it from another node of the same store"
		if name == identityFile {
			advice = "restore it, or start with an empty directory and let repair refill the node"
		}
		return "", fmt.Errorf("%s is %w; %s", h.path(name), errDamaged, advice)
	}
	return l.ID, nil
}

var errDamaged = errors.New("damaged")

func read[T any](h *home, name string, into *T) error {
	data, err := disk.ReadFile(h.fs, h.path(name), 16<<20)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(data, into); err != nil {
		return fmt.Errorf("%s is %w: %w", h.path(name), errDamaged, err)
	}
	return nil
}

func write[T any](h *home, name string, content T) error {
	data, err := json.Marshal(content)
	if err != nil {
		return err
	}
	return disk.WriteFile(h.fs, h.path(name), append(data, '\n'))
}

// check fails unless the directory is still the one that was opened. Once it
// has been another, it fails for good.
func (h *home) check() error {
	if !h.lost.Load() {
		info, err := h.fs.Stat(h.path(identityFile))
		switch {
		case err == nil && info.ID == h.identityInfo.ID:
			return nil
		case err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, syscall.ENOTDIR):
			return err
		}
		h.lost.Store(true)
	}
	return fmt.Errorf("%w: %s %w; check its disk, then start the node again", peer.ErrWrongNode, h.dir, ErrDirectoryLost)
}

// claim makes the node belong to store, unless it belongs to another.
func (h *home) claim(store string) error {
	if *h.store.Load() == store {
		return nil
	}
	h.claiming.Lock()
	defer h.claiming.Unlock()
	switch owner := *h.store.Load(); owner {
	case store:
		return nil
	case "":
		if err := write(h, storeFile, newLabel(store)); err != nil {
			return err
		}
		h.store.Store(new(store))
		return nil
	default:
		return fmt.Errorf("%w: the node belongs to store %s, not %s; if the catalog was lost, run `ballast store rebuild`", peer.ErrWrongStore, owner, store)
	}
}

func (h *home) close() error { return errors.Join(h.identity.Close(), h.lock.Close()) }
