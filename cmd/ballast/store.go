package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/server/demo"
	"ballast/internal/server/wiring"
	"ballast/internal/storage/upkeep"
	"ballast/internal/units"
)

// storeCommand is one run of a subcommand of "ballast store".
type storeCommand struct {
	config config.File
	json   bool

	cmd      *cobra.Command
	admin    *wiring.Admin
	progress *cli.Progress
}

func newStore() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "store",
		Short: "Check, repair and rebuild a store, and drain its nodes",
		Long: `Look after a store, while it serves or not. The --dir of a gateway or demo is
enough to find the catalog, the nodes and their secret; other flags override that.

A running gateway repairs, scrubs and collects by itself; these commands do it now.`,
		Example: `  ballast store check --dir /var/lib/ballast-gateway
  ballast store drain b.example.com:7420 --dir /var/lib/ballast-gateway`,
	}
	c := &storeCommand{config: config.Default()}
	cmd.AddCommand(c.nodes(), c.check(), c.repair(), c.scrub(), c.gc(), c.drain(), c.undrain(), c.rebuild())
	return cmd
}

// define gives cmd the flags that find a store, and opens that for run.
func (c *storeCommand) define(cmd *cobra.Command, run func(ctx context.Context, args []string) error) *cobra.Command {
	flags := cmd.Flags()
	flags.SortFlags = false
	c.config.Gateway.BindCatalog(flags)
	c.config.Store.BindClient(flags)
	flags.BoolVar(&c.json, "json", false, "print the result as JSON")
	config.AddFlag(flags)
	cmd.Example = cmp.Or(cmd.Example, "  ballast store "+strings.Replace(cmd.Use, "NODE", "b1", 1)+" --dir /var/lib/ballast-gateway")
	if cmd.Args == nil {
		cmd.Args = cobra.NoArgs
	}
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := config.Load(flags, &c.config); err != nil {
			return err
		}
		contact, err := findStore(c.config)
		if err != nil {
			return err
		}
		if cmd.Name() == "rebuild" && len(contact.Nodes)+len(contact.Backends) == 0 {
			return cli.Usagef("no gateway has run in %s, so say where the nodes are with --join, and --secret-file if they have one, or list the backends in --config", contact.Dir)
		}
		log, err := cli.Logger("error")
		if err != nil {
			return err
		}
		if c.admin, err = wiring.OpenAdmin(cmd.Context(), contact, log); err != nil {
			return err
		}
		c.cmd, c.progress = cmd, cli.NewProgress(cmd.ErrOrStderr())
		defer c.progress.Done()
		return errors.Join(run(cmd.Context(), args), c.admin.Close())
	}
	return cmd
}

// findStore lays what was given over what a gateway or demo saved.
func findStore(c config.File) (wiring.Contact, error) {
	given, err := givenContact(c)
	if err != nil {
		return given, err
	}
	saved, err := wiring.ReadContact(given.Dir)
	if err == nil && saved.Format == 0 {
		saved, err = wiring.ReadContact(filepath.Join(given.Dir, demo.StoreDir))
	}
	switch {
	case err != nil || saved.Local:
		return saved, err
	case saved.Format == 0:
		return given, nil
	case len(given.Nodes) > 0:
		saved.Nodes = given.Nodes
	case len(given.Backends) > 0:
		saved.Backends, saved.Availability = given.Backends, given.Availability
	}
	saved.Postgres, saved.TLS = cmp.Or(given.Postgres, saved.Postgres), given.TLS || saved.TLS
	saved.SecretFile, saved.CAFile = cmp.Or(given.SecretFile, saved.SecretFile), cmp.Or(given.CAFile, saved.CAFile)
	return saved, nil
}

func (c *storeCommand) showProgress(p upkeep.Pass) {
	c.progress.Set(fmt.Sprintf("%s: %s", p.Kind, p.Stage), int64(1000*p.Fraction()), 1000)
}

func (c *storeCommand) upkeep(ctx context.Context, o upkeep.Options) (*upkeep.Upkeep, error) {
	o.Progress = c.showProgress
	return c.admin.Upkeep(ctx, o)
}

// printResult writes a result as JSON or as text.
func printResult[T any](c *storeCommand, result T, text func(io.Writer, T)) error {
	if c.progress.Done(); c.json {
		return writeJSON(c.cmd.OutOrStdout(), result)
	}
	text(c.cmd.OutOrStdout(), result)
	return nil
}

// pass runs a pass and prints it. It fails if that left anything short.
func (c *storeCommand) pass(ctx context.Context, o upkeep.Options, run func(*upkeep.Upkeep, context.Context) (upkeep.Pass, error)) error {
	u, err := c.upkeep(ctx, o)
	if err != nil {
		return err
	}
	p, err := run(u, ctx)
	if err != nil {
		return err
	}
	if err := printResult(c, p, printPass); err != nil || p.Short == 0 {
		return err
	}
	return fmt.Errorf("%d of the blocks and records still lack replicas; `ballast store check` shows which, and whether nodes are down or full", p.Short)
}

func (c *storeCommand) nodes() *cobra.Command {
	return c.define(&cobra.Command{Use: "nodes", Short: "List the nodes, their space, and what upkeep last did"},
		func(ctx context.Context, _ []string) error {
			u, err := c.upkeep(ctx, upkeep.Options{})
			if err != nil {
				return err
			}
			health, err := u.Health(ctx)
			if err != nil {
				return err
			}
			return printResult(c, health, printHealth)
		})
}

