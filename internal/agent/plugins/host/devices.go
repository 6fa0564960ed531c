package host

import (
	"context"
	"maps"
	"math"
	"slices"
)

// counters are a device's running totals, indexed by the disk or network constants.
type counters [8]float64

const (
	diskReadBytes = iota
	diskWriteBytes
	diskReads
	diskWrites
	diskReadSeconds
	diskWriteSeconds
	diskBusySeconds
	diskQueueSeconds
)

const (
	networkReceiveBytes = iota
	networkTransmitBytes
	networkErrors
	networkDrops
)

// The names of the counters that are reported as they are, in the constants' order.
var (
	diskCounters    = []string{"disk_read_bytes_total", "disk_write_bytes_total", "disk_reads_total", "disk_writes_total"}
	networkCounters = []string{"network_receive_bytes_total", "network_transmit_bytes_total", "network_errors_total", "network_drops_total"}
)

// devices sums counters over devices that come, go and restart. The sum starts
// from the first reading and then grows only by what a device was seen to add,
// so it never jumps.
type devices struct {
	last map[string]counters
	sum  counters
	// stale is set while the last reading is older than one interval.
	stale bool
}

// update returns each device's rise since the last reading, NaN where that is unknown.
func (d *devices) update(now map[string]counters) map[string]counters {
	rises := make(map[string]counters, len(now))
	for name, c := range now {
		before, known := d.last[name]
		var rise counters
		for i := range c {
			rise[i] = math.NaN()
			switch {
			case d.last == nil:
				d.sum[i] += c[i]
			case known && c[i] >= before[i]:
				d.sum[i] += c[i] - before[i]
				if !d.stale {
					rise[i] = c[i] - before[i]
				}
			}
		}
		rises[name] = rise
	}
	d.last, d.stale = now, false
	return rises
}

func (r *reading) counters(names []string, labels string, c counters) {
	for i, name := range names {
		r.counter(name+labels, c[i])
	}
}

func (p *Plugin) readDisks(ctx context.Context, r *reading) error {
	now, err := p.system.disks(ctx)
	if err != nil || len(now) == 0 {
		p.disks.stale = true
		return err
	}
	rises := p.disks.update(now)
	r.counters(diskCounters, "", p.disks.sum)
	r.diskGauges("", combine(rises))
	if p.o.PerDevice {
		for _, name := range slices.Sorted(maps.Keys(now)) {
			r.counters(diskCounters, label("device", name), now[name])
			r.diskGauges(label("device", name), rises[name])
		}
	}
	return nil
}

// combine adds up the known rises, but takes busy time from the busiest disk: one
// saturated disk among twenty is what clients feel.
func combine(rises map[string]counters) counters {
	var all counters
	for i := range all {
		all[i] = math.NaN()
		for _, rise := range rises {
			switch {
			case math.IsNaN(rise[i]):
			case math.IsNaN(all[i]):
				all[i] = rise[i]
			case i == diskBusySeconds:
				all[i] = max(all[i], rise[i])
			default:
				all[i] += rise[i]
			}
		}
	}
	return all
}

// diskGauges gives an idle disk a latency of zero, as iostat does.
func (r *reading) diskGauges(labels string, rise counters) {
	r.gauge("disk_read_latency_seconds"+labels, rounded(rise[diskReadSeconds]/max(rise[diskReads], 1), 1e-7))
	r.gauge("disk_write_latency_seconds"+labels, rounded(rise[diskWriteSeconds]/max(rise[diskWrites], 1), 1e-7))
	r.gauge("disk_queue_requests"+labels, rounded(rise[diskQueueSeconds]/r.seconds, 0.001))
	if linux {
		r.gauge("disk_busy_percent"+labels, percent(rise[diskBusySeconds], r.seconds))
	}
}

func (p *Plugin) readNetwork(ctx context.Context, r *reading) error {
	now, err := p.system.networks(ctx)
	if err != nil || len(now) == 0 {
		return err
	}
	p.networks.update(now)
	r.counters(networkCounters, "", p.networks.sum)
	if p.o.PerDevice {
		for _, name := range slices.Sorted(maps.Keys(now)) {
			r.counters(networkCounters, label("device", name), now[name])
		}
	}
	return nil
}
