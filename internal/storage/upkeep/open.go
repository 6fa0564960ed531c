package upkeep

import (
	"context"
	"errors"
	"fmt"
	"time"

	"ballast/internal/storage/catalog"
	"ballast/internal/storage/record"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/policies"
)

// These bound what OpenStore adds to a start.
const (
	sampleSlots = 1024
	samplePage  = 128
	sampleTime  = 3 * time.Second
)

var errSampled = errors.New("enough for a sample")

// OpenStore is store.Open for those who will serve clients. It fails with
// cluster.ErrBehind if the nodes show the catalog to be an old one, which would
// hide objects, bring others back and let writes build on that.
func OpenStore(ctx context.Context, o store.Options) (*store.Store, error) {
	s, err := store.Open(ctx, o)
	if err != nil {
		return nil, err
	}
	u := New(s.Cluster(), Options{})
	u.request.Class = policies.Read // a throttle on repair must not hide the evidence
	for _, look := range []func(context.Context) error{u.checkLastWrites, u.checkSample} {
		ctx, cancel := context.WithTimeout(ctx, sampleTime)
		err := look(ctx)
		// Nodes that fail or lag prove nothing, and must not prevent a start.
		if cancel(); errors.Is(err, cluster.ErrBehind) {
			return nil, errors.Join(err, s.Close())
		}
	}
	return s, nil
}

// checkLastWrites finds a catalog that lacks as little as the latest change.
func (u *Upkeep) checkLastWrites(ctx context.Context) error {
	nodes := u.cluster.View().Select(func(n *cluster.Node) bool { return present(n) && n.Info.LastWrite != nil })
	return each(ctx, nodes, func(ctx context.Context, n *cluster.Node) error { return u.checkSlot(ctx, n, *n.Info.LastWrite) })
}

// checkSample is for back ends, and for nodes that have forgotten their last write.
// Slots are hashes, so the first are a fair sample.
func (u *Upkeep) checkSample(ctx context.Context) error {
	v, seen := u.cluster.View(), 0
	s := surveyor{u.catalog, u.request, v.Select(present), samplePage, &tally{}}
	return s.records(ctx, false, func(h catalog.Header, held map[string]record.Record) error {
		if seen++; seen > sampleSlots {
			return errSampled
		}
		for id, listed := range held {
			if listed.Seq <= h.Seq {
				continue
			}
			if err := u.checkSlot(ctx, v.Node(id), h.Slot); err != nil {
				return err
			}
		}
		return nil
	})
}

// checkSlot fails only on proof that a node has a record which a rebuild would add.
func (u *Upkeep) checkSlot(ctx context.Context, n *cluster.Node, slot record.Slot) error {
	r, err := n.Peer.GetRecord(ctx, u.request, slot)
	if err == nil {
		_, err = decode(r) // a forced rebuild leaves out what it cannot decode
	}
	isAhead := false
	if err == nil {
		isAhead, err = u.ahead(ctx, catalog.Header{Slot: slot}, map[string]record.Record{n.ID: r})
	}
	if err == nil && isAhead {
		return fmt.Errorf("node %s has a newer record: %w", n.Name, cluster.ErrBehind)
	}
	return nil
}
