package telemetry_test

import (
	"fmt"
	"log"
	"time"

	"ballast/telemetry"
)

// Reports travel as messages, and arrive as they were sent.
func ExampleEncodeReports() {
	messages, err := telemetry.EncodeReports([]telemetry.Report{{
		Node:    "store-1",
		Time:    time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC),
		Metrics: []telemetry.Metric{{Name: "queue_depth"}, {Name: "read_bytes_total", Kind: telemetry.Counter}},
		Values:  []float64{3, 4096},
	}})
	if err != nil {
		log.Fatal(err)
	}
	var decoder telemetry.ReportDecoder
	reports, err := decoder.Decode(messages[0])
	if err != nil {
		log.Fatal(err)
	}
	for i, metric := range reports[0].Metrics {
		fmt.Println(reports[0].Node, metric.Name, reports[0].Values[i])
	}
	// Output:
	// store-1 queue_depth 3
	// store-1 read_bytes_total 4096
}

// States are graded by the figures of what clients experienced.
func ExampleFeedback_AllReadings() {
	batch := telemetry.Feedback{ID: "1", Client: "thumbnailer", Transfers: []telemetry.Transfer{
		{Time: time.Now(), Operation: "read", Bytes: 1000, Duration: 250 * time.Millisecond},
	}}
	for reading := range batch.AllReadings() {
		fmt.Println(reading.Figure.Name, "=", reading.Value)
	}
	// Output:
	// read latency (s) = 0.25
	// read faults = 0
	// read throughput (B/s) = 4000
}
