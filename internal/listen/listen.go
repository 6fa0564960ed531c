// Package listen holds the rules that every listener shares: closed by
// default, secrets from files, TLS, and bounded bodies.
package listen

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
)

// ErrExposed is wrapped when an address is open to other hosts with nothing to
// keep strangers out. The caller knows which of its flags would fix that.
var ErrExposed = errors.New("other hosts could connect without a token")

// Split returns the host and port of an address to listen on. An empty host
// means every interface, and port 0 any free port.
func Split(addr string) (host string, port int, err error) {
	host, digits, err := net.SplitHostPort(addr)
	number, portErr := strconv.ParseUint(digits, 10, 16)
	if err != nil || portErr != nil {
		return "", 0, fmt.Errorf("cannot listen on %q: write HOST:PORT with a port from 0 to 65535, such as 127.0.0.1:8000", addr)
	}
	return host, int(number), nil
}

// Check refuses a malformed address, and one that is not loopback unless the
// listener has a token or the operator has asked for it to be insecure.
func Check(addr string, hasToken, insecure bool) error {
	host, _, err := Split(addr)
	if err != nil {
		return err
	}
	if !hasToken && !insecure && !IsLoopback(host) {
		return fmt.Errorf("refusing to listen on %s: %w; give a token file, listen on 127.0.0.1, or pass --insecure", addr, ErrExposed)
	}
	return nil
}

// IsLoopback reports whether host is "localhost" or a loopback address. Other
// names are not resolved, since what they resolve to can change.
func IsLoopback(host string) bool {
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}

// TLS returns a server's TLS configuration from PEM files, or nil if both
// names are empty.
func TLS(certFile, keyFile string) (*tls.Config, error) {
	if certFile == "" && keyFile == "" {
		return nil, nil
	}
	if certFile == "" || keyFile == "" {
		return nil, errors.New("TLS needs both a certificate file and a key file; give both or neither")
	}
	pair, err := tls.LoadX509KeyPair(certFile, keyFile)
	if err != nil {
		return nil, fmt.Errorf("load TLS certificate %s with key %s: %w", certFile, keyFile, err)
	}
	return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}, nil
}

// ClientTLS returns a client's TLS configuration that trusts the authorities in a
// PEM file, or nil, for the system's own, if the name is empty.
func ClientTLS(caFile string) (*tls.Config, error) {
	if caFile == "" {
		return nil, nil
	}
	pem, err := os.ReadFile(caFile)
	if err != nil {
		return nil, fmt.Errorf("read the certificate authority: %w", err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no PEM certificate; give the file of the authority that signed the server's", caFile)
	}
	return &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}, nil
}
