// Package storage is the Go client of Ballast's replicated, versioned store.
// It talks to the catalog and the nodes directly, and can do so beside S3
// gateways on the same store.
package storage

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"time"

	"ballast/internal/storage/catalog"
	"ballast/internal/storage/fetch"
	"ballast/internal/storage/link"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/upkeep"
	"ballast/telemetry"
)

// Errors come wrapped; test them with errors.Is.
var (
	ErrNoBucket     = store.ErrNoBucket
	ErrBucketExists = store.ErrBucketExists
	// ErrNoKey means that the key is absent or deleted, or that the version asked for is a delete marker.
	ErrNoKey = store.ErrNoKey
	// ErrNoVersion means that the key has no version of that id.
	ErrNoVersion = store.ErrNoVersion
	// ErrRange means that an offset or length reaches past the object's end.
	ErrRange = store.ErrRange
	// ErrFull means that too few nodes have room.
	ErrFull = store.ErrFull
	// ErrBusy means that the nodes are overloaded; retry more slowly.
	ErrBusy = store.ErrBusy
	// ErrUnavailable means that too few nodes answered; retry. After this
	// error, as after any from the nodes, a write may have taken effect.
	ErrUnavailable = store.ErrUnavailable
	// ErrUnreadable means that no node gave a good copy of part of the object.
	ErrUnreadable = store.ErrUnreadable
	// ErrGuarantee refuses a guarantee that is malformed or cannot be met. Its text has the best on offer.
	ErrGuarantee = store.ErrGuarantee
)

// Options say where a store is. Catalog is required, and one of Nodes and Backends.
type Options struct {
	// Catalog is the path of a SQLite file on this host, or a postgres:// URL.
	// A new catalog starts a new store on the nodes, which must be empty.
	Catalog string
	// Nodes has the HOST:PORT of one node or more. The rest are found through them.
	Nodes []string
	// Backends, in place of Nodes, is the path of a configuration file that lists back ends.
	Backends string
	// Secret is the one that the nodes have.
	Secret string
	// TLS is nil if the nodes speak plain HTTP.
	TLS *tls.Config
	// Replicas is fixed when a store is made. Zero takes the store's count, or 3, and 2 on back ends.
	Replicas int
	// NoSelfTune turns self-tuning off. A read then asks one replica, picked at random, instead of
	// the one expected to be quickest and others if that is late, and links are not probed.
	NoSelfTune bool
	// Feedback, if set, is told of every read and write, and must not block.
	Feedback func(telemetry.Transfer)
	// Log, if set, hears of nodes going down and of upkeep.
	Log *slog.Logger
}

// Object describes one version of a key.
type Object struct {
	Key, Version string
	Size         int64
	Modified     time.Time
	// Latest is set on a key's newest version.
	Latest bool
	// DeleteMarker is set on a version that Delete made, which has no content.
	DeleteMarker bool
}

func describe(o store.Object, err error) (Object, error) {
	if err != nil {
		return Object{}, err
	}
	return Object{Key: o.Key, Version: o.VersionID, Size: o.Size, Modified: o.Modified, Latest: o.Latest, DeleteMarker: o.DeleteMarker}, nil
}

// Client reads and writes one store. It is safe for concurrent use, and
// holds at most 96 MiB of blocks, however many transfers run.
type Client struct {
	store   *store.Store
	catalog *catalog.Catalog
	// hangUp ends all use of the network.
	hangUp func() error
}

// Open connects to a store, or starts one if the catalog is new. Close the client when done.
func Open(ctx context.Context, o Options) (*Client, error) {
	cat, err := catalog.Open(ctx, o.Catalog)
	if err != nil {
		return nil, err
	}
	if o.Backends != "" {
		c, err := openOnBackends(ctx, cat, o)
		if err != nil {
			return nil, errors.Join(err, cat.Close())
		}
		return c, nil
	}
	dialer := peer.NewClient(peer.ClientOptions{Secret: o.Secret, TLS: o.TLS})
	nodes, hangUp := cluster.Options{Catalog: cat, Dialer: dialer, Seeds: o.Nodes, Replicas: o.Replicas, Log: o.Log}, dialer.Close
	var stripe func(link.Direction, int64) int
	if !o.NoSelfTune {
		links := link.New(dialer)
		nodes.Dialer, hangUp = links, func() {
			links.Close()
			dialer.Close()
		}
		fetch.Tune(&nodes, links)
		stripe = links.Stripe
	}
	s, err := upkeep.OpenStore(ctx, store.Options{Options: nodes, Feedback: o.Feedback, Stripe: stripe})
	if err != nil {
		hangUp()
		return nil, errors.Join(err, cat.Close())
	}
	return &Client{s, cat, func() error { hangUp(); return nil }}, nil
}

