package main

import (
	"cmp"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/server"
	"ballast/internal/server/doctor"
	"ballast/internal/units"
)

type doctorCommand struct {
	remote
	timeout time.Duration
}

func newDoctor() *cobra.Command {
	var c doctorCommand
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check this host's configuration, files, connections and clock",
		Long: `Check the configuration, directories, secrets, certificates, NATS, the databases,
the server, the store's nodes or back ends, and clocks. Say what to do about each fault.
Nothing is changed or created, and no secret is printed. A failure exits with 1.

Run it as the user, and with the configuration, of the services. If nothing answers
at a default address, that is only a warning.`,
		Example: `  ballast doctor
  sudo -u ballast ballast doctor --config /etc/ballast/ballast.yaml
  ballast doctor --server https://ballast.example.com:7460 --token-file token --json`,
		Args: cobra.NoArgs,
		RunE: c.run,
	}
	flags := cmd.Flags()
	c.bind(flags)
	flags.Lookup("json").Usage = "print the findings as JSON"
	c.config.Server.BindArchive(flags)
	c.config.NATS.Bind(flags)
	store := &c.config.Store
	flags.StringVar(&c.config.Gateway.Dir, "gateway-dir", "", "the gateway's `DIR`, which says where its catalog and nodes are")
	flags.StringSliceVar(&store.Join, "join", nil, "`HOST:PORT` of one or more of the store's nodes")
	flags.StringVar(&store.SecretFile, "secret-file", "", "`FILE` with the secret of the store's nodes")
	flags.StringVar(&store.CAFile, "node-ca-file", "", "PEM `FILE` of the authority that signed the nodes' certificates")
	flags.DurationVar(&c.timeout, "timeout", 10*time.Second, "`TIME` to wait for answers")
	return cmd
}

func (c *doctorCommand) run(cmd *cobra.Command, _ []string) error {
	unread := config.Load(cmd.Flags(), &c.config)
	if c.timeout <= 0 {
		return cli.Usagef("--timeout is %s; give a time such as 10s", c.timeout)
	}
	o := doctor.Options{Config: c.config, Server: c.server, CAFile: c.caFile, Timeout: c.timeout}
	faults := []error{unread}
	if unread == nil {
		faults = settingFaults(c.config)
		// With no home directory and nothing given, there is no store to look for.
		if store, err := findStore(c.config); err == nil {
			o.Store = store
		} else if store.Dir != "" || len(store.Nodes)+len(store.Backends) > 0 {
			faults = append(faults, err)
		}
	}
	var found []doctor.Finding
	for _, fault := range faults {
		found = append(found, doctor.FromError("configuration", doctor.Failed, fault, "correct it"))
	}
	if len(found) == 0 {
		source := cmp.Or(cmd.Flag("config").Value.String(), "the defaults")
		found = append(found, doctor.Finding{Check: "configuration", Result: doctor.OK, Detail: "read from " + source + ", variables and flags"})
	}
	// Half a configuration would send the checks to the wrong addresses.
	if unread == nil {
		found = append(found, doctor.Run(cmd.Context(), o)...)
	}
	if err := cmd.Context().Err(); err != nil {
		return err
	}
	return c.print(cmd.OutOrStdout(), found)
}

// settingFaults returns what the commands would refuse. A node, gateway, proxy
// or site is checked in full only if the configuration has one.
func settingFaults(c config.File) []error {
	faults := server.Check(c)
	note := func(section string, err error) {
		if err != nil {
			faults = append(faults, fmt.Errorf("%s: %w", section, err))
		}
	}
	_, err := engineOptions(c.Gateway)
	note("gateway", err)
	_, _, err = nfsOptions("", c.NFS)
	note("nfs", err)
	if c.Node.Dir != "" {
		_, err = nodeConfigs(c.Node, c.Store, slog.New(slog.DiscardHandler))
		note("node", err)
	}
	if c.Gateway.KeysFile != "" {
		_, err = s3Options(c.Gateway)
		note("gateway", err)
	}
	if c.Proxy.Upstream != "" {
		_, err = proxyOptions(c.Proxy)
		note("proxy", err)
	}
	if len(c.Site.Parents)+len(c.Site.Siblings)+len(c.Site.Stores) > 0 {
		_, err = siteOptions(c.Site)
		note("site", err)
	}
	for _, level := range []string{c.Server.LogLevel, c.Agent.LogLevel, c.Node.LogLevel, c.Gateway.LogLevel, c.Proxy.LogLevel, c.Site.LogLevel} {
		_, err = cli.Logger(level)
		note("log_level", err)
	}
	return faults
}

// print returns an error if a check failed.
func (c *doctorCommand) print(w io.Writer, found []doctor.Finding) (err error) {
	var text strings.Builder
	failed := 0
	for _, f := range found {
		fmt.Fprintf(&text, "%-8s %-14s %s\n", f.Result, f.Check, f.Detail)
		if f.Advice != "" {
			fmt.Fprintf(&text, "%23s -> %s\n", "", f.Advice)
		}
		if f.Result == doctor.Failed {
			failed++
		}
	}
	if c.json {
		err = writeJSON(w, struct {
			OK       bool             `json:"ok"`
			Findings []doctor.Finding `json:"findings"`
		}{failed == 0, found})
	} else {
		_, err = io.WriteString(w, text.String())
	}
	if err == nil && failed > 0 {
		return fmt.Errorf("%s failed", units.Count(failed, "check"))
	}
	return err
}
