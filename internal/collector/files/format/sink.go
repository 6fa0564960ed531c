package format

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"ballast/internal/collector/files/dataset"
	"ballast/internal/collector/files/stamp"
	"ballast/internal/collector/files/text"
	"ballast/internal/series"
	"ballast/telemetry"
)

// Options says what the user has settled.
type Options struct {
	Naming series.Naming
	// Skip, if not nil, picks metrics that need not be kept.
	Skip  func(metric string) bool
	Times stamp.Parser
	Store *dataset.Store
}

// Source is where series come from, and what stands in for what they leave out.
type Source struct {
	// Name is for messages.
	Name string
	// Node is that of series that name none, and Title the metric of those that have no name.
	Node, Title string
	// Time is that of values that have none. Why says where it comes from.
	Time time.Time
	Why  string
}

// Sink gathers the series of one source.
type Sink struct {
	Options
	Source
	dataset.Remarks

	points   *dataset.Points
	line     int
	lineless bool
	// offered counts all points, kept or not, and first is the earliest.
	offered, first int64
	// stampBytes is the length of the latest timestamp, by which a torn one is known.
	stampBytes int
	// standIns are the +Inf buckets of histograms, by the name of their _count.
	standIns         map[*dataset.Track]string
	undated          map[*dataset.Track]bool
	repeated         int
	unkept, nodeless bool
	buckets          bool
}

// NewSink returns an empty sink.
func NewSink(src Source, o Options) *Sink {
	return &Sink{Options: o, Source: src, points: dataset.NewPoints(src.Name, o.Store),
		standIns: map[*dataset.Track]string{}, undated: map[*dataset.Track]bool{}}
}

// Points counts the points that the source has offered so far, kept or not.
func (s *Sink) Points() int64 { return s.offered }

// First returns the time of the earliest point offered, or zero.
func (s *Sink) First() time.Time {
	if s.offered == 0 {
		return time.Time{}
	}
	return time.Unix(0, s.first)
}

func (s *Sink) lineNumber() int {
	if s.lineless {
		return 0
	}
	return s.line
}

func (s *Sink) place() string { return dataset.Place(s.Name, s.lineNumber()) }

// warnSparingly is for warnings of which a source can cause any number.
func (s *Sink) warnSparingly(format string, args ...any) {
	const most = 100
	if len(s.Warnings) < most {
		s.Warnf(format, args...)
	}
}

// kind is what a source says of a series.
type kind uint8

const (
	untyped kind = iota
	gauge
	counter
)

// labelled returns the track of a series, or nil if it is not kept.
func (s *Sink) labelled(naming series.Naming, metric string, labels []series.Label, k kind) *dataset.Track {
	// As in the scrape plugin, buckets are left out: they are many, and say little that sum and count do not.
	family, bucket := strings.CutSuffix(metric, "_bucket")
	bound := series.Value(labels, "le")
	if bucket = bucket && bound != ""; bucket {
		if s.buckets = true; bound != "+Inf" {
			return nil
		}
		metric = family + map[bool]string{false: "_count", true: "_gcount"}[k == gauge]
		labels = slices.DeleteFunc(labels, func(l series.Label) bool { return l.Name == "le" })
	}
	id, ok := naming.Identify(metric, labels)
	switch {
	case !ok:
		s.unkept = true
		return nil
	case id.Ruled && id.Counter, k == untyped && bucket:
		k = counter
	case id.Ruled:
		k = gauge
	}
	if daemon := series.Value(labels, "ceph_daemon"); daemon != "" && daemon != id.Node {
		s.Notef("Ceph's series are put under the exporter that served them; with --preset ceph or --node-label ceph_daemon, each OSD is a node")
	}
	if !bucket {
		return s.track(id.Node, id.Metric, k)
	}
	t := s.track(id.Node, id.Metric, k)
	if t != nil {
		name := t.Metric
		t = s.points.Track(t.Node, "\n"+name) // no metric has this name
		t.Kind, t.Declared, s.standIns[t] = s.points.Find(t.Node, name).Kind, true, name
	}
	return t
}

