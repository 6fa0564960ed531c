package server

import (
	"net/http"

	"ballast/internal/cli"
	"ballast/internal/collector/remote"
	"ballast/internal/dashboards/api"
	"ballast/internal/preset"
)

func (s *Server) openRemoteWrite() error {
	known, err := preset.Find(s.config.Model.Preset)
	if err != nil {
		return cli.Usagef("--preset: %w", err)
	}
	s.receiver, err = remote.New(remote.Options{
		Config: s.config.RemoteWrite, Preset: known, Bus: s.js, MaxBytes: int64(s.config.Server.BusSize), Log: s.log,
	})
	if err != nil {
		return cli.Usagef("%w", err)
	}
	return nil
}

// ownRoutes are served beside the API's, by leader and follower alike.
func (s *Server) ownRoutes() []api.Route {
	return []api.Route{{Method: http.MethodPost, Path: "/api/v1/write", Handler: s.receiver, Ingest: true}}
}
