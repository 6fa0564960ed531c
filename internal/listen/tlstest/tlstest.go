// Package tlstest gives tests a certificate authority, and certificates in PEM files.
package tlstest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"
)

// Pair is a certificate and its key.
type Pair struct {
	CertFile, KeyFile string

	cert *x509.Certificate
	key  *ecdsa.PrivateKey
}

// Authority returns a new one, which trusts no other.
func Authority(t testing.TB) Pair {
	t.Helper()
	template := &x509.Certificate{Subject: pkix.Name{CommonName: rand.Text()}, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign}
	return Pair{}.sign(t, template)
}

// Issue returns a certificate of this authority's, for a client of this name or a server at 127.0.0.1.
func (p Pair) Issue(t testing.TB, name string) Pair {
	t.Helper()
	return p.sign(t, &x509.Certificate{Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}})
}

// sign makes a self-signed certificate if p is zero.
func (p Pair) sign(t testing.TB, template *x509.Certificate) Pair {
	t.Helper()
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	write := func(kind string, der []byte, err error) string {
		check(err)
		path := filepath.Join(t.TempDir(), "tls.pem")
		check(os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600))
		return path
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(err)
	if p.cert == nil {
		p.cert, p.key = template, key
	}
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	made := Pair{key: key}
	der, err := x509.CreateCertificate(rand.Reader, template, p.cert, key.Public(), p.key)
	made.CertFile = write("CERTIFICATE", der, err)
	made.cert, err = x509.ParseCertificate(der)
	check(err)
	der, err = x509.MarshalPKCS8PrivateKey(key)
	made.KeyFile = write("PRIVATE KEY", der, err)
	return made
}
