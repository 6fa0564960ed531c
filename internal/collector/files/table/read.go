// Package table reads CSV and TSV files, as people save them, into blocks of rows.
//
// Reading has two steps. Read streams one file and keeps both readings of
// whatever is ambiguous; Settle then decides with the evidence of all files.
package table

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"

	"ballast/internal/collector/files/dataset"
	"ballast/internal/collector/files/stamp"
)

const (
	// MaxIdleLines bounds the lines of one file that hold no data.
	MaxIdleLines = 10_000_000
	// maxHeaders bounds the different headers in one file, and maxSections the changes from one to another.
	maxHeaders, maxSections = 100, 100_000
	// Past freeAbsent, rows may lack absentPerByte cells for each byte of text. Each takes room
	// like any other, so short rows under a wide header could fill a disk from a small file.
	freeAbsent, absentPerByte = 1_000_000, 4

	// partBytes is about how much text is parsed on one core at a time.
	partBytes = 512 << 10
)

// Options says what the user has settled. Columns that are not named are detected.
type Options struct {
	TimeColumn, NodeColumn, GroupColumn, MetricColumn, ValueColumn string
	// LabelColumns are read as labels even if they hold numbers.
	LabelColumns []string
	// Lenient has a column detected where the one named is absent.
	Lenient bool
	Times   stamp.Parser
	// Decimal is '.' or ',' for files that do not show their mark, or zero.
	Decimal byte
	// Skip and Wanted, if not nil, pick columns of numbers that need not be
	// read, and columns that are numbers whatever their name.
	Skip, Wanted func(column string) bool
	Store        *dataset.Store
}

// File is one file's tables, read but not yet settled.
type File struct {
	source string
	node   string
	tables []*table
	tally
	cut string // a warning, if the stream broke off
}

// input is what the parts of a file share. It does not change while they are parsed.
type input struct {
	o        *Options
	source   string
	harmless map[string]bool // the titles above the first header
}

var buffers = sync.Pool{New: func() any { return new([bufferBytes]byte) }}

// Read reads UTF-8 text. Messages call it source, and rows without a node column get node.
func Read(in io.Reader, source, node string, o *Options) (*File, error) {
	return readInParts(in, source, node, o, partBytes)
}

func readInParts(in io.Reader, source, node string, o *Options, size int) (*File, error) {
	buffer, _ := buffers.Get().(*[bufferBytes]byte)
	defer buffers.Put(buffer)
	r := reader{
		File: &File{source: source, node: node}, in: &input{o, source, map[string]bool{}},
		s: newScanner(in, buffer[:]), partBytes: size,
	}
	if err := r.read(); err != nil {
		return nil, err
	}
	return r.File, nil
}

// Columns lists the names in the file's headers, apart from times and nodes.
func (f *File) Columns() []string {
	var names []string
	for _, t := range f.tables {
		for i, name := range t.names {
			if name != "" && t.metric < 0 && i != t.time && i != t.clock && i != t.node && !slices.Contains(t.leftOut, i) {
				names = append(names, name)
			}
		}
	}
	return names
}

type reader struct {
	*File
	in        *input
	s         *scanner
	table     *table // that of the latest header
	partBytes int
	// These count towards limits.
	sections, bytes, absent int
}

func (r *reader) read() error {
	header, err := r.in.o.findHeader(r.s)
	if err != nil {
		return fmt.Errorf("%s: %w", r.source, err)
	}
	for r.table == nil && header > 0 && r.s.next() {
		if r.s.line < header {
			r.in.harmless[string(bytes.Join(r.s.cells, nil))] = true
		} else if err := r.startTable(r.s, 0); err != nil {
			return fmt.Errorf("%s:%d: %w", r.source, r.s.line, err)
		}
	}
	for r.table != nil && r.s.more() {
		if err := r.readBuffer(); err != nil {
			return err
		}
	}
	if r.s.err != nil {
		return fmt.Errorf("%s: %w", r.source, r.s.err)
	}
	if r.skipped > r.rows {
		return fmt.Errorf("%s; %w: %d of %d rows are like this", r.firstProblem(), ErrUnreadable, r.skipped, r.skipped+r.rows)
	}
	if r.s.cut {
		r.cut = fmt.Sprintf("%s:%d: the compressed file breaks off here; copy it again to get the rest", r.source, r.s.line)
	}
	return nil
}

