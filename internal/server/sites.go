package server

import (
	"time"

	"github.com/nats-io/nats.go"

	"ballast/internal/dashboards/view"
	"ballast/internal/server/sites"
)

// openSites listens to sites for as long as the connection lasts.
func (s *Server) openSites() error {
	var warned time.Time
	_, err := s.nats.Subscribe(sites.Subject, func(m *nats.Msg) {
		if err := s.sites.Hear(m.Data, time.Now()); err != nil && time.Since(warned) > time.Minute {
			warned = time.Now()
			s.log.Warn("dropped a message on sites", "error", err)
		}
	})
	return err
}

func (b backend) Sites() []view.Site { return b.sites.List(time.Now()) }
