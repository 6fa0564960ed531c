package server

import (
	"context"
	"net/http"
	"runtime"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"ballast/internal/cli"
	"ballast/internal/dashboards/view"
	"ballast/internal/server/tracker"
	"ballast/modeler"
	"ballast/policies"
)

// maxNamedNodes bounds the nodes that get series of their own.
const maxNamedNodes = 1000

// ownMetrics serves the server's own metrics. docs/monitoring.md lists the main ones.
func (s *Server) ownMetrics() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collector{s}, s.receiver)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

// collector takes one snapshot for each scrape, so that its series agree.
type collector struct{ *Server }

// Describe leaves the collector unchecked, as its series come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	now := time.Now()
	c.healthMetrics(out, now)
	c.refusalMetrics(out)
	if t := c.leading(); t != nil {
		known := t.tracker.Snapshot(now)
		page(out).states(now, known)
		page(out).nodes(known.Nodes)
		t.policyMetrics(out, now)
		t.trackerMetrics(out, now, known)
		t.notifier.Collect(out)
	}
}

type page chan<- prometheus.Metric

// add takes labels as pairs of name and value.
func (p page) add(kind prometheus.ValueType, name, help string, value float64, labels ...string) {
	pairs := prometheus.Labels{}
	for i := 0; i < len(labels); i += 2 {
		pairs[labels[i]] = labels[i+1]
	}
	// Only a label that is not UTF-8 can fail, and should not cost the whole page.
	if m, err := prometheus.NewConstMetric(prometheus.NewDesc("ballast_"+name, help, nil, pairs), kind, value); err == nil {
		p <- m
	}
}

func (p page) gauge(name, help string, value float64, labels ...string) {
	p.add(prometheus.GaugeValue, name, help, value, labels...)
}

func (p page) counter(name, help string, value int64, labels ...string) {
	p.add(prometheus.CounterValue, name, help, float64(value), labels...)
}

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func (p page) states(now time.Time, k tracker.Snapshot) {
	p.gauge("state", "Id of the current state; 0 if unknown.", float64(k.State.ID))
	p.gauge("state_bad", "1 if the current state is graded bad.", oneIf(k.State.Grade == modeler.Bad))
	p.gauge("risk_ratio", "Chance of a bad state within the horizon.", k.State.Risk)
	p.gauge("drift_ratio", "Share of the latest windows that the model fits poorly.", k.Drift)
	current := func(id int, name string, grade modeler.Grade) (labels []string) {
		labels = []string{"id", strconv.Itoa(id), "name", name, "grade", string(grade)}
		p.gauge("state_current", "1 for the state that the cluster is in, and 0 for each other.", oneIf(id == k.State.ID), labels...)
		return labels
	}
	unknown := view.UnknownState("")
	current(unknown.ID, unknown.Name, unknown.Grade)
	var version int64
	if k.Model != nil {
		for _, s := range k.Model.States {
			p.gauge("state_share_ratio", "Share of the model's windows that were in each state.", s.Share, current(s.ID, s.Name, s.Grade)...)
		}
		version = k.Version.Version
		p.gauge("model_age_seconds", "Time since the model was fitted.", now.Sub(k.Version.Created).Seconds())
	}
	p.gauge("model_version", "Version of the model in use; 0 before the first.", float64(version))
}

func (p page) nodes(nodes []view.Node) {
	var silent, wrong, slow, named float64
	for _, n := range nodes {
		silent, wrong, slow = silent+oneIf(n.Health == view.Silent), wrong+oneIf(n.Health == view.WrongClock), slow+oneIf(n.SlowRatio > 0)
		if n.SlowRatio > 0 && slow <= maxNamedNodes {
			p.gauge("node_slow_ratio", "How many times slower than its peers each slow node is.", n.SlowRatio, "node", n.Name)
		}
		if (n.Health == view.Silent || n.Health == view.WrongClock) && named < maxNamedNodes {
			named++
			p.gauge("node_unhealthy", "1 for each node that is silent or has a wrong clock.", 1, "node", n.Name, "health", string(n.Health))
		}
	}
	p.gauge("nodes", "Nodes in the archive.", float64(len(nodes)))
	p.gauge("nodes_up", "Nodes heard from lately.", float64(nodesUp(nodes)))
	p.gauge("nodes_silent", "Nodes that have stopped reporting.", silent)
	p.gauge("nodes_wrong_clock", "Nodes left out for a wrong clock.", wrong)
	p.gauge("nodes_slow", "Nodes that are persistently slower than their peers.", slow)
}

