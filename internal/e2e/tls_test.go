package e2e

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"ballast/internal/dashboards/view"
	"ballast/internal/listen/tlstest"
	"ballast/internal/pgtest"
)

func TestTLSBothWaysToNATSAndPostgres(t *testing.T) {
	t.Parallel()
	ca, otherCA := tlstest.Authority(t), tlstest.Authority(t)
	host, client, stranger := ca.Issue(t, "host"), ca.Issue(t, "ballast"), otherCA.Issue(t, "ballast")
	postgresAddr := pgtest.TLSAddr(t, ca.CertFile, host.CertFile, host.KeyFile)
	natsAddr := outsideNATS(t, fmt.Sprintf("tls {ca_file: %q, cert_file: %q, key_file: %q, verify: true, timeout: 60}", ca.CertFile, host.CertFile, host.KeyFile))

	toNATS := func(addr string, trusted, shown tlstest.Pair) []string {
		return []string{"--nats", "tls://" + addr, "--nats-ca-file", trusted.CertFile, "--nats-cert-file", shown.CertFile, "--nats-key-file", shown.KeyFile}
	}
	toPostgres := func(addr string, trusted, shown tlstest.Pair) []string {
		query := url.Values{"sslmode": {"verify-full"}, "sslrootcert": {trusted.CertFile}}
		if shown.CertFile != "" {
			query["sslcert"], query["sslkey"] = []string{shown.CertFile}, []string{shown.KeyFile}
		}
		return []string{"--postgres", "postgres://ballast@" + addr + "/postgres?" + query.Encode()}
	}
	s := serve(t, with(toNATS(natsAddr, ca, client), toPostgres(postgresAddr, ca, client)...)...)
	agent := func(node string, trusted tlstest.Pair) *process {
		return start(t, "ballast-agent", with(toNATS(natsAddr, trusted, client), "--node", node, "--interval", "200ms")...)
	}
	agent("trusting", ca)
	agent("doubting", otherCA).logs(regexp.MustCompile(`unknown authority.*--nats-ca-file`))
	if status := s.await("reports arrive", func(s view.Status) bool { return s.Samples > 0 }); status.NodesUp > 1 {
		t.Errorf("%d nodes are up", status.NodesUp)
	}

	misnamed := func(addr string) string { return strings.Replace(addr, "127.0.0.1", "localhost", 1) }
	for _, c := range []struct {
		message string
		flags   []string
	}{
		{"name the server's authority with --nats-ca-file", toNATS(natsAddr, otherCA, client)},
		{"put a name that the certificate has in --nats", toNATS(misnamed(natsAddr), ca, client)},
		{"--nats-cert-file", toNATS(natsAddr, ca, tlstest.Pair{})},
		{"--nats-cert-file", toNATS(natsAddr, ca, stranger)},
		{"signed by unknown authority", toPostgres(postgresAddr, otherCA, client)},
		{"wanted to match localhost", toPostgres(misnamed(postgresAddr), ca, client)},
		{"requires a valid client certificate", toPostgres(postgresAddr, ca, tlstest.Pair{})},
		{"certificate authentication failed", toPostgres(postgresAddr, ca, host)},
		{"no encryption", []string{"--postgres", "postgres://ballast@" + postgresAddr + "/postgres?sslmode=disable"}},
	} {
		if c.flags[0] == "--postgres" {
			c.flags = append(c.flags, "--nats-listen", anyPort)
		}
		refused(t, 1, c.message, with(c.flags, "serve", "--listen", anyPort)...)
	}
}
