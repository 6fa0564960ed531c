// Package stamp reads the usual spellings of a point in time.
package stamp

import (
	"fmt"
	"strings"
	"time"
	_ "time/tzdata" // zone names must work on hosts and images without a zone database
)

// Form says what a cell is, and what is left to settle about it.
type Form uint8

const (
	// Exact is a calendar time with one reading.
	Exact Form = iota
	// Unix is a number whose unit is given, or shown by its size.
	Unix
	// Small is a number too small for Unix time. It is read as seconds; see Days.
	Small
	// DayFirst is like 25/03/2026.
	DayFirst
	// MonthFirst is like 03/25/2026.
	MonthFirst
	// EitherFirst is like 03/04/2026. Nanos has the day first, Swapped the month.
	EitherFirst

	// Bad is not a time. It and the forms after it have no value.
	Bad
	// ClockOnly is a time of day without a date.
	ClockOnly
	// UnknownZone has an abbreviation, such as IST, that several zones share.
	UnknownZone
	// UnknownOrder is like 26-03-04, where even the year's place is open.
	UnknownOrder
	// OutOfRange is outside the years 1970 to 2199.
	OutOfRange
	// Forms is the number of forms.
	Forms
)

// Order is the order of a date's numbers: "dmy", "mdy", "ymd", or empty if unknown.
type Order string

// The orders of a date.
const (
	DMY Order = "dmy"
	MDY Order = "mdy"
	YMD Order = "ymd"
)

// Day is the unit of spreadsheet serial dates.
const Day = 24 * time.Hour

// endSeconds is the start of the year 2200, where the times of reports end.
const endSeconds = 7258118400

// Stamp is a cell's time, in nanoseconds since 1970.
type Stamp struct {
	Nanos, Swapped int64
	Form           Form
}

// Parser holds what the user has settled. The zero value reads times without a zone as UTC.
type Parser struct {
	Order Order
	Zone  *time.Location
	// Unit is that of numbers: a power of 1000 up to a second, Day, or zero to go by size.
	Unit time.Duration
}

// Parse reads a cell that has no spaces around it.
func (p Parser) Parse(cell []byte) Stamp {
	if s, ok := p.iso(cell); ok {
		return s
	}
	return p.parseAny(cell)
}

func (p Parser) parseAny(cell []byte) Stamp {
	if s, ok := p.numeric(cell); ok {
		return s
	}
	var f fields
	if f.scan(cell) {
		if s := p.calendar(&f); s.Form != Bad {
			return s
		}
	}
	return p.grouped(cell)
}

// Zone looks up a name such as Europe/Berlin or Local, or an offset such as +05:30.
func Zone(name string) (*time.Location, error) {
	offset := strings.TrimPrefix(strings.ToUpper(name), "UTC")
	if offset == "" {
		return time.UTC, nil
	}
	if offset[0] == '+' || offset[0] == '-' {
		var f fields
		if rest, ok := f.scanOffset([]byte(offset)); ok && len(rest) == 0 {
			return time.FixedZone(name, f.offset), nil
		}
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil, fmt.Errorf("unknown zone %q; use a name such as Europe/Berlin, or an offset such as +05:30", name)
	}
	return zone, nil
}

func (p Parser) calendar(f *fields) Stamp {
	if f.count == 0 && f.hasClock && f.month == 0 {
		return Stamp{Form: ClockOnly}
	}
	a, b, c := f.numbers[0], f.numbers[1], f.numbers[2]
	switch {
	case f.month != 0 && f.count == 2 && (f.lengths[0] == 4 || p.Order == YMD && f.lengths[1] != 4):
		return p.date(f, a, f.month, b)
	case f.month != 0 && f.count == 2:
		return p.date(f, b, f.month, a)
	case f.month != 0 || f.count != 3:
		return Stamp{Form: Bad}
	case f.lengths[0] == 4 || p.Order == YMD && f.lengths[2] != 4:
		return p.date(f, a, b, c)
	case f.lengths[2] != 2 && f.lengths[2] != 4:
		return Stamp{Form: Bad}
	case p.Order == MDY:
		return p.date(f, c, a, b)
	case p.Order == DMY || f.separator == '.':
		return p.date(f, c, b, a)
	case f.lengths[2] == 2 && f.separator == '-':
		return Stamp{Form: UnknownOrder}
	}
	dayFirst, monthFirst := p.date(f, c, b, a), p.date(f, c, a, b)
	switch {
	case a == b:
		return dayFirst
	case dayFirst.Form == Exact && monthFirst.Form == Exact:
		return Stamp{dayFirst.Nanos, monthFirst.Nanos, EitherFirst}
	case dayFirst.Form == Exact:
		return Stamp{Nanos: dayFirst.Nanos, Form: DayFirst}
	case monthFirst.Form == Exact:
		return Stamp{Nanos: monthFirst.Nanos, Form: MonthFirst}
	}
	return Stamp{Form: max(dayFirst.Form, monthFirst.Form)}
}

func (p Parser) date(f *fields, year, month, day int) Stamp {
	if year < 100 && f.lengths[0] != 4 {
		year = 1970 + (year+30)%100
	}
	if month < 1 || month > 12 || day < 1 ||
		day > 28 && time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC).Day() != day {
		return Stamp{Form: Bad}
	}
	t := time.Date(year, time.Month(month), day, f.hour, f.minute, f.second, f.nanos, time.UTC)
	switch {
	case f.hasOffset:
		return exact(t.Add(-time.Duration(f.offset) * time.Second))
	case f.zone != nil:
		return p.inNamedZone(t, f.zone)
	}
	return exact(p.local(t))
}

// local returns the instant at which the parser's zone shows wall, given in UTC.
func (p Parser) local(wall time.Time) time.Time {
	if p.Zone == nil || p.Zone == time.UTC {
		return wall
	}
	year, month, day := wall.Date()
	hour, minute, second := wall.Clock()
	return time.Date(year, month, day, hour, minute, second, wall.Nanosecond(), p.Zone)
}

// zoneHours holds the abbreviations that have one meaning in common use.
var zoneHours = map[string]time.Duration{
	"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3, "SAST": 2, "BRT": -3,
	"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "HST": -10,
	"HKT": 8, "SGT": 8, "AWST": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}

func (p Parser) inNamedZone(wall time.Time, abbreviation []byte) Stamp {
	// The neighbouring days give both offsets for the hour that repeats in autumn.
	for _, shift := range [...]time.Duration{0, -Day, Day} {
		if name, offset := p.local(wall.Add(shift)).Zone(); name == string(abbreviation) {
			return exact(wall.Add(-time.Duration(offset) * time.Second))
		}
	}
	if hours, ok := zoneHours[string(abbreviation)]; ok {
		return exact(wall.Add(-hours * time.Hour))
	}
	if p.Zone != nil && p.Zone != time.UTC {
		return exact(p.local(wall))
	}
	return Stamp{Form: UnknownZone}
}

func exact(t time.Time) Stamp {
	if s := t.Unix(); s < 0 || s >= endSeconds {
		return Stamp{Form: OutOfRange}
	}
	return Stamp{Nanos: t.UnixNano()}
}
