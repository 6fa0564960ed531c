package policies

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/policies/entry"
)

const (
	retryInterval = time.Second
	// checkInterval is how often the server's clock is read and the bucket
	// checked for having been replaced.
	checkInterval  = 5 * time.Second
	requestTimeout = 5 * time.Second
)

var (
	errConnectionChanged = errors.New("the connection to NATS changed")
	errWatchEnded        = errors.New("the bucket was replaced or its watch ended")
)

// Watcher follows the policies that a Ballast server publishes. A policy is in
// force until it is withdrawn or its lease ends. Leases are timed here, so they
// end on time when NATS or the server is gone, whatever the hosts' clocks say.
type Watcher struct {
	js     jetstream.JetStream
	log    *slog.Logger
	leases *leases
	stop   context.CancelFunc
	done   chan struct{}
	// trouble is the last fault logged, so that a lasting one is logged once.
	trouble string
}

// Watch starts a Watcher and returns at once. NATS need not be up, nor the
// server have run yet; js should be on a connection that reconnects for ever.
// Faults and unreadable entries go to log, or nowhere if it is nil.
func Watch(js jetstream.JetStream, log *slog.Logger) *Watcher {
	ctx, stop := context.WithCancel(context.Background())
	w := &Watcher{
		js: js, log: cmp.Or(log, slog.New(slog.DiscardHandler)),
		leases: newLeases(), stop: stop, done: make(chan struct{}),
	}
	go w.run(ctx)
	return w
}

// Current returns the policies in force, by id and of every kind and mode, and
// a channel that is closed when they next change. A mere renewal is not a
// change. The policies share memory between calls and must not be modified.
// It is safe for concurrent use.
func (w *Watcher) Current() (inForce []Policy, changed <-chan struct{}) {
	return w.leases.current()
}

// Close stops watching, after which no policy is in force. It leaves the
// connection open, and may be called more than once.
func (w *Watcher) Close() {
	w.stop()
	<-w.done
}

func (w *Watcher) run(ctx context.Context) {
	defer close(w.done)
	defer w.leases.keepOnly(nil)
	for {
		err := w.follow(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case errors.Is(err, errConnectionChanged), errors.Is(err, errWatchEnded):
			w.log.Debug("watching policies afresh", "reason", err)
		case err.Error() != w.trouble:
			w.trouble = err.Error()
			w.log.Warn("cannot watch policies; those in force run out their leases; retrying", "bucket", entry.Bucket, "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryInterval):
		}
	}
}

// follow reads the bucket and then its changes, until something goes wrong.
// The client could resume a watch by itself, but would miss withdrawals whose
// markers have expired, and everything in a bucket that was made anew.
func (w *Watcher) follow(ctx context.Context) error {
	if !w.js.Conn().IsConnected() {
		return nats.ErrDisconnected
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	status := w.js.Conn().StatusChanged()
	defer w.js.Conn().RemoveStatusListener(status)
	go func() {
		<-status
		cancel(errConnectionChanged)
	}()

	created, clock, err := w.inspect(ctx)
	if err != nil {
		return err
	}
	// The watch lives as long as its context, so only its start may time out.
	starting := time.AfterFunc(requestTimeout, func() { cancel(nats.ErrTimeout) })
	updates, err := w.subscribe(ctx)
	starting.Stop()
	if err != nil {
		return cmp.Or(context.Cause(ctx), err)
	}
	defer func() { go drain(updates) }()
	w.trouble = ""

	check := time.NewTicker(checkInterval)
	defer check.Stop()
	initial := map[string]bool{}
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-check.C:
			var again time.Time
			if again, clock, err = w.inspect(ctx); err != nil {
				return err
			} else if !again.Equal(created) {
				return errWatchEnded
			}
		case e, open := <-updates:
			switch {
			case !open:
				return errWatchEnded
			case e == nil: // everything that the bucket held has been seen
				w.leases.keepOnly(initial)
				initial = nil
			default:
				if initial != nil {
					initial[e.Key()] = true
				}
				w.apply(e, clock)
			}
		}
	}
}

// inspect returns when the bucket was made, and a reading of the server's clock.
func (w *Watcher) inspect(ctx context.Context) (created time.Time, clock natsClock, err error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	asked := time.Now()
	stream, err := w.js.Stream(ctx, entry.Stream)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return created, clock, errors.New("the bucket does not exist yet; `ballast serve` makes it")
	} else if err != nil {
		return created, clock, cmp.Or(context.Cause(ctx), err)
	}
	info := stream.CachedInfo()
	if info.TimeStamp.IsZero() {
		return created, clock, errors.New("NATS does not tell its time; upgrade it to 2.10 or later")
	}
	return info.Created, natsClock{ours: asked, theirs: info.TimeStamp}, nil
}

func (w *Watcher) subscribe(ctx context.Context) (<-chan jetstream.KeyValueEntry, error) {
	kv, err := w.js.KeyValue(ctx, entry.Bucket)
	if err != nil {
		return nil, err
	}
	watch, err := kv.WatchAll(ctx)
	if err != nil {
		return nil, err
	}
	return watch.Updates(), nil
}

// drain frees a client that is blocked on a full channel, so that it can close it.
func drain(updates <-chan jetstream.KeyValueEntry) {
	for open := true; open; {
		_, open = <-updates
	}
}

func (w *Watcher) apply(e jetstream.KeyValueEntry, clock natsClock) {
	if e.Operation() != jetstream.KeyValuePut {
		w.leases.drop(e.Key())
		return
	}
	p, lease, err := entry.Decode[Policy](e.Value())
	if err != nil {
		w.log.Warn("ignoring a policy", "key", e.Key(), "error", err)
		w.leases.drop(e.Key())
		return
	}
	w.leases.hold(e.Key(), p, clock.deadline(e.Created(), lease, time.Now()))
}
