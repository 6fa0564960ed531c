package enforce

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/policies"
)

// Attach makes the enforcer follow the policies published on nc, and report what
// it applies, until Close. It returns at once, and NATS need not be up.
func (e *Enforcer) Attach(nc *nats.Conn) error {
	if err := bus.PermittedToEnforce(nc, bus.Role(e.options.Role), e.options.Name); err != nil {
		return err
	}
	js, err := jetstream.New(nc)
	if err != nil {
		return err
	}
	e.setting.Lock()
	defer e.setting.Unlock()
	select {
	case <-e.closed:
		return errors.New("cannot follow policies after stopping")
	default:
	}
	ctx, cancel := context.WithCancel(context.Background())
	e.tasks.Go(func() { e.publish(ctx, js) })
	e.tasks.Go(func() {
		defer cancel()
		watcher := policies.Watch(js, e.options.Log)
		defer watcher.Close()
		for {
			inForce, changed := watcher.Current()
			e.Set(inForce)
			select {
			case <-changed:
			case <-e.closed:
				return
			}
		}
	})
	return nil
}

// publish keeps the enforcer's report in NATS. Failures are not worth a warning,
// since the watcher gives one for the same causes.
func (e *Enforcer) publish(ctx context.Context, js jetstream.JetStream) {
	key := bus.EnforcerKey(string(e.options.Role), e.options.Name)
	var kv jetstream.KeyValue
	for ctx.Err() == nil {
		report, pause := e.Report(), reportInterval
		var err error
		if kv, err = put(ctx, js, kv, key, report); err != nil {
			e.options.Log.Debug("cannot report the policies applied here", "error", err)
			if pause = time.Second; ctx.Err() == nil {
				kv = nil
			}
		}
		e.awaitChange(ctx, report.Policies, pause)
	}
	if kv != nil && js.Conn().IsConnected() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = kv.Delete(ctx, key) // it expires anyway
	}
}

// awaitChange returns once other policies than these are applied, or after a pause.
func (e *Enforcer) awaitChange(ctx context.Context, applied []string, pause time.Duration) {
	due := time.After(pause)
	for t := e.table.Load(); slices.Equal(t.applied, applied); t = e.table.Load() {
		select {
		case <-t.replaced:
		case <-due:
			return
		case <-ctx.Done():
			return
		}
	}
}

// put stores a report in kv, or if that is nil in the bucket that it finds.
func put(ctx context.Context, js jetstream.JetStream, kv jetstream.KeyValue, key string, r Report) (jetstream.KeyValue, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	value, err := json.Marshal(storedReport{reportVersion, r})
	if err == nil && kv == nil {
		kv, err = js.KeyValue(ctx, bus.EnforcerBucket)
	}
	if err == nil {
		_, err = kv.Put(ctx, key, value)
	}
	return kv, err
}
