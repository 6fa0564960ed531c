package format

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
)

const (
	// These bound what is held at once: one series, or one report of iostat.
	maxValueBytes, maxValueLines = 256 << 20, 4_000_000
	// maxDepth bounds the lists around an object.
	maxDepth = 100
)

// document walks through JSON without holding all of it, and knows its line.
type document struct {
	*json.Decoder
	in     io.Reader
	read   int64
	passed int     // the line ends before those in ends
	ends   []int64 // offsets of line ends
}

func (d *document) Read(p []byte) (int, error) {
	if d.line(); d.read-d.InputOffset() > maxValueBytes || len(d.ends) > maxValueLines {
		return 0, fmt.Errorf("one value takes more than %d MiB or %d million lines; export a shorter period", maxValueBytes>>20, maxValueLines/1_000_000)
	}
	// After each read the decoder passes over all pending space again, so reads grow with that.
	const leastBytes = 4096
	p = p[:min(len(p), leastBytes+int(d.read-d.InputOffset())/4)]
	var n int
	var err error
	for n < len(p) && err == nil {
		var more int
		more, err = d.in.Read(p[n:])
		n += more
	}
	for i := 0; ; i++ {
		next := bytes.IndexByte(p[i:n], '\n')
		if next < 0 {
			break
		}
		i += next
		d.ends = append(d.ends, d.read+int64(i))
	}
	d.read += int64(n)
	return n, err
}

func (d *document) line() int {
	n, _ := slices.BinarySearch(d.ends, d.InputOffset())
	d.passed, d.ends = d.passed+n, d.ends[n:]
	return d.passed + 1
}

// objects calls member for each key of the next object, or of each object in
// the next array, and end after each object. Member must take the key's value.
func (d *document) objects(member func(key string) error, end func() error) error {
	for depth := 0; ; {
		token, err := d.Token()
		switch {
		case err != nil:
			return err
		case token == json.Delim('['):
			if depth++; depth > maxDepth {
				return fmt.Errorf("%w: lists lie more than %d deep", ErrMalformed, maxDepth)
			}
		case token == json.Delim(']'):
			depth--
		case token == json.Delim('{'):
			if err := d.members(member); err != nil {
				return err
			}
			if err := end(); err != nil {
				return err
			}
		case token != nil:
			return fmt.Errorf("%w: found %.40q where an object should be", ErrMalformed, fmt.Sprint(token))
		}
		if depth <= 0 {
			return nil
		}
	}
}

func (d *document) members(member func(key string) error) error {
	for d.More() {
		token, err := d.Token()
		if err != nil {
			return err
		}
		key, _ := token.(string) // the decoder allows nothing else here
		if err := member(key); err != nil {
			return err
		}
	}
	_, err := d.Token()
	return err
}

// within calls read for the value of one key, in the objects that come next.
func (d *document) within(wanted string, read func() error) error {
	return d.objects(func(key string) error {
		if key == wanted {
			return read()
		}
		return d.skip()
	}, func() error { return nil })
}

func (d *document) skip() error { return d.Decode(new(json.RawMessage)) }

// readJSON calls read for each of the documents in a file, and keeps what came before a cut.
func (s *Sink) readJSON(in io.Reader, read func(*document) error) error {
	d := &document{in: in}
	d.Decoder = json.NewDecoder(d)
	var err error
	for err == nil && d.More() {
		if err = read(d); errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
	}
	if err == nil {
		_, err = d.Token()
	}
	s.line = d.line()
	wrongType, isWrongType := errors.AsType[*json.UnmarshalTypeError](err)
	syntax, isSyntax := errors.AsType[*json.SyntaxError](err)
	switch {
	case err == nil, errors.Is(err, io.EOF):
		return nil
	case errors.Is(err, io.ErrUnexpectedEOF):
		s.line += len(d.ends)
		s.warnOfCut()
		return nil
	case isWrongType:
		err = fmt.Errorf("%w JSON: a value of type %s is out of place; export the data again", ErrMalformed, wrongType.Value)
	case isSyntax:
		err = fmt.Errorf("%w JSON, here or in the value that begins here: %w; export the data again", ErrMalformed, syntax)
	}
	return fmt.Errorf("%s: %w", s.place(), err)
}
