package dataset

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// spilling returns a block whose rows go to a file in dir.
func spilling(t *testing.T, dir string) *Block {
	t.Setenv("TMPDIR", dir)
	store := new(Store)
	store.rowCells.Store(heldRowCells)
	return NewBlock("f", []string{"x"}, store)
}

func TestRowsOnDiskCanBeEditedAndLeaveNoFile(t *testing.T) {
	dir := t.TempDir()
	b := spilling(t, dir)
	var sum float64
	if err := errors.Join(
		b.Append([]float64{0, 0, 1, 0, 0, 2}), b.Append([]float64{0, 0, 3}),
		b.Edit(func(r Row) { r.Values()[0] *= 10 }),
		b.Scan(func(r Row) error { sum += r.Values()[0]; return nil }),
	); err != nil || sum != 60 || b.store.file == nil {
		t.Errorf("the rows sum to %v, with %v, in the file %v", sum, err, b.store.file)
	}
	if left, err := os.ReadDir(dir); len(left) > 0 || err != nil {
		t.Errorf("a kill would leave %v, %v", left, err)
	}
}

func TestUnusableTemporaryFolderIsExplained(t *testing.T) {
	check := func(t *testing.T, b *Block, want error) {
		t.Helper()
		err := b.Append([]float64{0, 0, 1})
		if !errors.Is(err, want) || !strings.Contains(err.Error(), os.TempDir()) || !strings.Contains(err.Error(), "set TMPDIR") {
			t.Errorf("got %v, want %v with advice", err, want)
		}
	}
	t.Run("missing", func(t *testing.T) { check(t, spilling(t, filepath.Join(t.TempDir(), "gone")), fs.ErrNotExist) })
	t.Run("full", func(t *testing.T) {
		full, err := os.OpenFile("/dev/full", os.O_RDWR, 0)
		if err != nil {
			t.Skip(err)
		}
		defer full.Close()
		b := spilling(t, t.TempDir())
		b.store.create.Do(func() { b.store.file = full })
		check(t, b, syscall.ENOSPC)
	})
}
