package storage

import (
	"context"
	"errors"
	"fmt"

	"ballast/internal/config"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/route"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/upkeep"
)

func openOnBackends(ctx context.Context, cat *catalog.Catalog, o Options) (*Client, error) {
	if len(o.Nodes) > 0 {
		return nil, errors.New("a store is kept on Nodes or on Backends; give one")
	}
	file, err := config.Read(o.Backends)
	if err != nil {
		return nil, err
	}
	members := cluster.Options{Catalog: cat, Replicas: o.Replicas, Log: o.Log}
	router, err := route.Attach(ctx, &members, route.Options{Backends: file.Backends, Availability: file.Gateway.Availability})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", o.Backends, err)
	}
	s, err := upkeep.OpenStore(ctx, store.Options{Options: members, Feedback: o.Feedback})
	if err != nil {
		return nil, errors.Join(err, router.Close())
	}
	router.Start(s.Cluster())
	return &Client{s, cat, router.Close}, nil
}

// SetGuarantee asks a store on back ends for a level of service, such as
// "99.99% available, 95% of reads within 600ms", or fails with ErrGuarantee.
// Without a key, it applies to what is written to the bucket from now on. With one, it makes a
// version of that object which has it, as do the appends and overwrites that follow. "none" asks
// for best effort, and "" for the bucket's guarantee.
func (c *Client) SetGuarantee(ctx context.Context, bucket, key, guarantee string) error {
	_, err := c.store.SetGuarantee(ctx, bucket, key, guarantee)
	return err
}
