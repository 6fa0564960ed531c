package catalog

import (
	"context"
	"errors"
	"path/filepath"
	"reflect"
	"testing"

	"ballast/internal/memtemp"
	"ballast/internal/must"
	"ballast/internal/pgtest"
	"ballast/internal/storage/block"
)

var databases = []struct {
	name   string
	create func(testing.TB) string
}{
	{"sqlite", func(t testing.TB) string { return filepath.Join(t.TempDir(), "catalog.db") }},
	{"postgres", pgtest.URL},
}

// subject is a catalog under test.
type subject struct {
	*Catalog
	t        testing.TB
	ctx      context.Context
	location string
}

func open(t testing.TB, location string) subject {
	c, err := Open(t.Context(), location)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return subject{c, t, t.Context(), location}
}

// conform runs a test on each database, with a versioned bucket "b".
func conform(t *testing.T, test func(subject)) {
	t.Parallel()
	for _, d := range databases {
		t.Run(d.name, func(t *testing.T) {
			c := open(t, d.create(t))
			c.settle(must.Get(c.CreateBucket(c.ctx, Bucket{Name: "b", Versioning: Enabled})))
			test(c)
		})
	}
}

func (c subject) expect(err, want error) {
	c.t.Helper()
	if !errors.Is(err, want) {
		c.t.Fatalf("got error %v, want %v", err, want)
	}
}

func same[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func (c subject) settle(d Debt) {
	c.t.Helper()
	c.expect(c.Settle(c.ctx, d.Records), nil)
}

// staged is a block of one byte, put under the present epoch.
func (c subject) staged(id block.ID) Staged {
	return Staged{Epoch: must.Get(c.State(c.ctx)).Epoch, Blocks: []Block{{ID: id, Size: 1, Nodes: []string{"n1", "n2"}}}}
}

func (c subject) commit(key string, id block.ID, staged Staged) (Object, Debt, error) {
	return c.Commit(c.ctx, Write{Bucket: "b", Key: key, Staged: staged, Build: func(*Object) (Object, error) {
		return Object{Size: 1, Extents: []Extent{{Block: id, BlockSize: 1, Length: 1}}}, nil
	}})
}

func (c subject) put(key string, id block.ID) Object {
	c.t.Helper()
	o, debt, err := c.commit(key, id, c.staged(id))
	c.expect(err, nil)
	c.settle(debt)
	return o
}

func (c subject) remove(o Object) Debt {
	c.t.Helper()
	_, debt, err := c.Delete(c.ctx, o.Bucket, o.Key, o.VersionID, Condition{})
	c.expect(err, nil)
	return debt
}

func TestMain(m *testing.M) {
	memtemp.Use()
	m.Run()
}
