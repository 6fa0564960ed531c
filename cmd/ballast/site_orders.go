package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/listen"
	"ballast/internal/server/wiring"
	"ballast/internal/storage/gateway"
	"ballast/internal/storage/site"
	"ballast/internal/units"
)

// siteCaller is how the sub-commands of `ballast site` reach a running one.
type siteCaller struct {
	settings config.Site
	url      string
	key      gateway.Key
	client   *site.Client
}

func siteKey(c config.Site) (gateway.Key, error) {
	keys, err := wiring.ReadKeys(c.KeysFile)
	if err != nil {
		return gateway.Key{}, err
	} else if len(keys) == 0 {
		return gateway.Key{}, cli.Usagef("give one of the store's S3 keys; set %s and %s, or give --keys-file", wiring.AccessKeyVariable, wiring.SecretKeyVariable)
	}
	return keys[0], nil
}

func siteCommand(cmd *cobra.Command, run func(*siteCaller, *cobra.Command, []string) error) *cobra.Command {
	var c siteCaller
	cmd.Flags().StringVar(&c.url, "site", "http://"+config.Default().Site.Listen, "`URL` of the site")
	c.settings.BindClient(cmd.Flags())
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if err := config.Load(cmd.Flags(), new(config.Default())); err != nil {
			return err
		}
		if c.url, err = site.ParseURL(c.url); err != nil {
			return cli.Usagef("--site: %w", err)
		}
		if c.key, err = siteKey(c.settings); err != nil {
			return err
		}
		trust, err := listen.ClientTLS(c.settings.CAFile)
		if err != nil {
			return fmt.Errorf("--ca-file: %w", err)
		}
		c.client = site.NewClient(trust)
		defer c.client.Close()
		return run(&c, cmd, args)
	}
	return cmd
}

func siteCommands() []*cobra.Command {
	var asJSON bool
	status := siteCommand(&cobra.Command{
		Use: "status", Short: "Show a site's links, hits and pins", Example: "  ballast site status --json", Args: cobra.NoArgs,
	}, func(c *siteCaller, cmd *cobra.Command, _ []string) error {
		s, err := c.status(cmd.Context())
		if err != nil {
			return err
		} else if asJSON {
			return writeJSON(cmd.OutOrStdout(), s)
		}
		return printSite(cmd.OutOrStdout(), s)
	})
	status.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	all := []*cobra.Command{status}
	for _, o := range []struct {
		verb                  site.Verb
		takes, example, short string
	}{
		{site.Keep, "s3://BUCKET[/PREFIX]", "s3://genomes/hg38/", "Fetch objects, follow their changes, and never evict them"},
		{site.Unpin, "s3://BUCKET[/PREFIX]", "s3://genomes/hg38/", "Let pinned objects be evicted again, or stop staging them"},
		{site.Stage, "s3://BUCKET[/PREFIX]", "s3://runs/2026-03/", "Fetch objects once, ahead of their readers"},
		{site.Forget, "s3://BUCKET", "s3://genomes", "Look for a bucket in other stores, once the one that had it is gone for good"},
	} {
		all = append(all, siteCommand(&cobra.Command{
			Use: fmt.Sprint(o.verb, " ", o.takes), Short: o.short, Example: fmt.Sprint("  ballast site ", o.verb, " ", o.example), Args: cobra.ExactArgs(1),
		}, func(c *siteCaller, cmd *cobra.Command, args []string) error {
			target, err := site.ParseTarget(args[0])
			if err != nil {
				return cli.Usagef("%w", err)
			}
			return c.order(cmd, site.Order{Verb: o.verb, Target: target})
		}))
	}
	return all
}

func (c *siteCaller) status(ctx context.Context) (site.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	s, err := c.client.Status(ctx, c.key, c.url)
	if err != nil {
		err = fmt.Errorf("ask the site at %s (--site): %w", c.url, err)
	}
	return s, err
}

