package main

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/dirlock"
	"ballast/internal/listen"
	"ballast/internal/server/sites"
	"ballast/internal/server/wiring"
	"ballast/internal/storage/block"
	"ballast/internal/storage/site"
	"ballast/telemetry"
)

func newSite() *cobra.Command {
	c := config.Default()
	cmd := &cobra.Command{
		Use:   "site --parent URL",
		Short: "Serve a distant store over S3, and keep what is read often nearby",
		Long: `Serve the buckets of a gateway, or of another site, to the S3 clients of a lab or
an office. What they read often is kept here. Every read checks its version with
the store unless --max-staleness is given, and writes go to the store.

Keys come from BALLAST_S3_ACCESS_KEY and BALLAST_S3_SECRET_KEY, or from --keys-file,
and must be keys of the store. The first also signs the links to other sites.`,
		Example: `  ballast site --parent http://127.0.0.1:7480 --cache-size 500GB
  ballast site --parent https://s3.example.com:7480 --cache-size 2TB --max-staleness 1h \
    --dir /var/lib/ballast-site --listen :7490 --cert-file site.pem --key-file site.key`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := config.Load(cmd.Flags(), &c); err != nil {
				return err
			}
			return runSite(cmd.Context(), c.Site, c.NATS)
		},
	}
	c.Site.Bind(cmd.Flags())
	c.NATS.Bind(cmd.Flags())
	config.AddFlag(cmd.Flags())
	cmd.AddCommand(siteCommands()...)
	return cmd
}

func runSite(ctx context.Context, c config.Site, n config.NATS) error {
	o, err := siteOptions(c)
	if err != nil {
		return err
	}
	log := o.S3.Log
	loop, err := joinLoop(n, o.Name, c.Interval, log)
	if err != nil {
		return err
	}
	defer loop.NATS.Close()
	l, err := wiring.ListenS3("--listen", c.Listen, o.S3.TLS != nil, log)
	if err != nil {
		return err
	}
	defer l.Close()
	lock, err := dirlock.Acquire(o.Dir)
	if err != nil {
		return err
	}
	defer lock.Close()
	scheme, address := "http://", l.Addr().(*net.TCPAddr)
	if o.S3.TLS != nil {
		scheme = "https://"
	}
	host, _, _ := net.SplitHostPort(c.Listen) // it has been listened on
	if address.IP.IsUnspecified() && o.URL == "" {
		if host, err = os.Hostname(); err != nil {
			return fmt.Errorf("cannot tell this host's name, so give --advertise: %w", err)
		}
	}
	o.URL = cmp.Or(o.URL, scheme+net.JoinHostPort(host, fmt.Sprint(address.Port)))
	log.Info("serving", "s3", o.URL, "name", o.Name, "dir", o.Dir, "cache_size", c.CacheSize.String())
	return sites.Serve(ctx, l, o, loop.NATS, loop.Interval)
}

func siteOptions(c config.Site) (o site.Options, err error) {
	o.Capacity, o.MaxStaleness, o.Name = int64(c.CacheSize), c.MaxStaleness, c.Name
	switch {
	case len(c.Parents)+len(c.Siblings)+len(c.Stores) == 0:
		return o, cli.Usagef("give --parent, with the URL of a gateway or of another site")
	case c.CacheSize > 0 && c.CacheSize < block.DefaultSize:
		return o, cli.Usagef("--cache-size is %s bytes, which holds no block; give a size such as 500GB, or 0 to keep nothing", c.CacheSize)
	case c.MaxStaleness < 0:
		return o, cli.Usagef("--max-staleness cannot be negative")
	case len(c.Name) > telemetry.MaxNameBytes:
		return o, cli.Usagef("--name may have %d bytes", telemetry.MaxNameBytes)
	}
	for _, list := range []struct {
		flag  string
		given []string
		into  *[]string
	}{{"--parent", c.Parents, &o.Parents}, {"--sibling", c.Siblings, &o.Siblings}, {"--store", c.Stores, &o.Stores}} {
		for _, text := range list.given {
			url, err := site.ParseURL(text)
			if err != nil {
				return o, cli.Usagef("%s: %w", list.flag, err)
			}
			*list.into = append(*list.into, url)
		}
	}
	if c.Advertise != "" {
		if o.URL, err = site.ParseURL(c.Advertise); err != nil {
			return o, cli.Usagef("--advertise: %w", err)
		}
	}
	if _, err := siteKey(c); err != nil {
		return o, err
	}
	if o.S3, err = s3Options(config.Gateway{KeysFile: c.KeysFile, CertFile: c.CertFile, KeyFile: c.KeyFile, LogLevel: c.LogLevel}); err != nil {
		return o, err
	}
	if o.TLS, err = listen.ClientTLS(c.CAFile); err != nil {
		return o, fmt.Errorf("--ca-file: %w", err)
	}
	if o.Name == "" {
		host, err := os.Hostname()
		if err != nil {
			return o, fmt.Errorf("cannot tell this host's name, so give --name: %w", err)
		}
		o.Name = "site-" + host
	}
	o.Dir, err = config.StateDir(c.Dir, "ballast-site")
	return o, err
}
