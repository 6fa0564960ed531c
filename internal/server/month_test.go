package server

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"math"
	"net/http"
	"strings"
	"testing"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/internal/policies/govern"
	"ballast/internal/server/analysis"
	"ballast/internal/server/pilot"
	"ballast/modeler"
	"ballast/telemetry"
)

// site describes an archive of one-minute windows, with a storm of repair on every
// tenth node in the last five minutes of each quarter hour.
type site struct {
	nodes int
	// The latest reported windows have reports and feedback, and the tracker fits a
	// model to them. The older ones, of windows in all, have only what the tracker
	// left of them: their states, their means and the audit log.
	windows, reported int
	// end is that of the last window.
	end time.Time
}

var (
	nodeMetrics = []telemetry.Metric{{Name: "repair_bytes_total", Kind: telemetry.Counter}, {Name: "read_latency_seconds"}, {Name: "cpu_busy_percent"}}
	siteFigures = []telemetry.Figure{
		{Name: "read faults"}, {Name: "read latency (s)"}, {Name: "read throughput (B/s)", HigherIsBetter: true},
		{Name: "write faults"}, {Name: "write latency (s)"}, {Name: "write throughput (B/s)", HigherIsBetter: true},
	}
)

// The rates of repair on a node, in bytes a second.
const calmRepair, stormRepair = 1e3, 1e6

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func nodeName(i int) string { return fmt.Sprintf("n%03d", i) }

func stormy(at time.Time) bool { return at.Minute()%15 >= 10 }

// ago returns the start of the nth window before the end.
func (s site) ago(n int) time.Time { return s.end.Add(-time.Duration(n) * time.Minute) }

// means follow siteFigures.
func means(at time.Time) []float64 {
	latency := 0.02 * (1 + 0.05*math.Sin(float64(at.Unix())))
	if stormy(at) {
		latency *= 5
	}
	return []float64{0, latency, 1e6 / latency, 0, 2 * latency, 1e6 / (2 * latency)}
}

func (s site) reports(tb testing.TB, a archive.Archive) {
	repaired := make([]float64, s.nodes)
	var b archive.Batch
	for n := s.reported; n > 0; n-- {
		at := s.ago(n)
		for i := range s.nodes {
			rate, latency := calmRepair, 0.002
			if stormy(at) && i%10 == 0 {
				rate = stormRepair
			}
			repaired[i] += 60 * rate
			b.Reports = append(b.Reports, telemetry.Report{Node: nodeName(i), Time: at, Metrics: nodeMetrics, Values: []float64{repaired[i], latency, float64(i % 100)}})
		}
		b.Reports = append(b.Reports, telemetry.Report{Node: "gate/way", Time: at, Metrics: []telemetry.Metric{{Name: "a_latency"}}, Values: []float64{1}})
		f := telemetry.Feedback{Client: "app", ID: fmt.Sprint(n)}
		for i, v := range means(at) {
			f.Readings = append(f.Readings, telemetry.Reading{Time: at, Figure: siteFigures[i], Value: v})
		}
		b.Feedback = append(b.Feedback, f)
	}
	_, err := a.Append(tb.Context(), b)
	check(tb, err)
	// Otherwise the first fit would wait to see whether more is coming.
	_, err = a.TakeArrivals(tb.Context())
	check(tb, err)
}

