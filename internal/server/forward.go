package server

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strconv"
	"time"

	"ballast/internal/dashboards/web"
)

// forwardedHeader marks a request that a follower passed on, and says whether that one asks for tokens.
const forwardedHeader = "Ballast-Forwarded"

// serveHTTP answers as the leader or as a follower.
func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	t := s.leading()
	switch mark := r.Header.Get(forwardedHeader); {
	case mark != "" && t == nil:
		web.Unavailable(w, r, errors.New("the leader is changing; if this lasts, give each server a --listen or --advertise address that the others can reach"))
	case mark != "" && mark != strconv.FormatBool(s.guard.Required()):
		web.Unavailable(w, r, errors.New("one server asks for tokens and another does not; give them all the same token files"))
	case t == nil:
		s.follower.ServeHTTP(w, r)
	default:
		t.handler.ServeHTTP(w, r)
	}
}

// forward passes a request to the leader, which checks its token.
func (s *Server) forward(w http.ResponseWriter, r *http.Request) {
	standing := s.election.Standing()
	target, err := url.Parse(standing.URL)
	if standing.Mine || standing.URL == "" || err != nil {
		web.Unavailable(w, r, errors.New("no server leads just now; one takes over within 15 seconds of reaching both NATS and the archive"))
		return
	}
	// A frozen leader would never answer, and a stream of events never ends.
	ctx, cancel := until(r.Context(), standing.Over)
	defer cancel()
	defer context.AfterFunc(s.closing, cancel)()
	proxy := httputil.ReverseProxy{
		Rewrite: func(p *httputil.ProxyRequest) {
			p.SetURL(target)
			p.SetXForwarded()
			p.Out.Host = r.Host
			p.Out.Header.Set(forwardedHeader, strconv.FormatBool(s.guard.Required()))
			if r.Header.Get("X-Forwarded-Proto") == "https" {
				p.Out.Header.Set("X-Forwarded-Proto", "https")
			}
		},
		Transport: &http.Transport{
			DialContext: (&net.Dialer{Timeout: askTimeout}).DialContext, TLSClientConfig: pinned(standing.Certificate),
			TLSHandshakeTimeout: 10 * time.Second, DisableKeepAlives: true, DisableCompression: true,
		},
		ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelDebug),
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			// The caller has shown no token yet, so the cause goes only to the log.
			s.log.Debug("cannot reach the leader", "leader", standing.Name, "url", standing.URL, "error", err)
			web.Unavailable(w, r, errors.New("the leading server does not answer; another takes over within 15 seconds of reaching both NATS and the archive. "+
				"If ballast doctor finds those well, give each server a --listen or --advertise address that the others can reach"))
		},
	}
	proxy.ServeHTTP(w, r.WithContext(ctx))
}

// pinned trusts the one certificate that the leader named in the archive, so that
// servers need no authority or names for each other.
func pinned(fingerprint string) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12, InsecureSkipVerify: true, // VerifyConnection does it
		VerifyConnection: func(c tls.ConnectionState) error {
			if got := fingerprintOf(c.PeerCertificates[0].Raw); got != fingerprint {
				return fmt.Errorf("its certificate is %s, and not the leader's", got)
			}
			return nil
		},
	}
}

func fingerprintOf(certificate []byte) string {
	sum := sha256.Sum256(certificate)
	return hex.EncodeToString(sum[:])
}

func (s *Server) fingerprint() string {
	if s.http.TLSConfig == nil {
		return ""
	}
	return fingerprintOf(s.http.TLSConfig.Certificates[0].Certificate[0])
}

// advertised is where other servers reach this one. One that listens on every
// address gives the one from which it reaches NATS.
func (s *Server) advertised() string {
	own, _ := url.Parse(s.URL) // it was made from the listener
	if c := s.config.Server; c.Advertise != "" {
		own.Host = c.Advertise
	} else if host, _, err := net.SplitHostPort(s.nats.LocalAddr()); err == nil && net.ParseIP(own.Hostname()).IsUnspecified() {
		own.Host = net.JoinHostPort(host, own.Port())
	}
	return own.String()
}
