package remote

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"ballast/internal/series"
	"ballast/telemetry"
)

const (
	// lookback is how long, in the samples' time, a series is expected to go on,
	// and the longest interval that gives a rate or a quantile.
	lookback = int64(10 * time.Minute / time.Millisecond)
	// idle is how long the state of a sender that has stopped is kept.
	idle = 15 * time.Minute
	// barrenFor is how long series may come with none kept before that is taken for a mistake.
	barrenFor = 2 * time.Minute
	// maxFollowed bounds the series and buckets that have state, and maxWaiting the
	// values that wait for the rest of their instant.
	maxFollowed, maxWaiting = 1_000_000, 1_000_000
	maxTypes                = 50_000
	// One target may have maxOfTarget of the series, so that it cannot take the room of all.
	maxOfTarget = maxFollowed / 4
	// maxSources bounds the pairs of node and target, which take far more memory than a series.
	maxSources = 100_000
	// staleMarker is the bits of the NaN with which Prometheus ends a series.
	staleMarker = 0x7ff0000000000002
)

// arrival is when a message was read from the bus, and its place among them.
type arrival struct {
	at    time.Time
	order int64
}

// assembler turns series, in any batches, into whole reports and feedback. It does
// no I/O and reads no clock. Each series must come in time order.
type assembler struct {
	*rules
	drop func(r reason, samples int, what string)
	lags *lags

	types        types
	typesChanged bool
	sources      map[sourceKey]*source
	nodes        map[string]*node
	pools        map[string]*pool
	natives      map[string]*nativeSeries
	feedback     []telemetry.Feedback

	followed, waiting int
	// ofTarget splits followed.
	ofTarget map[string]int
	// barren is since when series have come and none was kept, or zero.
	barren time.Time
}

type nativeSeries struct {
	target  string
	last    *native
	time    int64
	touched time.Time
}

func newAssembler(r *rules, drop func(reason, int, string), l *lags) *assembler {
	return &assembler{
		rules: r, drop: drop, lags: l, types: types{}, ofTarget: map[string]int{},
		sources: map[sourceKey]*source{}, nodes: map[string]*node{}, pools: map[string]*pool{}, natives: map[string]*nativeSeries{},
	}
}

func (a *assembler) add(r *request, in arrival) {
	var example string
	for family, kind := range r.types {
		if before, known := a.types[family]; known && before != kind || !known && len(a.types) < maxTypes {
			a.types[family], a.typesChanged = kind, true
		}
	}
	for _, s := range r.series {
		name := series.Value(s.labels, nameLabel)
		example = name
		o, labels := a.split(s.labels)
		floats := slices.DeleteFunc(s.samples, func(one sample) bool {
			if one.native != nil {
				a.addNative(o, name, labels, one, in)
			}
			return one.native != nil
		})
		if len(floats) == 0 {
			continue
		}
		a.addToFigures(o, name, labels, floats, in)
		if family, ok := strings.CutSuffix(name, "_bucket"); ok && series.Value(labels, "le") != "" {
			a.addBucket(o, family, labels, floats, in)
		} else if to, ok := a.route(o, name, labels, a.types.isCounter(name)); ok {
			a.put(to, in, floats...)
		}
	}
	switch {
	case a.followed+len(a.feedback) > 0:
		a.barren = time.Time{}
	case example == "":
	case a.barren.IsZero():
		a.barren = in.at
	case in.at.Sub(a.barren) >= barrenFor:
		a.drop(noneKept, r.samples, fmt.Sprintf("series such as %.100q arrive, and none is kept; check --preset, --remote-include and --remote-exclude", example))
	}
}

// put sends values on their route. NaN, and so a stale marker, is no value.
func (a *assembler) put(to route, in arrival, samples ...sample) {
	switch {
	case to.figure.Name == "":
		a.putMetric(to, in, samples)
	case to.metric.Kind == telemetry.Counter:
		to.metric.Kind = telemetry.Gauge
		a.addToPool(poolKey("rate", to.target, to.node, to.metric.Name), "", 0, samples, in, func() []output {
			return []output{{to, func(rises map[float64]float64, seconds float64) float64 { return rises[0] / seconds }}}
		})
	default:
		for _, s := range samples {
			a.putReading(to, s)
		}
	}
}

// putReading makes a batch of each reading, named for its series and time, so
// that the archive knows a repeat however the requests were cut.
func (a *assembler) putReading(to route, s sample) {
	if !finite(s.value) {
		return
	}
	sum := sha256.Sum256([]byte(to.figure.Name))
	f := telemetry.Feedback{
		ID: fmt.Sprintf("%x-%d", sum[:8], s.time), Client: cmp.Or(to.node, to.target),
		Readings: []telemetry.Reading{{Time: time.UnixMilli(s.time).UTC(), Figure: to.figure, Value: s.value}},
	}
	if err := f.Validate(); err != nil {
		a.drop(invalid, 1, err.Error())
		return
	}
	a.feedback = append(a.feedback, f)
}

// quantileRoutes returns the routes of the selected quantiles of a histogram.
func (a *assembler) quantileRoutes(o origin, family string, labels []series.Label) map[float64]route {
	routes := map[float64]route{}
	for _, q := range quantiles {
		labelled := append(slices.Clip(labels), series.Label{Name: "quantile", Value: strconv.FormatFloat(q, 'g', -1, 64)})
		if to, ok := a.route(o, family, labelled, false); ok {
			to.metric.Kind = telemetry.Gauge
			routes[q] = to
		}
	}
	return routes
}

