package server

import (
	"bufio"
	"encoding/json"
	"errors"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/view"
	"ballast/internal/server/stores"
	"ballast/modeler"
)

// small ended a while ago, on the hour, so that nothing in it depends on the time.
func small() site {
	return site{nodes: 20, windows: 24 * 60, reported: 60, end: time.Now().Add(-time.Hour).Truncate(time.Hour).UTC()}
}

func near(got view.Number, want float64) bool { return math.Abs(float64(got)/want-1) < 0.06 }

// storm is the id of a site's bad state.
const storm = 2

func TestPictures(t *testing.T) {
	t.Parallel()
	site := small()
	s, _ := site.serve(t, nil)
	at := func(n int) string { return site.ago(n).Format(time.RFC3339) }

	t.Run("timeline", func(t *testing.T) {
		line := get[view.Timeline](t, s, "timeline")
		if !line.From.Equal(site.ago(24*60)) || !line.Last.Equal(site.end) || line.StepSeconds != 300 || line.Steps != 288 ||
			len(line.Figures) != 6 || len(line.Applications) != 23*4 {
			t.Fatalf("%+v, with %d figures and %d applications", line.Axis, len(line.Figures), len(line.Applications))
		}
		bad := line.States[len(line.States)-1]
		for step := range line.Steps {
			windows, latency := 0, 0.02
			if stormy(line.At(step)) {
				windows, latency = 5, 0.1
			}
			if bad.Grade != modeler.Bad || bad.Windows[step] != windows || !near(line.Figures[1].Values[step], latency) {
				t.Fatalf("step %d has %d windows of %s, and a latency of %g", step, bad.Windows[step], bad.Name, line.Figures[1].Values[step])
			}
		}
		if zoomed := get[view.Timeline](t, s, "timeline?to=2199-01-01T00:00:00Z&from="+at(7)); zoomed.Steps != 7 {
			t.Errorf("%+v", zoomed.Axis)
		}
		if before := get[view.Timeline](t, s, "timeline?to="+at(2000)); before.Steps != 0 || !before.First.Equal(line.First) {
			t.Errorf("%+v", before)
		}
	})

	t.Run("state", func(t *testing.T) {
		d := get[view.StateDetail](t, s, "states/2")
		if d.VisitCount != 96 || d.Visits[1] != (view.Visit{From: site.ago(20), To: site.ago(15), Before: 1, After: 1}) ||
			!near(view.Number(d.Distributions[1].In[50]), 0.1) || !near(view.Number(d.Distributions[1].Others[50]), 0.02) {
			t.Errorf("%d visits, %+v, %v", d.VisitCount, d.Visits[1], d.Distributions[1])
		}
		want := view.Contributor{Node: "n000", Metric: "repair_bytes_total", Rate: true, Value: stormRepair, Normal: calmRepair, Share: 0.5}
		if len(d.Contributors) != 2 || d.Contributors[0] != want {
			t.Errorf("%+v", d.Contributors)
		}
	})

	t.Run("nodes", func(t *testing.T) {
		h := get[view.HeatMap](t, s, "heatmap")
		if !slices.Equal(h.Metrics, []string{"repair_bytes_total", "read_latency_seconds", "cpu_busy_percent", "a_latency"}) ||
			h.Metric != h.Metrics[0] || !h.Rate || h.Steps != 60 || len(h.Nodes) != site.nodes ||
			h.Nodes[10].Values[59] != stormRepair || h.Nodes[11].Values[59] != calmRepair {
			t.Errorf("%+v", h)
		}
		if h := get[view.HeatMap](t, s, "heatmap?metric=nothing"); len(h.Nodes) > 0 || len(h.Metrics) == 0 {
			t.Errorf("%+v", h)
		}
		n := get[view.NodeDetail](t, s, "node?name=n007&match=RE&limit=1&from="+at(3))
		if n.Matching != 2 || len(n.Metrics) != 1 || !slices.Equal(n.Metrics[0].Values, []view.Number{calmRepair, calmRepair, calmRepair}) {
			t.Errorf("%+v", n)
		}
		if n := get[view.NodeDetail](t, s, "node?name=gate%2Fway"); n.Matching != 1 {
			t.Errorf("%+v", n)
		}
	})

	t.Run("samples keep a counter's mean", func(t *testing.T) {
		b := backend{s.leading()}
		sampler := b.newSampler(b.Nodes(), nil)
		sampler.rate *= 1000
		check(t, sampler.plan(t.Context(), api.Span{Range: api.Range{From: site.ago(45)}, Steps: 4}))
		grid, _, err := sampler.fill(t.Context(), nodeMetrics[0])
		check(t, err)
		const mean = (2*calmRepair + stormRepair) / 3
		if got := grid.Track("n010", nodeMetrics[0]).Values; sampler.whole || !slices.Equal(got, []view.Number{mean, mean, mean}) {
			t.Errorf("%+v gives %v", sampler, got)
		}
	})

	t.Run("a long silence does not coarsen the steps", func(t *testing.T) {
		nodes := backend{s.leading()}.Nodes()
		for i := range nodes {
			nodes[i].First = site.ago(100_000)
		}
		sampler := backend{s.leading()}.newSampler(nodes, nil)
		if check(t, sampler.plan(t.Context(), api.Span{Range: api.Range{From: site.ago(45)}})); sampler.axis.Steps != 45 {
			t.Errorf("%+v", sampler)
		}
	})

	t.Run("what is not there", func(t *testing.T) {
		for _, route := range []string{"states/9", "node?name=nobody"} {
			if status, body := exchange(t, s, http.MethodGet, "/api/v1/"+route, ""); status != http.StatusNotFound {
				t.Errorf("%s: %d %s", route, status, body)
			}
		}
		if status, _ := exchange(t, s, http.MethodGet, "/", "", "Host", "example.com"); status != http.StatusForbidden {
			t.Errorf("another host's name gets %d", status)
		}
	})

	t.Run("retired states keep their names", func(t *testing.T) {
		m, _, err := backend{s.leading()}.storedModel(t.Context(), 1)
		check(t, err)
		p := view.Presence{ID: storm}
		check(t, backend{s.leading()}.label(t.Context(), &p, backend{s.leading()}.states()[:1], site.ago(1)))
		if !p.Retired || p.Name != m.States[1].Name || p.Grade != modeler.Bad {
			t.Errorf("%+v", p)
		}
		// A window from before the ids last started again is of other states altogether.
		check(t, s.archive.PutAssignments(t.Context(), []archive.Assignment{{Start: site.ago(2000), Model: 0, State: 1}}))
		if line := get[view.Timeline](t, s, "timeline"); !line.First.Equal(site.ago(24 * 60)) {
			t.Errorf("the timeline starts at %s", line.First)
		}
	})
}

