//go:build soak && linux && amd64

package e2e

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"ballast/internal/collector/archive"
	"ballast/telemetry"
)

func (s *system) checkObjects() {
	t := s.t
	var readers errgroup.Group
	readers.SetLimit(4)
	for _, gateway := range s.gateways {
		client := gatewayClient(gateway)
		for _, n := range s.load.objects {
			readers.Go(func() error {
				key, want := object(n)
				var got bytes.Buffer
				if err := download(t.Context(), client, key, &got); err != nil || !bytes.Equal(got.Bytes(), want) {
					return fmt.Errorf("%s gave %d bytes for %s, and not the %d acknowledged: %w", gateway.name, got.Len(), *key, len(want), err)
				}
				return nil
			})
		}
	}
	if err := readers.Wait(); err != nil {
		t.Error(err)
	}
	for key := range s.load.ledger.allowed {
		if err := s.load.ledger.read(key); err != nil {
			t.Errorf("%s cannot be read: %v", *keyName(key), err)
		}
	}
	heals(t, s.gatewayDir)
	report := healthy(t, s.gatewayDir)
	s.logf("objects: read back %d written once, and the outcome of %d changes; %d blocks have all their replicas",
		len(s.load.objects), s.load.ledger.acknowledged.Load(), report.Blocks)
}

// record is what the archive holds of one agent.
type record struct {
	// times has those of each number, and failures those of the ticks whose scrape failed.
	times    map[int64][]time.Time
	failures []time.Time
	latest   int64
}

func (s *system) readRecord(a archive.Archive, agent *part) record {
	r := record{times: map[int64][]time.Time{}}
	check(s.t, a.Scan(s.t.Context(), archive.Query{Nodes: []string{agent.name}}, func(report telemetry.Report) error {
		at := report.Time.Add(-report.Time.Sub(s.began.Add(*soakDuration / 2)).Round(clockUnit()))
		for i, m := range report.Metrics {
			if value := int64(report.Values[i]); m.Name == "number" && len(report.Values) == metricsPerTick {
				r.times[value], r.latest = append(r.times[value], at), max(r.latest, value)
			} else if strings.HasPrefix(m.Name, "ballast_agent_plugin_up") && value == 0 {
				r.failures = append(r.failures, at)
			}
		}
		return nil
	}))
	return r
}

// audit returns the accepted numbers that are missing, and those that are there twice. A number
// was not accepted if the agent reported instead, between its neighbours, that the scrape had failed.
func (r record) audit(unaccepted map[int64]bool) (lost, repeated []int64) {
	var gap []int64
	var from time.Time
	for n := int64(1); n <= r.latest; n++ {
		times := r.times[n]
		if len(times) == 0 {
			if !unaccepted[n] {
				gap = append(gap, n)
			}
			continue
		} else if len(times) > 1 {
			repeated = append(repeated, n)
		}
		excused := 0
		for _, at := range r.failures {
			// A scrape that timed out may be served after the next.
			if at.After(from.Add(-time.Second)) && at.Before(times[0]) {
				excused++
			}
		}
		lost, gap, from = append(lost, gap[min(excused, len(gap)):]...), nil, times[0]
	}
	return lost, repeated
}

func (s *system) checkSamples() {
	t := s.t
	a, err := archive.OpenPostgres(t.Context(), postgresURL(s.postgres.addr))
	check(t, err)
	defer a.Close()
	for _, p := range s.agents {
		last := s.load.numbers[p].drawn.Load()
		s.await("the archive has caught up with "+p.name, func() bool { return s.readRecord(a, p).latest >= last })
	}
	for _, p := range slices.Concat(s.agents, s.gateways, s.nodes) {
		p.halt(p.quit)
	}
	// With the stream empty, whatever was to be delivered again has been.
	s.await("the stream is empty", s.witness.streamIsEmpty)

	for _, p := range s.agents {
		n, r := s.load.numbers[p], s.readRecord(a, p)
		if lost, repeated := r.audit(n.unaccepted); len(lost)+len(repeated) > 0 {
			t.Errorf("%s: accepted numbers that are lost: %v; that are stored twice: %v", p.name, lost, repeated)
		}
		s.logf("samples: %s has %d numbers of %d in the archive; %d scrapes failed", p.name, len(r.times), r.latest, len(r.failures))
	}
	ids := make([]string, len(s.load.batches))
	for i, n := range s.load.batches {
		ids[i] = fmt.Sprint(n)
	}
	if stored := s.number(`SELECT count(*) FROM feedback WHERE client = 'soak' AND id = ANY($1)`, ids); stored != int64(len(ids)) {
		t.Errorf("%d batches of feedback were accepted, and %d are stored", len(ids), stored)
	}
	var reports int64
	check(t, a.Scan(t.Context(), archive.Query{}, func(telemetry.Report) error { reports++; return nil }))
	if totals, err := a.Totals(t.Context()); err != nil || totals.Reports != reports {
		t.Errorf("the archive holds %d reports and counts %+v, %v", reports, totals, err)
	}
	s.logf("samples: %d reports in all, and %d accepted batches of feedback", reports, len(ids))
}

