package tracker

import (
	"testing"
	"time"

	"ballast/modeler"
)

func TestAWindowWaitsForReportsThatComeInBatches(t *testing.T) {
	const lag = 5 * time.Second
	w := trained(t)
	w.Lag = func(time.Time) time.Duration { return lag }
	// The storm's window had closed before the lag was known, and stays closed.
	if s := w.stepAfter(time.Second); s.State.Grade != modeler.Bad || !w.present.through.Equal(minute(60)) {
		t.Fatalf("through %s the state is %+v", w.present.through, s.State)
	}
	if s := w.stepAt(minute(61).Add(lag)); s.State.Grade != modeler.Bad {
		t.Fatalf("while the next window's reports are on their way, the state is %+v", s.State)
	}
	w.send(calm)
	if s := w.stepAt(minute(61).Add(lag + maxGrace)); s.State.Grade != modeler.Good {
		t.Fatalf("once they have come, the state is %+v", s.State)
	}
}
