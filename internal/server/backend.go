package server

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"time"

	"ballast/internal/bus"
	"ballast/internal/cli"
	"ballast/internal/collector/archive"
	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/view"
	"ballast/internal/server/tracker"
	"ballast/internal/telemetry/window"
	"ballast/internal/units"
	"ballast/modeler"
	"ballast/telemetry"
)

// askTimeout bounds the wait for the archive in routes that must answer promptly.
const askTimeout = 3 * time.Second

// backend gives the HTTP API its view of the leader.
type backend struct{ *term }

// Backend answers as the HTTP API does, for callers in this process. It is for a
// server with a SQLite archive, which always leads.
func (s *Server) Backend() api.Backend { return backend{s.leading()} }

// Ready fails while the bus or the archive is away.
func (s *Server) Ready(ctx context.Context) error {
	if !s.nats.IsConnected() {
		return bus.ErrAway
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	if err := s.archive.Ping(ctx); err != nil || s.AlsoReady == nil {
		return err
	}
	return s.AlsoReady(ctx)
}

// Status fails without the archive, rather than show counts of zero.
func (b backend) Status(ctx context.Context) (view.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	totals, err := b.archive.Totals(ctx)
	if err != nil {
		return view.Status{}, fmt.Errorf("the archive is away, and reports are waiting on the bus: %w", err)
	}
	now := time.Now().UTC()
	known, ingested := b.tracker.Snapshot(now), b.consumer.Stats()
	s := view.Status{
		Release: cli.Version(), Time: now, Nodes: len(known.Nodes), NodesUp: nodesUp(known.Nodes),
		Samples: totals.Samples, Missing: totals.Missing, Feedback: totals.Feedback, Backlog: ingested.Backlog,
		WindowSeconds: b.settings.History.Window.Seconds(), State: known.State, Model: known.Version, Drift: known.Drift,
		Policies: known.Published, Warnings: known.Warnings,
	}
	if l := b.leader; l.Term > 0 {
		s.Leader = &view.Leader{Server: l.Name, Term: l.Term}
	}
	if b.pilot.Known(now).Paused {
		s.Warnings = append(s.Warnings, "automatic policies are paused until ballast policy resume")
	}
	if ingested.Stalled {
		s.Warnings = append(s.Warnings, "ingest is stalled: "+ingested.LastError)
	}
	if ingested.Malformed > 0 {
		s.Warnings = append(s.Warnings, "dropped "+units.Count(ingested.Malformed, "malformed message")+"; the log says why")
	}
	if ingested.Refused > 0 {
		s.Warnings = append(s.Warnings, "dropped "+units.Count(ingested.Refused, "report")+" for passing a limit; the log says which")
	}
	return s, nil
}

func nodesUp(nodes []view.Node) (up int) {
	for _, n := range nodes {
		if n.Health == view.Up {
			up++
		}
	}
	return up
}

func (b backend) Model(ctx context.Context, version int64) (view.Model, error) {
	if version == 0 {
		known := b.tracker.Snapshot(time.Now())
		if known.Model == nil {
			return view.Model{}, fmt.Errorf("model %w: %s", api.ErrNotFound, known.State.Why)
		}
		return *known.Model, nil
	}
	fitted, annotations, err := b.storedModel(ctx, version)
	if err != nil {
		return view.Model{}, err
	}
	v := b.settings.View(annotations.Apply(fitted))
	v.Version = version
	annotations.Mark(&v, fitted)
	annotations.Name(v.Policies)
	return v, nil
}

func (b backend) ModelFile(ctx context.Context, version int64) (json.RawMessage, error) {
	fitted, annotations, err := b.storedModel(ctx, version)
	if err != nil {
		return nil, err
	}
	return json.Marshal(annotations.Apply(fitted))
}

// storedModel returns a version as it was fitted, and the annotations of its states.
func (b backend) storedModel(ctx context.Context, version int64) (m *modeler.Model, annotations tracker.Annotations, err error) {
	stored, err := b.archive.Model(ctx, version)
	if errors.Is(err, archive.ErrNotFound) {
		err = fmt.Errorf("model version %d %w; /api/v1/models lists them", version, api.ErrNotFound)
	}
	if err != nil {
		return nil, annotations, err
	}
	if current := b.tracker.Annotations(); version >= current.Origin {
		annotations = current
	}
	m = new(modeler.Model)
	return m, annotations, json.Unmarshal(stored.Document, m)
}

func (b backend) Models(ctx context.Context) ([]view.ModelVersion, error) {
	stored, err := b.archive.Models(ctx)
	versions := make([]view.ModelVersion, len(stored))
	for i, m := range stored {
		versions[i] = view.ModelVersion{Version: m.Version, Created: m.Created, Reason: m.Reason}
	}
	return versions, err
}

func (b backend) Windows(ctx context.Context, r api.Range) ([]view.Window, error) {
	stored, err := b.archive.Assignments(ctx, r.From, r.To)
	windows := make([]view.Window, len(stored))
	for i, a := range stored {
		windows[i] = view.Window{Time: a.Start, State: a.State, Model: a.Model}
	}
	return windows, err
}

func (b backend) Series(ctx context.Context, q api.SeriesQuery, visit func(view.Point) error) error {
	options := window.Options{
		Width: cmp.Or(q.Window, b.settings.History.Window), Rollup: q.Rollup,
		Keep: func(metric string) bool { return metric == q.Metric },
	}
	return archive.Windows(ctx, b.archive, archive.Query{From: q.From, To: q.To, Nodes: q.Nodes}, options, func(f window.Frame) error {
		for i, v := range f.Values { // one metric, so one value for each node
			if math.IsNaN(v) || math.IsInf(v, 0) {
				continue
			}
			if err := visit(view.Point{Time: f.Start, Node: f.Nodes[i], Value: v}); err != nil {
				return err
			}
		}
		return nil
	})
}

// AddFeedback returns once the batch is safe on the bus.
func (s *Server) AddFeedback(ctx context.Context, f telemetry.Feedback) error {
	message, err := telemetry.EncodeFeedback(f)
	if err != nil {
		return err
	}
	return bus.Publish(ctx, s.js, bus.FeedbackSubject(f.Client), message, time.Time{})
}
