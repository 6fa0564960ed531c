package api

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"time"

	"ballast/internal/dashboards/access"
)

const (
	maxStreams = 256
	// eventPause is the least time between events. It is under a second, so that
	// the changes of one-second windows do not fall ever further behind.
	eventPause = 900 * time.Millisecond
	// heartbeat keeps proxies from closing an idle stream, and sendTimeout drops a
	// client that has stopped reading.
	heartbeat, sendTimeout = 15 * time.Second, 30 * time.Second
)

// events serves the status as server-sent events.
type events struct {
	Options
	open atomic.Int32
}

func (e *events) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	defer e.open.Add(-1)
	if e.open.Add(1) > maxStreams {
		fail(w, r, fmt.Errorf("%w with %d streams of events, which is the limit; close some pages", ErrBusy, maxStreams))
		return
	}
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Accel-Buffering", "no") // for nginx
	if r.Method == http.MethodHead {
		return
	}
	// A writer without deadlines has none to lift, so those errors do not matter.
	stream := http.NewResponseController(w)
	_ = stream.SetReadDeadline(time.Time{})
	send := func(text string) bool {
		_ = stream.SetWriteDeadline(time.Now().Add(sendTimeout))
		defer func() { _ = stream.SetWriteDeadline(time.Time{}) }()
		_, err := io.WriteString(w, text)
		return err == nil && stream.Flush() == nil
	}

	beat := time.NewTicker(heartbeat)
	defer beat.Stop()
	// A change during the pause after an event waits in next, which then becomes changed.
	var changed, next <-chan struct{}
	var paused <-chan time.Time
	status := func() bool {
		changed, next = nil, e.Backend.Changed() // first, so that no change is missed
		text := e.event(r.Context())
		paused = time.After(eventPause)
		return send(text)
	}
	// A session can end while its stream is open.
	for alive := status(); alive && e.Guard.Role(r) >= access.Reader; {
		select {
		case <-paused:
			changed = next
		case <-changed:
			alive = status()
		case <-beat.C:
			alive = send(": heartbeat\n\n")
		case <-r.Context().Done():
			return
		case <-e.Closing:
			return
		}
	}
}

// event is named "status", or "failure" if the status cannot be had.
func (e *events) event(ctx context.Context) string {
	var data []byte
	status, err := e.Backend.Status(ctx)
	if err == nil {
		data, err = json.Marshal(status)
	}
	if err != nil {
		data, _ = json.Marshal(Failure{err.Error()}) // cannot fail for a string
		return fmt.Sprintf("event: failure\ndata: %s\n\n", data)
	}
	return fmt.Sprintf("event: status\ndata: %s\n\n", data)
}
