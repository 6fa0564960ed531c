package promquery

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"ballast/internal/collector/files"
	"ballast/internal/collector/files/dataset"
	"ballast/internal/preset"
	"ballast/internal/tooltest"
	"ballast/telemetry"
)

// The history has a sample each minute for four hours.
const minutes = 240

var epoch = time.Date(2026, 3, 14, 0, 0, 0, 0, time.UTC)

// startPrometheus serves the history, and refuses queries that load more than 9,000 samples.
func startPrometheus(t *testing.T) string {
	t.Helper()
	promtool, prometheus, dir := tooltest.Need(t, "promtool"), tooltest.Need(t, "prometheus"), t.TempDir()
	var history strings.Builder
	write := func(series string, perMinute float64) {
		for i := range minutes {
			fmt.Fprintln(&history, series, float64(i)*perMinute, epoch.Unix()+int64(60*i))
		}
	}
	for osd := range 2 {
		labels := fmt.Sprintf(`{ceph_daemon="osd.%d",instance="mgr",job="ceph",cluster="c%[1]d"}`, osd)
		write("ceph_osd_op_r"+labels, float64(600*(osd+1)))
		write("ceph_osd_op_wip"+labels, 1)
		write("ceph_osd_op_r_latency_sum"+labels, float64(6*(osd+1)))
		write("ceph_osd_op_r_latency_count"+labels, float64(600*(osd+1)))
	}
	for bound, n := range map[string]float64{"0.1": 80, "0.5": 100, "+Inf": 100} {
		write(`minio_s3_requests_ttfb_seconds_distribution{api="getobject",server="a",le="`+bound+`"}`, n)
	}
	for name, content := range map[string]string{"history": history.String() + "# EOF\n", "prometheus.yml": ""} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	create := exec.CommandContext(t.Context(), promtool, "tsdb", "create-blocks-from", "openmetrics", "history", "data")
	create.Dir = dir
	if out, err := create.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}

	server := exec.CommandContext(t.Context(), prometheus, "--config.file=prometheus.yml", "--storage.tsdb.path=data",
		"--storage.tsdb.retention.time=100y", "--web.listen-address=127.0.0.1:0", "--query.max-samples=9000")
	server.Dir = dir
	log, err := server.StderrPipe()
	if err == nil {
		err = server.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = server.Wait() }) // the context has killed it
	var address, logged string
	listening, ready := regexp.MustCompile(`"Listening on".* address=(127\.0\.0\.1:[1-9]\d*)`), false
	for lines := bufio.NewScanner(log); address == "" || !ready; {
		if !lines.Scan() {
			t.Fatalf("Prometheus ended:\n%s", logged)
		}
		logged += lines.Text() + "\n"
		if m := listening.FindStringSubmatch(lines.Text()); m != nil {
			address = m[1]
		}
		ready = ready || strings.Contains(lines.Text(), "ready to receive web requests")
	}
	go func() { _, _ = io.Copy(io.Discard, log) }()
	return "http://" + address
}

func newClient(t *testing.T, o Options) *Client {
	t.Helper()
	c, err := New(o)
	if err != nil {
		t.Fatal(err)
	}
	c.pause = 0
	t.Cleanup(c.Close)
	return c
}

// counting counts the requests and the successes.
type counting struct {
	http.RoundTripper
	asked, answered int
}

func (c *counting) RoundTrip(r *http.Request) (*http.Response, error) {
	response, err := c.RoundTripper.RoundTrip(r)
	if c.asked++; err == nil && response.StatusCode == http.StatusOK {
		c.answered++
	}
	return response, err
}

