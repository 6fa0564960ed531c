package text

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"math"
)

// MaxLineBytes bounds a line.
const MaxLineBytes = 2 << 20

// Lines reads lines that end in LF, CRLF or CR, and passes over blank ones.
type Lines struct {
	// Text is the line without the space around it, until the next call of Next.
	Text   []byte
	Number int
	// Ended is false for a last line that has no line end, and so may be torn.
	Ended bool

	scanner *bufio.Scanner
	// searched is how much of the next line is known to have no line end.
	searched int
}

// NewLines returns a reader of in's lines.
func NewLines(in io.Reader) *Lines {
	l := &Lines{scanner: bufio.NewScanner(in)}
	l.scanner.Buffer(make([]byte, 64<<10), MaxLineBytes)
	l.scanner.Split(l.split)
	return l
}

func (l *Lines) split(data []byte, atEOF bool) (int, []byte, error) {
	i := bytes.IndexAny(data[l.searched:], "\r\n")
	if i >= 0 {
		i += l.searched
	}
	l.searched = 0
	switch l.Ended = i >= 0; {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0, data[i] == '\r' && i+1 == len(data) && !atEOF:
		l.searched = max(0, len(data)-1)
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	}
	return i + 1, data[:i], nil
}

// Next moves to the next line that is not blank.
func (l *Lines) Next() bool {
	for l.Number < math.MaxInt32 && l.scanner.Scan() {
		if !l.Ended && l.scanner.Err() != nil {
			return false
		}
		l.Number++
		// Files joined end to end have a byte-order mark in the middle, and DOS ends them with ^Z.
		if l.Text = bytes.TrimSpace(bytes.Trim(l.scanner.Bytes(), bom+"\x1a")); len(l.Text) > 0 {
			return true
		}
	}
	return false
}

// Err returns what stopped Next, apart from the end. It is io.ErrUnexpectedEOF
// if a compressed file breaks off, and every line before that was whole.
func (l *Lines) Err() error {
	switch err := l.scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return fmt.Errorf("the line is longer than %d MiB; is this the right file?", MaxLineBytes>>20)
	case l.Number == math.MaxInt32:
		return errors.New("more than 2 billion lines; split the file")
	default:
		return err
	}
}
