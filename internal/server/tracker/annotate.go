package tracker

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"ballast/internal/collector/archive"
	"ballast/internal/dashboards/view"
	"ballast/internal/policies/govern"
	"ballast/internal/server/pilot"
	"ballast/modeler"
	"ballast/policies"
)

const (
	annotationsName    = "annotations"
	annotationsVersion = 1
	// annotateWait bounds an operator's wait for a fit, or a slice of reading, to end.
	annotateWait = 25 * time.Second
)

// annotated is the action of an annotation in the audit log.
const annotated govern.Action = "annotate"

// One of these is wrapped when an annotation is refused.
var (
	ErrNoState    = errors.New("no such state")
	ErrAnnotation = errors.New("the annotation is refused")
)

// Annotations are what operators have said of states. They are never changed.
type Annotations struct {
	Version int `json:"format_version"`
	// Origin is the version of the model from which the states' ids descend.
	Origin int64                   `json:"origin"`
	States map[int]view.Annotation `json:"states"`
}

func readAnnotations(ctx context.Context, a archive.Archive) (stored Annotations, err error) {
	document, err := a.Checkpoint(ctx, annotationsName)
	if errors.Is(err, archive.ErrNotFound) {
		return stored, nil
	} else if err != nil {
		return stored, err
	}
	if err := json.Unmarshal(document, &stored); err != nil {
		return stored, fmt.Errorf("the archive's checkpoint %q: %w", annotationsName, err)
	}
	if stored.Version != annotationsVersion {
		return stored, fmt.Errorf("the archive's annotations have version %d, and this release reads %d; upgrade Ballast", stored.Version, annotationsVersion)
	}
	return stored, nil
}

// Apply returns a model with the operators' names and grades.
func (as Annotations) Apply(fitted *modeler.Model) *modeler.Model {
	m := *fitted
	m.States = slices.Clone(m.States)
	for i, s := range m.States {
		a := as.States[s.ID]
		if s.Name = cmp.Or(a.Name, s.Name); a.Grade != "" {
			// Without a measured harm, none is too mild for a lever.
			s.Grade, s.Harm, s.Why = a.Grade, 0, fmt.Sprintf("an operator graded it %s; the model says %s, as %s", a.Grade, s.Grade, s.Why)
		}
		m.States[i] = s
	}
	return &m
}

// Mark notes, in the view of a model that Apply returned, what was said of the fitted one.
func (as Annotations) Mark(v *view.Model, fitted *modeler.Model) {
	for i, s := range fitted.States {
		if a, said := as.States[s.ID]; said {
			a.FittedName, a.FittedGrade = s.Name, s.Grade
			v.States[i].Annotation = &a
		}
	}
}

// Name adds an operator's name for a bad state to the reasons of its policies.
func (as Annotations) Name(derived []policies.Policy) {
	for i, p := range derived {
		if name := as.States[p.Evidence.BadState].Name; name != "" {
			where := fmt.Sprintf("Applies in state %d", p.Evidence.BadState)
			derived[i].Reason = strings.Replace(p.Reason, where, where+" ("+name+")", 1)
		}
	}
}

func (as Annotations) regrade() bool {
	return slices.ContainsFunc(slices.Collect(maps.Values(as.States)), func(a view.Annotation) bool { return a.Grade != "" })
}

