package ingest

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/internal/collector/archive"
	"ballast/internal/pgtest"
	"ballast/telemetry"
)

func TestConsumerStoresEachReportOnce(t *testing.T) {
	t.Parallel()
	ctx, js, a := t.Context(), bustest.Start(t).JetStream(), newArchive(t)
	before := time.Now().Truncate(time.Microsecond)
	sent := before.Add(time.Hour)
	check(t, bus.Publish(ctx, js, bus.ReportSubject("live"), encode(report("live", 0)), sent))
	sendEach(t, js, 0, 20)
	sendEach(t, js, 15, 20)
	f := telemetry.Feedback{ID: "1", Client: "app", Transfers: []telemetry.Transfer{{Time: noon, Operation: "read"}}}
	check(t, bus.Publish(ctx, js, bus.FeedbackSubject("app"), must(telemetry.EncodeFeedback(f)), sent))

	c, _ := run(t, js, a, nil)
	run(t, js, a, nil)
	settles(t, js, a, 21, 0)
	eventually(t, "the backlog is empty", func() bool { return c.Stats().Backlog == 0 })
	if got := must(a.Totals(ctx)); got != (archive.Totals{Reports: 21, Samples: 21, Feedback: 1}) {
		t.Errorf("totals: %+v", got)
	}
	nodes := must(a.Nodes(ctx))
	imported, live := nodes[0], nodes[1]
	if !imported.Heard.IsZero() || live.Heard.Before(before) || live.Heard.Add(live.ClockOffset).Sub(sent).Abs() > time.Microsecond {
		t.Errorf("nodes: %+v", nodes)
	}
}

func TestBadMessagesDoNotHarmTheirBatch(t *testing.T) {
	t.Parallel()
	js, a := bustest.Start(t).JetStream(), newArchive(t)
	newer := encode(report("a", 0))
	newer[1]++
	var years []telemetry.Report
	for i := range archive.MaxBatchDays + 1 {
		years = append(years, report("years", i*86400))
	}
	for i, m := range [][]byte{[]byte("junk"), nil, encode(report("a", 0))[:9], newer, encode(years...)} {
		sendEach(t, js, 3*i, 3*i+3)
		send(t, js, m)
	}

	var log bytes.Buffer
	c, stop := run(t, js, a, slog.New(slog.NewTextHandler(&log, nil)))
	settles(t, js, a, 15, 1)
	eventually(t, "the newer message has come back", func() bool { return c.Stats().Deferred >= 2 && c.Stats().Backlog == 1 })
	stop()
	if s := c.Stats(); s.Malformed != 4 || s.Stored.Reports != 15 || s.Messages < 15 || s.Stalled || !strings.Contains(s.LastError, "upgrade") {
		t.Errorf("stats: %+v", s)
	}
	if strings.Count(log.String(), string(malformed)) != 1 || !strings.Contains(log.String(), "ballast.reports.test") {
		t.Errorf("want one line about malformed messages, with the subject:\n%s", &log)
	}
}

func TestAMessageThatTheArchiveWillNotTakeIsKeptAside(t *testing.T) {
	t.Parallel()
	js, a := bustest.Start(t).JetStream(), newArchive(t)
	sendEach(t, js, 0, 10)
	send(t, js, encode(report("poison", 0)))
	sendEach(t, js, 10, 20)

	var cured atomic.Bool
	c, _ := run(t, js, hooked{a, func(ctx context.Context, b archive.Batch) (archive.Appended, error) {
		if !cured.Load() && slices.ContainsFunc(b.Reports, func(r telemetry.Report) bool { return r.Node == "poison" }) {
			return archive.Appended{}, errors.New("no")
		}
		return a.Append(ctx, b)
	}}, nil)
	settles(t, js, a, 20, 1)
	eventually(t, "it is counted", func() bool { return c.Stats().Deferred > 0 && !c.Stats().Stalled })
	cured.Store(true)
	settles(t, js, a, 21, 0)
}

func TestAFloodOfNewMetricsIsRefusedAndCounted(t *testing.T) {
	t.Parallel()
	js, a := bustest.Start(t).JetStream(), newArchive(t)
	var flood []telemetry.Report
	for i := range 2010 {
		r := report("flood", i)
		r.Metrics = []telemetry.Metric{{Name: fmt.Sprint("request_", i)}}
		flood = append(flood, r)
	}
	send(t, js, encode(flood...))
	send(t, js, encode(report("quiet", 3000)))
	c, _ := run(t, js, a, nil)
	settles(t, js, a, 2001, 0)
	if s := c.Stats(); s.Refused != 10 || !strings.Contains(s.LastError, `"flood"`) {
		t.Errorf("stats: %+v", s)
	}
}

func TestMessagesWaitWhilePostgresIsAway(t *testing.T) {
	t.Parallel()
	url := pgtest.URL(t)
	ctx, js, a := t.Context(), bustest.Start(t).JetStream(), openArchive(t, archive.OpenPostgres, url)
	admin := must(pgx.Connect(ctx, pgtest.URL(t)))
	defer admin.Close(ctx)
	name := must(pgx.ParseConfig(url)).Database
	must(admin.Exec(ctx, "ALTER DATABASE "+name+" ALLOW_CONNECTIONS false"))
	must(admin.Exec(ctx, "SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE datname = $1", name))

	var attempts atomic.Int64
	c, _ := run(t, js, hooked{a, func(ctx context.Context, b archive.Batch) (archive.Appended, error) {
		attempts.Add(1)
		return a.Append(ctx, b)
	}}, nil)
	sendEach(t, js, 0, 30)
	eventually(t, "it has kept trying", func() bool { return attempts.Load() > 2*splitAfter && c.Stats().Backlog == 30 })
	if s := c.Stats(); !s.Stalled || s.Deferred+s.Malformed+s.Messages != 0 {
		t.Errorf("stats while away: %+v", s)
	}
	must(admin.Exec(ctx, "ALTER DATABASE "+name+" ALLOW_CONNECTIONS true"))
	settles(t, js, a, 30, 0)
	if c.Stats().Stalled {
		t.Error("still stalled")
	}
}

