package site

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"ballast/internal/storage/gateway"
	"ballast/internal/storage/store"
	"ballast/internal/units"
)

const (
	maxPins       = 256
	maxPinObjects = 100_000
	// refreshEvery is how often pins follow their stores.
	refreshEvery = 5 * time.Minute
)

// Target is the keys of a bucket that begin with a prefix.
type Target struct {
	Bucket string `json:"bucket"`
	Prefix string `json:"prefix"`
}

// ParseTarget reads s3://BUCKET/PREFIX, of which only BUCKET is needed.
func ParseTarget(text string) (t Target, err error) {
	t.Bucket, t.Prefix, _ = strings.Cut(strings.TrimPrefix(text, "s3://"), "/")
	if t.Bucket == "" || strings.Contains(t.Bucket, ":") || len(t.Bucket) > 63 || len(t.Prefix) > store.MaxKey {
		err = fmt.Errorf("%.80q names no objects; write s3://BUCKET or s3://BUCKET/PREFIX", text)
	}
	return t, err
}

func (t Target) String() string { return "s3://" + t.Bucket + "/" + t.Prefix }

func (t Target) covers(n name) bool {
	return n.Bucket == t.Bucket && strings.HasPrefix(n.Key, t.Prefix)
}

// Pin is a target that is to be fetched, and how far that is.
type Pin struct {
	Target
	// Keep is set for a pin, and not for a target that is only staged.
	Keep      bool   `json:"pinned"`
	AccessKey string `json:"access_key"`
	Objects   int    `json:"objects"`
	Bytes     int64  `json:"bytes"`
	Present   int64  `json:"present_bytes"`
	// Ordered is when it was last asked for. Finished is zero until a pass that began after that has ended.
	Ordered  time.Time `json:"ordered"`
	Finished time.Time `json:"finished,omitzero"`
	Error    string    `json:"error,omitempty"`
}

// Verb is what an Order asks for.
type Verb string

// The verbs of orders.
const (
	Stage Verb = "stage"
	Keep  Verb = "pin"
	Unpin Verb = "unpin"
	// Forget lets a bucket be found in another store than the one that had it.
	Forget Verb = "forget"
)

// Order is an operator's request to a site.
type Order struct {
	Verb   Verb
	Target Target
}

func (s *Site) obey(ctx context.Context, key gateway.Key, o Order) (err error) {
	switch {
	case s.o.Store != nil:
		return fmt.Errorf("%s is a store's gateway, and keeps no copies; give the URL of a site", s.o.Name)
	case o.Verb == Forget && o.Target.Bucket != "" && s.catalog.owner(o.Target.Bucket) != "":
		s.catalog.unbind(o.Target.Bucket, s.catalog.owner(o.Target.Bucket))
	case o.Verb == Forget:
		return fmt.Errorf("the site has noted no store for the bucket %q", o.Target.Bucket)
	case o.Verb == Unpin:
		err = s.unpin(o.Target)
	case o.Verb == Stage || o.Verb == Keep:
		var owner string
		if owner, err = s.ownerOf(ctx, key, o.Target.Bucket); err == nil {
			_, err = s.list(ctx, key, listQuery{Address{Owner: owner}, o.Target.Bucket, store.Query{Limit: 1}})
		}
		if err == nil {
			err = s.pin(Pin{Target: o.Target, Keep: o.Verb == Keep, AccessKey: key.Access, Ordered: time.Now()})
		}
	default:
		return fmt.Errorf("the site cannot %.20q; upgrade it", o.Verb)
	}
	if err != nil {
		return err
	}
	notify(s.staged)
	return s.save()
}

func (s *Site) pin(p Pin) error {
	defer s.catalog.edit()()
	pins := slices.DeleteFunc(s.catalog.kept.Pins, func(old Pin) bool {
		p.Keep = p.Keep || old.Target == p.Target && old.Keep
		return old.Target == p.Target || !old.Keep && !old.Finished.IsZero() && !within(old.Finished, time.Minute)
	})
	if s.catalog.kept.Pins = pins; len(pins) >= maxPins {
		return fmt.Errorf("the site has %d pins, which is the limit; pin a shorter prefix in place of several", maxPins)
	}
	s.catalog.kept.Pins = append(s.catalog.kept.Pins, p)
	return nil
}

func (s *Site) unpin(t Target) error {
	defer s.catalog.edit()()
	k := &s.catalog.kept
	at := slices.IndexFunc(k.Pins, func(p Pin) bool { return p.Target == t })
	if at < 0 {
		return fmt.Errorf("%s is not pinned; `ballast site status` lists what is", t)
	}
	s.copies.repin(k.Held[t], nil)
	delete(k.Held, t)
	k.Pins = slices.Delete(k.Pins, at, at+1)
	return nil
}

func (s *Site) pins() []Pin {
	s.catalog.mu.Lock()
	defer s.catalog.mu.Unlock()
	return slices.Clone(s.catalog.kept.Pins)
}

