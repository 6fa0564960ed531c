package archive

import (
	"fmt"
	"time"
)

const day = 24 * time.Hour

// The times that stand in for open bounds.
var (
	beginning = time.Time{}
	end       = time.Date(9999, time.January, 1, 0, 0, 0, 0, time.UTC)
)

// micro cuts a time to what the archive keeps. Results can be compared with ==.
func micro(t time.Time) time.Time { return t.Truncate(time.Microsecond).UTC() }

func dayOf(t time.Time) time.Time { return t.Truncate(day).UTC() }

func microseconds(times []time.Time) []int64 {
	all := make([]int64, len(times))
	for i, t := range times {
		all[i] = t.UnixMicro()
	}
	return all
}

// upper returns the upper bound of a range, which is open if zero.
func upper(to time.Time) time.Time {
	if to.IsZero() {
		return end
	}
	return to
}

// stamp scans a time as either engine stores it.
type stamp struct{ into *time.Time }

func (s stamp) Scan(value any) error {
	switch v := value.(type) {
	case time.Time:
		*s.into = v.UTC()
	case int64:
		*s.into = time.UnixMicro(v).UTC()
	default:
		return fmt.Errorf("a time is stored as %T", value)
	}
	return nil
}
