package bucketfs

import (
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"ballast/internal/must"
	"ballast/internal/storage/store"
)

type modelled struct {
	id   ID
	data []byte
	mode uint32
}

func (m *modelled) grow(size int) { m.data = append(m.data, make([]byte, max(0, size-len(m.data)))...) }

// model has an entry for each key, and for the root.
type model map[string]*modelled

func (m model) pick(t *rapid.T, dir bool) string {
	keys := slices.DeleteFunc(slices.Sorted(maps.Keys(m)), func(key string) bool { return isDir(key) != dir })
	if len(keys) == 0 {
		t.Skip("no file")
	}
	return rapid.SampledFrom(keys).Draw(t, "key")
}

// name draws a name in a directory, and returns the key that has it, if any.
func (m model) name(t *rapid.T) (dir, name, key string) {
	dir, name = m.pick(t, true), rapid.SampledFrom([]string{"a", "a.b", "é"}).Draw(t, "name")
	for _, key := range []string{dir + name, dir + name + "/"} {
		if m[key] != nil {
			return dir, name, key
		}
	}
	return dir, name, ""
}

func (m model) children(dir string) (names []string) {
	for _, key := range slices.Sorted(maps.Keys(m)) {
		if key != "" && parent(key) == dir {
			names = append(names, strings.TrimSuffix(key[len(dir):], "/"))
		}
	}
	return names
}

func (m model) removable(key string, asDir bool) error {
	switch {
	case key == "":
		return fs.ErrNotExist
	case asDir && !isDir(key):
		return ErrNotDir
	case !asDir && isDir(key):
		return ErrIsDir
	case len(m.children(key)) > 0:
		return ErrNotEmpty
	}
	return nil
}

func TestItBehavesLikeAMapOfFiles(t *testing.T) {
	if checks := flag.Lookup("rapid.checks"); checks.Value.String() == checks.DefValue {
		must.Succeed(t, checks.Value.Set("12"))
	}
	engine, _ := newStore(t, store.Options{BlockSize: 64})
	buckets := 0
	rapid.Check(t, func(t *rapid.T) {
		buckets++
		versioning := rapid.SampledFrom([]store.Versioning{store.Unversioned, store.Enabled}).Draw(t, "versioning")
		s := open(t, engine, store.Bucket{Name: fmt.Sprint("bucket", buckets), Versioning: versioning})
		defer s.crash()
		m, gone := model{"": {id: Root, mode: 0o755}, "a": {id: s.file("a"), mode: 0o644}}, []ID{}
		drop := func(key string) {
			gone = append(gone, m[key].id)
			delete(m, key)
		}
		create := func(t *rapid.T) {
			dir, name, key := m.name(t)
			mode, suffix := rapid.Uint32Range(0, 0o777).Draw(t, "mode"), rapid.SampledFrom([]string{"", "/"}).Draw(t, "kind")
			a, err := s.create(ctx, m[dir].id, name, suffix, inode{}, Change{Mode: &mode})
			if key != "" {
				must.Fail(t, err, fs.ErrExist)
				return
			}
			must.Succeed(t, err)
			m[dir+name+suffix] = &modelled{id: a.ID, mode: mode}
		}
		write := func(t *rapid.T) {
			f := m[m.pick(t, false)]
			offset, data := rapid.IntRange(0, len(f.data)+70).Draw(t, "offset"), rapid.SliceOfN(rapid.ByteMin(1), 1, 90).Draw(t, "data")
			s.write(f.id, string(data), offset)
			f.grow(offset + len(data))
			copy(f.data[offset:], data)
			must.Equal(t, "what is read back", s.read(f.id), string(f.data))
		}
		restart := func(t *rapid.T) {
			must.Succeed(t, s.Close(ctx))
			s.restart()
			want := map[string]string{}
			for _, key := range slices.Sorted(maps.Keys(m)) {
				f := m[key]
				must.Equal(t, "the mode of "+key, must.Get(s.Stat(ctx, f.id)).Mode, f.mode)
				if want[key] = string(f.data); isDir(key) {
					must.Equal(t, "the names in "+key, s.names(f.id), m.children(key))
				} else {
					must.Equal(t, key, s.read(f.id), want[key])
				}
			}
			delete(want, "")
			must.Equal(t, "the bucket", s.objects(), want)
			for _, id := range gone {
				must.Fail(t, must.Err(s.Stat(ctx, id)), ErrStale)
			}
		}
		t.Repeat(map[string]func(*rapid.T){
			"create": create, "create more": create, "write": write, "write more": write, "restart": restart,
			"commit": func(t *rapid.T) { must.Get(s.Commit(ctx, m[m.pick(t, false)].id)) },
			"truncate": func(t *rapid.T) {
				f := m[m.pick(t, false)]
				size := rapid.IntRange(0, len(f.data)+70).Draw(t, "size")
				must.Succeed(t, s.SetAttr(ctx, f.id, Change{Size: new(int64(size))}))
				f.grow(size)
				f.data = f.data[:size]
			},
			"remove": func(t *rapid.T) {
				dir, name, key := m.name(t)
				asDir := rapid.Bool().Draw(t, "as a directory")
				want := m.removable(key, asDir)
				if must.Fail(t, s.Remove(ctx, m[dir].id, name, asDir), want); want == nil {
					drop(key)
				}
			},
			"rename": func(t *rapid.T) {
				fromDir, fromName, source := m.name(t)
				toDir, toName, replaced := m.name(t)
				err, target := s.Rename(ctx, m[fromDir].id, fromName, m[toDir].id, toName), toDir+toName
				var want error
				switch {
				case source == "":
					want = fs.ErrNotExist
				case source == replaced:
				case isDir(source) && strings.HasPrefix(toDir, source):
					want = store.ErrInvalid
				case replaced != "":
					want = m.removable(replaced, isDir(source))
				}
				if must.Fail(t, err, want); err != nil || source == replaced {
					return
				}
				if replaced != "" {
					drop(replaced)
				}
				for key, f := range maps.Clone(m) {
					if key == source || isDir(source) && strings.HasPrefix(key, source) {
						delete(m, key)
						m[target+key[len(fromDir+fromName):]] = f
					}
				}
			},
		})
		restart(t)
	})
}
