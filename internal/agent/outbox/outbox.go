// Package outbox delivers reports to JetStream in order and at least once. They
// go straight from memory while that works, so that a healthy agent adds nothing
// to the disk load it measures, and through the spool while it does not.
package outbox

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/agent/spool"
	"ballast/internal/bus"
	"ballast/telemetry"
)

const (
	batchBytes  = 256 << 10
	headerBytes = 1 << 10
	// Waits between attempts double from minRetry until NATS takes the messages, or is connected anew.
	minRetry, maxRetry = 100 * time.Millisecond, 5 * time.Second
	// lastAttempt is how long a stopping agent tries NATS before it turns to the spool.
	lastAttempt = time.Second
)

// Outbox is safe for concurrent use, with one call of Run.
type Outbox struct {
	js     jetstream.JetStream
	sender string
	spool  *spool.Spool
	log    *slog.Logger

	queue   queue
	wake    chan struct{}
	refused atomic.Int64

	decoder     telemetry.ReportDecoder
	natsFault   error
	diskFailing bool
}

// New returns an outbox for the reports that sender collects. It takes over the spool.
func New(js jetstream.JetStream, sender string, s *spool.Spool, log *slog.Logger) *Outbox {
	return &Outbox{js: js, sender: sender, spool: s, log: log, wake: make(chan struct{}, 1)}
}

// Put copies reports into the outbox, to be sent after a delay at the latest. It waits
// for neither network nor disk, and fails only if one of them is invalid.
func (o *Outbox) Put(reports []telemetry.Report, delay time.Duration) error {
	messages, err := telemetry.EncodeReports(reports)
	if o.queue.push(messages); delay > 0 {
		time.AfterFunc(delay, o.rouse)
	} else {
		o.rouse()
	}
	return err
}

func (o *Outbox) rouse() {
	select {
	case o.wake <- struct{}{}:
	default:
	}
}

// Dropped counts the messages that were given up, for any reason.
func (o *Outbox) Dropped() int64 {
	_, overflowed := o.queue.counts()
	return overflowed + o.refused.Load() + o.spool.Dropped()
}

// Run delivers until ctx ends, then sends or spools what is in memory. It fails
// if some of that could go nowhere.
func (o *Outbox) Run(ctx context.Context) error {
	defer o.spool.Close()
	connected := o.js.Conn().StatusChanged(nats.CONNECTED)
	defer o.js.Conn().RemoveStatusListener(connected)
	var retry <-chan time.Time // nil while delivery works
	for wait := minRetry; ctx.Err() == nil; {
		if retry == nil {
			err := o.deliver(ctx)
			if ctx.Err() != nil {
				break
			}
			o.logDelivery(err)
			if err == nil {
				wait = minRetry
			} else {
				retry, wait = time.After(wait), min(2*wait, maxRetry)
			}
		}
		if retry != nil {
			_ = o.spill() // It logs, and keeps what it could not write.
		}
		select {
		case <-ctx.Done():
		case <-o.wake:
		case <-retry:
			retry = nil
		case <-connected:
			retry, wait = nil, minRetry
		}
	}
	return o.finish(context.WithoutCancel(ctx))
}

func (o *Outbox) finish(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, lastAttempt)
	defer cancel()
	if o.spool.Empty() && o.deliver(ctx) == nil {
		return nil
	}
	if err := o.spill(); err != nil {
		waiting, _ := o.queue.counts()
		return fmt.Errorf("%d messages of reports are lost, since neither NATS nor the spool took them: %w", waiting, err)
	}
	if !o.spool.Empty() {
		o.log.Info("reports wait in the spool for the next start", "bytes", o.spool.Bytes())
	}
	return nil
}

// deliver sends everything, the spool first since it is older.
func (o *Outbox) deliver(ctx context.Context) error {
	if !o.js.Conn().IsConnected() {
		return bus.ErrAway
	}
	for !o.spool.Empty() {
		if err := o.spool.Replay(func(messages [][]byte) error { return o.send(ctx, messages) }); err != nil {
			return err
		}
		if !o.spool.Empty() {
			_ = o.spill() // New reports should not wait out a long replay in memory.
		}
	}
	for batch := o.queue.pop(batchBytes); batch != nil; batch = o.queue.pop(batchBytes) {
		if err := o.send(ctx, batch); err != nil {
			o.queue.unpop(batch)
			return err
		}
	}
	return nil
}

func (o *Outbox) send(ctx context.Context, messages [][]byte) error {
	for _, message := range o.merge(messages) {
		switch err := bus.Publish(ctx, o.js, o.subject(message), message, time.Now()); {
		case errors.Is(err, nats.ErrMaxPayload):
			// It would never go, and would hold up all behind it.
			if o.refused.Add(1) == 1 {
				o.log.Error("dropping messages that are too large for the NATS server; set its max_payload to 1MB or more",
					"bytes", len(message), "max_payload", o.js.Conn().MaxPayload())
			}
		case err != nil:
			return err
		}
	}
	return nil
}

// subject is the sender's own for a message that holds only its own reports. One from a
// newer release might hold any, and is relayed if that is permitted.
func (o *Outbox) subject(message []byte) string {
	reports, err := o.decoder.Decode(message)
	if err != nil && bus.Permitted(o.js.Conn(), bus.RelaySubject(o.sender)) == nil ||
		slices.ContainsFunc(reports, func(r telemetry.Report) bool { return r.Node != o.sender }) {
		return bus.RelaySubject(o.sender)
	}
	return bus.ReportSubject(o.sender)
}

// merge packs messages into one, so that a backlog takes few round trips and
// still arrives in order. Those it cannot read, from a newer release, go as they are.
func (o *Outbox) merge(messages [][]byte) [][]byte {
	if len(messages) == 1 || int64(size(messages)+headerBytes) > o.js.Conn().MaxPayload() {
		return messages
	}
	var all []telemetry.Report
	for _, message := range messages {
		reports, err := o.decoder.Decode(message)
		if err != nil {
			return messages
		}
		all = append(all, reports...)
	}
	merged, err := telemetry.EncodeReports(all)
	if err != nil {
		return messages
	}
	return merged
}

// spill moves messages from memory to the spool.
func (o *Outbox) spill() error {
	for one := o.queue.pop(0); one != nil; one = o.queue.pop(0) {
		err := o.spool.Append(one[0])
		switch {
		case err != nil && !o.diskFailing:
			o.log.Error("cannot write to the spool; the newest reports wait in memory until the disk or NATS takes them",
				"error", err, "limit_bytes", maxQueueBytes)
		case err == nil && o.diskFailing:
			o.log.Info("the spool can be written again")
		}
		if o.diskFailing = err != nil; o.diskFailing {
			o.queue.unpop(one)
			return err
		}
	}
	return nil
}

func (o *Outbox) logDelivery(err error) {
	switch {
	case errors.Is(err, bus.ErrForbidden) && !errors.Is(o.natsFault, bus.ErrForbidden):
		o.log.Error("cannot deliver reports; they wait in the spool", "error", err)
	case err != nil && o.natsFault == nil:
		o.log.Warn("cannot deliver reports; they wait in the spool", "error", err)
	case err == nil && o.natsFault != nil:
		o.log.Info("delivering reports again; the spool is empty", "dropped_since_start", o.Dropped())
	}
	o.natsFault = err
}