func TestAgainstPrometheus(t *testing.T) {
	url := startPrometheus(t)
	hours := Range{epoch, epoch.Add(minutes * time.Minute), time.Minute}

	t.Run("a long range has each instant once", func(t *testing.T) {
		r := Range{epoch.Add(-time.Second / 2), hours.To, time.Second}
		c := newClient(t, Options{URL: url + "/graph", Queries: []string{"ceph_osd_op_r"}, FeedbackQueries: []string{"clock=vector(time()):high"}})
		requests := &counting{RoundTripper: c.http.Transport}
		c.http.Transport = requests
		var done, total int64
		c.Progress = func(d, all int64) { done, total = d, all }
		readings, _, err := c.Feedback(t.Context(), r, "")
		if err != nil || len(readings) != 60*minutes {
			t.Fatalf("%d readings, %v", len(readings), err)
		}
		for i, got := range readings {
			when := epoch.Add(time.Duration(i) * time.Second)
			if want := (telemetry.Reading{Time: when, Figure: telemetry.Figure{Name: "clock", HigherIsBetter: true}, Value: float64(when.Unix())}); got != want {
				t.Fatalf("got %+v, want %+v", got, want)
			}
		}
		d, err := c.Metrics(t.Context(), r, files.Options{NodeLabel: "ceph_daemon"})
		if err != nil {
			t.Fatal(err)
		}
		if d.Samples() != 2*60*minutes || done != 60*minutes || total != done || requests.asked == requests.answered {
			t.Errorf("%d samples, progress %d of %d, %+v", d.Samples(), done, total, requests)
		}
	})

	t.Run("a preset is the whole request", func(t *testing.T) {
		c := newClient(t, Options{URL: url, Queries: []string{"reads=sum by (ceph_daemon) (rate(ceph_osd_op_r[5m]))"}})
		d, err := c.Metrics(t.Context(), hours, files.Options{Preset: "ceph"})
		if err != nil {
			t.Fatal(err)
		}
		reports := slices.Collect(d.Reports())
		last := reports[len(reports)-1]
		if got := fmt.Sprintf("%s %v %.0f", last.Node, last.Metrics, last.Values); got != "osd.1 [{ceph_osd_op_r 1} {ceph_osd_op_wip 0} {reads 0}] [286800 239 20]" ||
			!strings.Contains(fmt.Sprint(d.Notes()), "ceph_osd_op_w,") {
			t.Errorf("%s; notes %q", got, d.Notes())
		}
		for name, want := range map[string]float64{"ceph": 0.01, "minio": 0.3} {
			// No step holds two samples, so each reading comes from the longer range.
			readings, warnings, err := c.Feedback(t.Context(), Range{epoch.Add(time.Hour), epoch.Add(2 * time.Hour), 30 * time.Second}, name)
			if err != nil || len(readings) != 120 || math.Abs(readings[7].Value-want) > 1e-9 || len(warnings) != 1 || !strings.Contains(warnings[0], "write") {
				t.Errorf("%s: %d readings %.2v, %q, %v", name, len(readings), readings[:min(8, len(readings))], warnings, err)
			}
		}
		d, err = newClient(t, Options{URL: url, Select: `{cluster="c0"}`}).Metrics(t.Context(), hours, files.Options{Preset: "ceph"})
		if err != nil || len(d.Spans()) != 1 || d.Spans()[0].Node != "osd.0" {
			t.Errorf("with --select: %v", err)
		}
	})

	t.Run("over a long step a gauge is its mean", func(t *testing.T) {
		d, err := newClient(t, Options{URL: url}).Metrics(t.Context(), Range{epoch.Add(time.Hour), epoch.Add(61 * time.Minute), 450 * time.Second}, files.Options{Preset: "ceph"})
		if err != nil {
			t.Fatal(err)
		}
		for r := range d.Reports() {
			if r.Metrics[1].Name != "ceph_osd_op_wip" || math.Abs(r.Values[1]-56.5) > 1e-9 { // of minutes 53 to 60
				t.Errorf("%+v", r)
			}
		}
	})

	t.Run("every query of every preset is valid", func(t *testing.T) {
		c, before := newClient(t, Options{URL: url}), Range{epoch.Add(-time.Hour), epoch, time.Minute}
		for _, name := range preset.Names() {
			if _, err := c.Metrics(t.Context(), before, files.Options{Preset: name}); !errors.Is(err, dataset.ErrEmpty) {
				t.Errorf("%s: %v", name, err)
			}
			if _, _, err := c.Feedback(t.Context(), before, name); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
	})

	t.Run("mistakes are explained", func(t *testing.T) {
		_, err := newClient(t, Options{URL: url, Queries: []string{"rate(x"}}).Metrics(t.Context(), hours, files.Options{})
		if !errors.Is(err, errRefused) || !strings.Contains(err.Error(), "parse error") {
			t.Errorf("a bad query: %v", err)
		}
		_, err = newClient(t, Options{URL: url + "/metrics", Queries: []string{"x"}}).Metrics(t.Context(), hours, files.Options{})
		if !errors.Is(err, errNotPrometheus) {
			t.Errorf("a wrong path: %v", err)
		}
		_, _, err = newClient(t, Options{URL: url, FeedbackQueries: []string{"a:b:low"}}).Feedback(t.Context(), hours, "ceph")
		if !errors.Is(err, dataset.ErrEmpty) {
			t.Errorf("feedback that is not there: %v", err)
		}
	})
}
