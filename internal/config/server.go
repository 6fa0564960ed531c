package config

import (
	"time"

	"github.com/spf13/pflag"
)

// Where a server listens unless told otherwise.
const (
	DefaultListen     = "127.0.0.1:7460"
	DefaultNATSListen = "127.0.0.1:4222"
)

// Server is the "server" section of the file.
type Server struct {
	// An empty Dir is the user's state directory.
	Dir      string `yaml:"dir"`
	Postgres string `yaml:"postgres"`
	Listen   string `yaml:"listen"`
	// Advertise is where other servers reach Listen, if they need telling.
	Advertise string `yaml:"advertise"`
	// An empty NATSListen is DefaultNATSListen, unless an outside NATS is used.
	NATSListen      string   `yaml:"nats_listen"`
	TokenFile       string   `yaml:"token_file"`
	ReadTokenFile   string   `yaml:"read_token_file"`
	IngestTokenFile string   `yaml:"ingest_token_file"`
	AllowHosts      []string `yaml:"allow_hosts"`
	CertFile        string   `yaml:"cert_file"`
	KeyFile         string   `yaml:"key_file"`
	Insecure        bool     `yaml:"insecure"`

	BusSize Size `yaml:"bus_size"`
	// Zero NATSReplicas is three on a cluster.
	NATSReplicas int           `yaml:"nats_replicas"`
	Retention    time.Duration `yaml:"retention"`
	// History counts windows.
	History  int           `yaml:"history"`
	HalfLife time.Duration `yaml:"half_life"`
	Period   time.Duration `yaml:"period"`
	LongTerm string        `yaml:"long_term"`
	LogLevel string        `yaml:"log_level"`
}

func defaultServer() Server {
	const day = 24 * time.Hour
	return Server{
		Listen: DefaultListen, BusSize: GiB, Retention: 30 * day,
		History: 7 * 24 * 60, HalfLife: day, Period: day, LongTerm: "product", LogLevel: "info",
	}
}

// BindArchive adds the flags that say where the archive is.
func (s *Server) BindArchive(flags *pflag.FlagSet) {
	flags.StringVar(&s.Dir, "dir", s.Dir, "the server's data `DIR`, with the SQLite archive")
	flags.StringVar(&s.Postgres, "postgres", s.Postgres, "`URL` of a Postgres archive; keep its password in PGPASSWORD or ~/.pgpass")
}

// BindAccess adds the flags that say who may use the dashboard and the HTTP API.
func (s *Server) BindAccess(flags *pflag.FlagSet) {
	flags.StringVar(&s.TokenFile, "token-file", s.TokenFile, "`FILE` with the admin token, which may do anything over HTTP")
	flags.StringVar(&s.ReadTokenFile, "read-token-file", s.ReadTokenFile, "`FILE` with a token that may only read")
	flags.StringVar(&s.IngestTokenFile, "ingest-token-file", s.IngestTokenFile, "`FILE` with a token that may only send feedback and metrics")
	flags.StringSliceVar(&s.AllowHosts, "allow-host", s.AllowHosts, "`NAME` of a reverse proxy, to answer to besides localhost when there is no token")
	flags.BoolVar(&s.Insecure, "insecure", s.Insecure, "allow listening beyond loopback without a token")
}

// Bind adds a flag for each setting.
func (s *Server) Bind(flags *pflag.FlagSet) {
	s.BindArchive(flags)
	flags.StringVar(&s.Listen, "listen", s.Listen, "`ADDR` of the dashboard and the HTTP API")
	flags.StringVar(&s.Advertise, "advertise", s.Advertise, "`ADDR` at which the other servers reach --listen, if that is behind NAT")
	flags.StringVar(&s.NATSListen, "nats-listen", s.NATSListen, "`ADDR` of the built-in NATS server (default "+DefaultNATSListen+")")
	s.BindAccess(flags)
	flags.StringVar(&s.CertFile, "cert-file", s.CertFile, "PEM `FILE` of a certificate that turns TLS on, for HTTP and the built-in NATS")
	flags.StringVar(&s.KeyFile, "key-file", s.KeyFile, "PEM `FILE` of that certificate's key")
	flags.Var(&s.BusSize, "bus-size", "most disk space for messages that wait for the archive")
	flags.IntVar(&s.NATSReplicas, "nats-replicas", s.NATSReplicas, "NATS `SERVERS` that hold each message (default 3 on a cluster)")
	flags.DurationVar(&s.Retention, "retention", s.Retention, "`TIME` for which reports are kept; 0 is for ever")
	flags.IntVar(&s.History, "history", s.History, "latest `WINDOWS` to model")
	flags.DurationVar(&s.HalfLife, "half-life", s.HalfLife, "`AGE` at which a transition counts half")
	flags.DurationVar(&s.Period, "period", s.Period, "`TIME` covered by each factor of the historical chain")
	flags.StringVar(&s.LongTerm, "long-term", s.LongTerm, "`SOURCE` of the steady state: product or decay")
	flags.StringVar(&s.LogLevel, "log-level", s.LogLevel, logLevelUsage)
}
