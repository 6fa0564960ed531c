package tracker

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"ballast/internal/bus/bustest"
	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/internal/policies/lease"
	"ballast/internal/server/analysis"
	"ballast/internal/server/pilot"
	"ballast/modeler"
	"ballast/policies"
	"ballast/telemetry"
)

var (
	epoch   = time.Date(2025, time.March, 3, 0, 0, 0, 0, time.UTC)
	metrics = []telemetry.Metric{{Name: "repair_rate"}, {Name: "read_rate"}}
	errAway = errors.New("the database is away")
)

// regime is the level of each metric, and of the clients' latency.
type regime struct{ repair, read, latency float64 }

var (
	calm  = regime{10, 100, 20}
	storm = regime{100, 100, 90}
	reads = regime{10, 400, 20}
)

func minute(n int) time.Time { return epoch.Add(time.Duration(n) * time.Minute) }

// usual is the regime of a minute in a cluster that has a storm every quarter hour.
func usual(n int) regime {
	if n%15 >= 10 {
		return storm
	}
	return calm
}

// hooked is a real archive whose scans and checkpoints can be made to fail, or to meet a write.
type hooked struct {
	archive.Archive
	beforeScan, afterNodes, beforeRecord func() error
	// crowd, if set, makes each node seem to report so many times as often, so that little
	// data takes many slices. scanned counts the reports that were read.
	crowd   int64
	scanned atomic.Int64
}

func (h *hooked) Scan(ctx context.Context, q archive.Query, visit func(telemetry.Report) error) error {
	if err := h.beforeScan(); err != nil {
		return err
	}
	return h.Archive.Scan(ctx, q, func(r telemetry.Report) error { h.scanned.Add(1); return visit(r) })
}

func (h *hooked) Nodes(ctx context.Context) ([]archive.Node, error) {
	nodes, err := h.Archive.Nodes(ctx)
	for i := range nodes {
		nodes[i].Reports *= max(1, h.crowd)
	}
	return nodes, errors.Join(err, h.afterNodes())
}

func (h *hooked) Record(ctx context.Context, name string, document []byte, entries []archive.AuditEntry) error {
	if err := h.beforeRecord(); err != nil {
		return err
	}
	return h.Archive.Record(ctx, name, document, entries)
}

func nothing() error { return nil }

// world is a tracker of three nodes in virtual time, with windows of a minute.
type world struct {
	*Tracker
	t         *testing.T
	archive   *hooked
	nats      *bustest.Server
	publisher *lease.Publisher
	policy    config.Policy
	random    *rand.Rand
	now       time.Time
	// next is the first minute that has not been lived.
	next int
	busy bool
}

func newWorld(t *testing.T) *world {
	t.Parallel()
	w := &world{t: t, nats: bustest.Start(t), random: rand.New(rand.NewPCG(1, 2)), now: epoch}
	// Without its guards, a policy follows the state window by window.
	w.policy = config.Default().Policy
	w.policy.Enter, w.policy.Leave, w.policy.Ramp = 1, 1, 1
	a, err := archive.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "archive.db"))
	w.check(err)
	t.Cleanup(func() { w.check(a.Close()) })
	w.archive = &hooked{Archive: a, beforeScan: nothing, afterNodes: nothing, beforeRecord: nothing}
	w.publisher, err = lease.NewPublisher(t.Context(), w.nats.JetStream(), nil)
	w.check(err)
	w.restart(config.Default().Model)
	return w
}

// trained returns a world that has learned calm and storm, after minute 59.
func trained(t *testing.T) *world {
	w := newWorld(t)
	w.add(-1, 60, usual)
	w.next, w.now = 60, minute(59).Add(maxGrace)
	w.settle()
	if s := w.stepAt(minute(60).Add(maxGrace)); s.State.Grade != modeler.Bad || len(s.Model.States) != 2 {
		t.Fatalf("after training: %+v", s)
	}
	return w
}

