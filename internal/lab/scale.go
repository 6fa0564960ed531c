package lab

import (
	"math"
	"time"

	"ballast/internal/lab/workload"
	"ballast/internal/lab/world"
	"ballast/internal/storage/block"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/upkeep"
)

// Transfers take their real time. Bytes are scaled down so that they cost little
// CPU, and everything slower than a transfer is sped up: a second is a minute.
const (
	// blockSize is a real block here, which stands for one of the default size.
	blockSize = 8 << 10
	sizeScale = block.DefaultSize / blockSize

	// Window is the width of the server's windows.
	Window = time.Second
	// reportInterval is that of the agents.
	reportInterval = Window / 2
	// refresh is the pause between the engine's looks at the nodes.
	refresh = time.Second

	// defaultLearn is how long the workload runs before anything is measured.
	defaultLearn = 60 * time.Second
	// defaultMeasure is how long it is measured.
	defaultMeasure = 120 * time.Second
)

var (
	hardDisk = world.Speed{Delay: 8 * time.Millisecond, Bandwidth: 100e6 / sizeScale}
	tenGigE  = world.Speed{Delay: 200 * time.Microsecond, Bandwidth: 1250e6 / sizeScale}
	// upkeepTimes are the defaults, a minute for a second.
	upkeepTimes = upkeep.Options{
		RepairDelay: 10 * time.Second, Grace: 10 * time.Second, Tick: 500 * time.Millisecond,
		CollectInterval: time.Minute, RepairInterval: 6 * time.Minute,
	}
)

// megabytes returns what so many real bytes stand for.
func megabytes(bytes int64) float64 { return float64(bytes) * sizeScale / 1e6 }

// usage is a time during which the disks are to be busy for a share of it.
type usage struct {
	length time.Duration
	share  float64
}

// scans returns the workload that keeps healthy disks about so busy when replicas
// are chosen at random: scans with seven times as much computing as unhindered
// reading, and steady appends of a tenth of the bytes read at the mean use.
func scans(seed uint64, nodes int, zipf, meanUse float64, phases []usage) workload.Workload {
	const appended = 0.1
	service, seek := hardDisk.Time(blockSize).Seconds(), hardDisk.Delay.Seconds()
	perAppend := cluster.DefaultReplicas * (service + 2*seek) // a block, and a record read and written
	appends := appended * meanUse * float64(nodes) / (service + appended*perAppend)
	wait := func(use float64) float64 { return service * use / (2 * (1 - use)) } // in an M/D/1 queue
	alone := hardDisk.Time(blockSize) + tenGigE.Time(blockSize)
	w := workload.Workload{
		Seed: seed, Bucket: "lab", Files: 100, FileBlocks: 4, BlockSize: blockSize, Zipf: zipf,
		Compute: 7 * alone, Writers: nodes,
	}
	// An append waits for the slowest of three disks twice, for its block and its record.
	w.Pause = time.Duration((float64(nodes)/appends - service - 4*wait(meanUse)) * float64(time.Second))
	for _, p := range phases {
		reads := (p.share*float64(nodes) - appends*perAppend) / service
		w.Phases = append(w.Phases, workload.Phase{Length: p.length, Scanners: int(math.Round(reads * (8*alone.Seconds() + wait(p.share))))})
	}
	return w
}
