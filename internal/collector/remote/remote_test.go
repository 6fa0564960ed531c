package remote

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/klauspost/compress/s2"
	dto "github.com/prometheus/client_model/go"

	"ballast/internal/bus/bustest"
	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/telemetry"
)

const typeV2 = "application/x-protobuf;proto=" + protoV2

func post(r *Receiver, contentType string, body []byte) *httptest.ResponseRecorder {
	request, w := httptest.NewRequest(http.MethodPost, "/api/v1/write", bytes.NewReader(body)), httptest.NewRecorder()
	request.Header.Set("Content-Type", contentType)
	r.ServeHTTP(w, request)
	return w
}

func bodyOf(all ...timeSeries) []byte { return (&request{series: all}).encode()[0] }

// messageV2 has one sample of the counter ops, with labels that refer to these symbols.
func messageV2(refs ...byte) (b []byte) {
	s := appendBytes(appendBytes(nil, 1, refs), 2, appendVarint(appendFloat(nil, 1, 42), 2, uint64(scrape(0))))
	b = appendBytes(nil, 5, appendBytes(s, 5, appendVarint(nil, 1, uint64(counterType))))
	for _, symbol := range []string{"", nameLabel, "ops", "instance", "b"} {
		b = appendBytes(b, 4, []byte(symbol))
	}
	return b
}

func running(t *testing.T, r *Receiver, a archive.Archive) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var group sync.WaitGroup
	group.Go(func() { r.Run(ctx, a) })
	stop = func() { cancel(); group.Wait() }
	t.Cleanup(stop)
	return stop
}

