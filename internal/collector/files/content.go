package files

import (
	"bufio"
	"bytes"
	"fmt"
	"regexp"
	"strings"

	"ballast/internal/collector/files/dataset"
	"ballast/internal/collector/files/fio"
	"ballast/internal/collector/files/format"
	"ballast/internal/collector/files/table"
)

// fioEntryCells is the memory that an entry of a fio log takes, with its reading.
const fioEntryCells = 9

// content is one file, read: a table that is yet to be settled, a fio log, or blocks.
type content struct {
	source
	table   *table.File
	log     *fio.Log
	blocks  []*dataset.Block
	remarks dataset.Remarks
}

var otherFormats = []struct {
	start *regexp.Regexp
	what  string
}{
	{regexp.MustCompile(`^(\[\s*)*\{\s*["}]|^\[\s*[\[\]]`), "JSON, but neither the answer to a Prometheus query nor the output of iostat"},
	{regexp.MustCompile(`(?i)^<(\?xml|!doctype|html)`), "HTML or XML"},
}

func (s *settings) read(in *bufio.Reader, src source) (c content, err error) {
	c.source = src
	head, _ := in.Peek(format.HeadBytes) // an error comes again when the reader gets there
	switch f := format.Detect(head); {
	case f == format.Fio && s.feedback:
		if c.log, err = fio.Read(in, src.name()); err == nil {
			err = s.table.Store.Spend(len(c.log.Entries) * fioEntryCells)
		}
	case f != format.Table:
		sink := format.NewSink(src.origin(s.table.Times), s.series)
		if err = sink.Read(f, in); err == nil {
			c.blocks, err = sink.Blocks()
		}
		c.remarks = sink.Remarks
	default:
		for _, other := range otherFormats {
			if other.start.Match(bytes.TrimSpace(head)) {
				return c, fmt.Errorf("%s: %w: it is %s; export the data as CSV, with a column for the time", src.name(), table.ErrNoTable, other.what)
			}
		}
		c.table, err = table.Read(in, src.name(), src.node, &s.table)
	}
	return c, err
}

// settle returns the blocks of all files, and their tables.
func (s *settings) settle(contents []content, remarks *dataset.Remarks) (blocks []*dataset.Block, tables []*table.File, err error) {
	sources := map[string]source{}
	for _, c := range contents {
		if c.table != nil {
			tables, sources[c.name()] = append(tables, c.table), c.source
		}
		blocks = append(blocks, c.blocks...)
		remarks.Add(c.remarks)
	}
	settled, err := table.Settle(tables, &s.table, remarks)
	if err != nil {
		return nil, nil, err
	}
	for _, b := range settled {
		src := sources[b.Source]
		origin := src.origin(s.table.Times)
		if origin.Node != grafanaNode {
			origin.Node = src.node // a table has times of its own, so one in its name is part of the node's
		}
		sink := format.NewSink(origin, s.series)
		reshaped := []*dataset.Block{b}
		taken, err := sink.TakeSeries(b, src.legends(s.columnsAreNodes))
		if taken {
			reshaped, err = sink.Blocks()
		} else if b.Kinds == nil {
			b.Kinds = s.presetKinds
		}
		if !taken && !s.feedback && origin.Node == grafanaNode {
			nameValues(b, origin.Title)
		}
		if err != nil {
			return nil, nil, err
		}
		blocks = append(blocks, reshaped...)
		remarks.Add(sink.Remarks)
	}
	return blocks, tables, nil
}

// nameValues names a panel's values after it, as those of all panels are called the same.
func nameValues(b *dataset.Block, panel string) {
	for i, column := range b.Columns {
		if table.GrafanaValue.MatchString(column) {
			b.Columns[i] = panel + strings.TrimPrefix(column, "Value")
		}
	}
}
