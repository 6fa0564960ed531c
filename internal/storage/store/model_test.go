package store_test

import (
	"bytes"
	"crypto/md5"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"ballast/internal/memtemp"
	"ballast/internal/must"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/store/enginetest"
)

// model is S3's rules, stated naively.
type model struct {
	subject
	name       string
	versioning store.Versioning
	keys       map[string][]version // newest first
}

type version struct {
	id     string
	data   []byte
	marker bool
}

var (
	pieces = rapid.SampledFrom([]string{"a", "b", "/", "/", "é", "\x00", "%"})
	names  = rapid.Map(rapid.SliceOfN(pieces, 1, 3), func(p []string) string { return strings.Join(p, "") })
	bodies = rapid.SliceOfN(rapid.ByteRange(0, 2), 0, 20)
)

func (m *model) key(t *rapid.T) string {
	if len(m.keys) > 0 && rapid.Bool().Draw(t, "known") {
		return rapid.SampledFrom(slices.Sorted(maps.Keys(m.keys))).Draw(t, "key")
	}
	return names.Draw(t, "key")
}

func (m *model) latest(key string) ([]byte, bool) {
	if v := m.keys[key]; len(v) > 0 && !v[0].marker {
		return v[0].data, true
	}
	return nil, false
}

func (m *model) drop(key, id string) {
	m.keys[key] = slices.DeleteFunc(m.keys[key], func(v version) bool { return v.id == id })
}

func (m *model) push(t *rapid.T, key string, v version) {
	must.Equal(t, "null version", v.id == store.NullVersion, m.versioning != store.Enabled)
	m.drop(key, v.id)
	m.keys[key] = slices.Insert(m.keys[key], 0, v)
}

func (m *model) actions() map[string]func(*rapid.T) {
	ctx := m.t.Context()
	return map[string]func(*rapid.T){
		"put": func(t *rapid.T) {
			key, data := m.key(t), bodies.Draw(t, "data")
			condition := store.Condition{IfAbsent: rapid.Bool().Draw(t, "if absent")}
			o, err := m.Put(ctx, m.name, key, bytes.NewReader(data), store.PutOptions{Condition: condition})
			if _, exists := m.latest(key); exists && condition.IfAbsent {
				must.Fail(t, err, store.ErrPrecondition)
				return
			}
			must.Succeed(t, err)
			must.Equal(t, "ETag", o.ETag, fmt.Sprintf("%x", md5.Sum(data)))
			m.push(t, key, version{id: o.VersionID, data: data})
		},
		"append": func(t *rapid.T) {
			key, data := m.key(t), bodies.Draw(t, "data")
			o, err := m.Append(ctx, m.name, key, bytes.NewReader(data), store.PutOptions{})
			must.Succeed(t, err)
			old, _ := m.latest(key)
			m.push(t, key, version{id: o.VersionID, data: slices.Concat(old, data)})
		},
		"overwrite": func(t *rapid.T) {
			key, data := m.key(t), bodies.Draw(t, "data")
			old, exists := m.latest(key)
			at := rapid.IntRange(0, len(old)+1).Draw(t, "offset")
			switch o, err := m.Overwrite(ctx, m.name, key, int64(at), bytes.NewReader(data), store.PutOptions{}); {
			case !exists:
				must.Fail(t, err, store.ErrNoKey)
			case at > len(old):
				must.Fail(t, err, store.ErrRange)
			default:
				must.Succeed(t, err)
				m.push(t, key, version{id: o.VersionID, data: slices.Concat(old[:at], data, old[min(at+len(data), len(old)):])})
			}
		},
		"delete": func(t *rapid.T) {
			key := m.key(t)
			d, err := m.Delete(ctx, m.name, key, "", store.Condition{})
			must.Succeed(t, err)
			if must.Equal(t, "marker", d.DeleteMarker, m.versioning != store.Unversioned); d.DeleteMarker {
				m.push(t, key, version{id: d.VersionID, marker: true})
			} else {
				m.drop(key, store.NullVersion)
			}
		},
		"delete a version": func(t *rapid.T) {
			key := m.key(t)
			v := rapid.SampledFrom(append(slices.Clone(m.keys[key]), version{id: "unknown"})).Draw(t, "version")
			must.Equal(t, "deleted", must.Get(m.Delete(ctx, m.name, key, v.id, store.Condition{})), store.Deleted{VersionID: v.id, DeleteMarker: v.marker})
			m.drop(key, v.id)
			must.Fail(t, must.Err(m.Stat(ctx, m.name, key, v.id)), store.ErrNoVersion)
		},
		"versioning": func(t *rapid.T) {
			m.versioning = rapid.SampledFrom([]store.Versioning{store.Enabled, store.Suspended}).Draw(t, "versioning")
			must.Succeed(t, m.UpdateBucket(ctx, m.name, func(b *store.Bucket) error { b.Versioning = m.versioning; return nil }))
		},
		"read": func(t *rapid.T) { m.compare(t, m.key(t)) },
		"list": func(t *rapid.T) {
			optional := rapid.OneOf(rapid.Just(""), pieces)
			m.compareListings(t, store.Query{Prefix: optional.Draw(t, "prefix"), After: rapid.OneOf(rapid.Just(""), names).Draw(t, "after"),
				Delimiter: rapid.SampledFrom([]string{"/", "", "a/"}).Draw(t, "delimiter"), Limit: rapid.IntRange(1, 3).Draw(t, "limit")})
		},
	}
}

