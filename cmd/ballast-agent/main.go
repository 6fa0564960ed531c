// Command ballast-agent measures a storage host and sends the reports to Ballast.
package main

import (
	"fmt"
	"os"
	"runtime"

	"github.com/spf13/cobra"

	"ballast/agent"
	"ballast/internal/agent/collect"
	"ballast/internal/agent/spool"
	"ballast/internal/bus"
	"ballast/internal/cli"
	"ballast/internal/config"
)

func main() {
	// A tick is little work, and waking more threads for it costs more than they save.
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
	os.Exit(cli.Main(newCommand()))
}

type options struct {
	file    config.File
	plugins pluginFlags
	once    bool
}

func newCommand() *cobra.Command {
	o := options{file: config.Default()}
	cmd := &cobra.Command{
		Use:   "ballast-agent",
		Short: "Measure this node and send the reports to Ballast",
		Long: `Measure this node and send the reports to Ballast, through the NATS server at
--nats (default: nats://127.0.0.1:4222). While NATS is away, reports wait on disk.

Flags cover the simple cases. Every plugin setting is in the "agent" section of
the --config file; see docs/configuration.md.`,
		Example: `  ballast-agent --once
  ballast-agent --nats nats://ballast.example.com:4222 --group rack1
  ballast-agent --scrape http://localhost:9283/metrics --include '^ceph_osd_' --node-label ceph_daemon`,
		Version: cli.Version(),
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return o.run(cmd) },
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.BoolVar(&o.once, "once", false, "print one collection and exit, without NATS")
	config.AddFlag(flags)
	o.file.Agent.Bind(flags)
	o.plugins.bind(flags)
	o.file.NATS.Bind(flags)
	return cmd
}

func (o *options) run(cmd *cobra.Command) error {
	if err := config.Load(cmd.Flags(), &o.file); err != nil {
		return err
	}
	a := o.file.Agent
	log, err := cli.Logger(a.LogLevel)
	if err != nil {
		return err
	}
	if a.Node == "" {
		if a.Node, err = os.Hostname(); err != nil {
			return fmt.Errorf("find the host's name: %w; give --node", err)
		}
	}
	if a.SpoolSize < spool.MinBytes {
		return cli.Usagef("--spool-size is %s; it must be at least %s", a.SpoolSize, config.Size(spool.MinBytes))
	}
	if err := o.plugins.apply(&a); err != nil {
		return err
	}
	plugins, err := newPlugins(a)
	if err != nil {
		return cli.Usagef("%w", err)
	}
	// This runner is silent: it checks the settings, and --once reports failures itself.
	runner, err := collect.New(collect.Options{Node: a.Node, Group: a.Group, Interval: a.Interval}, plugins)
	if err != nil {
		return cli.Usagef("%w", err)
	}
	if o.once {
		return printOnce(cmd.Context(), cmd.OutOrStdout(), runner, plugins[hostPlugin])
	}

	if a.Dir, err = config.StateDir(a.Dir, "ballast-agent"); err != nil {
		return err
	}
	nc, err := bus.Connect(o.file.NATS.Options(), "ballast-agent "+a.Node, log)
	if err != nil {
		return err
	}
	defer nc.Close()
	return agent.Run(cmd.Context(), nc, agent.Options{
		Node: a.Node, Group: a.Group, Dir: a.Dir, Plugins: plugins,
		Interval: a.Interval, SpoolBytes: int64(a.SpoolSize), Log: log,
	})
}
