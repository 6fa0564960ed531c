package site

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"ballast/internal/storage/block"
	storecatalog "ballast/internal/storage/catalog"
	"ballast/internal/storage/gateway"
	"ballast/internal/storage/store"
)

// name is what a client asks for. An empty Version is the latest.
type name struct{ Owner, Bucket, Key, Version string }

type statQuery struct {
	Address
	Bucket, Key, Version string
	// Have is the digest of the version that the asker knows, which need not be sent again.
	Have string
}

type version struct {
	Digest string
	Object store.Object
}

func versionOf(o store.Object) version {
	h := sha256.New()
	fmt.Fprintf(h, "%q %q %q %q %d %d %v %v", o.VersionID, o.ETag, o.Checksum, o.Metadata, o.Size, o.Modified.UnixNano(), o.PartSizes, o.Latest)
	for _, e := range o.Extents {
		fmt.Fprintln(h, e.Block, e.BlockSize, e.Offset, e.Length)
	}
	return version{fmt.Sprintf("%x", h.Sum(nil)), o}
}

// sound reports whether the extents lie within blocks that can exist. Readers rely on that.
func (v version) sound() bool {
	return !slices.ContainsFunc(v.Object.Extents, func(e storecatalog.Extent) bool {
		return block.CheckSize(e.BlockSize) != nil || e.Offset < 0 || e.Length < 0 || e.Offset > e.BlockSize || e.Length > e.BlockSize-e.Offset
	})
}

// answerStat never answers from the catalog: how stale a name may be is for the client's own site to say.
func (s *Site) answerStat(ctx context.Context, key gateway.Key, q statQuery) (v version, err error) {
	if q.Owner == s.id && s.o.Store != nil {
		o, failure := s.o.Store.Stat(ctx, q.Bucket, q.Key, q.Version)
		v, err = versionOf(o), failure
	} else {
		v, err = s.check(ctx, key, name{q.Owner, q.Bucket, q.Key, q.Version}, q.Via)
	}
	if err == nil && v.Digest == q.Have {
		v.Object = store.Object{}
	}
	return v, err
}

// check asks the store for a version. A delete marker comes with its error, as from the store.
func (s *Site) check(ctx context.Context, key gateway.Key, n name, via []string) (version, error) {
	known, asked := s.catalog.version(n), time.Now()
	v, err := ask[version](ctx, s, key, Address{n.Owner, via}, "stat", func(a Address) statQuery {
		return statQuery{a, n.Bucket, n.Key, n.Version, known.Digest}
	})
	var current version
	switch {
	case !v.sound():
		return version{}, fmt.Errorf("%w: the list of blocks that came for %.200q is malformed", store.ErrUnreadable, n.Key)
	case err == nil && v.Digest == known.Digest:
		current, v = known, known
	case err == nil:
		current = v
	case errors.Is(err, store.ErrNoBucket):
		s.catalog.unbind(n.Bucket, n.Owner)
	case !errors.Is(err, store.ErrNoKey) && !errors.Is(err, store.ErrNoVersion) && !errors.Is(err, store.ErrDeleteMarker):
		return v, err
	}
	if old, elsewhere := s.catalog.note(n, current, asked); old.Digest != "" && old.Digest != current.Digest {
		s.copies.replace(n.Owner, old.Object, current.Object, elsewhere)
	}
	return v, err
}

// Stat asks the store, unless that has both named the version and accepted the key within MaxStaleness.
func (s front) Stat(ctx context.Context, bucket, object, versionID string) (store.Object, error) {
	key := s.keys[gateway.AccessKey(ctx)]
	for tries := 0; ; tries++ {
		bound := s.catalog.owner(bucket) != ""
		owner, err := s.ownerOf(ctx, key, bucket)
		if err != nil {
			return store.Object{}, s.explain(err)
		}
		n := name{owner, bucket, object, versionID}
		v, fresh := s.catalog.fresh(n, s.o.MaxStaleness)
		if !fresh || !s.catalog.vouched(key.Access, owner, s.o.MaxStaleness) {
			v, err = s.check(ctx, key, n, nil)
		}
		// The bucket may have been made again in another store.
		if !errors.Is(err, store.ErrNoBucket) || !bound || tries > 0 {
			v.Object.Bucket = owner + "/" + bucket // for Read; the gateway names buckets by the request
			return v.Object, s.explain(err)
		}
	}
}
