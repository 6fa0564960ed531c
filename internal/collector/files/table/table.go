package table

import (
	"cmp"
	"fmt"
	"math"

	"ballast/internal/collector/files/dataset"
	"ballast/internal/collector/files/number"
	"ballast/internal/collector/files/stamp"
)

// maxSeries bounds the combinations of node, metric and labels under one header.
const maxSeries = 5_000_000

// table is the rows under one header.
type table struct {
	layout
	block     *dataset.Block
	separator byte
	values    []valueColumn
	words     []*wordColumn // as in layout.worded
	tree      seriesTree
	times     [stamp.Bad]sighting
	swaps     []swap // by line
	converted bool   // some value had a unit
}

// sighting counts the cells of one form and keeps the first.
type sighting struct {
	count int
	first problem
}

// swap says how far the times from a line on move if the month comes first.
type swap struct {
	line  int
	shift int64
}

// valueColumn is read as numbers. Whether it is a metric or text is decided
// once all its cells are known, so that the order of rows does not matter.
type valueColumn struct {
	wordColumn
	counts [number.Forms]int
	doubts
}

// doubts is what is needed to read a column's cells another way later.
type doubts struct {
	// first and lines are for MaybePoint and MaybeComma.
	first      [2]problem
	lines      [2]lineSet
	firstText  problem
	unreadable problems
}

// lineSet has a bit for each line.
type lineSet []uint64

// add puts in up to 64 lines, of which the lowest bit stands for the given one.
func (s *lineSet) add(line int, lines uint64) {
	for len(*s) <= line/64+1 {
		*s = append(*s, 0)
	}
	(*s)[line/64] |= lines << (line % 64)
	(*s)[line/64+1] |= lines >> (64 - line%64)
}

func (s lineSet) has(line int) bool { return line/64 < len(s) && s[line/64]>>(line%64)&1 != 0 }

func newTable(l layout, source string, separator byte, store *dataset.Store) *table {
	t := &table{
		layout: l, separator: separator, tree: newSeriesTree(), values: make([]valueColumn, len(l.numbers)),
		block: dataset.NewBlock(source, make([]string, len(l.numbers)), store),
	}
	for i, column := range l.numbers {
		t.values[i].column = column
	}
	for _, column := range l.worded {
		t.words = append(t.words, &wordColumn{column: column})
	}
	return t
}

// add takes in the next part, whose lines count from base, and returns the cells of memory that this took.
func (t *table) add(p *part, base int) (spent int, err error) {
	t.converted = t.converted || p.converted
	for form, seen := range p.times {
		if t.times[form].count == 0 {
			t.times[form].first = seen.first.below(base)
		}
		t.times[form].count += seen.count
	}
	for _, s := range p.swaps {
		t.swaps = append(t.swaps, swap{s.line + base, s.shift})
	}
	const branchCells = 8
	spent = 2*len(p.swaps) - branchCells*len(t.tree.branches)

	p.branches = append(p.branches[:0], make([]uint32, p.rows)...)
	for i, w := range t.words {
		if spent += t.addWords(w, &p.words[i], p.branches); w.overflow && (w.column == t.node || w.column == t.metric) {
			return 0, fmt.Errorf("%w: column %s has more than %d different names, or %d MiB of them; check --node-column and --metric-column",
				dataset.ErrTooLarge, t.names[w.column], dataset.MaxNodes, maxWordBytes>>20)
		}
	}
	for i := range t.values {
		c, from := &t.values[i], &p.values[i]
		if from.odd != nil {
			spent += c.addDoubts(&from.odd.doubts, base) + t.addWords(&c.wordColumn, &from.odd.words, p.branches)
		}
		for form, count := range from.counts {
			c.counts[form] += int(count)
		}
	}
	width := dataset.RowHead + len(t.values)
	for i, at := range p.branches {
		row := dataset.Row(p.cells[i*width:])
		row.Place(row.Time(), t.tree.series(at), row.Line()+base)
	}
	if err := t.checkSeries(); err != nil {
		return 0, err
	}
	return spent + branchCells*len(t.tree.branches), t.block.Append(p.cells)
}

func (t *table) checkSeries() error {
	if len(t.tree.leaves) > maxSeries || len(t.tree.branches) > 2*maxSeries {
		return fmt.Errorf("%w: more than %d million combinations of node, metric and text; remove the columns of text that vary most",
			dataset.ErrTooLarge, maxSeries/1_000_000)
	}
	return nil
}

// addWords moves each row on from its branch, and returns the cells of memory that new words took.
func (t *table) addWords(w *wordColumn, from *partWords, branches []uint32) (spent int) {
	words, bytes := len(w.texts), w.bytes
	ids := make([]uint32, len(from.texts))
	for i := 1; i < len(ids); i++ {
		ids[i] = w.id(from.texts[i])
	}
	if w.overflow {
		return 0
	}
	for row, id := range from.ids {
		branches[row] = t.tree.follow(branches[row], w, ids[id])
	}
	return 8*(len(w.texts)-words) + (w.bytes-bytes)/8
}

// addDoubts returns the cells of memory that it took.
func (d *doubts) addDoubts(from *doubts, base int) (spent int) {
	for i, lines := range from.lines {
		before := len(d.lines[i])
		if before == 0 {
			d.first[i] = from.first[i].below(base)
		}
		for j, some := range lines {
			d.lines[i].add(base+64*j, some)
		}
		spent += len(d.lines[i]) - before
	}
	if d.unreadable.count == 0 {
		d.firstText = from.firstText.below(base)
	}
	d.unreadable.merge(from.unreadable, base)
	return spent
}

// numbers counts the cells that are numbers.
func (c *valueColumn) numbers() int {
	n := 0
	for _, count := range c.counts[:number.Missing] {
		n += count
	}
	return n
}

func (c *valueColumn) isText() bool { return c.counts[number.Text] > c.numbers() }

// numbersToWords makes the numbers among columns of text into text too.
func (t *table) numbersToWords() error {
	var mixed []int
	for i := range t.values {
		if c := &t.values[i]; c.isText() && !c.overflow && c.numbers() > 0 {
			mixed = append(mixed, i)
		}
	}
	if len(mixed) == 0 {
		return nil
	}
	leaves := t.tree.restart()
	return cmp.Or(t.block.Edit(func(row dataset.Row) {
		at := leaves[row.Series()]
		for _, i := range mixed {
			if w, v := &t.values[i].wordColumn, row.Values()[i]; !math.IsNaN(v) && len(t.tree.branches) <= 2*maxSeries {
				at = t.tree.follow(at, w, w.id(fmt.Sprint(v)))
			}
		}
		row.Place(row.Time(), t.tree.series(at), row.Line())
	}), t.checkSeries())
}
