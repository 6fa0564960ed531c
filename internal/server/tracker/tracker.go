// Package tracker is the server's loop: as each window closes it tells the state,
// keeps the model true, and shows the pilot what it sees.
//
// Three loops share the work. The first follows the present: it reads only the latest
// window, and steps the pilot. Behind it, one compares the nodes with their peers, and
// the study keeps the whole history, the model and the timeline. The first never waits
// for their reading or fitting.
//
// All that it knows follows from the archive, so a restart loses nothing.
package tracker

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/dashboards/view"
	"ballast/internal/modeler/outlier"
	"ballast/internal/server/analysis"
	"ballast/internal/server/pilot"
	"ballast/internal/telemetry/window"
	"ballast/modeler"
	"ballast/policies"
)

const (
	// maxGrace is how long after its end a window waits for reports on their way.
	maxGrace = time.Second
	// poll is the longest pause between steps.
	poll = time.Second
	// maxRetry is the longest pause after a chore has failed.
	maxRetry = 5 * time.Second
)

// Options configure a Tracker.
type Options struct {
	Archive  archive.Archive
	Pilot    *pilot.Pilot
	Settings analysis.Settings
	Review   modeler.ReviewOptions
	// History is how many windows back from the latest report are modelled.
	History int
	// Busy, if set, reports whether messages wait on the bus while none is being
	// stored. A backfill has then not ended, however long the pause.
	Busy func() bool
	// Lag, if set, tells how much longer windows must wait for reports that come in batches.
	Lag func(now time.Time) time.Duration
	// Changed, if set, is called when a snapshot, a policy or the timeline has changed.
	Changed func()
	Log     *slog.Logger
}

// Snapshot is what the tracker knew after a step. It is never changed.
type Snapshot struct {
	// Valid is when the snapshot stops saying anything about the present.
	Valid time.Time
	Nodes []view.Node
	State view.Current
	// Version and Model are nil until there is a model. Model has the historical chain.
	Version   *view.ModelVersion
	Model     *view.Model
	Drift     float64
	Published []policies.Policy
	Warnings  []string
}

// Tracker follows one archive. Its methods may be called concurrently.
type Tracker struct {
	Options
	width time.Duration

	// turn guards these. Only the present's loop holds it for long.
	turn    sync.Mutex
	source  source
	roster  roster
	present present
	backlog backlog
	loaded  bool // the stored model has been looked for
	// slow is what comparing the nodes has found, once that has caught up with the present.
	slow     []outlier.Verdict
	compared bool
	current  view.Current
	// unread is why the last step could not read the archive.
	unread error
	// told is what Changed last stood for.
	told outline

	// studying is held by the study or an annotation, before any turn, and guards past.
	studying chan struct{}
	past     past
	// Once the stored model is loaded, these change only under both. model is nil until the first fit.
	model  *fitted
	lesson lesson

	// comparing guards peers.
	comparing sync.Mutex
	peers     peers

	// saves counts the writes to the timeline.
	saves       atomic.Int64
	annotations atomic.Pointer[Annotations]
	snapshot    atomic.Pointer[Snapshot]
	// failures has the last error of each loop.
	failures [3]atomic.Pointer[string]
}

// chore does a bounded piece of the work behind the present, and reports whether more waits.
type chore func(ctx context.Context, now func() time.Time) (more bool, err error)

// New returns a Tracker that has not yet read anything.
func New(o Options) *Tracker {
	o.Review.Horizon, o.Review.Fit = o.Settings.Horizon, o.Settings.Fit
	t := &Tracker{Options: o, width: o.Settings.History.Window, studying: make(chan struct{}, 1)}
	t.source = source{archive: o.Archive, options: o.Settings.History, census: newCensus(o.Settings.History.Keep)}
	t.source.options.Keep, t.source.options.Steered = t.source.census.keeps, o.Pilot.Steered
	t.source.derive, t.source.ruled = o.Settings.Derive, map[string]bool{}
	for _, s := range o.Pilot.Known(time.Time{}).Standings {
		if threshold := s.Policy.Threshold; threshold != nil {
			t.source.ruled[threshold.Metric] = true
		}
	}
	return t
}

func (t *Tracker) chores() []chore { return []chore{t.compare, t.study} }

// Run steps until ctx ends. If steps keep failing, the policies lapse by themselves.
func (t *Tracker) Run(ctx context.Context) {
	var behind sync.WaitGroup
	defer behind.Wait()
	var wakes []chan struct{}
	for i, do := range t.chores() {
		wake := make(chan struct{}, 1)
		wakes = append(wakes, wake)
		behind.Go(func() { t.repeat(ctx, 1+i, do, wake) })
	}
	for {
		began := time.Now()
		t.note(ctx, 0, t.advance(ctx, began))
		t.tell(false)
		for _, wake := range wakes {
			select {
			case wake <- struct{}{}:
			default:
			}
		}
		// A window that has closed during the step is due at once.
		wait := t.grace() + t.lag(time.Now())
		if !pause(ctx, min(time.Until(t.endOf(began.Add(-wait)).Add(wait)), poll)) {
			return
		}
	}
}

