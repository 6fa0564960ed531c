// Package admit is the one point that every data request to a node passes. It
// applies throttles, bounds how many run and how many wait, and counts them.
package admit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"ballast/internal/policies/enforce"
	"ballast/policies"
)

// The defaults of Limits.
const (
	defaultConcurrency = 64
	defaultQueue       = 1024
)

var (
	// ErrBusy refuses a request because the queue, or a throttle's, is full.
	ErrBusy = enforce.ErrBusy
	// ErrClosed refuses a request because the node is stopping.
	ErrClosed = errors.New("the node has stopped")
	// ErrClass refuses a request of no known class.
	ErrClass = errors.New("the class must be read, write or repair")
)

// Limits bound the requests at a gate. Zero means the default.
type Limits struct {
	// Concurrency is how many may run at once, and Queue how many more may wait.
	Concurrency, Queue int
}

// Request is what a gate knows of a request.
type Request struct {
	Class             policies.Class
	Bucket, AccessKey string
}

// Totals count the finished requests of one class.
type Totals struct {
	Ops, Bytes int64
	// Seconds is the sum of their times at the gate, waiting included.
	Seconds float64
}

// Stats is what a gate has seen since it was made.
type Stats struct {
	Read, Write, Repair Totals
	// Errors counts the requests that failed or were refused as busy.
	Errors int64
	// Depth is the number of requests running or waiting, and DepthSeconds its
	// integral over Elapsed, the gate's age.
	Depth        int
	DepthSeconds float64
	Elapsed      time.Duration
}

// Gate admits requests in the order of their arrival.
type Gate struct {
	// Throttles, if set before the first request, is passed ahead of the gate.
	// What it delays or refuses takes no slot and is not in Stats.
	Throttles *enforce.Enforcer

	slots   chan struct{}
	closed  chan struct{}
	queue   int64
	waiting atomic.Int64
	born    time.Time

	mu    sync.Mutex
	stats Stats
}

// New returns an open gate. The limits must not be negative.
func New(l Limits) *Gate {
	return &Gate{
		slots:  make(chan struct{}, cmp.Or(l.Concurrency, defaultConcurrency)),
		closed: make(chan struct{}),
		queue:  int64(cmp.Or(l.Queue, defaultQueue)),
		born:   time.Now(),
	}
}

// Ticket is the right to run one request. Call Done exactly once.
type Ticket struct {
	gate      *Gate
	totals    *Totals
	arrived   time.Duration
	throttled enforce.Ticket
}

// Enter waits for a turn. It does not allocate when there is room.
func (g *Gate) Enter(ctx context.Context, r Request) (Ticket, error) {
	t := Ticket{gate: g}
	switch r.Class {
	case policies.Read:
		t.totals = &g.stats.Read
	case policies.Write:
		t.totals = &g.stats.Write
	case policies.Repair:
		t.totals = &g.stats.Repair
	default:
		return Ticket{}, fmt.Errorf("%w, not %.40q", ErrClass, r.Class)
	}
	if err := ctx.Err(); err != nil {
		return Ticket{}, err
	}
	if g.Throttles != nil {
		var err error
		if t.throttled, err = g.Throttles.Admit(ctx, enforce.Request(r)); err != nil {
			return Ticket{}, err
		}
	}
	g.mu.Lock()
	t.arrived = g.move(+1)
	g.mu.Unlock()
	select {
	case g.slots <- struct{}{}:
		return t, nil
	default:
	}
	err := g.wait(ctx)
	if err == nil {
		return t, nil
	}
	t.throttled.Done(0)
	g.mu.Lock()
	defer g.mu.Unlock()
	g.move(-1)
	if errors.Is(err, ErrBusy) {
		g.stats.Errors++
	}
	return Ticket{}, err
}

func (g *Gate) wait(ctx context.Context) error {
	defer g.waiting.Add(-1)
	if g.waiting.Add(1) > g.queue {
		return fmt.Errorf("%w: %d requests are running and %d waiting; try again later", ErrBusy, cap(g.slots), g.queue)
	}
	select {
	case g.slots <- struct{}{}:
		return nil
	case <-g.closed:
		return ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Done ends the request, which moved so many bytes.
func (t Ticket) Done(bytes int64, failed bool) {
	t.throttled.Done(bytes)
	g := t.gate
	g.mu.Lock()
	t.totals.Ops++
	t.totals.Bytes += bytes
	t.totals.Seconds += (g.move(-1) - t.arrived).Seconds()
	if failed {
		g.stats.Errors++
	}
	g.mu.Unlock()
	<-g.slots
}

// move changes the depth and returns the gate's age. The gate must be locked.
func (g *Gate) move(by int) time.Duration {
	now := time.Since(g.born)
	g.stats.DepthSeconds += float64(g.stats.Depth) * (now - g.stats.Elapsed).Seconds()
	g.stats.Depth += by
	g.stats.Elapsed = now
	return now
}

// Stats returns the counts so far.
func (g *Gate) Stats() Stats {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.move(0)
	return g.stats
}

// Close turns away those who wait, and returns once no request runs or ever
// will. Call it once.
func (g *Gate) Close() {
	close(g.closed)
	for range cap(g.slots) {
		g.slots <- struct{}{}
	}
}
