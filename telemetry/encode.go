package telemetry

import (
	"encoding/binary"
	"math"
	"slices"
	"time"
)

// A message starts with its type and version; docs/formats.md has the layout.
const (
	typeReports  = 'R'
	typeFeedback = 'F'
	wireVersion  = 1

	// Each report says whether its metrics follow, or are those of the report
	// before it in the message.
	metricsRepeat = 0
	metricsFollow = 1

	// reportHeadBytes bounds what a report takes apart from metrics and values.
	reportHeadBytes = 2*(MaxNameBytes+2) + 8 + 1 + binary.MaxVarintLen32
	// metricBytes bounds what a metric takes apart from its name: kind, length and value.
	metricBytes = 1 + 2 + 8
)

// EncodeReports packs reports, in order, into as few messages as fit under
// MaxMessageBytes. A report too large for one message is sent in parts. If any
// report is invalid, there are no messages and the error wraps ErrInvalid.
func EncodeReports(reports []Report) ([][]byte, error) {
	var (
		messages [][]byte
		message  []byte
		checked  []Metric // the last metrics found valid
		written  []Metric // the last metrics written to message
	)
	for _, r := range reports {
		validate := r.Validate
		if checked != nil && sameMetrics(r.Metrics, checked) {
			validate = r.validateHead
		}
		if err := validate(); err != nil {
			return nil, err
		}
		checked = r.Metrics

		for _, part := range splitReport(r) {
			if message != nil {
				grown := appendReport(message, part, sameMetrics(part.Metrics, written))
				if len(grown) <= MaxMessageBytes {
					message, written = grown, part.Metrics
					continue
				}
				messages = append(messages, message)
			}
			message, written = appendReport([]byte{typeReports, wireVersion}, part, false), part.Metrics
		}
	}
	if message != nil {
		messages = append(messages, message)
	}
	return messages, nil
}

func sameMetrics(a, b []Metric) bool {
	return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0] || slices.Equal(a, b))
}

// splitReport cuts a report into parts that each fit an empty message.
func splitReport(r Report) []Report {
	const room = MaxMessageBytes - 2 - reportHeadBytes
	var parts []Report
	for len(r.Metrics) > 0 {
		n, size := 0, 0
		for ; n < len(r.Metrics); n++ {
			if size += len(r.Metrics[n].Name) + metricBytes; size > room {
				break
			}
		}
		part := r
		part.Metrics, part.Values = r.Metrics[:n], r.Values[:n]
		parts = append(parts, part)
		r.Metrics, r.Values = r.Metrics[n:], r.Values[n:]
	}
	return parts
}

func appendReport(b []byte, r Report, repeat bool) []byte {
	b = appendString(b, r.Node)
	b = appendString(b, r.Group)
	b = appendTime(b, r.Time)
	if repeat {
		b = append(b, metricsRepeat)
	} else {
		b = binary.AppendUvarint(append(b, metricsFollow), uint64(len(r.Metrics)))
		for _, m := range r.Metrics {
			b = appendString(append(b, byte(m.Kind)), m.Name)
		}
	}
	for _, v := range r.Values {
		b = appendFloat(b, v)
	}
	return b
}

// EncodeFeedback returns the batch as one message. Any valid batch fits; the
// error for any other wraps ErrInvalid.
func EncodeFeedback(f Feedback) ([]byte, error) {
	if err := f.Validate(); err != nil {
		return nil, err
	}
	b := appendString(appendString([]byte{typeFeedback, wireVersion}, f.ID), f.Client)
	b = binary.AppendUvarint(b, uint64(len(f.Transfers)))
	for _, t := range f.Transfers {
		b = appendString(appendTime(b, t.Time), t.Operation)
		b = binary.AppendUvarint(b, uint64(t.Bytes))
		b = binary.AppendUvarint(b, uint64(t.Duration))
		b = binary.AppendUvarint(b, uint64(t.Faults))
	}
	b = binary.AppendUvarint(b, uint64(len(f.Readings)))
	for _, r := range f.Readings {
		var higher byte
		if r.Figure.HigherIsBetter {
			higher = 1
		}
		b = appendString(appendTime(b, r.Time), r.Figure.Name)
		b = appendFloat(append(b, higher), r.Value)
	}
	return b, nil
}

func appendString(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

func appendTime(b []byte, t time.Time) []byte {
	return binary.LittleEndian.AppendUint64(b, uint64(t.UnixNano()))
}

func appendFloat(b []byte, v float64) []byte {
	return binary.LittleEndian.AppendUint64(b, math.Float64bits(v))
}
