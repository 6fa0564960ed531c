// Package bustest gives tests a real NATS server with Ballast's stream.
package bustest

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/bus/embedded"
)

// Server is a NATS server on a loopback port. Its methods fail the test on
// error, so call them from the test's own goroutine.
type Server struct {
	URL string

	t       testing.TB
	dir     string
	running *embedded.Server
}

// Start runs a server, with the stream and the enforcers' bucket made, until the test ends.
func Start(t testing.TB) *Server {
	t.Helper()
	s := &Server{t: t, dir: t.TempDir()}
	s.start("127.0.0.1:0")
	t.Cleanup(s.Stop)
	s.URL = s.running.URL()
	js := s.JetStream()
	_, err := bus.EnsureStream(t.Context(), js, bus.StreamOptions{})
	if err := errors.Join(err, bus.EnsureEnforcers(t.Context(), js)); err != nil {
		t.Fatal(err)
	}
	return s
}

// JetStream returns a new connection that lasts until the test ends. After
// Restart it reconnects by itself, within moments.
func (s *Server) JetStream() jetstream.JetStream {
	s.t.Helper()
	nc, err := nats.Connect(s.URL, nats.MaxReconnects(-1), nats.Timeout(30*time.Second),
		nats.CustomReconnectDelay(func(int) time.Duration { return 10 * time.Millisecond }))
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(nc.Close)
	js, err := jetstream.New(nc)
	if err != nil {
		s.t.Fatal(err)
	}
	return js
}

// Stop shuts the server down, if it is running, and keeps its store.
func (s *Server) Stop() { s.running.Shutdown() }

// Restart stops the server and starts it on the same port and store.
func (s *Server) Restart() {
	s.t.Helper()
	s.Stop()
	s.start(strings.TrimPrefix(s.URL, "nats://"))
}

func (s *Server) start(addr string) {
	s.t.Helper()
	running, err := embedded.Start(embedded.Options{Dir: s.dir, Listen: addr})
	if err != nil {
		s.t.Fatal(err)
	}
	s.running = running
}
