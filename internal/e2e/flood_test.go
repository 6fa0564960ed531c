package e2e

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/internal/dashboards/view"
	"ballast/telemetry"
)

func (s *server) metric(series string) float64 {
	s.t.Helper()
	response, err := http.Get(s.url + "/metrics")
	check(s.t, err)
	defer response.Body.Close()
	page, err := io.ReadAll(response.Body)
	check(s.t, err)
	found := regexp.MustCompile(`(?m)^` + regexp.QuoteMeta(series) + ` (\S+)$`).FindSubmatch(page)
	if found == nil {
		s.t.Fatalf("/metrics lacks %s", series)
	}
	value, err := strconv.ParseFloat(string(found[1]), 64)
	check(s.t, err)
	return value
}

func TestWhatIsTooLargeOrTooMuchIsRefusedAndCounted(t *testing.T) {
	t.Parallel()
	s := serve(t, "--nats-listen", anyPort)
	nc, err := bus.Dial(bus.Options{URL: s.nats}, "test")
	check(t, err)
	defer nc.Close()
	js, err := jetstream.New(nc)
	check(t, err)
	send := func(subject string, reports ...telemetry.Report) {
		messages, err := telemetry.EncodeReports(reports)
		check(t, err)
		for _, m := range messages {
			check(t, bus.Publish(t.Context(), js, subject, m, time.Now()))
		}
	}
	now := time.Now()
	report := func(node, metric string) telemetry.Report {
		return telemetry.Report{Node: node, Time: now, Metrics: []telemetry.Metric{{Name: metric}}, Values: []float64{1}}
	}

	var names []telemetry.Report
	for i := range 20_000 {
		names = append(names, report("flood", fmt.Sprint("request_", i)))
	}
	send(bus.ReportSubject("flood"), names...)
	send(bus.ReportSubject("flood"), report("quiet", "cpu"))
	check(t, bus.Publish(t.Context(), js, bus.ReportSubject("flood"), append([]byte("R\x01"), make([]byte, telemetry.MaxMessageBytes)...), time.Now()))
	check(t, nc.Publish("ballast.store.health", make([]byte, 1000<<10)))
	raw, err := net.Dial("tcp", strings.TrimPrefix(s.nats, "nats://"))
	check(t, err)
	defer raw.Close()
	_, err = fmt.Fprintf(raw, "CONNECT {}\r\nPUB %s %d\r\n", bus.ReportSubject("flood"), 1<<29)
	check(t, err)

	for i := range 20 {
		check(t, post(s.url, fmt.Sprintf(`{"client": "flood", "transfers": [{"operation": "get %d", "duration_seconds": 1}]}`, i)))
	}
	unpacksToAGiB := binary.AppendUvarint(nil, 1<<30)
	for route, body := range map[string][]byte{"write": unpacksToAGiB, "feedback": make([]byte, 1<<20+1)} {
		kind := map[string]string{"write": "application/x-protobuf", "feedback": "application/json"}[route]
		response, err := http.Post(s.url+"/api/v1/"+route, kind, bytes.NewReader(body))
		check(t, err)
		check(t, response.Body.Close())
	}

	send(bus.ReportSubject("quiet"), report("quiet", "a_new_metric"))
	check(t, post(s.url, `{"client": "quiet", "transfers": [{"operation": "a new one", "duration_seconds": 1}]}`))
	s.await("the quiet node and client get through", func(s view.Status) bool { return s.Samples >= 2001 && s.Feedback == 17 })
	for series, want := range map[string]float64{
		`ballast_ingest_samples_total`:                    2001,
		`ballast_ingest_refused_reports_total`:            18_000,
		`ballast_ingest_refused_feedback_total`:           4,
		`ballast_ingest_misnamed_messages_total`:          1,
		`ballast_ingest_malformed_messages_total`:         1,
		`ballast_dropped_announcements_total`:             1,
		`ballast_bus_refusals_total{reason="size"}`:       1,
		`ballast_http_refused_requests_total{code="413"}`: 2,
	} {
		// A redelivered message is counted again.
		bustest.Eventually(t, fmt.Sprint(series, " reaches ", want), func() bool { return s.metric(series) >= want })
	}
}