func (w *world) check(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) restart(c config.Model) {
	settings, err := analysis.NewSettings(c)
	w.check(err)
	governing, err := pilot.Configure(w.policy, settings, 1000)
	w.check(err)
	log := slog.New(slog.NewTextHandler(w.t.Output(), nil))
	p, err := pilot.New(w.t.Context(), pilot.Options{Govern: governing, Archive: w.archive, Publisher: w.publisher, Log: log})
	w.check(err)
	w.Tracker = New(Options{
		Archive: w.archive, Pilot: p, Settings: settings, History: 1000,
		Busy: func() bool { return w.busy }, Log: log,
	})
}

// report has no noise, so that the states do not depend on how the modeler treats it.
func report(node string, at time.Time, r regime) telemetry.Report {
	return telemetry.Report{Node: node, Time: at, Metrics: metrics, Values: []float64{r.repair, r.read}}
}

func (w *world) around(level float64) float64 { return level * (0.95 + 0.1*w.random.Float64()) }

// batch returns the reports and feedback of the minutes [from, to).
func (w *world) batch(from, to int, of func(int) regime) archive.Batch {
	var b archive.Batch
	f := telemetry.Feedback{ID: fmt.Sprint(from), Client: "app"}
	for n := from; n < to; n++ {
		for _, node := range []string{"a", "b", "c"} {
			b.Reports = append(b.Reports, report(node, minute(n), of(n)))
		}
		f.Readings = append(f.Readings, telemetry.Reading{Time: minute(n), Figure: telemetry.Figure{Name: "latency_ms"}, Value: w.around(of(n).latency)})
	}
	b.Feedback = []telemetry.Feedback{f}
	return b
}

func (w *world) store(b archive.Batch) {
	_, err := w.archive.Append(w.t.Context(), b)
	w.check(err)
}

func (w *world) add(from, to int, of func(int) regime) { w.store(w.batch(from, to, of)) }

// send stores the next minute as live agents would.
func (w *world) send(r regime) {
	b := w.batch(w.next, w.next+1, func(int) regime { return r })
	for _, sent := range b.Reports {
		b.Contacts = append(b.Contacts, archive.Contact{Node: sent.Node, Heard: sent.Time})
	}
	w.store(b)
	w.next++
}

// live sends the next minute, and steps as its window closes.
func (w *world) live(r regime) Snapshot {
	w.t.Helper()
	w.send(r)
	return w.stepAt(minute(w.next).Add(maxGrace))
}

func (w *world) stepAt(now time.Time) Snapshot {
	w.t.Helper()
	w.now = now
	w.check(w.Step(w.t.Context(), now))
	return w.snapshot()
}

func (w *world) stepAfter(d time.Duration) Snapshot {
	w.t.Helper()
	return w.stepAt(w.now.Add(d))
}

// settle steps until late data has been read and a backfill is over.
func (w *world) settle() Snapshot {
	w.t.Helper()
	w.stepAfter(0)
	return w.stepAt(later(w.now.Add(quiet), w.past.rereadAt))
}

func (w *world) snapshot() Snapshot { return w.Snapshot(w.now) }

func (w *world) inBucket() []policies.Policy {
	list, err := w.publisher.List(w.t.Context())
	w.check(err)
	return list
}

func (w *world) versions() []archive.ModelVersion {
	versions, err := w.archive.Models(w.t.Context())
	w.check(err)
	return versions
}

func (w *world) assignments(from, to int) []archive.Assignment {
	assignments, err := w.archive.Assignments(w.t.Context(), minute(from), minute(to))
	w.check(err)
	return assignments
}

func (w *world) wantUnknown(s Snapshot, why string) {
	w.t.Helper()
	if s.State.ID != modeler.Unknown || !strings.Contains(s.State.Why, why) || len(s.Published) > 0 {
		w.t.Fatalf("state %+v with policies %+v, want unknown for %q and none", s.State, s.Published, why)
	}
}

func (w *world) wantOneModelOf(windows int) {
	w.t.Helper()
	if m := w.snapshot().Model; m == nil || m.Version != 1 || m.Windows != windows || m.FeedbackWindows != windows {
		w.t.Fatalf("the model is %+v, want a first one of %d windows", m, windows)
	}
}
