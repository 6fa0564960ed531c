package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"text/tabwriter"
	"time"

	"ballast/agent"
	"ballast/internal/agent/collect"
	"ballast/telemetry"
)

// baseline is the time over which --once measures the host's shares and latencies.
const baseline = 500 * time.Millisecond

// printOnce prints what the plugins give, and fails if any of them did. host may be nil.
func printOnce(ctx context.Context, w io.Writer, runner *collect.Runner, host agent.Plugin) error {
	if host != nil {
		waiting, cancel := context.WithTimeout(ctx, baseline)
		_, _ = host.Collect(waiting) // Whatever is wrong will show in the second reading.
		<-waiting.Done()
		cancel()
	}
	var mu sync.Mutex
	var rows []string
	add := func(reports []telemetry.Report) {
		mu.Lock()
		defer mu.Unlock()
		for _, r := range reports {
			for i, m := range r.Metrics {
				kind := "gauge"
				if m.Kind == telemetry.Counter {
					kind = "counter"
				}
				// The name is last because a long one would push the others off the screen.
				rows = append(rows, strings.Join([]string{r.Node, kind, formatValue(r.Values[i]), m.Name}, "\t"))
			}
		}
	}
	last, failed := runner.Tick(ctx, time.Now(), add)
	health := len(last) - 1
	add(last[:health])
	slices.SortFunc(rows, func(a, b string) int { return strings.Compare(sortKey(a), sortKey(b)) })
	add(last[health:])

	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	_, err := fmt.Fprintf(table, "NODE\tKIND\tVALUE\tMETRIC\n%s\n", strings.Join(rows, "\n"))
	return errors.Join(failed, err, table.Flush())
}

func sortKey(row string) string {
	return row[:strings.IndexByte(row, '\t')] + row[strings.LastIndexByte(row, '\t'):]
}

func formatValue(v float64) string {
	switch {
	case math.IsNaN(v) || math.IsInf(v, 0):
		return "missing"
	case v == math.Trunc(v) && math.Abs(v) < 1e18:
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'g', 6, 64)
}
