package enforce

import (
	"testing"
	"time"

	"ballast/internal/bus/bustest"
)

func TestARosterReadsAgainOnlyWhenItsReadingIsOld(t *testing.T) {
	js := bustest.Start(t).JetStream()
	var r Roster
	for left, want := range map[time.Duration]int{time.Hour: 1, 0: 0} {
		old := &reading{[]Report{{Enforcer: "gone"}}, time.Now().Add(left)}
		r.last.Store(old)
		if got, err := r.Reports(t.Context(), js); err != nil || len(got) != want || (r.last.Load() == old) != (left > 0) {
			t.Errorf("with %s left: %v, %v", left, got, err)
		}
	}
}
