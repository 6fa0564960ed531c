package embedded

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
)

func TestAFloodOfWarningsHidesNoError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		l := newLogger(slog.New(slog.NewTextHandler(&out, nil)))
		for client := range 1000 {
			l.Warnf("client %d is slow", client)
		}
		l.Errorf("the disk is full")
		if log := out.String(); strings.Count(log, "is slow") != 20 || !strings.Contains(log, "the disk is full") {
			t.Error(log)
		}
	})
}
