// Package archive keeps reports, feedback and models in Postgres or SQLite.
// docs/archive.md describes the schema and the guarantees.
package archive

import (
	"context"
	"errors"
	"time"

	"ballast/telemetry"
)

var (
	// ErrNotFound is wrapped when a model or checkpoint does not exist.
	ErrNotFound = errors.New("not found in the archive")
	// ErrLimit is wrapped by Appended.Refusal.
	ErrLimit = errors.New("archive limit reached")
)

// Archive is safe for concurrent use, also by several processes. Times are cut
// to whole microseconds and come back in UTC. A range is [from, to), and a
// zero bound is open. Callbacks may call any other method.
type Archive interface {
	// Append stores a batch in one transaction. Repeats change nothing, so it
	// is safe to retry after any error. An error that wraps
	// telemetry.ErrInvalid means that no retry of this batch can succeed.
	Append(ctx context.Context, b Batch) (Appended, error)
	// Totals counts what the archive holds now, without reading the reports.
	Totals(ctx context.Context) (Totals, error)
	// Nodes lists the nodes that have reports, by name.
	Nodes(ctx context.Context) ([]Node, error)
	// Scan visits reports by time, then node, then in a fixed order of their
	// lists of metrics. Equal lists mostly share one slice, which must not be changed.
	// An error from visit ends the scan and is returned as it is.
	Scan(ctx context.Context, q Query, visit func(telemetry.Report) error) error
	// ScanFeedback visits the figures in a range, batch by batch, so not in time
	// order. A reading that a client sent in several batches counts once.
	ScanFeedback(ctx context.Context, from, to time.Time, visit func(telemetry.Reading) error) error
	// TakeArrivals removes and returns the stretches of data time that got new
	// reports or feedback since the last call by any process. They are sorted,
	// and those in adjacent minutes are merged.
	TakeArrivals(ctx context.Context) ([]Range, error)
	// Expire drops each UTC day that both ended and was last written more than
	// retention before now, and returns what it dropped. Models, checkpoints and
	// the audit log stay. A retention of zero keeps everything.
	Expire(ctx context.Context, now time.Time, retention time.Duration) (Totals, error)
	// Compact compresses the reports of each UTC day that ended two days before now
	// and is no longer being written, and returns what it compressed. Nothing that
	// the other methods return changes. It stops after half a minute, and the next
	// call goes on from there.
	Compact(ctx context.Context, now time.Time) (Totals, error)

	// SaveModel stores m under the next version, counted from 1, and returns it.
	SaveModel(ctx context.Context, m ModelVersion) (int64, error)
	// Model returns one version, or ErrNotFound.
	Model(ctx context.Context, version int64) (ModelVersion, error)
	// LatestModel returns the highest version, or ErrNotFound.
	LatestModel(ctx context.Context) (ModelVersion, error)
	// Models lists all versions, oldest first, without their documents.
	Models(ctx context.Context) ([]ModelVersion, error)
	// PutAssignments stores assignments, replacing those with the same Start.
	PutAssignments(ctx context.Context, assignments []Assignment) error
	// Assignments returns those that start in a range, in time order, without their feedback.
	Assignments(ctx context.Context, from, to time.Time) ([]Assignment, error)
	// Assigned returns the starts of the first and last windows that were assigned by
	// model version since or a later one, or ErrNotFound.
	Assigned(ctx context.Context, since int64) (Range, error)
	// ScanTimeline visits those of these windows that start in a range, in time order.
	// Equal lists of figures share one slice, which must not be changed.
	ScanTimeline(ctx context.Context, from, to time.Time, since int64, visit func(Moment) error) error
	// PutCheckpoint stores a document under a name, replacing the last.
	PutCheckpoint(ctx context.Context, name string, document []byte) error
	// Checkpoint returns the document stored under a name, or ErrNotFound.
	Checkpoint(ctx context.Context, name string) ([]byte, error)
	// Record is PutCheckpoint, and adds entries to the audit log in the same
	// transaction, so that no change is kept without its account.
	Record(ctx context.Context, name string, document []byte, entries []AuditEntry) error
	// AddAudit adds entries to the audit log.
	AddAudit(ctx context.Context, entries []AuditEntry) error
	// Audit returns the latest entries that match, in the order they were added.
	Audit(ctx context.Context, q AuditQuery) ([]AuditEntry, error)

	// Seat returns a place in the election of the one server that models the
	// archive. It is nil in SQLite, where the lock on the directory admits one server.
	Seat() *Seat
	// Fenced returns this archive with writes that fail with ErrDeposed once l's
	// term has ended. None commits after the next term has begun. Do not close it.
	Fenced(l Leader) Archive
	// CheckFence fails as a write would for a term that has ended.
	CheckFence(ctx context.Context) error
	// Ping checks that the database answers.
	Ping(ctx context.Context) error
	Close() error
}

