package ingest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/telemetry"
)

func transfers(client string, operations ...string) []byte {
	f := telemetry.Feedback{ID: "1", Client: client}
	for _, operation := range operations {
		f.Transfers = append(f.Transfers, telemetry.Transfer{Time: noon, Operation: operation})
	}
	return must(telemetry.EncodeFeedback(f))
}

func TestSendersSpeakOnlyForThemselves(t *testing.T) {
	t.Parallel()
	js, a := bustest.Start(t).JetStream(), newArchive(t)
	for subject, message := range map[string][]byte{
		bus.ReportSubject("a.1"):   encode(report("a.1", 0)),
		bus.RelaySubject("mgr"):    encode(report("mgr", 0), report("osd.1", 0)),
		bus.FeedbackSubject("app"): transfers("app", "read"),

		bus.ReportSubject("b"):      encode(report("b", 0), report("a.1", 1)),
		bus.ReportSubject("c"):      encode(report("a.1", 2)),
		bus.FeedbackSubject("liar"): transfers("app2", "read"),

		"ballast.reports.%64":     encode(report("d", 0)),
		"ballast.reports.d.other": encode(report("d", 1)),
	} {
		check(t, bus.Publish(t.Context(), js, subject, message, time.Now()))
	}
	c, _ := run(t, js, a, nil)
	settles(t, js, a, 3, 0)
	if s := c.Stats(); s.Misnamed != 3 || s.Malformed != 2 || s.Stored.Feedback != 1 {
		t.Errorf("stats: %+v", s)
	}
}

// arrival is as much of a message as a screen looks at.
type arrival struct {
	jetstream.Msg
	subject  string
	data     []byte
	sequence uint64
}

func (a arrival) Subject() string    { return a.subject }
func (a arrival) Data() []byte       { return a.data }
func (arrival) Headers() nats.Header { return nil }
func (a arrival) Metadata() (*jetstream.MsgMetadata, error) {
	return &jetstream.MsgMetadata{Sequence: jetstream.SequencePair{Stream: a.sequence}}, nil
}

func TestAFloodUsesUpOnlyItsSendersQuota(t *testing.T) {
	t.Parallel()
	named := func(node string, names ...string) []byte {
		r := telemetry.Report{Node: node, Time: noon, Values: make([]float64, len(names))}
		for _, name := range names {
			r.Metrics = append(r.Metrics, telemetry.Metric{Name: name})
		}
		return encode(r)
	}
	for name, c := range map[string]struct {
		fits    int
		hold    time.Duration
		subject func(string) string
		message func(sender string, i int) []byte
	}{
		"nodes":         {senderNodes, 30 * day, bus.RelaySubject, func(_ string, i int) []byte { return named(fmt.Sprint("n", i), "cpu") }},
		"short lists":   {senderListBytes / minListBytes, time.Hour, bus.ReportSubject, func(s string, i int) []byte { return named(s, fmt.Sprint("m", i)) }},
		"relayed lists": {senderLists, day, bus.RelaySubject, func(s string, i int) []byte { return named(s, fmt.Sprint("m", i)) }},
		"long lists": {senderListBytes / (500 * 1024), time.Hour, bus.ReportSubject, func(s string, i int) []byte {
			names := make([]string, 500)
			for j := range names {
				names[j] = fmt.Sprintf("%0500d%0500d", i, j)
			}
			return named(s, names...)
		}},
		"days":         {senderDays, 7 * day, bus.ReportSubject, func(s string, i int) []byte { return encode(report(s, i*86400)) }},
		"relayed days": {relayDays, 7 * day, bus.RelaySubject, func(s string, i int) []byte { return encode(report(s, i*86400)) }},
		"operations":   {senderFigures / 3, 7 * day, bus.FeedbackSubject, func(s string, i int) []byte { return transfers(s, fmt.Sprint("op", i)) }},
		"figures": {senderFigures, 7 * day, bus.FeedbackSubject, func(s string, i int) []byte {
			reading := telemetry.Reading{Time: noon, Figure: telemetry.Figure{Name: fmt.Sprint("f", i)}}
			return must(telemetry.EncodeFeedback(telemetry.Feedback{ID: "1", Client: s, Readings: []telemetry.Reading{reading}}))
		}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScreen(newMonitor(nil))
			passes := func(sender string, i int, now time.Time) bool {
				b := must(s.read(arrival{subject: c.subject(sender), data: c.message(sender, i)}, now))
				return len(b.Reports)+len(b.Feedback) == 1
			}
			for i := range c.fits + 5 {
				if passes("flood", i, noon) != (i < c.fits) {
					t.Fatalf("name %d, where %d fit", i, c.fits)
				}
			}
			if stats := s.monitor.snapshot(); stats.Refused+stats.RefusedFeedback != 5 || !strings.Contains(stats.LastError, `"flood"`) {
				t.Errorf("stats: %+v", stats)
			}
			if !passes("flood", 0, noon) || !passes("quiet", -1, noon) {
				t.Error("a known name, or another sender's new one, was refused")
			}
			if passes("flood", -2, noon.Add(c.hold-time.Hour)) || !passes("flood", -2, noon.Add(c.hold)) {
				t.Errorf("unused names should be released after %s", c.hold)
			}
		})
	}
}

func TestALargeNodeMayKeepGainingSeries(t *testing.T) {
	t.Parallel()
	s, metrics := newScreen(newMonitor(nil)), slices.Repeat([]telemetry.Metric{{Name: strings.Repeat("x", 476)}}, 1000)
	for at := noon; at.Before(noon.Add(3 * time.Hour)); at = at.Add(2 * time.Minute) {
		metrics = append(slices.Clip(metrics), telemetry.Metric{Name: "new"})
		if full := s.chargeReport(bus.Origin{Sender: "large"}, telemetry.Report{Node: "large", Time: at, Metrics: metrics}, at); full != nil {
			t.Fatalf("after %s: %v", at.Sub(noon), full.refusal("large"))
		}
	}
}

func TestANewerSenderCannotFillTheStream(t *testing.T) {
	t.Parallel()
	s, newer := newScreen(newMonitor(nil)), slices.Concat([]byte{'R', 200}, make([]byte, 1<<20-2))
	kept := func(sender string, sequence int) bool {
		_, err := s.read(arrival{subject: bus.ReportSubject(sender), data: newer, sequence: uint64(sequence)}, noon)
		return errors.Is(err, telemetry.ErrNewerVersion) && !errors.Is(err, errAbandoned)
	}
	for i := range 66 {
		if kept("flood", i) != (i < 64) {
			t.Fatalf("message %d", i)
		}
	}
	if !kept("flood", 0) || !kept("other", 100) {
		t.Error("a message that came back, or another sender's, was dropped")
	}
}

func TestAQuotaIsBoundedHoweverManySendersThereAre(t *testing.T) {
	t.Parallel()
	q := quota{limit: 1, hold: day}
	for i := range maxHoldings + 1 {
		if !q.take(fmt.Sprint(i), uint64(i), 1, noon) || len(q.names) > maxHoldings || len(q.used) > maxHoldings {
			t.Fatalf("sender %d: %d names", i, len(q.names))
		}
	}
}
