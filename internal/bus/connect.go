// Package bus connects to NATS, names the stream and subjects that carry
// telemetry, and says who may use which. The in-process server is in the
// sub-package embedded, so that agents and applications do not link it.
package bus

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"syscall"
	"time"

	"github.com/nats-io/nats.go"

	"ballast/internal/listen"
)

// dialTimeout is patient, as Dial gets no second attempt.
const dialTimeout = 15 * time.Second

// Options say where NATS is and how to be let in.
type Options struct {
	// URL is one server or several with commas between them. Empty means
	// nats://127.0.0.1:4222.
	URL string
	// TokenFile holds a token, and CredentialsFile Credentials or a NATS user's JWT and seed.
	TokenFile, CredentialsFile string
	// CAFile verifies the server; CertFile and KeyFile identify the client.
	CAFile, CertFile, KeyFile string
}

// Connect returns a connection for a long-lived process. It fails only if the
// options are wrong: when NATS is away it returns after one attempt, and keeps
// trying for ever. Nothing is buffered meanwhile, so publishing fails at once.
// Changes of condition go to log, which may be nil.
func Connect(o Options, name string, log *slog.Logger, overrides ...nats.Option) (*nats.Conn, error) {
	options, err := o.client(name)
	if err != nil {
		return nil, err
	}
	log = cmp.Or(log, slog.New(slog.DiscardHandler)).With("url", Redact(o.url()))

	// The client runs these handlers one at a time.
	var lastCause string
	up := func(*nats.Conn) {
		lastCause = ""
		log.Info("connected to NATS")
	}
	down := func(_ *nats.Conn, err error) {
		if err == nil {
			return
		}
		// The client reports each refused login twice, once with capitals.
		if cause := rootCause(err).Error(); !strings.EqualFold(cause, lastCause) {
			lastCause = cause
			log.Warn("no connection to NATS; retrying", "error", o.explain(err))
		}
	}
	options = append(options,
		nats.RetryOnFailedConnect(true),
		nats.MaxReconnects(-1),
		nats.IgnoreAuthErrorAbort(),
		nats.ReconnectBufSize(-1),
		nats.ReconnectWait(250*time.Millisecond),
		nats.ReconnectJitter(500*time.Millisecond, time.Second),
		// The default takes six minutes to notice a host that lost power.
		nats.PingInterval(10*time.Second),
		nats.ConnectHandler(up),
		nats.ReconnectHandler(up),
		nats.DisconnectErrHandler(down),
		nats.ReconnectErrHandler(down),
		nats.ErrorHandler(func(nc *nats.Conn, _ *nats.Subscription, err error) {
			if !nc.IsConnected() {
				down(nc, err)
				return
			}
			log.Warn("error from NATS", "error", err)
		}),
	)
	nc, err := nats.Connect(o.url(), append(options, overrides...)...)
	if err != nil {
		return nil, o.failed(err)
	}
	return nc, nil
}

// Dial returns a connection for a short-lived command. It fails at once if
// NATS is away or refuses, and does not reconnect.
func Dial(o Options, name string) (*nats.Conn, error) {
	options, err := o.client(name)
	if err != nil {
		return nil, err
	}
	nc, err := nats.Connect(o.url(), append(options, nats.NoReconnect(), nats.Timeout(dialTimeout))...)
	if err != nil {
		return nil, o.failed(err)
	}
	return nc, nil
}

func (o Options) url() string { return cmp.Or(o.URL, nats.DefaultURL) }

func (o Options) failed(err error) error {
	return fmt.Errorf("connect to NATS at %s: %w", Redact(o.url()), o.explain(err))
}

// client checks the options and reads their files, so that a mistake is an
// error at start and not an endless retry.
func (o Options) client(name string) ([]nats.Option, error) {
	hasUser, err := checkURLs(o.url())
	if err != nil {
		return nil, err
	}
	if hasUser && cmp.Or(o.TokenFile, o.CredentialsFile) != "" {
		return nil, errors.New("the NATS URL has credentials and there is a file of them too; keep one of them")
	}
	tokenFile := o.TokenFile
	if o.CredentialsFile != "" {
		tokenFile = "" // a configuration file that the server shares may name both
	}
	token, err := listen.ReadSecret(tokenFile)
	if err != nil {
		return nil, fmt.Errorf("NATS token: %w", err)
	}
	if (o.CertFile == "") != (o.KeyFile == "") {
		return nil, errors.New("a NATS client certificate needs both a certificate file and a key file")
	}
	options := []nats.Option{nats.Name(name), nats.Token(token), nats.NoCallbacksAfterClientClose()}
	if o.CredentialsFile != "" {
		login, err := readCredentials(o.CredentialsFile)
		if err != nil {
			return nil, err
		}
		options = append(options, login...)
	}
	if o.CAFile != "" {
		options = append(options, nats.RootCAs(o.CAFile))
	}
	if o.CertFile != "" {
		options = append(options, nats.ClientCert(o.CertFile, o.KeyFile))
	}
	return options, nil
}

// explain adds what to do about the failures that people meet most.
func (o Options) explain(err error) error {
	switch text := err.Error(); {
	case errors.Is(err, nats.ErrNoServers), errors.Is(err, syscall.ECONNREFUSED):
		return fmt.Errorf("%w; check that `ballast serve` or your NATS server is listening there", err)
	case errors.Is(err, nats.ErrAuthorization) && o.CredentialsFile != "":
		return fmt.Errorf("%w; the credentials in %s are revoked, from another token, or missing from the NATS configuration", err, o.CredentialsFile)
	case errors.Is(err, nats.ErrAuthorization):
		return fmt.Errorf("%w; check --nats-token-file or --nats-credentials-file", err)
	case errors.As(err, new(x509.UnknownAuthorityError)):
		return fmt.Errorf("%w; name the server's authority with --nats-ca-file", err)
	case errors.As(err, new(x509.HostnameError)):
		return fmt.Errorf("%w; put a name that the certificate has in --nats", err)
	case errors.Is(err, nats.ErrSecureConnWanted):
		return fmt.Errorf("%w; give the NATS server a certificate, or use nats:// and no --nats-ca-file", err)
	case strings.Contains(text, "remote error: tls:"), strings.Contains(text, "after TLS handshake"): // neither has a type
		return fmt.Errorf("%w; if the server wants a client certificate, give one of its authority in --nats-cert-file and --nats-key-file", err)
	}
	return err
}

// rootCause drops the addresses and ports that make one fault look like many.
func rootCause(err error) error {
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	if errors.Is(err, syscall.ECONNREFUSED) {
		return nats.ErrNoServers
	}
	return err
}
