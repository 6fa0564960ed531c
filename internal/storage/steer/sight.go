package steer

import (
	"context"
	"errors"
	"math"
	"slices"
	"strconv"
	"sync"
	"time"

	"ballast/internal/storage/peer"
	"ballast/internal/storage/ring"
	"ballast/policies"
	"ballast/telemetry"
)

const (
	// unanswered is how long a request must have gone without an answer for that
	// to say anything of the node.
	unanswered = 100 * time.Millisecond
	// silence is how long a node that answers nothing is taken for frozen, not dead.
	silence = 15 * time.Second
	// forgetAfter is when an address that the engine no longer uses is dropped.
	forgetAfter = time.Hour
)

// All are gauges, because every gateway reports them under the same nodes' names. Those
// average over the gateways, where counters would be read as one that leaps and resets.
var metrics = []telemetry.Metric{
	{Name: "seen_read_ops_per_second"},
	{Name: "seen_read_latency_seconds"},
	{Name: "seen_write_ops_per_second"},
	{Name: "seen_write_latency_seconds"},
}

// metricsOf adds one that names the gateway. Gateways tick together, and of reports with
// the same node, time and metrics the archive keeps only the first.
func metricsOf(gateway string) []telemetry.Metric {
	return append(slices.Clip(metrics), telemetry.Metric{Name: "ballast_link_up{gateway=" + strconv.Quote(gateway) + "}"})
}

// sight is what this process has seen of the node at one address.
type sight struct {
	mu     sync.Mutex
	member ring.Member
	// peer reaches the node unobserved, and store is the id that it belongs to.
	peer  peer.Peer
	store string
	// heard is when the node last answered, and zero if it has refused since.
	heard, dialled time.Time
	reads, writes  tally
	// opened is when this interval began.
	opened time.Time
	// read is set if a client has read from the node in this interval.
	read, probing bool
	queue         queue
}

// tally is the requests of one class.
type tally struct {
	// waiting holds when each open request began.
	waiting map[*time.Time]bool
	// count and spent are for this interval.
	count int64
	spent time.Duration
}

// begin notes a request, which is timed if its class is read or write. The
// function returned ends it.
func (s *sight) begin(class policies.Class) (end func(error)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var t *tally
	switch class {
	case policies.Read:
		t = &s.reads
	case policies.Write:
		t = &s.writes
	default:
		return s.hear
	}
	began := time.Now()
	t.waiting[&began] = true
	return func(err error) {
		s.hear(err)
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(t.waiting, &began)
		// A quick failure must not pass for a quick answer.
		if took := time.Since(began); err == nil || abandoned(err) && took >= unanswered {
			t.count, t.spent = t.count+1, t.spent+took
		}
	}
}

func abandoned(err error) bool {
	timeout, _ := errors.AsType[interface {
		error
		Timeout() bool
	}](err)
	return errors.Is(err, context.Canceled) || timeout != nil && timeout.Timeout()
}

// hear notes what the end of a request says of whether the node is there.
func (s *sight) hear(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case abandoned(err):
	case errors.Is(err, peer.ErrUnreachable), errors.Is(err, peer.ErrWrongNode):
		s.heard = time.Time{}
	default:
		s.heard = time.Now()
	}
}

// close ends an interval, and returns its requests a second and
// their mean latency. Those still open count, at their age, if that is
// already worse than the mean of the rest.
func (t *tally) close(length time.Duration) (rate, latency float64) {
	least := max(unanswered, t.spent/time.Duration(max(t.count, 1)))
	for began := range t.waiting {
		if age := time.Since(*began); age >= least {
			t.count, t.spent = t.count+1, t.spent+age
		}
	}
	latency = math.NaN()
	if t.count > 0 {
		latency = t.spent.Seconds() / float64(t.count)
	}
	rate, t.count, t.spent = float64(t.count)/max(length, 1).Seconds(), 0, 0
	return rate, latency
}

// Collect reports each node's latency under the node's name, and probes the
// read-avoided nodes that no client has read from since the last call. A report
// makes its node count as up, so there is none for a node that refuses
// connections or has long been silent.
func (s *Steer) Collect(context.Context) ([]telemetry.Report, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var reports []telemetry.Report
	for addr, n := range s.nodes {
		n.mu.Lock()
		if time.Since(n.heard) < silence && n.member.Name != "" {
			length := time.Since(n.opened)
			n.opened = n.opened.Add(length)
			reads, readLatency := n.reads.close(length)
			writes, writeLatency := n.writes.close(length)
			reports = append(reports, telemetry.Report{
				Node: n.member.Name, Group: n.member.Domain, Metrics: s.metrics,
				Values: []float64{reads, readLatency, writes, writeLatency, 1},
			})
			if s.enforcer.Reads().Of(n.member.Name) < 1 && !n.read && !n.probing && n.store != "" && s.probing.Err() == nil {
				n.probing = true
				s.probes.Go(func() { s.probe(n) })
			}
		} else if time.Since(n.dialled) > forgetAfter {
			delete(s.nodes, addr)
		}
		n.read = false
		n.mu.Unlock()
	}
	return reports, nil
}
