package tracker

import (
	"os"
	"runtime/debug"
	runtimemetrics "runtime/metrics"
	"sync/atomic"
)

// Go lets the heap double between collections. A large cluster's holds mostly the
// tracker's numbers, which are cheap to mark, and may grow by only headroom, or by
// leastPercent if that is more.
const (
	headroom                   = 128 << 20
	leastPercent, usualPercent = 25, 100
)

// spared is by how much the process's GOGC has been lowered.
var spared atomic.Uint64

// spareMemory sets GOGC for a live heap of so many bytes, unless the operator has.
func spareMemory(live uint64) {
	const step = 5 // each change stops the world
	percent := min(max(100*headroom/max(1, live), leastPercent), usualPercent) / step * step
	if lowered := usualPercent - percent; os.Getenv("GOGC") == "" && spared.Swap(lowered) != lowered {
		debug.SetGCPercent(int(percent))
	}
}

func liveHeap() uint64 {
	sample := []runtimemetrics.Sample{{Name: "/gc/heap/live:bytes"}}
	runtimemetrics.Read(sample)
	return sample[0].Value.Uint64()
}
