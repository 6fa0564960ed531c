// Package ingest carries telemetry into the archive: from the bus, with a
// Consumer, and from files, with Load.
package ingest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/collector/archive"
)

const (
	// durable names the JetStream consumer that all servers share.
	durable = "collector"
	// ackWait is how soon the messages of a dead server go to another, or to its
	// successor. A live server renews those that it holds.
	ackWait = 4 * time.Second
	// watchEvery is how often the backlog is read.
	watchEvery = time.Second
	// removalWait is how long NATS may take to remove an acknowledged message.
	removalWait = time.Second

	// What NATS may send ahead of the batch being gathered.
	pullMessages = 2048
	pullBytes    = 8 << 20
)

// Appender is what ingest needs of an archive.Archive.
type Appender interface {
	Append(ctx context.Context, b archive.Batch) (archive.Appended, error)
	Ping(ctx context.Context) error
}

// Consumer moves messages from the bus to the archive. Any number of them, in
// any processes, share the work.
type Consumer struct {
	js      jetstream.JetStream
	archive Appender
	monitor *monitor
}

// NewConsumer returns a Consumer that is ready to Run. log may be nil.
func NewConsumer(js jetstream.JetStream, a Appender, log *slog.Logger) *Consumer {
	return &Consumer{js: js, archive: a, monitor: newMonitor(log)}
}

// Stats may be called at any time, from any goroutine.
func (c *Consumer) Stats() Stats { return c.monitor.snapshot() }

// Run works until ctx ends, and then returns nil. It waits out faults of NATS
// and the archive, and shows them in Stats. It does not create the stream.
func (c *Consumer) Run(ctx context.Context) error {
	messages, batches, stored := make(chan jetstream.Msg, 16), make(chan []*message), make(chan struct{}, 1)
	var wg sync.WaitGroup
	wg.Go(func() { c.gather(ctx, messages, batches, stored) })
	wg.Go(func() {
		w := writer{archive: c.archive, monitor: c.monitor}
		for batch := range batches {
			w.store(ctx, batch, splitAfter)
			stored <- struct{}{}
		}
	})
	for retry := (backoff{}); ctx.Err() == nil; retry.wait(ctx) {
		if err := c.pull(ctx, messages, retry.reset); ctx.Err() == nil {
			c.monitor.fault(busAway, fmt.Errorf("read NATS stream %s: %w", bus.Stream, err))
		}
	}
	wg.Wait()
	return nil
}

// join returns the consumer that all servers share. A power cut can set a stream back behind its
// consumer, which would then pass over new messages, and NATS mends that only without replicas.
// Such a consumer is deleted: a work queue keeps all that is not acknowledged for the next.
func (c *Consumer) join(ctx context.Context) (jetstream.Consumer, error) {
	consumer, err := c.js.CreateOrUpdateConsumer(ctx, bus.Stream, jetstream.ConsumerConfig{
		Durable:   durable,
		AckPolicy: jetstream.AckExplicitPolicy,
		AckWait:   ackWait,
		// Messages kept for later count as pending, and must not hold up the rest.
		MaxAckPending: -1,
	})
	if err != nil {
		return nil, err
	}
	stream, err := c.js.Stream(ctx, bus.Stream)
	if err != nil {
		return nil, err
	}
	if ahead, err := passesOver(ctx, consumer.CachedInfo(), stream); err != nil {
		return nil, err
	} else if ahead {
		return nil, errors.Join(errors.New("its consumer was ahead of it, and is made anew"), stream.DeleteConsumer(ctx, durable))
	}
	return consumer, nil
}

// passesOver reports whether a consumer is beyond the stream's end, or has left messages behind.
// A cluster removes a message some time after its acknowledgement, so only one that stays counts.
func passesOver(ctx context.Context, c *jetstream.ConsumerInfo, stream jetstream.Stream) (bool, error) {
	s := stream.CachedInfo().State
	if c.Delivered.Stream > s.LastSeq {
		return true, nil
	}
	for s.Msgs > 0 && s.FirstSeq <= c.AckFloor.Stream {
		select {
		case <-time.After(removalWait):
		case <-ctx.Done():
		}
		later, err := stream.Info(ctx)
		if err != nil || later.State.FirstSeq == s.FirstSeq {
			return err == nil, err
		}
		s = later.State
	}
	return false, nil
}

// pull feeds messages until the subscription fails or ctx ends.
func (c *Consumer) pull(ctx context.Context, messages chan<- jetstream.Msg, working func()) error {
	if !c.js.Conn().IsConnected() {
		return bus.ErrAway
	}
	consumer, err := c.join(ctx)
	if err != nil {
		return err
	}
	subscription, err := consumer.Consume(func(m jetstream.Msg) {
		select {
		case messages <- m:
		case <-ctx.Done():
		}
	}, jetstream.PullMaxMessagesWithBytesLimit(pullMessages, pullBytes),
		jetstream.PullExpiry(10*time.Second), jetstream.PullHeartbeat(2*time.Second))
	if err != nil {
		return err
	}
	defer subscription.Stop()

	closed, watch := subscription.Closed(), time.NewTicker(watchEvery)
	defer watch.Stop()
	for {
		if !c.js.Conn().IsConnected() {
			return bus.ErrAway
		}
		info, err := consumer.Info(ctx)
		if err != nil {
			return err
		}
		working()
		c.monitor.recovered(busAway)
		c.monitor.update(func(s *Stats) { s.Backlog = int64(info.NumPending) + int64(info.NumAckPending) })
		select {
		case <-watch.C:
		case <-closed:
			return errors.New("the subscription ended")
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// backoff spaces out attempts. The zero value starts short.
type backoff struct{ delay time.Duration }

func (b *backoff) reset() { b.delay = 0 }

func (b *backoff) wait(ctx context.Context) {
	b.delay = min(max(2*b.delay, 10*time.Millisecond), 2*time.Second)
	select {
	case <-time.After(b.delay):
	case <-ctx.Done():
	}
}