func TestChangesAreSeenAtOnce(t *testing.T) {
	t.Parallel()
	s, stop := small().serve(t, nil)
	stream := request(t, s, http.MethodGet, "/api/v1/events", "")
	defer stream.Body.Close()

	changed := s.Backend().Changed()
	if status, body := exchange(t, s, http.MethodPut, "/api/v1/states/2/annotation", `{"name": "<scrub>", "who": "ada"}`); status != http.StatusOK {
		t.Fatalf("%d %s", status, body)
	}
	<-changed
	model, line, file := get[view.Model](t, s, "model"), get[view.Timeline](t, s, "timeline"), get[modeler.Model](t, s, "models/1/file")
	for _, name := range []string{
		model.States[1].Name, model.Policies[0].Evidence.BadStateName, line.States[len(line.States)-1].Name,
		file.States[1].Name, get[view.Model](t, s, "models/1").States[1].Name,
	} {
		if name != "<scrub>" || model.States[1].Annotation.Who != "ada (127.0.0.1)" {
			t.Errorf("the state is %q, by %+v", name, model.States[1].Annotation)
		}
	}

	message, err := stores.Encode(view.Store{Gateway: "gw"})
	check(t, errors.Join(err, s.nats.Publish(stores.Subject, message)))
	for changed = s.Backend().Changed(); len(get[[]view.Store](t, s, "stores")) == 0; changed = s.Backend().Changed() {
		<-changed
	}

	exchange(t, s, http.MethodPost, "/api/v1/commands", `{"action": "pause", "who": "ada"}`)
	lines := bufio.NewReader(stream.Body)
	for status := (view.Status{}); !strings.Contains(strings.Join(status.Warnings, ""), "paused"); {
		line, err := lines.ReadString('\n')
		check(t, err)
		if data, ok := strings.CutPrefix(line, "data: "); ok {
			check(t, json.Unmarshal([]byte(data), &status))
		}
	}
	// A stream that had to be cut off would end in an error.
	stop()
	_, err = io.ReadAll(lines)
	check(t, err)
}

func TestTokensMustMakeSense(t *testing.T) {
	token := filepath.Join(t.TempDir(), "token")
	check(t, os.WriteFile(token, []byte("sesame\n"), 0o600))
	for mention, c := range map[string]config.Server{
		"the same token": {TokenFile: token, ReadTokenFile: token}, "nobody could read": {IngestTokenFile: token},
		"--allow-host": {AllowHosts: []string{"https://example.com"}}, "no such file": {ReadTokenFile: token + "2"},
	} {
		if _, err := newGuard(c); err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
