package bucketfs

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ballast/internal/memtemp"
	"ballast/internal/must"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/enginetest"
	"ballast/internal/storage/storetest"
)

var ctx = context.Background()

func TestMain(m *testing.M) {
	memtemp.Use()
	m.Run()
}

func random(n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func newStore(t *testing.T, o store.Options) (*store.Store, *storetest.Cluster) {
	o.Replicas, o.Patience = 1, time.Minute
	nodes := storetest.Start(t, 1, storetest.Options{Simulated: true})
	return enginetest.Open(t, nodes, o), nodes
}

// subject is a file system that commits only when it is told to.
type subject struct {
	*FS
	t rapid.TB
}

func open(t rapid.TB, s *store.Store, b store.Bucket) *subject {
	must.Succeed(t, s.CreateBucket(ctx, b))
	return &subject{must.Get(Open(ctx, s, b.Name, Options{Idle: time.Hour})), t}
}

func start(t *testing.T) *subject {
	s, _ := newStore(t, store.Options{})
	return open(t, s, store.Bucket{Name: "bucket"}).until(t)
}

func (s *subject) until(t *testing.T) *subject {
	t.Cleanup(s.crash)
	return s
}

func (s *subject) crash() {
	s.stop()
	<-s.stopped
	for i := range s.stripes {
		for id := range s.stripes[i].spools {
			s.discard(&s.stripes[i], id)
		}
	}
}

func (s *subject) restart() {
	s.crash()
	s.FS = must.Get(Open(ctx, s.store, s.bucket, s.options))
}

func (s *subject) file(name string) ID { return must.Get(s.Create(ctx, Root, name, 0, Change{})).ID }

func (s *subject) id(path ...string) ID {
	id := Root
	for _, name := range path {
		id = must.Get(s.Lookup(ctx, id, name)).ID
	}
	return id
}

func (s *subject) write(id ID, data string, offset int) {
	s.t.Helper()
	_, _, err := s.Write(ctx, id, []byte(data), int64(offset))
	must.Succeed(s.t, err)
}

func (s *subject) read(id ID) string {
	s.t.Helper()
	data := bytes.Repeat([]byte{0xff}, int(must.Get(s.Stat(ctx, id)).Size)+1)
	n, _, err := s.Read(ctx, id, data, 0)
	must.Succeed(s.t, err)
	return string(data[:n])
}

func (s *subject) names(dir ID) (names []string) {
	must.Get(s.List(ctx, dir, 2, func(e Entry) bool {
		names = append(names, e.Name)
		return true
	}))
	return names
}

func (s *subject) s3Put(key, data string) {
	must.Get(s.store.Put(ctx, s.bucket, key, bytes.NewBufferString(data), store.PutOptions{}))
}

// objects returns the bucket as S3 clients see it.
func (s *subject) objects() map[string]string {
	all := map[string]string{}
	for _, o := range must.Get(s.store.List(ctx, s.bucket, store.Query{})).Entries {
		r := must.Get(s.store.Read(ctx, must.Get(s.object(ctx, o.Key)), 0, -1))
		all[o.Key] = string(must.Get(io.ReadAll(r)))
		must.Succeed(s.t, r.Close())
	}
	return all
}
