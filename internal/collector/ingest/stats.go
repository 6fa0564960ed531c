package ingest

import (
	"cmp"
	"log/slog"
	"sync"
	"time"

	"ballast/internal/collector/archive"
)

// Stats counts what a Consumer has done since it was made.
type Stats struct {
	// Messages counts those committed to the archive, and Stored what was new
	// in them. Repeats counts their reports and feedback batches that were not.
	Messages int64
	Stored   archive.Totals
	Repeats  int64
	// Refused counts reports dropped for passing a limit on nodes or metrics, and
	// RefusedFeedback the transfers and readings that pass the one on figures.
	Refused, RefusedFeedback int64
	// These count whole messages dropped: Malformed ones are not valid telemetry, Misnamed
	// ones are not their sender's own, and Abandoned ones are from a newer release and
	// had no more room to wait.
	Malformed, Misnamed, Abandoned int64
	// Deferred counts the times that a message was left in the stream for later:
	// it is from a newer release, or the archive would not take it.
	Deferred int64
	// Backlog is the number of messages in the stream when NATS was last asked,
	// which is every second.
	Backlog int64
	// Stalled is true while NATS or the archive is failing.
	Stalled bool
	// LastError is the latest trouble of any kind, and stays after it has passed.
	LastError     string
	LastErrorTime time.Time
}

// A trouble is a kind of fault, and its line in the log.
type trouble string

const (
	busAway     trouble = "cannot read from NATS; retrying"
	archiveAway trouble = "cannot write to the archive; messages wait in NATS"
	malformed   trouble = "dropped a malformed message"
	misnamed    trouble = "dropped a message that is not its sender's own"
	abandoned   trouble = "dropped a message from a newer release"
	overQuota   trouble = "dropped data that passes its sender's quota"
	deferred    trouble = "left a message in NATS for later"
	overLimit   trouble = "dropped reports that pass a limit of the archive"
)

// logEvery spaces the log's lines about one kind of trouble.
const logEvery = 30 * time.Second

// monitor keeps Stats and the log.
type monitor struct {
	log *slog.Logger

	mu       sync.Mutex
	stats    Stats
	troubles map[trouble]troubleState
}

type troubleState struct {
	// ongoing is true until recovered, and announced if the log has said so.
	ongoing, announced bool
	logged             time.Time
	unlogged           int
}

func newMonitor(log *slog.Logger) *monitor {
	return &monitor{log: cmp.Or(log, slog.New(slog.DiscardHandler)), troubles: map[trouble]troubleState{}}
}

func (m *monitor) snapshot() Stats {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := m.stats
	s.Stalled = m.troubles[busAway].ongoing || m.troubles[archiveAway].ongoing
	return s
}

func (m *monitor) update(change func(*Stats)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(&m.stats)
}

func (m *monitor) fault(kind trouble, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now, t := time.Now(), m.troubles[kind]
	m.stats.LastError, m.stats.LastErrorTime = err.Error(), now
	t.ongoing, t.unlogged = true, t.unlogged+1
	if now.Sub(t.logged) >= logEvery {
		m.log.Warn(string(kind), "error", err, "times", t.unlogged)
		t.announced, t.logged, t.unlogged = true, now, 0
	}
	m.troubles[kind] = t
}

func (m *monitor) recovered(kind trouble) {
	m.mu.Lock()
	defer m.mu.Unlock()
	t := m.troubles[kind]
	if t.announced {
		m.log.Info("collecting again", "after", string(kind))
	}
	t.ongoing, t.announced = false, false
	m.troubles[kind] = t
}
