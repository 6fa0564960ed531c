package config

import (
	"github.com/spf13/pflag"

	"ballast/internal/bus"
)

// NATS is the "nats" section of the file: how to reach a NATS server as a client.
type NATS struct {
	URL             string `yaml:"url"`
	TokenFile       string `yaml:"token_file"`
	CredentialsFile string `yaml:"credentials_file"`
	CAFile          string `yaml:"ca_file"`
	CertFile        string `yaml:"cert_file"`
	KeyFile         string `yaml:"key_file"`
}

// Bind adds --nats and the flags for its credentials.
func (n *NATS) Bind(flags *pflag.FlagSet) {
	flags.StringVar(&n.URL, "nats", n.URL, "`URL` of the NATS server, or several with commas between them")
	flags.StringVar(&n.TokenFile, "nats-token-file", n.TokenFile, "`FILE` that holds the NATS token")
	flags.StringVar(&n.CredentialsFile, "nats-credentials-file", n.CredentialsFile, "`FILE` from \"ballast credentials\", or a NATS .creds file; used in place of the token")
	flags.StringVar(&n.CAFile, "nats-ca-file", n.CAFile, "PEM `FILE` of the authority that signed the NATS server's certificate")
	flags.StringVar(&n.CertFile, "nats-cert-file", n.CertFile, "PEM `FILE` of the client certificate to show to NATS")
	flags.StringVar(&n.KeyFile, "nats-key-file", n.KeyFile, "PEM `FILE` of that certificate's key")
}

// Options returns the section as package bus takes it.
func (n NATS) Options() bus.Options { return bus.Options(n) }
