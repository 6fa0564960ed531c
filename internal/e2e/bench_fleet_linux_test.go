package e2e

import (
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"ballast/internal/agent/outbox"
	"ballast/internal/bus"
	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/internal/dashboards/view"
	"ballast/internal/modeler/stats"
	"ballast/internal/pgtest"
	"ballast/internal/server/analysis"
	"ballast/internal/telemetry/window"
	"ballast/policies"
	"ballast/telemetry"
)

var (
	fleetAgents   = flag.Int("fleet-agents", 10_000, "agents in BenchmarkFleet")
	fleetWindow   = flag.Duration("fleet-window", 10*time.Second, "width of its windows")
	fleetDuration = flag.Duration("fleet-duration", 10*time.Minute, "how long its agents report, at most 15m")
	fleetAtOnce   = flag.Bool("fleet-at-once", false, "have them all send at the tick, as real ones do not")
)

const (
	fleetInterval  = 10 * time.Second
	fleetEnforcers = 10
	// The archive starts with fleetPast windows of every node, enough to grade its states.
	fleetPast = 50
)

// fleetMetrics are a storage node's, and then gauges and counters without a role, 100 in all.
var fleetMetrics = func() []telemetry.Metric {
	metrics := []telemetry.Metric{
		{Name: "repair_bytes_per_second"}, {Name: "read_latency_seconds"}, {Name: "write_latency_seconds"},
		{Name: "queue_depth"}, {Name: "free_bytes"}, {Name: "read_bytes_total", Kind: telemetry.Counter},
		{Name: "write_bytes_total", Kind: telemetry.Counter},
	}
	for i := len(metrics); i < 100; i++ {
		metrics = append(metrics, telemetry.Metric{Name: fmt.Sprintf("host_subsystem_figure_%02d", i), Kind: telemetry.Kind(i % 2)})
	}
	return metrics
}()

// fleetStormy is true in two windows of every five. Repair then slows the clients.
func fleetStormy(at time.Time) bool { return at.UnixNano()/int64(*fleetWindow)%5 >= 3 }

func fleetReport(node int, at time.Time) telemetry.Report {
	r := telemetry.Report{
		Node: fmt.Sprintf("node-%05d", node), Group: fmt.Sprint("rack-", node/40), Time: at,
		Metrics: fleetMetrics, Values: make([]float64, len(fleetMetrics)),
	}
	for i, m := range fleetMetrics {
		if r.Values[i] = 100 + float64((node*31+i*17)%20); m.Kind == telemetry.Counter {
			r.Values[i] *= float64(at.UnixMicro() % 1e13)
		}
	}
	noise := rand.New(rand.NewPCG(uint64(node), uint64(at.Unix())))
	for i, inStorm := range []float64{10, 2, 1.5, 3} {
		if r.Values[i] *= 1 + 0.02*noise.NormFloat64(); fleetStormy(at) {
			r.Values[i] *= inStorm
		}
	}
	return r
}

func fleetFeedback(at time.Time) telemetry.Feedback {
	latency := 20 + math.Sin(float64(at.Unix()))
	if fleetStormy(at) {
		latency *= 5
	}
	reading := telemetry.Reading{Time: at, Figure: telemetry.Figure{Name: "latency_ms"}, Value: latency}
	return telemetry.Feedback{Client: "app", ID: fmt.Sprint(at.UnixNano()), Readings: []telemetry.Reading{reading}}
}

// seedFleet archives one report of each node in each of the windows before now.
func seedFleet(b *testing.B, c config.Server) {
	a, err := analysis.OpenArchive(b.Context(), c)
	check(b, err)
	defer func() { check(b, a.Close()) }()
	end := window.Start(time.Now(), *fleetWindow)
	for at := end.Add(-fleetPast * *fleetWindow); at.Before(end); at = at.Add(*fleetWindow) {
		batch := archive.Batch{Feedback: []telemetry.Feedback{fleetFeedback(at)}}
		for node := range *fleetAgents {
			batch.Reports = append(batch.Reports, fleetReport(node, at))
		}
		_, err = a.Append(b.Context(), batch)
		check(b, err)
	}
	_, err = a.TakeArrivals(b.Context()) // or the server would wait for the rest of an import
	check(b, err)
}

// fleet is the agents, clients, operators and enforcers of one server.
type fleet struct {
	b         *testing.B
	url, nats string
	// All agents measure at began, and at each interval from then, as real ones do by the clock.
	began time.Time
	// lags holds the seconds from each of those instants until all its reports were in the archive.
	lags []float64
	// modelled is when there was first seen to be a model.
	modelled time.Time
	// flips holds when each enforcer saw the throttle come or go.
	flips [fleetEnforcers][]flip
}

