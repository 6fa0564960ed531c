package listen

import (
	"errors"
	"io"
	"maps"
	"net/http"
	"sync"
	"sync/atomic"
)

const (
	// The first smallBody bytes of a request are always read, so large ones cannot shut out the usual.
	smallBody = 128 << 10
	// largeBodies bounds the rest, of all requests together.
	largeBodies = 32 << 20
)

var errBusy = errors.New("too many large requests are under way; try again")

// Intake bounds the bytes of the request bodies that an HTTP server holds at once, and counts
// the requests that it refuses. Each handler still limits its own. The zero value is ready.
type Intake struct {
	held atomic.Int64

	mu      sync.Mutex
	refused map[int]int64
}

// Wrap charges a body as it is read, and so only once next has seen fit to read it.
// A request for which there is no room is answered 503.
func (in *Intake) Wrap(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		x, charged := &exchange{ResponseWriter: w, ReadCloser: r.Body, intake: in}, *r
		defer x.release()
		charged.Body = x
		next.ServeHTTP(x, &charged)
	})
}

// Refused counts the requests turned away for what they hold or lack, by status.
func (in *Intake) Refused() map[int]int64 {
	counts := map[int]int64{
		http.StatusBadRequest: 0, http.StatusUnauthorized: 0, http.StatusForbidden: 0,
		http.StatusRequestEntityTooLarge: 0, http.StatusUnsupportedMediaType: 0, http.StatusServiceUnavailable: 0,
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	maps.Copy(counts, in.refused)
	return counts
}

// exchange is both the body of a request and the writer of its answer. A reverse
// proxy reads the one in another goroutine, even after the handler has returned.
type exchange struct {
	http.ResponseWriter
	io.ReadCloser
	intake *Intake

	mu                sync.Mutex
	read, charged     int64
	starved, released bool
}

func (x *exchange) Read(p []byte) (int, error) {
	n, err := x.ReadCloser.Read(p)
	x.mu.Lock()
	defer x.mu.Unlock()
	x.read += int64(n)
	if more := x.read - smallBody - x.charged; more > 0 && !x.released {
		if x.charged += more; x.intake.held.Add(more) > largeBodies {
			// Its room is given up at once, or a crowd of requests would all be refused.
			x.intake.held.Add(-x.charged)
			x.starved, x.released = true, true
		}
	}
	if x.starved {
		return n, errBusy
	}
	return n, err
}

func (x *exchange) release() {
	x.mu.Lock()
	defer x.mu.Unlock()
	if !x.released {
		x.intake.held.Add(-x.charged)
	}
	x.released = true
}

func (x *exchange) WriteHeader(status int) {
	x.mu.Lock()
	starved := x.starved
	x.mu.Unlock()
	if starved {
		status = http.StatusServiceUnavailable
	}
	if starved || status/100 == 4 && status != http.StatusNotFound {
		x.intake.count(status)
	}
	x.ResponseWriter.WriteHeader(status)
}

// Unwrap is for http.ResponseController.
func (x *exchange) Unwrap() http.ResponseWriter { return x.ResponseWriter }

func (in *Intake) count(status int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.refused == nil {
		in.refused = map[int]int64{}
	}
	in.refused[status]++
}
