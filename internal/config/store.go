package config

import (
	"time"

	"github.com/spf13/pflag"
)

const defaultS3Listen = "127.0.0.1:7480"

// Store is the "store" section of the file: how a store's nodes are reached.
type Store struct {
	Join       []string `yaml:"join"`
	SecretFile string   `yaml:"secret_file"`
	CAFile     string   `yaml:"ca_file"`
	// NodeTLS is implied by CAFile.
	NodeTLS bool `yaml:"node_tls"`
}

// Bind adds the flags that a node needs.
func (s *Store) Bind(flags *pflag.FlagSet) {
	flags.StringSliceVar(&s.Join, "join", s.Join, "`HOST:PORT` of one or more of the store's nodes, with commas between them")
	flags.StringVar(&s.SecretFile, "secret-file", s.SecretFile, "`FILE` with the secret that the store's nodes and gateways share")
	flags.StringVar(&s.CAFile, "ca-file", s.CAFile, "PEM `FILE` of the authority that signed the nodes' certificates")
}

// BindClient adds the flags that a gateway or another client of the nodes needs.
func (s *Store) BindClient(flags *pflag.FlagSet) {
	s.Bind(flags)
	flags.BoolVar(&s.NodeTLS, "node-tls", s.NodeTLS, "speak TLS to the nodes, trusting the system's authorities; --ca-file implies TLS")
}

// Node is the "node" section of the file.
type Node struct {
	Dir       string        `yaml:"dir"`
	Listen    string        `yaml:"listen"`
	Advertise string        `yaml:"advertise"`
	Name      string        `yaml:"name"`
	Domain    string        `yaml:"domain"`
	Capacity  Size          `yaml:"capacity"`
	Count     int           `yaml:"count"`
	CertFile  string        `yaml:"cert_file"`
	KeyFile   string        `yaml:"key_file"`
	Insecure  bool          `yaml:"insecure"`
	NoSync    bool          `yaml:"no_sync"`
	SelfTune  bool          `yaml:"self_tune"`
	Interval  time.Duration `yaml:"interval"`
	LogLevel  string        `yaml:"log_level"`
}

func defaultNode() Node {
	return Node{Listen: "127.0.0.1:7420", Count: 1, SelfTune: true, Interval: 10 * time.Second, LogLevel: "info"}
}

// Bind adds a flag for each setting.
func (n *Node) Bind(flags *pflag.FlagSet) {
	flags.StringVar(&n.Dir, "dir", n.Dir, "`DIR` for the node's data")
	flags.StringVar(&n.Listen, "listen", n.Listen, "`ADDR` that gateways and other nodes connect to")
	flags.StringVar(&n.Advertise, "advertise", n.Advertise, "`HOST` or HOST:PORT by which others reach the node, if not that of --listen")
	flags.StringVar(&n.Name, "name", n.Name, "`NAME` of the node in reports and policies (default: its address)")
	flags.StringVar(&n.Domain, "domain", n.Domain, "`NAME` of the host or rack that fails with it; replicas go to different ones")
	flags.Var(&n.Capacity, "capacity", "most data for a node to hold (default: the whole disk)")
	flags.IntVar(&n.Count, "count", n.Count, "run `N` nodes, in DIR/node1, DIR/node2... and on consecutive ports")
	flags.StringVar(&n.CertFile, "cert-file", n.CertFile, "PEM `FILE` of a certificate that turns TLS on")
	flags.StringVar(&n.KeyFile, "key-file", n.KeyFile, "PEM `FILE` of that certificate's key")
	flags.BoolVar(&n.Insecure, "insecure", n.Insecure, "allow listening beyond loopback without a secret")
	flags.BoolVar(&n.NoSync, "no-sync", n.NoSync, "skip every fsync, for benchmarks; a power cut can then lose anything")
	flags.BoolVar(&n.SelfTune, "self-tune", n.SelfTune, "fit the intervals of ring maintenance to the churn; =false keeps them fixed")
	flags.DurationVar(&n.Interval, "interval", n.Interval, "`TIME` between reports, with --nats")
	flags.StringVar(&n.LogLevel, "log-level", n.LogLevel, logLevelUsage)
}

