package server

import (
	"context"
	"errors"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"ballast/internal/bus"
	"ballast/internal/collector/archive"
	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/web"
	"ballast/internal/policies/enforce"
	"ballast/internal/policies/lease"
	"ballast/internal/server/forecaster"
	"ballast/internal/server/notify"
	"ballast/internal/server/pilot"
	"ballast/internal/server/tracker"
	"ballast/modeler"
)

// term is all that only the leader does. Each starts afresh from the archive, as a restart would.
type term struct {
	*Server
	leader archive.Leader
	// archive hides the server's own, so that every write of the term is fenced.
	archive archive.Archive
	fence   *bus.Fence

	pilot      *pilot.Pilot
	tracker    *tracker.Tracker
	forecaster *forecaster.Forecaster
	notifier   *notify.Notifier
	enforcers  enforce.Roster

	// routes are served beside the API's own, until over is closed.
	routes  []api.Route
	handler http.Handler
	over    chan struct{}
}

// openTerm checks the leader's settings and reads its checkpoints, but does nothing yet.
func (s *Server) openTerm(ctx context.Context, l archive.Leader) (*term, error) {
	t := &term{Server: s, leader: l, archive: s.archive.Fenced(l), routes: s.ownRoutes(), over: make(chan struct{})}
	if l.Term > 0 {
		t.fence = &bus.Fence{Term: l.Term, Check: t.archive.CheckFence}
	}
	publisher, err := lease.NewPublisher(ctx, s.js, t.fence)
	if err != nil {
		return nil, err
	}
	t.pilot, err = pilot.New(ctx, pilot.Options{
		Govern: s.governing, Effectors: s.config.Effectors, Archive: t.archive, Publisher: publisher,
		Term: l.Term, Deposed: t.deposed, Log: s.log,
	})
	if err != nil {
		return nil, err
	}
	c := s.config.Server
	t.tracker = tracker.New(tracker.Options{
		Archive: t.archive, Pilot: t.pilot, Settings: s.settings, History: c.History,
		Busy: s.busy(), Lag: s.receiver.Lag, Changed: s.changes.note, Log: s.log,
		Review: modeler.ReviewOptions{HalfLife: c.HalfLife, Period: c.Period, Decay: c.LongTerm == "decay"},
	})
	if err := t.openNotifier(ctx); err != nil {
		return nil, err
	}
	if err := t.openForecasts(); err != nil {
		return nil, err
	}
	b := backend{t}
	pages := web.New(web.Options{Backend: b, Broker: b, Guard: s.guard, NATSURL: s.NATSURL})
	t.handler = api.New(api.Options{Backend: b, Guard: s.guard, Metrics: s.metrics, Pages: pages, Routes: t.routes, Closing: t.over})
	return t, nil
}

// busy returns a test of whether messages wait on the bus, with none stored since
// its last call.
func (s *Server) busy() func() bool {
	var stored int64
	return func() bool {
		before, stats := stored, s.consumer.Stats()
		stored = stats.Messages
		return stats.Backlog > 0 && stored == before
	}
}

// deposed reports whether another server is known to have taken the lead. With the archive
// away and no word of a successor it has not, so that levers still go back when policies lapse.
func (t *term) deposed(ctx context.Context) bool {
	if t.election == nil {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	err := t.archive.CheckFence(ctx)
	return errors.Is(err, archive.ErrDeposed) || err != nil && t.election.Superseded(t.leader.Term)
}

// run leads until ctx ends.
func (t *term) run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	context.AfterFunc(ctx, func() { close(t.over) })
	group.Go(func() error { t.tracker.Run(ctx); return nil })
	group.Go(func() error { return t.pilot.Run(ctx) })
	group.Go(func() error { return t.forecaster.Run(ctx) })
	group.Go(func() error { t.notifier.Run(ctx, t.archive, t.sight); return nil })
	group.Go(func() error { t.receiver.Run(ctx, t.archive); return nil })
	group.Go(func() error { t.keepHouse(ctx); return nil })
	return group.Wait()
}

// keepHouse expires and compacts the archive, and makes or copies the streams again if NATS has lost them.
func (t *term) keepHouse(ctx context.Context) {
	for {
		dropped, err := t.archive.Expire(ctx, time.Now(), t.config.Server.Retention)
		if dropped != (archive.Totals{}) {
			t.log.Info("retention dropped old data", "samples", dropped.Samples, "feedback", dropped.Feedback)
		}
		unkept := errors.Join(t.ensureStreams(ctx), t.replicate(ctx))
		compacted, uncompacted := t.archive.Compact(ctx, time.Now())
		if compacted.Reports > 0 {
			t.log.Debug("compacted the archive", "samples", compacted.Samples)
		}
		if err = errors.Join(err, unkept, uncompacted); err != nil && ctx.Err() == nil {
			t.log.Warn("housekeeping failed, and will be tried again", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(time.Minute):
		}
	}
}
