package doctor

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"ballast/internal/bus"
	"ballast/internal/config"
	"ballast/internal/listen"
	"ballast/internal/server/wiring"
	"ballast/internal/units"
)

const (
	maxFileBytes = 4 << 20
	renewWithin  = 30 * 24 * time.Hour
)

func size(bytes int64) string { return units.Value("bytes", float64(bytes), false) }

func absent(path string) bool {
	_, err := os.Stat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// distinct returns the paths that are set, each once.
func distinct(paths ...string) []string {
	return slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(paths))), func(p string) bool { return p == "" })
}

// directories checks those that are configured, and the defaults that are in use.
func directories(_ context.Context, r *report, o Options) {
	c, owners := o.Config, map[string]string{}
	for _, d := range []struct{ owner, dir, byDefault string }{
		{"server", c.Server.Dir, "ballast"}, {"agent", c.Agent.Dir, "ballast-agent"},
		{"node", c.Node.Dir, ""}, {"gateway", c.Gateway.Dir, "ballast-gateway"}, {"site", c.Site.Dir, "ballast-site"},
	} {
		dir, err := config.StateDir(d.dir, d.byDefault)
		if err != nil || d.dir == "" && (d.byDefault == "" || absent(dir)) {
			continue
		}
		if other := owners[filepath.Clean(dir)]; other != "" {
			r.add(Failed, "give each its own", "the %s and the %s both have %s", other, d.owner, dir)
			continue
		}
		owners[filepath.Clean(dir)] = d.owner
		r.directory(fmt.Sprintf("the %s's %s", d.owner, dir), dir)
	}
}

func (r *report) directory(name, dir string) {
	if absent(dir) {
		name += ", yet to be made,"
	}
	for absent(dir) && dir != filepath.Dir(dir) {
		dir = filepath.Dir(dir)
	}
	var disk unix.Statfs_t
	// The slash refuses a plain file.
	if err := unix.Access(dir+"/", unix.W_OK|unix.X_OK); err != nil {
		r.add(Failed, "run doctor as the user that runs Ballast, and make "+dir+" a directory of that user", "%s cannot be written: %v", name, err)
	} else if err := unix.Statfs(dir, &disk); err != nil {
		r.add(Warning, "check the disk with df", "%s has unknown free space: %v", name, err)
	} else {
		block := int64(disk.Bsize) //nolint:unconvert // it is uint32 on macOS
		r.space(name, int64(disk.Bavail)*block, int64(disk.Blocks)*block)
	}
}

func (r *report) space(name string, free, total int64) {
	result, advice := Warning, "free some space, or add a disk"
	switch {
	case free < int64(64*config.MiB) && free < total/2:
		result = Failed
	case free >= total/20:
		result, advice = OK, ""
	}
	r.add(result, advice, "%s has %s free of %s", name, size(free), size(total))
}

func secrets(_ context.Context, r *report, o Options) {
	c := o.Config
	lines := []string{
		c.Server.TokenFile, c.Server.ReadTokenFile, c.Server.IngestTokenFile, c.NATS.TokenFile, o.Store.SecretFile,
		c.Notify.AlertmanagerTokenFile, c.Notify.WebhookTokenFile,
	}
	others := []string{c.Server.KeyFile, c.NATS.KeyFile, c.NATS.CredentialsFile, c.Node.KeyFile, c.Gateway.KeyFile, c.Proxy.KeyFile, c.Site.KeyFile}
	s3Keys := []string{c.Gateway.KeysFile, c.Site.KeysFile}
	for _, b := range o.Store.Backends {
		lines, others = append(lines, b.SecretFile), append(others, b.KeysFile)
	}
	for _, s := range c.Agent.Scrape {
		lines = append(lines, s.TokenFile)
	}
	for _, e := range c.Effectors {
		lines = slices.AppendSeq(append(lines, e.TokenFile), maps.Values(e.EnvFiles))
	}
	for _, path := range distinct(slices.Concat(lines, s3Keys, others)...) {
		info, err := os.Stat(path)
		switch {
		case err != nil:
		case path == c.NATS.TokenFile:
			_, err = bus.NewIssuer(path) // reads the revoked names too
		case slices.Contains(lines, path):
			_, err = listen.ReadSecret(path)
		case slices.Contains(s3Keys, path):
			_, err = wiring.ReadKeys(path)
		default:
			_, err = readBounded(path)
		}
		switch {
		case err != nil:
			r.fail(err, "check the path, and that the user that runs Ballast can read it")
		case info.Mode().Perm()&0o007 != 0:
			r.add(Warning, "chmod o= "+path, "%s has mode %o, which lets in every user who can reach it", path, info.Mode().Perm())
		default:
			r.ok("%s is readable, and closed to other users", path)
		}
	}
}

func readBounded(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, maxFileBytes))
}

func certificates(_ context.Context, r *report, o Options) {
	c := o.Config
	var own []string
	for _, pair := range [][2]string{
		{c.Server.CertFile, c.Server.KeyFile}, {c.NATS.CertFile, c.NATS.KeyFile}, {c.Node.CertFile, c.Node.KeyFile},
		{c.Gateway.CertFile, c.Gateway.KeyFile}, {c.Proxy.CertFile, c.Proxy.KeyFile}, {c.Site.CertFile, c.Site.KeyFile},
	} {
		if _, err := listen.TLS(pair[0], pair[1]); err != nil {
			r.fail(err, "give a PEM certificate and the key that belongs to it")
		} else {
			own = append(own, pair[0])
		}
	}
	authorities := []string{o.CAFile, c.NATS.CAFile, o.Store.CAFile, c.Notify.CAFile, c.Proxy.UpstreamCAFile, c.Proxy.ClientCAFile, c.Site.CAFile}
	for _, b := range o.Store.Backends {
		authorities = append(authorities, b.CAFile)
	}
	for _, s := range c.Agent.Scrape {
		authorities = append(authorities, s.CAFile)
	}
	for _, e := range c.Effectors {
		authorities = append(authorities, e.CAFile)
	}
	for _, path := range distinct(slices.Concat(own, authorities)...) {
		r.expiry(path, slices.Contains(own, path), time.Now())
	}
}

// expiry judges a chain by its first certificate, and a bundle of authorities by
// the one that lasts longest, since bundles often keep old ones.
func (r *report) expiry(path string, chain bool, now time.Time) {
	text, err := readBounded(path)
	if err != nil {
		r.fail(err, "check the path, and that the user that runs Ballast can read it")
		return
	}
	var cert *x509.Certificate
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		if next, err := x509.ParseCertificate(block.Bytes); err == nil && (cert == nil || !chain && next.NotAfter.After(cert.NotAfter)) {
			cert = next
		}
	}
	const renew = "renew it, and restart what uses it"
	switch {
	case cert == nil:
		r.add(Failed, "give a PEM file", "%s holds no certificate", path)
	case now.Before(cert.NotBefore):
		r.add(Failed, "check this host's clock", "%s is not valid until %s", path, cert.NotBefore.Format(time.RFC3339))
	case now.After(cert.NotAfter):
		r.add(Failed, renew, "%s expired on %s", path, cert.NotAfter.Format(time.DateOnly))
	case cert.NotAfter.Sub(now) < renewWithin:
		r.add(Warning, renew, "%s expires on %s", path, cert.NotAfter.Format(time.DateOnly))
	default:
		r.ok("%s is valid until %s", path, cert.NotAfter.Format(time.DateOnly))
	}
}
