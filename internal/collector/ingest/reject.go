package ingest

import (
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/telemetry"
)

// reject disposes of a message that cannot be stored. Only one whose sender is at fault
// is dropped. Any other stays in the stream and comes back, less and less often.
// If NATS misses the verdict, the message comes again and gets the same one.
func (m *monitor) reject(msg jetstream.Msg, err error) {
	kind := deferred
	m.update(func(s *Stats) {
		count := &s.Deferred
		switch {
		case errors.Is(err, telemetry.ErrInvalid):
			kind, count = malformed, &s.Malformed
		case errors.Is(err, errMisnamed):
			kind, count = misnamed, &s.Misnamed
		case errors.Is(err, errAbandoned):
			kind, count = abandoned, &s.Abandoned
		}
		*count++
	})
	m.fault(kind, fmt.Errorf("message on %s: %w", msg.Subject(), err))
	if kind != deferred {
		_ = msg.Term()
		return
	}
	const step, maxSteps = 2 * time.Second, 150
	delay := step
	if meta, err := msg.Metadata(); err == nil {
		delay *= time.Duration(min(meta.NumDelivered, maxSteps))
	}
	_ = msg.NakWithDelay(delay)
}
