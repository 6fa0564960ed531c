package server

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"time"

	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/dashboards/access"
	"ballast/internal/listen"
)

func exposed(flag, addr, tokenFlag string) error {
	return cli.Usagef("refusing %s %s: %w; give %s, listen on 127.0.0.1, or pass --insecure", flag, addr, listen.ErrExposed, tokenFlag)
}

func newGuard(c config.Server) (*access.Guard, error) {
	admin, unreadAdmin := listen.ReadSecret(c.TokenFile)
	read, unreadRead := listen.ReadSecret(c.ReadTokenFile)
	ingest, unreadIngest := listen.ReadSecret(c.IngestTokenFile)
	switch err := errors.Join(unreadAdmin, unreadRead, unreadIngest); {
	case err != nil:
		return nil, err
	case admin != "" && (admin == read || admin == ingest), read != "" && read == ingest:
		return nil, cli.Usagef("two of --token-file, --read-token-file and --ingest-token-file hold the same token; give each its own")
	case ingest != "" && admin == "" && read == "":
		return nil, cli.Usagef("with only --ingest-token-file nobody could read; also give --token-file or --read-token-file")
	}
	for _, host := range c.AllowHosts {
		if host == "" || strings.ContainsAny(host, "/*@ ") {
			return nil, cli.Usagef("--allow-host is %q; give one host's name, such as ballast.example.com", host)
		}
	}
	return access.New(access.Options{AdminToken: admin, ReadToken: read, IngestToken: ingest, CheckHost: !c.Insecure, Hosts: c.AllowHosts}), nil
}

func (s *Server) listen() (err error) {
	c := s.config.Server
	if s.guard, err = newGuard(c); err != nil {
		return err
	}
	if err := listen.Check(c.Listen, s.guard.Required(), c.Insecure); errors.Is(err, listen.ErrExposed) {
		return exposed("--listen", c.Listen, "--token-file")
	} else if err != nil {
		return cli.Usagef("--listen: %w", err)
	}
	tlsConfig, err := listen.TLS(c.CertFile, c.KeyFile)
	if err != nil {
		return err
	}
	if s.listener, err = net.Listen("tcp", c.Listen); err != nil {
		return fmt.Errorf("%w; choose another address with --listen", err)
	}
	s.closeLater(s.listener)
	if s.URL = "http://" + s.listener.Addr().String(); tlsConfig != nil {
		s.URL = "https://" + s.listener.Addr().String()
	}
	s.http = &http.Server{
		TLSConfig:         tlsConfig,
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 30 * time.Second, IdleTimeout: 2 * time.Minute,
		MaxHeaderBytes: 64 << 10, ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
	}
	return nil
}

// DashboardURL is the first page, at an address that a browser on this host can open.
func (s *Server) DashboardURL() string {
	return strings.NewReplacer("//[::]:", "//localhost:", "//0.0.0.0:", "//localhost:").Replace(s.URL) + "/"
}