// track returns the track of a node's metric, or nil if it is not kept.
func (s *Sink) track(node, metric string, k kind) *dataset.Track {
	s.nodeless = s.nodeless || node == ""
	node = cmp.Or(node, s.Node)
	if t := s.points.Find(node, metric); t != nil {
		return t
	}
	if s.Skip != nil && s.Skip(metric) {
		return nil
	}
	probe := telemetry.Report{Node: node, Time: time.Unix(0, 0), Metrics: []telemetry.Metric{{Name: metric}}, Values: []float64{0}}
	if err := probe.Validate(); err != nil {
		s.warnSparingly("%s: a series is skipped: %v", s.place(), err)
		return nil
	}
	t := s.points.Track(node, metric)
	if t.Declared = k != untyped; k == counter {
		t.Kind = telemetry.Counter
	}
	return t
}

// undated is the time of a value that has none.
const undated = -1

// when reads the timestamp that ends a line, which may have none.
func (s *Sink) when(cell []byte, line *text.Lines) (int64, error) {
	if !line.Ended && len(cell) < s.stampBytes {
		return 0, badLinef("the last line is cut short")
	}
	if s.stampBytes = len(cell); len(cell) == 0 {
		return undated, nil
	}
	return s.parseTime(cell)
}

func (s *Sink) parseTime(cell []byte) (int64, error) {
	when := s.Times.Parse(cell)
	if when.Form > stamp.MonthFirst {
		return 0, badLinef("%.40q is not a time in the years 1970 to 2199", cell)
	}
	return when.Nanos, nil
}

// add adds a point to a track, which may be nil.
func (s *Sink) add(t *dataset.Track, nanos int64, value float64) error {
	if s.offered++; s.offered == 1 || nanos < s.first {
		s.first = nanos
	}
	if t == nil {
		return nil
	}
	if nanos == undated {
		if s.undated[t] {
			s.repeated++
		}
		s.undated[t], nanos = true, s.Time.UnixNano()
	}
	return s.points.Add(t, nanos, value, s.lineNumber())
}

// Blocks returns what has been gathered, and completes the remarks.
func (s *Sink) Blocks() ([]*dataset.Block, error) {
	if 2*s.repeated > len(s.undated) {
		return nil, fmt.Errorf("%s: series repeat without timestamps, so nothing tells their values apart; "+
			"save each collection to a file of its own, with the time in its name", s.Name)
	}
	for t, name := range s.standIns {
		if t.Metric = name; s.points.Find(t.Node, name).Len() > 0 {
			t.Drop()
		}
	}
	kept := false
	for _, t := range s.points.Tracks() {
		kept = kept || t.Len() > 0
		// Without a type, a sum beside a count is a summary's or a histogram's.
		if name, labels, _ := strings.Cut(t.Metric, "{"); strings.HasSuffix(name, "_sum") && !t.Declared {
			count := strings.TrimSuffix(strings.TrimSuffix(name, "_sum")+"_count{"+labels, "{")
			if c := s.points.Find(t.Node, count); c != nil && (!c.Declared || c.Kind == telemetry.Counter) {
				t.Kind, t.Declared, c.Kind, c.Declared = telemetry.Counter, true, telemetry.Counter, true
			}
		}
	}
	if len(s.undated) > 0 {
		s.Notef("values without a timestamp take %s", s.Why)
	}
	if s.buckets {
		s.Notef("of histograms, the sum and count are read, and the buckets left out")
	}
	if s.nodeless && kept {
		s.Notef("series with no label for the node are put under a node named after their source; --node-label names another label")
	}
	if s.unkept && !kept {
		s.Warnf("%s has none of the preset's series", s.Name)
	}
	return s.points.Blocks()
}
