package e2e

import (
	"encoding/json"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"ballast/internal/bus/bustest"
	"ballast/internal/dashboards/view"
	"ballast/internal/pgtest"
)

// awaitTerm waits out a takeover, during which a server may have no answer.
func (s *server) awaitTerm(term int64) (status view.Status) {
	s.t.Helper()
	patiently(s.t, "another server leads", func() bool {
		response, err := http.Get(s.url + "/api/v1/status")
		check(s.t, err)
		defer response.Body.Close()
		return json.NewDecoder(response.Body).Decode(&status) == nil && status.Leader != nil && status.Leader.Term >= term
	})
	return status
}

func TestASecondServerTakesOverFromOneThatFreezesOrIsKilled(t *testing.T) {
	t.Parallel()
	postgres, nats := pgtest.URL(t), bustest.Start(t)
	args := []string{"--postgres", postgres, "--nats", nats.URL, "--window", "1s"}
	a, b := serve(t, args...), serve(t, args...)
	agent := startCounter(t, nats.URL, "node")
	leads := func(s *server, status view.Status) {
		t.Helper()
		if !strings.Contains(status.Leader.Server, strings.TrimPrefix(s.url, "http://")) {
			t.Fatalf("%+v leads, and not %s", status.Leader, s.url)
		}
	}
	leads(a, b.awaitTerm(1))
	if out := ballast(t, "status", "--server", b.url).stdout; !strings.Contains(out, "in term 1") {
		t.Errorf("the status does not name the leader:\n%s", out)
	}

	check(t, a.cmd.Process.Signal(syscall.SIGSTOP))
	status := b.awaitTerm(2)
	leads(b, status)
	b.await("reports flow without the first server", func(now view.Status) bool { return now.Samples > status.Samples })
	check(t, a.cmd.Process.Signal(syscall.SIGCONT))
	leads(b, a.awaitTerm(2))

	b.end(syscall.SIGKILL)
	leads(a, a.awaitTerm(3))
	agent.stop()
	a.stop()
}
