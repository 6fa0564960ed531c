package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"

	"ballast/internal/bus/bustest"
	"ballast/internal/dashboards/view"
	"ballast/internal/pgtest"
)

func fetch(t *testing.T, client *http.Client, url string) (int, string) {
	t.Helper()
	response, err := client.Get(url)
	check(t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	check(t, err)
	return response.StatusCode, string(body)
}

func TestServeAnswersAndHoldsItsDirectory(t *testing.T) {
	t.Parallel()
	args := []string{"--dir", t.TempDir(), "--nats-listen", anyPort}
	s := serve(t, args...)
	for route, want := range map[string]string{
		"/healthz": "ok", "/readyz": "ok", "/metrics": "ballast_nodes_up 0", "/api/v1/nodes": "[]", "/api/v1/models": "[]",
		"/api/v1/status": `"nodes_up":0,"samples":0`, "/api/v1/policies": `"derived":[],"published":[]}`, "/api/v1/windows": "[]",
	} {
		if code, body := fetch(t, http.DefaultClient, s.url+route); code != http.StatusOK || !strings.Contains(body, want) {
			t.Errorf("%s: %d %s, want %s", route, code, body, want)
		}
	}
	for _, route := range []string{"model", "models/1", "models/1/file"} {
		if code, body := fetch(t, http.DefaultClient, s.url+"/api/v1/"+route); code != http.StatusNotFound {
			t.Errorf("%s: %d %s", route, code, body)
		}
	}
	refused(t, 1, "in use by process", with(args, "serve", "--listen", anyPort)...)
	refused(t, 1, "--listen", "serve", "--listen", strings.TrimPrefix(s.url, "http://"), "--nats-listen", anyPort)
	s.stop()
	if log := s.log(); strings.Contains(log, "level=WARN") || strings.Contains(log, "level=ERROR") {
		t.Error("a clean run complains")
	}
	serve(t, args...).stop()
}

func TestServeWithItsOwnNATSHoldsItsDatabaseUntilKilled(t *testing.T) {
	t.Parallel()
	args := []string{"--postgres", pgtest.URL(t), "--nats-listen", anyPort}
	s := serve(t, args...)
	refused(t, 1, "same --nats", with(args, "serve", "--listen", anyPort)...)
	s.end(syscall.SIGKILL)
	serve(t, args...).stop()
}

func TestServeRefusesWrongSettings(t *testing.T) {
	t.Parallel()
	// No host has this address, so nothing is exposed even if a refusal is missing.
	const elsewhere = "192.0.2.1:0"
	for message, args := range map[string][]string{
		"--token-file":      {"--listen", elsewhere},
		"--nats-token-file": {"--nats-listen", elsewhere},
		"only one of them":  {"--nats", "nats://" + anyPort},
		"--key-file":        {"--cert-file", "cert.pem"},
		"--history":         {"--history", "3"},
		"--long-term":       {"--long-term", "guess"},
	} {
		refused(t, 2, message, with(args, "serve", "--listen", anyPort, "--nats-listen", anyPort)...)
	}
}

// credentials are the PEM files of a certificate for 127.0.0.1, which Client trusts.
type credentials struct {
	*httptest.Server
	cert, key string
}

func certificate(t *testing.T) credentials {
	lender := httptest.NewTLSServer(http.NotFoundHandler())
	t.Cleanup(lender.Close)
	der, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	check(t, err)
	return credentials{lender,
		writeFile(t, "cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw}))),
		writeFile(t, "key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))),
	}
}

func TestTokensAndTLSGuardHTTPAndNATS(t *testing.T) {
	t.Parallel()
	lender := certificate(t)
	cert, key := lender.cert, lender.key
	token, wrong := writeFile(t, "token", "sesame\n"), writeFile(t, "wrong", "barley\n")
	s := serve(t, "--nats-listen", anyPort, "--token-file", token, "--nats-token-file", token,
		"--cert-file", cert, "--key-file", key, "--log-level", "debug")

	for route, want := range map[string]int{"/healthz": 200, "/readyz": 200, "/metrics": 401, "/api/v1/status": 401} {
		if code, body := fetch(t, lender.Client(), s.url+route); code != want {
			t.Errorf("%s without the token: %d %s", route, code, body)
		}
	}
	refused(t, 1, "--ca-file", "status", "--server", s.url, "--token-file", token)
	refused(t, 1, "--token-file", "status", "--server", s.url, "--ca-file", cert, "--token-file", wrong)
	refused(t, 1, "https://", "status", "--server", strings.TrimPrefix(s.url, "https://"))
	refused(t, 1, "token", "import", exampleMetrics, "--nats", s.nats, "--nats-ca-file", cert, "--nats-token-file", wrong)

	start(t, "ballast-agent", "--interval", "500ms", "--nats", s.nats, "--nats-ca-file", cert, "--nats-token-file", token)
	patiently(t, "the agent is up", func() bool {
		return parse[view.Status](t, ballast(t, "status", "--json", "--server", s.url, "--ca-file", cert, "--token-file", token).stdout).NodesUp == 1
	})
	if s.stop(); strings.Contains(s.log(), "sesame") {
		t.Error("the token is in the log")
	}
}

func TestServeRidesOutNATSBeingAway(t *testing.T) {
	t.Parallel()
	nats := bustest.Start(t)
	s := serve(t, "--nats", nats.URL)
	ready := func(want int) func() bool {
		return func() bool {
			code, _ := fetch(t, http.DefaultClient, s.url+"/readyz")
			return code == want
		}
	}
	nats.Stop()
	bustest.Eventually(t, "the server is not ready", ready(http.StatusServiceUnavailable))
	s.await("it warns", func(status view.Status) bool { return strings.Contains(strings.Join(status.Warnings, " "), "NATS") })
	nats.Restart()
	bustest.Eventually(t, "the server is ready", ready(http.StatusOK))

	for range 2 {
		check(t, post(s.url, `{"id": "once", "client": "app", "transfers": [{"operation": "read", "duration_seconds": 0.1}]}`))
	}
	check(t, post(s.url, `{"client": "app", "transfers": [{"operation": "read", "duration_seconds": 0.1}, {"operation": "read", "duration_seconds": 0.2}]}`))
	if status := s.await("the feedback is stored", func(status view.Status) bool { return status.Feedback >= 3 }); status.Feedback != 3 {
		t.Errorf("%d transfers are stored; the repeated batch should count once", status.Feedback)
	}
	s.stop()
}
