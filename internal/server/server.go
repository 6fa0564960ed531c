// Package server is what "ballast serve" runs. Every server takes in reports and
// feedback; the one that leads also models, publishes and answers for the rest.
package server

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"ballast/internal/bus/embedded"
	"ballast/internal/cli"
	"ballast/internal/collector/archive"
	"ballast/internal/collector/ingest"
	"ballast/internal/collector/remote"
	"ballast/internal/config"
	"ballast/internal/dashboards/access"
	"ballast/internal/dashboards/api"
	"ballast/internal/dirlock"
	"ballast/internal/listen"
	"ballast/internal/policies/govern"
	"ballast/internal/server/analysis"
	"ballast/internal/server/election"
	"ballast/internal/server/pilot"
	"ballast/internal/server/sites"
	"ballast/internal/server/stores"
)

const (
	minHistory, maxHistory = 20, 1_000_000
	maxReplicas            = 5
	shutdownGrace          = 5 * time.Second
)

// Server has bound its addresses and opened its stores.
type Server struct {
	// URL is that of the HTTP API, and NATSURL that of the bus, without secrets.
	URL, NATSURL string
	// AlsoReady, if set before Run, is a further condition of /readyz.
	AlsoReady func(context.Context) error

	config    config.File
	settings  analysis.Settings
	governing govern.Options
	log       *slog.Logger
	closers   []func()

	guard    *access.Guard
	listener net.Listener
	http     *http.Server
	closing  context.Context // ends when http shuts down
	intake   listen.Intake
	metrics  http.Handler
	follower http.Handler

	builtIn  *embedded.Server // nil with an outside NATS
	nats     *nats.Conn
	js       jetstream.JetStream
	archive  archive.Archive
	consumer *ingest.Consumer
	receiver *remote.Receiver
	stores   stores.Board
	sites    sites.Board
	changes  changes
	// unheard counts the messages of gateways and sites that were dropped.
	unheard atomic.Int64

	// election is nil if the archive admits only one server, and term while this one follows.
	election *election.Election
	term     atomic.Pointer[term]
}

// Open does everything that can fail for want of a right setting. Close the result.
func Open(ctx context.Context, c config.File, log *slog.Logger) (*Server, error) {
	s := &Server{config: c, log: log}
	if err := s.open(ctx); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Server) open(ctx context.Context) (err error) {
	if s.settings, err = analysis.NewSettings(s.config.Model); err != nil {
		return err
	}
	if err := validate(s.config, s.settings.History.Window); err != nil {
		return err
	}
	if s.governing, err = pilot.Configure(s.config.Policy, s.settings, s.config.Server.History); err != nil {
		return err
	}
	if err := s.listen(); err != nil {
		return err
	}
	if err := s.openArchive(ctx); err != nil {
		return err
	}
	if err := s.openBus(ctx); err != nil {
		return err
	}
	s.consumer = ingest.NewConsumer(s.js, s.archive, s.log)
	if err := errors.Join(s.hearAnnouncements(), s.openRemoteWrite()); err != nil {
		return err
	}
	var closed func()
	s.closing, closed = context.WithCancel(context.WithoutCancel(ctx))
	s.http.RegisterOnShutdown(closed)
	s.http.Handler, s.metrics = s.intake.Wrap(http.HandlerFunc(s.serveHTTP)), s.ownMetrics()
	s.follower = api.Follower{Intake: s, Guard: s.guard, Metrics: s.metrics, Routes: s.ownRoutes(), Leader: http.HandlerFunc(s.forward)}.Handler()
	return s.stand(ctx)
}

func (s *Server) openArchive(ctx context.Context) (err error) {
	c := &s.config.Server
	if s.config.NATS.URL == "" || c.Postgres == "" {
		if c.Dir, err = config.StateDir(c.Dir, "ballast"); err != nil {
			return err
		}
		lock, err := dirlock.Acquire(c.Dir)
		if err != nil {
			return err
		}
		s.closeLater(lock)
	}
	if s.archive, err = analysis.OpenArchive(ctx, *c); err == nil {
		s.closeLater(s.archive)
	}
	return err
}

func validate(c config.File, window time.Duration) error {
	const maxSpan = 50 * 365 * 24 * time.Hour
	switch s := c.Server; {
	case c.NATS.URL != "" && s.NATSListen != "":
		return cli.Usagef("--nats uses an outside NATS server and --nats-listen starts one; give only one of them")
	case (s.CertFile == "") != (s.KeyFile == ""):
		return cli.Usagef("TLS needs both --cert-file and --key-file")
	case s.History < minHistory || s.History > maxHistory || float64(s.History)*float64(window) > float64(maxSpan):
		return cli.Usagef("--history is %d; give %d to %d windows, of at most 50 years together", s.History, minHistory, maxHistory)
	case s.Retention < 0:
		return cli.Usagef("--retention is %s; give a time such as 720h, or 0 to keep everything", s.Retention)
	case s.HalfLife <= 0 || s.Period <= 0:
		return cli.Usagef("--half-life and --period must be positive times, such as 24h")
	case s.LongTerm != "product" && s.LongTerm != "decay":
		return cli.Usagef("--long-term is %q; give product or decay", s.LongTerm)
	case s.BusSize < 4*config.MiB:
		return cli.Usagef("--bus-size is %s; give at least 4MiB", s.BusSize)
	case s.NATSReplicas < 0 || s.NATSReplicas > maxReplicas:
		return cli.Usagef("--nats-replicas is %d; give 1 to %d, or leave it out", s.NATSReplicas, maxReplicas)
	case s.Advertise != "":
		if host, port, err := listen.Split(s.Advertise); err != nil || host == "" || port == 0 {
			return cli.Usagef("--advertise is %q; give a host and port, such as ballast-1.example.com:7460", s.Advertise)
		}
	}
	return nil
}

// Run serves until ctx ends. Published policies are left to lapse, so that a quick
// restart does not lift them. Effectors have no lease, and are reverted.
func (s *Server) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.consumer.Run(ctx) })
	group.Go(func() error { return s.lead(ctx) })
	group.Go(func() error {
		serve := s.http.Serve
		if s.http.TLSConfig != nil {
			serve = func(l net.Listener) error { return s.http.ServeTLS(l, "", "") }
		}
		if err := serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})
	group.Go(func() error {
		<-ctx.Done()
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
		defer cancel()
		if s.http.Shutdown(ctx) != nil {
			return s.http.Close()
		}
		return nil
	})
	return group.Wait()
}

func (s *Server) closeLater(c io.Closer) {
	s.closers = append(s.closers, func() {
		if err := c.Close(); err != nil && !errors.Is(err, net.ErrClosed) {
			s.log.Warn("closing failed", "error", err)
		}
	})
}

// Close releases everything, after Run has returned.
func (s *Server) Close() {
	for _, release := range slices.Backward(s.closers) {
		release()
	}
	s.closers = nil
}
