package ingest

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/internal/collector/archive"
	"ballast/telemetry"
)

// history has reports on more days than one batch may hold, and readings in
// equal threes, one of which straddles the size of a batch.
func history() (reports []telemetry.Report, readings []telemetry.Reading) {
	for i := range 2 * archive.MaxBatchDays {
		reports = append(reports, report("a", i*86400), report("b", i*86400))
	}
	for i := range 2 * telemetry.MaxFeedbackItems {
		readings = append(readings, telemetry.Reading{Time: noon.Add(time.Duration(i/3) * time.Second), Figure: telemetry.Figure{Name: "latency"}, Value: 1})
	}
	return reports, readings
}

func countReadings(t *testing.T, a archive.Archive) (n int) {
	check(t, a.ScanFeedback(t.Context(), time.Time{}, time.Time{}, func(telemetry.Reading) error { n++; return nil }))
	return n
}

func TestImportingTwiceChangesNothing(t *testing.T) {
	t.Parallel()
	a := newArchive(t)
	reports, readings := history()
	sink := &ArchiveSink{Archive: a}
	var last Progress
	check(t, Load(t.Context(), sink, slices.Values(reports), readings, func(p Progress) { last = p }))
	want := archive.Totals{Reports: 400, Samples: 400, Feedback: 4000}
	if last != (Progress{400, 4000}) || sink.Appended.Totals != want {
		t.Fatalf("progress %+v, appended %+v", last, sink.Appended)
	}

	slices.Reverse(readings)
	check(t, Load(t.Context(), sink, slices.Values(reports), readings, nil))
	if got := must(a.Totals(t.Context())); got != want {
		t.Errorf("totals after a second import: %+v", got)
	}
	check(t, Load(t.Context(), sink, nil, readings[100:3000], nil))
	if got := countReadings(t, a); got != len(readings) {
		t.Errorf("%d readings after an overlapping import, want %d", got, len(readings))
	}
}

func TestImportWaitsForRoomInTheStream(t *testing.T) {
	t.Parallel()
	js, a := bustest.Start(t).JetStream(), newArchive(t)
	must(bus.EnsureStream(t.Context(), js, bus.StreamOptions{MaxBytes: 64 << 10}))
	reports, readings := history()
	sink, done := NewBusSink(js, nil), make(chan error, 1)
	go func() { done <- Load(t.Context(), sink, slices.Values(reports), readings, nil) }()
	eventually(t, "the stream is full", func() bool {
		sink.monitor.mu.Lock()
		defer sink.monitor.mu.Unlock()
		return sink.monitor.troubles[streamFull].ongoing
	})

	run(t, js, a, nil)
	check(t, <-done)
	settles(t, js, a, int64(len(reports)), 0)
	if got := countReadings(t, a); got != len(readings) {
		t.Errorf("%d readings, want %d", got, len(readings))
	}
	if n := must(a.Nodes(t.Context()))[0]; !n.Heard.IsZero() {
		t.Errorf("an imported node was heard live: %+v", n)
	}
}

func TestImportOverTheBusStopsAtAQuota(t *testing.T) {
	t.Parallel()
	js := bustest.Start(t).JetStream()
	var reports []telemetry.Report
	for i := range relayDays + 1 {
		reports = append(reports, report("a", i*86400))
	}
	var readings []telemetry.Reading
	for i := range senderFigures + 1 {
		readings = append(readings, telemetry.Reading{Time: noon, Figure: telemetry.Figure{Name: fmt.Sprint("f", i)}})
	}
	for what, b := range map[string]archive.Batch{"days": {Reports: reports}, "figures": {Feedback: must(feedbackBatches(readings))}} {
		if err := NewBusSink(js, nil).Put(t.Context(), b); err == nil || !strings.Contains(err.Error(), what) || waiting(t, js) > 0 {
			t.Errorf("too many %s: got %v, and %d messages", what, err, waiting(t, js))
		}
	}
}

func TestImportFailsAtOnce(t *testing.T) {
	t.Parallel()
	js := bustest.Start(t).JetStream()
	check(t, js.DeleteStream(t.Context(), bus.Stream))
	for _, c := range []struct {
		name   string
		sink   Sink
		report telemetry.Report
		want   error
	}{
		{"no stream", NewBusSink(js, nil), report("a", 0), jetstream.ErrNoStreamResponse},
		{"invalid, by bus", NewBusSink(js, nil), report("", 0), telemetry.ErrInvalid},
		{"invalid, directly", &ArchiveSink{Archive: newArchive(t)}, report("", 0), telemetry.ErrInvalid},
	} {
		if err := Load(t.Context(), c.sink, slices.Values([]telemetry.Report{c.report}), nil, nil); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", c.name, err, c.want)
		}
	}
}
