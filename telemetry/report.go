// Package telemetry defines what nodes and clients tell Ballast, reports and
// feedback, and the versioned form in which both travel.
package telemetry

import (
	"fmt"
	"time"
)

// Kind says how a metric's values are to be read.
type Kind uint8

const (
	// Gauge is a value that holds for its instant, such as free space.
	Gauge Kind = iota
	// Counter is a running total that only grows until it is reset, such as
	// bytes read. It is stored as sent and turned into a rate when read.
	Counter
)

// Metric names one quantity that nodes measure.
type Metric struct {
	// Name includes any labels, as in disk_reads_total{device="sda"}. Nodes are
	// compared by it, and a report has each name once.
	Name string
	Kind Kind
}

// Report is what one node measured at one instant. An instant may arrive as
// several reports with different metrics, one for each plugin, say.
type Report struct {
	// Node, like every name in this package, is UTF-8 without control characters.
	Node string
	// Group is the node's rack or site, for roll-ups. It may be empty.
	Group string
	// Time lies in the years 1970 to 2199, as all times in this package must.
	Time time.Time
	// Metrics may be shared between reports, and must not be changed once a
	// report has been handed on.
	Metrics []Metric
	// Values has one entry for each of Metrics. NaN and the infinities mean
	// that the value is missing; the rest of the report still counts.
	Values []float64
}

// Validate reports the first field that is malformed or past a limit.
func (r Report) Validate() error {
	if err := r.validateHead(); err != nil {
		return err
	}
	if err := validateMetrics(r.Metrics); err != nil {
		return fmt.Errorf("report of node %q: %w", r.Node, err)
	}
	return nil
}

// validateHead checks everything but the metrics' names, which are usually
// shared and need checking only once.
func (r Report) validateHead() error {
	if err := checkName("node", r.Node, MaxNameBytes); err != nil {
		return err
	}
	if r.Group != "" {
		if err := checkName("group", r.Group, MaxNameBytes); err != nil {
			return fmt.Errorf("report of node %q: %w", r.Node, err)
		}
	}
	if err := checkTime(r.Time); err != nil {
		return fmt.Errorf("report of node %q: %w", r.Node, err)
	}
	if len(r.Values) != len(r.Metrics) {
		return fmt.Errorf("%w: report of node %q has %d values for %d metrics; give one for each",
			ErrInvalid, r.Node, len(r.Values), len(r.Metrics))
	}
	return nil
}

func validateMetrics(metrics []Metric) error {
	if len(metrics) == 0 || len(metrics) > MaxReportMetrics {
		return fmt.Errorf("%w: %d metrics; a report holds 1 to %d", ErrInvalid, len(metrics), MaxReportMetrics)
	}
	seen := make(map[string]struct{}, len(metrics))
	for _, m := range metrics {
		if err := checkName("metric", m.Name, MaxMetricNameBytes); err != nil {
			return err
		}
		if m.Kind > Counter {
			return fmt.Errorf("%w: metric %q has kind %d; use Gauge or Counter", ErrInvalid, m.Name, m.Kind)
		}
		if _, twice := seen[m.Name]; twice {
			return fmt.Errorf("%w: metric %q appears twice; give each a name of its own", ErrInvalid, m.Name)
		}
		seen[m.Name] = struct{}{}
	}
	return nil
}
