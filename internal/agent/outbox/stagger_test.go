package outbox

import (
	"fmt"
	"testing"
	"time"

	"ballast/internal/agent/agenttest"
	"ballast/internal/bus/bustest"
)

func TestAFleetIsSpreadEvenlyOverTheStartOfTheInterval(t *testing.T) {
	for interval, spread := range map[time.Duration]time.Duration{5 * time.Second: 1500 * time.Millisecond, 10 * time.Second: maxStagger, time.Hour: maxStagger} {
		var tenths [10]int
		for n := range 10_000 {
			wait := Stagger(fmt.Sprint("osd-", n), interval)
			if wait < 0 || wait >= spread {
				t.Fatalf("at an interval of %s, a sender waits %s", interval, wait)
			}
			tenths[10*wait/spread]++
		}
		for _, senders := range tenths {
			if senders < 850 || senders > 1150 {
				t.Errorf("at an interval of %s, the tenths of %s have %v senders", interval, spread, tenths)
			}
		}
	}
	if wait := Stagger("osd-1", 2*time.Second); wait != 0 {
		t.Errorf("at a short interval, a sender waits %s", wait)
	}
}

func TestReportsWaitTheirTurnUnlessTheAgentStops(t *testing.T) {
	js := bustest.Start(t).JetStream()
	idle := newRig(t, js, t.TempDir())
	agenttest.Must(t, idle.Put(report(1, 1), time.Hour))
	if len(idle.wake) > 0 {
		t.Error("a report was to be sent an hour early")
	}
	agenttest.Must(t, idle.Put(report(1, 1), time.Millisecond))
	<-idle.wake

	r := start(t, js, t.TempDir())
	agenttest.Must(t, r.Put(report(1, 1), time.Hour))
	agenttest.Must(t, r.stop())
	start(t, js, r.dir).wantDelivered(1)
}
