package ingest

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/nats-io/nats.go"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/internal/collector/archive"
	"ballast/internal/pgtest"
	"ballast/internal/tooltest"
	"ballast/telemetry"
)

const benchSamples = 10_000_000

// fleet returns benchSamples, as a report from every node every 10 seconds.
func fleet(nodes, width int) []telemetry.Report {
	metrics := make([]telemetry.Metric, width)
	for i := range metrics {
		metrics[i].Name = fmt.Sprintf("host_metric_%03d", i)
	}
	random := rand.New(rand.NewPCG(1, 2))
	reports := make([]telemetry.Report, benchSamples/width)
	for i := range reports {
		r := report(fmt.Sprintf("node-%04d", i%nodes), i/nodes*10)
		r.Metrics, r.Values = metrics, make([]float64, width)
		for j := range r.Values {
			r.Values[j] = float64(random.IntN(1_000_000)) / 100
		}
		reports[i] = r
	}
	return reports
}

// BenchmarkIngest stores the same number of samples in each way, into an empty
// database. A figure such as x-copy is the rate over that of the line so named.
func BenchmarkIngest(b *testing.B) {
	postgres := func(b *testing.B, reports []telemetry.Report) func() {
		return consume(b, openArchive(b, archive.OpenPostgres, pgtest.URL(b)), reports)
	}
	sqlite := func(b *testing.B, reports []telemetry.Report) func() { return consume(b, newArchive(b), reports) }
	rates := map[string]float64{}
	for _, c := range []struct {
		name         string
		nodes, width int
		// prepare returns the work that is timed.
		prepare func(*testing.B, []telemetry.Report) func()
		beside  []string
	}{
		{"copy", 1000, 100, copyBare, nil},
		{"victoriametrics", 1000, 100, writeToVictoriaMetrics, nil},
		{"append", 1000, 100, appendFromMemory, []string{"copy"}},
		{"postgres", 1000, 100, postgres, []string{"copy", "victoriametrics"}},
		{"postgres-10x-nodes", 10_000, 100, postgres, []string{"postgres"}},
		{"postgres-10x-metrics", 1000, 1000, postgres, []string{"postgres"}},
		{"sqlite", 1000, 100, sqlite, nil},
	} {
		b.Run(c.name, func(b *testing.B) {
			var took time.Duration
			for b.Loop() {
				work := c.prepare(b, fleet(c.nodes, c.width))
				began := time.Now()
				work()
				took += time.Since(began)
			}
			rates[c.name] = float64(b.N) * benchSamples / took.Seconds()
			b.ReportMetric(float64(took)/float64(b.N), "ns/op")
			b.ReportMetric(rates[c.name], "samples/s")
			for _, other := range c.beside {
				if rates[other] > 0 {
					b.ReportMetric(rates[c.name]/rates[other], "x-"+other)
				}
			}
		})
	}
}

// consume drains a stream that holds one message for each report, as agents send
// them. NATS runs on the same cores.
func consume(b *testing.B, a archive.Archive, reports []telemetry.Report) func() {
	js := bustest.Start(b).JetStream()
	// One real message gives the header that all will carry.
	check(b, bus.Publish(b.Context(), js, bus.ReportSubject(reports[0].Node), encode(reports[0]), time.Now()))
	header := must(must(js.Stream(b.Context(), bus.Stream)).GetMsg(b.Context(), 1)).Header
	for some := range slices.Chunk(reports[1:], 1000) {
		for _, r := range some {
			must(js.PublishMsgAsync(&nats.Msg{Subject: bus.ReportSubject(r.Node), Header: header, Data: encode(r)}))
		}
		<-js.PublishAsyncComplete()
	}
	total := len(reports)
	if n := waiting(b, js); n != uint64(total) {
		b.Fatalf("the stream took %d of %d messages", n, total)
	}
	return func() {
		c, _ := run(b, js, a, nil)
		eventually(b, "all is committed", func() bool { return c.Stats().Stored.Reports == int64(total) })
	}
}

// appendFromMemory leaves out NATS, to show the archive's own share.
func appendFromMemory(b *testing.B, reports []telemetry.Report) func() {
	a := openArchive(b, archive.OpenPostgres, pgtest.URL(b))
	return func() {
		for batch := range slices.Chunk(reports, batchMessages) {
			must(a.Append(b.Context(), archive.Batch{Reports: batch}))
		}
	}
}

// copyBare is a peer: the same rows from memory, by the driver's binary COPY, into
// a table with no index.
func copyBare(b *testing.B, reports []telemetry.Report) func() {
	conn := must(pgx.Connect(b.Context(), pgtest.URL(b)))
	b.Cleanup(func() { check(b, conn.Close(context.WithoutCancel(b.Context()))) })
	must(conn.Exec(b.Context(), `CREATE TABLE bare (time timestamptz, list bigint, node text, node_group text, vals float8[])`))
	return func() {
		for batch := range slices.Chunk(reports, batchMessages) {
			must(conn.CopyFrom(b.Context(), pgx.Identifier{"bare"}, []string{"time", "list", "node", "node_group", "vals"},
				pgx.CopyFromSlice(len(batch), func(i int) ([]any, error) {
					return []any{batch[i].Time, int64(1), batch[i].Node, batch[i].Group, batch[i].Values}, nil
				})))
		}
	}
}

// writeToVictoriaMetrics is a peer: the same samples as line protocol that is ready
// in memory, until they are flushed and counted as stored.
func writeToVictoriaMetrics(b *testing.B, reports []telemetry.Report) func() {
	url := startVictoriaMetrics(b)
	var bodies [][]byte
	for batch := range slices.Chunk(reports, batchMessages) {
		var lines []byte
		for _, r := range batch {
			lines = fmt.Appendf(lines, "host,node=%s ", r.Node)
			for i, v := range r.Values {
				lines = append(append(lines, r.Metrics[i].Name...), '=')
				lines = append(strconv.AppendFloat(lines, v, 'f', -1, 64), ',')
			}
			lines = fmt.Appendf(lines[:len(lines)-1], " %d\n", r.Time.UnixNano())
		}
		bodies = append(bodies, lines)
	}
	stored := regexp.MustCompile(`(?m)^vm_rows\{type="storage/\w+"\} (\d+)$`)
	return func() {
		for _, body := range bodies {
			must(post(url+"/write", body))
		}
		eventually(b, "all is flushed", func() bool {
			must(post(url+"/internal/force_flush", nil))
			rows := 0
			for _, m := range stored.FindAllSubmatch(must(post(url+"/metrics", nil)), -1) {
				rows += must(strconv.Atoi(string(m[1])))
			}
			return rows >= benchSamples
		})
	}
}

func startVictoriaMetrics(b *testing.B) (url string) {
	program, free := tooltest.Need(b, "victoria-metrics"), must(net.Listen("tcp", "127.0.0.1:0"))
	check(b, free.Close())
	server := exec.CommandContext(b.Context(), program, "-storageDataPath="+b.TempDir(), "-httpListenAddr="+free.Addr().String(), "-retentionPeriod=100y")
	check(b, server.Start())
	b.Cleanup(func() { _ = server.Wait() }) // the context has killed it
	url = "http://" + free.Addr().String()
	eventually(b, "VictoriaMetrics listens", func() bool {
		_, err := post(url+"/health", nil)
		return err == nil
	})
	return url
}

func post(url string, body []byte) ([]byte, error) {
	response, err := http.Post(url, "text/plain", bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode >= http.StatusMultipleChoices {
		return nil, fmt.Errorf("%s: %s: %s", url, response.Status, answer)
	}
	return answer, err
}