func TestWhatIsAcknowledgedOutlastsRestartsAndIsStoredOnce(t *testing.T) {
	t.Parallel()
	nats, a := bustest.Start(t), openArchive(t)
	js := nats.JetStream()
	open := func() *Receiver {
		r, err := New(Options{Config: config.RemoteWrite{Feedback: []string{"latency:low"}}, Bus: js, MaxBytes: 4 << 20, Log: quiet})
		check(t, err)
		return r
	}
	send := func(r *Receiver, contentType string, body []byte) (w *httptest.ResponseRecorder) {
		bustest.Eventually(t, "a request is taken", func() bool {
			w = post(r, contentType, body)
			return w.Code != http.StatusServiceUnavailable
		})
		if w.Code != http.StatusNoContent {
			t.Fatalf("%d: %s", w.Code, w.Body)
		}
		return w
	}
	drained := func(want archive.Totals) {
		t.Helper()
		bustest.Eventually(t, "the stream is empty", func() bool {
			s, err := js.Stream(t.Context(), stream)
			return err == nil && s.CachedInfo().State.Msgs == 0
		})
		got, err := a.Totals(t.Context())
		if check(t, err); got != want {
			t.Fatalf("%+v, want %+v", got, want)
		}
	}
	x, y, latency := line("x instance=a", 0, 1, 2), line("y instance=a", 0, 3, 4), line("latency", 0, 5)

	r := open()
	send(r, "", bodyOf(x, y, latency))
	if w := send(r, typeV2, s2.EncodeSnappy(nil, messageV2(1, 2, 3, 4))); w.Header().Get("X-Prometheus-Remote-Write-Samples-Written") != "1" {
		t.Errorf("%v", w.Header())
	}
	nats.Stop()
	bustest.Eventually(t, "NATS is missed", func() bool { return !js.Conn().IsConnected() })
	if w := post(r, "", bodyOf(x)); w.Code != http.StatusServiceUnavailable {
		t.Errorf("without NATS: %d", w.Code)
	}
	nats.Restart()
	stop := running(t, open(), a)
	drained(archive.Totals{Reports: 3, Samples: 5, Feedback: 1})
	stop()

	r = open()
	running(t, r, a)
	send(r, "", bodyOf(latency, y))
	send(r, "", bodyOf(x, line("ops instance=b", 1, 43)))
	drained(archive.Totals{Reports: 4, Samples: 6, Feedback: 1})
	check(t, a.Scan(t.Context(), archive.Query{Nodes: []string{"b"}}, func(r telemetry.Report) error {
		if r.Metrics[0].Kind != telemetry.Counter {
			t.Errorf("the metadata was forgotten: %+v", r)
		}
		return nil
	}))
	nodes, err := a.Nodes(t.Context())
	if check(t, err); time.Since(nodes[0].Heard) > time.Hour || nodes[0].ClockOffset != 0 {
		t.Errorf("%+v", nodes[0])
	}
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	r, err := New(Options{Bus: bustest.Start(t).JetStream(), MaxBytes: 64 << 10, Log: quiet})
	check(t, err)
	good, future, noise := line("x instance=a", 0, 1), line("x instance=a", 0), line("x instance=a", 0)
	future.samples = []sample{{time: time.Now().UnixMicro()}}
	for i := range 10_000 {
		noise.samples = append(noise.samples, sample{time: int64(i), value: rand.Float64()})
	}
	pack := func(b []byte) []byte { return s2.EncodeSnappy(nil, b) }
	for _, c := range []struct {
		code              int
		says, contentType string
		body              []byte
	}{
		{204, "", "", pack(nil)},
		{415, "send remote write", "application/json", bodyOf(good)},
		{415, "send remote write", "application/x-protobuf;proto=io.prometheus.write.v3.Request", bodyOf(good)},
		{400, "not a snappy block", "", []byte("load 1\n")},
		{400, "not a snappy block", "", pack([]byte("\x0a\x7f"))},
		{400, "but of 1.0", typeV2, bodyOf(good)},
		{400, "no symbol", typeV2, pack(messageV2(1, 9))},
		{400, "no symbol", typeV2, pack(messageV2(1, 2, 3))},
		{400, "in milliseconds", "", bodyOf(good, future)},
		{400, "4096 bytes", "", bodyOf(good, line("x a="+strings.Repeat("b", maxLabelBytes), 0, 1))},
		{400, "64 labels", "", bodyOf(line("x"+strings.Repeat(" a=b", 100), 0, 1))},
		{400, "twice", "", bodyOf(line("x a=1 a=2", 0, 1))},
		{400, "UTF-8", "", bodyOf(line("x a=\xff", 0, 1))},
		{413, "over 8 MiB", "", make([]byte, maxBodyBytes+1)},
		{413, "over 32 MiB", "", binary.AppendUvarint(nil, 1<<30)},
		{413, "series", "", pack(bytes.Repeat([]byte{0x0a, 0}, maxSeries+1))},
		{503, "full", "", bodyOf(noise, noise)},
	} {
		if w := post(r, c.contentType, c.body); w.Code != c.code || !strings.Contains(w.Body.String(), c.says) {
			t.Errorf("%d %q, want %d %q", w.Code, w.Body, c.code, c.says)
		}
	}
	var tooLarge, dropped dto.Metric
	check(t, r.requests.WithLabelValues("413").Write(&tooLarge))
	check(t, r.dropped.WithLabelValues(string(invalid)).Write(&dropped))
	if tooLarge.GetCounter().GetValue() != 3 || dropped.GetCounter().GetValue() != 5 {
		t.Errorf("counted %v and %v", &tooLarge, &dropped)
	}
}

func TestALongSeriesIsCutToFitTheBus(t *testing.T) {
	long := line("x instance=a", 0, slices.Repeat([]float64{math.Pi}, 60_000)...)
	var got []sample
	for _, body := range (&request{series: []timeSeries{long}}).encode() {
		r, err := decodeMessage(append([]byte{messageVersion}, body...))
		check(t, err)
		if size, _ := s2.DecodedLen(body); s2.MaxEncodedLen(size) > telemetry.MaxMessageBytes {
			t.Errorf("a message of %d bytes", size)
		}
		for _, s := range r.series {
			got = append(got, s.samples...)
		}
	}
	if !slices.EqualFunc(got, long.samples, func(a, b sample) bool { return a.time == b.time && a.value == b.value }) {
		t.Errorf("%d samples came back", len(got))
	}
}

