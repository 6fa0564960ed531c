package route

import (
	"cmp"
	"encoding/json"
	"math"
	"slices"
	"sync"
	"time"

	"ballast/internal/storage/readplan"
)

// classes are the sizes of block that are timed apart. A probe reads as much, and the large ones are rarer.
var classes = [...]struct {
	upTo         int64
	probe, rarer int
}{{64 << 10, 16 << 10, 1}, {1 << 20, 256 << 10, 4}, {math.MaxInt64, 4 << 20, 32}}

func classOf(size int64) (class int) {
	for size > classes[class].upTo {
		class++
	}
	return class
}

const (
	// kept is how many samples each hour of the day keeps, and enough how many make a distribution.
	kept, enough = 400, 32
	// resolution is the count of steps in a distribution.
	resolution = 2000

	latencyNote   = "latency"
	latencyFormat = 1
)

// sample is a read's time in microseconds. If negative, the read was cancelled and would have taken longer.
type sample int32

const failure sample = math.MaxInt32

func (s sample) took() sample { return max(s, -s) }

// day holds the latest samples of each hour in UTC, oldest first: today's, and before them those of earlier days.
type day [24][]sample

// history is the latencies of each back end, by name and class. It is safe for concurrent use.
type history struct {
	mu      sync.Mutex
	days    map[string]*[len(classes)]day
	heard   map[series]time.Time
	changed bool
}

type series struct {
	backend string
	class   int
}

func newHistory() *history {
	return &history{days: map[string]*[len(classes)]day{}, heard: map[series]time.Time{}}
}

func (h *history) add(s series, now time.Time, v sample) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.days[s.backend] == nil {
		h.days[s.backend] = new([len(classes)]day)
	}
	hour := &h.days[s.backend][s.class][now.UTC().Hour()]
	*hour, h.changed = append((*hour)[max(len(*hour)+1-kept, 0):], v), true
	if v > 0 {
		h.heard[s] = now
	}
}

// hear puts off the next probe, also after one that timed out.
func (h *history) hear(s series, now time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.heard[s] = now
}

func (h *history) lastHeard(s series) time.Time {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.heard[s]
}

// samples goes back by hours from now until it has as many as are wanted.
// A class with too few borrows from smaller blocks until it has been measured.
func (h *history) samples(s series, now time.Time, wanted int) (found []sample) {
	h.mu.Lock()
	defer h.mu.Unlock()
	days := h.days[s.backend]
	for class := s.class; days != nil && class >= 0 && len(found) < enough; class-- {
		for back := 0; back < 24 && len(found) < wanted; back++ {
			found = append(found, days[class][(now.UTC().Hour()+24-back)%24]...)
		}
	}
	return found
}

// estimate is Kaplan and Meier's: a cancelled read passes its weight on to those that ran for
// longer. What none outlasted counts as never served.
func estimate(samples []sample) readplan.Latencies {
	slices.SortFunc(samples, func(a, b sample) int { return cmp.Or(cmp.Compare(a.took(), b.took()), cmp.Compare(b, a)) })
	steps, waiting := make([]time.Duration, 0, resolution), 1.0
	for i, s := range samples {
		if s < 0 || s == failure {
			continue
		}
		for waiting *= 1 - 1/float64(len(samples)-i); float64(len(steps)+1) <= (1-waiting)*resolution+1e-6; {
			steps = append(steps, time.Duration(s)*time.Microsecond)
		}
	}
	for len(steps) < resolution {
		steps = append(steps, readplan.Never)
	}
	return readplan.NewLatencies(steps)
}

type savedHistory struct {
	Format   int                           `json:"format"`
	Backends map[string]*[len(classes)]day `json:"backends"`
}

// encode returns nil if nothing has changed since it last ran.
func (h *history) encode() []byte {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.changed {
		return nil
	}
	h.changed = false
	document, _ := json.Marshal(savedHistory{latencyFormat, h.days}) // numbers cannot fail
	return document
}

// decode passes over a document that it cannot read, since latencies can be measured again.
func (h *history) decode(document []byte) {
	var saved savedHistory
	if json.Unmarshal(document, &saved) == nil && saved.Format == latencyFormat && saved.Backends != nil {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.days = saved.Backends
	}
}
