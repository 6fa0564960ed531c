// Package feedback lets an application tell Ballast how its transfers went, which
// is what states are graded by. It never blocks or fails the application.
package feedback

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/telemetry"
)

const (
	// maxBatches bounds the buffer, at 100,000 transfers.
	maxBatches = 50
	// sendEvery is the longest that a transfer waits for its batch to fill.
	sendEvery = time.Second
	// Waits between attempts double from minRetry.
	minRetry, maxRetry = 50 * time.Millisecond, time.Second
)

// Client sends transfers in batches, in the background. It is safe for
// concurrent use.
type Client struct {
	js   jetstream.JetStream
	name string

	mu      sync.Mutex
	batches [][]telemetry.Transfer // oldest first; all but the last are full
	closed  bool
	dropped atomic.Int64

	wake    chan struct{}
	abandon context.CancelFunc
	done    chan struct{}
	lost    error // set before done is closed
}

// New starts a client, which must be closed. The name tells this application
// from others; its instances may share it. NATS need not be reachable yet.
// If nc has credentials from "ballast credentials", they must be for this name.
func New(nc *nats.Conn, name string) (*Client, error) {
	if nc == nil {
		return nil, errors.New("the feedback client needs a NATS connection")
	}
	probe := telemetry.Feedback{ID: "-", Client: name, Transfers: []telemetry.Transfer{{Time: time.Unix(0, 0), Operation: "-"}}}
	if err := probe.Validate(); err != nil {
		return nil, err
	}
	if err := bus.Permitted(nc, bus.FeedbackSubject(name)); err != nil {
		return nil, err
	}
	js, err := jetstream.New(nc)
	if err != nil {
		return nil, err
	}
	ctx, abandon := context.WithCancel(context.Background())
	c := &Client{js: js, name: name, wake: make(chan struct{}, 1), abandon: abandon, done: make(chan struct{})}
	go c.run(ctx)
	return c, nil
}

// Record notes a transfer and returns at once. A zero Time means that the
// transfer has just ended. The transfer is dropped if it is invalid, if 100,000
// are already waiting, or after Close.
func (c *Client) Record(t telemetry.Transfer) {
	if t.Time.IsZero() {
		t.Time = time.Now().Add(-t.Duration)
	}
	if t.Validate() != nil || !c.add(t) {
		c.dropped.Add(1)
	}
}

// Dropped returns how many transfers have been given up.
func (c *Client) Dropped() int64 { return c.dropped.Load() }

// Close sends what is waiting, and keeps trying until ctx ends, so give it a
// deadline. The error says how many transfers were not delivered, and why.
// The NATS connection stays open.
func (c *Client) Close(ctx context.Context) error {
	c.mu.Lock()
	c.closed = true
	c.mu.Unlock()
	c.signal()
	select {
	case <-c.done:
	case <-ctx.Done():
	}
	c.abandon()
	<-c.done
	return c.lost
}

func (c *Client) signal() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *Client) add(t telemetry.Transfer) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return false
	}
	if n := len(c.batches); n == 0 || len(c.batches[n-1]) == telemetry.MaxFeedbackItems {
		if n == maxBatches {
			return false
		}
		c.batches = append(c.batches, nil)
	}
	last := &c.batches[len(c.batches)-1]
	if *last = append(*last, t); len(*last) == telemetry.MaxFeedbackItems {
		c.signal()
	}
	return true
}

// take returns the oldest batch, but one that could still fill only if partial is set.
func (c *Client) take(partial bool) (batch []telemetry.Transfer, closed bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.batches) > 0 && (partial || c.closed || len(c.batches[0]) == telemetry.MaxFeedbackItems) {
		batch, c.batches[0] = c.batches[0], nil
		c.batches = c.batches[1:]
	}
	return batch, c.closed
}

func (c *Client) run(ctx context.Context) {
	defer close(c.done)
	ticker := time.NewTicker(sendEvery)
	defer ticker.Stop()
	var unsent int
	var cause error
	for due := false; ; {
		batch, closed := c.take(due)
		due = false
		switch {
		case batch != nil:
			if err := c.send(ctx, batch); err != nil {
				c.dropped.Add(int64(len(batch)))
				unsent, cause = unsent+len(batch), cmp.Or(cause, err)
			}
		case closed:
			if cause != nil {
				c.lost = fmt.Errorf("feedback on %d transfers was not delivered: %w", unsent, cause)
			}
			return
		default:
			select {
			case <-c.wake:
			case <-ticker.C:
				due = true
			}
		}
	}
}

// send repeats one message, and so one ID, until it is acknowledged or ctx ends.
func (c *Client) send(ctx context.Context, batch []telemetry.Transfer) error {
	message, err := telemetry.EncodeFeedback(telemetry.Feedback{ID: rand.Text(), Client: c.name, Transfers: batch})
	if err != nil {
		return err
	}
	for wait := minRetry; ; wait = min(2*wait, maxRetry) {
		err := bus.Publish(ctx, c.js, bus.FeedbackSubject(c.name), message, time.Now())
		if err == nil || errors.Is(err, nats.ErrMaxPayload) {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(wait):
		}
	}
}