func TestVersion1FormatsStillOpen(t *testing.T) {
	message, err := os.ReadFile("testdata/v1.message")
	check(t, err)
	document, err := os.ReadFile("testdata/v1.json")
	check(t, err)
	r, s := newRig(t, "", nil), store{archive: openArchive(t)}
	check(t, s.archive.PutCheckpoint(t.Context(), checkpointName, document))
	check(t, s.load(t.Context(), r.types))
	decoded, err := decodeMessage(message)
	check(t, err)
	r.add(decoded, arrival{at: r.now})
	r.expect(map[string]string{"a ops (counter)": "0=42"})

	check(t, s.archive.PutCheckpoint(t.Context(), checkpointName, []byte(`{"version":2}`)))
	if s.load(t.Context(), r.types) == nil {
		t.Error("a later version was opened")
	}
}

// Whatever decodes must come through the bus and the assembler as valid telemetry.
func FuzzRequest(f *testing.F) {
	h := line("t instance=a", 0)
	h.samples = []sample{nativeAt(0, 0, []int64{1}), nativeAt(1, 0, []int64{2, 3}), nativeAt(2, customSchema, []int64{2}, 1, 2)}
	message, err := decompress(bodyOf(h, line("x_total instance=a", 0, 1, 2, stale), line("u_bucket host=b le=1", 0, 1, 2), line("up node=c", 0, 0)))
	check(f, err)
	f.Add(message)
	f.Add(messageV2(1, 2, 3, 4))
	rules := newRig(f, "", func(c *config.RemoteWrite) { c.Feedback = []string{"x_total|u:low"} }).rules
	f.Fuzz(func(t *testing.T, message []byte) {
		for _, decode := range []func([]byte) (*request, error){decodeV1, decodeV2} {
			decoded, err := decode(message)
			if err != nil {
				continue
			}
			_, _, _ = decoded.sift(scrape(1000))
			r := &rig{t: t, now: epoch, assembler: newAssembler(rules, func(reason, int, string) {}, new(lags))}
			r.send(decoded.series...)
			if r.values(); r.waiting != 0 {
				t.Fatalf("%d values still wait", r.waiting)
			}
		}
	})
}

// benchmarkBody is a request of the size that Prometheus sends: 2,000 series of two nodes.
func benchmarkBody() []byte {
	var all []timeSeries
	for i := range 2000 {
		all = append(all, line(fmt.Sprintf("node_disk_metric_%d_total device=sd%d instance=store-%d:9100 job=node", i%100, i%1000/100, i/1000), 0, float64(i)))
	}
	return bodyOf(all...)
}

func BenchmarkDecode(b *testing.B) {
	message := append([]byte{messageVersion}, benchmarkBody()...)
	for b.Loop() {
		_, err := decodeMessage(message)
		check(b, err)
	}
	b.ReportMetric(2000*float64(b.N)/b.Elapsed().Seconds(), "samples/s")
}

// BenchmarkAssemble is all the work on a request but that of HTTP, NATS and the archive.
func BenchmarkAssemble(b *testing.B) {
	message, r := append([]byte{messageVersion}, benchmarkBody()...), newRig(b, "", nil)
	for b.Loop() {
		decoded, err := decodeMessage(message)
		check(b, err)
		_, _, err = decoded.sift(math.MaxInt64)
		check(b, err)
		r.send(decoded.series...)
		r.wait(time.Minute)
		r.out = archive.Batch{}
	}
	b.ReportMetric(2000*float64(b.N)/b.Elapsed().Seconds(), "samples/s")
}
