package bus

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const sentHeader = "Ballast-Sent"

// noRoom has JetStream's codes for a full account, server and stream.
var noRoom = []jetstream.ErrorCode{10002, 10023, 10077}

var (
	// ErrAway is returned by Publish while there is no connection to NATS.
	ErrAway = errors.New("not connected to NATS")
	// ErrFull is wrapped when NATS has no room for a message.
	ErrFull = errors.New("the stream or its disk is full")
)

// Publish makes one attempt to store message in the stream, and returns nil
// once JetStream has acknowledged it. After an error the message may or may not
// be stored: send it again. Without a deadline in ctx it waits five seconds.
//
// A non-zero sent is the sender's clock at this attempt. It lets the receiver
// tell a wrong clock from a message that waited in a spool.
func Publish(ctx context.Context, js jetstream.JetStream, subject string, message []byte, sent time.Time) error {
	if !js.Conn().IsConnected() {
		return ErrAway
	} else if err := Permitted(js.Conn(), subject); err != nil {
		return err
	}
	m := &nats.Msg{Subject: subject, Data: message}
	if !sent.IsZero() {
		m.Header = nats.Header{sentHeader: {sent.UTC().Format(time.RFC3339Nano)}}
	}
	_, err := js.PublishMsg(ctx, m, jetstream.WithRetryAttempts(0))
	var refusal *jetstream.APIError
	switch {
	case err == nil:
		return nil
	case errors.Is(err, nats.ErrReconnectBufExceeded):
		return ErrAway
	case errors.Is(err, jetstream.ErrNoStreamResponse):
		return fmt.Errorf("publish to NATS: %w; `ballast serve` creates stream %s when it starts", err, Stream)
	case errors.As(err, &refusal) && slices.Contains(noRoom, refusal.ErrorCode):
		return fmt.Errorf("publish to NATS: %w (%w); check that `ballast serve` is running and collecting", ErrFull, refusal)
	}
	// NATS tells the connection, and not the request, that it lacks a permission.
	if last := js.Conn().LastError(); errors.Is(last, nats.ErrPermissionViolation) && strings.Contains(last.Error(), strconv.Quote(subject)) {
		return fmt.Errorf("%w: %w; allow it to this user of NATS", ErrForbidden, last)
	}
	return fmt.Errorf("publish to NATS: %w", err)
}

// Sent returns the sender's clock as Publish recorded it, if it did.
func Sent(h nats.Header) (time.Time, bool) {
	t, err := time.Parse(time.RFC3339Nano, h.Get(sentHeader))
	return t, err == nil
}
