// Package embedded runs a NATS server with JetStream inside this process.
package embedded

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"ballast/internal/listen"
)

// syncInterval bounds what a power cut can cost. JetStream hands a message to
// the kernel before it acknowledges it, which is enough to survive SIGKILL,
// but by default syncs only every two minutes.
const syncInterval = time.Second

// maxStoreBytes stands for no limit; the stream has its own. Left alone, NATS
// derives one from the free space at start, and on a disk that has filled up
// would refuse the very stream that needs draining.
const maxStoreBytes = 1 << 50

// maxSubscriptions bounds what one client can make the server hold. An enforcer needs two.
const maxSubscriptions = 10_000

// loginTimeout, in seconds, lets a whole fleet through TLS at once after a restart. The default is 2.
const loginTimeout = 15

// Options configure the server.
type Options struct {
	// Dir holds the streams, in a sub-directory "jetstream".
	Dir string
	// Listen is HOST:PORT, where port 0 picks a free one. If it is empty, only
	// this process can connect.
	Listen string
	// TokenFile holds the token that clients must present, unless they have credentials derived from it.
	TokenFile string
	// CertFile and KeyFile turn TLS on.
	CertFile, KeyFile string
	// Insecure allows an address other than loopback without a token.
	Insecure bool
	// Log gets the server's warnings and errors. It may be nil.
	Log *slog.Logger
}

// Server is a running NATS server.
type Server struct {
	nats  *server.Server
	log   *logger
	token string
	url   string
	stop  func()
}

// Start returns once the server has recovered its streams and accepts clients.
func Start(o Options) (*Server, error) {
	s, err := start(o)
	if err != nil {
		return nil, fmt.Errorf("start NATS: %w", err)
	}
	return s, nil
}

func start(o Options) (*Server, error) {
	token, err := listen.ReadSecret(o.TokenFile)
	if err != nil {
		return nil, err
	}
	options, err := o.server()
	if err != nil {
		return nil, err
	}
	var d *door
	if token != "" {
		if d, err = newDoor(token, o.TokenFile); err != nil {
			return nil, err
		}
		options.CustomClientAuthentication, options.MaxSubs = d, maxSubscriptions
	}
	ns, err := server.NewServer(options)
	if err != nil {
		return nil, err
	}
	stopped := make(chan struct{})
	s := &Server{nats: ns, log: newLogger(o.Log), token: token, stop: sync.OnceFunc(func() { close(stopped) })}
	ns.SetLogger(s.log, false, false)
	ns.Start()
	if err = s.log.started(); d != nil {
		err = cmp.Or(err, d.open(ns))
		go d.watch(ns, s.log, stopped)
	}
	if err != nil {
		s.Shutdown()
		return nil, err
	}
	if addr, ok := ns.Addr().(*net.TCPAddr); ok {
		s.url = clientURL(options, addr)
	}
	return s, nil
}

func (o Options) server() (*server.Options, error) {
	if o.Dir == "" {
		return nil, errors.New("no directory was given for its streams")
	}
	tlsConfig, err := listen.TLS(o.CertFile, o.KeyFile)
	if err != nil {
		return nil, err
	}
	options := &server.Options{
		ServerName:        "ballast",
		DontListen:        o.Listen == "",
		TLSConfig:         tlsConfig,
		TLSTimeout:        loginTimeout,
		AuthTimeout:       loginTimeout,
		JetStream:         true,
		JetStreamMaxStore: maxStoreBytes,
		StoreDir:          o.Dir,
		SyncInterval:      syncInterval,
		NoSigs:            true,
	}
	if options.DontListen {
		return options, nil
	}
	if err := listen.Check(o.Listen, o.TokenFile != "", o.Insecure); err != nil {
		return nil, err
	}
	host, port, err := listen.Split(o.Listen)
	options.Host, options.Port = host, cmp.Or(port, server.RANDOM_PORT)
	return options, err
}

func clientURL(options *server.Options, addr *net.TCPAddr) string {
	scheme, host := "nats", options.Host
	if options.TLSConfig != nil {
		scheme = "tls"
	}
	if addr.IP.IsUnspecified() {
		host = "127.0.0.1"
	}
	return scheme + "://" + net.JoinHostPort(host, strconv.Itoa(addr.Port))
}

// URL is where clients on this host connect, with the port that was picked. It
// holds no secret, and is empty if the server does not listen.
func (s *Server) URL() string { return s.url }

// Connect returns a connection that uses no socket. Close it before Shutdown.
func (s *Server) Connect(name string) (*nats.Conn, error) {
	nc, err := nats.Connect("", nats.InProcessServer(s.nats), nats.Name(name), nats.Token(s.token),
		nats.MaxReconnects(-1), nats.ReconnectBufSize(-1), nats.Timeout(30*time.Second),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) { s.log.Warnf("%v", err) }))
	if err != nil {
		return nil, fmt.Errorf("connect to the embedded NATS server: %w", err)
	}
	return nc, nil
}

// Refused counts what the server has turned away, by reason: login, permission or size.
func (s *Server) Refused() map[string]int64 { return s.log.refusals() }

// Shutdown stops the server and waits until its streams are closed. It may be
// called more than once.
func (s *Server) Shutdown() {
	s.stop()
	s.nats.Shutdown()
	s.nats.WaitForShutdown()
}