// order waits for what is to be fetched. The site goes on if the wait is interrupted.
func (c *siteCaller) order(cmd *cobra.Command, o site.Order) error {
	ctx, cancel := context.WithTimeout(cmd.Context(), 2*time.Minute)
	defer cancel()
	if err := c.client.Order(ctx, c.key, c.url, o); err != nil {
		return fmt.Errorf("%s %s at %s: %w", o.Verb, o.Target, c.url, err)
	} else if o.Verb != site.Keep && o.Verb != site.Stage {
		return nil
	}
	progress := cli.NewProgress(cmd.ErrOrStderr())
	p, err := c.follow(cmd.Context(), o.Target, progress)
	if progress.Done(); err != nil {
		return err
	} else if p.Error != "" && p.Keep {
		return fmt.Errorf("%s: %s; the site tries again until it is unpinned", p.Target, p.Error)
	} else if p.Error != "" {
		return fmt.Errorf("%s: %s", p.Target, p.Error)
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s: %s\n", p.Target, pinText(p))
	return err
}

func (c *siteCaller) follow(ctx context.Context, t site.Target, progress *cli.Progress) (site.Pin, error) {
	for {
		s, err := c.status(ctx)
		if err != nil {
			return site.Pin{}, err
		}
		at := slices.IndexFunc(s.Pins, func(p site.Pin) bool { return p.Target == t })
		if at < 0 {
			return site.Pin{}, fmt.Errorf("%s was unpinned meanwhile", t)
		} else if !s.Pins[at].Finished.IsZero() {
			return s.Pins[at], nil
		}
		progress.Set("fetching", s.Pins[at].Present, s.Pins[at].Bytes)
		time.Sleep(200 * time.Millisecond)
	}
}

func siteBytes(n int64) string { return units.Value("bytes", float64(n), false) }

func pinText(p site.Pin) string {
	kind := "staged"
	if p.Keep {
		kind = "pinned"
	}
	switch {
	case p.Error != "":
		return fmt.Sprintf("%s, but %s", kind, p.Error)
	case p.Present < p.Bytes || p.Finished.IsZero():
		return fmt.Sprintf("being %s, %s of %s", kind, siteBytes(p.Present), siteBytes(p.Bytes))
	}
	return fmt.Sprintf("%s, %s in %s", kind, siteBytes(p.Bytes), units.Count(p.Objects, "object"))
}

func printSite(w io.Writer, s site.Status) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	if s.Store {
		fmt.Fprintf(table, "Gateway\t%s, which has sent %s to sites\n", s.Name, units.Count(s.Reads, "block"))
	} else {
		versions := "checked with the store on every read"
		if s.MaxStaleness > 0 {
			versions = "up to " + units.Duration(s.MaxStaleness) + " stale"
		}
		fmt.Fprintf(table, "Site\t%s\nVersions\t%s\n", s.Name, versions)
		fmt.Fprintf(table, "Copies\t%s of %s, with %s pinned\n", siteBytes(s.Used), siteBytes(s.Capacity), siteBytes(s.Pinned))
		fmt.Fprintf(table, "Hits\t%d of %s since it started; %s saved, %s fetched\n", s.Hits, units.Count(s.Reads, "block"), siteBytes(s.Saved), siteBytes(s.Fetched))
	}
	for _, problem := range s.Problems {
		fmt.Fprintf(table, "Problem\t%s\n", problem)
	}
	for _, n := range s.Neighbours {
		rate := ""
		if n.Rate > 0 {
			rate = ", " + siteBytes(int64(n.Rate)) + "/s"
		}
		fmt.Fprintf(table, "%s\t%s at %s%s\n", strings.ToUpper(n.As[:1])+n.As[1:], n.Name, n.URL, rate)
	}
	for _, way := range s.Stores {
		fmt.Fprintf(table, "Reaches\t%s in %s, by %s\n", way.Name, units.Count(way.Hops, "hop"), way.Next)
	}
	for _, p := range s.Pins {
		fmt.Fprintf(table, "Order\t%s: %s\n", p.Target, pinText(p))
	}
	return table.Flush()
}
