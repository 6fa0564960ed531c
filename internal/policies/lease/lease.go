// Package lease publishes policies as entries in NATS KV that expire unless
// they are renewed.
package lease

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/policies/entry"
	"ballast/policies"
)

// maxPolicies bounds the policies in force at once.
const maxPolicies = 10_000

// fenceSubject is that of a key which no policy can have.
const fenceSubject = entry.SubjectPrefix + "leader.fence"

// Publisher owns the bucket's contents for one term. It is safe for concurrent use.
type Publisher struct {
	js    jetstream.JetStream
	fence *bus.Fence

	syncing sync.Mutex
	// open is set until this term has written, and so shut out the last.
	open bool
}

// NewPublisher makes the bucket if it is missing, and leaves the policies in it alone.
func NewPublisher(ctx context.Context, js jetstream.JetStream, fence *bus.Fence) (*Publisher, error) {
	p := &Publisher{js: js, fence: fence, open: fence != nil}
	if _, err := p.bucket(ctx); err != nil {
		return nil, err
	}
	return p, nil
}

// bucket returns the bucket's stream, which it makes if need be.
func (p *Publisher) bucket(ctx context.Context) (jetstream.Stream, error) {
	stream, err := bus.EnsureBucket(ctx, p.js, entry.Bucket, "Ballast policies in force")
	if err != nil {
		return nil, fmt.Errorf("set up NATS bucket %s: %w", entry.Bucket, err)
	}
	return stream, nil
}

// expireAfter sets the time to live. It is the bucket's and not each key's, which would need NATS 2.11.
func (p *Publisher) expireAfter(ctx context.Context, stream jetstream.Stream, ttl time.Duration) error {
	config := stream.CachedInfo().Config
	if config.MaxAge == ttl {
		return nil
	}
	config.MaxAge, config.Duplicates = ttl, min(config.Duplicates, ttl) // NATS refuses a longer one
	if _, err := p.js.UpdateStream(ctx, config); err != nil {
		return fmt.Errorf("set up NATS bucket %s: %w", entry.Bucket, err)
	}
	return nil
}

// Sync makes the bucket hold exactly the wanted policies, each with a lease of
// ttl from now, and returns them in order with Issued and Expires set. A policy
// whose lease is still running keeps its Issued. Call it again well within ttl.
//
// If a policy is invalid nothing changes. After any other error part of the
// work may be done; what was not renewed lapses.
func (p *Publisher) Sync(ctx context.Context, wanted []policies.Policy, now time.Time, ttl time.Duration) ([]policies.Policy, error) {
	if ttl < entry.MinLease || ttl > entry.MaxLease {
		return nil, fmt.Errorf("a policy lease of %s is outside %s to %s", ttl, entry.MinLease, entry.MaxLease)
	}
	if len(wanted) > maxPolicies {
		return nil, fmt.Errorf("%d policies are past the limit of %d", len(wanted), maxPolicies)
	}
	p.syncing.Lock()
	defer p.syncing.Unlock()

	stream, err := p.bucket(ctx)
	if err != nil {
		return nil, err
	}
	w, err := p.fence.Begin(ctx, p.js, stream)
	if err != nil {
		return nil, err
	}
	held, err := read(ctx, stream)
	if err != nil {
		return nil, err
	}
	leased := slices.Clone(wanted)
	values := map[string][]byte{}
	for i := range leased {
		policy := &leased[i]
		key := entry.Key(policy.ID)
		if values[key] != nil {
			return nil, fmt.Errorf("%w %q: two policies have this id", policies.ErrInvalid, policy.ID)
		}
		policy.Issued, policy.Expires = now.UTC(), now.Add(ttl).UTC()
		if before := held[key]; before != nil && before.Expires.After(now) {
			policy.Issued = before.Issued
		}
		if values[key], err = entry.Encode(*policy, ttl); err != nil {
			return nil, fmt.Errorf("publish policy %d of %d: %w", i+1, len(leased), err)
		}
		delete(held, key)
	}

	if err := p.expireAfter(ctx, stream, ttl); err != nil {
		return nil, err
	}
	if p.open {
		if err := w.Delete(ctx, fenceSubject); err != nil {
			return nil, fmt.Errorf("shut the last leader out of NATS bucket %s: %w", entry.Bucket, err)
		}
		p.open = false
	}
	// Withdrawals go first, so that stopping halfway leaves less in force, not more.
	for key := range held {
		if err := w.Delete(ctx, entry.SubjectPrefix+key); err != nil {
			return nil, fmt.Errorf("withdraw policy %s: %w", key, err)
		}
	}
	for key, value := range values {
		if err := w.Put(ctx, entry.SubjectPrefix+key, value); err != nil {
			return nil, fmt.Errorf("publish policy %s: %w", key, err)
		}
	}
	return leased, nil
}

// List returns the policies in the bucket, by id. Like a watcher, it passes
// over entries that it cannot read.
func (p *Publisher) List(ctx context.Context) ([]policies.Policy, error) {
	stream, err := p.bucket(ctx)
	if err != nil {
		return nil, err
	}
	held, err := read(ctx, stream)
	if err != nil {
		return nil, err
	}
	list := []policies.Policy{}
	for _, policy := range held {
		if policy != nil {
			list = append(list, *policy)
		}
	}
	slices.SortFunc(list, func(a, b policies.Policy) int { return strings.Compare(a.ID, b.ID) })
	return list, nil
}

// read returns the bucket's entries by key, with nil for an unreadable one. It
// asks for subjects because the client's key listing is a watch, which can
// wait for ever for an entry that expires as it starts.
func read(ctx context.Context, stream jetstream.Stream) (held map[string]*policies.Policy, err error) {
	defer func() {
		if err != nil {
			err = fmt.Errorf("read NATS bucket %s: %w", entry.Bucket, err)
		}
	}()
	info, err := stream.Info(ctx, jetstream.WithSubjectFilter(entry.SubjectPrefix+">"))
	if err != nil {
		return nil, err
	}
	held = map[string]*policies.Policy{}
	for subject := range info.State.Subjects {
		message, err := stream.GetLastMsgForSubject(ctx, subject)
		switch {
		case errors.Is(err, jetstream.ErrMsgNotFound): // it has just expired
		case err != nil:
			return nil, err
		case len(message.Data) > 0: // a deletion leaves an empty marker
			key := strings.TrimPrefix(subject, entry.SubjectPrefix)
			held[key] = nil
			if policy, _, err := entry.Decode[policies.Policy](message.Data); err == nil {
				held[key] = &policy
			}
		}
	}
	return held, nil
}
