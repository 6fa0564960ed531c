package config

import "github.com/spf13/pflag"

// Demo is the "demo" section of the file. It has its own directory and
// addresses, so that a demo never takes those of a real server.
type Demo struct {
	Dir        string `yaml:"dir"`
	Listen     string `yaml:"listen"`
	S3Listen   string `yaml:"s3_listen"`
	NATSListen string `yaml:"nats_listen"`
	Nodes      int    `yaml:"nodes"`
	NoWorkload bool   `yaml:"no_workload"`
}

func defaultDemo() Demo {
	return Demo{Listen: DefaultListen, S3Listen: defaultS3Listen, NATSListen: "127.0.0.1:0", Nodes: 8}
}

// Bind adds a flag for each setting.
func (d *Demo) Bind(flags *pflag.FlagSet) {
	flags.StringVar(&d.Dir, "dir", d.Dir, "`DIR` for all of the demo's data (default ~/.local/state/ballast-demo)")
	flags.StringVar(&d.Listen, "listen", d.Listen, "`ADDR` of the dashboard and the HTTP API")
	flags.StringVar(&d.S3Listen, "s3-listen", d.S3Listen, "`ADDR` that S3 clients connect to")
	flags.StringVar(&d.NATSListen, "nats-listen", d.NATSListen, "`ADDR` of the built-in NATS server; port 0 picks a free one")
	flags.IntVar(&d.Nodes, "nodes", d.Nodes, "run `N` storage nodes, or as many as the demo has had if that is more")
	flags.BoolVar(&d.NoWorkload, "no-workload", d.NoWorkload, "serve only your own requests, and make none")
}
