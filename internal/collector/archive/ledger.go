package archive

import (
	"cmp"
	"context"
	"database/sql"
	"maps"
	"math"
	"slices"
	"time"
)

// ledger sums up what one transaction added. It is written in that transaction,
// so the summaries are exact whenever a process dies.
type ledger struct {
	days    map[time.Time]Totals
	minutes map[time.Time]Range
	nodes   map[string]*Node
	tallies map[tallyKey]tally
}

// A tally counts one node's reports with one list on one day. Expire works out
// from tallies what is left of nodes and lists.
type tallyKey struct {
	nodeDay
	list int64
}

type tally struct {
	Range
	reports int64
}

func newLedger() *ledger {
	return &ledger{map[time.Time]Totals{}, map[time.Time]Range{}, map[string]*Node{}, map[tallyKey]tally{}}
}

func (r Range) including(t time.Time) Range {
	if r.First.IsZero() || t.Before(r.First) {
		r.First = t
	}
	if t.After(r.Last) {
		r.Last = t
	}
	return r
}

// node starts an entry from values that change nothing when merged.
func (l *ledger) node(name string) *Node {
	n := l.nodes[name]
	if n == nil {
		n = &Node{Name: name, First: end, Last: beginning}
		l.nodes[name] = n
	}
	return n
}

func (r row) totals() Totals {
	t := Totals{Reports: 1}
	for _, v := range r.Values {
		if math.IsNaN(v) || math.IsInf(v, 0) {
			t.Missing++
		}
	}
	t.Samples = int64(len(r.Values)) - t.Missing
	return t
}

// addReport takes rows in time order.
func (l *ledger) addReport(r row) {
	l.addTotals(r.Time, r.totals())
	l.addArrival(r.Time)

	n := l.node(r.Node)
	if n.Reports == 0 {
		n.First = r.Time
	}
	n.Last, n.Group, n.Reports = r.Time, cmp.Or(r.Group, n.Group), n.Reports+1

	key := tallyKey{nodeDay{r.Node, dayOf(r.Time)}, r.list}
	t := l.tallies[key]
	l.tallies[key] = tally{t.including(r.Time), t.reports + 1}
}

// addFeedback counts a batch on the day of its last item, and it expires with that day.
func (l *ledger) addFeedback(f feedbackRow) {
	l.addTotals(f.Last, Totals{Feedback: int64(len(f.times))})
	for _, t := range f.times {
		l.addTotals(t, Totals{}) // so that the day's arrivals expire too
		l.addArrival(t)
	}
}

func (l *ledger) addContact(c Contact) {
	if n := l.node(c.Node); c.Heard.After(n.Heard) {
		n.Heard, n.ClockOffset = micro(c.Heard), c.ClockOffset
	}
}

func (l *ledger) addTotals(t time.Time, added Totals) {
	added.Add(l.days[dayOf(t)])
	l.days[dayOf(t)] = added
}

func (l *ledger) addArrival(t time.Time) {
	minute := t.Truncate(time.Minute)
	l.minutes[minute] = l.minutes[minute].including(t)
}

func (l *ledger) totals() (sum Totals) {
	for _, t := range l.days {
		sum.Add(t)
	}
	return sum
}

