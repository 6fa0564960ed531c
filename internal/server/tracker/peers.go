package tracker

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"ballast/internal/modeler/outlier"
	"ballast/internal/telemetry/window"
	"ballast/telemetry"
)

// warmWindows are replayed at a start, so that nodes which were slow are still known to be.
const warmWindows = 240

// peers finds the nodes that are slower than the others.
type peers struct {
	// reader is nil until the first reading, and after one that failed.
	reader *reader
	frames *frames
	// through is the end of the last window that was compared.
	through time.Time
	width   time.Duration
	// detectors are by the name of their latency.
	detectors map[string]detectors
	groups    groups
	swamped   swamping
}

// compare takes a slice of the windows that have closed to the detectors. Their verdicts
// count from the next step on, once they have caught up with the present.
func (t *Tracker) compare(ctx context.Context, _ func() time.Time) (more bool, err error) {
	t.comparing.Lock()
	defer t.comparing.Unlock()
	var (
		s       source
		ready   bool
		windows span
	)
	t.inTurn(func() {
		s, ready = t.source, t.following()
		windows = span{t.present.through.Add(-warmWindows * min(t.width, 24*time.Hour)), t.present.through}
		windows.from = earlier(window.Start(later(windows.from, t.roster.earliest), t.width), windows.to.Add(-t.width))
	})
	p := &t.peers
	if !ready || p.through.Equal(windows.to) {
		return false, nil
	}
	if p.detectors == nil || p.through.After(windows.to) { // the clock was set back
		*p = peers{width: t.width, detectors: map[string]detectors{}}
	}
	if p.through.Before(windows.from) {
		p.reader, p.through = nil, windows.from
	}
	if err := p.read(ctx, s, earlier(windows.to, p.through.Add(s.windowsHolding(sliceReports)))); err != nil {
		if p.reader = nil; errors.Is(err, errRuling) {
			return true, nil
		}
		return false, err
	}
	if p.through.Before(windows.to) {
		return true, nil
	}
	slow := p.slow()
	t.inTurn(func() { t.slow, t.compared = slow, true })
	return false, nil
}

func (p *peers) read(ctx context.Context, s source, to time.Time) error {
	if p.reader == nil {
		p.frames = s.newFrames(p.take)
		p.reader = s.newReader(p.through, p)
	}
	if err := p.reader.finish(ctx, s, to); err != nil {
		return err
	}
	p.through = to
	return nil
}

// Add and Flush make peers a sink.
func (p *peers) Add(r telemetry.Report) error {
	p.groups.join(r.Node, r.Group)
	return p.frames.Add(r)
}

func (p *peers) Flush() error { return p.frames.Flush() }

// take hands each latency of a window to its detector, unless that has had it.
func (p *peers) take(f window.Frame) error {
	if f.Start.Before(p.through) {
		return nil
	}
	p.through = f.Start.Add(p.width)
	work := ownWork(f)
	swamped := p.swamped.see(f, work)
	for _, c := range p.frames.latencies {
		metric := f.Metrics[c]
		if p.detectors[metric] == nil {
			if len(p.detectors) == maxLatencies {
				continue
			}
			p.detectors[metric] = detectors{}
		}
		w := outlier.Window{Start: f.Start, Nodes: f.Nodes, Latency: column(f, c), Load: work}
		if work == nil || strings.Contains(metric, "{") {
			w.Load = column(f, p.loadFor(f.Metrics, c))
		}
		excuse(w.Latency, swamped)
		p.detectors[metric].observe(w, &p.groups)
	}
	return nil
}

// loadFor returns the column of the load behind a latency, or -1. It prefers one
// with the same labels, then the nearest name, and then operations to bytes.
func (p *peers) loadFor(metrics []string, latency int) int {
	role, _ := p.frames.roles[latency].Load()
	name, labels, _ := strings.Cut(metrics[latency], "{")
	family, _, _ := strings.Cut(strings.TrimPrefix(name, "seen_"), "_")
	best, bestScore := -1, -1
	for c, metric := range metrics {
		if p.frames.roles[c] != role {
			continue
		}
		other, otherLabels, _ := strings.Cut(metric, "{")
		var score int
		for _, alike := range []bool{otherLabels == labels, strings.HasPrefix(other, family), !strings.Contains(other, "bytes")} {
			if score *= 2; alike {
				score++
			}
		}
		if score > bestScore {
			best, bestScore = c, score
		}
	}
	return best
}

func column(f window.Frame, c int) []float64 {
	if c < 0 {
		return nil
	}
	values := make([]float64, len(f.Nodes))
	for i := range values {
		values[i] = f.Values[i*len(f.Metrics)+c]
	}
	return values
}

// slow returns the nodes that are slower than their peers, the slowest first.
func (p *peers) slow() (slow []outlier.Verdict) {
	for _, metric := range slices.Sorted(maps.Keys(p.detectors)) {
		for _, v := range p.detectors[metric].slow(&p.groups) {
			v.Reason = "by " + metric + ", " + v.Reason
			slow = append(slow, v)
		}
	}
	slices.SortStableFunc(slow, func(a, b outlier.Verdict) int { return cmp.Compare(b.Ratio, a.Ratio) })
	return slow
}
