package host

import (
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"ballast/internal/agent/agenttest"
)

// writeHost lays out a host as it is after some steps of ten seconds. Only sda,
// sdb, eth0 and eth1 are hardware; the rest repeat their traffic.
func writeHost(t testing.TB, root string, step int) {
	t.Helper()
	n := func(each int) int { return 1000 + step*each }
	disk := func(name string, reads, ms, busy int) string {
		return fmt.Sprintf("8 0 %s %d 0 %d %d 1000 0 1000 1000 0 %d %d\n", name, n(reads), n(8*reads), n(ms), n(busy), n(ms))
	}
	network := "Inter-|\n face |\n"
	for _, name := range []string{"lo", "eth0", "eth1", "bond0"} {
		network += fmt.Sprintf("%s: %d 0 1 2 0 0 0 0 %d 0 3 4 0 0 0 0\n", name, n(500), n(70))
	}
	for path, text := range map[string]string{
		"proc/stat":         fmt.Sprintf("cpu  %d %d %d %d %d %d %d %d %d 0\n", n(300), n(100), n(50), n(300), n(150), n(25), n(25), n(50), n(200)),
		"proc/loadavg":      "1.50 0.20 0.10 1/100 42\n",
		"proc/meminfo":      "MemTotal: 1000 kB\nMemFree: 10 kB\nMemAvailable: 750 kB\nDirty: 2 kB\nSwapTotal: 8 kB\nSwapFree: 5 kB\n",
		"proc/pressure/cpu": fmt.Sprintf("some avg10=0.00 avg60=0.00 avg300=0.00 total=%d\n", n(2_500_000)),
		"proc/diskstats":    disk("sda", 100, 2000, 9000) + disk("sda1", 100, 2000, 9000) + disk("sdb", 300, 2000, 500) + disk("md0", 400, 4000, 9500),
		"proc/1/net/dev":    network,
		"proc/1/mountinfo": `1 0 9:0 / /my\040data rw - xfs /dev/md0 rw
2 0 9:0 /sub /bound rw - xfs /dev/md0 rw
3 0 7:0 / /snap ro - squashfs /dev/loop0 ro
4 0 0:4 / /nfs rw - nfs4 filer:/export rw
5 0 8:1 / /gone rw - ext4 /dev/sda1 rw
`,
		"my data/file": "", "bound/file": "", "snap/file": "", "nfs/file": "", "sys/block/file": "", "sys/class/net/file": "",
	} {
		agenttest.Must(t, os.MkdirAll(filepath.Dir(filepath.Join(root, path)), 0o700))
		agenttest.Must(t, os.WriteFile(filepath.Join(root, path), []byte(text), 0o600))
	}
	for link, bus := range map[string]string{
		"block/sda": "pci0", "block/sdb": "pci0", "block/md0": "virtual",
		"class/net/eth0": "pci0", "class/net/eth1": "pci0", "class/net/bond0": "virtual", "class/net/lo": "virtual",
	} {
		if step == 0 {
			agenttest.Must(t, os.Symlink("../devices/"+bus+"/"+link, filepath.Join(root, "sys", link)))
		}
	}
}

// afterOneStep returns the second reading of the host, which change may alter first.
func afterOneStep(t *testing.T, perDevice bool, change func(root string)) (got map[string]float64, err error) {
	root := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		writeHost(t, root, 0)
		p, failed := New(Options{Root: root, PerDevice: perDevice})
		agenttest.Must(t, failed)
		reports, failed := p.Collect(t.Context())
		agenttest.Must(t, failed)
		for _, name := range []string{"cpu_busy_percent", "disk_busy_percent", "disk_read_latency_seconds", "pressure_cpu_percent"} {
			if v := agenttest.Values(reports...)[name]; !math.IsNaN(v) {
				t.Errorf("%s is %g after one reading", name, v)
			}
		}
		time.Sleep(10 * time.Second)
		writeHost(t, root, 1)
		change(root)
		reports, err = p.Collect(t.Context())
		got = agenttest.Values(reports...)
	})
	return got, err
}

