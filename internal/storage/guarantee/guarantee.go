// Package guarantee says what can be asked of a store on back ends, and which
// of them should host it. It does no I/O.
package guarantee

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"ballast/internal/storage/readplan"
)

// Limits on a guarantee.
const (
	maxText   = 200
	minWithin = time.Millisecond
	maxWithin = 30 * time.Second
)

// Example shows the form of a guarantee.
const Example = "99.99% available, 95% of reads within 600ms"

// Guarantee asks for either part or both. The zero value is best effort.
type Guarantee struct {
	// Available is the percentage of the time for which reading and writing must each be possible.
	Available float64
	// Percent of reads must be served Within a time.
	Percent float64
	Within  time.Duration
}

var (
	availableClause = regexp.MustCompile(`^([0-9.]+) ?% available$`)
	latencyClause   = regexp.MustCompile(`^([0-9.]+) ?% (?:of reads )?within ([0-9.]+) ?(ms|s)$`)
)

// Parse reads the form of Example. "", "none" and "best effort" ask for nothing.
func Parse(text string) (g Guarantee, err error) {
	plain := strings.ToLower(strings.Join(strings.Fields(text), " "))
	if plain == "" || plain == "none" || plain == "best effort" {
		return g, nil
	}
	malformed := fmt.Errorf("%.80q is not of the form %q, or one of its halves", text, Example)
	if len(text) > maxText {
		return g, malformed
	}
	for clause := range strings.SplitSeq(plain, ",") {
		clause = strings.TrimSpace(clause)
		if m := availableClause.FindStringSubmatch(clause); m != nil && g.Available == 0 {
			g.Available, err = percentage(m[1])
		} else if m := latencyClause.FindStringSubmatch(clause); m != nil && g.Percent == 0 {
			g.Within, _ = time.ParseDuration(m[2] + m[3]) // zero is refused
			if g.Percent, err = percentage(m[1]); g.Within < minWithin || g.Within > maxWithin {
				err = fmt.Errorf("the bound is %s%s; give %s to %s", m[2], m[3], minWithin, maxWithin)
			}
		} else {
			err = malformed
		}
		if err != nil {
			return Guarantee{}, err
		}
	}
	return g, nil
}

func percentage(text string) (float64, error) {
	v, err := strconv.ParseFloat(text, 64)
	if err != nil || v < 1 || v >= 100 {
		return 0, fmt.Errorf("%s%% cannot be promised; give 1%% or more, and less than 100%%", text)
	}
	return v, nil
}

// String is the same for guarantees that ask the same, and empty for best effort.
func (g Guarantee) String() string {
	var clauses []string
	if g.Available > 0 {
		clauses = append(clauses, fmt.Sprintf("%g%% available", g.Available))
	}
	if g.Percent > 0 {
		clauses = append(clauses, fmt.Sprintf("%g%% of reads within %s", g.Percent, g.Within))
	}
	return strings.Join(clauses, ", ")
}

// Goal is the part about latency, whose Share is zero if there is none.
func (g Guarantee) Goal() readplan.Goal {
	return readplan.Goal{Within: g.Within, Share: g.Percent / 100}
}

// Floor writes a share as a percentage that does not overstate it.
func Floor(share float64) string {
	return strconv.FormatFloat(math.Floor(share*1e7+1e-6)/1e5, 'f', -1, 64) + "%"
}
