package server

import (
	"time"

	"ballast/internal/dashboards/view"
	"ballast/internal/server/stores"
)

func (s *Server) openStores() error {
	return s.subscribe(stores.Subject, func(data []byte, now time.Time) error {
		changed, err := s.stores.Hear(data, now)
		if changed {
			s.changes.note()
		}
		return err
	})
}

func (b backend) Stores() []view.Store { return b.stores.List(time.Now()) }