var errWithdrawn = errors.New("the order was withdrawn or given anew")

// update changes a pin under the catalog's lock, if it still stands.
func (s *Site) update(p Pin, change func(*Pin) error) error {
	defer s.catalog.edit()()
	for i, current := range s.catalog.kept.Pins {
		if current.Target == p.Target && current.Ordered.Equal(p.Ordered) {
			return change(&s.catalog.kept.Pins[i])
		}
	}
	return errWithdrawn
}

func (s *Site) keepPins(ctx context.Context) {
	for going := true; going; going = await(ctx, s.staged, refreshEvery/10) {
		for _, p := range s.pins() {
			if !p.Finished.IsZero() && (!p.Keep || within(p.Finished, refreshEvery)) {
				continue
			}
			err := s.stage(ctx, p)
			if ctx.Err() != nil {
				return
			}
			_ = s.update(p, func(p *Pin) error { // nobody waits for an order that was withdrawn
				if p.Finished, p.Error = time.Now(), ""; err != nil {
					p.Error = err.Error()
					s.log.Warn("cannot fetch what was pinned or staged", "target", p.String(), "error", err)
				}
				return nil
			})
			s.trySave()
		}
	}
}

// stage fetches what a target lacks. It evicts nothing for one that cannot fit.
func (s *Site) stage(ctx context.Context, p Pin) error {
	key, known := s.keys[p.AccessKey]
	if !known {
		return fmt.Errorf("the site no longer has the key %s; pin it again with another", p.AccessKey)
	}
	blocks, objects, err := s.blocksOf(ctx, key, p.Target)
	if err != nil {
		return err
	}
	err = s.update(p, func(p *Pin) error {
		p.Objects, p.Bytes, p.Present = objects, 0, 0
		for _, size := range blocks {
			p.Bytes += size
		}
		held := s.catalog.kept.Held
		if need := s.copies.needs(held[p.Target], blocks); need > s.o.Capacity {
			size := func(n int64) string { return units.Value("bytes", float64(n), false) }
			return fmt.Errorf("with the pins it needs %s, and the site has %s; unpin something, or raise --cache-size", size(need), size(s.o.Capacity))
		}
		if p.Keep {
			s.copies.repin(held[p.Target], blocks)
			held[p.Target] = blocks
		}
		return nil
	})
	if err != nil {
		return err
	}
	// What is only staged is held meanwhile, so that its last blocks do not evict its first.
	s.copies.repin(nil, blocks)
	defer s.copies.repin(blocks, nil)
	group, fetching := errgroup.WithContext(ctx)
	group.SetLimit(readAhead)
	for id, size := range blocks {
		if fetching.Err() != nil {
			break
		}
		group.Go(func() error {
			if !s.copies.hasKey(id.key()) {
				q := blockQuery{Address: Address{Owner: id.Owner}, Bucket: p.Bucket, Block: id.Block, Size: size, Relay: true}
				if _, _, err := s.share(fetching, key, q, nil); err != nil {
					return err
				} else if !s.copies.hasKey(id.key()) {
					return errors.New("a copy could not be kept; see the site's log")
				}
			}
			return s.update(p, func(p *Pin) error { p.Present += size; return nil })
		})
	}
	return errors.Join(group.Wait(), ctx.Err())
}

// blocksOf checks every name under a target, and returns their blocks with their sizes.
func (s *Site) blocksOf(ctx context.Context, key gateway.Key, t Target) (blocks map[copyID]int64, objects int, err error) {
	owner, err := s.ownerOf(ctx, key, t.Bucket)
	if err != nil {
		return nil, 0, err
	}
	var names []name
	for page := (store.Page[store.Object]{Truncated: true}); page.Truncated; {
		after := page.Next
		if page, err = s.list(ctx, key, listQuery{Address{Owner: owner}, t.Bucket, store.Query{Prefix: t.Prefix, After: after}}); err != nil {
			return nil, 0, err
		} else if page.Truncated && page.Next <= after {
			return nil, 0, errors.New("the store's listing makes no progress")
		}
		for _, o := range page.Entries {
			names = append(names, name{owner, t.Bucket, o.Key, ""})
		}
		if len(names) > maxPinObjects {
			return nil, 0, fmt.Errorf("it has over %d objects, which is the limit; give a longer prefix", maxPinObjects)
		}
	}
	var mu sync.Mutex
	blocks = map[copyID]int64{}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(4 * readAhead)
	for _, n := range names {
		group.Go(func() error {
			v, err := s.check(ctx, key, n, nil)
			if errors.Is(err, store.ErrNoKey) {
				return nil
			}
			mu.Lock()
			defer mu.Unlock()
			for _, e := range v.Object.Extents {
				blocks[copyID{owner, e.Block}] = e.BlockSize
			}
			return err
		})
	}
	return blocks, len(names), group.Wait()
}
