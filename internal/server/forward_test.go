package server

import (
	"bufio"
	"context"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"ballast/internal/bus/bustest"
	"ballast/internal/config"
	"ballast/internal/dashboards/view"
	"ballast/internal/pgtest"
)

// group starts servers that share an archive and a bus, each with TLS.
type group struct {
	*testing.T
	config config.File
	client *http.Client
}

func newGroup(t *testing.T) *group {
	t.Parallel()
	lender := httptest.NewTLSServer(nil) // of a certificate, and a client that trusts it
	t.Cleanup(lender.Close)
	g := &group{t, config.Default(), lender.Client()}
	key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	check(t, err)
	c := &g.config.Server
	c.CertFile = g.file(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw}))
	c.KeyFile = g.file(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	c.Postgres, c.Listen, g.config.NATS.URL = pgtest.URL(t), "127.0.0.1:0", bustest.Start(t).URL
	return g
}

func (g *group) file(content []byte) string {
	path := filepath.Join(g.TempDir(), "file")
	check(g, os.WriteFile(path, content, 0o600))
	return path
}

func (g *group) start() (s *Server, stop func()) {
	s, err := Open(g.Context(), g.config, slog.New(slog.DiscardHandler))
	check(g, err)
	ctx, cancel := context.WithCancel(g.Context())
	stopped := make(chan error)
	go func() { stopped <- s.Run(ctx) }()
	stop = sync.OnceFunc(func() {
		cancel()
		check(g, <-stopped)
		s.Close()
	})
	g.Cleanup(stop)
	return s, stop
}

func (g *group) send(s *Server, token, method, target, body string) *http.Response {
	g.Helper()
	r, err := http.NewRequestWithContext(g.Context(), method, s.URL+target, strings.NewReader(body))
	check(g, err)
	r.Header.Set("Authorization", "Bearer "+token)
	response, err := g.client.Do(r)
	check(g, err)
	return response
}

func (g *group) ask(s *Server, token, method, target, body string) (int, string) {
	g.Helper()
	response := g.send(s, token, method, target, body)
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	check(g, err)
	return response.StatusCode, string(answer)
}

func TestAFollowerAnswersForTheLeaderAndThenTakesOver(t *testing.T) {
	const token = "the-token-of-an-admin"
	g := newGroup(t)
	g.config.Server.TokenFile = g.file([]byte(token))
	leader, stop := g.start()
	follower, _ := g.start()
	for _, c := range []struct {
		token, method, target, body string
		status                      int
		has                         string
	}{
		{token, "GET", "/api/v1/status", "", 200, leader.listener.Addr().String()},
		{"wrong", "GET", "/api/v1/status", "", 401, "token"},
		{"wrong", "GET", "/metrics", "", 401, "token"},
		{token, "GET", "/metrics", "", 200, "\nballast_leader 0\n"},
		{"", "GET", "/readyz", "", 200, "ok"},
		{token, "GET", "/", "", 200, "<html"},
		{token, "POST", "/api/v1/commands", `{"action": "pause", "who": "ann"}`, 200, "ann (127.0.0.1 through 127.0.0.1)"},
		{token, "POST", "/api/v1/feedback", `{"client": "app", "transfers": [{"operation": "read", "duration_seconds": 1}]}`, 200, "1"},
	} {
		if status, answer := g.ask(follower, c.token, c.method, c.target, c.body); status != c.status || !strings.Contains(answer, c.has) {
			t.Errorf("%s %s: %d %.300s", c.method, c.target, status, answer)
		}
	}
	events := g.send(follower, token, "GET", "/api/v1/events", "")
	defer events.Body.Close()
	_, err := bufio.NewReader(events.Body).ReadString('\n')
	check(t, err)

	stop()
	_, _ = io.Copy(io.Discard, events.Body) // it must end, so that a browser connects again
	var status view.Status
	bustest.Eventually(t, "the follower leads, and has the feedback", func() bool {
		code, answer := g.ask(follower, token, "GET", "/api/v1/status", "")
		return code == http.StatusOK && json.Unmarshal([]byte(answer), &status) == nil && status.Feedback == 1
	})
	if status.Leader.Term != 2 || !strings.Contains(status.Leader.Server, follower.listener.Addr().String()) || !follower.Backend().Policies().Paused {
		t.Errorf("after the takeover: %+v, %+v", status.Leader, follower.Backend().Policies())
	}
}

func TestAFollowerOpensNoWayAroundItsToken(t *testing.T) {
	g := newGroup(t)
	g.start()
	g.config.Server.TokenFile = g.file([]byte("the-token-of-an-admin"))
	follower, _ := g.start()
	if status, answer := g.ask(follower, "", "GET", "/api/v1/status", ""); status != http.StatusServiceUnavailable || !strings.Contains(answer, "same token files") {
		t.Errorf("%d %s", status, answer)
	}
}

func TestOnlyTheLeadersCertificateIsTrusted(t *testing.T) {
	other := httptest.NewUnstartedServer(http.NotFoundHandler())
	other.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	other.StartTLS()
	defer other.Close()
	for fingerprint, trusted := range map[string]bool{fingerprintOf(other.Certificate().Raw): true, fingerprintOf(nil): false, "": false} {
		response, err := (&http.Client{Transport: &http.Transport{TLSClientConfig: pinned(fingerprint)}}).Get(other.URL)
		if err == nil {
			check(t, response.Body.Close())
		}
		if (err == nil) != trusted {
			t.Errorf("fingerprint %q: %v", fingerprint, err)
		}
	}
}