// repeat does a chore after each step, and goes on for half of the time while more waits.
func (t *Tracker) repeat(ctx context.Context, loop int, do chore, wake <-chan struct{}) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-wake:
		}
		for {
			began := time.Now()
			more, err := do(ctx, time.Now)
			if t.note(ctx, loop, err); err != nil { // a lasting fault, such as a damaged chunk, must not keep a core busy
				pause(ctx, min(rereadPause*time.Since(began), maxRetry))
			}
			if t.tell(false); !more || !pause(ctx, time.Since(began)) {
				break
			}
		}
	}
}

// pause reports false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// Step does all that is due at a time, one loop after the other. A failure is also
// logged and shown in snapshots, until that loop succeeds.
func (t *Tracker) Step(ctx context.Context, now time.Time) error {
	defer t.tell(false)
	failed := t.advance(ctx, now)
	t.note(ctx, 0, failed)
	for i, do := range t.chores() {
		var err error
		for more := true; more; {
			more, err = do(ctx, func() time.Time { return now })
		}
		t.note(ctx, 1+i, err)
		failed = errors.Join(failed, err)
	}
	return failed
}

func (t *Tracker) inTurn(do func()) {
	t.turn.Lock()
	defer t.turn.Unlock()
	do()
}

// note keeps the outcome of a loop's last pass.
func (t *Tracker) note(ctx context.Context, loop int, err error) {
	switch {
	case ctx.Err() != nil:
	case err != nil:
		if t.failures[loop].Swap(new("tracking fails: "+err.Error())) == nil {
			t.Log.Error("tracking fails, and will be tried again", "error", err)
		}
	case t.failures[loop].Swap(nil) != nil && len(t.failing()) == 0:
		t.Log.Info("tracking works again")
	}
}

func (t *Tracker) failing() (texts []string) {
	for i := range t.failures {
		if text := t.failures[i].Load(); text != nil && !slices.Contains(texts, *text) {
			texts = append(texts, *text)
		}
	}
	return texts
}

func (t *Tracker) grace() time.Duration { return min(t.width/2, maxGrace) }

func (t *Tracker) lag(now time.Time) time.Duration {
	if t.Lag == nil {
		return 0
	}
	return t.Lag(now)
}

// closedAt returns the end of the latest window that has closed. A lag that grows
// opens none again; only a clock that is set back does.
func (t *Tracker) closedAt(now time.Time) time.Time {
	due := now.Add(-t.grace())
	closed := later(t.backlog.closed, window.Start(due.Add(-t.lag(now)), t.width))
	return earlier(closed, window.Start(due, t.width))
}

// advance brings the present up to now, and announces it. NATS being away fails it, but
// stops no modelling.
func (t *Tracker) advance(ctx context.Context, now time.Time) error {
	t.turn.Lock()
	defer t.turn.Unlock()
	if t.unread = t.read(ctx, now); t.unread != nil {
		return t.unread
	}
	return t.announce(ctx, now)
}

// following reports whether the last step read the archive. It needs the turn.
func (t *Tracker) following() bool { return t.unread == nil && t.present.history != nil }

// read follows the present, and leaves all else that has arrived in the backlog.
func (t *Tracker) read(ctx context.Context, now time.Time) error {
	b, closed := &t.backlog, t.closedAt(now)
	if err := t.loadModel(ctx); err != nil {
		return err
	}
	if err := t.takeArrivals(ctx); err != nil {
		return err
	}
	if t.roster.due(now, closed.After(b.closed)) {
		if err := t.listNodes(ctx, now); err != nil {
			return err
		}
	}
	// The history is the span before the latest report.
	end := closed
	if !t.roster.latest.IsZero() {
		end = earlier(end, t.endOf(t.roster.latest))
	}
	b.setBack = b.setBack || closed.Before(b.closed)
	b.start, b.closed = later(end.Add(-time.Duration(t.History)*t.width), time.Unix(0, 0)), closed
	t.noteArrivals(now)
	err := t.present.follow(ctx, t.source, now, closed, b.arrivals)
	b.arrivals = nil
	if misread := t.source.census.sweep(now, t.width); !misread.IsZero() {
		b.unread.add(span{window.Start(misread, t.width), closed})
	}
	return err
}

func (t *Tracker) listNodes(ctx context.Context, now time.Time) error {
	nodes, err := t.Archive.Nodes(ctx)
	if err != nil {
		return err
	}
	for _, data := range t.roster.update(now, nodes, t.width, t.Log) {
		t.markStale(data)
	}
	t.source.except, t.source.nodes, t.source.rate = analysis.Names(t.roster.wrong), len(nodes), analysis.ReportRate(nodes, t.width)
	return nil
}
