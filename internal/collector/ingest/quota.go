package ingest

import (
	"fmt"
	"hash/maphash"
	"time"
)

const day = 24 * time.Hour

// A quota bounds what one sender can bring in of something that all senders share. Each
// name is charged to the first who uses it, until nobody has used it for a while.
type quota struct {
	limit int
	hold  time.Duration
	// passed says what a sender at the limit has done, and what to do about it.
	passed string

	names map[uint64]*holding
	used  map[string]int
	swept time.Time
}

type holding struct {
	sender string
	cost   int
	last   time.Time
}

// maxHoldings bounds a quota's own memory. Only senders that share the token, and
// so can take any number of names for themselves, come near it.
const maxHoldings = 250_000

var seed = maphash.MakeSeed()

// take charges sender for a name, given by its number or hash, unless the name is in use already.
func (q *quota) take(sender string, name uint64, cost int, now time.Time) bool {
	if now.Sub(q.swept) >= min(q.hold/6, time.Hour) {
		q.sweep(now)
	}
	if h := q.names[name]; h != nil {
		h.last = now
		return true
	}
	if q.used[sender]+cost > q.limit {
		return false
	}
	if q.names == nil || len(q.names) >= maxHoldings {
		q.names, q.used = map[uint64]*holding{}, map[string]int{}
	}
	q.names[name] = &holding{sender, cost, now}
	q.used[sender] += cost
	return true
}

func (q *quota) sweep(now time.Time) {
	q.swept = now
	for name, h := range q.names {
		if now.Sub(h.last) >= q.hold {
			delete(q.names, name)
			if q.used[h.sender] -= h.cost; q.used[h.sender] == 0 {
				delete(q.used, h.sender)
			}
		}
	}
}

func (q *quota) refusal(sender string) error { return fmt.Errorf("sender %q %s", sender, q.passed) }
