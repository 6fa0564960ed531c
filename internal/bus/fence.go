package bus

import (
	"context"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// TermHeader names the term of the leader that wrote a message.
const TermHeader = "Ballast-Term"

// Fence keeps a deposed leader from writing to a bucket after its successor has.
// A nil one is for a server that has no rivals.
type Fence struct {
	Term int64
	// Check fails unless the term is known to be the present one.
	Check func(context.Context) error
}

// Writer makes a run of writes to one KV bucket. NATS takes each only if the bucket has had no
// other write since before the term was checked, however long this process has stood still.
type Writer struct {
	js   jetstream.JetStream
	term int64
	last uint64
}

// Begin starts a run of writes to the bucket behind a stream, from the stream's cached state.
func (f *Fence) Begin(ctx context.Context, js jetstream.JetStream, stream jetstream.Stream) (*Writer, error) {
	w := &Writer{js: js, last: stream.CachedInfo().State.LastSeq}
	if f == nil {
		return w, nil
	}
	w.term = f.Term
	return w, f.Check(ctx)
}

// Put sets the key that has this subject.
func (w *Writer) Put(ctx context.Context, subject string, value []byte) error {
	return w.write(ctx, &nats.Msg{Subject: subject, Data: value, Header: nats.Header{}})
}

// Delete removes the key that has this subject.
func (w *Writer) Delete(ctx context.Context, subject string) error {
	return w.write(ctx, &nats.Msg{Subject: subject, Header: nats.Header{"KV-Operation": {"DEL"}}})
}

func (w *Writer) write(ctx context.Context, m *nats.Msg) error {
	if w.term > 0 {
		m.Header.Set(TermHeader, strconv.FormatInt(w.term, 10))
	}
	ack, err := w.js.PublishMsg(ctx, m, jetstream.WithExpectLastSequence(w.last))
	if err == nil {
		w.last = ack.Sequence
	}
	return err
}
