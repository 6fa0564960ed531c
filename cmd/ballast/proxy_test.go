package main

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/internal/config"
	"ballast/internal/listen"
	"ballast/internal/policies/enforce"
	"ballast/internal/policies/lease"
	"ballast/internal/storage/proxy"
	"ballast/policies"
)

func TestProxyRefusesUnsafeSettings(t *testing.T) {
	const store = "http://127.0.0.1:9000"
	for want, c := range map[string]config.Proxy{
		"--upstream must be":       {Upstream: "127.0.0.1:9000"},
		"user or password":         {Upstream: "http://key:hunter2@127.0.0.1"},
		"path or query":            {Upstream: store + "/bucket"},
		"would open the store":     {Upstream: store, Listen: ":7470"},
		"--client-ca-file needs":   {Upstream: store, Listen: ":7470", ClientCAFile: "ca.pem"},
		"--upstream-ca-file needs": {Upstream: store, Listen: "127.0.0.1:0", UpstreamCAFile: "ca.pem"},
	} {
		if _, err := proxyOptions(c); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%+v: %v, want %q", c, err, want)
		}
	}
}

// selfSigned writes a certificate for loopback that is its own authority, and its key.
func selfSigned(t *testing.T) (pair tls.Certificate, certFile, keyFile string) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	cert, unsigned := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, unmarshalled := x509.MarshalPKCS8PrivateKey(private)
	certFile, keyFile = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	if err := errors.Join(unsigned, unmarshalled,
		os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}), 0o600),
		os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600)); err != nil {
		t.Fatal(err)
	}
	return tls.Certificate{Certificate: [][]byte{cert}, PrivateKey: private}, certFile, keyFile
}

func TestProxyAdmitsOnlyCertifiedClients(t *testing.T) {
	store := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer store.Close()
	c := config.Default().Proxy
	c.Upstream = store.URL
	_, c.CertFile, c.KeyFile = selfSigned(t)
	stranger, _, _ := selfSigned(t)
	var known tls.Certificate
	known, c.ClientCAFile, _ = selfSigned(t)
	o, refused := proxyOptions(c)
	trust, untrusted := listen.ClientTLS(c.CertFile)
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err := errors.Join(refused, untrusted, err); err != nil {
		t.Fatal(err)
	}
	o.Enforcer = enforce.New(enforce.Options{Name: "edge", Role: enforce.Proxy})
	done := make(chan error, 1)
	go func() { done <- proxy.Serve(t.Context(), l, o) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
	for name, cert := range map[string]*tls.Certificate{"known": &known, "stranger": &stranger, "none": {}} {
		client := trust.Clone()
		client.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return cert, nil }
		response, err := (&http.Client{Transport: &http.Transport{TLSClientConfig: client, DisableKeepAlives: true}}).Get("https://" + l.Addr().String())
		if served := err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK; served != (name == "known") {
			t.Errorf("certificate %s: served is %v: %v", name, served, err)
		}
	}
}

func TestProxyReportsObeysAndOutlastsNATS(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	await := func(what string, done func() bool) {
		t.Helper()
		for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
			if time.Now().After(deadline) {
				t.Fatal("gave up waiting for", what)
			}
		}
	}
	store := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "data") }))
	defer store.Close()
	free, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	check(free.Close())
	nats, c := bustest.Start(t), config.Default().Proxy
	c.Upstream, c.Listen, c.Name, c.LogLevel = store.URL, free.Addr().String(), "edge", "error"
	js := nats.JetStream()
	publisher, err := lease.NewPublisher(t.Context(), js, nil)
	check(err)
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	done := make(chan error, 1)
	go func() { done <- runProxy(ctx, c, config.NATS{URL: nats.URL}) }()
	served := func() bool {
		response, err := store.Client().Get("http://" + c.Listen + "/bucket/key")
		return err == nil && response.Body.Close() == nil && response.StatusCode == http.StatusOK
	}
	await("the proxy", served)
	stream, err := js.Stream(ctx, bus.Stream)
	check(err)
	await("feedback", func() bool {
		_, err := stream.GetLastMsgForSubject(ctx, bus.FeedbackSubject("edge"))
		return err == nil
	})

	const ttl = 3 * time.Second
	began := time.Now()
	_, err = publisher.Sync(ctx, []policies.Policy{{ID: "stall", Kind: policies.Throttle, Mode: policies.Enforce, Rate: 1}}, began, ttl)
	check(err)
	await("a report", func() bool {
		reports, _ := enforce.Reports(ctx, js)
		return len(reports) == 1 && reports[0].Enforcer == "edge" && len(reports[0].Policies) == 1
	})
	nats.Stop()
	if first, second := served(), served(); !first || !second || time.Since(began) < ttl-time.Second {
		t.Errorf("served %v and %v in %s; the second was to wait out the lease", first, second, time.Since(began))
	}
	stop()
	check(<-done)
}
