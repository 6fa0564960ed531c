package archive

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"ballast/telemetry"
)

var open time.Time

func TestFeedback(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		later := noon.Add(time.Hour)
		f := readings("app", "1", noon)
		f.Transfers = []telemetry.Transfer{{Time: later, Operation: "read", Bytes: 10, Duration: time.Second}}
		same(t, "first", a.put(Batch{Feedback: []telemetry.Feedback{f, readings("app", "1", later)}}), Appended{Totals: Totals{Feedback: 2}, Repeats: 1})
		same(t, "again", a.put(Batch{Feedback: []telemetry.Feedback{f}}), Appended{Repeats: 1})

		all := slices.Collect(f.AllReadings())
		same(t, "all", a.figures(open, open), all)
		same(t, "before", a.figures(noon, later), all[:1])
		same(t, "after", a.figures(later, open), all[1:])
		same(t, "between", a.figures(noon.Add(time.Microsecond), later), nil)
	})
}

func TestOverlappingReadingsCountOnce(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		b := Batch{Feedback: []telemetry.Feedback{readings("import", "twice", noon, noon), readings("other", "twice", noon)}}
		for i := range 2 * feedbackPage {
			b.Feedback = append(b.Feedback, readings("import", fmt.Sprint(i), noon, noon.Add(time.Duration(i+1)*time.Second)))
		}
		a.put(b)
		same(t, "at noon", len(a.figures(noon, noon.Add(time.Second))), 3)
		same(t, "all", len(a.figures(open, open)), 3+2*feedbackPage)
	})
}

func TestArrivals(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		at := func(seconds time.Duration) time.Time { return noon.Add(seconds * time.Second) }
		a.add(report("a", at(30), 1), report("a", at(180), 1))
		a.another().put(Batch{
			Reports:  []telemetry.Report{report("a", at(10), 1), report("a", at(119), 1)},
			Feedback: []telemetry.Feedback{readings("c", "1", at(-3600), at(200))},
		})
		same(t, "rows", a.count("arrivals"), 4)
		same(t, "taken", must(a.TakeArrivals(t.Context())), []Range{{at(-3600), at(-3600)}, {at(10), at(119)}, {at(180), at(200)}})
		same(t, "taken again", must(a.TakeArrivals(t.Context())), nil)
	})
}

func TestExpire(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		const retention = 7 * day
		ctx, now := t.Context(), time.Now()
		recent, empty := micro(now.Add(2*day)), noon.Add(-day)
		old := Batch{
			Reports:  []telemetry.Report{report("gone", noon, 1), report("stays", noon, 1, math.NaN())},
			Feedback: []telemetry.Feedback{readings("c", "old", noon.Add(-3*day), noon)},
		}
		a.put(old)
		a.put(Batch{Reports: []telemetry.Report{report("stays", recent, 1, 2)}, Feedback: []telemetry.Feedback{readings("c", "new", recent)}})
		check(t, a.PutAssignments(ctx, []Assignment{{Start: empty}, {Start: noon}, {Start: recent}}))
		must(a.SaveModel(ctx, ModelVersion{Created: noon}))

		same(t, "just imported", must(a.Expire(ctx, now.Add(retention-time.Hour), retention)), Totals{})
		same(t, "assignments of days with data", must(a.Assignments(ctx, open, open)), []Assignment{{Start: noon}, {Start: recent}})
		same(t, "no retention", must(a.Expire(ctx, now.Add(1000*day), 0)), Totals{})
		dropped := Totals{Reports: 2, Samples: 2, Missing: 1, Feedback: 2}
		same(t, "dropped", must(a.another().Expire(ctx, now.Add(retention+time.Hour), retention)), dropped)

		same(t, "totals", must(a.Totals(ctx)), Totals{Reports: 1, Samples: 2, Feedback: 1})
		same(t, "nodes", must(a.Nodes(ctx)), []Node{{Name: "stays", First: recent, Last: recent, Reports: 1}})
		same(t, "rows", []int{a.count("reports"), a.count("feedback"), a.count("metric_lists"), a.count("models")}, []int{1, 1, 1, 1})
		same(t, "assignments", must(a.Assignments(ctx, open, open)), []Assignment{{Start: recent}})
		same(t, "arrivals", must(a.TakeArrivals(ctx)), []Range{{recent, recent}})

		midnight := dayOf(recent).Add(day)
		same(t, "a day not wholly past", must(a.Expire(ctx, midnight.Add(retention-time.Second), retention)), Totals{})
		same(t, "the same data again", a.put(old).Totals, dropped)
		same(t, "read back", a.scan(Query{To: recent}), old.Reports)
		same(t, "a day just past", must(a.Expire(ctx, midnight.Add(retention), retention)).Reports, 3)
	})
}

func TestExpireBesideAppends(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		var g errgroup.Group
		var dropped Totals
		janitor := a.another()
		const rounds = 20
		g.Go(func() error {
			for range rounds {
				totals, err := janitor.Expire(t.Context(), time.Now().Add(2*day), day)
				if dropped.Add(totals); err != nil {
					return err
				}
			}
			return nil
		})
		for i := range rounds {
			a.add(report("a", noon.Add(time.Duration(i)*time.Second), 1))
			a.scan(Query{})
		}
		check(t, g.Wait())
		left := int64(len(a.scan(Query{})))
		same(t, "totals", must(a.Totals(t.Context())).Reports, left)
		same(t, "dropped and left", dropped.Reports+left, rounds)
	})
}

func TestModels(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		ctx := t.Context()
		_, latestErr := a.LatestModel(ctx)
		_, modelErr := a.Model(ctx, 1)
		_, checkpointErr := a.Checkpoint(ctx, "chain")
		for _, err := range []error{latestErr, modelErr, checkpointErr} {
			if !errors.Is(err, ErrNotFound) {
				t.Errorf("got %v, want ErrNotFound", err)
			}
		}

		m := ModelVersion{Version: 1, Created: noon, Reason: "first fit", Document: []byte{0, 0xff}}
		var g errgroup.Group
		for range 4 {
			g.Go(func() error { _, err := a.SaveModel(ctx, m); return err })
		}
		check(t, g.Wait())
		same(t, "version", must(a.SaveModel(ctx, ModelVersion{Reason: "drift"})), 5)
		same(t, "model", must(a.Model(ctx, 1)), m)
		same(t, "latest", must(a.LatestModel(ctx)), ModelVersion{Version: 5, Reason: "drift"})
		same(t, "listed", must(a.Models(ctx))[3], ModelVersion{Version: 4, Created: noon, Reason: "first fit"})

		check(t, a.PutCheckpoint(ctx, "chain", nil))
		check(t, a.PutCheckpoint(ctx, "chain", m.Document))
		same(t, "checkpoint", must(a.Checkpoint(ctx, "chain")), m.Document)
	})
}

func TestAssignments(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		want := []Assignment{{noon, 2, 0, math.NaN(), nil, nil}, {noon.Add(time.Minute), 2, 3, math.Inf(1), nil, nil}, {noon.Add(time.Hour), 1, 1, 0.1, nil, nil}}
		check(t, a.PutAssignments(t.Context(), nil))
		check(t, a.PutAssignments(t.Context(), []Assignment{want[2], {noon, 1, 1, 1, nil, nil}}))
		check(t, a.PutAssignments(t.Context(), []Assignment{{want[1].Start, 1, 1, 1, nil, nil}, want[1], want[0]}))
		same(t, "all", must(a.Assignments(t.Context(), open, open)), want)
		same(t, "range", must(a.Assignments(t.Context(), want[1].Start, want[2].Start)), want[1:2])
	})
}
