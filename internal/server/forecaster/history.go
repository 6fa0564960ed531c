package forecaster

import (
	"context"
	"math"
	"slices"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/server/analysis"
	"ballast/internal/storage/broker"
	"ballast/internal/telemetry/memo"
	"ballast/internal/telemetry/window"
	"ballast/telemetry"
)

const (
	// A sample is the mean of sampleWindows windows. With windows of a minute, four days
	// of samples are kept, of which a server that starts reads one.
	sampleWindows = 5
	keptSamples   = 4 * 288
	firstWindows  = 1440
	// A large cluster keeps fewer, so that all its samples take about 80 MB, and reads only
	// firstReports. Neither is cut to less than it takes to season a node.
	allSamples   = 20_000_000
	firstReports = 5_000_000
	// maxNodes bounds those that reports can name as the far end of a link.
	maxNodes = 100_000
)

// history keeps the latest samples of each node and parameter. It reads each report
// once, and so does not see those that reach the archive after their window has been read.
type history struct {
	archive  archive.Archive
	settings analysis.Settings
	sources  sources
	nodes    map[string]*node
	reducer  *window.Reducer
	// through is the end of the latest window read, and open the number of the sample being gathered.
	through time.Time
	open    int64
	// rate is about how many reports the nodes make in a second.
	rate float64
}

type node struct {
	domain string
	// heard is the start of the latest window with a value.
	heard  time.Time
	series [broker.Parameters]series
	// rough is its latest roughRate, or zero.
	rough float64
	// fitted is the sample that was open when its series were last forecast.
	fitted int64
}

type series struct {
	// samples end before the open one, and are NaN where missing. Those of a read rate are the
	// seconds that a byte takes: that is what adds up for a reader, and slow spells weigh most in it.
	samples []float32
	// current is the latest window's value, if known. sum and count are of the open sample.
	current, sum, count float64
	known               bool
	outcome             outcome
}

// reading is the part of a report that is about one node: the reporter, if node is empty.
type reading struct {
	node    string
	metrics []telemetry.Metric
	columns []int
}

func (h *history) width() time.Duration { return h.settings.History.Window }

// silence is how long a node may go unheard and still be rated.
func (h *history) silence() time.Duration { return max(10*h.width(), 2*time.Minute) }

// arrived holds closed back to the latest window of the median node, so that reports
// which all come late, as through a backlog or Prometheus, are not passed by.
func (h *history) arrived(ctx context.Context, closed time.Time) (time.Time, error) {
	nodes, err := h.archive.Nodes(ctx)
	h.rate = analysis.ReportRate(nodes, h.width())
	if nodes = slices.DeleteFunc(nodes, func(n archive.Node) bool { return closed.Sub(n.Last) > h.silence() }); len(nodes) == 0 {
		return closed, err
	}
	slices.SortFunc(nodes, func(a, b archive.Node) int { return a.Last.Compare(b.Last) })
	if end := window.Start(nodes[len(nodes)/2].Last, h.width()).Add(h.width()); end.Before(closed) {
		return end, nil
	}
	return closed, nil
}

// read takes in the windows that end by closed.
func (h *history) read(ctx context.Context, closed time.Time) error {
	windows := min(max(firstReports/h.rate/h.width().Seconds(), (seasoned+1)*sampleWindows), firstWindows)
	if first := closed.Add(-time.Duration(windows) * min(h.width(), time.Hour)); h.through.Before(first) {
		h.through = window.Start(first, h.width())
	}
	if h.reducer == nil {
		h.reducer = window.NewReducer(window.Options{Width: h.width()}, h.add)
	}
	var layouts memo.Lists[[]reading]
	var values []float64
	err := h.archive.Scan(ctx, archive.Query{From: h.through, To: closed}, func(r telemetry.Report) error {
		if len(r.Metrics) == 0 {
			return nil
		}
		layout, seen := layouts.Get(r.Metrics)
		if !seen {
			layout = h.lay(r.Metrics)
			layouts.Put(r.Metrics, layout)
		}
		for _, part := range layout {
			values = values[:0]
			for _, c := range part.columns {
				values = append(values, r.Values[c])
			}
			about := telemetry.Report{Time: r.Time, Node: part.node, Metrics: part.metrics, Values: values}
			if part.node == "" {
				about.Node, about.Group = r.Node, r.Group
			}
			if len(h.nodes) >= maxNodes && h.nodes[about.Node] == nil {
				continue
			}
			if err := h.reducer.Add(about); err != nil {
				return err
			}
			if n := h.nodes[about.Node]; n != nil && about.Group != "" {
				n.domain = about.Group
			} else if n == nil {
				h.nodes[about.Node] = &node{domain: about.Group, heard: window.Start(r.Time, h.width())}
			}
		}
		return nil
	})
	if err != nil {
		h.reducer = nil // it holds part of a window, which will be read again
		return err
	}
	if err := h.reducer.Flush(); err != nil {
		return err
	}
	h.advance(closed)
	return nil
}

