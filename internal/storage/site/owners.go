package site

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"ballast/internal/storage/gateway"
	"ballast/internal/storage/site/overlay"
	"ballast/internal/storage/store"
)

// vouchLife is for how long a store's acceptance of a key lets other sites have copies with it.
const vouchLife = time.Minute

var errAmbiguous = errors.New("the bucket's store is ambiguous")

// Address is the store that a request is for, and the members that it has passed.
type Address struct {
	Owner string
	Via   []string
}

// toward runs try with the next member on the way to a store, and ends its context if the way
// changes. At the site where a request began, it tries again until its patience is out.
func (s *Site) toward(ctx context.Context, a Address, try func(ctx context.Context, next overlay.Member, onward Address) error) error {
	if slices.Contains(a.Via, s.id) || len(a.Via) > overlay.MaxHops {
		return fmt.Errorf("%w: the way leads round to %s", errNoWay, s.o.Name)
	}
	return s.patiently(ctx, len(a.Via) == 0, func() error {
		way, ok := s.overlay.Way(a.Owner)
		if !ok {
			return fmt.Errorf("%w from %s", errNoWay, s.o.Name)
		}
		ctx, cancel := s.whileNext(ctx, a.Owner, way.Next.ID)
		defer cancel()
		return try(ctx, way.Next, Address{a.Owner, append(slices.Clip(a.Via), s.id)})
	})
}

func (s *Site) patiently(ctx context.Context, again bool, try func() error) error {
	for began := time.Now(); ; {
		err := try()
		if !errors.Is(err, errNoWay) {
			return err
		}
		if notify(s.hurry); !again || time.Since(began) > s.o.Patience || !await(ctx, nil, s.o.Interval/10) {
			return err
		}
	}
}

// whileNext keeps a call to a member that has gone silent from outlasting its link.
func (s *Site) whileNext(ctx context.Context, owner, next string) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		for await(ctx, nil, s.o.Interval/4) {
			if way, _ := s.overlay.Way(owner); way.Next.ID != next {
				return
			}
		}
	}()
	return ctx, cancel
}

// ask takes a question to a store under the client's key, and notes whether the store accepts that.
func ask[A, Q any](ctx context.Context, s *Site, key gateway.Key, a Address, operation string, question func(Address) Q) (answer A, err error) {
	asked := time.Now()
	err = s.toward(ctx, a, func(ctx context.Context, next overlay.Member, onward Address) (err error) {
		ctx, cancel := context.WithTimeout(ctx, stallTimeout)
		defer cancel()
		answer, err = call[A](ctx, s.client, key, next, operation, question(onward))
		return err
	})
	if err == nil {
		s.catalog.vouch(key.Access, a.Owner, asked)
	} else if errors.Is(err, errDenied) {
		s.catalog.vouch(key.Access, a.Owner, time.Time{})
	}
	return answer, err
}

type bucketsQuery struct {
	Address
	// Name, if set, asks for that bucket alone.
	Name string
}

func (s *Site) buckets(ctx context.Context, key gateway.Key, q bucketsQuery) ([]store.Bucket, error) {
	switch {
	case q.Owner != s.id || s.o.Store == nil:
		return ask[[]store.Bucket](ctx, s, key, q.Address, "buckets", func(a Address) bucketsQuery { return bucketsQuery{a, q.Name} })
	case q.Name == "":
		return s.o.Store.Buckets(ctx)
	}
	b, err := s.o.Store.Bucket(ctx, q.Name)
	if errors.Is(err, store.ErrNoBucket) {
		return nil, nil
	}
	return []store.Bucket{b}, err
}

// authorise checks that a store has lately accepted a key.
func (s *Site) authorise(ctx context.Context, key gateway.Key, a Address) error {
	if s.catalog.vouched(key.Access, a.Owner, max(vouchLife, s.o.MaxStaleness)) {
		return nil
	}
	_, err := s.buckets(ctx, key, bucketsQuery{Address{a.Owner, []string{anyone}}, anyone})
	return err
}

