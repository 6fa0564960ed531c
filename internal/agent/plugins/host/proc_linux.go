package host

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
)

// procFile is a file of /proc that is read on every tick. It stays open, and only
// the fields that are reported get parsed: with prometheus/procfs, which opens and
// parses it all each time, that work was most of the agent's CPU.
type procFile struct {
	path   string
	file   *os.File
	buffer []byte
}

// read returns what the file holds now. After a failure it is opened anew.
func (f *procFile) read() (text string, err error) {
	if f.file == nil {
		if f.file, err = os.Open(f.path); err != nil {
			return "", err
		}
	}
	for {
		switch n, err := f.file.ReadAt(f.buffer, 0); {
		case err == nil: // The buffer is full, so there may be more.
			f.buffer = make([]byte, 2*len(f.buffer)+1024)
		case errors.Is(err, io.EOF):
			return string(f.buffer[:n]), nil
		default:
			_ = f.file.Close()
			f.file = nil
			return "", err
		}
	}
}

// numbers parses the first len(into) fields of a part of the file.
func (f *procFile) numbers(text string, into []float64) error {
	var i int
	for field := range strings.FieldsSeq(text) {
		var err error
		if into[i], err = strconv.ParseFloat(field, 64); err != nil {
			break
		}
		if i++; i == len(into) {
			return nil
		}
	}
	return fmt.Errorf("%s has %.80q in place of %d numbers", f.path, text, len(into))
}

// after returns the rest of the first line that starts with prefix.
func after(text, prefix string) (rest string, found bool) {
	for line := range strings.Lines(text) {
		if rest, found = strings.CutPrefix(line, prefix); found {
			return rest, true
		}
	}
	return "", false
}

// cutFields returns the field at place n, from 0, and what follows it.
func cutFields(line string, n int) (field, rest string) {
	for rest = line; n >= 0; n-- {
		field, rest, _ = strings.Cut(strings.TrimLeft(rest, " "), " ")
	}
	return field, rest
}
