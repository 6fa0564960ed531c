package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// DefaultMaxBytes bounds the stream unless StreamOptions say otherwise.
const DefaultMaxBytes = 1 << 30

// StreamOptions size the stream.
type StreamOptions struct {
	// MaxBytes bounds the messages that wait for the collector. Zero means
	// DefaultMaxBytes.
	MaxBytes int64
	// Replicas is the number of NATS servers that hold each message. Zero means
	// one for a new stream, and no change for an existing one.
	Replicas int
}

// EnsureStream creates the stream or brings it in line with o. It is a work
// queue on disk that refuses new messages when full, so that they stay with
// their senders. Settings that o does not cover are left as they are.
func EnsureStream(ctx context.Context, js jetstream.JetStream, o StreamOptions) (jetstream.Stream, error) {
	if o.MaxBytes < 0 || o.Replicas < 0 || o.Replicas > 5 {
		return nil, fmt.Errorf("NATS stream of %d bytes with %d replicas: give a positive size and 1 to 5 replicas", o.MaxBytes, o.Replicas)
	}
	config := jetstream.StreamConfig{
		Name:        Stream,
		Description: "Ballast reports and feedback that are not yet in the archive",
		Storage:     jetstream.FileStorage,
		Replicas:    1,
	}
	limit := cmp.Or(o.MaxBytes, DefaultMaxBytes)
	switch existing, err := js.Stream(ctx, Stream); {
	case err == nil:
		info := existing.CachedInfo()
		config = info.Config
		lower := limit < config.MaxBytes || config.MaxBytes < 0
		if lower && info.State.Bytes > uint64(limit/2) {
			// NATS would delete the oldest messages to meet a lower limit, and
			// more may be arriving. It is applied at a later call, once they
			// have been collected.
			limit = config.MaxBytes
		}
	case !errors.Is(err, jetstream.ErrStreamNotFound):
		return nil, streamError(err)
	}
	config.Subjects = []string{ReportSubjects, FeedbackSubjects}
	config.Retention = jetstream.WorkQueuePolicy
	config.Discard = jetstream.DiscardNew
	config.MaxBytes = limit
	config.Replicas = cmp.Or(o.Replicas, config.Replicas)
	stream, err := js.CreateOrUpdateStream(ctx, config)
	if err != nil {
		return nil, streamError(err)
	}
	return stream, nil
}

func streamError(err error) error {
	if errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrJetStreamNotEnabled) ||
		errors.Is(err, jetstream.ErrJetStreamNotEnabledForAccount) {
		return fmt.Errorf("set up NATS stream %s: %w; turn JetStream on (nats-server -js)", Stream, err)
	}
	return fmt.Errorf("set up NATS stream %s: %w", Stream, err)
}