// mayLink keeps a key that the site has, and its store has not, out of the overlay, where it could
// draw others' requests to itself. While the store is away, its last word holds.
func (s *Site) mayLink(ctx context.Context, key gateway.Key) bool {
	home := s.catalog.owner("")
	if s.o.Store != nil || key.Access == s.o.S3.Keys[0].Access || home == "" {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, s.o.Patience/5)
	defer cancel()
	if err := s.authorise(ctx, key, Address{Owner: home}); err == nil {
		s.unwelcome.Delete(key.Access)
	} else if errors.Is(err, errDenied) {
		s.unwelcome.Store(key.Access, true)
	}
	_, refused := s.unwelcome.Load(key.Access)
	return !refused
}

// survey asks every store that can be reached and accepts the key for its buckets, or for one.
func (s *Site) survey(ctx context.Context, key gateway.Key, name string) (found map[overlay.Member][]store.Bucket, err error) {
	err = s.patiently(ctx, true, func() error {
		found = map[overlay.Member][]store.Bucket{}
		failure := fmt.Errorf("%w from %s", errNoWay, s.o.Name)
		for _, way := range s.overlay.Ways() {
			buckets, err := s.buckets(ctx, key, bucketsQuery{Address{way.Owner.ID, []string{anyone}}, name})
			if failure = err; err == nil {
				found[way.Owner] = buckets
			} else if !errors.Is(err, errDenied) {
				return err
			}
		}
		if len(found) == 0 {
			return failure
		}
		return nil
	})
	return found, err
}

// ownerOf returns a bucket's store, or for a bucket that none has the store where it would be made.
// The answer is kept, so that a store which is away is not replaced by one with a bucket of the same name.
func (s *Site) ownerOf(ctx context.Context, key gateway.Key, bucket string) (string, error) {
	if owner := s.catalog.owner(bucket); owner != "" {
		return owner, nil
	}
	found, err := s.survey(ctx, key, bucket)
	if err != nil {
		return "", err
	}
	s.catalog.noteHome(s.overlay.Ways())
	var owners, names, answered []string
	for m, buckets := range found {
		if answered = append(answered, m.ID); len(buckets) > 0 {
			owners, names = append(owners, m.ID), append(names, m.Name)
		}
	}
	switch home := s.catalog.owner(""); {
	case len(owners) == 1:
		s.catalog.bind(bucket, owners[0])
		return owners[0], nil
	case len(owners) > 1:
		slices.Sort(names)
		return "", fmt.Errorf("%w: %s each have a bucket %s; give them different names", errAmbiguous, strings.Join(names, " and "), bucket)
	case slices.Contains(answered, home):
		return home, nil
	case home == "" && len(answered) == 1:
		return answered[0], nil
	case home == "":
		return "", fmt.Errorf("%w: %s", store.ErrNoBucket, bucket)
	default:
		// The store that is home refuses the key, or is away and may have the bucket.
		_, err = s.buckets(ctx, key, bucketsQuery{Address{Owner: home}, bucket})
		return home, err
	}
}

// Buckets lists those of every store that can be reached.
func (s front) Buckets(ctx context.Context) (all []store.Bucket, err error) {
	found, err := s.survey(ctx, s.keys[gateway.AccessKey(ctx)], "")
	for _, buckets := range found {
		all = append(all, buckets...)
	}
	slices.SortFunc(all, func(a, b store.Bucket) int { return strings.Compare(a.Name, b.Name) })
	return slices.CompactFunc(all, func(a, b store.Bucket) bool { return a.Name == b.Name }), s.explain(err)
}

type listQuery struct {
	Address
	Bucket string
	Query  store.Query
}

func (s *Site) list(ctx context.Context, key gateway.Key, q listQuery) (store.Page[store.Object], error) {
	if q.Owner == s.id && s.o.Store != nil {
		return s.o.Store.List(ctx, q.Bucket, q.Query)
	}
	return ask[store.Page[store.Object]](ctx, s, key, q.Address, "list", func(a Address) listQuery { return listQuery{a, q.Bucket, q.Query} })
}
