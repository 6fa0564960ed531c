package outbox

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/agent/agenttest"
	"ballast/internal/agent/spool"
	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/telemetry"
)

type rig struct {
	*Outbox
	t    testing.TB
	dir  string
	log  agenttest.Log
	stop func() error
}

func newRig(t testing.TB, js jetstream.JetStream, dir string) *rig {
	r := &rig{t: t, dir: dir}
	s, err := spool.Open(dir, spool.DefaultBytes, r.log.Logger())
	agenttest.Must(t, err)
	r.Outbox = New(js, "n1", s, r.log.Logger())
	return r
}

func start(t testing.TB, js jetstream.JetStream, dir string) *rig {
	r := newRig(t, js, dir)
	ctx, cancel := context.WithCancel(t.Context())
	var err error
	done := make(chan struct{})
	go func() { err = r.Run(ctx); close(done) }()
	r.stop = func() error { cancel(); <-done; return err }
	t.Cleanup(func() { <-done })
	return r
}

// report counts in the metric "n", and is padded with more.
func report(n, metrics int) []telemetry.Report {
	r := agenttest.Gauge("n", float64(n))[0]
	r.Node, r.Time = "n1", time.Unix(int64(n), 0)
	for i := 1; i < metrics; i++ {
		r.Metrics, r.Values = append(r.Metrics, telemetry.Metric{Name: fmt.Sprintf("some_other_metric_%d", i)}), append(r.Values, 0)
	}
	return []telemetry.Report{r}
}

func (r *rig) put(from, to, metrics int) {
	for n := from; n <= to; n++ {
		agenttest.Must(r.t, r.Put(report(n, metrics), 0))
	}
}

func (r *rig) awaitSpooled() {
	agenttest.Await(r.t, "the spool", func() bool { waiting, _ := r.queue.counts(); return waiting == 0 && r.spool.Bytes() > 0 })
}

func (r *rig) wantDelivered(n int) {
	r.t.Helper()
	var got []float64
	agenttest.Await(r.t, "the last report", func() bool {
		got = agenttest.Series(agenttest.Reports(r.t, r.js), "n")
		return len(got) > 0 && got[len(got)-1] == float64(n)
	})
	for i, v := range got {
		if v != float64(i+1) {
			r.t.Fatalf("got %v, want 1 to %d in order", got, n)
		}
	}
}

func away(t testing.TB) (*bustest.Server, jetstream.JetStream) {
	nats := bustest.Start(t)
	js := nats.JetStream()
	nats.Stop()
	agenttest.Await(t, "the disconnection", js.Conn().IsReconnecting)
	return nats, js
}

func TestHealthyDeliveryWritesNothingAndStoppingFlushes(t *testing.T) {
	r := start(t, bustest.Start(t).JetStream(), filepath.Join(t.TempDir(), "spool"))
	r.put(1, 10, 1)
	r.wantDelivered(10)
	if _, err := os.Stat(r.dir); !os.IsNotExist(err) {
		t.Errorf("the spool was touched: %v", err)
	}
	r.put(11, 20, 1)
	agenttest.Must(t, r.stop())
	start(t, r.js, r.dir).wantDelivered(20)
}

func TestBacklogArrivesInOrderInFewMessages(t *testing.T) {
	nats, js := away(t)
	r := start(t, js, t.TempDir())
	r.put(1, 100, 200)
	agenttest.Must(t, r.stop())

	r = start(t, js, r.dir)
	r.put(101, 200, 200)
	r.awaitSpooled()
	back := time.Now()
	nats.Restart()
	r.put(201, 203, 1)
	r.wantDelivered(203)
	agenttest.Must(t, r.stop())

	messages := agenttest.Messages(t, js)
	if sent, _ := bus.Sent(messages[0].Header); sent.Before(back) || len(messages) > 20 {
		t.Errorf("%d messages, the first sent at %s; NATS was back at %s", len(messages), sent, back)
	}
	if r.spool.Bytes() != 0 || r.Dropped() != 0 || r.log.Count("cannot deliver") != 1 {
		t.Errorf("%d bytes spooled, %d dropped; log:\n%s", r.spool.Bytes(), r.Dropped(), &r.log)
	}
}

func TestMissingStreamIsAnOutage(t *testing.T) {
	js := bustest.Start(t).JetStream()
	agenttest.Must(t, js.DeleteStream(t.Context(), bus.Stream))
	r := start(t, js, t.TempDir())
	r.put(1, 5, 1)
	r.awaitSpooled()
	_, err := bus.EnsureStream(t.Context(), js, bus.StreamOptions{})
	agenttest.Must(t, err)
	r.wantDelivered(5)
}

func TestUnwritableSpool(t *testing.T) {
	nats, js := away(t)
	broken := func() *rig {
		r := start(t, js, filepath.Join(t.TempDir(), "spool"))
		agenttest.Must(t, os.WriteFile(r.dir, nil, 0o600))
		r.put(1, 5, 1)
		agenttest.Await(t, "the complaint", func() bool { return r.log.Count("cannot write to the spool") == 1 })
		return r
	}
	if broken().stop() == nil {
		t.Error("stopping lost reports and did not say so")
	}
	r := broken()
	nats.Restart()
	r.wantDelivered(5)
}

func TestMemoryIsBounded(t *testing.T) {
	var q queue
	for i := range 20 {
		message := make([]byte, 1<<20)
		message[0] = byte(i)
		q.push([][]byte{message})
	}
	if waiting, dropped := q.counts(); waiting != 16 || dropped != 4 || q.pop(0)[0][0] != 4 {
		t.Errorf("%d waiting and %d dropped; want the newest 16 kept", waiting, dropped)
	}
}

func TestMessageTooLargeForTheServerHoldsUpNothing(t *testing.T) {
	small, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, NoSigs: true,
		JetStream: true, StoreDir: t.TempDir(), MaxPayload: 8 << 10})
	agenttest.Must(t, err)
	small.Start()
	t.Cleanup(small.Shutdown)
	agenttest.Await(t, "NATS", func() bool { return small.ReadyForConnections(time.Second) })
	nc, err := nats.Connect(small.ClientURL())
	agenttest.Must(t, err)
	t.Cleanup(nc.Close)
	js, err := jetstream.New(nc)
	agenttest.Must(t, err)
	_, err = bus.EnsureStream(t.Context(), js, bus.StreamOptions{})
	agenttest.Must(t, err)

	r := start(t, js, t.TempDir())
	r.put(99, 99, 1000)
	r.put(1, 20, 100)
	r.wantDelivered(20)
	if r.Dropped() != 1 {
		t.Errorf("%d dropped", r.Dropped())
	}
}

// BenchmarkReplay sends what a host's agent spools in a day, at ten-second ticks.
func BenchmarkReplay(b *testing.B) {
	r := newRig(b, bustest.Start(b).JetStream(), b.TempDir())
	for b.Loop() {
		b.StopTimer()
		for n := range 8640 {
			agenttest.Must(b, r.Put(report(n, 25), 0))
			agenttest.Must(b, r.Put(report(n, 5), 0))
			agenttest.Must(b, r.spill())
		}
		b.StartTimer()
		agenttest.Must(b, r.deliver(b.Context()))
	}
}