func wantValues(t *testing.T, got, want map[string]float64) {
	t.Helper()
	for name, w := range want {
		if g, ok := got[name]; !ok || !(math.Abs(g-w) < 1e-9) {
			t.Errorf("%s is %g (present: %t), want %g", name, g, ok, w)
		}
	}
}

func TestHostWideMetrics(t *testing.T) {
	got, err := afterOneStep(t, false, func(string) {})
	agenttest.Must(t, err)
	want := map[string]float64{
		"cpu_busy_percent": 50, "cpu_system_percent": 10, "cpu_iowait_percent": 15, "cpu_steal_percent": 5, "load1": 1.5,
		"memory_used_percent": 25, "memory_dirty_bytes": 2048, "swap_used_bytes": 3072, "pressure_cpu_percent": 25,
		"disk_reads_total": 2400, "disk_read_bytes_total": 5200 * 512, "disk_writes_total": 2000, "disk_write_bytes_total": 2000 * 512,
		"disk_read_latency_seconds": 0.01, "disk_write_latency_seconds": 0, "disk_busy_percent": 90, "disk_queue_requests": 0.4,
		"network_receive_bytes_total": 3000, "network_transmit_bytes_total": 2140, "network_errors_total": 8, "network_drops_total": 12,
	}
	wantValues(t, got, want)
	if len(got) != len(want)+2 || got["disk_free_bytes"] <= 0 || got["disk_used_percent"] <= 0 {
		t.Errorf("want only the free space besides; got %v", got)
	}
}

func TestPerDevice(t *testing.T) {
	got, err := afterOneStep(t, true, func(string) {})
	agenttest.Must(t, err)
	wantValues(t, got, map[string]float64{
		`disk_busy_percent{device="sdb"}`: 5, `disk_read_latency_seconds{device="sda"}`: 0.02, `disk_reads_total{device="sdb"}`: 1300,
		`network_receive_bytes_total{device="eth1"}`: 1500, `disk_free_bytes{mount="/my data"}`: got["disk_free_bytes"],
	})
}

func TestBrokenSourceCostsOnlyItself(t *testing.T) {
	got, err := afterOneStep(t, false, func(root string) {
		agenttest.Must(t, os.WriteFile(filepath.Join(root, "proc/meminfo"), nil, 0o600))
	})
	if !strings.Contains(fmt.Sprint(err), "read memory") {
		t.Errorf("got %v", err)
	}
	wantValues(t, got, map[string]float64{"cpu_busy_percent": 50, "disk_reads_total": 2400})
}

// The files stay open, so each reading must be whole when they grow, and hold nothing old when they shrink.
func TestDisksComeAndGo(t *testing.T) {
	root := t.TempDir()
	writeHost(t, root, 0)
	s, err := newSystem(root)
	agenttest.Must(t, err)
	for i := range 200 {
		agenttest.Must(t, os.Symlink("../devices/pci0", filepath.Join(root, "sys/block", fmt.Sprint("d", i))))
	}
	for _, disks := range []int{1, 200, 2} {
		var text strings.Builder
		for i := range disks {
			fmt.Fprintf(&text, "   8 %7d d%d %d 0 0 0 0 0 0 0 0 0 0\n", i, i, disks)
		}
		agenttest.Must(t, os.WriteFile(filepath.Join(root, "proc/diskstats"), []byte(text.String()), 0o600))
		if got, err := s.disks(t.Context()); err != nil || len(got) != disks || got[fmt.Sprint("d", disks-1)][diskReads] != float64(disks) {
			t.Errorf("of %d disks, got %v, %v", disks, got, err)
		}
	}
}