func (t *term) policyMetrics(p page, now time.Time) {
	known := t.pilot.Known(now)
	var enforced float64
	for _, policy := range known.Published {
		enforced += oneIf(policy.Mode == policies.Enforce)
	}
	p.gauge("policies_published", "Policies now published.", float64(len(known.Published)))
	p.gauge("policies_enforced", "Policies now published for enforcers to act on.", enforced)
	p.gauge("policies_paused", "1 if an operator has paused automatic policies.", oneIf(known.Paused))
	for _, standing := range known.Standings {
		p.gauge("policy_status", "1 for each policy, with where it stands.", 1,
			"id", standing.Policy.ID, "kind", string(standing.Policy.Kind), "status", string(standing.Status))
	}
}

func (t *term) trackerMetrics(p page, now time.Time, k tracker.Snapshot) {
	p.gauge("tracker_up", "1 if the tracker has read the archive within one lease.", oneIf(now.Before(k.Valid)))
	if !k.Valid.IsZero() {
		p.gauge("tracker_age_seconds", "Time since the tracker last read the archive.", now.Sub(k.Valid.Add(-t.pilot.Lease())).Seconds())
	}
}

func (s *Server) healthMetrics(p page, now time.Time) {
	ctx, cancel := context.WithTimeout(context.Background(), askTimeout)
	defer cancel()
	p.gauge("build_info", "1, with the release of the server.", 1, "version", cli.Version(), "goversion", runtime.Version())
	p.gauge("bus_up", "1 if the server is connected to NATS.", oneIf(s.nats.IsConnected()))
	p.gauge("archive_up", "1 if the archive answers.", oneIf(s.archive.Ping(ctx) == nil))
	term, leading := s.standing(now)
	p.gauge("leader", "1 if this server leads, and has renewed its lease.", oneIf(leading))
	p.gauge("leader_term", "The latest term that this server knows of; 0 with SQLite.", float64(term))
	ingested := s.consumer.Stats()
	p.gauge("ingest_stalled", "1 while messages cannot be moved from the bus to the archive.", oneIf(ingested.Stalled))
	p.gauge("ingest_backlog_messages", "Messages waiting on the bus.", float64(ingested.Backlog))
	p.counter("ingest_samples_total", "Samples stored by this process.", ingested.Stored.Samples)
	p.counter("ingest_feedback_total", "Transfers and readings stored by this process.", ingested.Stored.Feedback)
	p.counter("ingest_missing_values_total", "Values skipped as NaN or infinite.", ingested.Stored.Missing)
}

func (s *Server) refusalMetrics(p page) {
	ingested := s.consumer.Stats()
	p.counter("ingest_malformed_messages_total", "Messages dropped as malformed.", ingested.Malformed)
	p.counter("ingest_refused_reports_total", "Reports dropped for passing a limit.", ingested.Refused)
	p.counter("ingest_refused_feedback_total", "Transfers and readings dropped for passing a limit.", ingested.RefusedFeedback)
	p.counter("ingest_misnamed_messages_total", "Messages dropped as not their sender's own.", ingested.Misnamed)
	p.counter("ingest_abandoned_messages_total", "Messages of a newer release dropped for want of room to wait.", ingested.Abandoned)
	p.counter("dropped_announcements_total", "Messages of gateways and sites dropped as malformed or past a limit.", s.unheard.Load())
	for code, n := range s.intake.Refused() {
		p.counter("http_refused_requests_total", "Requests refused, by the status of the answer.", n, "code", strconv.Itoa(code))
	}
	if s.builtIn != nil {
		for reason, n := range s.builtIn.Refused() {
			p.counter("bus_refusals_total", "Logins and messages that the built-in NATS refused, by reason.", n, "reason", reason)
		}
	}
}
