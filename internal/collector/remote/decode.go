package remote

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"unicode/utf8"

	"github.com/klauspost/compress/s2"
	"google.golang.org/protobuf/encoding/protowire"

	"ballast/internal/series"
)

// A request past one of these limits is refused whole.
const (
	maxBodyBytes    = 8 << 20
	maxDecodedBytes = 32 << 20
	maxSeries       = 200_000 // metadata counts too
	maxSamples      = 1_000_000
	maxSymbols      = 1_000_000
)

// A series past one of these is left out.
const (
	maxLabels         = 64
	maxLabelBytes     = 4096 // all names and values together
	maxHistogramBytes = 64 << 10
)

const nameLabel = "__name__"

var (
	errMalformed = errors.New("the body is not a snappy block of a remote write request")
	errTooLarge  = errors.New("the request is too large; lower the sender's max_samples_per_send")
)

// metricType is numbered as in both versions of the protocol.
type metricType uint8

const (
	counterType        metricType = 1
	histogramType      metricType = 3
	gaugeHistogramType metricType = 4
	summaryType        metricType = 5
)

// sample has a time in milliseconds since 1970, as have all times in this package.
type sample struct {
	time  int64
	value float64
	// native, if set, takes the place of value. It is an encoded Histogram.
	native []byte
}

type timeSeries struct {
	labels  []series.Label
	samples []sample
}

type request struct {
	series []timeSeries
	types  map[string]metricType

	entries, samples, labelBytes int
}

// field is a field of a protobuf message: a number of any width, or bytes.
type field struct {
	id     protowire.Number
	number uint64
	bytes  []byte
	sized  bool
}

func (f field) float() float64 { return math.Float64frombits(f.number) }

func eachField(b []byte, visit func(field) error) error {
	for len(b) > 0 {
		id, kind, n := protowire.ConsumeTag(b)
		if n < 0 {
			return errMalformed
		}
		f := field{id: id}
		switch b = b[n:]; kind {
		case protowire.VarintType:
			f.number, n = protowire.ConsumeVarint(b)
		case protowire.Fixed64Type:
			f.number, n = protowire.ConsumeFixed64(b)
		case protowire.Fixed32Type:
			_, n = protowire.ConsumeFixed32(b)
		case protowire.BytesType:
			f.bytes, n = protowire.ConsumeBytes(b)
			f.sized = true
		default:
			n = -1
		}
		if n < 0 {
			return errMalformed
		}
		if err := visit(f); err != nil {
			return err
		}
		b = b[n:]
	}
	return nil
}

// appendNumbers reads a repeated field, packed or not, and stops one past limit.
func appendNumbers(to []uint64, f field, consume func([]byte) (uint64, int), limit int) ([]uint64, error) {
	if !f.sized && len(to) <= limit {
		return append(to, f.number), nil
	}
	for b := f.bytes; len(b) > 0 && len(to) <= limit; {
		v, n := consume(b)
		if n < 0 {
			return nil, errMalformed
		}
		to, b = append(to, v), b[n:]
	}
	return to, nil
}

func unpackedSize(body []byte) (int, error) {
	size, err := s2.DecodedLen(body)
	if err != nil {
		return 0, errMalformed
	} else if size > maxDecodedBytes {
		return 0, fmt.Errorf("%w: it unpacks to over %d MiB", errTooLarge, maxDecodedBytes>>20)
	}
	return size, nil
}

func decompress(body []byte) ([]byte, error) {
	if _, err := unpackedSize(body); err != nil {
		return nil, err
	}
	message, err := s2.Decode(nil, body)
	if err != nil {
		return nil, errMalformed
	}
	return message, nil
}

// decodeV1 reads a prometheus.WriteRequest.
func decodeV1(message []byte) (*request, error) {
	r := &request{types: map[string]metricType{}}
	return r, eachField(message, func(f field) error {
		switch f.id {
		case 1:
			var s timeSeries
			if err := eachField(f.bytes, func(f field) error {
				if f.id == 1 {
					return s.addLabel(f.bytes)
				}
				return r.addSample(&s, f, 4)
			}); err != nil {
				return err
			}
			return r.addSeries(s)
		case 3:
			return r.addMetadata(f.bytes)
		}
		return nil
	})
}

func (s *timeSeries) addLabel(b []byte) error {
	if len(s.labels) > maxLabels {
		return nil
	}
	var l series.Label
	err := eachField(b, func(f field) error {
		switch f.id {
		case 1:
			l.Name = string(f.bytes)
		case 2:
			l.Value = string(f.bytes)
		}
		return nil
	})
	s.labels = append(s.labels, l)
	return err
}

