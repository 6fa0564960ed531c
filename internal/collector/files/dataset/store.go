package dataset

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"
)

// Limits on one input, over all its files, in cells of 8 bytes.
const (
	// MaxCells bounds what is held in memory.
	MaxCells = 500_000_000
	// maxRowCells bounds the rows.
	maxRowCells = 2_000_000_000
	// heldRowCells is how much of the rows stays in memory.
	heldRowCells = 4 << 20

	cellBytes = 8
)

// Store keeps the rows of one input, the first in memory and the rest in a temporary
// file, and counts what else its readers hold. The zero value is ready for concurrent use.
type Store struct {
	spent, rowCells atomic.Int64

	create sync.Once
	// file has no name, so that it is gone once the store is garbage or the process ends, however it does.
	file     *os.File
	fileErr  error
	fileSize atomic.Int64
}

// extent is where some cells are: in held, or else in the file.
type extent struct {
	held   []float64
	offset int64
	size   int
}

// Spend accounts for more cells in memory, and fails past MaxCells.
func (s *Store) Spend(cells int) error {
	if s.spent.Add(int64(cells)) > MaxCells {
		return errCells(MaxCells)
	}
	return nil
}

func errCells(limit int) error {
	return fmt.Errorf("%w: more than %d million cells; give a shorter period or fewer nodes, or use --exclude", ErrTooLarge, limit/1_000_000)
}

// write fills an extent that is new, or has the size of cells.
func (s *Store) write(e *extent, cells []float64) error {
	if e.held != nil {
		copy(e.held, cells)
		return nil
	}
	if e.size == 0 {
		e.size = len(cells)
		switch total := s.rowCells.Add(int64(e.size)); {
		case total > maxRowCells:
			return errCells(maxRowCells)
		case total <= heldRowCells:
			e.held = slices.Clone(cells)
			return nil
		}
		e.offset = s.fileSize.Add(int64(e.size)*cellBytes) - int64(e.size)*cellBytes
	}
	s.create.Do(func() {
		if s.file, s.fileErr = os.CreateTemp("", "ballast-rows-"); s.fileErr == nil {
			s.fileErr = os.Remove(s.file.Name())
		}
	})
	if s.fileErr != nil {
		return explainFile(s.fileErr)
	}
	_, err := s.file.WriteAt(asBytes(cells), e.offset)
	return explainFile(err)
}

// explainFile leaves out the temporary file's name, which the user will not find.
func explainFile(err error) error {
	if err == nil {
		return nil
	}
	if named, ok := errors.AsType[*fs.PathError](err); ok {
		err = named.Err
	}
	return fmt.Errorf("keep rows in a temporary file in %s: %w; set TMPDIR to a folder with room for 8 bytes a value and 16 a row", os.TempDir(), err)
}

// read appends the cells [from, to) of an extent.
func (s *Store) read(cells []float64, e extent, from, to int) ([]float64, error) {
	if e.held != nil {
		return append(cells, e.held[from:to]...), nil
	}
	start := len(cells)
	cells = slices.Grow(cells, to-from)[:start+to-from]
	if _, err := s.file.ReadAt(asBytes(cells[start:]), e.offset+int64(from)*cellBytes); err != nil {
		return nil, explainFile(err)
	}
	return cells, nil
}

func asBytes(cells []float64) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(cells))), len(cells)*cellBytes)
}
