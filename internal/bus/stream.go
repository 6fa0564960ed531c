package bus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const defaultMaxBytes = 1 << 30

// StreamOptions size the stream.
type StreamOptions struct {
	// MaxBytes bounds the messages that wait for the collector. Zero means 1 GiB.
	MaxBytes int64
}

// EnsureStream creates the stream or brings it in line with o. It is a work
// queue on disk that refuses new messages when full, so that they stay with
// their senders. Settings that o does not cover are left as they are.
func EnsureStream(ctx context.Context, js jetstream.JetStream, o StreamOptions) (jetstream.Stream, error) {
	config := jetstream.StreamConfig{
		Name: Stream, Description: "Ballast reports and feedback that are not yet in the archive", Storage: jetstream.FileStorage,
	}
	limit := cmp.Or(o.MaxBytes, defaultMaxBytes)
	stream, err := js.Stream(ctx, Stream)
	if err == nil {
		info := stream.CachedInfo()
		config = info.Config
		lower := limit < config.MaxBytes || config.MaxBytes < 0
		if lower && info.State.Bytes > uint64(limit/2) {
			// NATS would delete the oldest messages to meet a lower limit, and
			// more may be arriving. It is applied at a later call, once they
			// have been collected.
			limit = config.MaxBytes
		}
	} else if !errors.Is(err, jetstream.ErrStreamNotFound) {
		return nil, streamError(err)
	}
	before := config
	config.Subjects = []string{ReportSubjects, FeedbackSubjects}
	config.Retention, config.Discard, config.MaxBytes = jetstream.WorkQueuePolicy, jetstream.DiscardNew, limit
	// The collector could not pull a much larger message, and NATS keeps in memory any ids that senders give theirs.
	config.MaxMsgSize, config.Duplicates = 1<<20, time.Second
	// A needless update could undo another server's.
	if reflect.DeepEqual(config, before) {
		return stream, nil
	}
	if err == nil {
		stream, err = js.UpdateStream(ctx, config)
	} else {
		stream, err = createStream(ctx, js, config)
	}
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
