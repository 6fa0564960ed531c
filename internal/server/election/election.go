// Package election picks the one server that leads, among those that share an archive.
//
// Safety rests on no clock: the archive and the bus refuse the writes of an ended term.
// Time decides only when a quiet leader is replaced, and each rival measures it by itself.
package election

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"ballast/internal/collector/archive"
)

const (
	// Lease is how long a leader may go without renewing.
	Lease = 8 * time.Second
	// interval is how often it renews, and how often the others look.
	interval = time.Second
	timeout  = 5 * time.Second
	// regroup is how long a leader has to follow this server back to the bus. It is under a
	// lease, as NATS may itself take one to recover from the loss of the leader's host.
	regroup = Lease / 2
	// farewell is how long Postgres may take to notice that a server was killed.
	farewell = 2 * time.Second
	// subject carries each renewal's term, for a leader that is cut off from the archive.
	subject = "ballast.leader"
)

// errAlone is wrapped when servers would share an archive but not a bus.
var errAlone = errors.New("servers that share a Postgres database must all be given the same --nats")

// Options configure an Election.
type Options struct {
	Seat *archive.Seat
	Self archive.Candidate
	Bus  *nats.Conn
	// Able reports whether this server could do a leader's work. If not, it neither takes nor renews the lead.
	Able func(context.Context) bool
	Log  *slog.Logger
}

// Standing is who leads, as far as this server knows.
type Standing struct {
	archive.Leader
	// Mine says that it is this server.
	Mine bool
	// Over is closed when another Standing has replaced this one.
	Over chan struct{}
}

// Election is one server's part in it. All but Run and Close may be called concurrently.
type Election struct {
	o        Options
	standing atomic.Pointer[Standing]
	// latest is the term last read from the archive, or a later one announced since.
	latest   atomic.Int64
	resigned atomic.Int64
	renewed  atomic.Pointer[time.Time]
	listener *nats.Subscription

	// seen has not changed since quiet, which is zero if this server was not watching.
	seen  archive.Leader
	quiet time.Time
	// wary is set while a leader without a session may only be reconnecting, as this server was.
	wary bool
	// unable is set while this server could not lead, and recovered is when that last ended.
	unable    bool
	recovered time.Time
}

// Join takes the lead if it is free. Close the result.
func Join(ctx context.Context, o Options) (e *Election, err error) {
	e = &Election{o: o}
	e.standing.Store(&Standing{Over: make(chan struct{})})
	e.renewed.Store(new(time.Time))
	e.listener, err = o.Bus.Subscribe(subject, func(m *nats.Msg) {
		if term, err := strconv.ParseInt(string(m.Data), 10, 64); err == nil && term > e.latest.Load() {
			e.latest.Store(term)
		}
	})
	if err == nil {
		err = e.awaitRoom(ctx)
	}
	if err == nil {
		err = e.step(ctx, time.Now())
	}
	if err != nil {
		e.Close()
		return nil, err
	}
	return e, nil
}

// awaitRoom fails if a server leads with which this one cannot share the archive.
func (e *Election) awaitRoom(ctx context.Context) error {
	for began := time.Now(); ; time.Sleep(farewell / 20) {
		l, err := e.o.Seat.Leader(ctx)
		if err != nil || !l.Connected || !l.Alone && !e.o.Self.Alone {
			return err
		} else if time.Since(began) > farewell {
			return inUse(l)
		}
	}
}

func inUse(l archive.Leader) error {
	return fmt.Errorf("the database is in use by the server %s, and one of the two has its NATS built in; %w", l.Name, errAlone)
}

// Standing returns who leads.
func (e *Election) Standing() Standing { return *e.standing.Load() }

// Leading reports whether this server leads, and has renewed within the lease.
func (e *Election) Leading(now time.Time) bool {
	return e.Standing().Mine && now.Sub(*e.renewed.Load()) < Lease
}

// Superseded reports whether the archive or the bus has told of a later term.
func (e *Election) Superseded(term int64) bool { return e.latest.Load() > term }