func (c *storeCommand) check() *cobra.Command {
	var deep bool
	cmd := c.define(&cobra.Command{Use: "check", Short: "Report what is under-replicated or lost, and exit with 1 if anything is, or a node is down"},
		func(ctx context.Context, _ []string) error {
			u, err := c.upkeep(ctx, upkeep.Options{})
			if err != nil {
				return err
			}
			report, err := u.Check(ctx, deep)
			if err != nil {
				return err
			}
			return errors.Join(printResult(c, report, printReport), verdict(report))
		})
	cmd.Flags().BoolVar(&deep, "deep", false, "also have the nodes read everything, and set aside what has rotted")
	return cmd
}

func (c *storeCommand) repair() *cobra.Command {
	return c.define(&cobra.Command{Use: "repair", Short: "Restore the count of replicas now, without waiting for nodes that are down"},
		func(ctx context.Context, _ []string) error {
			return c.pass(ctx, upkeep.Options{RepairDelay: upkeep.Immediately}, (*upkeep.Upkeep).Repair)
		})
}

func (c *storeCommand) scrub() *cobra.Command {
	var resume bool
	cmd := c.define(&cobra.Command{Use: "scrub", Short: "Check every replica against its hash, and replace the rotten ones"},
		func(ctx context.Context, _ []string) error {
			scrub := (*upkeep.Upkeep).Scrub
			if resume {
				scrub = (*upkeep.Upkeep).ResumeScrub
			}
			return c.pass(ctx, upkeep.Options{ScrubRate: scrubRate(c.config.Gateway)}, scrub)
		})
	cmd.Flags().BoolVar(&resume, "resume", false, "go on from where an unfinished scrub stopped")
	c.config.Gateway.BindScrub(cmd.Flags())
	return cmd
}

func (c *storeCommand) gc() *cobra.Command {
	var grace time.Duration
	cmd := c.define(&cobra.Command{Use: "gc", Short: "Free the space of deleted objects, failed writes and surplus replicas"},
		func(ctx context.Context, _ []string) error {
			if grace < 0 {
				return cli.Usagef("--grace cannot be negative")
			} else if grace > time.Second {
				fmt.Fprintf(c.cmd.ErrOrStderr(), "If there is anything to free, this first gives transfers %s to finish (--grace).\n", units.Duration(grace))
			}
			return c.pass(ctx, upkeep.Options{Grace: cmp.Or(grace, upkeep.Immediately)}, (*upkeep.Upkeep).Collect)
		})
	cmd.Flags().DurationVar(&grace, "grace", 10*time.Minute, "`TIME` for transfers to finish; less can make some fail, but loses no data")
	return cmd
}

func (c *storeCommand) drain() *cobra.Command {
	var force bool
	cmd := c.define(&cobra.Command{Use: "drain NODE", Short: "Move all replicas off a node, up or down, given by name, address or ID", Args: cobra.ExactArgs(1)},
		func(ctx context.Context, args []string) error {
			u, err := c.upkeep(ctx, upkeep.Options{})
			if err != nil {
				return err
			}
			if err := c.checkDrain(ctx, args[0], force); err != nil {
				return err
			}
			p, err := u.Drain(ctx, args[0])
			if err != nil {
				return err
			}
			return printResult(c, p, func(w io.Writer, p upkeep.Pass) {
				printPass(w, p)
				fmt.Fprintf(w, "%s is drained, and can be switched off.\n", args[0])
			})
		})
	cmd.Flags().BoolVar(&force, "force", false, "drain a back end although the others cannot keep a guarantee")
	return cmd
}

func (c *storeCommand) undrain() *cobra.Command {
	cmd := c.define(&cobra.Command{Use: "undrain NODE", Short: "Take a draining or drained node back into use", Args: cobra.ExactArgs(1)},
		func(ctx context.Context, args []string) error {
			u, err := c.upkeep(ctx, upkeep.Options{})
			if err != nil {
				return err
			}
			if err := u.Undrain(ctx, args[0]); err != nil {
				return err
			}
			health, err := u.Health(ctx)
			if err != nil {
				return err
			}
			return printResult(c, health, func(w io.Writer, _ upkeep.Health) { fmt.Fprintf(w, "%s is in use again.\n", args[0]) })
		})
	return cmd
}

func (c *storeCommand) rebuild() *cobra.Command {
	var force bool
	cmd := c.define(&cobra.Command{
		Use:   "rebuild",
		Short: "Restore a lost or outdated catalog from the nodes",
		Long: `Restore a lost catalog from the records on the nodes, or bring one from a backup up
to date. It changes nothing on the nodes, and can be run again. Gateways refuse
writes meanwhile.`,
		Example: `  ballast store rebuild --dir /var/lib/ballast-gateway
  ballast store rebuild --dir /var/lib/new --join a.example.com:7420 --secret-file /etc/ballast/secret`,
	}, func(ctx context.Context, _ []string) error {
		r, err := c.admin.Rebuild(ctx, upkeep.RebuildOptions{Force: force, Progress: c.showProgress})
		if errors.Is(err, upkeep.ErrTooFewNodes) {
			return fmt.Errorf("%w with --force", err)
		} else if err != nil {
			return err
		}
		c.progress.Done()
		warn(c.cmd, r.Warnings)
		if err := printResult(c, r, printRebuilt); err != nil || r.Lost == 0 {
			return err
		}
		return fmt.Errorf("the catalog is rebuilt, but no node that answered has %s; `ballast store check` names the objects", units.Count(r.Lost, "block"))
	})
	cmd.Flags().BoolVar(&force, "force", false, "go on although so many nodes are down that acknowledged writes could be missed")
	return cmd
}
