// Package number reads numbers as programs and spreadsheets write them.
package number

import (
	"bytes"
	"encoding/binary"
	"math"
	"math/bits"
	"strconv"

	"ballast/internal/collector/files/text"
)

// Form says what a cell is, and what it shows about its file's decimal mark.
type Form uint8

const (
	// Plain shows nothing about the mark: 12, 1 234.
	Plain Form = iota
	// Point needs a decimal point: 12.5, 1,234,567.
	Point
	// Comma needs a decimal comma: 12,5, 1.234.567.
	Comma
	// MaybePoint is like 1.234. Its value takes the mark as decimal; see Grouped.
	MaybePoint
	// MaybeComma is like 1,234. Its value takes the mark as decimal; see Grouped.
	MaybeComma
	// Missing is blank, not finite, or a word such as NA. Its value is NaN.
	Missing
	// Text is anything else. Its value is NaN.
	Text
	// Forms is the number of forms.
	Forms
)

const (
	maxDigits = 19  // what a uint64 always holds
	maxBytes  = 400 // the largest float64 written out in full fits
	ones      = 0x0101010101010101
)

var powers = [maxDigits + 1]uint64{
	1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15, 1e16, 1e17, 1e18, 1e19,
}

// Grouped returns the other reading of a MaybePoint or MaybeComma value, in
// which the mark separates thousands.
func Grouped(v float64) float64 { return math.Round(v * 1000) }

// Parse reads a cell that has no spaces around it. The value is the float64
// nearest to the number, as from strconv.ParseFloat.
func Parse(cell []byte) (float64, Form) {
	digits, sign := cell, 1.0
	if len(digits) > 0 && digits[0] == '-' {
		digits, sign = digits[1:], -1
	}
	if len(digits) == 0 || len(digits) > maxDigits+1 {
		return parseUntidy(cell)
	}
	// Eight digits are read at once, as a loop over each would mostly mispredict its end.
	var mantissa uint64
	mark := -1
	for i := 0; i < len(digits); i += 8 {
		n := min(len(digits)-i, 8)
		x := (word(digits[i:]) ^ '0'*ones) << ((64 - 8*n) & 63)
		if others := (x + 0x76*ones | x) & (0x80 * ones); others != 0 {
			at := bits.TrailingZeros64(others) & 56
			if c := byte(x>>at) ^ '0'; mark >= 0 || others&(others-1) != 0 || c != '.' && c != ',' {
				return parseUntidy(cell)
			}
			below := uint64(1)<<at - 1
			mark, n, x = i+n-8+at/8, n-1, x&below<<8|x&(^below<<8)
		}
		mantissa = mantissa*powers[n] + eightDigits(x)
	}
	if mark < 0 && len(digits) <= maxDigits {
		return sign * float64(mantissa), Plain
	}
	if mark <= 0 {
		return parseUntidy(cell)
	}
	scale := powers[len(digits)-mark-1]
	if mantissa < 1<<53 { // it and the scale, at most 1e18, are exact, so there is one rounding
		return sign * float64(int64(mantissa)) / float64(int64(scale)), formOf(digits, mark)
	}
	return sign * divide(mantissa, scale), formOf(digits, mark)
}

// word returns the first eight bytes of b, of which those past its length may be anything.
func word(b []byte) uint64 {
	if cap(b) >= 8 {
		return binary.LittleEndian.Uint64(b[:8])
	}
	var padded [8]byte
	copy(padded[:], b)
	return binary.LittleEndian.Uint64(padded[:])
}

// eightDigits returns the number whose digits are the bytes of x, the lowest first.
func eightDigits(x uint64) uint64 {
	x = (x * (10<<8 + 1) >> 8) & 0x00ff00ff00ff00ff
	x = (x * (100<<16 + 1) >> 16) & 0x0000ffff0000ffff
	return x * (10000<<32 + 1) >> 32
}

// formOf classifies digits that have a single mark.
func formOf(digits []byte, mark int) Form {
	form := Point
	if digits[mark] == ',' {
		form = Comma
	}
	if len(digits)-mark == 4 && mark >= 1 && mark <= 3 && digits[0] != '0' {
		form += MaybePoint - Point
	}
	return form
}

// divide returns the float64 nearest to n/d, for n above zero and d a power of ten.
func divide(n, d uint64) float64 {
	// A quotient of 62 or 63 bits, made odd if inexact, rounds as the true one does.
	nShift, dShift := bits.LeadingZeros64(n), bits.LeadingZeros64(d)
	n <<= nShift
	q, rest := bits.Div64(n>>2, n<<62, d<<dShift)
	if rest != 0 {
		q |= 1
	}
	return float64(int64(q)) * math.Float64frombits(uint64(1023-62+dShift-nShift)<<52)
}

