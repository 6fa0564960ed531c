package node

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"regexp"
	"strconv"
	"time"

	"ballast/internal/listen"
	"ballast/internal/storage/admit"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/ring"
	"ballast/telemetry"
)

const (
	// DefaultListen is where a node listens unless told otherwise.
	DefaultListen = "127.0.0.1:7420"
	// minSecretBytes keeps a secret from being guessed from a signature.
	minSecretBytes = 16
)

// Config describes a node. Only Dir is required.
type Config struct {
	// Dir holds the node's identity and data. It must be a node's, empty or missing.
	Dir string
	// Name is for people and metrics, and defaults to the advertised address.
	// Domain is the failure domain, such as a rack.
	Name, Domain string
	// Capacity bounds the bytes held. Zero means the whole disk.
	Capacity int64
	Limits   admit.Limits
	// NoSync skips every fsync, for benchmarks and tests. A power cut can then lose anything.
	NoSync bool
	// FS is the file system. Nil means disk.OS.
	FS disk.FS

	// Listen defaults to DefaultListen. Beyond loopback it needs Secret or Insecure.
	Listen string
	// Listener, if set, is used instead of Listen. Start takes it over, even if it fails.
	Listener net.Listener
	// Advertise is the HOST or HOST:PORT by which others reach the node. It
	// defaults to the address listened on, unless that is every interface.
	Advertise string
	// Secret is shared by all nodes and clients of a store.
	Secret   string
	Insecure bool
	// CertFile and KeyFile turn TLS on, also for calls to other nodes, whose
	// certificates are checked against CAFile or else the system's authorities.
	CertFile, KeyFile, CAFile string

	// Join lists addresses of the ring's nodes. A new node with none starts a ring.
	Join []string
	// Position places a new node on the ring. Nil lets it choose.
	Position *ring.Key
	// Intervals that are left zero tune themselves. ring.Fixed turns that off.
	Intervals ring.Intervals

	// Log is nil for slog.Default.
	Log *slog.Logger
}

// settle checks what any node needs, and fills in defaults.
func (c *Config) settle() (err error) {
	switch {
	case c.Dir == "":
		return errors.New("a node needs a directory; give one with --dir")
	case c.Capacity < 0:
		return fmt.Errorf("the capacity is %d; give a number of bytes, or 0 for the whole disk", c.Capacity)
	case c.Limits.Concurrency < 0 || c.Limits.Queue < 0:
		return errors.New("the limits on concurrency and the queue must not be negative")
	}
	sample := telemetry.Report{Node: cmp.Or(c.Name, "node"), Group: c.Domain, Time: time.Now(), Metrics: metrics[:1], Values: []float64{0}}
	if err := sample.Validate(); err != nil {
		return fmt.Errorf("the node's name or domain: %w", err)
	}
	if c.FS == nil {
		c.FS = disk.OS
	}
	if c.NoSync {
		c.FS = disk.NoSync(c.FS)
	}
	c.Log = cmp.Or(c.Log, slog.Default())
	c.Dir, err = filepath.Abs(c.Dir)
	return err
}

// checkNetwork checks what a node needs to serve on addr.
func (c *Config) checkNetwork(addr string) error {
	if c.Secret != "" && len(c.Secret) < minSecretBytes {
		return fmt.Errorf("the secret needs at least %d bytes; make one with `openssl rand -hex 32`", minSecretBytes)
	}
	if c.CAFile != "" && c.CertFile == "" {
		return errors.New("a CA file is given, but no certificate; TLS between nodes needs a certificate and key on each")
	}
	err := listen.Check(addr, c.Secret != "", c.Insecure)
	if errors.Is(err, listen.ErrExposed) {
		return fmt.Errorf("refusing to listen on %s: %w; give the node the store's secret, listen on 127.0.0.1, or pass --insecure", addr, listen.ErrExposed)
	}
	if err != nil {
		return err
	}
	for _, seed := range c.Join {
		if host, port, err := listen.Split(seed); err != nil || host == "" || port == 0 {
			return fmt.Errorf("cannot join %q: give a node's address as HOST:PORT", seed)
		}
	}
	return nil
}

// advertised returns the address for others, of a node that was asked to listen
// on one address and was given the port.
func (c *Config) advertised(listening string, port int) (string, error) {
	host, _, _ := listen.Split(listening)
	if c.Advertise != "" {
		var given int
		var err error
		if host, given, err = listen.Split(c.Advertise); err != nil {
			host = c.Advertise
		}
		port = cmp.Or(given, port)
	}
	ip := net.ParseIP(host)
	if host == "" || ip.IsUnspecified() {
		return "", fmt.Errorf("other nodes cannot dial %q; give this host's name or address with --advertise", cmp.Or(c.Advertise, listening))
	}
	if ip == nil && !hostName.MatchString(host) {
		return "", fmt.Errorf("cannot advertise %q: give HOST or HOST:PORT", cmp.Or(c.Advertise, listening))
	}
	return net.JoinHostPort(host, strconv.Itoa(port)), nil
}

var hostName = regexp.MustCompile(`^[\w.-]{1,249}$`)
