package server

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/bus/embedded"
	"ballast/internal/config"
	"ballast/internal/listen"
	"ballast/internal/policies/lease"
)

const clientName = "ballast serve"

// openBus connects to NATS, or starts it, and makes the streams.
func (s *Server) openBus(ctx context.Context) (err error) {
	connect := s.dialNATS
	if s.config.NATS.URL == "" {
		connect = s.startNATS
	}
	if s.nats, err = connect(); err != nil {
		return err
	}
	s.closers = append(s.closers, s.nats.Close)
	if s.js, err = jetstream.New(s.nats); err != nil {
		return err
	}
	// A cluster that is electing its own leaders answers late or not at all.
	const patience = 30 * time.Second
	for began := time.Now(); ; time.Sleep(time.Second) {
		if err = s.ensureStreams(ctx); err == nil {
			break
		} else if s.nats.ConnectedClusterName() == "" || time.Since(began) > patience || ctx.Err() != nil {
			return err
		}
	}
	if err := s.replicate(ctx); err != nil {
		s.log.Warn("the loss of one NATS server could lose reports; the leader will try again", "error", err)
	}
	return nil
}

func (s *Server) dialNATS() (*nats.Conn, error) {
	c := s.config.NATS
	// Dial says why NATS cannot be reached; Connect would wait for it in silence.
	probe, err := bus.Dial(c.Options(), clientName)
	if err != nil {
		return nil, err
	}
	probe.Close()
	s.NATSURL = bus.Redact(c.URL)
	// A takeover waits for this connection to leave a NATS server that was on the leader's host.
	return bus.Connect(c.Options(), clientName, s.log, nats.PingInterval(2*time.Second))
}

func (s *Server) startNATS() (*nats.Conn, error) {
	c := s.config.Server
	inProcess, err := embedded.Start(embedded.Options{
		Dir: c.Dir, Listen: cmp.Or(c.NATSListen, config.DefaultNATSListen), TokenFile: s.config.NATS.TokenFile,
		CertFile: c.CertFile, KeyFile: c.KeyFile, Insecure: c.Insecure, Log: s.log,
	})
	if errors.Is(err, listen.ErrExposed) {
		return nil, exposed("--nats-listen", c.NATSListen, "--nats-token-file")
	} else if err != nil {
		return nil, err
	}
	s.closers = append(s.closers, inProcess.Shutdown)
	s.builtIn, s.NATSURL = inProcess, inProcess.URL()
	return inProcess.Connect(clientName)
}

// Conn returns the server's connection to NATS, for others in this process to share.
func (s *Server) Conn() *nats.Conn { return s.nats }

func (s *Server) ensureStreams(ctx context.Context) error {
	if _, err := bus.EnsureStream(ctx, s.js, bus.StreamOptions{MaxBytes: int64(s.config.Server.BusSize)}); err != nil {
		return err
	}
	_, err := lease.NewPublisher(ctx, s.js, nil) // for its bucket
	return errors.Join(err, bus.EnsureEnforcers(ctx, s.js))
}

func (s *Server) replicate(ctx context.Context) error {
	return bus.Replicate(ctx, s.js, s.config.Server.NATSReplicas)
}