func (r *request) addMetadata(b []byte) error {
	var family string
	var kind metricType
	err := eachField(b, func(f field) error {
		switch f.id {
		case 1:
			kind = metricType(f.number)
		case 2:
			family = string(f.bytes)
		}
		return nil
	})
	r.types[family] = kind
	return cmp.Or(err, r.countEntry())
}

// decodeV2 reads an io.prometheus.write.v2.Request.
func decodeV2(message []byte) (*request, error) {
	var symbols []string
	if err := eachField(message, func(f field) error {
		switch {
		case f.id == 1:
			return fmt.Errorf("%w 2.0, as its Content-Type says, but of 1.0", errMalformed)
		case len(symbols) > maxSymbols:
			return fmt.Errorf("%w: it has over %d symbols", errTooLarge, maxSymbols)
		case f.id == 4:
			symbols = append(symbols, string(f.bytes))
		}
		return nil
	}); err != nil {
		return nil, err
	}
	r := &request{types: map[string]metricType{}}
	return r, eachField(message, func(f field) error {
		if f.id != 5 {
			return nil
		}
		return r.addSeriesV2(f.bytes, symbols)
	})
}

func (r *request) addSeriesV2(b []byte, symbols []string) error {
	var s timeSeries
	var refs []uint64
	var kind metricType
	if err := eachField(b, func(f field) (err error) {
		switch f.id {
		case 1:
			refs, err = appendNumbers(refs, f, protowire.ConsumeVarint, 2*maxLabels+1)
			return err
		case 5:
			return eachField(f.bytes, func(f field) error {
				if f.id == 1 {
					kind = metricType(f.number)
				}
				return nil
			})
		}
		return r.addSample(&s, f, 3)
	}); err != nil {
		return err
	}
	for pair := range slices.Chunk(refs, 2) {
		if len(pair) < 2 || slices.Max(pair) >= uint64(len(symbols)) {
			return fmt.Errorf("%w: a label refers to no symbol", errMalformed)
		}
		s.labels = append(s.labels, series.Label{Name: symbols[pair[0]], Value: symbols[pair[1]]})
	}
	if kind != 0 {
		r.types[series.Value(s.labels, nameLabel)] = kind
	}
	return r.addSeries(s)
}

// addSample takes a field of a series, if it is a sample or a native histogram.
func (r *request) addSample(s *timeSeries, f field, nativeField protowire.Number) error {
	var one sample
	timeField := protowire.Number(2)
	if f.id == nativeField && len(f.bytes) > 0 {
		one.native, timeField = f.bytes, 15
	} else if f.id != 2 {
		return nil
	}
	if r.samples++; r.samples > maxSamples {
		return fmt.Errorf("%w: it has over %d samples", errTooLarge, maxSamples)
	}
	err := eachField(f.bytes, func(f field) error {
		if f.id == timeField {
			one.time = int64(f.number)
		} else if f.id == 1 && one.native == nil {
			one.value = f.float()
		}
		return nil
	})
	s.samples = append(s.samples, one)
	return err
}

func (r *request) addSeries(s timeSeries) error {
	// Symbols let a small request stand for a great deal of text, and even an empty label takes memory.
	const emptyLabelBytes = 24
	if r.labelBytes += s.labelBytes() + emptyLabelBytes*len(s.labels); r.labelBytes > 2*maxDecodedBytes {
		return fmt.Errorf("%w: its labels take over %d MiB", errTooLarge, 2*maxDecodedBytes>>20)
	}
	r.series = append(r.series, s)
	return r.countEntry()
}

func (r *request) countEntry() error {
	if r.entries++; r.entries > maxSeries {
		return fmt.Errorf("%w: it has over %d series", errTooLarge, maxSeries)
	}
	return nil
}

func (s timeSeries) labelBytes() (n int) {
	for _, l := range s.labels {
		n += len(l.Name) + len(l.Value) + 8 // with what each takes in a message
	}
	return n
}

// fault says what is wrong with a series' labels, if anything is.
func (s timeSeries) fault() string {
	switch {
	case len(s.labels) > maxLabels || s.labelBytes() > maxLabelBytes:
		return fmt.Sprintf("it has over %d labels, or %d bytes of them", maxLabels, maxLabelBytes)
	case series.Value(s.labels, nameLabel) == "":
		return "it has no " + nameLabel
	}
	for i, l := range s.labels {
		if l.Name == "" || !utf8.ValidString(l.Name) || !utf8.ValidString(l.Value) {
			return "a label has no name, or is not UTF-8"
		}
		if slices.ContainsFunc(s.labels[:i], func(other series.Label) bool { return other.Name == l.Name }) {
			return fmt.Sprintf("it has the label %.40q twice", l.Name)
		}
	}
	return ""
}
