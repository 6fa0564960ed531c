package table

import (
	"bytes"
	"slices"
	"strings"
	"unicode"

	"ballast/internal/collector/files/stamp"
	"ballast/internal/collector/files/text"
)

const rowSkipped = "; the row is skipped"

// row stores the current row, or finds out why it is not data.
func (p *part) row() {
	cells := p.s.cells
	if len(cells[0]) == 0 && filled(cells) == 0 {
		p.idle++
		return
	}
	when := p.parseTime(cells)
	extra := len(cells) > len(p.names) && filled(cells[len(p.names):]) > 0
	torn := !p.s.ended && (p.s.cut || len(cells) < p.needed)
	unnamed := p.lacksName(cells)
	if when.Form < stamp.Bad && !extra && !torn && unnamed < 0 {
		if len(cells) < p.needed {
			p.problems.add(p.problem(len(cells), "the row ends after %d of %d cells; the others count as missing",
				len(cells), p.needed))
			p.absent += p.needed - len(cells)
		}
		p.store(when)
		return
	}

	p.idle++
	switch {
	case when.Form >= stamp.Bad && !torn && p.repeatsHeader():
		return
	case when.Form >= stamp.Bad && !torn && p.isHeader():
		p.atHeader = true
		return
	case p.isHarmless(when):
		return
	case p.problems.full():
		p.problems.count++
	case torn:
		p.problems.add(p.problem(len(cells)-1, "the last line is cut short"+rowSkipped))
	case extra:
		p.problems.add(p.problem(len(p.names), "%d cells under a header of %d; put cells that hold %q in quotes"+rowSkipped,
			len(cells), len(p.names), string(p.s.separator)))
	case when.Form >= stamp.Bad:
		p.problems.add(p.problem(p.time, "%.60q %s"+rowSkipped, p.timeText, timeAdvice[when.Form]))
	default:
		p.problems.add(p.problem(unnamed, "%s is blank"+rowSkipped, p.names[unnamed]))
	}
	if !torn {
		p.skipped++
	}
}

var timeAdvice = [stamp.Forms]string{
	stamp.Bad:          "is not a time; write it like 2026-03-04T15:04:05Z, or check --time-column and --date-order",
	stamp.ClockOnly:    "has no date; add it, in this column or in one of its own",
	stamp.UnknownZone:  "has a zone that is unknown or has several meanings; give --time-zone",
	stamp.UnknownOrder: "could begin with the day, month or year; give --date-order dmy, mdy or ymd",
	stamp.OutOfRange:   "is outside the years 1970 to 2199; check the clock and --time-unit",
}

func (p *part) repeatsHeader() bool {
	row := record{cells: p.s.cells}
	return len(row.cells) == len(p.names) && bytes.EqualFold(row.cells[p.time], []byte(p.names[p.time])) &&
		slices.EqualFunc(row.names(), p.names, strings.EqualFold)
}

func (p *part) isHeader() bool {
	row := record{cells: p.s.cells}
	return filled(row.cells) >= 2 && !slices.ContainsFunc(row.cells, isNumber) &&
		!slices.ContainsFunc(row.cells, p.o.isDate) && p.o.namedTime(row) >= 0 && !p.harmless[string(bytes.Join(row.cells, nil))]
}

// isHarmless recognises comments, titles, units and totals.
func (p *part) isHarmless(when stamp.Stamp) bool {
	cells := p.s.cells
	first := bytes.TrimPrefix(cells[0], []byte("\ufeff"))
	switch {
	case bytes.HasPrefix(first, []byte("#")) && (filled(cells) == 1 || bytes.HasPrefix(first, []byte("# "))),
		bytes.HasPrefix(first, []byte("```")),
		p.harmless[string(bytes.TrimPrefix(bytes.Join(cells, nil), []byte("\ufeff")))]:
		return true
	case when.Form != stamp.Bad:
		return false
	}
	for _, summary := range [...]string{"total", "totals", "sum", "average", "mean", "min", "max"} {
		if bytes.EqualFold(first, []byte(summary)) || bytes.EqualFold(p.timeText, []byte(summary)) {
			return true
		}
	}
	// Without a digit, the row holds no measurement to lose.
	return !slices.ContainsFunc(cells, func(cell []byte) bool { return bytes.ContainsAny(cell, "0123456789") })
}

// parseTime remembers the latest time, as many rows in turn tend to share it.
func (p *part) parseTime(cells [][]byte) stamp.Stamp {
	row := record{cells: cells}
	cell := row.cell(p.time)
	if p.clock >= 0 {
		if len(row.cell(p.clock)) == 0 {
			p.timeText, p.when = append(p.timeText[:0], cell...), stamp.Stamp{Form: stamp.Bad}
			return p.when
		}
		p.joined = append(append(append(p.joined[:0], dateOnly(cell)...), ' '), row.cell(p.clock)...)
		cell = p.joined
	}
	if p.when.Form == stamp.Bad || !bytes.Equal(cell, p.timeText) {
		p.timeText, p.when = append(p.timeText[:0], cell...), p.o.Times.Parse(cell)
	}
	return p.when
}

// lacksName returns the node or metric column if it is blank, and otherwise -1.
func (p *part) lacksName(cells [][]byte) int {
	for _, column := range [...]int{p.node, p.metric} {
		if column >= len(cells) || column >= 0 && blank(cells[column]) {
			return column
		}
	}
	return -1
}

func blank(cell []byte) bool {
	if len(cell) > 0 && cell[0] > ' ' && cell[0] <= '~' {
		return false
	}
	first, _ := text.Rune(cell)
	return !unicode.IsLetter(first) && text.Name(cell) == ""
}