// Batch is what one transaction stores.
type Batch struct {
	Reports  []telemetry.Report
	Feedback []telemetry.Feedback
	Contacts []Contact
}

// Contact says that a node was heard live. The latest one for each node is
// kept; one for a node without reports is ignored.
type Contact struct {
	Node string
	// Heard is when the bus received the node's message.
	Heard time.Time
	// ClockOffset is the sender's clock minus Heard: positive if it runs ahead.
	ClockOffset time.Duration
}

// Totals counts stored data.
type Totals struct {
	Reports int64
	// Samples counts the reports' finite values, and Missing the others.
	Samples, Missing int64
	// Feedback counts transfers and readings.
	Feedback int64
}

// Add adds other to t.
func (t *Totals) Add(other Totals) {
	t.Reports += other.Reports
	t.Samples += other.Samples
	t.Missing += other.Missing
	t.Feedback += other.Feedback
}

// Appended says what became of a batch. Its Totals count only what was new.
type Appended struct {
	Totals
	// Repeats counts the reports and feedback batches that were already there.
	Repeats int64
	// Refused counts the reports left out for passing a limit on nodes or lists
	// of metrics, and Refusal explains the first of them.
	Refused int64
	Refusal error
}

// Add adds other to a.
func (a *Appended) Add(other Appended) {
	a.Totals.Add(other.Totals)
	a.Repeats += other.Repeats
	a.Refused += other.Refused
	if a.Refusal == nil {
		a.Refusal = other.Refusal
	}
}

// Node sums up one node's stored reports.
type Node struct {
	Name string
	// Group is the latest that the node has named.
	Group       string
	First, Last time.Time
	Reports     int64
	// Heard and ClockOffset are those of the latest Contact, and zero for a
	// node that was only imported.
	Heard       time.Time
	ClockOffset time.Duration
}

// Query selects reports in [From, To).
type Query struct {
	From, To time.Time
	// Nodes, unless empty, selects only these nodes.
	Nodes []string
	// Except leaves out these nodes.
	Except []string
}

// Range is a stretch of data time, from the earliest to the latest time
// written in it, both included.
type Range struct {
	First, Last time.Time
}

// ModelVersion is one saved model. The archive does not look into Document.
type ModelVersion struct {
	// Version is set by the archive.
	Version  int64
	Created  time.Time
	Reason   string
	Document []byte
}

// Assignment is the state that a model gave to one window.
type Assignment struct {
	Start time.Time
	Model int64
	// State is 0 for unknown.
	State int
	// Distance may be NaN or infinite.
	Distance float64
	// Means has the window's mean of each of Figures, or NaN. They are kept so that
	// a timeline need not read the feedback itself.
	Figures []telemetry.Figure
	Means   []float64
}

// Moment is what a timeline needs of an Assignment.
type Moment struct {
	Start   time.Time
	State   int
	Figures []telemetry.Figure
	Means   []float64
}
