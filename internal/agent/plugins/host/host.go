// Package host is the plugin that measures the machine itself: CPU, load,
// memory, disks, free space, network and pressure.
package host

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"ballast/telemetry"
)

// recheckEvery is how long the list of file systems, and which devices are hardware, are
// remembered. Finding them out is a fifth of a tick's work, and most of it among many containers.
const recheckEvery = time.Minute

// Options adjust what is measured. The zero value suits most hosts.
type Options struct {
	// Root is where a container has the host's file systems, /proc and /sys
	// among them. It is for Linux only.
	Root string
	// Mounts are the paths whose free space counts. The default is every
	// writable local file system.
	Mounts []string
	// PerDevice adds the metrics of each disk, file system and interface to
	// those of the whole host.
	PerDevice bool
}

// Plugin remembers its last reading, to give shares and latencies for the time
// since. It is not safe for concurrent use.
type Plugin struct {
	o       Options
	system  system
	sources []source

	last     time.Time
	cpu      *cpuTimes
	stalled  map[string]float64
	disks    devices
	networks devices
	space    chan spaceReading // not nil while a reading is under way
	// These belong to the goroutine that reads the space.
	found    []space
	searched time.Time
}

type source struct {
	name string
	read func(context.Context, *reading) error
}

// New fails only if the options are wrong or the system cannot be read at all.
func New(o Options) (*Plugin, error) {
	sys, err := newSystem(o.Root)
	if err != nil {
		return nil, err
	}
	for _, path := range o.Mounts {
		if _, err := statSpace(o.Root, path); err != nil {
			return nil, fmt.Errorf("mounts: %w", err)
		}
	}
	p := &Plugin{o: o, system: sys, stalled: map[string]float64{}}
	p.sources = []source{
		{"CPU", p.readCPU}, {"load", sys.readLoad}, {"memory", sys.readMemory}, {"pressure", p.readPressure},
		{"disks", p.readDisks}, {"network", p.readNetwork}, {"free space", p.readSpace},
	}
	return p, nil
}

// Collect returns one report. Values that need two readings are missing from the
// first. A source that cannot be read is named in the error, and the rest is returned.
func (p *Plugin) Collect(ctx context.Context) ([]telemetry.Report, error) {
	now := time.Now()
	r := &reading{seconds: now.Sub(p.last).Seconds()}
	p.last = now
	var errs []error
	for _, s := range p.sources {
		if err := s.read(ctx, r); err != nil {
			errs = append(errs, fmt.Errorf("read %s: %w", s.name, err))
		}
	}
	if len(r.Metrics) == 0 {
		return nil, errors.Join(errs...)
	}
	return []telemetry.Report{r.Report}, errors.Join(errs...)
}

// reading is a report in the making.
type reading struct {
	telemetry.Report
	seconds float64 // since the reading before
}

func (r *reading) gauge(name string, value float64)   { r.add(name, telemetry.Gauge, value) }
func (r *reading) counter(name string, value float64) { r.add(name, telemetry.Counter, value) }

func (r *reading) add(name string, kind telemetry.Kind, value float64) {
	r.Metrics, r.Values = append(r.Metrics, telemetry.Metric{Name: name, Kind: kind}), append(r.Values, value)
}

func label(name, value string) string { return "{" + name + "=" + strconv.Quote(value) + "}" }

// percent clamps, since the kernel's clocks disagree slightly, and is NaN if
// there is no whole.
func percent(part, whole float64) float64 {
	if whole <= 0 {
		return math.NaN()
	}
	return rounded(min(max(100*part/whole, 0), 100), 0.01)
}

// rounded drops the digits of a quotient that its kernel counters cannot vouch for. They
// would be most of what the archive keeps of a host. unit is a negative power of ten.
func rounded(v, unit float64) float64 { return math.Round(v/unit) / math.Round(1/unit) }

// cpuTimes are since boot, over all CPUs, in any one unit. Busy includes system.
type cpuTimes struct{ busy, system, iowait, steal, idle float64 }

func (t cpuTimes) total() float64 { return t.busy + t.iowait + t.steal + t.idle }

func (p *Plugin) readCPU(ctx context.Context, r *reading) error {
	now, err := p.system.cpu(ctx)
	if err != nil {
		return err
	}
	before := now
	if p.cpu != nil {
		before = *p.cpu
	}
	p.cpu = &now
	total := now.total() - before.total()
	r.gauge("cpu_busy_percent", percent(now.busy-before.busy, total))
	r.gauge("cpu_system_percent", percent(now.system-before.system, total))
	if linux {
		r.gauge("cpu_iowait_percent", percent(now.iowait-before.iowait, total))
		r.gauge("cpu_steal_percent", percent(now.steal-before.steal, total))
	}
	return nil
}

// readPressure works from the totals, because the kernel's own averages trail by
// ten seconds and would blur the edges between states.
func (p *Plugin) readPressure(_ context.Context, r *reading) error {
	before := p.stalled
	var err error
	p.stalled, err = p.system.stalled()
	for _, resource := range pressureResources {
		if now, ok := p.stalled[resource]; ok {
			share := math.NaN()
			if then, ok := before[resource]; ok {
				share = percent(now-then, r.seconds)
			}
			r.gauge("pressure_"+resource+"_percent", share)
		}
	}
	return err
}

var pressureResources = []string{"cpu", "memory", "io"}