// Gateway is the "gateway" section of the file.
type Gateway struct {
	Dir      string `yaml:"dir"`
	Postgres string `yaml:"postgres"`
	Listen   string `yaml:"listen"`
	KeysFile string `yaml:"keys_file"`
	Region   string `yaml:"region"`
	CertFile string `yaml:"cert_file"`
	KeyFile  string `yaml:"key_file"`
	// Zero Replicas takes the store's count, or 3 for a new store.
	Replicas    int           `yaml:"replicas"`
	Memory      Size          `yaml:"memory"`
	RepairDelay time.Duration `yaml:"repair_delay"`
	ScrubRate   Size          `yaml:"scrub_rate"`
	SelfTune    bool          `yaml:"self_tune"`
	// Availability is that of the gateways and the catalog, which bounds every guarantee.
	Availability Percent `yaml:"availability"`
	// An empty Name is "gateway-" and the host's name.
	Name     string        `yaml:"name"`
	Interval time.Duration `yaml:"interval"`
	LogLevel string        `yaml:"log_level"`
}

func defaultGateway() Gateway {
	return Gateway{
		Listen: defaultS3Listen, Region: "us-east-1", Memory: 96 * MiB, RepairDelay: 10 * time.Minute,
		ScrubRate: 32 * MiB, SelfTune: true, Availability: 99.999, Interval: 10 * time.Second, LogLevel: "info",
	}
}

// BindCatalog adds the flags that say where the catalog is.
func (g *Gateway) BindCatalog(flags *pflag.FlagSet) {
	flags.StringVar(&g.Dir, "dir", g.Dir, "the gateway's `DIR`, with the SQLite catalog (default ~/.local/state/ballast-gateway)")
	flags.StringVar(&g.Postgres, "postgres", g.Postgres, "`URL` of a Postgres catalog; keep its password in PGPASSWORD or ~/.pgpass")
}

// BindScrub adds --scrub-rate.
func (g *Gateway) BindScrub(flags *pflag.FlagSet) {
	flags.Var(&g.ScrubRate, "scrub-rate", "most data to scrub in a second, over all nodes; 0 is no limit")
}

// Bind adds a flag for each setting.
func (g *Gateway) Bind(flags *pflag.FlagSet) {
	g.BindCatalog(flags)
	flags.StringVar(&g.Listen, "listen", g.Listen, "`ADDR` that S3 clients connect to")
	flags.StringVar(&g.KeysFile, "keys-file", g.KeysFile, "`FILE` with an S3 access key and its secret on each line")
	flags.StringVar(&g.Region, "region", g.Region, "`REGION` that buckets report")
	flags.StringVar(&g.CertFile, "cert-file", g.CertFile, "PEM `FILE` of a certificate that turns TLS on for S3")
	flags.StringVar(&g.KeyFile, "key-file", g.KeyFile, "PEM `FILE` of that certificate's key")
	flags.IntVar(&g.Replicas, "replicas", g.Replicas, "keep `N` copies of everything, 1 to 9; fixed when the store is made (default 3, or 2 on back ends)")
	flags.Var(&g.Memory, "memory", "most memory for blocks in flight")
	flags.DurationVar(&g.RepairDelay, "repair-delay", g.RepairDelay, "`TIME` for which a node may be down before its replicas are made elsewhere; a back end gets a day unless this is given")
	g.BindScrub(flags)
	flags.BoolVar(&g.SelfTune, "self-tune", g.SelfTune, "tune placement, the choice of replicas, fetch concurrency and the repair scan; =false fixes them")
	flags.StringVar(&g.Name, "name", g.Name, "`NAME` of this gateway in reports and feedback (default gateway-HOST)")
	flags.DurationVar(&g.Interval, "interval", g.Interval, "`TIME` between reports, with --nats")
	flags.StringVar(&g.LogLevel, "log-level", g.LogLevel, logLevelUsage)
}
