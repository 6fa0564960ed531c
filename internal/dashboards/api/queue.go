package api

import (
	"errors"
	"fmt"
	"net/http"
	"time"
)

const (
	queueSlots = 8
	queueWait  = 10 * time.Second
	// answerTimeout takes a slot back from a client that has stopped reading.
	answerTimeout = 2 * time.Minute
)

// ErrBusy is wrapped when a request is refused because too many like it are under way.
var ErrBusy = errors.New("the server is busy")

// Queue bounds the memory of requests that read much of the archive, by answering
// only a few at once. Status and commands never pass through one.
type Queue chan struct{}

// NewQueue returns an empty queue.
func NewQueue() Queue { return make(Queue, queueSlots) }

// Wrap calls next in its turn, or refuse with an ErrBusy if that is too long in coming.
func (q Queue) Wrap(next http.Handler, refuse func(http.ResponseWriter, *http.Request, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case q <- struct{}{}:
			defer func() { <-q }()
			next.ServeHTTP(impatient{w}, r)
		case <-time.After(queueWait):
			refuse(w, r, fmt.Errorf("%w with %d other long requests; try again", ErrBusy, queueSlots))
		case <-r.Context().Done():
		}
	})
}

// impatient times an answer from its first byte, so that a long read of the archive does not count.
type impatient struct{ http.ResponseWriter }

func (w impatient) WriteHeader(status int) {
	_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now().Add(answerTimeout)) // not every writer has deadlines
	w.ResponseWriter.WriteHeader(status)
}
