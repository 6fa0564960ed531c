package ingest

import (
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/collector/archive"
	"ballast/internal/memtemp"
	"ballast/telemetry"
)

var (
	noon = time.Date(2024, time.March, 10, 12, 0, 0, 0, time.UTC)
	cpu  = []telemetry.Metric{{Name: "cpu"}}
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// must panics, which fails the test and shows the line.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func sqlitePath(t testing.TB) string { return filepath.Join(t.TempDir(), "archive.db") }

func openArchive(t testing.TB, open func(context.Context, string) (archive.Archive, error), address string) archive.Archive {
	t.Helper()
	a, err := open(t.Context(), address)
	check(t, err)
	t.Cleanup(func() { check(t, a.Close()) })
	return a
}

func newArchive(t testing.TB) archive.Archive {
	return openArchive(t, archive.OpenSQLite, sqlitePath(t))
}

// run runs a consumer until stop is called or the test ends.
func run(t testing.TB, js jetstream.JetStream, a Appender, log *slog.Logger) (c *Consumer, stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	c = NewConsumer(js, a, log)
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := c.Run(ctx); err != nil {
			t.Error(err)
		}
	}()
	stop = func() { cancel(); <-done }
	t.Cleanup(stop)
	return c, stop
}

func report(node string, second int) telemetry.Report {
	return telemetry.Report{Node: node, Time: noon.Add(time.Duration(second) * time.Second), Metrics: cpu, Values: []float64{1}}
}

func encode(reports ...telemetry.Report) []byte { return must(telemetry.EncodeReports(reports))[0] }

func send(t testing.TB, js jetstream.JetStream, message []byte) {
	t.Helper()
	check(t, bus.Publish(t.Context(), js, bus.RelaySubject("test"), message, time.Time{}))
}

// sendEach sends a message for each second in [from, to).
func sendEach(t testing.TB, js jetstream.JetStream, from, to int) {
	t.Helper()
	for i := from; i < to; i++ {
		send(t, js, encode(report("a", i)))
	}
}

func waiting(t testing.TB, js jetstream.JetStream) uint64 {
	return must(js.Stream(t.Context(), bus.Stream)).CachedInfo().State.Msgs
}

// settles waits until the archive holds so many reports and the stream so many messages.
func settles(t testing.TB, js jetstream.JetStream, a archive.Archive, reports int64, left uint64) {
	t.Helper()
	eventually(t, fmt.Sprintf("%d reports are stored and %d messages left", reports, left), func() bool {
		return must(a.Totals(t.Context())).Reports == reports && waiting(t, js) == left
	})
}

// hooked lets a test step in at Append.
type hooked struct {
	archive.Archive
	append func(context.Context, archive.Batch) (archive.Appended, error)
}

func (h hooked) Append(ctx context.Context, b archive.Batch) (archive.Appended, error) {
	return h.append(ctx, b)
}

func TestMain(m *testing.M) {
	memtemp.Use()
	m.Run()
}
