package server

import (
	"errors"
	"time"

	"github.com/nats-io/nats.go"

	"ballast/internal/dashboards/view"
	"ballast/internal/server/sites"
	"ballast/internal/server/stores"
)

// hearAnnouncements follows what gateways and sites say of themselves.
func (s *Server) hearAnnouncements() error {
	return errors.Join(s.subscribe(sites.Subject, s.sites.Hear), s.subscribe(stores.Subject, func(data []byte, now time.Time) error {
		changed, err := s.stores.Hear(data, now)
		if changed {
			s.changes.note()
		}
		return err
	}))
}

func (b backend) Stores() []view.Store { return b.stores.List(time.Now()) }

func (b backend) Sites() []view.Site { return b.sites.List(time.Now()) }

// subscribe passes the messages of a subject to hear, for as long as the connection lasts.
func (s *Server) subscribe(subject string, hear func(data []byte, now time.Time) error) error {
	var warned time.Time
	_, err := s.nats.Subscribe(subject, func(m *nats.Msg) {
		if err := hear(m.Data, time.Now()); err != nil {
			if s.unheard.Add(1); time.Since(warned) > time.Minute {
				warned = time.Now()
				s.log.Warn("dropped a message", "subject", subject, "error", err)
			}
		}
	})
	return err
}