func (s site) past(tb testing.TB, server *Server) {
	ids := map[bool]int{}
	for _, state := range (backend{server.leading()}).states() {
		ids[state.Grade == modeler.Bad] = state.ID
	}
	effect := &govern.Effect{Verdict: govern.Helps, Why: "read latency (s) is typically 21.3 ms with it, against 98.7 ms without", With: 400, Without: 60}
	for _, f := range siteFigures {
		effect.Figures = append(effect.Figures, govern.Change{Figure: f.Name, Without: math.Pi, With: math.E, Verdict: govern.Helps, P: math.Pi / 1e9})
	}
	var windows []archive.Assignment
	var events []govern.Event
	for n := s.windows; n > s.reported; n-- {
		at := s.ago(n)
		windows = append(windows, archive.Assignment{Start: at, Model: 1, State: ids[stormy(at)], Figures: siteFigures, Means: means(at)})
		if at.Minute()%15 == 0 {
			began := at.Add(-4 * time.Minute)
			events = append(events,
				govern.Event{Time: began, Policy: "throttle-repair", Action: govern.Applied, Who: govern.Self},
				govern.Event{Time: at, Policy: "throttle-repair", Action: govern.Lifted, Who: govern.Self, Since: began, Why: "the cluster has not called for it in 5 windows", Effect: effect})
		}
	}
	entries, err := pilot.Entries(events...)
	check(tb, err)
	check(tb, server.archive.AddAudit(tb.Context(), entries))
	check(tb, server.archive.PutAssignments(tb.Context(), windows))
}

// serve builds the archive, and returns a running server that has modelled it.
func (s site) serve(tb testing.TB, configure func(*config.File)) (server *Server, stop func()) {
	c := config.Default()
	c.Server.Dir, c.Server.Listen, c.Server.NATSListen, c.Server.Retention = tb.TempDir(), "127.0.0.1:0", "127.0.0.1:0", 0
	if configure != nil {
		configure(&c)
	}
	a, err := analysis.OpenArchive(tb.Context(), c.Server)
	check(tb, err)
	s.reports(tb, a)
	check(tb, a.Close())

	server, err = Open(tb.Context(), c, slog.New(slog.NewTextHandler(tb.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})))
	check(tb, err)
	ctx, stop := context.WithCancel(tb.Context())
	stopped := make(chan error)
	go func() { stopped <- server.Run(ctx) }()
	tb.Cleanup(func() {
		stop()
		check(tb, <-stopped)
		server.Close()
	})
	for b, patience := (backend{server.leading()}), time.After(5*time.Minute); ; {
		changed := b.Changed()
		data, _, err := b.assigned(ctx)
		if check(tb, err); !data.To.IsZero() {
			break
		}
		select {
		case <-changed:
		case <-patience:
			tb.Fatalf("there is no model: %+v", server.leading().tracker.Snapshot(time.Now()).State)
		}
	}
	s.past(tb, server)
	return server, stop
}

// month serves 30 days of 1,000 nodes. Its reports reach a little into the future, so
// that the current state stays known.
func month(tb testing.TB) *Server {
	server, _ := site{nodes: 1000, windows: 30*24*60 + 10, reported: 120, end: time.Now().Truncate(time.Minute).Add(10 * time.Minute)}.serve(tb, nil)
	return server
}

// request sends headers given in pairs. The caller closes the answer's body.
func request(tb testing.TB, s *Server, method, target, body string, headers ...string) *http.Response {
	tb.Helper()
	r, err := http.NewRequestWithContext(tb.Context(), method, s.URL+target, strings.NewReader(body))
	check(tb, err)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	r.Host = r.Header.Get("Host")
	response, err := http.DefaultClient.Do(r)
	check(tb, err)
	return response
}

// exchange is request, and reads the answer.
func exchange(tb testing.TB, s *Server, method, target, body string, headers ...string) (status int, answer []byte) {
	tb.Helper()
	response := request(tb, s, method, target, body, headers...)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	check(tb, err)
	return response.StatusCode, answer
}

func fetch(tb testing.TB, s *Server, target string) []byte {
	tb.Helper()
	status, body := exchange(tb, s, http.MethodGet, target, "")
	if status != http.StatusOK {
		tb.Fatalf("%s: %d %s", target, status, body)
	}
	return body
}

func get[T any](tb testing.TB, s *Server, route string) (answer T) {
	tb.Helper()
	check(tb, json.Unmarshal(fetch(tb, s, "/api/v1/"+route), &answer))
	return answer
}