// Resign gives up a term, and leaves the others a lease in which to take the next.
func (e *Election) Resign(term int64) { e.resigned.Store(term) }

// Run takes part until ctx ends. It waits out every fault but errAlone.
func (e *Election) Run(ctx context.Context) error {
	failing := false
	for tick := time.Tick(interval); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-tick:
		}
		err := e.step(ctx, time.Now())
		if errors.Is(err, errAlone) {
			return err
		} else if err != nil && !failing && ctx.Err() == nil {
			e.o.Log.Warn("cannot take part in electing a leader; retrying", "error", err)
		}
		failing = err != nil
	}
}

// Close lets another server take the lead at once. Call it after Run has returned.
func (e *Election) Close() {
	_ = e.listener.Unsubscribe() // fails only if the connection has closed
	e.o.Seat.Leave()
}

func (e *Election) step(ctx context.Context, now time.Time) error {
	able := e.o.Able(ctx)
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if s := e.Standing(); s.Mine && s.Term == e.resigned.Load() {
		e.o.Seat.Leave()
		e.stand(archive.Leader{}, false)
		e.wary = true
	}
	if e.unable {
		e.recovered = now
	}
	e.unable, e.wary = !able, e.wary || !able
	err := e.vie(ctx, now, able)
	if err != nil {
		// The leader may have had the same trouble, and gets a whole lease to come back.
		e.quiet, e.wary = time.Time{}, true
	}
	if s := e.Standing(); err != nil && s.Mine && e.Superseded(s.Term) {
		e.stand(archive.Leader{}, false)
	}
	return err
}

// vie renews this server's lead, or takes one that is free.
func (e *Election) vie(ctx context.Context, now time.Time, able bool) error {
	l, err := e.o.Seat.Leader(ctx)
	if err != nil {
		return err
	}
	e.latest.Store(l.Term)
	if s := e.Standing(); s.Mine && s.Term == l.Term && s.Name == l.Name {
		if !able {
			return nil
		}
		return e.renew(ctx, l, now)
	}
	if changed := l.Term != e.seen.Term || l.Beat != e.seen.Beat; changed || e.quiet.IsZero() {
		e.wary = e.wary && e.quiet.IsZero()
		e.seen, e.quiet = l, now
	}
	if free := !l.Connected && !e.wary || now.Sub(e.quiet) >= Lease; free && able && now.Sub(e.recovered) >= regroup {
		taken, err := e.o.Seat.Take(ctx, l, e.o.Self)
		if err != nil {
			return err
		} else if taken {
			l = archive.Leader{Candidate: e.o.Self, Term: l.Term + 1}
			e.quiet = time.Time{}
			e.stand(l, true)
			return e.renew(ctx, l, now)
		}
	}
	if e.o.Self.Alone && l.Connected && l.Name != e.o.Self.Name {
		return inUse(l)
	}
	e.stand(l, false)
	return nil
}

func (e *Election) renew(ctx context.Context, l archive.Leader, now time.Time) error {
	if err := e.o.Seat.Renew(ctx, l); err != nil {
		return err
	}
	e.renewed.Store(&now)
	_ = e.o.Bus.Publish(subject, strconv.AppendInt(nil, l.Term, 10)) // the next renewal says it again
	return nil
}

func (e *Election) stand(l archive.Leader, mine bool) {
	last := e.Standing()
	if last.Term == l.Term && last.Name == l.Name && last.Mine == mine {
		return
	}
	switch {
	case mine:
		e.o.Log.Info("leading", "term", l.Term)
	case last.Mine:
		e.o.Log.Warn("no longer leading", "term", last.Term)
	}
	if !mine && l.Term > 0 {
		e.o.Log.Info("following", "leader", l.Name, "term", l.Term)
	}
	e.standing.Store(&Standing{Leader: l, Mine: mine, Over: make(chan struct{})})
	close(last.Over)
}
