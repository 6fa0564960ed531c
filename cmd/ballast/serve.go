package main

import (
	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/memlimit"
	"ballast/internal/server"
)

func newServe() *cobra.Command {
	c := config.Default()
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Archive what agents report, follow the cluster's state, and publish policies",
		Long: `Archive what agents and clients report, tell the cluster's state as each window
closes, keep the model true, and publish the policies that apply. They are only
shown until --policy-mode says otherwise; see "ballast policy".

With no flags, NATS runs in this process and the archive is SQLite, both kept in
~/.local/state/ballast, and only this host can connect. Servers with the same --nats
and --postgres share the work: one leads, and another takes over if it fails.`,
		Example: `  ballast serve
  ballast serve --window 10s --dir /var/lib/ballast
  ballast serve --nats nats://nats.example.com:4222 --postgres postgres://ballast@db.example.com/ballast`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := config.Load(cmd.Flags(), &c); err != nil {
				return err
			}
			log, err := cli.Logger(c.Server.LogLevel)
			if err != nil {
				return err
			}
			memlimit.Follow()
			s, err := server.Open(cmd.Context(), c, log)
			if err != nil {
				return err
			}
			defer s.Close()
			log.Info("serving", "api", s.URL, "nats", s.NATSURL)
			log.Info("the dashboard is open", "url", s.DashboardURL())
			return s.Run(cmd.Context())
		},
	}
	flags := cmd.Flags()
	c.Server.Bind(flags)
	c.NATS.Bind(flags)
	c.Model.Bind(flags)
	c.Policy.Bind(flags)
	c.RemoteWrite.Bind(flags)
	c.Notify.Bind(flags)
	c.Placement.Bind(flags)
	flags.StringVar(&c.Model.Exclude, "exclude", c.Model.Exclude, "archive, but do not model, metrics that match this `REGEXP`")
	config.AddFlag(flags)
	return cmd
}