type flip struct {
	at time.Time
	on bool
}

func (f *fleet) connect(name string) (jetstream.JetStream, error) {
	nc, err := bus.Connect(bus.Options{URL: f.nats}, name, nil)
	if err != nil {
		return nil, err
	}
	f.b.Cleanup(nc.Close)
	return jetstream.New(nc)
}

// everyFrom calls do at a time, and then at an interval until ctx ends. It leaves out no call for being late.
func everyFrom(ctx context.Context, next time.Time, interval time.Duration, do func(due time.Time) error) error {
	for ; fleetWait(ctx, time.Until(next)); next = next.Add(interval) {
		if err := do(next); err != nil && ctx.Err() == nil {
			return err
		}
	}
	return nil
}

// fleetWait reports false if ctx ends first.
func fleetWait(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

func fleetStagger(node string) time.Duration {
	if *fleetAtOnce {
		return 0
	}
	return outbox.Stagger(node, fleetInterval)
}

// agent makes each report ahead of its time, as real ones do not take the server's cores for that.
func (f *fleet) agent(ctx context.Context, js jetstream.JetStream, node int) error {
	const ahead = fleetInterval / 3
	return everyFrom(ctx, f.began.Add(-ahead), fleetInterval, func(due time.Time) error {
		r := fleetReport(node, due.Add(ahead))
		messages, err := telemetry.EncodeReports([]telemetry.Report{r})
		if !fleetWait(ctx, time.Until(r.Time)+fleetStagger(r.Node)) {
			return nil
		}
		for err == nil && bus.Publish(ctx, js, bus.ReportSubject(r.Node), messages[0], time.Now()) != nil { // as from its spool
			if !fleetWait(ctx, time.Second) {
				break
			}
		}
		return err
	})
}

func (f *fleet) client(ctx context.Context) error {
	js, err := f.connect("app")
	if err != nil {
		return err
	}
	return everyFrom(ctx, f.began, time.Second, func(due time.Time) error {
		message, err := telemetry.EncodeFeedback(fleetFeedback(due))
		return cmp.Or(err, bus.Publish(ctx, js, bus.FeedbackSubject("app"), message, time.Time{}))
	})
}

func (f *fleet) enforcer(ctx context.Context, i int) error {
	js, err := f.connect("enforcer")
	if err != nil {
		return err
	}
	w := policies.Watch(js, nil)
	defer w.Close()
	for was := false; ; {
		inForce, changed := w.Current()
		if on := slices.ContainsFunc(inForce, func(p policies.Policy) bool { return p.Kind == policies.Throttle }); on != was {
			f.flips[i], was = append(f.flips[i], flip{time.Now(), on}), on
		}
		select {
		case <-ctx.Done():
			return nil
		case <-changed:
		}
	}
}

func (f *fleet) get(ctx context.Context, route string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, f.url+route, nil)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %s", route, response.Status, body)
	}
	return body, err
}

func (f *fleet) status(ctx context.Context) (status view.Status, err error) {
	body, err := f.get(ctx, "/api/v1/status")
	if err = cmp.Or(err, json.Unmarshal(body, &status)); status.Model != nil && f.modelled.IsZero() {
		f.modelled = time.Now()
	}
	return status, err
}

// watchLag is given the samples that the archive held before any agent began.
func (f *fleet) watchLag(ctx context.Context, samples int64) error {
	return everyFrom(ctx, f.began, fleetInterval, func(tick time.Time) error {
		for samples += int64(*fleetAgents * len(fleetMetrics)); fleetWait(ctx, time.Second/10); {
			if status, err := f.status(ctx); err != nil {
				return err
			} else if status.Samples >= samples {
				f.lags = append(f.lags, time.Since(tick).Seconds())
				break
			}
		}
		return nil
	})
}

// operator opens the costliest picture, at times that drift through the window.
func (f *fleet) operator(ctx context.Context) error {
	return everyFrom(ctx, f.began.Add(20*time.Second), 23*time.Second, func(time.Time) error {
		_, err := f.get(ctx, "/api/v1/heatmap")
		return err
	})
}

