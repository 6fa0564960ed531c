// Package dataset merges rows of values, read from any format and in any
// order, into the one sequence of reports that they stand for.
//
// It is an external sort. Readers append rows to a Block in segments, each sorted by
// time and kept in a Store. A pass over the reports then loads one period at a time
// from all segments, so that memory does not follow the length of the input.
package dataset

import (
	"errors"
	"math"
	"slices"

	"ballast/telemetry"
)

// MaxNodes bounds the distinct nodes of one input, over all its files.
const MaxNodes = 100_000

// ErrTooLarge is wrapped by every error about input past a limit.
var ErrTooLarge = errors.New("input too large")

// Label is a further dimension of a row, such as its device.
type Label struct{ Name, Value string }

// Series is what rows have in common apart from time and values.
type Series struct {
	Node, Group string
	// Metric, if set, names the rows' values in place of the block's Columns.
	Metric string
	// Labels become part of metric names only where rows cannot be told apart without them.
	Labels []Label
}

// RowHead is the number of cells that a Row has before its values.
const RowHead = 2

// Row is a time, a series and a line, as the bits of RowHead cells, and then the values.
type Row []float64

// Place sets the row's time, in nanoseconds since 1970 and valid for a report, its
// index into the block's Series, and its line in the source.
func (r Row) Place(nanos int64, series, line int) {
	r[0], r[1] = math.Float64frombits(uint64(nanos)), math.Float64frombits(uint64(series)<<32|uint64(uint32(line)))
}

// Time returns what Place set.
func (r Row) Time() int64 { return int64(math.Float64bits(r[0])) }

// Series returns what Place set.
func (r Row) Series() int { return int(math.Float64bits(r[1]) >> 32) }

// Line returns what Place set.
func (r Row) Line() int { return int(uint32(math.Float64bits(r[1]))) }

// Values has one for each of the block's Columns. They are finite, or NaN if missing.
func (r Row) Values() []float64 { return r[RowHead:] }

// Block is rows with the same columns from one source.
type Block struct {
	Source string
	// NodeFromSource says that the rows name no node, so that theirs is named after the source.
	NodeFromSource bool
	// Columns names the values of a row. Values with no name are left out.
	Columns []string
	Series  []Series
	// Kinds gives the kinds that the source declares, by metric, with or without labels. It may be nil.
	Kinds map[string]telemetry.Kind

	store    *Store
	segments []segment
	rows     int
}

// segment is rows in order of time.
type segment struct {
	extent
	// marks has the time of every stride'th row, and last that of the last.
	marks []int64
	last  int64
}

// NewBlock returns a block without rows. Its columns may be renamed, but their number is fixed.
func NewBlock(source string, columns []string, store *Store) *Block {
	return &Block{Source: source, Columns: columns, store: store}
}

// Len returns the number of rows.
func (b *Block) Len() int { return b.rows }

func (b *Block) width() int { return RowHead + len(b.Columns) }

// stride is the number of rows from one mark of a segment to the next.
func (b *Block) stride() int {
	const markCells = 256
	return max(1, markCells/b.width())
}

// Append adds a copy of the rows that lie end to end in cells. It suits some thousands at a time.
func (b *Block) Append(cells []float64) error {
	if len(cells) == 0 {
		return nil
	}
	var s segment
	if err := b.write(&s, cells); err != nil {
		return err
	}
	b.segments, b.rows = append(b.segments, s), b.rows+len(cells)/b.width()
	const overhead = 16
	return b.store.Spend(overhead + len(s.marks))
}

func (b *Block) write(s *segment, cells []float64) error {
	sorter, _ := sorters.Get().(*sorter)
	defer sorters.Put(sorter)
	cells = sorter.sortRows(cells, b.width())
	s.marks, s.last = s.marks[:0], Row(cells[len(cells)-b.width():]).Time()
	for some := range slices.Chunk(cells, b.stride()*b.width()) {
		s.marks = append(s.marks, Row(some).Time())
	}
	return b.store.write(&s.extent, cells)
}

// Scan visits the rows, in no particular order. A row is valid only during its visit.
func (b *Block) Scan(visit func(Row) error) error { return b.visit(visit, false) }

// Edit is like Scan, but keeps the changes that are made to the rows.
func (b *Block) Edit(edit func(Row)) error {
	return b.visit(func(r Row) error { edit(r); return nil }, true)
}

func (b *Block) visit(visit func(Row) error, keep bool) (err error) {
	var cells []float64
	for i := range b.segments {
		s := &b.segments[i]
		if cells, err = b.store.read(cells[:0], s.extent, 0, s.size); err != nil {
			return err
		}
		for row := range slices.Chunk(cells, b.width()) {
			if err := visit(row); err != nil {
				return err
			}
		}
		if keep {
			if err := b.write(s, cells); err != nil {
				return err
			}
		}
	}
	return nil
}
