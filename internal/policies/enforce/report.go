package enforce

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
)

const (
	reportVersion = 1
	// An enforcer reports on each change and each reportInterval.
	reportInterval = bus.EnforcerTTL / 3
	requestTimeout = 5 * time.Second
)

// Role says what an enforcer is, and so which levers it has.
type Role string

// Nodes, proxies and sites throttle; gateways avoid nodes.
const (
	Node    Role = "node"
	Proxy   Role = "proxy"
	Gateway Role = "gateway"
	Site    Role = "site"
)

// Report is what one enforcer applies.
type Report struct {
	Enforcer string `json:"enforcer"`
	Role     Role   `json:"role"`
	// Policies holds the ids of the policies that it applies, in order.
	Policies []string `json:"policies"`
	// Delayed and Refused count the requests that throttles have held back and
	// turned away since it started.
	Delayed int64 `json:"delayed"`
	Refused int64 `json:"refused"`
	// Time is when NATS stored the report.
	Time time.Time `json:"time,omitzero"`
}

type storedReport struct {
	Version int `json:"version"`
	Report
}

// Roster remembers the last Reports for ten times as long as they took to read, since a
// page of policies asks once for each. The zero value is ready for concurrent use.
type Roster struct{ last atomic.Pointer[reading] }

type reading struct {
	reports []Report
	until   time.Time
}

// Reports returns a slice that must not be changed.
func (r *Roster) Reports(ctx context.Context, js jetstream.JetStream) ([]Report, error) {
	began := time.Now()
	if last := r.last.Load(); last != nil && began.Before(last.until) {
		return last.reports, nil
	}
	reports, err := Reports(ctx, js)
	if err == nil {
		r.last.Store(&reading{reports, time.Now().Add(min(10*time.Since(began), reportInterval))})
	}
	return reports, err
}

// Reports returns the reports of the enforcers heard from in the last 30 seconds, by name.
// Those that it cannot read, or that name another than their key, are passed over.
func Reports(ctx context.Context, js jetstream.JetStream) ([]Report, error) {
	reports, err := readReports(ctx, js)
	if err != nil && !errors.Is(err, jetstream.ErrBucketNotFound) {
		return nil, fmt.Errorf("read the enforcers' reports: %w", err)
	}
	slices.SortStableFunc(reports, func(a, b Report) int { return strings.Compare(a.Enforcer, b.Enforcer) })
	return reports, nil
}

func readReports(ctx context.Context, js jetstream.JetStream) ([]Report, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	kv, err := js.KeyValue(ctx, bus.EnforcerBucket)
	if err != nil {
		return nil, err
	}
	watch, err := kv.WatchAll(ctx, jetstream.IgnoreDeletes())
	if err != nil {
		return nil, err
	}
	// The watch ends with ctx, but only once nothing blocks its channel.
	defer func() {
		go func() {
			for open := true; open; {
				_, open = <-watch.Updates()
			}
		}()
	}()
	var reports []Report
	for {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case e, open := <-watch.Updates():
			if !open {
				return nil, errors.New("the watch ended early")
			} else if e == nil {
				return reports, nil
			}
			var r storedReport
			if json.Unmarshal(e.Value(), &r) == nil && r.Version == reportVersion && e.Key() == bus.EnforcerKey(string(r.Role), r.Enforcer) {
				r.Time = e.Created()
				reports = append(reports, r.Report)
			}
		}
	}
}
