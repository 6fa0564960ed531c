package tracker

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/dashboards/view"
	"ballast/internal/modeler/outlier"
	"ballast/internal/server/analysis"
	"ballast/internal/telemetry/window"
)

const (
	// A node is silent after missedReports of its own intervals, but no sooner than
	// minSilence. It never gets more than that many windows, or maxSilence if that
	// is longer, as an outage would otherwise pass for its interval.
	missedReports          = 3
	minSilence, maxSilence = 5 * time.Second, 30 * time.Second
	// maxNamed bounds the wrong clocks that get a warning each.
	maxNamed = 10
	// listedPerSecond bounds the cost of listing the nodes: 10,000 are listed every five seconds.
	listedPerSecond = 2000
)

// roster knows the nodes: how often each reports, and whose clock is wrong.
type roster struct {
	nodes []archive.Node
	beats map[string]beat
	wrong []window.WrongClock
	// offsets holds the offset of each node in wrong, and misdating those of them
	// that were ever heard live.
	offsets   map[string]time.Duration
	misdating []archive.Node
	// earliest and latest are the times of the oldest and newest reports from nodes with right clocks.
	earliest, latest time.Time
	listed           time.Time
}

// beat is when a node was last heard, and the last two gaps before that.
type beat struct {
	heard time.Time
	gaps  [2]time.Duration
}

// due reports whether to list the nodes again. A long list waits while a window is
// closing, unless it has waited twice its time.
func (r *roster) due(now time.Time, closing bool) bool {
	every := time.Duration(len(r.nodes)/listedPerSecond) * time.Second
	if closing {
		every *= 2
	}
	return now.Sub(r.listed).Abs() >= every
}

// update returns the stretches of data of the nodes whose clocks have gone wrong, or come right.
func (r *roster) update(now time.Time, nodes []archive.Node, width time.Duration, log *slog.Logger) (rejudged []archive.Range) {
	wrong, offsets := analysis.WrongClocks(nodes, width), map[string]time.Duration{}
	for _, w := range wrong {
		if _, known := r.offsets[w.Node]; !known {
			log.Warn(w.String())
		}
		offsets[w.Node] = w.Offset
	}
	beats := make(map[string]beat, len(nodes))
	var earliest, latest time.Time
	var misdating []archive.Node
	for _, n := range nodes {
		b := r.beats[n.Name]
		if n.Heard.After(b.heard) && !b.heard.IsZero() {
			b.gaps = [2]time.Duration{n.Heard.Sub(b.heard), b.gaps[0]}
		}
		b.heard = n.Heard
		beats[n.Name] = b
		_, wrong := offsets[n.Name]
		if _, was := r.offsets[n.Name]; was != wrong {
			rejudged = append(rejudged, archive.Range{First: n.First, Last: n.Last})
		}
		if !wrong {
			earliest, latest = earlier(earliest, n.First), later(latest, n.Last)
		} else if !n.Heard.IsZero() {
			misdating = append(misdating, n)
		}
	}
	*r = roster{nodes, beats, wrong, offsets, misdating, earliest, latest, now}
	return rejudged
}

// misdates reports whether t is about what the wrong clock of a running node shows.
func (r *roster) misdates(now, t time.Time) bool {
	return slices.ContainsFunc(r.misdating, func(n archive.Node) bool {
		return now.Sub(n.Heard) < backfillAge && t.Sub(n.Heard.Add(n.ClockOffset)).Abs() < backfillAge
	})
}

// view shows the nodes as they were when they were listed.
func (r *roster) view(width time.Duration, slow []outlier.Verdict) []view.Node {
	ratios := map[string]float64{}
	for _, v := range slow {
		if view.Number(v.Ratio).Known() {
			ratios[v.Node] = max(ratios[v.Node], v.Ratio)
		}
	}
	nodes := make([]view.Node, len(r.nodes))
	for i, n := range r.nodes {
		silence := max(maxSilence, missedReports*width)
		if gaps := r.beats[n.Name].gaps; gaps[1] > 0 {
			silence = min(silence, max(minSilence, missedReports*max(gaps[0], gaps[1])))
		}
		offset, wrong := r.offsets[n.Name]
		health := view.WrongClock
		switch {
		case !n.Heard.IsZero() && r.listed.Sub(n.Heard) > silence:
			health = view.Silent
		case wrong:
		case n.Heard.IsZero():
			health = view.Imported
		default:
			health = view.Up
		}
		if !wrong {
			offset = n.ClockOffset
		}
		nodes[i] = view.Node{
			Name: n.Name, Group: n.Group, Health: health, First: n.First, Last: n.Last, Heard: n.Heard,
			Reports: n.Reports, ClockOffsetSeconds: offset.Seconds(), SlowRatio: ratios[n.Name],
		}
	}
	return nodes
}

func (r *roster) warnings() []string {
	var warnings []string
	for _, w := range r.wrong[:min(len(r.wrong), maxNamed)] {
		warnings = append(warnings, w.String())
	}
	if more := len(r.wrong) - maxNamed; more > 0 {
		warnings = append(warnings, fmt.Sprintf("%d more nodes have wrong clocks; if most do, check the clock of the NATS server", more))
	}
	return warnings
}
