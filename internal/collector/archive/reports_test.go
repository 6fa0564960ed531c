package archive

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"pgregory.net/rapid"

	"ballast/internal/telemetry/window"
	"ballast/telemetry"
)

func TestRepeatsChangeNothingAndPartsAreKept(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		whole, part := report("a", noon, 1, math.NaN()), report("a", noon, math.Inf(1))
		same(t, "first", a.add(whole, report("a", noon, 8, 9), part, whole),
			Appended{Totals: Totals{Reports: 2, Samples: 1, Missing: 2}, Repeats: 2})
		must(a.TakeArrivals(t.Context()))

		same(t, "again", a.another().add(part, report("a", noon.Add(999), 8, 9)), Appended{Repeats: 2})
		same(t, "arrivals", must(a.TakeArrivals(t.Context())), nil)
		same(t, "totals", must(a.Totals(t.Context())), Totals{Reports: 2, Samples: 1, Missing: 2})
		same(t, "reports", a.scan(Query{}), []telemetry.Report{part, whole})
	})
}

// The naive twin is a sorted slice, which compaction leaves alone.
func TestArchiveAgreesWithASlice(t *testing.T) {
	names := []string{"B", "a", "a b", `x'"\`, "é"}
	times := rapid.Map(rapid.IntRange(-4, 4), func(n int) time.Time {
		return dayOf(noon).Add(time.Duration(n/2)*12*time.Hour + time.Duration(n%2)*time.Microsecond)
	})
	values := rapid.OneOf(rapid.Float64(), rapid.SampledFrom([]float64{math.NaN(), math.Inf(-1), math.Copysign(0, -1)}))
	reports := rapid.Custom(func(t *rapid.T) telemetry.Report {
		r := report(rapid.SampledFrom(names).Draw(t, "node"), times.Draw(t, "time"), rapid.SliceOfN(values, 1, 2).Draw(t, "values")...)
		r.Group = rapid.SampledFrom([]string{"", "rack"}).Draw(t, "group")
		return r
	})
	key := func(r telemetry.Report) row { return row{Report: r, list: encodeList(r.Metrics).id} }
	order := func(a, b telemetry.Report) int { return compareRows(key(a), key(b)) }

	conform(t, func(t *testing.T, a subject) {
		rapid.Check(t, func(t *rapid.T) {
			a.exec(`DELETE FROM reports; DELETE FROM chunks; DELETE FROM days; DELETE FROM nodes; DELETE FROM tallies`)
			var twin []telemetry.Report
			for range rapid.IntRange(1, 4).Draw(t, "rounds") {
				batch, before := rapid.SliceOfN(reports, 0, 30).Draw(t, "batch"), len(twin)
				if before > 0 {
					batch = append(batch, rapid.SliceOfN(rapid.SampledFrom(twin), 0, 3).Draw(t, "repeats")...)
				}
				for _, r := range batch {
					if i, found := slices.BinarySearchFunc(twin, r, order); !found {
						twin = slices.Insert(twin, i, r)
					}
				}
				got := a.add(batch...)
				same(t, "new and repeated", [2]int64{got.Reports, got.Repeats}, [2]int64{int64(len(twin) - before), int64(len(batch) - len(twin) + before)})

				switch rapid.SampledFrom([]string{"compact", "begin to compact", "expire the first day", "wait"}).Draw(t, "then") {
				case "compact":
					a.compactAll()
				case "begin to compact":
					a.compactOnce()
				case "expire the first day":
					check(t, a.write(t.Context(), func(s session) error {
						_, err := expireDay(t.Context(), s, dayOf(noon).Add(-day), settled())
						return err
					}))
					twin = slices.DeleteFunc(twin, func(r telemetry.Report) bool { return r.Time.Before(dayOf(noon)) })
				}
			}
			same(t, "everything", a.scan(Query{}), twin)
			same(t, "total", must(a.Totals(t.Context())).Reports, int64(len(twin)))

			some := rapid.SliceOfN(rapid.SampledFrom(names), 0, 2)
			q := Query{times.Draw(t, "from"), times.Draw(t, "to"), some.Draw(t, "nodes"), some.Draw(t, "except")}
			same(t, "query", a.scan(q), slices.DeleteFunc(twin, func(r telemetry.Report) bool {
				return r.Time.Before(q.From) || !r.Time.Before(q.To) || slices.Contains(q.Except, r.Node) ||
					len(q.Nodes) > 0 && !slices.Contains(q.Nodes, r.Node)
			}))
		})
	})
}

func TestScanStreamsAcrossPages(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		var want []telemetry.Report
		for i := range maxPageRows + 3*firstPageRows {
			want = append(want, report(fmt.Sprintf("n%03d", i%333), noon.Add(time.Duration(i/333)*time.Second), float64(i), 0))
		}
		a.add(want...)
		got := a.scan(Query{})
		same(t, "reports", got, want)
		if &got[0].Metrics[0] != &got[len(got)-1].Metrics[0] {
			t.Error("equal lists of metrics are not shared")
		}

		a.db.Reader.SetMaxOpenConns(1)
		stop := errors.New("stop")
		err := a.Scan(t.Context(), Query{}, func(telemetry.Report) error {
			a.add(report("late", noon, 1))
			must(a.Totals(t.Context()))
			return stop
		})
		if !errors.Is(err, stop) {
			t.Errorf("got %v, want the callback's error", err)
		}
	})
}

func TestExtremeReportsRoundTrip(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		wide := report("wide", noon.Add(1234*time.Microsecond))
		wide.Metrics = nil
		for i := range telemetry.MaxReportMetrics {
			wide.Metrics = append(wide.Metrics, telemetry.Metric{Name: fmt.Sprint("m", i)})
			wide.Values = append(wide.Values, float64(i)/3)
		}
		want := []telemetry.Report{report("a", time.Unix(0, 0).UTC(), 1), wide, report("a", time.Date(2199, 12, 31, 23, 59, 59, 999999000, time.UTC), 2)}
		zoned := slices.Clone(want)
		zoned[1].Time = wide.Time.Add(999).In(time.FixedZone("", 13*3600))
		a.add(zoned...)
		same(t, "reports", a.scan(Query{}), want)
		same(t, "from its own time", len(a.scan(Query{From: zoned[1].Time, To: noon.Add(time.Second)})), 1)
	})
}

func TestAppendIsAllOrNothing(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		good := report("a", noon, 1, 2)
		var spread []telemetry.Report
		for i := range MaxBatchDays + 1 {
			spread = append(spread, report("a", noon.AddDate(0, 0, i), 1))
		}
		for name, b := range map[string]Batch{
			"node":     {Reports: []telemetry.Report{good, report("a\x00", noon, 1, 2)}},
			"values":   {Reports: []telemetry.Report{good, report("b", noon, 1, 2, 3)}},
			"metrics":  {Reports: []telemetry.Report{good, {Node: "b", Time: noon}}},
			"feedback": {Reports: []telemetry.Report{good}, Feedback: []telemetry.Feedback{readings("c", "empty")}},
			"days":     {Reports: spread},
		} {
			if _, err := a.Append(t.Context(), b); !errors.Is(err, telemetry.ErrInvalid) {
				t.Errorf("%s: got %v, want ErrInvalid", name, err)
			}
		}

		a.exec(`ALTER TABLE days RENAME TO away`) // the last table written
		if _, err := a.Append(t.Context(), Batch{Reports: []telemetry.Report{good}}); err == nil || errors.Is(err, telemetry.ErrInvalid) {
			t.Errorf("got %v, want an error that allows a retry", err)
		}
		a.exec(`ALTER TABLE away RENAME TO days`)
		same(t, "rows", a.count("reports")+a.count("nodes")+a.count("arrivals")+a.count("metric_lists"), 0)
		same(t, "retry", a.add(good).Reports, 1)
	})
}

func TestNodes(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		in := func(group string, minutes time.Duration) telemetry.Report {
			r := report("live", noon.Add(minutes*time.Minute), 1)
			r.Group = group
			return r
		}
		a.put(Batch{Reports: []telemetry.Report{in("old", 0), report("imported", noon, 1)}, Contacts: []Contact{{"live", noon, time.Hour}}})
		a.add(in("new", 1))
		a.add(in("older", -1))
		a.add(in("", 2))
		a.put(Batch{Contacts: []Contact{{"live", noon.Add(time.Minute), -time.Second}, {"live", noon, 0}, {"stranger", noon, 0}}})
		a.put(Batch{Contacts: []Contact{{"live", noon.Add(time.Second), time.Hour}}})
		same(t, "nodes", must(a.Nodes(t.Context())), []Node{
			{Name: "imported", First: noon, Last: noon, Reports: 1},
			{"live", "new", noon.Add(-time.Minute), noon.Add(2 * time.Minute), 4, noon.Add(time.Minute), -time.Second},
		})
	})
}

func TestLimitsRefuseOnlyWhatIsNew(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		a.limits = limits{nodes: 2, lists: 4, listsPerNodeDay: 2}
		with := func(node, metric string, days int) telemetry.Report {
			return telemetry.Report{Node: node, Time: noon.AddDate(0, 0, days), Metrics: []telemetry.Metric{{Name: metric}}, Values: []float64{1}}
		}
		for _, step := range []struct {
			name    string
			reports []telemetry.Report
			refused int64
		}{
			{"a node's lists", []telemetry.Report{with("a", "1", 0), with("a", "2", 0), with("a", "3", 0)}, 1},
			{"its lists, later", []telemetry.Report{with("a", "4", 0), with("b", "5", 0)}, 1},
			{"nodes", []telemetry.Report{with("c", "5", 0), with("a", "6", 1)}, 1},
			{"all lists", []telemetry.Report{with("b", "7", 2), with("b", "6", 2)}, 1},
		} {
			got := a.add(step.reports...)
			if got.Refused != step.refused || got.Reports != int64(len(step.reports))-step.refused || !errors.Is(got.Refusal, ErrLimit) {
				t.Fatalf("%s: got %+v", step.name, got)
			}
		}
		same(t, "nodes and lists", [2]int{a.count("nodes"), a.count("metric_lists")}, [2]int{2, 4})
	})
}

func TestServersAppendTheSameReportsAtOnce(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		const rounds, nodes = 12, 40
		var g errgroup.Group
		results := make([]Appended, 3)
		for i := range results {
			server := a.another()
			g.Go(func() error {
				for round := range rounds {
					at := noon.Add(time.Duration(round) * 7 * time.Hour)
					b := Batch{Feedback: []telemetry.Feedback{readings("c", fmt.Sprint(round), at)}}
					for n := range nodes {
						b.Reports = append(b.Reports, report(fmt.Sprint((n+13*i)%nodes), at, 1, 2))
					}
					appended, err := server.Append(t.Context(), b)
					_, takeErr := server.TakeArrivals(t.Context())
					if err := errors.Join(err, takeErr); err != nil {
						return err
					}
					results[i].Add(appended)
				}
				return nil
			})
		}
		check(t, g.Wait())
		results[0].Add(results[1])
		results[0].Add(results[2])
		want := Totals{Reports: rounds * nodes, Samples: 2 * rounds * nodes, Feedback: rounds}
		same(t, "results", results[0], Appended{Totals: want, Repeats: 2 * rounds * (nodes + 1)})
		same(t, "totals", must(a.Totals(t.Context())), want)
		same(t, "rows", len(a.scan(Query{})), rounds*nodes)
	})
}

func TestWindows(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		var reports []telemetry.Report
		for i := range 10 {
			for n, node := range []string{"a", "b", "wrong clock"} {
				r := report(node, noon.Add(time.Duration(i)*30*time.Second), float64(i), float64(30*i*i*(n+1)))
				r.Group = "rack"
				reports = append(reports, r)
			}
		}
		a.add(reports...)
		var got []window.Frame
		q := Query{From: noon.Add(time.Second), To: noon.Add(121 * time.Second), Except: []string{"wrong clock"}}
		check(t, Windows(t.Context(), a, q, window.Options{Width: time.Minute, Rollup: window.Sum}, func(f window.Frame) error {
			got = append(got, f)
			return nil
		}))
		frame := func(minute time.Duration, values ...float64) window.Frame {
			return window.Frame{Start: noon.Add(minute * time.Minute), Nodes: []string{"rack"}, Live: []int{2}, Metrics: []string{"cpu", "read_bytes"}, Values: values}
		}
		same(t, "frames", got, []window.Frame{frame(1, 5, 12), frame(2, 9, 24)})
	})
}
