package server

import (
	"time"

	"github.com/nats-io/nats.go"

	"ballast/internal/dashboards/view"
	"ballast/internal/server/stores"
)

// openStores listens to gateways for as long as the connection lasts.
func (s *Server) openStores() error {
	var warned time.Time
	_, err := s.nats.Subscribe(stores.Subject, func(m *nats.Msg) {
		changed, err := s.stores.Hear(m.Data, time.Now())
		if changed {
			s.changes.note()
		}
		if err != nil && time.Since(warned) > time.Minute {
			warned = time.Now()
			s.log.Warn("dropped a gateway's message on its store's health", "error", err)
		}
	})
	return err
}

func (b backend) Stores() []view.Store { return b.stores.List(time.Now()) }