// Annotate replaces what has been said of a state; an annotation without a name, note
// or grade clears it. It returns once snapshots and the governor follow it. Levers then
// move as they always do, by the governor's gates and ramps.
func (t *Tracker) Annotate(ctx context.Context, now func() time.Time, id int, a view.Annotation) (view.State, error) {
	a, err := tidy(a)
	if err != nil {
		return view.State{}, err
	}
	waiting, cancel := context.WithTimeout(ctx, annotateWait)
	defer cancel()
	select {
	case t.studying <- struct{}{}:
		defer func() { <-t.studying }()
	case <-waiting.Done():
		return view.State{}, errors.New("nothing was changed, as the server is busy reading the archive or fitting a model; try again")
	}
	// A client that hangs up must not leave it half done.
	ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), annotateWait)
	defer cancel()
	if t.inTurn(func() { err = t.loadModel(ctx) }); err != nil {
		return view.State{}, err
	}
	if t.model == nil || t.model.Index(id) < 0 {
		return view.State{}, fmt.Errorf("%w as %d in the current model", ErrNoState, id)
	}
	if t.past.history == nil {
		return view.State{}, errors.New("nothing was changed, as the server has yet to read the archive; try again")
	}
	a.Time = now().UTC()
	annotations := t.model.annotations.with(id, a)
	m := t.newFitted(t.model.own, t.model.version, annotations)
	l, err := t.lessonOf(m, t.lesson.whole)
	if err != nil {
		return view.State{}, err
	}
	if err := t.record(ctx, annotations, id, a); err != nil {
		return view.State{}, fmt.Errorf("nothing was changed, as the archive is away: %w", err)
	}
	defer t.tell(true)
	if err := t.teach(ctx, now, m, l); err != nil {
		return view.State{}, fmt.Errorf("the annotation is stored, and takes full effect once this has passed: %w", err)
	}
	return t.snapshot.Load().Model.States[m.Index(id)], nil
}

// with returns them with one replaced, or cleared.
func (as Annotations) with(id int, a view.Annotation) Annotations {
	next := Annotations{Version: annotationsVersion, Origin: as.Origin, States: map[int]view.Annotation{}}
	maps.Copy(next.States, as.States)
	if next.States[id] = a; a.Name == "" && a.Grade == "" && a.Note == "" {
		delete(next.States, id)
	}
	return next
}

// record stores the annotations, with an entry in the audit log for the one that has changed.
func (t *Tracker) record(ctx context.Context, next Annotations, id int, a view.Annotation) error {
	var said []string
	for _, field := range [][2]string{{"name", a.Name}, {"grade", string(a.Grade)}, {"note", a.Note}} {
		if field[1] != "" {
			said = append(said, fmt.Sprintf("%s %q", field[0], field[1]))
		}
	}
	if len(said) == 0 {
		said = []string{"cleared"}
	}
	event := govern.Event{Time: a.Time, Action: annotated, Who: a.Who, Why: fmt.Sprintf("state %d: %s", id, strings.Join(said, ", "))}
	document, unsaved := json.Marshal(next)
	entries, unwritten := pilot.Entries(event)
	if err := errors.Join(unsaved, unwritten); err != nil {
		return err
	}
	if err := t.Archive.Record(ctx, annotationsName, document, entries); err != nil {
		return err
	}
	t.Log.Info("annotation", "who", event.Who, "what", event.Why)
	return nil
}

// tidy keeps only what an operator may set, and checks it.
func tidy(a view.Annotation) (view.Annotation, error) {
	a = view.Annotation{
		Name: strings.TrimSpace(a.Name), Note: strings.TrimSpace(strings.ReplaceAll(a.Note, "\r\n", "\n")),
		Grade: a.Grade, Who: cmp.Or(strings.TrimSpace(a.Who), "an operator"),
	}
	for _, f := range []struct {
		name, text string
		limit      int
	}{
		{"name", a.Name, view.MaxStateName},
		{"note", strings.NewReplacer("\n", " ", "\t", " ").Replace(a.Note), view.MaxStateNote},
		{"who", a.Who, view.MaxWho},
	} {
		if !utf8.ValidString(f.text) || strings.ContainsFunc(f.text, unicode.IsControl) {
			return a, fmt.Errorf("%w: %s must be UTF-8 text without control characters", ErrAnnotation, f.name)
		}
		if n := utf8.RuneCountInString(f.text); n > f.limit {
			return a, fmt.Errorf("%w: %s has %d characters; give at most %d", ErrAnnotation, f.name, n, f.limit)
		}
	}
	if !slices.Contains([]modeler.Grade{"", modeler.Good, modeler.Bad, modeler.Undecided}, a.Grade) {
		return a, fmt.Errorf("%w: grade is %.40q; give good, bad or undecided, or none for the model's own", ErrAnnotation, a.Grade)
	}
	return a, nil
}