func (m *model) compare(t *rapid.T, key string) {
	if _, exists := m.latest(key); !exists {
		must.Fail(t, must.Err(m.Stat(m.t.Context(), m.name, key, "")), store.ErrNoKey)
	}
	for i, v := range m.keys[key] {
		o, err := m.Stat(m.t.Context(), m.name, key, v.id)
		if must.Equal(t, "latest and size", []any{o.Latest, o.Size}, []any{i == 0, int64(len(v.data))}); v.marker {
			must.Fail(t, err, store.ErrDeleteMarker)
			continue
		}
		from := rapid.IntRange(0, len(v.data)).Draw(t, "from")
		to := rapid.IntRange(from, len(v.data)).Draw(t, "to")
		must.Equal(t, "bytes", string(must.Get(m.read(o, 0, -1))), string(v.data))
		must.Equal(t, "range", string(must.Get(m.read(o, int64(from), int64(to-from)))), string(v.data[from:to]))
	}
}

func (m *model) compareListings(t *rapid.T, first store.Query) {
	for _, versions := range []bool{false, true} {
		var want, got [2][]string // entries and prefixes
		for _, key := range slices.Sorted(maps.Keys(m.keys)) {
			shown := m.keys[key]
			if _, exists := m.latest(key); !versions {
				if shown = shown[:min(1, len(shown))]; !exists {
					continue
				}
			}
			rest, ok := strings.CutPrefix(key, first.Prefix)
			if head, _, cut := strings.Cut(rest, first.Delimiter); ok && cut && first.Delimiter != "" {
				if p := first.Prefix + head + first.Delimiter; len(shown) > 0 && p > first.After && !slices.Contains(want[1], p) {
					want[1] = append(want[1], p)
				}
			} else if ok && key > first.After {
				for i, v := range shown {
					want[0] = append(want[0], fmt.Sprint(key, v.id, i == 0, v.marker, len(v.data)))
				}
			}
		}
		list := m.List
		if versions {
			list = m.Versions
		}
		for q, more := first, true; more; {
			page := must.Get(list(m.t.Context(), m.name, q))
			for _, o := range page.Entries {
				got[0] = append(got[0], fmt.Sprint(o.Key, o.VersionID, o.Latest, o.DeleteMarker, o.Size))
			}
			got[1] = append(got[1], page.Prefixes...)
			left := len(want[0]) + len(want[1]) - len(got[0]) - len(got[1])
			if n := len(page.Entries) + len(page.Prefixes); n > q.Limit || page.Truncated && n < q.Limit || page.Truncated != (left > 0) {
				t.Fatalf("with %d left of %q, query %+v gave %+v", left, want, q, page)
			}
			q.After, q.AfterID, more = page.Next, page.NextID, page.Truncated
		}
		must.Equal(t, "listing", got, want)
	}
}

func TestAgainstModel(t *testing.T) {
	eachDatabase(t, func(t *testing.T, location string) {
		s := start(t, 1, store.Options{BlockSize: 8, Options: cluster.Options{Replicas: 1, Catalog: enginetest.Catalog(t, location)}})
		runs := 0
		rapid.Check(t, func(t *rapid.T) {
			runs++
			m := &model{subject: s, name: fmt.Sprint("run", runs), keys: map[string][]version{}}
			must.Succeed(t, m.CreateBucket(s.t.Context(), store.Bucket{Name: m.name}))
			t.Repeat(m.actions())
			m.compareListings(t, store.Query{Delimiter: "/", Limit: 1})
			for _, key := range slices.Sorted(maps.Keys(m.keys)) {
				m.compare(t, key)
			}
		})
	})
}

// TestMain lowers rapid's default, as each step here is a transaction.
// The command line still wins.
func TestMain(m *testing.M) {
	if err := flag.Set("rapid.checks", "10"); err != nil {
		panic(err)
	}
	memtemp.Use()
	m.Run()
}
