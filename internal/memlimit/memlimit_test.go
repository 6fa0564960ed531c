package memlimit

import (
	"runtime"
	"runtime/debug"
	"testing"
	"time"
)

func TestTheLimitFollowsTheNeed(t *testing.T) {
	await := func(what string, reached func(limit int64) bool) {
		t.Helper()
		for deadline := time.Now().Add(time.Minute); !reached(debug.SetMemoryLimit(-1)); runtime.GC() {
			if time.Now().After(deadline) {
				t.Fatalf("%s, the limit is %d", what, debug.SetMemoryLimit(-1))
			}
		}
	}
	t.Setenv("GOMEMLIMIT", "")
	t.Setenv("GOGC", "")
	Follow()
	large := make([]byte, least) // never touched, so it takes no memory
	await("with a large heap", func(limit int64) bool { return limit > least+least/10 && limit < 2*least })
	runtime.KeepAlive(large)
	await("with a small heap", func(limit int64) bool { return limit == least })
}
