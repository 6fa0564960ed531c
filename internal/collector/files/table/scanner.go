package table

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"

	"ballast/internal/collector/files/dataset"
)

const (
	// MaxLineBytes bounds one row.
	MaxLineBytes = 2 << 20
	// MaxColumns bounds the cells of one row.
	MaxColumns = 25_000

	bufferBytes = 5 * MaxLineBytes
	// maxQuotedLines keeps a stray quote from swallowing the rows after it.
	maxQuotedLines = 8
)

// scanner splits text into rows of trimmed cells without allocating. It keeps
// a longest row's worth of text ahead, so that a row never straddles a refill.
type scanner struct {
	in        io.Reader // nil once all is in buffer
	buffer    []byte
	position  int
	separator byte
	// Where the next of each such byte is, if not before position.
	lf, cr, quote int
	nextLine      int
	base          int // what errors add to the line
	unquoted      []byte

	cells [][]byte // valid until the next call of next
	line  int
	ended bool // the row has a line end
	cut   bool // the stream broke off
	err   error
}

func newScanner(in io.Reader, buffer []byte) *scanner {
	s := &scanner{in: in, buffer: buffer[:0], nextLine: 1}
	s.fill()
	return s
}

// ahead returns a scanner of the buffered text that leaves s where it is.
func (s *scanner) ahead(separator byte) *scanner {
	return &scanner{
		buffer: s.buffer, position: s.position, nextLine: s.nextLine, base: s.base, separator: separator, cut: s.cut,
		lf: -1, cr: s.find('\r', &s.cr), quote: s.find('"', &s.quote),
	}
}

func (s *scanner) fill() {
	buffer := s.buffer[:cap(s.buffer)]
	n := copy(buffer, s.buffer[s.position:])
	for n < len(buffer) && s.in != nil {
		read, err := s.in.Read(buffer[n:])
		n += read
		if err != nil {
			s.in, s.cut = nil, errors.Is(err, io.ErrUnexpectedEOF)
			if !s.cut && !errors.Is(err, io.EOF) {
				s.err = err
			}
		}
	}
	s.buffer, s.position, s.lf, s.cr, s.quote = buffer[:n], 0, -1, -1, -1
}

// find returns where the next c is, or the buffer's end, and remembers it in at.
func (s *scanner) find(c byte, at *int) int {
	if *at < s.position {
		*at = len(s.buffer)
		if i := bytes.IndexByte(s.buffer[s.position:], c); i >= 0 {
			*at = s.position + i
		}
	}
	return *at
}

// limit returns the position from which a row might not be whole in the buffer.
func (s *scanner) limit() int {
	if s.in == nil {
		return len(s.buffer)
	}
	return len(s.buffer) - MaxLineBytes - len("\r\n")
}

// more reports whether a row is left, and has it in the buffer.
func (s *scanner) more() bool {
	if s.in != nil && s.err == nil && s.position >= s.limit() {
		s.fill()
	}
	return s.err == nil && s.position < len(s.buffer)
}

// skipLines moves on by at least n bytes, to the start of a line, without counting lines.
func (s *scanner) skipLines(n int) {
	s.position += n - 1
	s.passLineEnd(s.lineEnd())
}

func (s *scanner) lineEnd() int { return min(s.find('\n', &s.lf), s.find('\r', &s.cr)) }

func (s *scanner) passLineEnd(end int) {
	s.position, s.ended = end, end < len(s.buffer)
	if s.ended {
		s.position++
		if s.buffer[end] == '\r' && s.position < len(s.buffer) && s.buffer[s.position] == '\n' {
			s.position++
		}
	}
}

func (s *scanner) next() bool {
	if !s.more() {
		return false
	}
	s.line, s.cells = s.nextLine, s.cells[:0]
	start, end := s.position, s.lineEnd()
	if s.find('"', &s.quote) < end {
		end = s.splitQuoted(end)
	} else {
		s.split(s.buffer[start:end])
	}
	switch {
	case end-start > MaxLineBytes:
		s.err = fmt.Errorf("%w: line %d is longer than %d MiB; give a table with one row on each line",
			dataset.ErrTooLarge, s.base+s.line, MaxLineBytes>>20)
	case len(s.cells) > MaxColumns:
		s.err = fmt.Errorf("%w: line %d has more than %d columns; export fewer metrics", dataset.ErrTooLarge, s.base+s.line, MaxColumns)
	}
	s.passLineEnd(end)
	s.nextLine++
	return s.err == nil
}

