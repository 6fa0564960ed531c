package table

import (
	"fmt"
	"slices"
	"sync"

	"ballast/internal/collector/files/dataset"
	"ballast/internal/collector/files/number"
	"ballast/internal/collector/files/stamp"
)

// maxPartCells ends a part early, as short rows under a wide header take far more memory than text.
const maxPartCells = 512 << 10

// part is the rows of one stretch of text under one header. It shares nothing that
// changes, so that several can be parsed at once, and counts its lines from 0.
type part struct {
	*layout
	*input
	s scanner

	tally
	cells     []float64 // the rows, without their series
	values    []partColumn
	words     []partWords // as in layout.worded
	times     [stamp.Bad]sighting
	swaps     []swap
	converted bool
	absent    int  // the cells that short rows lack
	atHeader  bool // it ended at another header, which is the scanner's row

	timeText, joined []byte // of the latest row
	when             stamp.Stamp
	branches         []uint32 // room for table.add
}

// partColumn is small, as most columns hold only plain numbers.
type partColumn struct {
	counts [number.Forms]uint32
	odd    *oddCells
}

type oddCells struct {
	doubts
	words partWords
}

var parts = sync.Pool{New: func() any { return new(part) }}

// newPart returns a part that starts where s is. Put it back in parts after use.
func newPart(in *input, l *layout, s *scanner) *part {
	p, _ := parts.Get().(*part)
	words := slices.Grow(p.words[:0], len(l.worded))[:len(l.worded)]
	for i := range words {
		words[i] = partWords{ids: words[i].ids[:0]}
	}
	*p = part{
		layout: l, input: in, s: *s.ahead(s.separator), when: stamp.Stamp{Form: stamp.Bad},
		cells: p.cells[:0], words: words, branches: p.branches,
		values: append(p.values[:0], make([]partColumn, len(l.numbers))...),
	}
	p.s.nextLine = 0
	return p
}

// parse reads the rows that start before end, unless it meets a header or fills up.
func (p *part) parse(end int) {
	for p.s.position < end && !p.atHeader && len(p.cells) < maxPartCells && p.s.next() {
		p.row()
	}
}

func (p *part) store(when stamp.Stamp) {
	cells, start, width := record{cells: p.s.cells}, len(p.cells), dataset.RowHead+len(p.numbers)
	p.cells = slices.Grow(p.cells, width)[:start+width]
	row := dataset.Row(p.cells[start:])
	row.Place(when.Nanos, 0, p.s.line)
	seen := &p.times[when.Form]
	if seen.count++; seen.count == 1 {
		seen.first = p.problem(p.time, "%.60q", p.timeText)
	}
	var shift int64
	if when.Form == stamp.EitherFirst {
		shift = when.Swapped - when.Nanos
	}
	if p.rows == 0 || shift != p.swaps[len(p.swaps)-1].shift {
		p.swaps = append(p.swaps, swap{p.s.line, shift})
	}

	for i, column := range p.worded {
		p.storeWord(&p.words[i], column, cells.cell(column))
	}
	values, columns := row.Values()[:len(p.numbers)], p.values[:len(p.numbers)]
	for i, column := range p.numbers {
		cell := cells.cell(column)
		v, form := number.Parse(cell)
		if form > number.Comma && form != number.Missing {
			v, form = p.storeOdd(&columns[i], column, v, form)
		}
		values[i] = v
		columns[i].counts[form]++
	}
	p.rows++
}

// storeOdd notes a cell that is text or has two readings, and returns what it counts as for now.
func (p *part) storeOdd(c *partColumn, column int, v float64, form number.Form) (float64, number.Form) {
	cell := p.s.cells[column]
	if form == number.Text && p.grafana {
		if plain, ok := number.WithUnit(cell); ok {
			p.converted = true
			return plain, number.Plain
		}
	}
	if c.odd == nil {
		c.odd = new(oddCells)
	}
	first := &c.odd.firstText
	if form != number.Text {
		first = &c.odd.first[form-number.MaybePoint]
		c.odd.lines[form-number.MaybePoint].add(p.s.line, 1)
	} else if p.storeWord(&c.odd.words, column, cell); c.odd.unreadable.full() {
		c.odd.unreadable.count++
	} else {
		c.odd.unreadable.add(p.problem(column, "%.60q in column %s is not a number", cell, p.names[column]))
	}
	if c.counts[form] == 0 {
		*first = p.problem(column, "%.60q", cell)
	}
	return v, form
}

func (p *part) storeWord(w *partWords, column int, cell []byte) {
	if w.set(p.rows, cell) {
		p.checkEncoding(p.source, &p.s, column)
	}
}

func (p *part) problem(column int, format string, args ...any) problem {
	return problem{p.source, p.s.line, column + 1, fmt.Sprintf(format, args...)}
}
