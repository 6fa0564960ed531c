package backend

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"time"

	"ballast/internal/storage/block"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/store/cluster"
)

// headerSize is the length of what every body begins with: four bytes that name its format, and twelve more.
const headerSize = 16

// failed gives an error the kind that the engine acts on.
func (b *Backend) failed(ctx context.Context, err error) error {
	is := func(kind error) bool { return errors.Is(err, kind) }
	switch {
	case err == nil || slices.ContainsFunc([]error{peer.ErrNotFound, peer.ErrCorrupt, peer.ErrBusy, peer.ErrFull}, is):
		return err
	case ctx.Err() != nil:
		return ctx.Err()
	}
	b.checked.Store(nil)
	if is(peer.ErrUnreachable) || is(peer.ErrUnauthorised) {
		return err
	}
	return fmt.Errorf("%w: %w", peer.ErrUnreachable, err)
}

// write makes a request at the price of a write, and again if it fails, since providers expect that.
func (b *Backend) write(ctx context.Context, request func() error) (err error) {
	for _, pause := range []time.Duration{0, 50 * time.Millisecond, 200 * time.Millisecond} {
		if err := cluster.Sleep(ctx, pause); err != nil {
			return err
		}
		b.meter.Charge(ctx, 0, b.Config.Prices.Write/1000)
		if err = b.failed(ctx, request()); !errors.Is(err, peer.ErrUnreachable) && !errors.Is(err, peer.ErrBusy) {
			break
		}
	}
	return err
}

func (b *Backend) put(ctx context.Context, key string, body []byte) error {
	return b.write(ctx, func() error { return b.place.put(ctx, key, body) })
}

// remove is never retried: success must mean that no earlier attempt is still on its way.
func (b *Backend) remove(ctx context.Context, key string) error {
	return b.failed(ctx, b.place.remove(ctx, key))
}

// get returns a body's header, and the rest in buf if that has room.
func (b *Backend) get(ctx context.Context, key string, buf []byte) (header [headerSize]byte, data []byte, err error) {
	body, size, err := b.place.get(ctx, key)
	b.meter.Charge(ctx, b.ReadCost(min(max(size-headerSize, 0), block.MaxSize)), 0) // no more is read, whatever is announced
	if err != nil {
		return header, nil, b.failed(ctx, err)
	}
	defer body.Close()
	if size < headerSize || size > headerSize+block.MaxSize {
		return header, nil, fmt.Errorf("%s is %w: it has %d bytes", key, peer.ErrCorrupt, size)
	}
	if _, err = io.ReadFull(body, header[:]); err == nil {
		data, err = disk.ReadInto(buf, body, size-headerSize)
	}
	return header, data, b.failed(ctx, err)
}

// groups yields the objects under a prefix whose names begin with the same ID, from an ID on.
// It lists about size at a time, and passes over what it did not write.
func (b *Backend) groups(ctx context.Context, prefix, after string, size int) iter.Seq2[group, error] {
	return func(yield func(group, error) bool) {
		var g group
		for more := true; more; {
			var page []object
			if err := b.write(ctx, func() (err error) {
				page, more, err = b.place.list(ctx, prefix, after, min(size, maxList))
				return err
			}); err != nil {
				yield(group{}, err)
				return
			}
			for _, o := range page {
				after = o.key
				id, ok := idOf(o.key)
				if !ok {
					continue
				}
				if id != g.id && len(g.objects) > 0 {
					if !yield(g, nil) {
						return
					}
					g = group{}
				}
				g.id, g.objects = id, append(g.objects, o)
			}
		}
		if len(g.objects) > 0 {
			yield(g, nil)
		}
	}
}

// group lists the objects of one ID.
func (b *Backend) group(ctx context.Context, stem string) (group, error) {
	for g, err := range b.groups(ctx, stem, "", maxList) {
		return g, err
	}
	return group{}, nil
}
