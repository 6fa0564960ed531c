package ingest

import (
	"context"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/collector/archive"
)

const (
	// linger is how long a batch waits for company while the archive is idle.
	linger = 50 * time.Millisecond
	// A batch is full at either of these.
	batchMessages = 8192
	batchBytes    = 32 << 20
	// reportBytes is about what a report takes on its way to the archive, besides its values.
	reportBytes = 512
)

// message is a message of the bus with what it holds.
type message struct {
	jetstream.Msg
	content archive.Batch
}

// gather decodes messages into the next batch while the last is being stored,
// so batches grow with the load. It closes batches when ctx ends.
func (c *Consumer) gather(ctx context.Context, messages <-chan jetstream.Msg, batches chan<- []*message, stored <-chan struct{}) {
	defer close(batches)
	var (
		screen        = newScreen(c.monitor)
		next, storing []*message
		size          int
		// lingering is nil once the next batch has waited long enough.
		lingering <-chan time.Time
		// since is when the oldest of the held messages came, or was last renewed.
		since, nextSince time.Time
	)
	renew := time.NewTicker(ackWait / 8)
	defer renew.Stop()
	for {
		in, out := messages, batches
		if full := len(next) >= batchMessages || size >= batchBytes; full {
			in, lingering = nil, nil
		}
		if len(next) == 0 || lingering != nil || storing != nil {
			out = nil
		}
		select {
		case m := <-in:
			content, err := screen.read(m, time.Now())
			if err != nil {
				c.monitor.reject(m, err)
				continue
			}
			if len(next) == 0 {
				lingering, nextSince = time.After(linger), time.Now()
			}
			next, size = append(next, &message{m, content}), size+len(m.Data())+reportBytes*len(content.Reports)
		case <-lingering:
			lingering = nil
		case out <- next:
			storing, since, next, size = next, nextSince, nil, 0
		case <-stored:
			storing = nil
		case <-renew.C:
			since, nextSince = hold(storing, since), hold(next, nextSince)
		case <-ctx.Done():
			return
		}
	}
}

// hold keeps NATS from sending a batch again if it has been waiting long, and
// returns when its wait now began.
func hold(batch []*message, since time.Time) time.Time {
	if time.Since(since) < ackWait/4 {
		return since
	}
	for _, m := range batch {
		_ = m.InProgress() // at worst it comes again, as a repeat
	}
	return time.Now()
}
