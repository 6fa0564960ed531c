// Package gateway serves a store over the S3 protocol; docs/s3.md says how much of it.
//
// Signatures, chunked bodies, checksums, argument parsing and error documents
// are versitygw's. Its server and controllers are not used: the server takes no
// listener, has no timeouts and knows one region, and the controllers drop
// options that matter, such as encoding-type and the conditions of a copy.
package gateway

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"regexp"
	"time"

	"github.com/gofiber/fiber/v3"
	"github.com/valyala/fasthttp"

	"ballast/internal/storage/store"
)

// Defaults for Options.
const (
	defaultRegion        = "us-east-1"
	defaultStallTimeout  = time.Minute
	defaultShutdownGrace = 30 * time.Second
)

const (
	maxConnections = 4096
	// maxHeader has room for an escaped key, an escaped copy source and metadata.
	maxHeader = 16 << 10
	// idleTimeout outlasts the clients' own, so that they are the ones to close.
	idleTimeout = 5 * time.Minute
)

var regionPattern = regexp.MustCompile(`^[a-zA-Z0-9][a-zA-Z0-9_-]{0,62}$`)

// Options configures Serve. Only Keys is required.
type Options struct {
	// Keys may each do everything, in every bucket.
	Keys []Key
	// Region is what buckets report as their location. Clients may sign for any.
	Region string
	// TLS, unless nil, is spoken on every connection.
	TLS *tls.Config
	// Log gets the store's failures, and at debug level every request.
	Log *slog.Logger
	// StallTimeout is how long a client may send or take nothing during a request.
	StallTimeout time.Duration
	// ShutdownGrace is how long requests may go on once the context has ended.
	ShutdownGrace time.Duration
	// Site, if set, makes the gateway a member of an overlay of sites.
	Site Site
}

// Validate returns the error that Serve would, so that a command can fail early.
func (o Options) Validate() error {
	if o.Region != "" && !regionPattern.MatchString(o.Region) {
		return fmt.Errorf("S3 region %q: use up to 63 letters, digits, - and _, such as %s", o.Region, defaultRegion)
	}
	if o.TLS != nil && len(o.TLS.Certificates) == 0 && o.TLS.GetCertificate == nil && o.TLS.GetConfigForClient == nil {
		return errors.New("TLS for S3 needs a certificate")
	}
	if o.StallTimeout < 0 || o.ShutdownGrace < 0 {
		return errors.New("the S3 gateway's timeouts cannot be negative")
	}
	return validateKeys(o.Keys)
}

// Serve answers S3 requests on l until ctx ends, and closes l. It returns nil
// once the last request has finished or been cut off; s is then no longer in use.
// s is nil for a site that has no store of its own.
func Serve(ctx context.Context, s *store.Store, l net.Listener, o Options) error {
	defer l.Close()
	if err := o.Validate(); err != nil {
		return err
	}
	o.Region = cmp.Or(o.Region, defaultRegion)
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	o.StallTimeout = cmp.Or(o.StallTimeout, defaultStallTimeout)
	o.ShutdownGrace = cmp.Or(o.ShutdownGrace, defaultShutdownGrace)

	requests, cutOff := context.WithCancel(context.WithoutCancel(ctx))
	defer cutOff()
	g := &gateway{
		Options: o,
		store:   source{s, o.Site},
		keys:    newKeyring(o.Keys),
		// Without Immutable, a request's strings change when its memory is reused.
		app:   fiber.New(fiber.Config{Immutable: true}),
		conns: newConnections(),
	}
	server := &fasthttp.Server{
		Name:            "Ballast",
		Handler:         func(c *fasthttp.RequestCtx) { g.handle(requests, c) },
		ErrorHandler:    g.unparsable,
		ConnState:       g.conns.changed,
		Concurrency:     maxConnections,
		ReadBufferSize:  maxHeader,
		WriteBufferSize: maxHeader,
		ReadTimeout:     o.StallTimeout,
		IdleTimeout:     idleTimeout,

		StreamRequestBody: true,
		// Parsing forms would let anyone fill the temporary directory.
		DisablePreParseMultipartForm: true,
		NoDefaultContentType:         true,
		// fasthttp's remarks quote malformed requests, with their signatures.
		Logger: log.New(io.Discard, "", 0),
	}

	l = listener{Listener: l, stall: o.StallTimeout, log: o.Log}
	if o.TLS != nil {
		config := o.TLS.Clone()
		config.NextProtos = []string{"http/1.1"}
		l = tls.NewListener(l, config)
	}
	defer context.AfterFunc(ctx, func() { _ = l.Close() })()
	err := server.Serve(l)

	grace := time.AfterFunc(o.ShutdownGrace, func() {
		o.Log.Warn("cutting off S3 requests that outlasted the shutdown grace", "grace", o.ShutdownGrace)
		cutOff()
		g.conns.closeAll()
	})
	defer grace.Stop()
	g.conns.drain()
	if ctx.Err() != nil {
		return nil
	}
	return fmt.Errorf("accept S3 connections on %s: %w", l.Addr(), cmp.Or(err, net.ErrClosed))
}
