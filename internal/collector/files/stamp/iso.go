package stamp

// iso is a short cut for the commonest spelling: 2026-03-14T10:00:00.5Z, with or without fraction and zone.
func (p Parser) iso(cell []byte) (Stamp, bool) {
	const length = len("2006-01-02T15:04:05")
	if len(cell) < length || cell[4] != '-' || cell[7] != '-' || cell[10] != 'T' && cell[10] != ' ' || cell[13] != ':' || cell[16] != ':' {
		return Stamp{}, false
	}
	ok := true
	pair := func(at int) int {
		tens, units := cell[at]-'0', cell[at+1]-'0'
		ok = ok && tens <= 9 && units <= 9
		return int(tens)*10 + int(units)
	}
	year, month, day := pair(0)*100+pair(2), pair(5), pair(8)
	f := fields{lengths: [3]int{4, 2, 2}, hour: pair(11), minute: pair(14), second: pair(17)}
	rest := cell[length:]
	if len(rest) > 1 && rest[0] == '.' {
		nanos, digits := integer(rest[1:], 9)
		for range 9 - digits {
			nanos *= 10
		}
		f.nanos, rest, ok = nanos, rest[1+digits:], ok && digits > 0
	}
	switch {
	case !ok || f.hour > 23 || f.minute > 59 || f.second > 59:
		return Stamp{}, false
	case len(rest) == 0:
	case string(rest) == "Z":
		f.hasOffset = true
	case rest[0] == '+' || rest[0] == '-':
		if rest, ok = f.scanOffset(rest); !ok || len(rest) > 0 {
			return Stamp{}, false
		}
	default:
		return Stamp{}, false
	}
	return p.date(&f, year, month, day), true
}
