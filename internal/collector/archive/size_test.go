package archive

import (
	"bufio"
	"bytes"
	"fmt"
	"maps"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	ticks "ballast/internal/agent/collect"
	hostplugin "ballast/internal/agent/plugins/host"
	"ballast/internal/agent/plugins/scrape"
	"ballast/internal/collector/files"
	"ballast/internal/tooltest"
	"ballast/telemetry"
)

// BenchmarkSize reports the bytes that a sample takes once compacted, beside Prometheus's
// for the same samples. BALLAST_RECORDING may name a SQLite archive, each of whose nodes
// is then measured. Otherwise this machine is recorded for two minutes.
func BenchmarkSize(b *testing.B) {
	b.Run("recorded", func(b *testing.B) {
		var reports []telemetry.Report
		if path := os.Getenv("BALLAST_RECORDING"); path != "" {
			reports = databases[0].at(b, path).scan(Query{})
		} else {
			reports = record(b)
		}
		byNode := map[string][]telemetry.Report{}
		for _, r := range reports {
			byNode[r.Node] = append(byNode[r.Node], r)
		}
		for _, node := range slices.Sorted(maps.Keys(byNode)) {
			b.Run(node, func(b *testing.B) { benchmarkSize(b, byNode[node]) })
		}
	})
	b.Run("nezha", func(b *testing.B) {
		root := os.Getenv("BALLAST_DATASETS")
		if root == "" {
			b.Skip("BALLAST_DATASETS is not set")
		}
		var reports []telemetry.Report
		pods := must(filepath.Glob(filepath.Join(root, "nezha/2023-01-29/metric/ts-*")))
		for r := range must(files.ReadMetrics(b.Context(), pods, files.Options{NodeColumn: "PodName"})).Reports() {
			r.Values = slices.Clone(r.Values)
			reports = append(reports, r)
		}
		benchmarkSize(b, reports)
	})
}

// record runs the agent's host plugin, and its scraper on node_exporter, each second.
func record(b *testing.B) (reports []telemetry.Report) {
	runners := []*ticks.Runner{
		must(ticks.New(ticks.Options{Node: "agent", Interval: time.Second}, map[string]ticks.Plugin{"host": must(hostplugin.New(hostplugin.Options{}))})),
		must(ticks.New(ticks.Options{Node: "node_exporter", Interval: time.Second}, map[string]ticks.Plugin{"scrape": must(scrape.New(scrape.Options{URL: startExporter(b)}))})),
	}
	left := usualChunk
	for tick := range ticks.Ticks(b.Context(), time.Second) {
		for _, runner := range runners {
			keep := func(some []telemetry.Report) {
				for _, r := range some {
					r.Values = slices.Clone(r.Values)
					reports = append(reports, r)
				}
			}
			last, err := runner.Tick(b.Context(), tick, keep)
			if keep(last); err != nil {
				b.Log(err)
			}
		}
		if left--; left == 0 {
			break
		}
	}
	return reports
}

func startExporter(b *testing.B) (url string) {
	exporter := exec.CommandContext(b.Context(), tooltest.Need(b, "prometheus-node-exporter", "node_exporter"), "--web.listen-address=127.0.0.1:0")
	lines := bufio.NewScanner(must(exporter.StderrPipe()))
	check(b, exporter.Start())
	b.Cleanup(func() { _ = exporter.Wait() }) // the context has killed it
	for listening := regexp.MustCompile(`"Listening on" address=(\S+)`); url == ""; {
		if !lines.Scan() {
			b.Fatal("node_exporter ended before it listened")
		}
		if m := listening.FindStringSubmatch(lines.Text()); m != nil {
			url = "http://" + m[1] + "/metrics"
		}
	}
	go func() {
		for lines.Scan() { // or a full pipe would stop it
			continue
		}
	}()
	return url
}

// benchmarkSize stores the reports under many names, so that pages fill as in a fleet.
// That is of no help to compression, which sees one node at a time.
func benchmarkSize(b *testing.B, reports []telemetry.Report) {
	const enoughSamples, enoughReports = 2_000_000, 100_000
	var one Totals
	for _, r := range reports {
		one.Add(row{Report: r}.totals())
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(prometheusBytes(b, reports))/float64(one.Samples), "prometheus-B/sample")
	for _, d := range databases {
		a := d.at(b, d.create(b))
		empty := a.bytes()
		copies := int(1 + min(enoughSamples/one.Samples, enoughReports/one.Reports))
		var batch []telemetry.Report
		for i, r := range reports {
			for n := range copies {
				batch = append(batch, r)
				batch[len(batch)-1].Node = fmt.Sprintf("%s-%d", r.Node, n)
			}
			if len(batch) >= 8192 || i == len(reports)-1 {
				a.add(batch...)
				batch = nil
			}
		}
		moved := must(a.compact(b.Context(), time.Now().Add(2*compactAge), end))
		same(b, "samples compacted", moved.Samples, int64(copies)*one.Samples)
		b.ReportMetric(float64(a.bytes()-empty)/float64(moved.Samples), d.name+"-B/sample")
		b.ReportMetric(float64(must(first(b.Context(), a.read(), readValue[int64], `SELECT sum(length(data)) FROM chunks`)))/float64(moved.Samples), "chunks-B/sample")
	}
}

// prometheusBytes is the size of the chunks of Prometheus's blocks. Their index is
// left out, as a short recording would make it look large.
func prometheusBytes(b *testing.B, reports []telemetry.Report) (size int64) {
	var text bytes.Buffer
	series := map[[2]string]int{}
	for _, r := range reports {
		for i, v := range r.Values {
			key := [2]string{r.Node, r.Metrics[i].Name}
			if series[key] == 0 {
				series[key] = len(series) + 1
			}
			if !math.IsNaN(v) {
				fmt.Fprintf(&text, "m%d %v %.4f\n", series[key], v, (float64(r.Time.UnixMilli())+0.1)/1000)
			}
		}
	}
	text.WriteString("# EOF\n")
	create := exec.CommandContext(b.Context(), tooltest.Need(b, "promtool"), "tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=168h", "samples", "data")
	create.Dir = b.TempDir()
	check(b, os.WriteFile(filepath.Join(create.Dir, "samples"), text.Bytes(), 0o600))
	if out, err := create.CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
	for _, path := range must(filepath.Glob(filepath.Join(create.Dir, "data/*/chunks/*"))) {
		size += must(os.Stat(path)).Size()
	}
	return size
}
