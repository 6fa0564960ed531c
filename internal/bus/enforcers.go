package bus

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// EnforcerBucket is the KV bucket in which enforcers say what they apply. NATS drops
// the entry of one that has been silent for EnforcerTTL.
const (
	EnforcerBucket = "BALLAST_ENFORCERS"
	EnforcerTTL    = 30 * time.Second

	enforcerStream = "KV_" + EnforcerBucket
	enforcerPrefix = "$KV." + EnforcerBucket + "."
)

// EnforcerKey is the key of one enforcer's entry.
func EnforcerKey(role, name string) string { return escape(role+" "+name, '=') }

// EnsureEnforcers makes the bucket if it is missing. Enforcers cannot: whoever may
// make a stream can have it republish to any subject, those of policies included.
func EnsureEnforcers(ctx context.Context, js jetstream.JetStream) error {
	_, err := js.Stream(ctx, enforcerStream)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		// CreateKeyValue would allow roll-ups, with which one writer can erase every key.
		_, err = createStream(ctx, js, jetstream.StreamConfig{
			Name: enforcerStream, Description: "What Ballast's enforcers apply", Subjects: []string{enforcerPrefix + ">"},
			MaxMsgsPerSubject: 1, MaxAge: EnforcerTTL, Duplicates: time.Second, MaxBytes: 64 << 20, Discard: jetstream.DiscardNew,
		})
	}
	if err != nil {
		return fmt.Errorf("set up NATS bucket %s: %w", EnforcerBucket, err)
	}
	return nil
}
