package effector

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

const (
	callVersion  = 1
	firstBackoff = time.Second
	maxBackoff   = 5 * time.Minute
	// shutdownAttempts bounds the tries at each revert on the way out.
	shutdownAttempts = 3
)

func backoff(failures int) time.Duration { return min(firstBackoff<<min(failures-1, 20), maxBackoff) }

// position is what a worker knows of one lever.
type position struct {
	Setting
	// owed is set from the first try at an apply until a revert succeeds.
	owed bool
	// effect is that of the setting known to hold, or "" if none is known to.
	effect string
	// last is the latest action, tried at the time called.
	last     Action
	called   time.Time
	failures int
}

// worker makes one effector's calls, one at a time, so that they cannot overtake
// each other or crowd a system that is already struggling.
type worker struct {
	*effector
	runner *Runner
	levers map[Lever]*position
}

func newWorker(r *Runner, e *effector) *worker {
	w := &worker{effector: e, runner: r, levers: map[Lever]*position{}}
	for _, o := range r.Owed() {
		if o.Effector == e.Name {
			w.levers[o.Lever] = &position{Setting: o.Setting, owed: true}
		}
	}
	return w
}

func (w *worker) run(ctx context.Context) error {
	// A call is not cut short by shutdown: it might land after its revert.
	lasting := context.WithoutCancel(ctx)
	for ctx.Err() == nil {
		inForce, changed := w.runner.current()
		wanted, expires := w.wanted(inForce, time.Now())
		action, s, due := w.next(wanted)
		if action != "" && !due.After(time.Now()) {
			if !w.runner.deposed(lasting) {
				w.attempt(lasting, action, s)
				continue
			}
			due, expires = time.Now().Add(firstBackoff), time.Time{}
		}
		var wake <-chan time.Time
		if at := earlier(due, expires); !at.IsZero() {
			wake = time.After(time.Until(at))
		}
		select {
		case <-ctx.Done():
		case <-changed:
		case <-wake:
		}
	}
	return w.revertAll(lasting)
}

// next returns the call that is due first, or no action if none is needed.
func (w *worker) next(wanted map[Lever]Setting) (action Action, s Setting, due time.Time) {
	consider := func(a Action, candidate Setting, p *position) {
		at := p.called
		if p.last == a && p.failures > 0 {
			at = at.Add(backoff(p.failures))
		} else if a == Apply && p.last != "" {
			at = at.Add(w.Interval)
		}
		if action == "" || at.Before(due) {
			action, s, due = a, candidate, at
		}
	}
	for lever, p := range w.levers {
		if _, ok := wanted[lever]; !ok && p.owed {
			consider(Revert, p.Setting, p)
		} else if !ok && time.Since(p.called) > w.Interval {
			delete(w.levers, lever)
		}
	}
	for lever, setting := range wanted {
		if w.levers[lever] == nil {
			w.levers[lever] = &position{}
		}
		if p := w.levers[lever]; p.effect != w.effect(setting) {
			consider(Apply, setting, p)
		}
	}
	return action, s, due
}

func (w *worker) attempt(ctx context.Context, action Action, s Setting) {
	c := Call{Version: callVersion, Action: action, Effector: w.Name, Time: time.Now().UTC(), Term: w.runner.o.Term, Setting: s}
	if action == Revert {
		c.Keep, c.Rate = 1, 0
	}
	c.Value = json.Number(w.value(c.Setting))
	p := w.levers[s.Lever]
	if p.last != action {
		p.failures = 0
	}
	err := w.turn(ctx, c, p)
	p.last, p.called = action, time.Now()
	outcome := Outcome{Call: c, Attempt: p.failures + 1, Err: err}
	if err != nil {
		p.failures++
		w.runner.o.Log.Warn(outcome.String())
	} else {
		p.failures = 0
		w.runner.o.Log.Info(outcome.String())
	}
	if w.runner.o.Report != nil {
		w.runner.o.Report(outcome)
	}
}

// turn makes a call, and keeps p and the ledger true to what may have happened.
func (w *worker) turn(ctx context.Context, c Call, p *position) error {
	if c.Action == Apply {
		if _, err := w.expand(w.Apply, c.Setting); err != nil {
			return err
		} else if err := w.runner.ledger.record(ctx, c); err != nil {
			return fmt.Errorf("not called, since it could not be noted for reverting: %w", err)
		}
		p.Setting, p.owed = c.Setting, true
	}
	p.effect = ""
	if err := w.call(ctx, c); err != nil {
		return err
	} else if c.Action == Apply {
		p.effect = w.effect(c.Setting)
		return nil
	} else if err := w.runner.ledger.record(ctx, c); err != nil {
		return fmt.Errorf("reverted, but that could not be noted: %w", err)
	}
	p.owed = false
	return nil
}

func (e *effector) call(ctx context.Context, c Call) error {
	ctx, cancel := context.WithTimeoutCause(ctx, e.Timeout, fmt.Errorf("%w: no answer in %s", context.DeadlineExceeded, e.Timeout))
	defer cancel()
	document, err := json.Marshal(c)
	if err != nil {
		return err
	} else if e.Webhook != "" {
		return e.post(ctx, c.Term, document)
	}
	return e.execute(ctx, c, document)
}

// revertAll starts no call once the effector's timeout has passed.
func (w *worker) revertAll(ctx context.Context) error {
	deadline := time.Now().Add(w.Timeout)
	for _, p := range w.levers {
		p.last, p.called, p.failures = "", time.Time{}, 0
	}
	for {
		action, s, due := w.next(nil)
		if action == "" || due.After(deadline) || time.Now().After(deadline) || w.levers[s.Lever].failures >= shutdownAttempts {
			break
		}
		time.Sleep(time.Until(due))
		if w.runner.deposed(ctx) {
			return nil
		}
		w.attempt(ctx, action, s)
	}
	var left []error
	for lever, p := range w.levers {
		if p.owed {
			left = append(left, fmt.Errorf("effector %s could not revert %s; the next start tries again", w.Name, lever))
		}
	}
	return errors.Join(left...)
}