func (s *scanner) split(line []byte) {
	cells, start := s.cells, 0
	for i := 0; i < len(line) && len(cells) <= MaxColumns; i += 64 {
		for found := positions(line[i:], s.separator); found != 0; found &= found - 1 {
			end := i + bits.TrailingZeros64(found)
			cells, start = append(cells, trim(line[start:end])), end+1
		}
	}
	cells = append(cells, trim(line[start:]))
	s.cells = cells
}

// positions has a bit for each of the first 64 bytes of text that is c. Cells are
// too short for IndexByte to pay, so eight bytes are compared at once.
func positions(text []byte, c byte) (found uint64) {
	const ones, low, gather = 0x0101010101010101, 0x7f7f7f7f7f7f7f7f, 0x0002040810204081
	n, i := min(len(text), 64), 0
	for ; i < n && i+8 <= cap(text); i += 8 {
		x := binary.LittleEndian.Uint64(text[i:i+8]) ^ uint64(c)*ones
		found |= ^((x&low + low) | x | low) * gather >> 56 << (i & 63)
	}
	for ; i < n; i++ {
		if text[i] == c {
			found |= 1 << i
		}
	}
	return found & (1<<n - 1)
}

// splitQuoted splits a row whose first line ends at end, and returns where the row ends.
func (s *scanner) splitQuoted(end int) int {
	s.unquoted = s.unquoted[:0]
	text := s.buffer[:min(len(s.buffer), max(end, s.position+MaxLineBytes+1))]
	for at, quote := s.position, s.quote; at <= end && len(s.cells) <= MaxColumns; at++ {
		if quote < at {
			if quote = at + bytes.IndexByte(text[at:end], '"'); quote < at {
				s.split(text[at:end])
				break
			}
		}
		if size := simplyQuoted(text[at:end], s.separator); size > 0 {
			s.cells, at = append(s.cells, trim(text[at+1:at+size-1])), at+size
			continue
		}
		cell, size, lines := s.quoted(text[at:])
		if size == 0 {
			if size = bytes.IndexByte(text[at:end], s.separator); size < 0 {
				size = end - at
			}
			cell = text[at : at+size]
		}
		s.cells, at = append(s.cells, trim(cell)), at+size
		if lines > 0 {
			s.nextLine += lines
			if end = len(text); bytes.ContainsAny(text[at:], "\r\n") {
				end = at + bytes.IndexAny(text[at:], "\r\n")
			}
		}
	}
	return end
}

// simplyQuoted returns the size of the line's first cell if that has a quote at each end and no other, or else 0.
func simplyQuoted(line []byte, separator byte) int {
	if len(line) == 0 || line[0] != '"' {
		return 0
	}
	size := bytes.IndexByte(line[1:], '"') + 2
	if size < 2 || size < len(line) && line[size] != separator {
		return 0
	}
	return size
}

// quoted reads the cell that text starts with, if it is properly quoted, and
// counts the bytes up to the separator and the line ends inside.
func (s *scanner) quoted(text []byte) (cell []byte, size, lines int) {
	rest := text
	if len(text) > 0 && (text[0] == ' ' || text[0] == "\ufeff"[0]) {
		rest = bytes.TrimLeft(text, " \ufeff")
	}
	if len(rest) == 0 || rest[0] != '"' {
		return nil, 0, 0
	}
	start := len(s.unquoted)
	for i := 1; i < len(rest) && lines <= maxQuotedLines; i++ {
		c := rest[i]
		switch next := rest[i+1:]; {
		case c == '\n', c == '\r' && !bytes.HasPrefix(next, []byte("\n")):
			lines++
		case c != '"':
		case len(next) > 0 && next[0] == '"':
			i++
		default:
			next = bytes.TrimLeft(next, " ")
			if len(next) == 0 || next[0] == s.separator || next[0] == '\n' || next[0] == '\r' {
				return s.unquoted[start:], len(text) - len(next), lines
			}
			i = len(rest)
		}
		s.unquoted = append(s.unquoted, c)
	}
	s.unquoted = s.unquoted[:start]
	return nil, 0, 0
}

func trim(cell []byte) []byte {
	for len(cell) > 0 && cell[0] <= ' ' && cell[0] != '\x1b' { // an escape starts a colour code, which names drop whole
		cell = cell[1:]
	}
	for len(cell) > 0 && cell[len(cell)-1] <= ' ' {
		cell = cell[:len(cell)-1]
	}
	return cell
}

// filled counts the cells that are not blank.
func filled(cells [][]byte) int {
	n := 0
	for _, cell := range cells {
		if len(cell) > 0 {
			n++
		}
	}
	return n
}
