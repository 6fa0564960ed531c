// Package outlook hands the outcome of the server's forecasts to gateways, as one
// entry in NATS KV that lapses unless it is renewed.
package outlook

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/policies/entry"
)

const (
	bucket, key = "BALLAST_OUTLOOK", "nodes"
	version     = 1
)

// ErrNewerVersion is wrapped when a snapshot comes from a later release.
var ErrNewerVersion = errors.New("forecasts from a newer release")

// Snapshot says where new blocks should go.
type Snapshot struct {
	// Shares has each node's part of them, by name. It is empty while the nodes are alike.
	Shares map[string]float64
	// Lease is how long it holds from when NATS stores it, and Renewal how soon the next is due.
	Lease, Renewal time.Duration
}

type wire struct {
	Version   int                `json:"version"`
	LeaseMS   int64              `json:"lease_ms"`
	RenewalMS int64              `json:"renewal_ms"`
	Shares    map[string]float64 `json:"shares,omitempty"`
}

func (w wire) validate() error {
	if w.Version < 1 || w.LeaseMS < 1 || w.LeaseMS > entry.MaxLease.Milliseconds() || w.RenewalMS < 1 || w.RenewalMS > w.LeaseMS {
		return fmt.Errorf("malformed forecasts: they need a version, a lease of at most %s and a renewal within it", entry.MaxLease)
	}
	for node, share := range w.Shares {
		if !(share > 0 && share <= 1) {
			return fmt.Errorf("malformed forecasts: the share of %.80q is %g, and must be above 0 and at most 1", node, share)
		}
	}
	return nil
}

func encode(s Snapshot) ([]byte, error) {
	w := wire{version, s.Lease.Milliseconds(), s.Renewal.Milliseconds(), s.Shares}
	if err := w.validate(); err != nil {
		return nil, err
	}
	value, err := json.Marshal(w)
	if len(value) > entry.MaxBytes {
		return nil, fmt.Errorf("the shares of %d nodes take %d bytes, and the limit is %d", len(s.Shares), len(value), entry.MaxBytes)
	}
	return value, err
}

// decode ignores unknown fields. The Shares of a valid snapshot are never nil.
func decode(value []byte) (Snapshot, error) {
	var w wire
	switch err := json.Unmarshal(value, &w); {
	case w.Version > version:
		return Snapshot{}, fmt.Errorf("%w: their version is %d and this release reads %d; upgrade this program", ErrNewerVersion, w.Version, version)
	case err != nil:
		return Snapshot{}, fmt.Errorf("malformed forecasts: %w", err)
	case w.Shares == nil:
		w.Shares = map[string]float64{}
	}
	return Snapshot{w.Shares, time.Duration(w.LeaseMS) * time.Millisecond, time.Duration(w.RenewalMS) * time.Millisecond}, w.validate()
}

// Publish replaces the snapshot, and makes its bucket if that is missing.
func Publish(ctx context.Context, js jetstream.JetStream, fence *bus.Fence, s Snapshot) error {
	value, err := encode(s)
	if err != nil {
		return err
	}
	stream, err := bus.EnsureBucket(ctx, js, bucket, "Where Ballast's forecasts would put new blocks")
	var w *bus.Writer
	if err == nil {
		w, err = fence.Begin(ctx, js, stream)
	}
	if err == nil {
		err = w.Put(ctx, "$KV."+bucket+"."+key, value)
	}
	if err != nil {
		return fmt.Errorf("publish to NATS bucket %s: %w", bucket, err)
	}
	return nil
}