// lay finds what a list of metrics has for the parameters, after switching to any better source in it.
func (h *history) lay(metrics []telemetry.Metric) (layout []reading) {
	for _, m := range metrics {
		if p, s := offer(m, h.settings); s.found != none && s.beats(h.sources[p]) {
			h.sources[p] = s
			for _, n := range h.nodes {
				n.series[p] = series{}
			}
		}
	}
	parts := map[string]int{}
	for c, m := range metrics {
		name, far, _ := farEnd(m.Name)
		used := name == roughRate
		for p := range h.sources {
			if s := &h.sources[p]; s.has(name) {
				used, s.counter = true, m.Kind == telemetry.Counter
			}
		}
		if !used {
			continue
		}
		if _, begun := parts[far]; !begun {
			parts[far], layout = len(layout), append(layout, reading{node: far})
		}
		part := &layout[parts[far]]
		part.metrics, part.columns = append(part.metrics, telemetry.Metric{Name: name, Kind: m.Kind}), append(part.columns, c)
	}
	return layout
}

// add takes in a window. Several metrics of a parameter, as of a node's drives, add up;
// latencies are averaged.
func (h *history) add(f window.Frame) error {
	h.advance(f.Start)
	if c := slices.Index(f.Metrics, roughRate); c >= 0 {
		for i, name := range f.Nodes {
			if v, n := f.Values[i*len(f.Metrics)+c], h.nodes[name]; n != nil && v > 0 && v < 1e30 {
				n.rough = v
			}
		}
	}
	for p, source := range h.sources {
		var columns []int
		for c, metric := range f.Metrics {
			if source.has(metric) {
				columns = append(columns, c)
			}
		}
		for i, name := range f.Nodes {
			var sum, count float64
			for _, c := range columns {
				if v := f.Values[i*len(f.Metrics)+c]; math.Abs(v) < 1e30 { // and so not NaN
					sum, count = sum+v, count+1
				}
			}
			n := h.nodes[name]
			if count == 0 || n == nil {
				continue
			} else if broker.Parameter(p) == broker.Latency {
				sum /= count
			}
			s := &n.series[p]
			n.heard, s.current, s.known = f.Start, sum, true
			if broker.Parameter(p) == broker.ReadRate {
				if sum < 1e-30 {
					continue
				}
				sum = 1 / sum
			}
			s.sum, s.count = s.sum+sum, s.count+1
		}
	}
	h.through = f.Start.Add(h.width())
	return nil
}

// advance closes the samples that end by a time, and forgets the nodes that have none left.
func (h *history) advance(to time.Time) {
	h.through = to
	sample := to.UnixNano() / int64(h.width()) / sampleWindows
	if sample <= h.open {
		return
	}
	missing := slices.Repeat([]float32{float32(math.NaN())}, int(min(sample-h.open-1, keptSamples)))
	kept := min(max(allSamples/int(broker.Parameters)/max(1, len(h.nodes)), 2*seasoned), keptSamples)
	for name, n := range h.nodes {
		if to.Sub(n.heard)/h.width() > keptSamples*sampleWindows {
			delete(h.nodes, name)
		}
		for p := range n.series {
			if s := &n.series[p]; s.known {
				s.samples = append(append(s.samples, float32(s.sum/s.count)), missing[:min(len(missing), kept)]...)
				s.samples, s.sum, s.count = slices.Delete(s.samples, 0, max(0, len(s.samples)-kept)), 0, 0
			}
		}
	}
	h.open = sample
}