// write ends with the rows that all servers share, to hold their locks briefly.
func (l *ledger) write(ctx context.Context, s session, now time.Time) error {
	const widen = `first_time = least(old.first_time, excluded.first_time), last_time = greatest(old.last_time, excluded.last_time)`
	var nodes, tallies, minutes, days [][]any
	for _, name := range slices.Sorted(maps.Keys(l.nodes)) {
		n := l.nodes[name]
		nodes = append(nodes, []any{name, n.Group, n.First, n.Last, n.Reports, n.Heard, int64(n.ClockOffset)})
	}
	// These need no order: the lock on its node covers a tally.
	for key, t := range l.tallies {
		tallies = append(tallies, []any{key.node, key.day, key.list, t.First, t.Last, t.reports})
	}
	for _, minute := range slices.SortedFunc(maps.Keys(l.minutes), time.Time.Compare) {
		minutes = append(minutes, []any{minute, l.minutes[minute].First, l.minutes[minute].Last})
	}
	for _, start := range slices.SortedFunc(maps.Keys(l.days), time.Time.Compare) {
		t := l.days[start]
		days = append(days, []any{start, micro(now), t.Reports, t.Samples, t.Missing, t.Feedback})
	}

	for _, table := range []struct {
		into     string
		rows     [][]any
		conflict string
	}{
		{`nodes AS old (name, node_group, first_time, last_time, reports, heard, clock_offset_ns)`, nodes,
			`(name) DO UPDATE SET ` + widen + `, reports = old.reports + excluded.reports,
			node_group = CASE WHEN old.node_group = '' OR excluded.node_group <> '' AND excluded.last_time >= old.last_time
				THEN excluded.node_group ELSE old.node_group END,
			clock_offset_ns = CASE WHEN excluded.heard > old.heard THEN excluded.clock_offset_ns ELSE old.clock_offset_ns END,
			heard = greatest(old.heard, excluded.heard)`},
		{`tallies AS old (node, day, list, first_time, last_time, reports)`, tallies,
			`(node, day, list) DO UPDATE SET ` + widen + `, reports = old.reports + excluded.reports`},
		{`arrivals AS old (minute, first_time, last_time)`, minutes, `(minute) DO UPDATE SET ` + widen},
		{`days AS old (day, written, reports, samples, missing, feedback)`, days,
			`(day) DO UPDATE SET written = greatest(old.written, excluded.written),
			reports = old.reports + excluded.reports, samples = old.samples + excluded.samples,
			missing = old.missing + excluded.missing, feedback = old.feedback + excluded.feedback`},
	} {
		if err := s.engine.insertRows(ctx, s, table.into, table.rows, "ON CONFLICT "+table.conflict); err != nil {
			return err
		}
	}
	return nil
}

func readTotals(rows *sql.Rows, t *Totals) error {
	return rows.Scan(&t.Reports, &t.Samples, &t.Missing, &t.Feedback)
}

func (a *store) Totals(ctx context.Context) (Totals, error) {
	t, err := first(ctx, a.read(), readTotals, `SELECT coalesce(sum(reports), 0), coalesce(sum(samples), 0),
		coalesce(sum(missing), 0), coalesce(sum(feedback), 0) FROM days`)
	return t, failed("read the archive's totals", err)
}

func (a *store) Nodes(ctx context.Context) ([]Node, error) {
	nodes, err := collect(ctx, a.read(), func(rows *sql.Rows, n *Node) error {
		return rows.Scan(&n.Name, &n.Group, stamp{&n.First}, stamp{&n.Last}, &n.Reports, stamp{&n.Heard}, &n.ClockOffset)
	}, `SELECT name, node_group, first_time, last_time, reports, heard, clock_offset_ns FROM nodes ORDER BY name`)
	return nodes, failed("list the archive's nodes", err)
}

func (a *store) TakeArrivals(ctx context.Context) ([]Range, error) {
	var minutes []Range
	err := a.write(ctx, func(s session) (err error) {
		// Locking in the order that appends do rules out a deadlock with them.
		minutes, err = collect(ctx, s, func(rows *sql.Rows, r *Range) error {
			return rows.Scan(stamp{&r.First}, stamp{&r.Last})
		}, `DELETE FROM arrivals WHERE minute IN (SELECT minute FROM arrivals ORDER BY minute FOR UPDATE)
			RETURNING first_time, last_time`)
		return err
	})
	if err != nil {
		return nil, failed("take the archive's arrivals", err)
	}
	slices.SortFunc(minutes, func(a, b Range) int { return a.First.Compare(b.First) })
	var merged []Range
	for _, r := range minutes {
		if n := len(merged); n > 0 && r.First.Sub(merged[n-1].Last.Truncate(time.Minute)) < 2*time.Minute {
			merged[n-1].Last = r.Last
		} else {
			merged = append(merged, r)
		}
	}
	return merged, nil
}
