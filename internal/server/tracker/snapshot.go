package tracker

import (
	"cmp"
	"context"
	"fmt"
	"reflect"
	"slices"
	"time"

	"ballast/internal/dashboards/view"
	"ballast/internal/policies/derive"
	"ballast/internal/policies/govern"
	"ballast/internal/units"
	"ballast/modeler"
)

const stillReading = "the server is still reading the archive"

// Snapshot returns what is known at the given time. If steps have stopped
// succeeding, the state is unknown, no node is up and lapsed policies are gone.
func (t *Tracker) Snapshot(now time.Time) Snapshot {
	s := Snapshot{State: view.UnknownState(stillReading)}
	if stored := t.snapshot.Load(); stored != nil {
		if s = *stored; now.After(s.Valid) {
			s.State = view.UnknownState("the server has not kept up with the archive since " + s.Valid.UTC().Format(time.RFC3339))
			s.Nodes = slices.Clone(s.Nodes)
			for i, n := range s.Nodes {
				if n.Health == view.Up {
					s.Nodes[i].Health = view.Silent
				}
			}
		}
	}
	s.Published = t.Pilot.Known(now).Published
	s.Warnings = append(view.List(s.Warnings), t.failing()...)
	return s
}

// announce hands the latest window to the pilot, and stores a snapshot. It needs the turn.
func (t *Tracker) announce(ctx context.Context, now time.Time) error {
	assignments, err := t.assigned()
	if err != nil {
		return err
	}
	current := t.currentState(assignments)
	if current.ID != t.current.ID || current.Grade != t.current.Grade {
		t.Log.Info("state", "id", current.ID, "name", current.Name, "grade", current.Grade, "why", current.Why)
	}
	t.current = current

	s := &Snapshot{
		Valid: now.Add(t.Pilot.Lease()), Nodes: t.roster.view(t.width, t.slow), State: current,
		Warnings: append(t.roster.warnings(), t.source.census.warnings()...),
	}
	seen := t.present.seen
	if seen.State, seen.Slow = current.ID, t.slow; !t.compared {
		seen.Timed = nil // or a slow node would pass for well
	}
	if t.lesson.whole {
		seen.Past = t.lesson.past
	}
	if m := t.model; m != nil {
		model := view.NewModel(m.Model, t.chain(), m.policies)
		model.Version = m.version.Version
		m.annotations.Mark(&model, m.own)
		s.Version, s.Model, s.Drift = &m.version, &model, t.lesson.review.Drift
		s.Warnings = append(s.Warnings, m.Warnings...)
		seen.Derived = derive.WithRisk(m.policies, m.Model, t.chain(), current.ID)
	}
	defer t.snapshot.Store(s)
	return t.Pilot.Step(ctx, now, seen)
}

// assigned returns the lesson's assignments, and those of the windows that have closed since.
func (t *Tracker) assigned() ([]modeler.Assignment, error) {
	known, through := t.lesson.review.Assignments, t.lesson.through
	if t.backlog.setBack {
		known, through = nil, time.Time{}
	}
	if t.model == nil || through.Equal(t.present.through) {
		return known, nil
	}
	latest, err := t.model.Assign(t.present.history)
	return slices.Concat(known, slices.DeleteFunc(latest, func(a modeler.Assignment) bool { return a.Start.Before(through) })), err
}

// chain is the historical one, or the model's own until the history is whole.
func (t *Tracker) chain() modeler.Chain {
	if t.lesson.whole {
		return t.lesson.review.Chain
	}
	return t.model.chain
}

// outline is what must differ between two steps for what is shown to have changed.
type outline struct {
	through   time.Time
	saves     int64
	state     view.Current
	failures  []string
	warnings  []string
	healths   []view.Health
	standings []govern.Standing
}

// tell calls Changed if the outline differs from the last, or if it must.
func (t *Tracker) tell(must bool) {
	t.turn.Lock()
	defer t.turn.Unlock()
	s := cmp.Or(t.snapshot.Load(), &Snapshot{})
	o := outline{
		through: t.present.through, saves: t.saves.Load(), state: s.State, failures: t.failing(),
		warnings: s.Warnings, standings: t.Pilot.Known(time.Time{}).Standings, healths: make([]view.Health, len(s.Nodes)),
	}
	for i, n := range s.Nodes {
		o.healths[i] = n.Health
	}
	// While steps fail, time alone changes what is shown: leases lapse, and the state grows stale.
	if t.Changed != nil && (must || t.unread != nil || !reflect.DeepEqual(o, t.told)) {
		t.Changed()
	}
	t.told = o
}

// currentState is that of the latest window to close. A gap is never taken for
// the state before it.
func (t *Tracker) currentState(all []modeler.Assignment) view.Current {
	switch {
	case t.roster.latest.IsZero() && len(t.roster.wrong) > 0:
		return view.UnknownState("every node has a wrong clock, or else the NATS server has")
	case t.roster.latest.IsZero():
		return view.UnknownState("no reports have arrived; start ballast-agent on each node, or run ballast import")
	case t.model == nil && !t.backlog.backfilled.IsZero():
		return view.UnknownState("earlier data is still arriving, and the first model waits for all of it")
	case t.model == nil && !t.lesson.whole:
		return view.UnknownState(stillReading)
	case t.model == nil:
		return view.UnknownState(fmt.Sprintf("still learning, with %d of the %d windows of %s that a first model needs",
			min(len(all), firstFit), firstFit, units.Duration(t.width)))
	}
	last := len(all) - 1
	if last < 0 || !all[last].Start.Add(t.width).Equal(t.present.through) {
		return view.UnknownState("no node reported in the latest window; the newest report is from " + t.roster.latest.Format(time.RFC3339))
	}
	state, known := t.model.State(all[last].State)
	if !known {
		return view.UnknownState(map[modeler.Doubt]string{
			modeler.TooLittleData: "the latest window has too little data, from " + units.Count(all[last].Nodes, "node"),
			modeler.Unfamiliar:    "the latest window is far from every known state",
		}[all[last].Doubt])
	}
	first := last
	for first > 0 && all[first-1].State == state.ID && all[first].Start.Sub(all[first-1].Start) == t.width {
		first--
	}
	chain := t.chain()
	return view.Current{
		ID: state.ID, Name: state.Name, Grade: state.Grade, Why: state.Why, Since: all[first].Start,
		Risk: chain.Risk[t.model.Index(state.ID)], HorizonSeconds: float64(chain.Horizon) * t.width.Seconds(),
	}
}
