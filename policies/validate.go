package policies

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"unicode/utf8"
)

const maxIDBytes = 256

// ErrInvalid is wrapped by every error from Validate.
var ErrInvalid = errors.New("invalid policy")

// Validate reports the first field that an enforcer could not safely act on.
// A kind, mode or class from a later release is not an error.
func (p Policy) Validate() error {
	e, t := p.Evidence, p.Threshold
	var fault string
	switch {
	case p.ID == "" || len(p.ID) > maxIDBytes || !utf8.ValidString(p.ID):
		fault = fmt.Sprintf("its id must be 1 to %d bytes of UTF-8", maxIDBytes)
	case p.Kind == "" || p.Mode == "":
		fault = "it needs a kind and a mode"
	case !finite(p.Keep, p.Rate, e.Risk, e.Normal, e.InBadState):
		fault = "keep, rate and the figures of its evidence must be finite"
	case p.Rate < 0:
		fault = fmt.Sprintf("rate is %g; it is in bytes a second, and cannot be negative", p.Rate)
	case slices.ContainsFunc(slices.Collect(maps.Values(p.NodeKeep)), func(v float64) bool { return !(v >= 0 && v <= 1) }):
		fault = "each node keeps a share from 0 to 1"
	case p.Kind == Throttle && (p.Keep < 0 || p.Keep > 1 || p.Keep == 0 && p.Rate == 0):
		fault = fmt.Sprintf("keep is %g; a throttle keeps a share above 0 and at most 1", p.Keep)
	case p.Kind == BalanceReads && (p.Keep < 0 || p.Keep > 1):
		fault = fmt.Sprintf("keep is %g; the share of reads left unbalanced is from 0 to 1", p.Keep)
	case t != nil && (t.Metric == "" || !finite(t.Enter, t.Leave, t.OverPeers)):
		fault = "its threshold needs a metric and finite values"
	case t != nil && (t.Below && t.Leave < t.Enter || !t.Below && t.Leave > t.Enter):
		fault = fmt.Sprintf("its threshold is left at %g, on the harmful side of %g where it is entered; swap them", t.Leave, t.Enter)
	default:
		return nil
	}
	return fmt.Errorf("%w %.60q: %s", ErrInvalid, p.ID, fault)
}

func finite(values ...float64) bool {
	return !slices.ContainsFunc(values, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) })
}