func TestMessagesAreRenewedDuringASlowAppend(t *testing.T) {
	t.Parallel()
	js, a := bustest.Start(t).JetStream(), newArchive(t)
	verdicts := must(js.Conn().SubscribeSync("$JS.ACK.>"))
	sendEach(t, js, 0, 1)
	run(t, js, hooked{a, func(ctx context.Context, _ archive.Batch) (archive.Appended, error) {
		<-ctx.Done()
		return archive.Appended{}, ctx.Err()
	}}, nil)
	if got := string(must(verdicts.NextMsg(time.Minute)).Data); got != "+WPI" {
		t.Errorf("NATS was told %q, want that work is in progress", got)
	}
}

func TestConsumerSurvivesNATS(t *testing.T) {
	t.Parallel()
	server, a := bustest.Start(t), newArchive(t)
	c, _ := run(t, server.JetStream(), a, nil)
	sendEach(t, server.JetStream(), 0, 10)
	eventually(t, "it is collecting", func() bool { return c.Stats().Messages > 0 })

	server.Stop()
	eventually(t, "the fault shows", func() bool { return c.Stats().Stalled })
	server.Restart()
	js := server.JetStream()
	sendEach(t, js, 10, 20)
	settles(t, js, a, 20, 0)

	check(t, js.DeleteStream(t.Context(), bus.Stream))
	must(bus.EnsureStream(t.Context(), js, bus.StreamOptions{}))
	sendEach(t, js, 20, 30)
	settles(t, js, a, 30, 0)
}

// The child is killed at the worst moment: after a commit, before its acknowledgements.
func TestKilledServerLosesAndRepeatsNothing(t *testing.T) {
	const natsVariable, archiveVariable = "BALLAST_TEST_CHILD_NATS", "BALLAST_TEST_CHILD_ARCHIVE"
	if url := os.Getenv(natsVariable); url != "" {
		a := openArchive(t, archive.OpenSQLite, os.Getenv(archiveVariable))
		js := must(jetstream.New(must(bus.Dial(bus.Options{URL: url}, "child"))))
		run(t, js, hooked{a, func(ctx context.Context, b archive.Batch) (archive.Appended, error) {
			fmt.Println(must(a.Append(ctx, b)).Reports)
			<-ctx.Done()
			return archive.Appended{}, ctx.Err()
		}}, nil)
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	t.Parallel()
	server, path := bustest.Start(t), sqlitePath(t)
	js := server.JetStream()
	sendEach(t, js, 0, 20)
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), natsVariable+"="+server.URL, archiveVariable+"="+path)
	must(child.StdinPipe())
	out := bufio.NewReader(must(child.StdoutPipe()))
	check(t, child.Start())
	var committed int64
	must(fmt.Fscanln(out, &committed))

	a := openArchive(t, archive.OpenSQLite, path)
	if got := must(a.Totals(t.Context())).Reports; got != committed || got == 0 {
		t.Fatalf("another process sees %d reports, want %d", got, committed)
	}
	sendEach(t, js, 20, 40)
	check(t, child.Process.Kill())
	_ = child.Wait()

	c, _ := run(t, js, a, nil)
	settles(t, js, a, 40, 0)
	if s := c.Stats(); s.Repeats < committed || s.Stored.Reports != 40-committed {
		t.Errorf("after %d were committed: %+v", committed, s)
	}
}

// passedMessage returns a stream that holds a message which its consumer has acknowledged.
// Only one that is no work queue can be made to.
func passedMessage(t *testing.T) (jetstream.JetStream, jetstream.Stream, jetstream.Consumer) {
	t.Helper()
	ctx, js := t.Context(), bustest.Start(t).JetStream()
	config := must(js.Stream(ctx, bus.Stream)).CachedInfo().Config
	config.Retention = jetstream.LimitsPolicy
	check(t, js.DeleteStream(ctx, bus.Stream))
	must(js.CreateStream(ctx, config))
	send(t, js, encode(report("a", 0)))
	consumer := must(NewConsumer(js, nil, nil).join(ctx))
	check(t, must(consumer.Next()).DoubleAck(ctx))
	return js, must(js.Stream(ctx, bus.Stream)), consumer
}

func TestAConsumerAheadOfItsStreamIsMadeAnew(t *testing.T) {
	t.Parallel()
	js, stream, _ := passedMessage(t)
	if !must(passesOver(t.Context(), &jetstream.ConsumerInfo{Delivered: jetstream.SequenceInfo{Stream: 2}}, stream)) {
		t.Error("one beyond the end of the stream was taken for sound")
	}
	a := newArchive(t)
	run(t, js, a, nil)
	settles(t, js, a, 1, 1)
}

func TestAConsumerIsKeptWhileItsAcknowledgedMessagesAreRemoved(t *testing.T) {
	t.Parallel()
	js, stream, consumer := passedMessage(t)
	info := must(consumer.Info(t.Context()))
	check(t, must(js.Stream(t.Context(), bus.Stream)).DeleteMsg(t.Context(), 1))
	if info.AckFloor.Stream != 1 || must(passesOver(t.Context(), info, stream)) {
		t.Errorf("a sound consumer was taken for one that is ahead: %+v", info.AckFloor)
	}
}
