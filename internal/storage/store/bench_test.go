package store_test

import (
	"bytes"
	"fmt"
	"io"
	"sync/atomic"
	"testing"

	"ballast/internal/must"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/store/enginetest"
	"ballast/internal/storage/storetest"
)

// BenchmarkEngine has one node on loopback that skips fsync, and a SQLite catalog that does not.
func BenchmarkEngine(b *testing.B) {
	s := enginetest.Open(b, storetest.Start(b, 1, storetest.Options{NoSync: true}), store.Options{Options: cluster.Options{Replicas: 1}})
	must.Succeed(b, s.CreateBucket(b.Context(), store.Bucket{Name: bucket}))
	var keys atomic.Int64
	for _, size := range []int{4 << 10, 64 << 20} {
		data := random(1, size)
		put := func(key string) {
			must.Get(s.Put(b.Context(), bucket, key, io.MultiReader(bytes.NewReader([]byte(key)), bytes.NewReader(data[len(key):])), store.PutOptions{}))
		}
		put("read")
		for _, op := range []struct {
			name string
			do   func()
		}{
			{"put", func() { put(fmt.Sprint(keys.Add(1))) }},
			{"get", func() {
				r := must.Get(s.Read(b.Context(), must.Get(s.Stat(b.Context(), bucket, "read", "")), 0, -1))
				defer r.Close()
				must.Get(io.Copy(io.Discard, r))
			}},
		} {
			b.Run(fmt.Sprintf("%s/%dKiB", op.name, size>>10), func(b *testing.B) {
				b.SetBytes(int64(size))
				b.RunParallel(func(pb *testing.PB) {
					for pb.Next() {
						op.do()
					}
				})
			})
		}
	}
}
