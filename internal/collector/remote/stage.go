package remote

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/collector/archive"
	"ballast/telemetry"
)

const (
	stream = "BALLAST_REMOTE_WRITE"
	// The stream listens with a wildcard, because NATS delivers a consumer only to a literal
	// subscription. Otherwise an enforcer could aim its consumer of policies here.
	subject, subjects = "ballast.remote-write.requests", "ballast.remote-write.*"
	durable           = "assembler"
	// A message is its version, and then a compressed request of remote write 1.0.
	messageVersion = 1

	// tick is how often reports are taken from the assembler.
	tick = 250 * time.Millisecond
	// fetched bounds the messages that are read in one tick.
	fetched = 256
)

// stage is the stream in which requests wait. It is made by the first of them, so
// that a server which gets none takes no room for it.
type stage struct {
	js       jetstream.JetStream
	maxBytes int64
	made     chan struct{}
}

func (s *stage) put(ctx context.Context, bodies [][]byte) error {
	for _, body := range bodies {
		message := append([]byte{messageVersion}, body...)
		err := bus.Publish(ctx, s.js, subject, message, time.Time{})
		if errors.Is(err, jetstream.ErrNoStreamResponse) {
			if err = s.create(ctx); err == nil {
				err = bus.Publish(ctx, s.js, subject, message, time.Time{})
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// create makes the stream as safe as the one for reports.
func (s *stage) create(ctx context.Context) error {
	reports, err := s.js.Stream(ctx, bus.Stream)
	if err == nil {
		_, err = s.js.CreateStream(ctx, jetstream.StreamConfig{
			Name: stream, Description: "Prometheus remote write that is not yet in Ballast's archive", Subjects: []string{subjects},
			Storage: jetstream.FileStorage, Retention: jetstream.WorkQueuePolicy, Discard: jetstream.DiscardNew,
			MaxBytes: s.maxBytes, Replicas: reports.CachedInfo().Config.Replicas,
		})
	}
	if err != nil {
		return fmt.Errorf("set up NATS stream %s: %w", stream, err)
	}
	select {
	case s.made <- struct{}{}:
	default:
	}
	return nil
}

// open makes the consumer anew, so that all that is in the stream comes at once
// and in order, also what an earlier run had read.
func (s *stage) open(ctx context.Context) (jetstream.Consumer, error) {
	if !s.js.Conn().IsConnected() {
		return nil, bus.ErrAway
	}
	if err := s.js.DeleteConsumer(ctx, stream, durable); err != nil && !errors.Is(err, jetstream.ErrConsumerNotFound) {
		return nil, err
	}
	return s.js.CreateConsumer(ctx, stream, jetstream.ConsumerConfig{
		Durable: durable, AckPolicy: jetstream.AckExplicitPolicy, AckWait: 5 * patience, MaxAckPending: -1,
	})
}

// Run moves requests from the bus to the archive until ctx ends. It waits out
// faults by starting over: all that is not in the archive is still on the bus.
func (r *Receiver) Run(ctx context.Context, a archive.Archive) {
	defer r.followed.Set(0)
	defer r.stalled.Set(0)
	for ctx.Err() == nil {
		wait := time.Second
		if err := r.collect(ctx, a); errors.Is(err, jetstream.ErrStreamNotFound) {
			r.stalled.Set(0)
			wait = 5 * time.Second // another server may make it
		} else if ctx.Err() == nil {
			r.stalled.Set(1)
			r.warn("remote write waits on the bus, and will be tried again", err.Error())
		}
		select {
		case <-ctx.Done():
		case <-r.stage.made:
		case <-time.After(wait):
		}
	}
}

// run is one spell of work, from a new consumer to the first fault.
type run struct {
	*Receiver
	assembler *assembler
	store     store
	// held are the messages not yet acknowledged, and acked counts those before them.
	held  []jetstream.Msg
	acked int64
}

func (r *Receiver) collect(ctx context.Context, a archive.Archive) error {
	consumer, err := r.stage.open(ctx)
	if err != nil {
		return err
	}
	w := run{Receiver: r, assembler: newAssembler(r.rules, r.drop, &r.lags), store: store{archive: a}}
	if err := w.store.load(ctx, w.assembler.types); err != nil {
		return err
	}
	for {
		if err := w.step(ctx, consumer); err != nil {
			return err
		}
	}
}

func (w *run) step(ctx context.Context, consumer jetstream.Consumer) error {
	if !w.stage.js.Conn().IsConnected() {
		return bus.ErrAway
	}
	ctx, cancel := context.WithTimeout(ctx, 2*patience)
	defer cancel()
	batch, err := consumer.Fetch(fetched, jetstream.FetchMaxWait(tick))
	if err != nil {
		return err
	}
	for m := range batch.Messages() {
		if err := w.take(m); err != nil {
			return err
		}
		if w.assembler.waiting+len(w.assembler.feedback) > maxWaiting {
			if err := w.flush(ctx, true); err != nil {
				return err
			}
		}
	}
	if err := errors.Join(batch.Error(), ctx.Err()); err != nil {
		return err
	}
	return w.flush(ctx, false)
}

func (w *run) take(m jetstream.Msg) error {
	data := m.Data()
	if len(data) > 0 && data[0] > messageVersion {
		return errors.New("a message is from a newer release; upgrade")
	}
	in := arrival{time.Now(), w.acked + int64(len(w.held))}
	w.held = append(w.held, m)
	r, err := decodeMessage(data)
	if err != nil {
		w.drop(invalid, 1, "a message on the bus is damaged")
		return nil
	}
	_, _, _ = r.sift(in.at.Add(24 * time.Hour).UnixMilli()) // whoever has the bus's token can write to it
	w.assembler.add(r, in)
	return nil
}

func decodeMessage(data []byte) (*request, error) {
	message, err := decompress(data[min(1, len(data)):])
	if err != nil {
		return nil, err
	}
	return decodeV1(message)
}

func (w *run) flush(ctx context.Context, hurry bool) error {
	a := w.assembler
	if len(w.held) > 0 {
		for more := true; more; {
			b, again := a.due(time.Now(), hurry)
			appended, err := w.store.append(ctx, b)
			if errors.Is(err, telemetry.ErrInvalid) { // no retry can succeed
				w.drop(invalid, len(b.Reports)+len(b.Feedback), err.Error())
			} else if err != nil {
				return err
			}
			if appended.Refusal != nil {
				w.drop(overLimit, int(appended.Refused), appended.Refusal.Error())
			}
			w.stored.Add(float64(appended.Samples + appended.Feedback))
			more = again
		}
		if a.typesChanged {
			if err := w.store.saveTypes(ctx, a.types); err != nil {
				return err
			}
			a.typesChanged = false
		}
		for oldest := a.oldest(); len(w.held) > 0 && w.acked < oldest; w.held, w.acked = w.held[1:], w.acked+1 {
			_ = w.held[0].Ack() // at worst it comes again, as a repeat
		}
		a.forget(time.Now())
	}
	w.followed.Set(float64(a.followed))
	w.stalled.Set(0)
	return nil
}