// overtaken counts, by term, the acts that came after one of a later term.
func overtaken(acts []act) (late map[int64]int, terms int) {
	late = map[int64]int{}
	var latest int64
	for _, a := range acts {
		if a.term > latest {
			latest, terms = a.term, terms+1
		} else if a.term < latest || a.term == 0 {
			late[a.term]++
		}
	}
	return late, terms
}

func (s *system) checkLeaders() {
	t, w := s.t, s.witness
	if n := s.number(`SELECT count(*) FROM soak_writes WHERE fenced IS DISTINCT FROM present`); n != 0 {
		t.Errorf("%d writes to the archive were committed outside their term", n)
	}
	archived := s.number(`SELECT count(DISTINCT fenced) FROM soak_writes`)

	w.mu.Lock()
	defer w.mu.Unlock()
	late, published := overtaken(w.published)
	if len(late) > 0 {
		t.Errorf("writes to the bucket after those of a later term, by term: %v", late)
	}
	// One call may have been on its way, and a leader that is cut off from everything reverts.
	late, called := overtaken(slices.DeleteFunc(slices.Clone(w.calls), func(a act) bool { return a.revert && w.isolated[a.term] }))
	for term, calls := range late {
		if calls > 1 || term == 0 {
			t.Errorf("%d calls of term %d reached the webhook after those of a later term", calls, term)
		}
	}
	if min(int(archived), published, called) <= s.deposed {
		t.Errorf("%d leaders were deposed, and too few were seen to act", s.deposed)
	}
	s.logf("leaders: %d terms wrote to the archive, %d made %d writes to the bucket, and %d made %d calls",
		archived, published, len(w.published), called, len(w.calls))
}

func (s *system) checkLeases() {
	// drift allows for the host's wall clock, by which NATS stamps an entry, being slewed.
	const drift = 50 * time.Millisecond
	s.witness.mu.Lock()
	defer s.witness.mu.Unlock()
	var longest time.Duration
	for _, seen := range s.witness.sightings {
		longest = max(longest, seen.last.Sub(seen.begun))
	}
	if longest > policyLease+drift || longest == 0 {
		s.t.Errorf("a policy was in force for %s on one lease of %s", longest, policyLease)
	}
	s.logf("leases: the longest of %d was in force for %.2fs of its %s", len(s.witness.sightings), longest.Seconds(), policyLease)
}

// footprint is a process's goroutines, and its bytes of heap and stack after a collection.
type footprint struct{ goroutines, bytes int }

// usage has the footprints after each step, of the parts that are never ended.
type usage map[string][]footprint

func (u usage) measure(s *system) {
	leader, _ := s.leader()
	for _, parts := range [][]*part{s.servers, s.agents, s.nodes, s.gateways} {
		p := parts[len(parts)-1]
		var f footprint
		s.await(p.name+" tells its footprint", func() bool {
			answer, _ := page(p.probe, "/usage")
			_, err := fmt.Sscan(answer, &f.goroutines, &f.bytes)
			return err == nil
		})
		name := p.name
		if p == leader {
			name += " as leader"
		}
		u[name] = append(u[name], f)
	}
}

// check compares the least of the last third with the median of the first. A leak
// raises the floor, while work in hand raises only single readings.
func (u usage) check(t *testing.T) {
	for _, name := range slices.Sorted(maps.Keys(u)) {
		readings := u[name]
		third := len(readings) / 3
		if third < 2 {
			continue
		}
		compare := func(what string, slack int, of func(footprint) int) string {
			order := func(a, b footprint) int { return cmp.Compare(of(a), of(b)) }
			early := of(slices.SortedFunc(slices.Values(readings[:third]), order)[third/2])
			late := of(slices.MinFunc(readings[len(readings)-third:], order))
			if late > early+early/4+slack {
				t.Errorf("%s grew from %d to %d %s: %v", name, early, late, what, readings)
			}
			return fmt.Sprintf("%d to %d %s", early, late, what)
		}
		// A short run is still filling its pools and its history.
		slack := 1
		if *soakDuration < timedFrom {
			slack = 6
		}
		t.Logf("      footprint: %s went from %s, and from %s", name,
			compare("goroutines", 10*slack, func(f footprint) int { return f.goroutines }),
			compare("KiB", 2048*slack, func(f footprint) int { return f.bytes >> 10 }))
	}
}
