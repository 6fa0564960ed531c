// Package server joins the bus, the archive, the tracker, the pilot and the HTTP API
// into what "ballast serve" runs.
package server

import (
	"cmp"
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"ballast/internal/bus"
	"ballast/internal/bus/embedded"
	"ballast/internal/cli"
	"ballast/internal/collector/archive"
	"ballast/internal/collector/ingest"
	"ballast/internal/config"
	"ballast/internal/dashboards/access"
	"ballast/internal/dashboards/api"
	"ballast/internal/dirlock"
	"ballast/internal/listen"
	"ballast/internal/policies/lease"
	"ballast/internal/server/analysis"
	"ballast/internal/server/forecaster"
	"ballast/internal/server/pilot"
	"ballast/internal/server/sites"
	"ballast/internal/server/stores"
	"ballast/internal/server/tracker"
	"ballast/modeler"
)

const (
	minHistory, maxHistory = 20, 1_000_000
	housekeepingInterval   = time.Minute
	shutdownGrace          = 5 * time.Second
)

// Server has bound its addresses and opened its stores.
type Server struct {
	// URL is that of the HTTP API, and NATSURL that of the bus, without secrets.
	URL, NATSURL string
	// AlsoReady, if set before Run, is a further condition of /readyz.
	AlsoReady func(context.Context) error

	config   config.Server
	settings analysis.Settings
	log      *slog.Logger
	closers  []func()

	guard    *access.Guard
	listener net.Listener
	http     *http.Server
	nats     *nats.Conn
	js       jetstream.JetStream
	archive  archive.Archive
	consumer *ingest.Consumer
	pilot    *pilot.Pilot
	tracker  *tracker.Tracker
	stores   stores.Board
	sites    sites.Board
	changes  changes

	forecaster *forecaster.Forecaster

	// jobs run beside the tracker, and routes are served beside the API's own.
	jobs   []func(context.Context) error
	routes []api.Route
}

// Open does everything that can fail for want of a right setting. Close the result.
func Open(ctx context.Context, c config.File, log *slog.Logger) (*Server, error) {
	s := &Server{config: c.Server, log: log}
	if err := s.open(ctx, c); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Server) open(ctx context.Context, c config.File) (err error) {
	if s.settings, err = analysis.NewSettings(c.Model); err != nil {
		return err
	}
	if err := validate(c, s.settings.History.Window); err != nil {
		return err
	}
	governing, err := pilot.Configure(c.Policy, s.settings, s.config.History)
	if err != nil {
		return err
	}
	if err := s.listen(); err != nil {
		return err
	}
	if c.NATS.URL == "" || s.config.Postgres == "" {
		if s.config.Dir, err = config.StateDir(s.config.Dir, "ballast"); err != nil {
			return err
		}
		lock, err := dirlock.Acquire(s.config.Dir)
		if err != nil {
			return err
		}
		s.closeLater(lock)
	}
	if s.archive, err = analysis.OpenArchive(ctx, s.config); err != nil {
		return err
	}
	s.closeLater(s.archive)
	if err := s.connect(c.NATS); err != nil {
		return err
	}
	if err := s.ensureStream(ctx); err != nil {
		return err
	}
	publisher, err := lease.NewPublisher(ctx, s.js, 0)
	if err != nil {
		return err
	}
	s.pilot, err = pilot.New(ctx, pilot.Options{Govern: governing, Effectors: c.Effectors, Archive: s.archive, Publisher: publisher, Log: s.log})
	if err != nil {
		return err
	}
	s.consumer = ingest.NewConsumer(s.js, s.archive, s.log)
	s.tracker = tracker.New(tracker.Options{
		Archive: s.archive, Pilot: s.pilot, Settings: s.settings, History: s.config.History, Busy: s.busy(), Changed: s.changes.note, Log: s.log,
		Review: modeler.ReviewOptions{HalfLife: s.config.HalfLife, Period: s.config.Period, Decay: s.config.LongTerm == "decay"},
	})
	for _, open := range []func(config.File) error{s.openStores, s.openSites, s.openRemoteWrite, s.openNotifier, s.openForecasts} {
		if err := open(c); err != nil {
			return err
		}
	}
	closing := make(chan struct{})
	s.http.RegisterOnShutdown(sync.OnceFunc(func() { close(closing) }))
	s.http.Handler = api.New(api.Options{
		Backend: backend{s}, Guard: s.guard, Metrics: s.metrics(), Pages: pages(backend{s}, s.guard), Routes: s.routes, Closing: closing,
	})
	return nil
}

// busy returns a test of whether messages wait on the bus, with none stored since
// its last call.
func (s *Server) busy() func() bool {
	var stored int64
	return func() bool {
		before, stats := stored, s.consumer.Stats()
		stored = stats.Messages
		return stats.Backlog > 0 && stored == before
	}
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
	}
	return nil
}

func (s *Server) connect(c config.NATS) (err error) {
	const name = "ballast serve"
	if c.URL != "" {
		// Dial says why NATS cannot be reached; Connect would wait for it in silence.
		probe, err := bus.Dial(c.Options(), name)
		if err != nil {
			return err
		}
		probe.Close()
		if s.nats, err = bus.Connect(c.Options(), name, s.log); err != nil {
			return err
		}
		s.NATSURL = bus.Redact(c.URL)
	} else {
		inProcess, err := embedded.Start(embedded.Options{
			Dir: s.config.Dir, Listen: cmp.Or(s.config.NATSListen, config.DefaultNATSListen), TokenFile: c.TokenFile,
			CertFile: s.config.CertFile, KeyFile: s.config.KeyFile, Insecure: s.config.Insecure, Log: s.log,
		})
		if errors.Is(err, listen.ErrExposed) {
			return exposed("--nats-listen", s.config.NATSListen, "--nats-token-file")
		} else if err != nil {
			return err
		}
		s.closers = append(s.closers, inProcess.Shutdown)
		if s.nats, err = inProcess.Connect(name); err != nil {
			return err
		}
		s.NATSURL = inProcess.URL()
	}
	s.closers = append(s.closers, s.nats.Close)
	s.js, err = jetstream.New(s.nats)
	return err
}

// Conn returns the server's connection to NATS, for others in this process to share.
func (s *Server) Conn() *nats.Conn { return s.nats }

func (s *Server) ensureStream(ctx context.Context) error {
	_, err := bus.EnsureStream(ctx, s.js, bus.StreamOptions{MaxBytes: int64(s.config.BusSize)})
	return err
}

// Run serves until ctx ends. Published policies are left to lapse, so that a quick
// restart does not lift them. Effectors have no lease, and are reverted.
func (s *Server) Run(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.consumer.Run(ctx) })
	group.Go(func() error { s.tracker.Run(ctx); return nil })
	group.Go(func() error { return s.pilot.Run(ctx) })
	group.Go(func() error { s.keepHouse(ctx); return nil })
	for _, job := range s.jobs {
		group.Go(func() error { return job(ctx) })
	}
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

// keepHouse applies retention, and makes the stream again if NATS has lost it.
func (s *Server) keepHouse(ctx context.Context) {
	for {
		dropped, err := s.archive.Expire(ctx, time.Now(), s.config.Retention)
		if dropped != (archive.Totals{}) {
			s.log.Info("retention dropped old data", "samples", dropped.Samples, "feedback", dropped.Feedback)
		}
		if err = errors.Join(err, s.ensureStream(ctx)); err != nil && ctx.Err() == nil {
			s.log.Warn("housekeeping failed, and will be tried again", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(housekeepingInterval):
		}
	}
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
