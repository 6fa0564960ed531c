package e2e

import (
	"bufio"
	"flag"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sys/unix"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/internal/tooltest"
	"ballast/telemetry"
)

var agentInterval = flag.Duration("agent.interval", 500*time.Millisecond, "time between the ticks of BenchmarkAgent")

// measuredTicks is enough for every heap to reach its steady size.
const measuredTicks = 60

// meter is what one process has spent on its samples.
type meter struct {
	*process
	cpu     time.Duration
	samples int
}

// cpuTime reads the process's CPU clock. /proc counts in hundredths of a second, which is too coarse.
func (m *meter) cpuTime(b *testing.B) time.Duration {
	const runTime = 2 // CPUCLOCK_SCHED, as clock_getcpuclockid(3) gives
	var t unix.Timespec
	check(b, unix.ClockGettime(int32(^m.cmd.Process.Pid<<3|runTime), &t))
	return time.Duration(t.Nano())
}

func (m *meter) cost(b *testing.B) (peakMB, microsecondsEach float64) {
	status, err := proc(b, m.process).NewStatus()
	check(b, err)
	return float64(status.VmHWM) / 1e6, float64(m.cpu.Microseconds()) / float64(m.samples)
}

// startExporter runs node_exporter's default collectors. Debian adds systemd's, which would talk to the host's bus.
func startExporter(b *testing.B) (p *process, url string) {
	program, addr := tooltest.Need(b, "prometheus-node-exporter", "node_exporter"), lastingAddress()
	p = background(b, exec.CommandContext(b.Context(), program, "--web.listen-address", addr, "--no-collector.systemd", "--collector.textfile.directory", b.TempDir()))
	p.logs(regexp.MustCompile("Listening on"))
	return p, "http://" + addr + "/metrics"
}

// countSeries scrapes without compression, which spares the exporter some CPU.
func countSeries(b *testing.B, url string) (series int) {
	request, err := http.NewRequestWithContext(b.Context(), http.MethodGet, url, nil)
	check(b, err)
	request.Header.Set("Accept-Encoding", "identity")
	response, err := http.DefaultClient.Do(request)
	check(b, err)
	defer response.Body.Close()
	lines := bufio.NewScanner(response.Body)
	for lines.Scan() {
		if !strings.HasPrefix(lines.Text(), "#") {
			series++
		}
	}
	check(b, lines.Err())
	return series
}

// countDelivered counts a node's samples in [from, to), and waits for them all to reach the stream.
func countDelivered(b *testing.B, nats *bustest.Server, node string, from, to time.Time) (samples int) {
	consumer, err := nats.JetStream().CreateConsumer(b.Context(), bus.Stream, jetstream.ConsumerConfig{FilterSubject: bus.ReportSubject(node)})
	check(b, err)
	var decoder telemetry.ReportDecoder
	for {
		message, err := consumer.Next(jetstream.FetchMaxWait(time.Minute))
		check(b, err)
		reports, err := decoder.Decode(message.Data())
		check(b, err)
		for _, r := range reports {
			if !r.Time.Before(to) {
				return samples
			}
			if !r.Time.Before(from) {
				samples += len(r.Values)
			}
		}
	}
}

// BenchmarkAgent runs agents beside a node_exporter that is scraped as often. Those
// that spool have no NATS while CPU is measured, and their peak of memory includes
// sending the backlog afterwards. Ratios are the agent's over node_exporter's.
func BenchmarkAgent(b *testing.B) {
	exporter, url := startExporter(b)
	_, otherURL := startExporter(b)
	present, away := bustest.Start(b), bustest.Start(b)
	away.Stop()
	peer := &meter{process: exporter}
	meters := []*meter{peer}
	agents := []struct {
		node string
		nats *bustest.Server
		args []string
	}{
		{"host", present, nil},
		{"host-spooling", away, nil},
		{"scrape", present, []string{"--scrape", otherURL}},
		{"scrape-spooling", away, []string{"--scrape", otherURL}},
	}
	for _, a := range agents {
		dir, err := os.MkdirTemp(binaries, "") //nolint:usetesting // That is in memory, where a sync costs nothing.
		check(b, err)
		p := start(b, "ballast-agent", with(a.args, "--node", a.node, "--nats", a.nats.URL, "--dir", dir, "--interval", agentInterval.String())...)
		p.logs(regexp.MustCompile("agent started"))
		meters = append(meters, &meter{process: p})
	}

	scrapes := time.Tick(*agentInterval)
	for range 3 { // Starting up is not measured.
		<-scrapes
		countSeries(b, url)
	}
	from := time.Now()
	for _, m := range meters {
		m.cpu = m.cpuTime(b)
	}
	for range measuredTicks {
		<-scrapes
		peer.samples += countSeries(b, url)
	}
	to := time.Now()
	for _, m := range meters {
		m.cpu = m.cpuTime(b) - m.cpu
	}
	away.Restart()

	peerMB, peerEach := peer.cost(b)
	report := func(name string, m *meter) {
		b.Run(name, func(b *testing.B) {
			mb, each := m.cost(b)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(float64(m.samples)/measuredTicks, "series")
			b.ReportMetric(mb, "peak-MB")
			b.ReportMetric(mb/peerMB, "memory-ratio")
			b.ReportMetric(m.cpu.Seconds()*1e3/measuredTicks, "cpu-ms/tick")
			b.ReportMetric(each, "cpu-µs/series")
			b.ReportMetric(each/peerEach, "cpu-ratio")
		})
	}
	report("node_exporter", peer)
	for i, a := range agents {
		meters[i+1].samples = countDelivered(b, a.nats, a.node, from, to)
		report(a.node, meters[i+1])
	}
}
