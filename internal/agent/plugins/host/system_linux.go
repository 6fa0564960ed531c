package host

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

const (
	linux = true
	// The kernel counts in these units whatever a disk's real sector size.
	sectorBytes = 512
)

type system struct {
	stat, load, memory, diskStats, netDev, mountInfo *procFile

	pressure           map[string]*procFile
	blocks, interfaces *hardware
}

func newSystem(root string) (system, error) {
	proc := filepath.Join(cmp.Or(root, "/"), "proc")
	if _, err := os.Stat(proc); err != nil {
		return system{}, fmt.Errorf("%w; root must be the directory that holds the host's proc and sys", err)
	}
	// In a container, the host's mounts and interfaces are those of its first process.
	process := "self"
	if root != "" {
		process = "1"
	}
	file := func(name string) *procFile { return &procFile{path: filepath.Join(proc, name)} }
	sys := filepath.Join(cmp.Or(root, "/"), "sys")
	s := system{
		stat: file("stat"), load: file("loadavg"), memory: file("meminfo"), diskStats: file("diskstats"),
		netDev: file(process + "/net/dev"), mountInfo: file(process + "/mountinfo"),
		pressure: map[string]*procFile{},
		blocks:   &hardware{dir: filepath.Join(sys, "block")}, interfaces: &hardware{dir: filepath.Join(sys, "class", "net")},
	}
	for _, resource := range pressureResources {
		s.pressure[resource] = file("pressure/" + resource)
	}
	return s, nil
}

func (s system) cpu(context.Context) (cpuTimes, error) {
	// User and nice already include the time of guests.
	const user, nice, kernel, idle, iowait, irq, softIRQ, steal = 0, 1, 2, 3, 4, 5, 6, 7
	text, err := s.stat.read()
	if err != nil {
		return cpuTimes{}, err
	}
	var t [steal + 1]float64
	all, _ := after(text, "cpu ")
	err = s.stat.numbers(all, t[:])
	inKernel := t[kernel] + t[irq] + t[softIRQ]
	return cpuTimes{busy: t[user] + t[nice] + inKernel, system: inKernel, iowait: t[iowait], steal: t[steal], idle: t[idle]}, err
}

func (s system) readLoad(_ context.Context, r *reading) error {
	text, err := s.load.read()
	if err != nil {
		return err
	}
	var load [1]float64
	if err = s.load.numbers(text, load[:]); err == nil {
		r.gauge("load1", load[0])
	}
	return err
}

func (s system) readMemory(_ context.Context, r *reading) error {
	text, err := s.memory.read()
	if err != nil {
		return err
	}
	bytes := func(name string) float64 {
		var kib [1]float64
		if rest, found := after(text, name); !found || s.memory.numbers(rest, kib[:]) != nil {
			return math.NaN()
		}
		return 1024 * kib[0]
	}
	total := bytes("MemTotal:")
	used := total - bytes("MemAvailable:")
	if math.IsNaN(used) {
		return errors.New("meminfo lacks MemTotal or MemAvailable")
	}
	r.gauge("memory_used_percent", percent(used, total))
	if dirty := bytes("Dirty:"); !math.IsNaN(dirty) {
		r.gauge("memory_dirty_bytes", dirty)
	}
	if swap := bytes("SwapTotal:") - bytes("SwapFree:"); !math.IsNaN(swap) {
		r.gauge("swap_used_bytes", swap)
	}
	return nil
}

// stalled returns the seconds for which some task has waited for each resource.
// Many kernels and containers do not tell, and that is no failure.
func (s system) stalled() (seconds map[string]float64, failed error) {
	seconds = map[string]float64{}
	for resource, file := range s.pressure {
		var microseconds [1]float64
		text, err := file.read()
		if err == nil {
			some, _ := after(text, "some ")
			_, total, _ := strings.Cut(some, "total=")
			err = file.numbers(total, microseconds[:])
		}
		switch {
		case err == nil:
			seconds[resource] = microseconds[0] / 1e6
		case !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, fs.ErrPermission) && !errors.Is(err, errors.ErrUnsupported):
			failed = err
		}
	}
	return seconds, failed
}

// hardware tells which links in a directory of /sys lead to it. Partitions have no
// link in /sys/block. RAID, LVM, loop devices, bonds, bridges and the like lead
// to devices/virtual, and their traffic is already counted on what lies beneath.
type hardware struct {
	dir   string
	known map[string]bool
	since time.Time
}

