package table

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"ballast/internal/collector/files/dataset"
	"ballast/internal/collector/files/text"
	"ballast/telemetry"
)

var (
	withUnit     = regexp.MustCompile(`^"[-+$€£]?\d[\d.,]* ?[^\d\s]{1,6}"$`)
	notLabelName = regexp.MustCompile(`[^\pL\pN_]+`)
)

// finish parts metrics from text, gives rows their series, and says what was lost.
func (f *File) finish(remarks *dataset.Remarks) ([]*dataset.Block, error) {
	var blocks []*dataset.Block
	for _, t := range f.tables {
		if t.block.Len() == 0 {
			continue
		}
		if err := f.sortColumns(t, remarks); err != nil {
			return nil, err
		}
		t.nameSeries(f.node)
		t.takeKinds()
		if t.converted {
			remarks.Notef("values with units are read in seconds, bytes and bits, whatever their multiples")
		}
		blocks = append(blocks, t.block)
	}
	if f.cut != "" {
		remarks.Warnf("%s", f.cut)
	}
	if f.guessed.text != "" {
		remarks.Warnf("%s", f.guessed)
	}
	for _, p := range f.problems.first {
		remarks.Warnf("%s", p)
	}
	if more := f.problems.count - len(f.problems.first); more > 0 {
		remarks.Warnf("%s: %d more rows or cells could not be read in full", f.source, more)
	}
	if len(blocks) == 0 {
		remarks.Warnf("%s has no rows of data", f.source)
	}
	return blocks, nil
}

func (f *File) sortColumns(t *table, remarks *dataset.Remarks) error {
	var unreadable problems
	numbers := 0
	for i := range t.values {
		c := &t.values[i]
		if !c.isText() {
			t.block.Columns[i], numbers = t.names[c.column], numbers+c.numbers()
			for j := range c.unreadable.first {
				c.unreadable.first[j].text += "; it counts as missing"
			}
			f.problems.merge(c.unreadable, 0)
			continue
		}
		unreadable.merge(c.unreadable, 0)
		t.words = append(t.words, &c.wordColumn)
		// A dimension such as 4k or 64k has few values; measurements have many.
		const fewValues = 16
		first := c.firstText
		if c.numbers() > c.unreadable.count/10 || withUnit.MatchString(first.text) && (c.overflow || len(c.texts) > fewValues) {
			remarks.Warnf("%s is not a number, like most of column %s, so that is not read as a metric; "+
				"export plain numbers, without units", first, t.names[c.column])
		}
	}
	if numbers == 0 && unreadable.count > 0 && !slices.ContainsFunc(t.block.Columns, func(name string) bool { return name != "" }) {
		return fmt.Errorf("%s; %w: no column holds numbers; export plain numbers, without units", unreadable.first[0], ErrUnreadable)
	}

	if err := t.numbersToWords(); err != nil {
		return fmt.Errorf("%s: %w", f.source, err)
	}

	var leftOut []string
	for _, column := range t.leftOut {
		name := t.names[column]
		if name == "" {
			name = fmt.Sprintf("column %d (no name)", column+1)
		}
		leftOut = append(leftOut, name)
	}
	t.words = slices.DeleteFunc(t.words, func(w *wordColumn) bool {
		if w.overflow {
			leftOut = append(leftOut, t.names[w.column])
		}
		return len(w.texts) == 0
	})
	if len(leftOut) > 0 {
		remarks.Notef("times come from column %s; not read as metrics: %s", t.names[t.time], text.List(leftOut, 8))
	}
	return nil
}

// nameSeries spells out the words of each series, apart from those of columns that are not kept.
func (t *table) nameSeries(node string) {
	labels, names := make([]string, len(t.names)), make([][]string, len(t.names))
	for _, w := range t.words {
		labels[w.column] = strings.Trim(notLabelName.ReplaceAllString(text.Fold(t.names[w.column]), "_"), "_")
		for _, raw := range w.texts {
			names[w.column] = append(names[w.column], text.Name([]byte(raw)))
		}
	}
	var spell func(at uint32) dataset.Series
	spell = func(at uint32) dataset.Series {
		if at == 0 {
			return dataset.Series{Node: node}
		}
		f := t.tree.branches[at].fork
		if names[f.column] == nil {
			return spell(f.from)
		}
		return t.refine(spell(f.from), int(f.column), labels[f.column], names[f.column][f.word])
	}
	t.block.NodeFromSource, t.block.Series = t.node < 0, make([]dataset.Series, len(t.tree.leaves))
	for i, at := range t.tree.leaves {
		t.block.Series[i] = spell(at)
	}
	t.tree = seriesTree{}
}

// takeKinds reads the column of a long table that says which metrics are counters.
// One that says anything else stays a label.
func (t *table) takeKinds() {
	kinds := map[string]telemetry.Kind{"counter": telemetry.Counter, "gauge": telemetry.Gauge}
	isKind := func(l dataset.Label) bool { return l.Name == "kind" }
	declared := map[string]telemetry.Kind{}
	for _, s := range t.block.Series {
		if i := slices.IndexFunc(s.Labels, isKind); i >= 0 {
			kind, known := kinds[text.Fold(s.Labels[i].Value)]
			if !known || s.Metric == "" {
				return
			}
			declared[s.Metric] = max(declared[s.Metric], kind)
		}
	}
	if len(declared) == 0 {
		return
	}
	t.block.Kinds = declared
	for i, s := range t.block.Series {
		t.block.Series[i].Labels = slices.DeleteFunc(slices.Clone(s.Labels), isKind)
	}
}

func (t *table) refine(s dataset.Series, column int, label, name string) dataset.Series {
	if column == t.group {
		s.Group = name
	}
	switch {
	case column == t.node:
		s.Node = name
	case column == t.metric:
		s.Metric = name
	case column != t.group && name != "":
		s.Labels = append(s.Labels, dataset.Label{Name: label, Value: name})
	}
	return s
}
