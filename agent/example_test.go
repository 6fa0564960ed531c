package agent_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/signal"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"ballast/agent"
	"ballast/telemetry"
)

type goroutines struct{}

func (goroutines) Collect(context.Context) ([]telemetry.Report, error) {
	return []telemetry.Report{{
		Metrics: []telemetry.Metric{{Name: "goroutines", Kind: telemetry.Gauge}},
		Values:  []float64{float64(runtime.NumGoroutine())},
	}}, nil
}

func ExampleRun() {
	nc, err := nats.Connect("nats://ballast.example.com:4222", nats.MaxReconnects(-1), nats.RetryOnFailedConnect(true))
	if err != nil {
		log.Fatal(err)
	}
	defer nc.Close()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()

	err = agent.Run(ctx, nc, agent.Options{
		Node:    "store-1",
		Dir:     "/var/lib/store/agent",
		Plugins: map[string]agent.Plugin{"runtime": goroutines{}},
	})
	if err != nil {
		log.Print(err)
	}
}

// queue reports a gauge, and a counter as its running total.
type queue struct{ waiting, done atomic.Int64 }

var queueMetrics = []telemetry.Metric{{Name: "queue_jobs"}, {Name: "queue_done_total", Kind: telemetry.Counter}}

func (q *queue) Collect(context.Context) ([]telemetry.Report, error) {
	return []telemetry.Report{{Metrics: queueMetrics, Values: []float64{float64(q.waiting.Load()), float64(q.done.Load())}}}, nil
}

// A plugin is one method, so a test needs no agent to call it.
func ExamplePlugin() {
	q := new(queue)
	q.waiting.Store(3)
	q.done.Store(120)

	var plugin agent.Plugin = q
	reports, err := plugin.Collect(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	report := reports[0]
	report.Node, report.Time = "store-1", time.Now() // as the agent would
	fmt.Println(report.Values, report.Validate())
	// Output: [3 120] <nil>
}