func (r *reader) firstProblem() string {
	return strings.TrimSuffix(r.problems.first[0].String(), rowSkipped)
}

// readBuffer parses the buffered text in parts, all at once, and takes them in order. Each
// is parsed on the guess that it starts a row under the present header. Where that proves
// wrong its text is parsed again, so the result is that of reading row by row.
func (r *reader) readBuffer() error {
	type guess struct {
		*part
		start, end int
		done       chan struct{}
	}
	var guesses []guess
	for cutter, limit := r.s.ahead(r.s.separator), r.s.limit(); cutter.position < limit; {
		g := guess{part: newPart(r.in, &r.table.layout, cutter), start: cutter.position, done: make(chan struct{})}
		cutter.skipLines(min(r.partBytes, limit-cutter.position))
		g.end = min(cutter.position, limit)
		guesses = append(guesses, g)
		go func() {
			defer close(g.done)
			g.parse(g.end)
		}()
	}
	var err error
	for _, g := range guesses {
		<-g.done // even after an error, as it reads the buffer
		if err == nil && r.s.err == nil && g.s.err == nil && g.start == r.s.position && g.layout == &r.table.layout {
			err = r.take(g.part)
		}
		parts.Put(g.part)
		for err == nil && r.s.err == nil && r.s.position < g.end {
			p := newPart(r.in, &r.table.layout, r.s)
			p.s.base = r.s.nextLine
			p.parse(g.end)
			err = r.take(p)
			parts.Put(p)
		}
	}
	return err
}

// take adds the part that starts at the scanner's position, and moves past it.
func (r *reader) take(p *part) error {
	base := r.s.nextLine
	r.bytes += p.s.position - r.s.position
	r.s.position, r.s.line, r.s.nextLine, r.s.err = p.s.position, p.s.line+base, p.s.nextLine+base, p.s.err
	if err := r.add(p, base); err != nil {
		return fmt.Errorf("%s: %w", r.source, err) // the limit was passed somewhere in the part
	}
	if p.atHeader {
		if err := r.startTable(&p.s, base); err != nil {
			return fmt.Errorf("%s:%d: %w", r.source, r.s.line, err)
		}
	}
	return nil
}

func (r *reader) add(p *part, base int) error {
	if r.tally.add(p.tally, base); r.idle > MaxIdleLines {
		return fmt.Errorf("%w: more than %d million lines without data; remove them", dataset.ErrTooLarge, MaxIdleLines/1_000_000)
	}
	if r.absent += p.absent; r.absent > freeAbsent+absentPerByte*r.bytes {
		return fmt.Errorf("%w: rows are far shorter than their header; give each a cell, if only a blank one, for every column", dataset.ErrTooLarge)
	}
	spent, err := r.table.add(p, base)
	if err != nil {
		return err
	}
	return r.in.o.Store.Spend(spent)
}

// startTable takes a scanner's row as a header. Files joined end to end have several.
func (r *reader) startTable(s *scanner, base int) error {
	if r.sections++; r.sections > maxSections {
		return fmt.Errorf("%w: the header changes more than %d times; give the rows of each header in a file of their own", dataset.ErrTooLarge, maxSections)
	}
	names := s.record().names()
	for _, t := range r.tables {
		if slices.EqualFunc(t.names, names, strings.EqualFold) {
			r.table = t
			return nil
		}
	}
	if len(r.tables) == maxHeaders {
		return fmt.Errorf("%w: more than %d different headers; give the files one by one", dataset.ErrTooLarge, maxHeaders)
	}
	var header tally
	for i := range names {
		header.checkEncoding(r.source, s, i)
	}
	r.tally.add(header, base)
	rows, _ := s.sample(s.separator) // a row past a limit is refused when it is reached
	l, err := r.in.o.plan(names, rows)
	if err != nil {
		return err
	}
	r.table = newTable(l, r.source, s.separator, r.in.o.Store)
	r.tables = append(r.tables, r.table)
	return nil
}
