package main

import (
	"context"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/server/demo"
	"ballast/internal/server/wiring"
)

func newDemo() *cobra.Command {
	c := demo.Defaults()
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a server, storage nodes, agents and an S3 gateway in one process",
		Long: `Run all of Ballast in one process, with windows of a second and policies enforced.

A built-in workload suffers from recurring storms of repair traffic, and the terminal
tells what Ballast learns and does about them. --no-workload gives a quiet cluster.

The S3 key comes from BALLAST_S3_ACCESS_KEY and BALLAST_S3_SECRET_KEY. Without them
one is made up, kept in --dir and printed. The demo reopens its --dir, also after a
crash or the loss of a node's directory or of the catalog.`,
		Example: `  ballast demo
  ballast demo --no-workload --dir /tmp/demo --listen 127.0.0.1:8460 --s3-listen 127.0.0.1:8480`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if err := config.Load(cmd.Flags(), &c); err != nil {
				return err
			}
			o := demo.Options{Config: c}
			var show *demo.Show
			if !c.Demo.NoWorkload {
				show = demo.NewShow(&o)
			}
			o.Started = func(ctx context.Context, d *demo.Demo) error {
				err := greet(cmd.OutOrStdout(), d)
				if err == nil && show != nil {
					show.Play(ctx, d, cmd.OutOrStdout())
				}
				return err
			}
			if o.Log, err = cli.Logger(c.Server.LogLevel); err != nil {
				return err
			}
			// The start of every node and agent would bury the greeting, and the server's log the story.
			if o.StoreLog = o.Log; c.Server.LogLevel == "info" {
				if o.StoreLog, err = cli.Logger("warn"); err != nil {
					return err
				}
				if show != nil && !cmd.Flags().Changed("log-level") {
					o.Log = o.StoreLog
				}
			}
			return demo.Run(cmd.Context(), o)
		},
	}
	flags := cmd.Flags()
	c.Demo.Bind(flags)
	flags.DurationVar(&c.Model.Window, "window", c.Model.Window, "`WIDTH` of a window")
	c.Policy.Bind(flags)
	c.Server.BindAccess(flags)
	flags.StringVar(&c.Server.LogLevel, "log-level", c.Server.LogLevel, "least `LEVEL` to log: debug, info, warn or error")
	config.AddFlag(flags)
	return cmd
}

func greet(w io.Writer, d *demo.Demo) error {
	access, secret := `"$`+wiring.AccessKeyVariable+`"`, `"$`+wiring.SecretKeyVariable+`"`
	keys := fmt.Sprintf("  Keys         those in %s and %s", wiring.AccessKeyVariable, wiring.SecretKeyVariable)
	if d.Generated {
		access, secret = shellWord(d.Key.Access), shellWord(d.Key.Secret)
		keys = fmt.Sprintf("  Access key   %s\n  Secret key   %s", d.Key.Access, d.Key.Secret)
	}
	_, err := fmt.Fprintf(w, `Ballast is running with %d nodes. Press Ctrl-C to stop.

  Dashboard    %[10]s
  S3 endpoint  %[2]s
%s
  Server       %s
  NATS         %s
  Data         %s

Try, in another terminal:

  export AWS_ACCESS_KEY_ID=%s AWS_SECRET_ACCESS_KEY=%s
  aws --endpoint-url %[2]s s3 mb s3://hello
  aws --endpoint-url %[2]s s3 cp /etc/hosts s3://hello/
  ballast status --server %[4]s
  ballast store check --dir %[9]s

`, len(d.Store.Nodes), d.S3URL, keys, d.Server.URL, d.Server.NATSURL, d.Dir, access, secret, shellWord(d.Dir), d.Server.DashboardURL())
	return err
}

var plainWord = regexp.MustCompile(`^[\w./@-]+$`)

func shellWord(s string) string {
	if plainWord.MatchString(s) {
		return s
	}
	return "'" + strings.ReplaceAll(s, "'", `'\''`) + "'"
}