// has looks a new name up at once, and the others again after recheckEvery.
func (h *hardware) has(name string) bool {
	if time.Since(h.since) >= recheckEvery {
		h.known, h.since = map[string]bool{}, time.Now()
	}
	physical, known := h.known[name]
	if !known {
		target, err := os.Readlink(filepath.Join(h.dir, name))
		physical = err == nil && !strings.Contains(target, "/virtual/")
		h.known[strings.Clone(name)] = physical // or it would keep the whole file
	}
	return physical
}

func (s system) disks(context.Context) (map[string]counters, error) {
	if _, err := os.Stat(s.blocks.dir); err != nil {
		return nil, fmt.Errorf("cannot tell disks from partitions: %w", err)
	}
	text, err := s.diskStats.read()
	if err != nil {
		return nil, err
	}
	const reads, readSectors, readMs, writes, writeSectors, writeMs, busyMs, queueMs = 0, 2, 3, 4, 6, 7, 9, 10
	disks := map[string]counters{}
	for line := range strings.Lines(text) {
		name, rest := cutFields(line, 2)
		if !s.blocks.has(strings.ReplaceAll(name, "/", "!")) {
			continue
		}
		var d [queueMs + 1]float64
		if err := s.diskStats.numbers(rest, d[:]); err != nil {
			return nil, err
		}
		disks[name] = counters{
			diskReadBytes: d[readSectors] * sectorBytes, diskWriteBytes: d[writeSectors] * sectorBytes,
			diskReads: d[reads], diskWrites: d[writes],
			diskReadSeconds: d[readMs] / 1e3, diskWriteSeconds: d[writeMs] / 1e3,
			diskBusySeconds: d[busyMs] / 1e3, diskQueueSeconds: d[queueMs] / 1e3,
		}
	}
	return disks, nil
}

// networks returns the physical interfaces or, in a container that has none, all
// but loopback.
func (s system) networks(context.Context) (map[string]counters, error) {
	text, err := s.netDev.read()
	if err != nil {
		return nil, err
	}
	const inBytes, inErrors, inDrops, outBytes, outErrors, outDrops = 0, 2, 3, 8, 10, 11
	physical, virtual := map[string]counters{}, map[string]counters{}
	for line := range strings.Lines(text) {
		colon := strings.LastIndexByte(line, ':')
		if colon < 0 { // a heading
			continue
		}
		var n [outDrops + 1]float64
		if err := s.netDev.numbers(line[colon+1:], n[:]); err != nil {
			return nil, err
		}
		name, c := strings.TrimSpace(line[:colon]), counters{
			networkReceiveBytes: n[inBytes], networkTransmitBytes: n[outBytes],
			networkErrors: n[inErrors] + n[outErrors], networkDrops: n[inDrops] + n[outDrops],
		}
		if s.interfaces.has(name) {
			physical[name] = c
		} else if name != "lo" {
			virtual[name] = c
		}
	}
	if len(physical) == 0 {
		return virtual, nil
	}
	return physical, nil
}

// mounts leaves out network and memory file systems, and those that take no writes.
func (s system) mounts() ([]mount, error) {
	text, err := s.mountInfo.read()
	var mounts []mount
	for line := range strings.Lines(text) {
		// Only the file system's own options count: a service's sandbox marks every mount read-only.
		_, fileSystem, _ := strings.Cut(line, " - ")
		kind, rest, _ := strings.Cut(fileSystem, " ")
		source, options, _ := strings.Cut(rest, " ")
		path, _ := cutFields(line, 4)
		switch {
		case !strings.HasPrefix(options, "rw"):
		case kind == "zfs":
			pool, _, _ := strings.Cut(source, "/")
			mounts = append(mounts, mount{unescape(path), pool})
		case strings.HasPrefix(source, "/dev/") && !strings.HasPrefix(kind, "fuse."):
			mounts = append(mounts, mount{unescape(path), source})
		}
	}
	return mounts, err
}

// unescape undoes the octal escapes of mountinfo, such as \040 for a space.
func unescape(path string) string {
	if plain, err := strconv.Unquote(`"` + strings.ReplaceAll(path, `"`, `\"`) + `"`); err == nil {
		return plain
	}
	return path
}

func blockBytes(s *unix.Statfs_t) float64 { return float64(s.Frsize) }
