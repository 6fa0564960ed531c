package dataset

import (
	"context"
	"fmt"
	"math"
	"slices"

	"ballast/internal/collector/files/text"
)

// maxTracks bounds the pairs of node and metric.
const maxTracks = 10_000_000

// survey is what one pass over the rows finds under one naming.
type survey struct {
	naming
	nodes  []nodeSurvey
	tracks []track // by node
	// tracksOf is like slots, but indexes tracks.
	tracksOf                  slots
	trends                    []trend
	steps                     steps
	reports, samples, missing int64
	// clashes counts the instants at which a node has two values for some metric.
	clashes  int
	examples []clash
}

type nodeSurvey struct {
	first, last, reports int64
	from, to             int // its tracks
}

// track follows one metric of one node through time.
type track struct {
	// value is that of the node's report with this number, from 1. It joins the
	// course when the next one comes, as another row may yet replace it.
	value          float64
	report, metric int32
	course         course
}

func (b *builder) survey(ctx context.Context, labels []string) (*survey, error) {
	n, err := b.name(labels)
	if err != nil {
		return nil, err
	}
	s := &survey{naming: n, nodes: make([]nodeSurvey, len(b.nodes)), trends: make([]trend, len(n.names))}
	if err := s.layTracks(b.nodeOf); err != nil {
		return nil, err
	}
	if err := b.scan(ctx, 0, math.MaxInt64, func(in *instant) error {
		if clashed := s.visit(in); clashed >= 0 {
			b.addClash(s, in, clashed)
		}
		return nil
	}); err != nil {
		return nil, err
	}
	for _, n := range s.nodes {
		s.reports += n.reports
		for _, t := range s.tracks[n.from:n.to] {
			if t.report > 0 {
				t.course.add(t.value)
				s.trends[t.metric].add(&t.course)
				s.samples += int64(t.course.values)
				s.missing += n.reports - int64(t.course.values)
			}
		}
	}
	return s, nil
}

// layTracks gives each node a track for each metric of its series.
func (s *survey) layTracks(nodeOf []uint32) error {
	byNode := make([][]int, len(s.nodes))
	for series, node := range nodeOf {
		byNode[node] = append(byNode[node], series)
	}
	s.tracksOf = make(slots, len(nodeOf))
	latest := slices.Repeat([]int32{-1}, len(s.names)) // each metric's last track
	var metrics []int32                                // of the tracks
	for node, all := range byNode {
		from := len(metrics)
		lists := map[*int32][]int32{}
		for _, series := range all {
			slot := s.slots[series]
			if len(slot) == 0 {
				continue
			}
			if lists[&slot[0]] == nil {
				list := slices.Clone(slot)
				for i, m := range slot {
					if m < 0 {
						continue
					}
					if int(latest[m]) < from {
						latest[m], metrics = int32(len(metrics)), append(metrics, m)
					}
					list[i] = latest[m]
				}
				lists[&slot[0]] = list
			}
			if s.tracksOf[series] = lists[&slot[0]]; len(metrics) > maxTracks {
				return fmt.Errorf("%w: more than %d million pairs of node and metric; give fewer nodes, or use --exclude", ErrTooLarge, maxTracks/1_000_000)
			}
		}
		s.nodes[node].from, s.nodes[node].to = from, len(metrics)
	}
	s.tracks = make([]track, len(metrics))
	for i, m := range metrics {
		s.tracks[i].metric = m
	}
	return nil
}

// visit takes in one instant, and returns the first metric by name that has two values, or -1.
func (s *survey) visit(in *instant) (clashed int32) {
	n, all := &s.nodes[in.node], s.tracks
	report, filled, clashed := int32(n.reports+1), false, int32(-1)
	for _, e := range in.entries {
		row := in.row(e)
		tracks := s.tracksOf[row.Series()]
		for i, v := range row.Values()[:len(tracks)] {
			if tracks[i] < 0 || math.IsNaN(v) {
				continue
			}
			filled = true
			t := &all[tracks[i]]
			switch t.report {
			case report:
				if v != t.value && (clashed < 0 || s.names[t.metric] < s.names[clashed]) {
					clashed = t.metric
				}
				t.value = max(t.value, v)
				continue
			case 0:
			default:
				t.course.add(t.value)
			}
			t.value, t.report = v, report
		}
	}
	if filled {
		if n.reports++; n.reports == 1 {
			n.first = in.time
		} else {
			s.steps.add(in.time - n.last)
		}
		n.last = in.time
	}
	return clashed
}

// noteStrangers names the few nodes that have nothing in common with the rest, as
// a file of feedback has when it is given among the metrics. A saved model
// ignores such nodes anyway.
func (b *builder) noteStrangers(s *survey) {
	shared := func(t track) bool { return t.report > 0 && s.trends[t.metric].nodes > 1 }
	var strangers []string
	for node, n := range s.nodes {
		if n.reports > 0 && !slices.ContainsFunc(s.tracks[n.from:n.to], shared) {
			strangers = append(strangers, b.nodes[node])
		}
	}
	if len(strangers) > 0 && 2*len(strangers) < len(b.nodes) && len(b.rules.Kinds) == 0 {
		b.remarks.Notef("read as a node, though it shares no metric with the others: %s; "+
			"if it is what clients felt, give its file with --feedback", text.List(strangers, listed))
	}
}