// delays returns, for each enforcer and each window that called for a change, the seconds from
// the window's end to that change. Windows count once there is a model.
func (f *fleet) delays(ended time.Time) (seconds []float64) {
	if f.modelled.IsZero() {
		f.b.Fatal("no model was fitted")
	}
	width := *fleetWindow
	first := window.Start(f.modelled, width).Add(width)
	for i, flips := range f.flips {
		var was bool
		for end := first; end.Add(5 * time.Second).Before(ended); end = end.Add(width) {
			for len(flips) > 0 && flips[0].at.Before(end) {
				was, flips = flips[0].on, flips[1:]
			}
			if was == fleetStormy(end.Add(-width)) {
				continue
			} else if len(flips) == 0 {
				f.b.Fatalf("enforcer %d missed the policy of the window that ended at %s", i, end.Format(time.TimeOnly))
			}
			seconds = append(seconds, flips[0].at.Sub(end).Seconds())
		}
	}
	return seconds
}

// BenchmarkFleet holds one server, with its built-in NATS, to its targets under a fleet
// of agents that each have a connection. It needs as many file descriptors.
func BenchmarkFleet(b *testing.B) {
	b.Run("postgres", func(b *testing.B) { benchmarkFleet(b, config.Server{Dir: b.TempDir(), Postgres: pgtest.URL(b)}) })
	b.Run("sqlite", func(b *testing.B) { benchmarkFleet(b, config.Server{Dir: b.TempDir()}) })
}

func benchmarkFleet(b *testing.B, c config.Server) {
	check(b, build())
	seedFleet(b, c)
	// Without its guards, a policy follows the state window by window.
	p := start(b, "ballast", "serve", "--listen", anyPort, "--nats-listen", anyPort, "--dir", c.Dir, "--postgres", c.Postgres,
		"--window", fleetWindow.String(), "--config", writeFile(b, "ballast.yaml", "policy: {enter: 1, leave: 1, ramp: 1}"))
	found := p.logs(serving)
	f := &fleet{b: b, url: found[1], nats: found[2]}
	agents := make([]jetstream.JetStream, *fleetAgents)
	for node := range agents {
		var err error
		agents[node], err = f.connect("agent")
		check(b, err)
	}
	seeded, err := f.status(b.Context())
	check(b, err)

	f.began, f.modelled = window.Start(time.Now().Add(fleetInterval), fleetInterval), time.Time{}
	ctx, cancel := context.WithDeadline(b.Context(), f.began.Add(*fleetDuration))
	defer cancel()
	group, ctx := errgroup.WithContext(ctx)
	for node, js := range agents {
		group.Go(func() error { return f.agent(ctx, js, node) })
	}
	for i := range fleetEnforcers {
		group.Go(func() error { return f.enforcer(ctx, i) })
	}
	group.Go(func() error { return f.watchLag(ctx, seeded.Samples) })
	group.Go(func() error { return f.client(ctx) })
	group.Go(func() error { return f.operator(ctx) })
	check(b, group.Wait())
	f.report(p, time.Now())
}

func (f *fleet) report(p *process, ended time.Time) {
	b, grace := f.b, min(*fleetWindow/2, time.Second).Seconds()
	status, unread := proc(b, p).NewStatus()
	stat, err := proc(b, p).Stat()
	check(b, cmp.Or(unread, err))
	peak := float64(status.VmHWM) / 1e6
	b.Logf("peak RSS %.0f MB; %.0f s of CPU; lags %.1f", peak, stat.CPUTime(), f.lags)
	if ticks := int(*fleetDuration / fleetInterval); len(f.lags) < max(1, ticks) {
		b.Fatalf("the archive has the reports of %d intervals of %d", len(f.lags), ticks)
	}
	fifth := max(1, len(f.lags)/5)
	early, late := stats.Median(f.lags[:fifth]), stats.Median(f.lags[len(f.lags)-fifth:])
	delays := f.delays(ended)
	if len(delays) == 0 {
		b.Fatal("no window called for a change of policy; give a longer -fleet-duration")
	}
	median, worst := stats.Median(delays)-grace, slices.Max(delays)-grace
	b.Logf("lag %.2f s early and %.2f s late; %d changes of policy reached %d enforcers %.2f s after closing, at worst %.2f s; a window closes %g s after its end",
		early, late, len(delays)/fleetEnforcers, fleetEnforcers, median, worst, grace)
	for unit, value := range map[string]float64{
		"ns/op": 0, "early-lag-s": early, "late-lag-s": late, "peak-MB": peak, "median-delay-s": median, "worst-delay-s": worst,
	} {
		b.ReportMetric(value, unit)
	}
	if late > early+1 || peak >= 1000 || worst > 1 {
		b.Error("want no growing lag, under 1000 MB, and each policy within 1 s of closing")
	}
}
