package telemetry

import (
	"fmt"
	"iter"
	"math"
	"time"
)

// Transfer is one operation as a client experienced it.
type Transfer struct {
	// Time is when the transfer began.
	Time time.Time
	// Operation is a word from a small set, such as "read" or "write".
	// Transfers are compared only with others of the same operation.
	Operation string
	Bytes     int64
	Duration  time.Duration
	// Faults counts the errors and retries that the client met.
	Faults int
}

// Figure is a measure of service that clients care about.
type Figure struct {
	Name           string
	HigherIsBetter bool
}

// Reading is one value of a figure. It carries feedback that does not come as
// single transfers, such as a load balancer's latency for each minute.
type Reading struct {
	Time   time.Time
	Figure Figure
	Value  float64
}

// Feedback is a batch of what one client experienced.
type Feedback struct {
	// ID tells this batch from the client's others. A batch that is delivered
	// again with the same ID changes nothing.
	ID        string
	Client    string
	Transfers []Transfer
	Readings  []Reading
}

// AllReadings yields the batch as readings: its own, then for each transfer
// "OPERATION latency (s)", "OPERATION faults" and, if bytes moved,
// "OPERATION throughput (B/s)". Readings without a finite value are left out.
func (f Feedback) AllReadings() iter.Seq[Reading] {
	return func(yield func(Reading) bool) {
		for _, r := range f.Readings {
			if !math.IsNaN(r.Value) && !math.IsInf(r.Value, 0) && !yield(r) {
				return
			}
		}
		var operation string
		var latency, faults, throughput Figure
		for _, t := range f.Transfers {
			if t.Operation != operation {
				operation = t.Operation
				latency = Figure{Name: operation + " latency (s)"}
				faults = Figure{Name: operation + " faults"}
				throughput = Figure{Name: operation + " throughput (B/s)", HigherIsBetter: true}
			}
			seconds := t.Duration.Seconds()
			if !yield(Reading{t.Time, latency, seconds}) || !yield(Reading{t.Time, faults, float64(t.Faults)}) {
				return
			}
			if t.Bytes > 0 && seconds > 0 && !yield(Reading{t.Time, throughput, float64(t.Bytes) / seconds}) {
				return
			}
		}
	}
}

// Validate reports the first field that is malformed or past a limit.
func (f Feedback) Validate() error {
	if err := checkName("client", f.Client, MaxNameBytes); err != nil {
		return err
	}
	if err := checkName("batch", f.ID, MaxNameBytes); err != nil {
		return err
	}
	if n := len(f.Transfers) + len(f.Readings); n == 0 || n > MaxFeedbackItems {
		return fmt.Errorf("%w: %d transfers and readings; a batch holds 1 to %d", ErrInvalid, n, MaxFeedbackItems)
	}
	for i, t := range f.Transfers {
		if err := t.Validate(); err != nil {
			return fmt.Errorf("transfer %d: %w", i+1, err)
		}
	}
	for i, r := range f.Readings {
		if err := r.validate(); err != nil {
			return fmt.Errorf("reading %d: %w", i+1, err)
		}
	}
	return nil
}

// Validate reports the first field that is malformed or past a limit.
func (t Transfer) Validate() error {
	if err := checkName("operation", t.Operation, MaxNameBytes); err != nil {
		return err
	}
	if t.Bytes < 0 || t.Duration < 0 || t.Faults < 0 {
		return fmt.Errorf("%w: bytes (%d), duration (%s) and faults (%d) must not be negative",
			ErrInvalid, t.Bytes, t.Duration, t.Faults)
	}
	return checkTime(t.Time)
}

func (r Reading) validate() error {
	if err := checkName("figure", r.Figure.Name, MaxNameBytes); err != nil {
		return err
	}
	return checkTime(r.Time)
}
