//go:build soak && linux && amd64

package e2e

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/policies/effector"
	"ballast/internal/policies/entry"
	"ballast/policies"
)

const policyLease = 4 * time.Second

// auditFences notes, as each write of a leader commits, the term that it was made in and the present one.
const auditFences = `
CREATE TABLE soak_writes (target text, fenced bigint, present bigint);
CREATE FUNCTION soak_note() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
	INSERT INTO soak_writes SELECT TG_TABLE_NAME, nullif(current_setting('ballast.term', true), '')::bigint, term FROM leader;
	RETURN NULL;
END $$`

// act is a leader's write to the bucket, or its call to the webhook.
type act struct {
	term   int64
	revert bool
}

// grant is one lease of one policy.
type grant struct {
	id      string
	expires int64
}

// sighting has a time by which a lease had begun, and the last at which it was in force.
type sighting struct{ begun, last time.Time }

// witness records what leaders do, and what enforcers hold to be in force.
type witness struct {
	*system
	// js reaches NATS by no link.
	js        jetstream.JetStream
	enforcers []*policies.Watcher
	// links are the first enforcer's.
	links []*link

	mu               sync.Mutex
	published, calls []act
	sightings        map[grant]sighting
	// isolated has the terms whose leader could not learn of its successor.
	isolated map[int64]bool
}

func newWitness(s *system) *witness {
	return &witness{system: s, sightings: map[grant]sighting{}, isolated: map[int64]bool{}}
}

// termOf returns 0 if there is none.
func termOf(header string) int64 {
	term, _ := strconv.ParseInt(header, 10, 64)
	return term
}

func (w *witness) webhook() (url string) {
	hook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var call effector.Call
		if json.NewDecoder(r.Body).Decode(&call) == nil {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.calls = append(w.calls, act{termOf(r.Header.Get(bus.TermHeader)), call.Action == effector.Revert})
		}
	}))
	w.t.Cleanup(hook.Close)
	return hook.URL
}

func (w *witness) connect(urls string) jetstream.JetStream {
	nc, err := bus.Connect(bus.Options{URL: urls}, "witness", nil)
	check(w.t, err)
	w.t.Cleanup(nc.Close)
	js, err := jetstream.New(nc)
	check(w.t, err)
	return js
}

func (w *witness) start() {
	_, err := w.db.Exec(w.t.Context(), auditFences)
	check(w.t, err)
	for _, table := range []string{"models", "assignments", "checkpoints", "audit"} {
		w.await("writes to "+table+" are noted", func() bool {
			_, err := w.db.Exec(w.t.Context(), `CREATE CONSTRAINT TRIGGER soak AFTER INSERT OR UPDATE ON `+table+
				` INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION soak_note()`)
			return err == nil
		})
	}
	for i := range 2 {
		links, urls := w.linksToNATS()
		if i == 0 {
			w.links = links
		}
		enforcer := policies.Watch(w.connect(urls), nil)
		w.t.Cleanup(enforcer.Close)
		w.enforcers = append(w.enforcers, enforcer)
		repeat(w.t, 20*time.Millisecond, func() error {
			before := time.Now()
			inForce, _ := enforcer.Current()
			for _, p := range inForce {
				w.saw(p, sighting{begun: time.Now(), last: before})
			}
			return nil
		})
	}
	var direct []string
	for _, p := range w.nats {
		direct = append(direct, "nats://"+p.addr)
	}
	w.js = w.connect(strings.Join(direct, ","))
	w.readBucket()
}

func (w *witness) streamIsEmpty() bool {
	stream, err := w.js.Stream(w.t.Context(), bus.Stream)
	return err == nil && stream.CachedInfo().State.Msgs == 0
}

// readBucket follows the bucket in the order of its stream. It asks for each message, as a
// consumer would itself have to outlast the faults.
func (w *witness) readBucket() {
	var stream jetstream.Stream
	w.await("the bucket is there", func() bool {
		var err error
		stream, err = w.js.Stream(w.t.Context(), entry.Stream)
		return err == nil
	})
	next := uint64(1)
	repeat(w.t, 100*time.Millisecond, func() error {
		ctx, cancel := context.WithTimeout(w.t.Context(), time.Second)
		defer cancel()
		for {
			m, err := stream.GetMsg(ctx, next, jetstream.WithGetMsgSubject(entry.SubjectPrefix+">"))
			if err != nil {
				return nil // there is no more yet, or NATS is away
			}
			next = m.Sequence + 1
			if p, _, err := entry.Decode[policies.Policy](m.Data); err == nil {
				w.saw(p, sighting{begun: m.Time})
			}
			w.mu.Lock()
			w.published = append(w.published, act{term: termOf(m.Header.Get(bus.TermHeader))})
			w.mu.Unlock()
		}
	})
}

func (w *witness) saw(p policies.Policy, now sighting) {
	w.mu.Lock()
	defer w.mu.Unlock()
	g := grant{p.ID, p.Expires.UnixNano()}
	if known, ok := w.sightings[g]; ok {
		if known.begun.Before(now.begun) {
			now.begun = known.begun
		}
		if known.last.After(now.last) {
			now.last = known.last
		}
	}
	w.sightings[g] = now
}

func (w *witness) enforces(enforcer int) bool {
	inForce, _ := w.enforcers[enforcer].Current()
	return slices.ContainsFunc(inForce, func(p policies.Policy) bool { return p.ID == steadyPolicy })
}

// actedSince reports whether a leader of this term or later has both published and called the webhook.
func (w *witness) actedSince(term int64) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	since := func(a act) bool { return a.term >= term }
	return slices.ContainsFunc(w.published, since) && slices.ContainsFunc(w.calls, since)
}
