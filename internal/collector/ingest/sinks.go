package ingest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/collector/archive"
	"ballast/telemetry"
)

// ArchiveSink writes an import straight to an archive.
type ArchiveSink struct {
	Archive Appender
	// Appended adds up what became of the batches so far.
	Appended archive.Appended
}

// Put appends b. Reports past a limit of the archive are an error, though the
// rest of b is stored.
func (s *ArchiveSink) Put(ctx context.Context, b archive.Batch) error {
	appended, err := s.Archive.Append(ctx, b)
	s.Appended.Add(appended)
	return cmp.Or(err, appended.Refusal)
}

// busPatience is how long an import waits for NATS to come back.
const busPatience = 30 * time.Second

const streamFull trouble = "the NATS stream is full; waiting for `ballast serve` to empty it"

// BusSink sends an import through NATS, to a server that may start later.
type BusSink struct {
	js      jetstream.JetStream
	monitor *monitor
	// screen charges the import as the server will, which could not tell it what was dropped.
	screen *screen
	// streamSeen tells a stream that is restarting from one that was never made.
	streamSeen bool
}

// NewBusSink returns a sink that says on log, which may be nil, when it waits.
func NewBusSink(js jetstream.JetStream, log *slog.Logger) *BusSink {
	m := newMonitor(log)
	return &BusSink{js: js, monitor: m, screen: newScreen(m)}
}

// Put returns once JetStream has stored b. While the stream is full it waits,
// for as long as ctx allows. It sends nothing of a batch that would pass a quota.
func (s *BusSink) Put(ctx context.Context, b archive.Batch) error {
	messages, err := telemetry.EncodeReports(b.Reports)
	if err != nil {
		return err
	}
	if full := s.charge(b, time.Now()); full != nil {
		return fmt.Errorf("the server would drop the rest, as %w; or import straight into the archive, with --dir or --postgres", full.refusal(importer))
	}
	for _, m := range messages {
		if err := s.publish(ctx, bus.RelaySubject(importer), m); err != nil {
			return err
		}
	}
	for _, f := range b.Feedback {
		m, err := telemetry.EncodeFeedback(f)
		if err != nil {
			return err
		}
		if err := s.publish(ctx, bus.FeedbackSubject(importer), m); err != nil {
			return err
		}
	}
	return nil
}

// charge returns the first quota that b passes, or nil.
func (s *BusSink) charge(b archive.Batch, now time.Time) *quota {
	for _, r := range b.Reports {
		if full := s.screen.chargeReport(bus.Origin{Sender: importer, Relayed: true}, r, now); full != nil {
			return full
		}
	}
	for _, f := range b.Feedback {
		for _, r := range f.Readings {
			if !s.screen.chargeFigure(importer, r.Figure, now) {
				return &s.screen.figures
			}
		}
	}
	return nil
}

func (s *BusSink) publish(ctx context.Context, subject string, message []byte) error {
	deadline := time.Now().Add(busPatience)
	for retry := (backoff{}); ctx.Err() == nil; retry.wait(ctx) {
		switch err := bus.Publish(ctx, s.js, subject, message, time.Time{}); {
		case err == nil:
			s.streamSeen = true
			return nil
		case errors.Is(err, bus.ErrFull):
			s.monitor.fault(streamFull, err)
			s.streamSeen, deadline = true, time.Now().Add(busPatience)
		case errors.Is(err, bus.ErrForbidden), errors.Is(err, jetstream.ErrNoStreamResponse) && !s.streamSeen:
			return err
		case errors.Is(err, nats.ErrMaxPayload) || s.js.Conn().IsClosed() || time.Now().After(deadline):
			return fmt.Errorf("%w; it is safe to run the import again", err)
		}
	}
	return ctx.Err()
}
