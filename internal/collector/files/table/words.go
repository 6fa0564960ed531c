package table

import (
	"ballast/internal/collector/files/dataset"
)

// maxWordBytes bounds the distinct texts of one column together.
const maxWordBytes = 32 << 20

// dictionary numbers the distinct texts of a column. 0 is blank.
type dictionary struct {
	texts []string // empty until one is added
	index map[string]uint32
}

// add numbers a text that is not in the index.
func (d *dictionary) add(text string) uint32 {
	if d.index == nil {
		d.texts, d.index = []string{""}, map[string]uint32{}
	}
	id := uint32(len(d.texts))
	d.texts, d.index[text] = append(d.texts, text), id
	return id
}

// partWords is the texts of one column in one part.
type partWords struct {
	dictionary
	ids  []uint32 // by row; rows past the end are blank
	last uint32
}

// set gives a row its text, and reports whether that is new.
func (w *partWords) set(row int, cell []byte) (isNew bool) {
	// Names mostly repeat, or come round in the order in which they were first seen.
	switch next := int(w.last) + 1; {
	case len(cell) == 0:
		return false
	case w.last > 0 && w.texts[w.last] == string(cell):
	case next < len(w.texts) && w.texts[next] == string(cell):
		w.last++
	default:
		if w.last = w.index[string(cell)]; w.last == 0 {
			w.last, isNew = w.add(string(cell)), true
		}
	}
	for len(w.ids) < row {
		w.ids = append(w.ids, 0)
	}
	w.ids = append(w.ids, w.last)
	return isNew
}

// wordColumn is the texts of one column in a whole table.
type wordColumn struct {
	column int
	dictionary
	bytes int
	// overflow is set, and the texts dropped, once they are too many to be names.
	overflow bool
	latest   uint32 // the branch that the column last led to
}

// id returns 0 once the column overflows.
func (w *wordColumn) id(text string) uint32 {
	id := w.index[text]
	if id != 0 || w.overflow {
		return id
	}
	if w.bytes += len(text); len(w.texts) > dataset.MaxNodes || w.bytes > maxWordBytes {
		w.dictionary, w.overflow = dictionary{}, true
		return 0
	}
	return w.add(text)
}

// seriesTree numbers the combinations of words that rows have. A row starts at
// branch 0, and follows one fork for each of its words.
type seriesTree struct {
	branches []branch
	index    map[fork]uint32
	// leaves has the branch of each series.
	leaves []uint32
}

type fork struct{ from, column, word uint32 }

type branch struct {
	fork
	// next is the branch that its column led to after this one, last time.
	next uint32
	// series counts from 1, and is 0 if no row ends here.
	series uint32
}

func newSeriesTree() seriesTree {
	return seriesTree{branches: make([]branch, 1), index: map[fork]uint32{}}
}

// follow returns the branch that a word leads to. Series mostly repeat, or come
// round in the same order, which spares the look-up.
func (t *seriesTree) follow(from uint32, w *wordColumn, word uint32) uint32 {
	if word == 0 {
		return from
	}
	f, latest := fork{from, uint32(w.column), word}, &t.branches[w.latest]
	switch {
	case latest.fork == f:
	case t.branches[latest.next].fork == f:
		w.latest = latest.next
	default:
		to, ok := t.index[f]
		if !ok {
			to = uint32(len(t.branches))
			t.index[f], t.branches = to, append(t.branches, branch{fork: f})
		}
		t.branches[w.latest].next, w.latest = to, to
	}
	return w.latest
}

// series returns the number of the series whose rows end at a branch.
func (t *seriesTree) series(at uint32) int {
	b := &t.branches[at]
	if b.series == 0 {
		t.leaves = append(t.leaves, at)
		b.series = uint32(len(t.leaves))
	}
	return int(b.series) - 1
}

// restart forgets the numbers of the series, and returns the branches that they had.
func (t *seriesTree) restart() (leaves []uint32) {
	leaves, t.leaves = t.leaves, nil
	for _, at := range leaves {
		t.branches[at].series = 0
	}
	return leaves
}
