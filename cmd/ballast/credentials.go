package main

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"ballast/internal/bus"
	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/telemetry"
)

type credentialsOptions struct {
	tokenFile, role  string
	natsConf, revoke bool
}

func newCredentials() *cobra.Command {
	c := config.Default()
	var o credentialsOptions
	cmd := &cobra.Command{
		Use:   "credentials NAME...",
		Short: "Make or revoke a node's credentials for NATS",
		Long: `Print credentials with which a process can publish only as NAME, and never write a
policy. Save them on its host, and give the file as --nats-credentials-file. Several
names are for one process that runs several nodes.

They derive from the server's NATS token, so the built-in NATS takes them at once.
For an outside NATS, --nats-conf prints the user to add to nats-server.conf, or with
no NAME the accounts that hold such users.

Roles:
  agent     sends reports and feedback; also for feedback clients
  relay     an agent that also reports other nodes, as with --node-label; also for
            "ballast import", whose NAME is import
  node, proxy, site, gateway
            those commands, which also follow policies; a gateway is a relay too
  server    may do anything; for "ballast serve" on an outside NATS`,
		Example: `  ballast credentials osd-1 --nats-token-file /etc/ballast/nats-token
  ballast credentials gw1 --role gateway --config /etc/ballast/ballast.yaml --nats-conf
  ballast credentials osd-1 --revoke --nats-token-file /etc/ballast/nats-token`,
		Args: cobra.ArbitraryArgs,
		RunE: func(cmd *cobra.Command, names []string) error {
			if err := config.Load(cmd.Flags(), &c); err != nil {
				return err
			}
			o.tokenFile = c.NATS.TokenFile
			return o.run(cmd, names)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&o.role, "role", string(bus.Agent), "`ROLE` of the process")
	flags.BoolVar(&o.natsConf, "nats-conf", false, "print what an outside NATS needs in its configuration")
	flags.BoolVar(&o.revoke, "revoke", false, "end the credentials made so far for each NAME, in any role")
	flags.StringVar(&c.NATS.TokenFile, "nats-token-file", "", "`FILE` that holds the server's NATS token")
	config.AddFlag(flags)
	return cmd
}

func (o credentialsOptions) run(cmd *cobra.Command, names []string) error {
	if o.natsConf && !o.revoke && len(names) == 0 {
		_, err := fmt.Fprint(cmd.OutOrStdout(), natsAccounts())
		return err
	}
	if err := o.validate(names); err != nil {
		return err
	}
	issuer, err := bus.NewIssuer(o.tokenFile)
	if err != nil {
		return err
	}
	if o.revoke {
		if err := bus.Revoke(o.tokenFile, names); err != nil {
			return err
		}
		fmt.Fprintf(cmd.ErrOrStderr(), "Added to %s. The built-in NATS shuts them out within seconds; "+
			"from an outside NATS, remove their users and reload it.\n", bus.RevokedFile(o.tokenFile))
		return nil
	}
	user := bus.User{Role: bus.Role(o.role), Names: names}
	credentials, err := issuer.Issue(user)
	if err != nil {
		return err
	}
	if o.natsConf {
		_, err = fmt.Fprintln(cmd.OutOrStdout(), natsUser(user, credentials))
		return err
	}
	return json.NewEncoder(cmd.OutOrStdout()).Encode(credentials) //nolint:gosec // printing the password is the command's job
}

func (o credentialsOptions) validate(names []string) error {
	for _, name := range names {
		if name == "" || len(name) > telemetry.MaxNameBytes || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
			return cli.Usagef("%.40q cannot be a name; give 1 to %d bytes of text without control characters", name, telemetry.MaxNameBytes)
		}
	}
	switch {
	case len(names) == 0:
		return cli.Usagef("give the NAME that the process reports under: its --node or --name")
	case !slices.Contains(bus.Roles, bus.Role(o.role)):
		return cli.Usagef("--role is %q; give one of %v", o.role, bus.Roles)
	case o.revoke && o.natsConf:
		return cli.Usagef("--revoke prints nothing; leave --nats-conf out")
	case o.tokenFile == "":
		return cli.Usagef("give the server's --nats-token-file, or its --config; make a new token with `openssl rand -hex 32`")
	}
	return nil
}
