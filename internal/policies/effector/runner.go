// Package effector carries policies to other storage systems, by webhooks and
// commands, and sees to it that whatever was applied is reverted.
package effector

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"ballast/internal/config"
	"ballast/policies"
)

// Action says what a call asks for. Both must be safe to repeat.
type Action string

// The actions.
const (
	Apply  Action = "apply"
	Revert Action = "revert"
)

// Call is what a webhook gets as its body, and a command on standard input.
type Call struct {
	Version  int       `json:"version"`
	Action   Action    `json:"action"`
	Effector string    `json:"effector"`
	Time     time.Time `json:"time"`
	// Term is that of the leader, if servers share the archive.
	Term int64 `json:"term,omitempty"`
	Setting
	// Value is Keep on the effector's scale, if it has one.
	Value json.Number `json:"value,omitempty"`
}

// Outcome is how one attempt at a call went.
type Outcome struct {
	Call
	// Attempt counts from 1. If Err is set, another follows.
	Attempt int
	Err     error
}

// String describes the outcome for an audit log.
func (o Outcome) String() string {
	what := fmt.Sprintf("effector %s: %s %s", o.Effector, o.Action, o.Lever)
	if o.Action == Apply && o.Rate > 0 {
		what += fmt.Sprintf(", at %.0f B/s", o.Rate)
	} else if o.Action == Apply && o.Keep < 1 {
		what += fmt.Sprintf(", keeping %.0f%%", 100*o.Keep)
	}
	if o.Err != nil {
		return fmt.Sprintf("%s: attempt %d failed: %v", what, o.Attempt, o.Err)
	}
	return what
}

// Options describe a Runner. Store and NotFound are required.
type Options struct {
	Effectors []config.Effector
	Store     Store
	// NotFound is the error with which Store says that it has no such document.
	NotFound error
	// Report is told of each attempt. It may be called concurrently, also while
	// Run is shutting down, and should return soon.
	Report func(Outcome)
	// Term goes into each call. Deposed, if set, is asked before each; once another
	// server leads, the levers are its own, and none is turned or put back.
	Term    int64
	Deposed func(context.Context) bool
	Log     *slog.Logger
}

// Runner keeps other systems' levers where the policies in force want them.
type Runner struct {
	effectors []*effector
	ledger    ledger
	o         Options

	mu      sync.Mutex
	inForce []policies.Policy
	changed chan struct{}
}

// New checks the effectors, and calls none of them.
func New(o Options) (*Runner, error) {
	effectors, err := compile(o.Effectors)
	if err != nil {
		return nil, err
	}
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	return &Runner{effectors: effectors, ledger: ledger{store: o.Store, notFound: o.NotFound}, o: o, changed: make(chan struct{})}, nil
}

func (r *Runner) deposed(ctx context.Context) bool { return r.o.Deposed != nil && r.o.Deposed(ctx) }

// Set replaces the policies in force, and returns at once. Only those in mode
// enforce count, each until its Expires, so call Set with every renewal.
func (r *Runner) Set(inForce []policies.Policy) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.inForce = slices.Clone(inForce)
	close(r.changed)
	r.changed = make(chan struct{})
}

func (r *Runner) current() ([]policies.Policy, <-chan struct{}) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.inForce, r.changed
}

// Owed lists the levers that are applied, or may be.
func (r *Runner) Owed() []Owed { return r.ledger.list() }

// Run makes calls until ctx ends, starting with the reverts that an earlier run
// still owes. It then reverts everything, so the Store must outlive it. What
// cannot be reverted is named in the error and left for the next run.
func (r *Runner) Run(ctx context.Context) error {
	for attempt := 1; ; attempt++ {
		err := r.ledger.load(ctx)
		if err == nil {
			break
		} else if ctx.Err() == nil {
			r.o.Log.Error("effectors wait: cannot read what they have applied", "error", err)
		}
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(backoff(attempt)):
		}
	}
	for _, o := range r.Owed() {
		if !slices.ContainsFunc(r.effectors, func(e *effector) bool { return e.Name == o.Effector }) {
			r.o.Log.Warn("an effector left a lever applied and is no longer configured; put it back for one start to revert it", "effector", o.Effector, "lever", o.String())
		}
	}
	failures := make([]error, len(r.effectors))
	var workers sync.WaitGroup
	for i, e := range r.effectors {
		workers.Go(func() { failures[i] = newWorker(r, e).run(ctx) })
	}
	workers.Wait()
	return errors.Join(failures...)
}
