package remote

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/internal/collector/archive"
	"ballast/internal/series"
	"ballast/telemetry"
)

func TestOneTargetCannotTakeTheRoomOfAll(t *testing.T) {
	r := newRig(t, "", nil)
	r.count("/flood", maxOfTarget-1)
	r.send(line("x instance=flood", 0, 1), line("y instance=flood", 0, 1), line("rpc_bucket instance=flood le=1", 0, 1), line("y instance=quiet", 0, 2))
	r.send(line("x instance=flood", 1, 3))
	if r.count("/flood", 1-maxOfTarget); r.dropped[overLimit] != 2 {
		t.Errorf("dropped %v", r.dropped)
	}
	if r.expect(map[string]string{"flood x": "0=1 1=3", "quiet y": "0=2"}); len(r.ofTarget) > 0 {
		t.Errorf("still counted: %v", r.ofTarget)
	}
}

func TestNewNodesLeaveRoomInTheArchiveForAgents(t *testing.T) {
	s := store{archive: openArchive(t)}
	check(t, s.loadNodes(t.Context()))
	for i := range maxNodes - 1 {
		s.newest[fmt.Sprint(i)] = time.Time{}
	}
	refused := func(nodes ...string) int64 {
		var b archive.Batch
		for _, node := range nodes {
			b.Reports = append(b.Reports, telemetry.Report{Node: node, Time: epoch, Metrics: []telemetry.Metric{{Name: "x"}}, Values: []float64{1}})
		}
		appended, err := s.append(t.Context(), b)
		check(t, err)
		return appended.Refused
	}
	if n := refused("last", "over", "0"); n != 1 {
		t.Errorf("%d reports were refused", n)
	}
	if s.counted = s.counted.Add(-2 * recount); refused("over") != 0 {
		t.Error("the room that the archive has was not noticed")
	}
}

func TestAConsumerCannotBeAimedAtTheStream(t *testing.T) {
	s := stage{js: bustest.Start(t).JetStream(), maxBytes: 1 << 20}
	check(t, s.create(t.Context()))
	aimed, err := s.js.CreatePushConsumer(t.Context(), "KV_"+bus.EnforcerBucket, jetstream.ConsumerConfig{DeliverSubject: subject})
	check(t, err)
	if aimed.CachedInfo().PushBound {
		t.Error("NATS delivers to it")
	}
}

func TestEmptyLabelsCountTowardsTheSizeOfARequest(t *testing.T) {
	var r request
	var err error
	for s := (timeSeries{labels: slices.Repeat([]series.Label{{}}, maxLabels)}); err == nil; {
		err = r.addSeries(s)
	}
	if labels := len(r.series) * maxLabels; !errors.Is(err, errTooLarge) || labels > 2_100_000 {
		t.Errorf("after %d labels: %v", labels, err)
	}
}
