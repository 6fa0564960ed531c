package server

import (
	"time"

	"ballast/internal/dashboards/view"
	"ballast/internal/server/sites"
)

func (s *Server) openSites() error { return s.subscribe(sites.Subject, s.sites.Hear) }

func (b backend) Sites() []view.Site { return b.sites.List(time.Now()) }
