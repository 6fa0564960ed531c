package format

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"strconv"

	"ballast/internal/series"
)

// readMatrix reads the answer to a Prometheus query: whole, its data, its list of
// series or one series, and any number of these in turn.
func (s *Sink) readMatrix(in io.Reader) error {
	return s.readJSON(in, func(d *document) error { return s.answer(d, 0) })
}

// ReadAnswer reads one answer from a server, whose lines mean nothing to the user.
// Series without a name get title.
func (s *Sink) ReadAnswer(in io.Reader, title string) error {
	s.Title, s.lineless = title, true
	return s.readMatrix(in)
}

// answerPart is an object at any level of an answer.
type answerPart struct {
	labels  map[string]string
	points  json.RawMessage
	failure string
	// times is set in an export of VictoriaMetrics, where points has only the values.
	times json.RawMessage
}

func (s *Sink) answer(d *document, depth int) error {
	const deepest = 4
	var part answerPart
	return d.objects(func(key string) error {
		switch {
		case (key == "data" || key == "result") && depth < deepest:
			return s.answer(d, depth+1)
		case key == "metric":
			return d.Decode(&part.labels)
		case key == "values" || key == "value":
			s.line = d.line()
			return d.Decode(&part.points)
		case key == "timestamps":
			return d.Decode(&part.times)
		case key == "error":
			return d.Decode(&part.failure)
		case key == "histograms" || key == "histogram":
			s.Warnf("%s: native histograms are left out; query histogram_quantile or histogram_sum of them", s.Name)
		case key == "warnings":
			var warnings []string
			err := d.Decode(&warnings)
			for _, w := range warnings {
				s.warnSparingly("%s: the server warned: %.300q", s.Name, w)
			}
			return err
		}
		return d.skip()
	}, func() error {
		defer func() { part = answerPart{} }()
		if part.failure != "" {
			return fmt.Errorf("the query failed, and this is the server's answer: %.300q", part.failure)
		}
		return s.addPart(part)
	})
}

func (s *Sink) addPart(part answerPart) error {
	if part.points == nil {
		return nil
	}
	labels := make([]series.Label, 0, len(part.labels))
	for name, value := range part.labels {
		labels = append(labels, series.Label{Name: name, Value: value})
	}
	t := s.labelled(s.Naming, cmp.Or(part.labels["__name__"], s.Title), labels, untyped)
	points := pairs(part.points)
	if part.times != nil {
		if bytes.Count(part.times, []byte(",")) != bytes.Count(part.points, []byte(",")) {
			return fmt.Errorf("%w: a series must have as many timestamps as values", ErrMalformed)
		}
		points = zip(part.times, part.points)
	}
	for when, cell := range points {
		nanos, err := s.parseTime(when)
		value, valueErr := strconv.ParseFloat(string(cell), 64)
		if err != nil || valueErr != nil {
			return fmt.Errorf(`%w: the point [%.30s, %.30s] should be a time and a number, such as [1773482400, "1.5"]`, ErrMalformed, when, cell)
		}
		if err := s.add(t, nanos, value); err != nil {
			return err
		}
	}
	return nil
}

const padding = "\" \t\r\n"

// zip yields the items of two flat lists side by side, without quotes or pairs that have a null.
func zip(firsts, seconds []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(first, second []byte) bool) {
		for first := range bytes.SplitSeq(firsts, []byte(",")) {
			var second []byte
			second, seconds, _ = bytes.Cut(seconds, []byte(","))
			first, second = bytes.Trim(first, padding+"[]"), bytes.Trim(second, padding+"[]")
			if len(first) > 0 && string(second) != "null" && !yield(first, second) {
				return
			}
		}
	}
}

// pairs yields the halves of each innermost list in valid JSON, without quotes.
// Decoding them one by one would take most of the time of a long read.
func pairs(list []byte) iter.Seq2[[]byte, []byte] {
	return func(yield func(first, second []byte) bool) {
		for piece := range bytes.SplitSeq(list, []byte("]")) {
			start := bytes.LastIndexByte(piece, '[')
			first, second, _ := bytes.Cut(piece[start+1:], []byte(","))
			if first = bytes.Trim(first, padding); start >= 0 && len(first) > 0 && !yield(first, bytes.Trim(second, padding)) {
				return
			}
		}
	}
}