func parseUntidy(cell []byte) (float64, Form) {
	if len(cell) > maxBytes {
		return math.NaN(), Text
	}
	var buffer [64]byte
	s := bytes.TrimSpace(appendASCII(buffer[:0], cell))
	switch string(s) {
	case "", "-", "--", "---", ".", "?", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "+nan", "null", "(null)", `\n`,
		"none", "nil", "<nil>", "undefined", "missing", "no data", "inf", "+inf", "-inf", "infinity", "+infinity",
		"-infinity", "#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!":
		return math.NaN(), Missing
	case "true":
		return 1, Plain
	case "false":
		return 0, Plain
	}
	s, sign := cutSign(bytes.TrimSpace(bytes.TrimSuffix(s, []byte("%"))))
	end := bytes.IndexByte(s, 'e')
	if end < 0 {
		end = len(s)
	}
	var digits [64]byte
	plain, form := ungroup(digits[:0], s[:end])
	if form == Text {
		return math.NaN(), Text
	}
	if end < len(s) && (form == MaybePoint || form == MaybeComma) {
		form -= MaybePoint - Point
	}
	v, err := strconv.ParseFloat(string(append(plain, s[end:]...)), 64)
	switch {
	case math.IsInf(v, 0):
		return math.NaN(), Missing
	case err != nil:
		return math.NaN(), Text
	}
	return sign * v, form
}

// appendASCII appends cell in lower case, with typographic signs made plain.
func appendASCII(to, cell []byte) []byte {
	for len(cell) > 0 {
		r, size := rune(cell[0]), 1
		if r >= 0x80 {
			r, size = text.Rune(cell)
		}
		cell = cell[size:]
		if r >= '！' && r <= '～' {
			r -= '！' - '!'
		}
		switch {
		case r >= 'A' && r <= 'Z':
			r += 'a' - 'A'
		case r < 0x80:
		case r == '−' || r == '–' || r == '—':
			r = '-'
		case r == '\u00a0' || r == '\u202f' || r == '\u2009' || r == '\ufeff':
			r = ' '
		case r == '’':
			r = '\''
		case r == '∞':
			to = append(to, "inf"...)
			continue
		default:
			r = 0
		}
		to = append(to, byte(r))
	}
	return to
}

func cutSign(s []byte) ([]byte, float64) {
	switch last := len(s) - 1; {
	case last < 1:
	case s[0] == '+':
		return s[1:], 1
	case s[0] == '-':
		return s[1:], -1
	case s[last] == '-':
		return s[:last], -1
	case s[0] == '(' && s[last] == ')':
		return s[1:last], -1
	}
	return s, 1
}

// ungroup appends s without thousands separators and with a decimal point.
func ungroup(to, s []byte) ([]byte, Form) {
	first, last := -1, -1
	for i, c := range s {
		switch {
		case c-'0' <= 9:
		case c != '.' && c != ',' && c != ' ' && c != '\'':
			return nil, Text
		case first < 0:
			first, last = i, i
		default:
			last = i
		}
	}
	if first < 0 {
		if len(s) == 0 {
			return nil, Text
		}
		return append(to, s...), Plain
	}

	whole, fraction, form := s, s[:0], Plain
	separator, mark := s[first], s[last]
	switch decimal := mark == '.' || mark == ','; {
	case decimal && (first == last || mark != separator):
		whole, fraction, form = s[:last], s[last+1:], formOf(s, last)
	case mark == '.':
		form = Comma
	case mark == ',':
		form = Point
	}
	if first < len(whole) && !groupsOfThree(whole, separator) {
		return nil, Text
	}
	for _, c := range whole {
		if c != separator {
			to = append(to, c)
		}
	}
	return append(append(to, '.'), fraction...), form
}

// groupsOfThree tells 1,234,567 and the Indian 12,34,567 from dates and versions.
func groupsOfThree(s []byte, separator byte) bool {
	run, groups := 0, 0
	for _, c := range s {
		switch {
		case c-'0' <= 9:
			run++
			continue
		case c != separator, run == 0, run > 3, groups > 0 && run < 3 && (run != 2 || separator != ','):
			return false
		}
		run, groups = 0, groups+1
	}
	return run == 3 && s[0] != '0'
}
