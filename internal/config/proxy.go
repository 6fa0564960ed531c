package config

import (
	"time"

	"github.com/spf13/pflag"
)

// Proxy is the "proxy" section of the file.
type Proxy struct {
	Upstream        string        `yaml:"upstream"`
	UpstreamCAFile  string        `yaml:"upstream_ca_file"`
	UpstreamTimeout time.Duration `yaml:"upstream_timeout"`
	Listen          string        `yaml:"listen"`
	// An empty Name is "proxy-" and the host's name.
	Name         string `yaml:"name"`
	Domain       string `yaml:"domain"`
	CertFile     string `yaml:"cert_file"`
	KeyFile      string `yaml:"key_file"`
	ClientCAFile string `yaml:"client_ca_file"`
	Insecure     bool   `yaml:"insecure"`
	LogLevel     string `yaml:"log_level"`
}

func defaultProxy() Proxy {
	return Proxy{Listen: "127.0.0.1:7470", UpstreamTimeout: 15 * time.Minute, LogLevel: "info"}
}

// Bind adds a flag for each setting.
func (p *Proxy) Bind(flags *pflag.FlagSet) {
	flags.StringVar(&p.Upstream, "upstream", p.Upstream, "`URL` of the store, such as http://127.0.0.1:9000")
	flags.StringVar(&p.UpstreamCAFile, "upstream-ca-file", p.UpstreamCAFile, "PEM `FILE` of the authority that signed the store's certificate")
	flags.DurationVar(&p.UpstreamTimeout, "upstream-timeout", p.UpstreamTimeout, "`TIME` for which the store may think before it answers; 0 is for ever")
	flags.StringVar(&p.Listen, "listen", p.Listen, "`ADDR` that clients connect to")
	flags.StringVar(&p.Name, "name", p.Name, "`NAME` of this proxy in feedback and policies (default proxy-HOST)")
	flags.StringVar(&p.Domain, "domain", p.Domain, "`DOMAIN` under which clients name buckets as hosts, such as s3.example.com")
	flags.StringVar(&p.CertFile, "cert-file", p.CertFile, "PEM `FILE` of a certificate that turns TLS on")
	flags.StringVar(&p.KeyFile, "key-file", p.KeyFile, "PEM `FILE` of that certificate's key")
	flags.StringVar(&p.ClientCAFile, "client-ca-file", p.ClientCAFile, "PEM `FILE` of the authority whose certificates clients must present")
	flags.BoolVar(&p.Insecure, "insecure", p.Insecure, "allow listening beyond loopback with only the store to check clients")
	flags.StringVar(&p.LogLevel, "log-level", p.LogLevel, logLevelUsage)
}