// Close releases the client. Its calls must have returned.
func (c *Client) Close() error {
	return errors.Join(c.store.Close(), c.hangUp(), c.catalog.Close())
}

// RunUpkeep repairs, scrubs and collects garbage until ctx ends. A store needs
// one process that does so; a gateway is one, and more do no harm.
func (c *Client) RunUpkeep(ctx context.Context) {
	upkeep.New(c.store.Cluster(), upkeep.Options{}).Run(ctx)
}

// CreateBucket makes a bucket that keeps every version. Its name follows S3's rules.
// It fails with ErrBucketExists if there is one already.
func (c *Client) CreateBucket(ctx context.Context, name string) error {
	return c.store.CreateBucket(ctx, store.Bucket{Name: name, Versioning: store.Enabled})
}

// Put streams body into a new version of a key, which is UTF-8 of up to 1,024
// bytes. It returns once the version is durable. If body fails, nothing is stored.
func (c *Client) Put(ctx context.Context, bucket, key string, body io.Reader) (Object, error) {
	return describe(c.store.Put(ctx, bucket, key, body, store.PutOptions{}))
}

// Append makes a version of the key's content, if any, followed by body.
// Concurrent appends all take effect, each in one piece.
func (c *Client) Append(ctx context.Context, bucket, key string, body io.Reader) (Object, error) {
	return describe(c.store.Append(ctx, bucket, key, body, store.PutOptions{}))
}

// Overwrite makes a version with body in place of the bytes from offset on,
// sharing the rest with the version before. It may lengthen the object.
func (c *Client) Overwrite(ctx context.Context, bucket, key string, offset int64, body io.Reader) (Object, error) {
	return describe(c.store.Overwrite(ctx, bucket, key, offset, body, store.PutOptions{}))
}

// GetOptions select what Get reads. The zero value is all of the latest version.
type GetOptions struct {
	// Version is an Object's, or empty for the latest.
	Version string
	// Offset and Length are in bytes. Length is 0 for everything from Offset on.
	Offset, Length int64
}

// Get streams content, checked against its hashes. Close the reader; ctx must last until then.
func (c *Client) Get(ctx context.Context, bucket, key string, o GetOptions) (io.ReadCloser, Object, error) {
	found, err := c.store.Stat(ctx, bucket, key, o.Version)
	switch {
	case errors.Is(err, store.ErrDeleteMarker):
		return nil, Object{}, fmt.Errorf("%w: %w", ErrNoKey, err)
	case err != nil:
		return nil, Object{}, err
	case o.Length < 0:
		return nil, Object{}, fmt.Errorf("%w: the length is negative", ErrRange)
	}
	body, err := c.store.Read(ctx, found, o.Offset, cmp.Or(o.Length, -1))
	object, err := describe(found, err)
	return body, object, err
}

// Delete hides a key behind a delete marker; its versions stay. In a bucket
// without versioning, as S3 clients make them, it removes the object.
func (c *Client) Delete(ctx context.Context, bucket, key string) error {
	_, err := c.store.Delete(ctx, bucket, key, "", store.Condition{})
	return err
}

// DeleteVersion removes a version or a delete marker for good, if it exists.
func (c *Client) DeleteVersion(ctx context.Context, bucket, key, version string) error {
	if version == "" {
		return fmt.Errorf("%w: none was given", ErrNoVersion)
	}
	_, err := c.store.Delete(ctx, bucket, key, version, store.Condition{})
	return err
}

// List yields the latest version of the keys with a prefix, in byte order. It stops after an error.
func (c *Client) List(ctx context.Context, bucket, prefix string) iter.Seq2[Object, error] {
	return pages(ctx, bucket, prefix, c.store.List)
}

// Versions is List with every version and delete marker, each key's newest first.
func (c *Client) Versions(ctx context.Context, bucket, prefix string) iter.Seq2[Object, error] {
	return pages(ctx, bucket, prefix, c.store.Versions)
}

func pages(ctx context.Context, bucket, prefix string, list func(context.Context, string, store.Query) (store.Page[store.Object], error)) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		for page := (store.Page[store.Object]{Truncated: true}); page.Truncated; {
			var err error
			if page, err = list(ctx, bucket, store.Query{Prefix: prefix, After: page.Next, AfterID: page.NextID}); err != nil {
				yield(Object{}, err)
				return
			}
			for _, o := range page.Entries {
				if !yield(describe(o, nil)) {
					return
				}
			}
		}
	}
}