func (a *assembler) addBucket(o origin, family string, labels []series.Label, samples []sample, in arrival) {
	le := series.Value(labels, "le")
	bound, err := strconv.ParseFloat(le, 64)
	if err != nil || math.IsNaN(bound) {
		a.drop(invalid, len(samples), fmt.Sprintf("a bucket of %.100q has the bound %.40q", family, le))
		return
	}
	if a.types[family] == gaugeHistogramType || a.types[family+"_bucket"] == gaugeHistogramType {
		return
	}
	labels = slices.DeleteFunc(labels, func(l series.Label) bool { return l.Name == "le" })
	a.addToPool(poolKey("buckets", series.Name(family, labels)), le, bound, samples, in, func() (outputs []output) {
		for q, to := range a.quantileRoutes(o, family, labels) {
			outputs = append(outputs, output{to, quantileOfRises(q)})
		}
		return outputs
	})
}

// addToFigures feeds the preset's feedback, which sums the series of each target.
func (a *assembler) addToFigures(o origin, name string, labels []series.Label, samples []sample, in arrival) {
	const sum, count = 0, 1
	for _, f := range a.preset.Feedback {
		part, compute := float64(sum), func(rises map[float64]float64, _ float64) float64 { return rises[sum] / rises[count] }
		switch {
		case f.Sum.Matches(name, labels):
		case f.Count.Matches(name, labels):
			part = count
		case f.Buckets.Matches(name, labels):
			bound, err := strconv.ParseFloat(series.Value(labels, "le"), 64)
			if err != nil || math.IsNaN(bound) {
				continue
			}
			part, compute = bound, quantileOfRises(f.Quantile)
		default:
			continue
		}
		a.addToPool(poolKey("figure", o.target, f.Figure), series.Name(name, labels), part, samples, in, func() []output {
			return []output{{route{origin: o, figure: telemetry.Figure{Name: f.Figure, HigherIsBetter: f.HigherIsBetter}}, compute}}
		})
	}
}

func (a *assembler) addNative(o origin, name string, labels []series.Label, s sample, in arrival) {
	h, err := decodeNative(s.native)
	if err != nil {
		a.drop(invalid, 1, fmt.Sprintf("%.100q: %v", name, err))
		return
	}
	stale := math.Float64bits(h.sum) == staleMarker
	if stale {
		h.count = math.NaN()
	}
	for suffix, value := range map[string]float64{"_sum": h.sum, "_count": h.count} {
		if to, ok := a.route(o, name+suffix, labels, h.hint != isGauge); ok {
			a.put(to, in, sample{time: s.time, value: value})
		}
	}
	routes, key := a.quantileRoutes(o, name, labels), series.Name(name, labels)
	state := cmp.Or(a.natives[key], &nativeSeries{target: o.target})
	if len(routes) == 0 || s.time <= state.time {
		return
	}
	var rises []bucket
	if !stale {
		if !a.follow(state.target, 1+len(h.buckets)-state.size(), 1, name) {
			return
		}
		if s.time-state.time > lookback {
			state.last = nil
		}
		rises, a.natives[key] = h.since(state.last), &nativeSeries{state.target, h, s.time, in.at}
	}
	for q, to := range routes {
		a.put(to, in, sample{time: s.time, value: quantile(q, rises, h.schema != customSchema)})
	}
}

func (n *nativeSeries) size() int {
	if n.last == nil {
		return 0
	}
	return 1 + len(n.last.buckets)
}

// follow makes room for more state, or else drops the samples that needed it.
func (a *assembler) follow(target string, more, samples int, name string) bool {
	if a.followed+more > maxFollowed || a.ofTarget[target]+more > maxOfTarget {
		a.drop(overLimit, samples, fmt.Sprintf("%.100q of target %.100q is past the limit of %d series, or %d of one target; select fewer",
			name, target, maxFollowed, maxOfTarget))
		return false
	}
	a.count(target, more)
	return true
}

// count notes a change in the series that are followed.
func (a *assembler) count(target string, more int) {
	a.followed += more
	if a.ofTarget[target] += more; a.ofTarget[target] == 0 {
		delete(a.ofTarget, target)
	}
}

// oldest returns the place of the earliest message with values still waiting.
func (a *assembler) oldest() int64 {
	oldest := int64(math.MaxInt64)
	for _, s := range a.sources {
		oldest = min(oldest, s.oldest())
	}
	for _, p := range a.pools {
		oldest = min(oldest, p.oldest())
	}
	return oldest
}

// forget drops the state of senders that have stopped.
func (a *assembler) forget(now time.Time) {
	release := func(target string, touched time.Time, size, open int) bool {
		if open > 0 || now.Sub(touched) <= idle {
			return false
		}
		a.count(target, -size)
		return true
	}
	maps.DeleteFunc(a.sources, func(k sourceKey, s *source) bool { return release(k.target, s.touched, len(s.members), len(s.open)) })
	maps.DeleteFunc(a.pools, func(_ string, p *pool) bool { return release(p.target(), p.touched, len(p.members), len(p.open)) })
	maps.DeleteFunc(a.natives, func(_ string, n *nativeSeries) bool { return release(n.target, n.touched, n.size(), 0) })
	maps.DeleteFunc(a.nodes, func(_ string, n *node) bool { return now.Sub(n.touched) > idle })
}

func finite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }
