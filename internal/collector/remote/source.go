package remote

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"ballast/internal/collector/archive"
	"ballast/telemetry"
)

const (
	// A node may change its lists of metrics listBurst times at once, and then once
	// in listEvery of its samples' time. That is well under the archive's limit.
	listBurst = 500
	listEvery = int64(5 * time.Minute / time.Millisecond)
	// growing is how long a source that has gained a series may be gaining more.
	growing = time.Second
	// A node counts as heard about once a scrape, since the gaps between those
	// times tell the tracker how long a silence is normal.
	minContactGap, maxContactGap = 3 * time.Second, 30 * time.Second
	// batchValues bounds one transaction.
	batchValues = 500_000
)

type sourceKey struct{ node, target string }

// source is the series of one node from one target. All its reports have one list
// of metrics, whichever series came in time, for as long as the series stay the same.
type source struct {
	gathering
	group string
	// columns gives each member's place in list. Unless outgrown, all have one.
	list     []telemetry.Metric
	columns  map[*member]int
	outgrown bool
	newest   int64
	// down is set while Prometheus says, in up, that it cannot scrape the target.
	up   *member
	down bool
}

type node struct {
	// paid is the samples' time up to which the changes of its lists are earned.
	paid           int64
	heard, touched time.Time
}

func (a *assembler) putMetric(to route, in arrival, samples []sample) {
	key := sourceKey{to.node, to.target}
	s := a.sources[key]
	if s == nil {
		s = &source{gathering: newGathering()}
	}
	m := s.members[to.metric.Name]
	if m == nil || to.group != "" && to.group != s.group {
		if !a.admits(s, to, len(samples)) || m == nil && !a.follow(to.target, 1, len(samples), to.metric.Name) {
			return
		}
		if s.group = cmp.Or(to.group, s.group); m == nil {
			m, s.outgrown, a.sources[key] = s.join(to.metric.Name, in.at), true, s
		}
	}
	if isUp(to.metric.Name) {
		s.up = m
	}
	if counter := to.metric.Kind == telemetry.Counter; counter != m.counter {
		m.counter, s.outgrown = counter, true
	}
	for _, one := range samples {
		a.waiting += s.put(m, one, in)
	}
}

func (a *assembler) admits(s *source, to route, samples int) bool {
	r := telemetry.Report{Node: to.node, Group: to.group, Time: time.Unix(0, 0), Metrics: []telemetry.Metric{to.metric}, Values: []float64{0}}
	switch err := r.Validate(); {
	case to.node == "":
		a.drop(noNode, samples, fmt.Sprintf("%.100q has no label %s; set --remote-node-label", to.metric.Name, strings.Join(a.preset.NodeLabels, " or ")))
	case err != nil:
		a.drop(invalid, samples, err.Error())
	case len(s.members) >= telemetry.MaxReportMetrics:
		a.drop(overLimit, samples, fmt.Sprintf("node %q has over %d series; select fewer", to.node, telemetry.MaxReportMetrics))
	case len(s.members) == 0 && len(a.sources) >= maxSources:
		a.drop(overLimit, samples, fmt.Sprintf("node %q is past the limit of %d nodes of all targets; check --remote-node-label", to.node, maxSources))
	default:
		return true
	}
	return false
}

// due returns what is ready for the archive: each instant that is whole or has
// waited long enough, or with hurry all of them. If more is set, call it again.
func (a *assembler) due(now time.Time, hurry bool) (b archive.Batch, more bool) {
	a.settlePools(now, hurry)
	b.Feedback, a.feedback = a.feedback, nil
	values, days := 0, map[int64]bool{}
	for key, s := range a.sources {
		if len(s.open) == 0 {
			continue
		}
		n := cmp.Or(a.nodes[key.node], &node{})
		a.nodes[key.node], n.touched = n, now
		steady := s.newest > 0 // a sender's first request may hold any stretch of the past
		for _, t := range slices.Sorted(maps.Keys(s.open)) {
			if !hurry && now.Sub(s.open[t].at) < a.Settle && (now.Sub(s.grown) < growing || !s.whole(t)) {
				continue
			}
			if values >= batchValues || len(days) == archive.MaxBatchDays {
				return b, true
			}
			step := time.Duration(t-s.newest) * time.Millisecond
			r, ok := a.report(key.node, n, s, t)
			if !ok {
				continue
			}
			b.Reports, values, days[r.Time.Unix()/86400] = append(b.Reports, r), values+len(r.Values), true
			if steady && step > 0 {
				a.lags.note(now, now.Sub(r.Time))
			}
			// The time of the samples says how late they are, and nothing of the node's clock.
			if step > 0 && now.Sub(n.heard) >= min(max(step/2, minContactGap), maxContactGap) {
				b.Contacts, n.heard = append(b.Contacts, archive.Contact{Node: key.node, Heard: now}), now
			}
		}
		a.count(key.target, -s.prune(s.newest))
	}
	return b, false
}

// report closes an instant. It returns false if the node gave no value in it.
func (a *assembler) report(name string, n *node, s *source, t int64) (r telemetry.Report, ok bool) {
	values := s.close(t)
	a.waiting -= len(values)
	s.newest = max(s.newest, t)
	// Dropping series that have ended can wait until it costs nothing.
	if debt := n.paid - s.newest; s.outgrown && debt < listBurst*listEvery || len(s.list) > len(s.members) && debt <= 0 {
		n.paid = max(n.paid, s.newest) + listEvery
		s.relist()
	}
	if up, told := values[s.up]; told {
		s.down = up != 1
	}
	r = telemetry.Report{
		Node: name, Group: s.group, Time: time.UnixMilli(t).UTC(),
		Metrics: s.list, Values: slices.Repeat([]float64{math.NaN()}, len(s.list)),
	}
	var unlisted int
	for m, v := range values {
		switch column, listed := s.columns[m]; {
		case !finite(v):
		case !listed:
			unlisted++
		default:
			// Prometheus goes on writing these for a node that is gone.
			metric := s.list[column].Name
			r.Values[column], ok = v, ok || !s.down || !isUp(metric) && !strings.HasPrefix(metric, "scrape_")
		}
	}
	if unlisted > 0 {
		a.drop(churn, unlisted, fmt.Sprintf("node %q keeps gaining series, so new ones wait up to 5 minutes; exclude those whose labels keep changing", name))
	}
	return r, ok
}

func (s *source) relist() {
	s.list, s.columns, s.outgrown = make([]telemetry.Metric, len(s.members)), make(map[*member]int, len(s.members)), false
	for i, name := range slices.Sorted(maps.Keys(s.members)) {
		m := s.members[name]
		if s.list[i].Name, s.columns[m] = name, i; m.counter {
			s.list[i].Kind = telemetry.Counter
		}
	}
}

func isUp(metric string) bool { return metric == "up" || strings.HasPrefix(metric, "up{") }
