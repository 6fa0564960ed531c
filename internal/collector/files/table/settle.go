package table

import (
	"fmt"
	"slices"
	"time"

	"ballast/internal/collector/files/dataset"
	"ballast/internal/collector/files/number"
	"ballast/internal/collector/files/stamp"
)

// Settle decides what Read left open, and returns the files' blocks. A file's
// own evidence counts first, then that of the other files.
func Settle(files []*File, o *Options, remarks *dataset.Remarks) ([]*dataset.Block, error) {
	var tables []*table
	for _, f := range files {
		tables = append(tables, f.tables...)
	}
	all := gather(tables)
	var blocks []*dataset.Block
	for _, f := range files {
		own := gather(f.tables)
		for _, t := range f.tables {
			if err := t.settleDates(own, all); err != nil {
				return nil, err
			}
			if err := t.settleDecimals(own, all, o.Decimal); err != nil {
				return nil, err
			}
		}
		finished, err := f.finish(remarks)
		if err != nil {
			return nil, err
		}
		blocks = append(blocks, finished...)
	}
	return blocks, settleSmallTimes(tables, o.Times, remarks)
}

// evidence is the cells that have only one reading.
type evidence struct {
	dayFirst, monthFirst sighting
	points, commas       int
}

func gather(tables []*table) evidence {
	var e evidence
	for _, t := range tables {
		if e.dayFirst.count == 0 {
			e.dayFirst = t.times[stamp.DayFirst]
		}
		if e.monthFirst.count == 0 {
			e.monthFirst = t.times[stamp.MonthFirst]
		}
		for i := range t.values {
			if c := &t.values[i]; !c.isText() {
				e.points += c.counts[number.Point]
				e.commas += c.counts[number.Comma]
			}
		}
	}
	return e
}

func (t *table) settleDates(e, all evidence) error {
	if t.times[stamp.EitherFirst].count == 0 {
		return nil
	}
	if e.dayFirst.count+e.monthFirst.count == 0 {
		e = all
	}
	switch doubt := t.times[stamp.EitherFirst].first; {
	case e.dayFirst.count > 0 && e.monthFirst.count > 0:
		return fmt.Errorf("%s is %w, as %s has the day first and %s the month; give --date-order dmy or --date-order mdy",
			doubt, ErrAmbiguous, e.dayFirst.first, e.monthFirst.first)
	case e.monthFirst.count > 0:
		return t.block.Edit(func(row dataset.Row) {
			next, _ := slices.BinarySearchFunc(t.swaps, row.Line()+1, func(s swap, line int) int { return s.line - line })
			row.Place(row.Time()+t.swaps[next-1].shift, row.Series(), row.Line())
		})
	case e.dayFirst.count == 0:
		return fmt.Errorf("%s is %w: give --date-order dmy if the day comes first, or --date-order mdy if the month does",
			doubt, ErrAmbiguous)
	}
	return nil
}

// mark returns the decimal mark that all but stray cells show, or zero.
func (e evidence) mark() byte {
	const margin = 10
	switch {
	case e.points > margin*e.commas:
		return '.'
	case e.commas > margin*e.points:
		return ','
	}
	return 0
}

func (t *table) settleDecimals(own, all evidence, given byte) error {
	mark, mixed := own.mark(), own.points > 0 && own.commas > 0
	if mark == 0 {
		mark = given
	}
	// Between commas, 1.234 has a decimal point whatever other files do.
	pointIsDecimal := mark == 0 && !mixed && (t.separator == ',' || all.commas == 0)
	if mark == 0 && !mixed {
		mark = all.mark()
	}
	type thousands struct {
		value int
		lines lineSet
	}
	var grouped []thousands
	for i := range t.values {
		c := &t.values[i]
		for d, sign := range [...]byte{'.', ','} {
			switch {
			case len(c.lines[d]) == 0, c.isText(), sign == mark, sign == '.' && pointIsDecimal:
			case mark == 0:
				return fmt.Errorf("%s is %w, as %q may mark decimals or thousands; give --decimal point or --decimal comma",
					c.first[d], ErrAmbiguous, string(sign))
			default:
				grouped = append(grouped, thousands{i, c.lines[d]})
			}
		}
	}
	if len(grouped) == 0 {
		return nil
	}
	return t.block.Edit(func(row dataset.Row) {
		for _, g := range grouped {
			if g.lines.has(row.Line()) {
				row.Values()[g.value] = number.Grouped(row.Values()[g.value])
			}
		}
	})
}

// settleSmallTimes turns small numbers, read as seconds so far, into dates if
// they all are spreadsheet serial dates or all are like 20260304.
func settleSmallTimes(tables []*table, p stamp.Parser, remarks *dataset.Remarks) error {
	const firstSerial, lastSerial = 36526e9, 54789e9 // the years 2000 to 2049
	var rows []*dataset.Block
	serial, compact, dated, step := true, true, false, time.Second
	for _, t := range tables {
		n := t.block.Len()
		if n == 0 || t.times[stamp.Small].count < n {
			continue
		}
		rows, dated = append(rows, t.block), dated || t.isDateColumn(t.time)
		if err := t.block.Scan(func(row dataset.Row) error {
			v := row.Time()
			serial = serial && v >= firstSerial && v < lastSerial
			compact = compact && compactDate(p, v).Form == stamp.Exact
			dated = dated || v%1e9 != 0
			if v%100 != 0 { // with eight decimals, a day's fraction gives milliseconds
				step = time.Millisecond
			}
			return nil
		}); err != nil {
			return err
		}
	}
	if len(rows) == 0 {
		return nil
	}
	convert := func(v int64) stamp.Stamp { return compactDate(p, v) }
	switch {
	case compact:
	case serial && dated:
		convert = func(v int64) stamp.Stamp { return p.Days(v, step) }
		remarks.Notef("times are read as spreadsheet dates; --time-unit overrides this")
	default:
		remarks.Notef("times are read as seconds from a start; --time-unit overrides this")
		return nil
	}
	for _, b := range rows {
		if err := b.Edit(func(row dataset.Row) { row.Place(convert(row.Time()).Nanos, row.Series(), row.Line()) }); err != nil {
			return err
		}
	}
	return nil
}

func compactDate(p stamp.Parser, small int64) stamp.Stamp {
	if small%1e9 != 0 || small < 19700101e9 {
		return stamp.Stamp{Form: stamp.Bad}
	}
	return p.Parse(fmt.Appendf(nil, "%dT00", small/1e9))
}
