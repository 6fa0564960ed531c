package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/sync/errgroup"

	"ballast/internal/bus"
	"ballast/internal/collector/archive"
	"ballast/internal/server/election"
)

// stand joins the election, if the archive can be shared, and opens the first term if it leads.
func (s *Server) stand(ctx context.Context) error {
	// A follower's mistaken settings must show now, and not when it is needed.
	t, err := s.openTerm(ctx, archive.Leader{})
	if err != nil {
		return err
	}
	seat := s.archive.Seat()
	if seat == nil {
		s.term.Store(t)
		return nil
	}
	host, _ := os.Hostname() // the address alone would do
	self := archive.Candidate{
		Name: fmt.Sprintf("%s (%s)", host, s.listener.Addr()), URL: s.advertised(), Certificate: s.fingerprint(), Alone: s.config.NATS.URL == "",
	}
	if s.election, err = election.Join(ctx, election.Options{Seat: seat, Self: self, Bus: s.nats, Able: s.able, Log: s.log}); err != nil {
		return err
	}
	s.closers = append(s.closers, s.election.Close)
	if standing := s.election.Standing(); standing.Mine {
		t, err = s.openTerm(ctx, standing.Leader)
		s.term.Store(t)
	}
	return err
}

// able asks JetStream itself, as a connection can look well long after its server has frozen or lost its cluster.
func (s *Server) able(ctx context.Context) bool {
	if s.config.NATS.URL == "" {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	_, err := s.js.Stream(ctx, bus.Stream)
	return err == nil || errors.Is(err, jetstream.ErrStreamNotFound)
}

// lead runs each term that this server is given, until ctx ends.
func (s *Server) lead(ctx context.Context) error {
	if s.election == nil {
		return s.term.Load().run(ctx)
	}
	// The lead is kept until the last term has put its levers back.
	standing, leave := context.WithCancel(context.WithoutCancel(ctx))
	ctx, stop := context.WithCancel(ctx)
	var group errgroup.Group
	group.Go(func() error { defer stop(); return s.election.Run(standing) })
	group.Go(func() (err error) {
		defer leave()
		for err == nil && ctx.Err() == nil {
			err = s.serveTerm(ctx, s.election.Standing())
		}
		return err
	})
	return group.Wait()
}

// serveTerm leads or follows until the term is over or ctx ends.
func (s *Server) serveTerm(ctx context.Context, standing election.Standing) (err error) {
	ctx, cancel := until(ctx, standing.Over)
	defer cancel()
	t := s.term.Load()
	if t != nil && t.leader.Term != standing.Term || !standing.Mine {
		t = nil
	}
	if t == nil && standing.Mine {
		opening, cancel := context.WithTimeout(ctx, election.Lease)
		defer cancel()
		if t, err = s.openTerm(opening, standing.Leader); err != nil && ctx.Err() == nil {
			s.log.Error("cannot lead, and leaves it to another server", "error", err)
			s.election.Resign(standing.Term)
		}
	}
	s.term.Store(t)
	if t == nil {
		<-ctx.Done()
		return nil
	}
	if err = t.run(ctx); err != nil && s.leading() != t {
		s.log.Warn("the term ended with work undone, which falls to the next leader", "error", err)
		return nil
	}
	return err
}

// leading returns this server's term, or nil while it follows.
func (s *Server) leading() *term {
	t := s.term.Load()
	if t != nil && s.election != nil {
		if standing := s.election.Standing(); !standing.Mine || standing.Term != t.leader.Term {
			return nil
		}
	}
	return t
}

// standing returns the latest term that this server knows of, and whether it surely holds it.
func (s *Server) standing(now time.Time) (term int64, leading bool) {
	if s.election == nil {
		return 0, true
	}
	return s.election.Standing().Term, s.election.Leading(now)
}

// until returns a context that also ends when over is closed.
func until(ctx context.Context, over <-chan struct{}) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	go func() {
		defer cancel()
		select {
		case <-over:
		case <-ctx.Done():
		}
	}()
	return ctx, cancel
}
