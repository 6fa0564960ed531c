package table

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"ballast/internal/collector/files/text"
)

// shownProblems is how many of a file's problems get a warning of their own.
const shownProblems = 3

var (
	// ErrUnreadable is wrapped when most of a file's rows or values cannot be read.
	ErrUnreadable = errors.New("the file is mostly unreadable")
	// ErrAmbiguous is wrapped when a date or number has two readings and nothing decides.
	ErrAmbiguous = errors.New("ambiguous")
)

// problem is something said about a cell. Lines and columns count from 1.
type problem struct {
	source       string
	line, column int
	text         string
}

func (p problem) String() string {
	return fmt.Sprintf("%s:%d:%d: %s", p.source, p.line, p.column, p.text)
}

// below renumbers a problem whose line counts from base.
func (p problem) below(base int) problem {
	p.line += base
	return p
}

// problems counts problems and keeps the first few.
type problems struct {
	count int
	first []problem
}

func (p *problems) full() bool { return len(p.first) >= shownProblems }

func (p *problems) add(one problem) {
	if p.count++; !p.full() {
		p.first = append(p.first, one)
	}
}

// merge adds problems whose lines count from base.
func (p *problems) merge(other problems, base int) {
	p.count += other.count
	for _, one := range other.first {
		p.first = append(p.first, one.below(base))
	}
	slices.SortFunc(p.first, func(a, b problem) int {
		return cmp.Or(cmp.Compare(a.line, b.line), cmp.Compare(a.column, b.column))
	})
	p.first = p.first[:min(len(p.first), shownProblems)]
}

// tally is what became of the lines of a file, or of a part of it.
type tally struct {
	// Idle lines hold no data. Skipped ones are those of them that should have.
	rows, idle, skipped int
	problems            problems
	// guessed has a text if a name is not UTF-8.
	guessed problem
}

// add adds later lines, which count from base.
func (t *tally) add(other tally, base int) {
	t.rows, t.idle, t.skipped = t.rows+other.rows, t.idle+other.idle, t.skipped+other.skipped
	if t.problems.merge(other.problems, base); t.guessed.text == "" {
		t.guessed = other.guessed.below(base)
	}
}

func (t *tally) checkEncoding(source string, s *scanner, column int) {
	if cell := s.cells[column]; t.guessed.text == "" && !utf8.Valid(cell) {
		t.guessed = problem{source, s.line, column + 1,
			fmt.Sprintf("not UTF-8, so read as Windows-1252: %.60q; if that is wrong, give --encoding", text.Name(cell))}
	}
}
