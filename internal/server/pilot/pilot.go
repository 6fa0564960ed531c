// Package pilot carries out the governor's decisions. It stores each with its audit
// events, and only then publishes it and hands it to the effectors.
package pilot

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/internal/policies/effector"
	"ballast/internal/policies/govern"
	"ballast/policies"
)

const (
	checkpointName = "governor"
	// timeout bounds each wait for the archive or NATS, and so an operator's for a step.
	timeout = 5 * time.Second
)

// Publisher puts policies in force. See lease.Publisher.
type Publisher interface {
	Sync(ctx context.Context, wanted []policies.Policy, now time.Time, ttl time.Duration) ([]policies.Policy, error)
}

// Options configure a Pilot.
type Options struct {
	Govern    govern.Options
	Effectors []config.Effector
	Archive   archive.Archive
	Publisher Publisher
	// Term and Deposed are as in effector.Options.
	Term    int64
	Deposed func(context.Context) bool
	Log     *slog.Logger
}

// Pilot is safe for concurrent use. Reading from it never waits for a step.
type Pilot struct {
	o         Options
	effectors *effector.Runner
	known     atomic.Pointer[Known]
	// decided gets a value when the effectors have been told what is in force.
	decided chan struct{}

	mu       sync.Mutex
	governor *govern.Governor
	// saved is the governor as the archive has it, and window the last that it saw.
	saved  []byte
	window time.Time
	// wanted was published, as leased, and is due again at renewAt.
	wanted, leased []policies.Policy
	renewAt        time.Time
}

// Known is what the governor has decided. It is never changed.
type Known struct {
	Mode      govern.Mode
	Paused    bool
	Standings []govern.Standing
	Published []policies.Policy
	steered   func(start time.Time) bool
}

// New takes up the state that the archive holds, and publishes nothing yet.
func New(ctx context.Context, o Options) (p *Pilot, err error) {
	p = &Pilot{o: o, decided: make(chan struct{}, 1)}
	if p.saved, err = o.Archive.Checkpoint(ctx, checkpointName); err != nil && !errors.Is(err, archive.ErrNotFound) {
		return nil, err
	}
	if p.governor, err = govern.New(o.Govern, p.saved); err != nil {
		return nil, fmt.Errorf("the archive's checkpoint %q: %w", checkpointName, err)
	}
	p.effectors, err = effector.New(effector.Options{
		Effectors: o.Effectors, Store: o.Archive, NotFound: archive.ErrNotFound, Report: p.noteOutcome,
		Term: o.Term, Deposed: o.Deposed, Log: o.Log,
	})
	p.announce()
	return p, err
}

// Run makes the effectors' calls until ctx ends, and then reverts them. It waits up to
// a lease for the first decision, so that a restart does not revert what is still wanted.
func (p *Pilot) Run(ctx context.Context) error {
	select {
	case <-p.decided:
	case <-time.After(p.Lease()):
	case <-ctx.Done():
	}
	return p.effectors.Run(ctx)
}

// Owed lists the levers that effectors have pulled in other systems.
func (p *Pilot) Owed() []effector.Owed { return p.effectors.Owed() }

// Lease is how long a published policy lasts unless a step renews it.
func (p *Pilot) Lease() time.Duration { return p.o.Govern.Lease }

// Known returns the latest decisions, without the policies that have lapsed by now.
func (p *Pilot) Known(now time.Time) Known {
	k := *p.known.Load()
	k.Published = slices.DeleteFunc(append([]policies.Policy{}, k.Published...), func(p policies.Policy) bool { return !p.Expires.After(now) })
	return k
}

// Steered reports whether a throttle, or one of the model's policies, was enforced in a window.
func (p *Pilot) Steered(start time.Time) bool { return p.known.Load().steered(start) }

// Step takes the latest window to close, and renews the leases when they are due.
// It may be given the same window many times.
func (p *Pilot) Step(ctx context.Context, now time.Time, o govern.Observation) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if events := p.governor.Step(now, o); len(events) > 0 || !o.Frame.Start.Equal(p.window) || p.due(now) {
		if err := p.commit(ctx, events); err != nil {
			return err
		}
		p.window = o.Frame.Start
	}
	return p.publish(ctx, now)
}

// Do carries out an operator's command, and returns its events once enforcers can see it.
func (p *Pilot) Do(ctx context.Context, now time.Time, c govern.Command) ([]govern.Event, error) {
	ctx = context.WithoutCancel(ctx) // a client that hangs up must not leave it half done
	p.mu.Lock()
	defer p.mu.Unlock()
	events, err := p.governor.Do(now, c)
	if err != nil {
		return nil, err
	}
	if err := p.commit(ctx, events); err != nil {
		return nil, fmt.Errorf("nothing was changed, as the archive did not take the command: %w", err)
	}
	if err := p.publish(ctx, now); err != nil {
		return nil, fmt.Errorf("the command is stored, and reaches enforcers when NATS is back; their policies lapse within %s: %w", p.Lease(), err)
	}
	return events, nil
}

// commit stores the governor, or else takes it back to what is stored.
func (p *Pilot) commit(ctx context.Context, events []govern.Event) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	document, unsaved := p.governor.Save()
	entries, unwritten := Entries(events...)
	err := errors.Join(unsaved, unwritten)
	if err == nil {
		err = p.o.Archive.Record(ctx, checkpointName, document, entries)
	}
	if err != nil {
		before, unread := govern.New(p.o.Govern, p.saved)
		if unread == nil {
			p.governor = before
		}
		return errors.Join(err, unread)
	}
	p.saved = document
	for _, e := range events {
		level := slog.LevelInfo
		if e.Action == govern.Avoided || e.Action == govern.Returned || e.Action == govern.Capped {
			level = slog.LevelDebug
		}
		p.o.Log.Log(ctx, level, "policy", "action", e.Action, "id", e.Policy, "nodes", e.Nodes, "who", e.Who, "why", e.Why)
	}
	return nil
}

// due is also true if the clock has been set back, to keep renewals going.
func (p *Pilot) due(now time.Time) bool {
	return !now.Before(p.renewAt) || p.renewAt.Sub(now) > p.Lease()
}

func (p *Pilot) publish(ctx context.Context, now time.Time) error {
	defer p.announce()
	wanted := p.governor.Policies()
	if !p.due(now) && reflect.DeepEqual(wanted, p.wanted) {
		return nil
	}
	// Effectors do not go through NATS, so an operator can stop them without it.
	direct := slices.Clone(wanted)
	for i := range direct {
		direct[i].Expires = now.Add(p.Lease())
	}
	p.effectors.Set(direct)
	select {
	case p.decided <- struct{}{}:
	default:
	}

	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	leased, err := p.o.Publisher.Sync(ctx, wanted, now, p.Lease())
	if err != nil {
		p.wanted = nil // the bucket may hold some of each
		return err
	}
	p.wanted, p.leased, p.renewAt = wanted, leased, now.Add(p.Lease()/3)
	return nil
}

func (p *Pilot) announce() {
	g := p.governor
	p.known.Store(&Known{
		Mode: p.o.Govern.Mode, Paused: g.IsPaused(), Standings: g.Standings(), Published: p.leased,
		steered: g.During(govern.Period.Skews),
	})
}
