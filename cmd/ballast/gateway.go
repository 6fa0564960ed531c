package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/dirlock"
	"ballast/internal/listen"
	"ballast/internal/server/sites"
	"ballast/internal/server/wiring"
	"ballast/internal/storage/block"
	"ballast/internal/storage/gateway"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/upkeep"
)

func newGateway() *cobra.Command {
	c := config.Default()
	cmd := &cobra.Command{
		Use:   "gateway --join HOST:PORT",
		Short: "Serve storage nodes over S3, and keep the store repaired",
		Long: `Serve S3 from a ring of nodes, keep the catalog, and repair, scrub and collect
garbage. Several gateways can share a store if its catalog is in Postgres.
With backends in its --config, it keeps the data in S3 buckets, directories and rings
instead, and offers guarantees.

Keys come from BALLAST_S3_ACCESS_KEY and BALLAST_S3_SECRET_KEY, or from --keys-file.
With --nats the gateway reports feedback and avoids the nodes that policies name.
It serves on when NATS is away.`,
		Example: `  ballast gateway --join 127.0.0.1:7420 --keys-file keys
  ballast gateway --dir /var/lib/ballast-gateway --join a.example.com:7420,b.example.com:7420 \
    --secret-file /etc/ballast/secret --keys-file /etc/ballast/s3-keys --listen :7480`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := config.Load(cmd.Flags(), &c); err != nil {
				return err
			}
			return runGateway(cmd.Context(), c)
		},
	}
	c.Store.BindClient(cmd.Flags())
	c.Gateway.Bind(cmd.Flags())
	c.NATS.Bind(cmd.Flags())
	config.AddFlag(cmd.Flags())
	return cmd
}

func runGateway(ctx context.Context, c config.File) error {
	s3, err := s3Options(c.Gateway)
	if err != nil {
		return err
	}
	o, err := engineOptions(c.Gateway)
	if err != nil {
		return err
	}
	contact, err := givenContact(c)
	if err != nil {
		return err
	} else if len(contact.Nodes)+len(contact.Backends) == 0 {
		return cli.Usagef("give --join, with the HOST:PORT of one or more of the store's nodes, or a --config that lists backends")
	}
	if len(contact.Backends) > 0 && c.Gateway.RepairDelay == config.Default().Gateway.RepairDelay {
		o.Upkeep.RepairDelay = 0 // upkeep's own is longer, since every copy is charged for
	}
	o.Log, o.Upkeep.Holder = s3.Log, o.Name+" in "+contact.Dir
	if o.Loop, err = joinLoop(c.NATS, o.Name, c.Gateway.Interval, o.Log); err != nil {
		return err
	}
	defer o.NATS.Close()
	l, err := wiring.ListenS3("--listen", c.Gateway.Listen, s3.TLS != nil, o.Log)
	if err != nil {
		return err
	}
	defer l.Close()
	lock, err := dirlock.Acquire(contact.Dir)
	if err != nil {
		return err
	}
	defer lock.Close()

	engine, err := openEngine(ctx, contact, o)
	if err != nil && ctx.Err() != nil {
		return nil
	} else if err != nil {
		return err
	}
	if err := engine.Ready(ctx); err != nil {
		o.Log.Warn("writes will fail until there are enough nodes", "error", err)
	}
	scheme, view := "http", engine.Store.Cluster().View()
	if s3.TLS != nil {
		scheme = "https"
	}
	o.Log.Info("serving", "s3", scheme+"://"+l.Addr().String(), "nodes", len(view.Select((*cluster.Node).Writable)), "replicas", view.Replicas)
	return errors.Join(sites.ServeStore(ctx, engine.Store, l, s3, o.Name, o.NATS), engine.Close())
}

// openEngine saves the contact once it has led to the nodes. That includes a
// refusal that asks for a rebuild, so that the rebuild needs only --dir.
func openEngine(ctx context.Context, contact wiring.Contact, o wiring.EngineOptions) (*wiring.Engine, error) {
	saved, err := wiring.ReadContact(contact.Dir)
	if err != nil {
		return nil, err
	} else if saved.Local {
		return nil, cli.Usagef("%s belongs to a demo; give another --dir", contact.Dir)
	}
	engine, err := wiring.OpenEngine(ctx, contact, o)
	if err == nil || wiring.NeedsRebuild(err) && saved.Format == 0 {
		if err := contact.Save(); err != nil {
			o.Log.Warn("`ballast store` will need this gateway's flags, since they cannot be saved", "error", err)
		}
	}
	return engine, err
}

// givenContact returns what the flags, variables and file say of a store.
func givenContact(c config.File) (wiring.Contact, error) {
	dir, err := config.StateDir(c.Gateway.Dir, "ballast-gateway")
	contact := wiring.Contact{
		Dir: dir, Postgres: c.Gateway.Postgres, Nodes: c.Store.Join,
		SecretFile: c.Store.SecretFile, CAFile: c.Store.CAFile, TLS: c.Store.NodeTLS,
	}
	if len(c.Backends) > 0 {
		contact.Backends, contact.Availability = c.Backends, c.Gateway.Availability
	}
	if err := contact.Validate(); err != nil {
		return contact, cli.Usagef("%w", err)
	}
	return contact, err
}

func s3Options(c config.Gateway) (o gateway.Options, err error) {
	o.Region = c.Region
	if o.Log, err = cli.Logger(c.LogLevel); err != nil {
		return o, err
	}
	if o.Keys, err = wiring.ReadKeys(c.KeysFile); err != nil {
		return o, err
	}
	switch {
	case len(o.Keys) == 0:
		return o, cli.Usagef("the gateway needs an S3 key; set %s and %s, or give --keys-file", wiring.AccessKeyVariable, wiring.SecretKeyVariable)
	case (c.CertFile == "") != (c.KeyFile == ""):
		return o, cli.Usagef("TLS needs both --cert-file and --key-file")
	}
	if err := o.Validate(); err != nil {
		return o, cli.Usagef("%w", err)
	}
	o.TLS, err = listen.TLS(c.CertFile, c.KeyFile)
	return o, err
}

func engineOptions(c config.Gateway) (o wiring.EngineOptions, err error) {
	switch {
	case c.Replicas < 0 || c.Replicas > cluster.MaxReplicas:
		return o, cli.Usagef("--replicas is %d; give 1 to %d", c.Replicas, cluster.MaxReplicas)
	case c.Memory < block.MaxSize:
		return o, cli.Usagef("--memory is %s; give at least %s", c.Memory, config.Size(block.MaxSize))
	case c.RepairDelay < 0:
		return o, cli.Usagef("--repair-delay cannot be negative")
	}
	o.Store.Replicas, o.Store.Memory, o.Fixed = c.Replicas, int64(c.Memory), !c.SelfTune
	o.Upkeep = upkeep.Options{RepairDelay: cmp.Or(c.RepairDelay, upkeep.Immediately), ScrubRate: scrubRate(c), FixedInterval: o.Fixed}
	if o.Name = c.Name; o.Name == "" {
		host, err := os.Hostname()
		if err != nil {
			return o, fmt.Errorf("cannot tell this host's name, so give --name: %w", err)
		}
		o.Name = "gateway-" + host
	}
	return o, nil
}

// scrubRate turns the flag's "no limit" into upkeep's.
func scrubRate(c config.Gateway) int64 { return cmp.Or(int64(c.ScrubRate), -1) }
