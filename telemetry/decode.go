package telemetry

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"
)

// ErrNewerVersion is wrapped when a message comes from a later release. Such a
// message is not broken: keep it until the reader has been upgraded.
var ErrNewerVersion = errors.New("message from a newer release")

// maxCachedBytes bounds the encoded metric lists that a ReportDecoder remembers.
const maxCachedBytes = 16 << 20

// ReportDecoder decodes messages of reports. It remembers lists of metrics, so
// that reports with the same metrics share one slice. The zero value is ready
// to use. It is not safe for concurrent use.
type ReportDecoder struct {
	lists  map[string]knownList
	cached int
	// recent are tried first, as a fleet mostly sends the same few lists.
	recent [4]knownList
	oldest int
}

type knownList struct {
	encoded string
	metrics []Metric
}

// Decode returns the valid reports of a message, or none of them and an error that
// wraps ErrInvalid or ErrNewerVersion.
// The reports do not refer to the message's memory.
func (d *ReportDecoder) Decode(message []byte) ([]Report, error) {
	c := open(message, typeReports)
	var reports []Report
	var metrics []Metric
	for c.err == nil && len(c.rest) > 0 {
		r := Report{Node: c.string(), Group: c.string(), Time: c.time()}
		switch mode := c.byte(); {
		case mode == metricsFollow:
			metrics = d.metrics(c)
		case mode != metricsRepeat || metrics == nil:
			c.fail("a report has no metrics")
		}
		raw := c.take(8 * len(metrics))
		if c.err != nil {
			break
		}
		r.Metrics, r.Values = metrics, make([]float64, len(metrics))
		for i := range r.Values {
			r.Values[i] = math.Float64frombits(binary.LittleEndian.Uint64(raw[8*i:]))
		}
		c.err = r.validateHead()
		reports = append(reports, r)
	}
	if c.err != nil {
		return nil, c.err
	}
	return reports, nil
}

func (d *ReportDecoder) metrics(c *cursor) []Metric {
	for _, l := range d.recent {
		// An encoding says where it ends, so none begins with another.
		if n := len(l.encoded); n > 0 && n <= len(c.rest) && string(c.rest[:n]) == l.encoded {
			c.take(n)
			return l.metrics
		}
	}
	l := d.list(c)
	d.recent[d.oldest], d.oldest = l, (d.oldest+1)%len(d.recent)
	return l.metrics
}

// list returns the zero value if c fails.
func (d *ReportDecoder) list(c *cursor) knownList {
	start := c.rest
	n := c.number(MaxReportMetrics)
	for i := 0; i < n && c.err == nil; i++ {
		c.byte()
		c.bytes()
	}
	if c.err != nil {
		return knownList{}
	}
	encoded := start[:len(start)-len(c.rest)]
	if l, ok := d.lists[string(encoded)]; ok {
		return l
	}

	again := cursor{rest: encoded}
	metrics := make([]Metric, again.number(MaxReportMetrics))
	for i := range metrics {
		metrics[i] = Metric{Kind: Kind(again.byte()), Name: again.string()}
	}
	if c.err = validateMetrics(metrics); c.err != nil {
		return knownList{}
	}
	if d.lists == nil || d.cached > maxCachedBytes {
		d.lists, d.cached = map[string]knownList{}, 0
	}
	l := knownList{string(encoded), metrics}
	d.lists[l.encoded] = l
	d.cached += len(encoded)
	return l
}

// DecodeFeedback returns the valid batch that a message holds, or an error that
// wraps ErrInvalid or ErrNewerVersion.
func DecodeFeedback(message []byte) (Feedback, error) {
	c := open(message, typeFeedback)
	f := Feedback{ID: c.string(), Client: c.string()}
	for n := c.number(MaxFeedbackItems); n > 0 && c.err == nil; n-- {
		f.Transfers = append(f.Transfers, Transfer{
			Time:      c.time(),
			Operation: c.string(),
			Bytes:     c.int64(),
			Duration:  time.Duration(c.int64()),
			Faults:    c.number(math.MaxInt),
		})
	}
	for n := c.number(MaxFeedbackItems); n > 0 && c.err == nil; n-- {
		f.Readings = append(f.Readings, Reading{
			Time:   c.time(),
			Figure: Figure{Name: c.string(), HigherIsBetter: c.byte() != 0},
			Value:  math.Float64frombits(c.uint64()),
		})
	}
	if len(c.rest) > 0 {
		c.fail("bytes follow the batch")
	}
	if c.err == nil {
		c.err = f.Validate()
	}
	if c.err != nil {
		return Feedback{}, c.err
	}
	return f, nil
}

// cursor reads a message. After its first error it returns only zeros.
type cursor struct {
	rest []byte
	err  error
}

func open(message []byte, messageType byte) *cursor {
	c := &cursor{rest: message}
	if c.byte() != messageType {
		c.fail("it is not of the expected type")
	}
	switch version := c.byte(); {
	case version > wireVersion:
		c.err = fmt.Errorf("%w: its version is %d and this release reads %d; upgrade the server first",
			ErrNewerVersion, version, wireVersion)
	case version == 0:
		c.fail("it has no version")
	case len(message) > MaxMessageBytes: // after the version, since a later release may allow more
		c.fail(fmt.Sprintf("it has %d bytes, and the limit is %d", len(message), MaxMessageBytes))
	case len(c.rest) == 0:
		c.fail("it ends early")
	}
	return c
}

func (c *cursor) fail(why string) {
	if c.err == nil {
		c.err = fmt.Errorf("%w: malformed message: %s", ErrInvalid, why)
	}
}

func (c *cursor) take(n int) []byte {
	if n > len(c.rest) {
		c.fail("it ends early")
	}
	if c.err != nil {
		return nil
	}
	taken := c.rest[:n]
	c.rest = c.rest[n:]
	return taken
}

func (c *cursor) byte() byte {
	if b := c.take(1); b != nil {
		return b[0]
	}
	return 0
}

func (c *cursor) uint64() uint64 {
	if b := c.take(8); b != nil {
		return binary.LittleEndian.Uint64(b)
	}
	return 0
}

func (c *cursor) int64() int64 {
	v, n := binary.Uvarint(c.rest)
	if n <= 0 || v > math.MaxInt64 {
		c.fail("a number is cut short or too large")
	}
	if c.err != nil {
		return 0
	}
	c.rest = c.rest[n:]
	return int64(v)
}

func (c *cursor) number(limit int) int {
	v := c.int64()
	if v > int64(limit) {
		c.fail(fmt.Sprintf("a count of %d is past the limit of %d", v, limit))
		return 0
	}
	return int(v)
}

func (c *cursor) bytes() []byte   { return c.take(c.number(MaxMetricNameBytes)) }
func (c *cursor) string() string  { return string(c.bytes()) }
func (c *cursor) time() time.Time { return time.Unix(0, int64(c.uint64())).UTC() }
