package store_test

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"slices"
	"strings"
	"testing"

	"ballast/internal/must"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/store/enginetest"
)

func TestMultipart(t *testing.T) {
	eachDatabase(t, func(t *testing.T, location string) {
		s, ctx := start(t, 3, store.Options{Options: cluster.Options{Catalog: enginetest.Catalog(t, location)}}), t.Context()
		metadata := map[string]string{"type": "text/plain"}
		u := must.Get(s.CreateUpload(ctx, store.Upload{Bucket: bucket, Key: "big", Metadata: metadata, Checksum: "CRC32"}))
		must.Equal(t, "uploads", must.Get(s.Uploads(ctx, bucket, store.Query{})).Entries, []store.Upload{u})

		first, last := random(1, store.MinPartSize), []byte("the end")
		stale := must.Get(s.PutPart(ctx, u, 1, strings.NewReader("replaced"), nil))
		p7 := must.Get(s.PutPart(ctx, u, 7, bytes.NewReader(last), func(store.Written) (string, error) { return "seven", nil }))
		p1 := must.Get(s.PutPart(ctx, u, 1, bytes.NewReader(first), nil))
		p3 := must.Get(s.PutPart(ctx, u, 3, strings.NewReader("left out"), nil))
		parts, more, err := s.Parts(ctx, u, 1, 1)
		must.Succeed(t, err)
		must.Equal(t, "page of parts", []any{parts, more}, []any{[]store.Part{p3}, true})

		for want, chosen := range map[error][]store.Part{
			store.ErrInvalidPart: {stale, p7}, store.ErrPartOrder: {p7, p1}, store.ErrPartTooSmall: {p3, p7}, store.ErrInvalid: nil,
		} {
			must.Fail(t, must.Err(s.CompleteUpload(ctx, u, chosen, store.CompleteOptions{})), want)
		}
		must.Fail(t, must.Err(s.PutPart(ctx, u, store.MaxParts+1, strings.NewReader(""), nil)), store.ErrInvalid)
		must.Fail(t, must.Err(s.get("big")), store.ErrNoKey)

		options := store.CompleteOptions{Seal: func(u store.Upload, p []store.Part) (string, error) { return u.Checksum + p[1].Checksum, nil }}
		o := must.Get(s.CompleteUpload(ctx, u, []store.Part{p1, p7}, options))
		a, b := md5.Sum(first), md5.Sum(last)
		must.Equal(t, "object", []any{o.ETag, o.Checksum, o.Metadata, o.PartSizes},
			[]any{fmt.Sprintf("%x-2", md5.Sum(slices.Concat(a[:], b[:]))), "CRC32seven", metadata, []int64{store.MinPartSize, 7}})
		s.holds("big", slices.Concat(first, last))
		must.Equal(t, "repeated completion", must.Get(s.CompleteUpload(ctx, u, []store.Part{p1, p7}, options)), o)
		must.Fail(t, must.Err(s.CompleteUpload(ctx, u, []store.Part{p1}, options)), store.ErrNoUpload)
		must.Fail(t, s.AbortUpload(ctx, u), store.ErrNoUpload)

		u = must.Get(s.CreateUpload(ctx, store.Upload{Bucket: bucket, Key: "big"}))
		must.Succeed(t, s.AbortUpload(ctx, u))
		must.Fail(t, must.Err(s.PutPart(ctx, u, 1, strings.NewReader(""), nil)), store.ErrNoUpload)
	})
}