func TestAnUnmountShowsAtOnceAndOtherChangesWithinAMinute(t *testing.T) {
	root := t.TempDir()
	synctest.Test(t, func(t *testing.T) {
		writeHost(t, root, 0)
		p, err := New(Options{Root: root, PerDevice: true})
		agenttest.Must(t, err)
		reports := func(name string) bool {
			all, err := p.Collect(t.Context())
			agenttest.Must(t, err)
			_, found := agenttest.Values(all...)[name]
			return found
		}
		const space, disk = `disk_free_bytes{mount="/my data"}`, `disk_reads_total{device="sda"}`
		if !reports(space) || !reports(disk) {
			t.Fatal("they are missing from the start")
		}
		// After an unmount, the path lies on another file system.
		path := filepath.Join(root, "my data")
		agenttest.Must(t, errors.Join(os.RemoveAll(path), os.Symlink("/proc", path), os.Truncate(filepath.Join(root, "proc/1/mountinfo"), 0)))
		if reports(space) {
			t.Error("the space beneath an unmounted file system is counted")
		}
		agenttest.Must(t, os.Mkdir(filepath.Join(root, "new"), 0o700))
		agenttest.Must(t, os.WriteFile(filepath.Join(root, "proc/1/mountinfo"), []byte("1 0 9:0 / /new rw - xfs /dev/md0 rw\n"), 0o600))
		agenttest.Must(t, os.Remove(filepath.Join(root, "sys/block/sda")))
		time.Sleep(recheckEvery)
		if !reports(`disk_free_bytes{mount="/new"}`) || reports(disk) {
			t.Error("a new file system is missed, or a disk that is hardware no more is counted")
		}
	})
}

func TestContainerCountsItsVirtualInterfaces(t *testing.T) {
	root := t.TempDir()
	writeHost(t, root, 0)
	agenttest.Must(t, os.RemoveAll(filepath.Join(root, "sys/class")))
	s, err := newSystem(root)
	agenttest.Must(t, err)
	if got, err := s.networks(t.Context()); err != nil || len(got) != 3 {
		t.Errorf("got %v, %v; want all but lo", got, err)
	}
}

// The kernel hands over a long file a page at a time, and makes it anew for each reading.
func TestProcFileIsReadWholeAndAfresh(t *testing.T) {
	long := procFile{path: "/proc/self/smaps"}
	text, err := long.read()
	if agenttest.Must(t, err); len(text) <= os.Getpagesize() || !strings.Contains(text, "[stack]") {
		t.Errorf("got %d bytes, which do not reach the stack", len(text))
	}
	uptime := procFile{path: "/proc/uptime"}
	first, err := uptime.read()
	agenttest.Must(t, err)
	agenttest.Await(t, "another uptime", func() bool {
		now, err := uptime.read()
		return err == nil && now != first
	})
}

func FuzzProcFiles(f *testing.F) {
	for _, seed := range []string{"", "cpu  1 2 3\n", "8 0 sda 1 x\n", "eth0:1 2\n", "some total=\n", "MemTotal: 1\nMemAvailable: 1", "1 - zfs a/b rw"} {
		f.Add(seed)
	}
	root := f.TempDir()
	writeHost(f, root, 0)
	p, err := New(Options{Root: root})
	agenttest.Must(f, err)
	f.Fuzz(func(t *testing.T, text string) {
		for _, name := range []string{"stat", "loadavg", "meminfo", "pressure/cpu", "diskstats", "1/net/dev", "1/mountinfo"} {
			agenttest.Must(t, os.WriteFile(filepath.Join(root, "proc", name), []byte(text), 0o600))
		}
		p.searched = time.Time{}
		reports, err := p.Collect(t.Context())
		if !strings.Contains(text, "cpu ") && !strings.Contains(fmt.Sprint(err), "read CPU") {
			t.Errorf("with no line for the CPUs, got %v", err)
		}
		for _, r := range reports {
			r.Node, r.Time = "n", time.Unix(1, 0)
			agenttest.Must(t, r.Validate())
		}
	})
}
