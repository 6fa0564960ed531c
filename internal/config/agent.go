package config

import (
	"time"

	"github.com/spf13/pflag"
)

// Agent is the "agent" section of the file.
type Agent struct {
	// An empty Node is the host's name, and an empty Dir the user's state directory.
	Node      string        `yaml:"node"`
	Group     string        `yaml:"group"`
	Dir       string        `yaml:"dir"`
	Interval  time.Duration `yaml:"interval"`
	SpoolSize Size          `yaml:"spool_size"`
	LogLevel  string        `yaml:"log_level"`

	Host   HostPlugin     `yaml:"host"`
	Scrape []ScrapePlugin `yaml:"scrape"`
	Exec   []ExecPlugin   `yaml:"exec"`
}

// HostPlugin sets up the measuring of the machine itself.
type HostPlugin struct {
	Enabled   bool     `yaml:"enabled"`
	PerDevice bool     `yaml:"per_device"`
	Mounts    []string `yaml:"mounts"`
	Root      string   `yaml:"root"`
}

// ScrapePlugin is one Prometheus metrics page to read.
type ScrapePlugin struct {
	Name      string `yaml:"name"`
	URL       string `yaml:"url"`
	TokenFile string `yaml:"token_file"`
	CAFile    string `yaml:"ca_file"`
	Series    Series `yaml:",inline"`
}

// ExecPlugin is one command to run.
type ExecPlugin struct {
	Name    string   `yaml:"name"`
	Command []string `yaml:"command"`
	Series  Series   `yaml:",inline"`
}

// Series says what to take from Prometheus text, and how to name it.
type Series struct {
	Preset    string `yaml:"preset"`
	Include   string `yaml:"include"`
	Exclude   string `yaml:"exclude"`
	Prefix    string `yaml:"prefix"`
	NodeLabel string `yaml:"node_label"`
	Node      string `yaml:"node"`
	MaxSize   Size   `yaml:"max_size"`
	MaxSeries int    `yaml:"max_series"`
}

func defaultAgent() Agent {
	return Agent{Interval: 10 * time.Second, SpoolSize: 256 * MiB, LogLevel: "info", Host: HostPlugin{Enabled: true}}
}

// Bind adds the flags that stand for one setting each.
func (a *Agent) Bind(flags *pflag.FlagSet) {
	flags.StringVar(&a.Node, "node", a.Node, "`NAME` of this node (default: the host's name)")
	flags.StringVar(&a.Group, "group", a.Group, "`NAME` of this node's rack or site, for roll-ups")
	flags.StringVar(&a.Dir, "dir", a.Dir, "`DIR` for reports that wait for NATS (default: ~/.local/state/ballast-agent)")
	flags.DurationVar(&a.Interval, "interval", a.Interval, "time between collections")
	flags.Var(&a.SpoolSize, "spool-size", "most disk space for waiting reports; past it the oldest are dropped")
	flags.StringVar(&a.LogLevel, "log-level", a.LogLevel, logLevelUsage)
	flags.BoolVar(&a.Host.Enabled, "host", a.Host.Enabled, "measure this machine; turn off with --host=false")
	flags.BoolVar(&a.Host.PerDevice, "per-device", a.Host.PerDevice, "also report each disk, file system and interface")
}
