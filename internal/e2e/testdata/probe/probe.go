// The soak adds this file and clock.s to both programs, by overlay.json. No release has them.

package main

import (
	"fmt"
	"net/http"
	"os"
	"runtime"
	"runtime/pprof"
	"strconv"
	"sync/atomic"
	"time"
)

// clockShift is the seconds that are added to this process's wall clock.
var clockShift int64

// hookClock reports false if the kernel has no vDSO.
func hookClock() bool

func init() {
	addr := os.Getenv("E2E_PROBE")
	if addr == "" {
		return
	}
	if !hookClock() {
		panic("there is no vDSO, so the clock cannot be shifted")
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/clock/{seconds}", func(w http.ResponseWriter, r *http.Request) {
		seconds, _ := strconv.ParseInt(r.PathValue("seconds"), 10, 64) // the answer shows a mistake
		atomic.StoreInt64(&clockShift, seconds)
		fmt.Fprint(w, time.Now().Unix())
	})
	mux.HandleFunc("/usage", func(w http.ResponseWriter, _ *http.Request) {
		// The second collection empties pools.
		runtime.GC()
		runtime.GC()
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		fmt.Fprintln(w, runtime.NumGoroutine(), m.HeapAlloc+m.StackInuse)
	})
	mux.HandleFunc("/goroutines", func(w http.ResponseWriter, _ *http.Request) {
		_ = pprof.Lookup("goroutine").WriteTo(w, 1)
	})
	go func() { panic(http.ListenAndServe(addr, mux)) }()
}
