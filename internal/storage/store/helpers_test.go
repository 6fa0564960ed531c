package store_test

import (
	"bytes"
	"cmp"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"ballast/internal/must"
	"ballast/internal/pgtest"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/enginetest"
	"ballast/internal/storage/storetest"
)

const bucket = "bucket"

func random(seed byte, n int) []byte {
	data := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func eachDatabase(t *testing.T, test func(t *testing.T, location string)) {
	t.Run("sqlite", func(t *testing.T) { test(t, t.TempDir()+"/catalog.db") })
	t.Run("postgres", func(t *testing.T) { test(t, pgtest.URL(t)) })
}

// subject is a store with one bucket, on simulated disks.
type subject struct {
	*store.Store
	t     *testing.T
	nodes *storetest.Cluster
}

func start(t *testing.T, nodes int, o store.Options) subject {
	s := subject{t: t, nodes: storetest.Start(t, nodes, storetest.Options{Simulated: true})}
	o.Patience = cmp.Or(o.Patience, time.Minute) // so that a busy machine costs no replicas
	s.Store = enginetest.Open(t, s.nodes, o)
	must.Succeed(t, s.CreateBucket(t.Context(), store.Bucket{Name: bucket}))
	return s
}

func (s subject) put(key string, data []byte) store.Object {
	s.t.Helper()
	o, err := s.Put(s.t.Context(), bucket, key, bytes.NewReader(data), store.PutOptions{})
	must.Succeed(s.t, err)
	return o
}

func (s subject) read(o store.Object, offset, length int64) ([]byte, error) {
	r, err := s.Read(s.t.Context(), o, offset, length)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return io.ReadAll(r)
}

func (s subject) get(key string) ([]byte, error) {
	o, err := s.Stat(s.t.Context(), bucket, key, "")
	if err != nil {
		return nil, err
	}
	return s.read(o, 0, -1)
}

func (s subject) holds(key string, want []byte) {
	s.t.Helper()
	got, err := s.get(key)
	must.Succeed(s.t, err)
	if !bytes.Equal(got, want) {
		s.t.Fatalf("%s: got %d bytes that differ from the %d written", key, len(got), len(want))
	}
}
