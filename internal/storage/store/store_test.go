package store_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"ballast/internal/must"
	"ballast/internal/storage/block"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/store/enginetest"
	"ballast/telemetry"
)

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func TestFailedBodyStoresNothing(t *testing.T) {
	s := start(t, 3, store.Options{BlockSize: 64 << 10, Options: cluster.Options{Memory: block.MaxSize}})
	s.put("key", []byte("old"))
	for _, cause := range []error{io.ErrUnexpectedEOF, fmt.Errorf("cut short: %w", io.EOF)} {
		for _, size := range []int{0, 10, 128 << 10, 200 << 10} {
			body := iotest.DataErrReader(io.MultiReader(bytes.NewReader(random(1, size)), iotest.ErrReader(cause)))
			must.Fail(t, must.Err(s.Put(t.Context(), bucket, "key", body, store.PutOptions{})), cause)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	endless := readerFunc(func(p []byte) (int, error) { cancel(); return len(p), nil })
	must.Fail(t, must.Err(s.Put(ctx, bucket, "key", io.MultiReader(bytes.NewReader(random(1, 200<<10)), endless), store.PutOptions{})), context.Canceled)
	must.Fail(t, must.Err(s.Put(t.Context(), bucket, "key", readerFunc(func([]byte) (int, error) { return 0, nil }), store.PutOptions{})), io.ErrNoProgress)
	veto := errors.New("wrong checksum")
	must.Fail(t, must.Err(s.Put(t.Context(), bucket, "key", strings.NewReader("new"),
		store.PutOptions{Seal: func(store.Written) (string, error) { return "", veto }})), veto)
	s.holds("key", []byte("old"))
	s.allBuffersAreBack()
}

func TestBadInputIsRefused(t *testing.T) {
	s, ctx := start(t, 3, store.Options{}), t.Context()
	put := func(bucket, key string, o store.PutOptions) error {
		return must.Err(s.Put(ctx, bucket, key, iotest.ErrReader(errors.New("the body was read")), o))
	}
	longest := strings.Repeat("é", store.MaxKey/2)
	o := s.put(longest, []byte("abc"))
	must.Fail(t, put(bucket, longest+"x", store.PutOptions{}), store.ErrKeyTooLong)
	must.Fail(t, put(bucket, "", store.PutOptions{}), store.ErrInvalid)
	must.Fail(t, put(bucket, "\xff", store.PutOptions{}), store.ErrInvalid)
	must.Fail(t, put("absent", "key", store.PutOptions{}), store.ErrNoBucket)
	must.Fail(t, put(bucket, "key", store.PutOptions{Metadata: map[string]string{"a": strings.Repeat("x", store.MaxMetadata)}}), store.ErrMetadataTooLarge)
	must.Fail(t, put(bucket, "key", store.PutOptions{Condition: store.Condition{IfMatch: "*"}}), store.ErrNoKey)
	must.Fail(t, put(bucket, longest, store.PutOptions{Condition: store.Condition{IfMatch: "other"}}), store.ErrPrecondition)
	must.Fail(t, must.Err(s.Delete(ctx, bucket, longest, "", store.Condition{IfMatch: "other"})), store.ErrPrecondition)
	for _, r := range [][2]int64{{-1, 1}, {4, 0}, {1, 3}, {1, 1<<63 - 1}} {
		must.Fail(t, must.Err(s.read(o, r[0], r[1])), store.ErrRange)
	}
	listed := must.Get(s.List(ctx, bucket, store.Query{})).Entries[0]
	must.Fail(t, must.Err(s.Copy(ctx, listed, bucket, "copy", store.CopyOptions{})), store.ErrInvalid)

	for _, name := range []string{"", "ab", "Upper", "a..b", "-ab", "a/b/c", "10.0.0.1", strings.Repeat("a", 64), "abc\n"} {
		must.Fail(t, s.CreateBucket(ctx, store.Bucket{Name: name}), store.ErrBucketName)
	}
	must.Fail(t, s.DeleteBucket(ctx, bucket), store.ErrBucketNotEmpty)
	setVersioning := func(v store.Versioning) error {
		return s.UpdateBucket(ctx, bucket, func(b *store.Bucket) error { b.Versioning = v; return nil })
	}
	must.Succeed(t, setVersioning(store.Enabled))
	must.Fail(t, setVersioning(store.Unversioned), store.ErrInvalid)

	for _, o := range []cluster.Options{{Replicas: 2}, {Replicas: -1}, {Memory: 1}} {
		o.Catalog = s.Cluster().Catalog
		if _, err := store.Open(ctx, store.Options{Options: enginetest.Options(t, s.nodes, o)}); err == nil {
			t.Errorf("opened with %+v", o)
		}
	}
}

func TestWritesNeedAMajority(t *testing.T) {
	s := start(t, 3, store.Options{Options: cluster.Options{Refresh: time.Hour}})
	s.put("key", []byte("old"))
	s.nodes.Stop(0)
	s.nodes.Stop(1)
	must.Fail(t, must.Err(s.Put(t.Context(), bucket, "key", strings.NewReader("new"), store.PutOptions{})), store.ErrUnavailable)
	s.holds("key", []byte("old"))
	must.Get(s.Cluster().Look(t.Context()))
	must.Fail(t, s.Ping(t.Context()), store.ErrUnavailable)
	s.nodes.Restart(0)
	s.put("key", []byte("new")) // before any probe has seen it return
}

func TestEditsShareBlocks(t *testing.T) {
	s, ctx := start(t, 3, store.Options{BlockSize: 100}), t.Context()
	before := s.put("key", random(1, 300))
	after := must.Get(s.Overwrite(ctx, bucket, "key", 100, bytes.NewReader(random(2, 100)), store.PutOptions{}))
	must.Equal(t, "outer blocks", []any{after.Extents[0], after.Extents[2]}, []any{before.Extents[0], before.Extents[2]})
	for range 15 {
		after = must.Get(s.Append(ctx, bucket, "key", strings.NewReader("ten bytes "), store.PutOptions{}))
	}
	must.Equal(t, "extents after small appends", len(after.Extents), 5)
}

func TestFeedback(t *testing.T) {
	var transfers []telemetry.Transfer
	s := start(t, 3, store.Options{Options: cluster.Options{Refresh: time.Hour}, Feedback: func(t telemetry.Transfer) { transfers = append(transfers, t) }})
	s.nodes.Stop(0)
	var waited time.Duration
	slow := readerFunc(func(p []byte) (int, error) {
		defer func(began time.Time) { waited = time.Since(began) }(time.Now())
		block.Sum(random(1, 8<<20))
		return copy(p, "12345"), io.EOF
	})
	began := time.Now()
	o := must.Get(s.Put(t.Context(), bucket, "key", slow, store.PutOptions{}))
	if elapsed := time.Since(began); transfers[0].Duration > elapsed-waited {
		t.Errorf("reported %v of %v, in which the caller took %v", transfers[0].Duration, elapsed, waited)
	}
	must.Get(s.read(o, 1, 3))
	must.Fail(t, must.Err(s.Put(t.Context(), bucket, "key", iotest.ErrReader(io.ErrClosedPipe), store.PutOptions{})), io.ErrClosedPipe)
	var got []string
	for _, transfer := range transfers {
		must.Succeed(t, transfer.Validate())
		got = append(got, fmt.Sprint(transfer.Operation, " ", transfer.Bytes, transfer.Faults))
	}
	must.Equal(t, "transfers", got, []string{"write 5 1", "read 3 0"})
}
