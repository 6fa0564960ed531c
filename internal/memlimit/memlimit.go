// Package memlimit keeps a large process from taking twice the memory that it needs.
//
// Go lets the heap double between collections, and is slow to hand memory back. It does
// neither near a soft limit, which also counts stacks: NATS takes 40 KB of them for each
// connection. A fixed limit would starve a process that outgrows it, so this one follows the need.
package memlimit

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// least is the limit until the process needs nearly as much. A small one never comes near it.
const least = 750 << 20

// Follow sets the limit after each collection from now on, unless the operator has set GOMEMLIMIT or GOGC.
func Follow() {
	if os.Getenv("GOMEMLIMIT")+os.Getenv("GOGC") == "" {
		follow(struct{}{})
	}
}

func follow(struct{}) {
	needed := need()
	debug.SetMemoryLimit(max(least, needed+needed/6))
	runtime.AddCleanup(new(*byte), follow, struct{}{}) // the next collection finds it unreachable
}

// need returns the bytes that the runtime holds, less garbage and what is free. Stacks
// count half, as a collection halves those that are idle.
func need() int64 {
	samples := []metrics.Sample{
		{Name: "/memory/classes/total:bytes"},
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
		{Name: "/memory/classes/heap/stacks:bytes"},
	}
	metrics.Read(samples)
	bytes := func(i int) int64 { return int64(samples[i].Value.Uint64()) }
	return bytes(0) + bytes(1) - bytes(2) - bytes(3) - bytes(4) - bytes(5)/2
}
