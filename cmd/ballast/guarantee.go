package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/storage/bill"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/guarantee"
	"ballast/internal/storage/route"
	"ballast/internal/storage/store"
	"ballast/internal/units"
)

// shownTerms is a guarantee and where it is kept. Availabilities are shares.
type shownTerms struct {
	Target    string   `json:"target"`
	Guarantee string   `json:"guarantee"`
	Backends  []string `json:"backends"`
	Read      float64  `json:"read_availability"`
	Write     float64  `json:"write_availability"`
	// Changed counts the existing objects that were given the guarantee.
	Changed int `json:"objects_changed,omitempty"`
}

func newGuarantee() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "guarantee",
		Short: "Set and show the availability and latency promised for a bucket or an object",
		Long: `Ask a store on back ends for availability, for a share of reads within a bound, or
for both. Ballast picks the cheapest back ends and way of reading that will do, and
refuses what none can, with the best on offer. The --dir of a gateway finds the store.`,
		Example: `  ballast guarantee set photos "` + guarantee.Example + `"
  ballast guarantee set photos/old.jpg none
  ballast guarantee show photos`,
	}
	c := &storeCommand{config: config.Default()}
	var existing bool
	set := c.define(&cobra.Command{
		Use: "set BUCKET[/KEY] GUARANTEE", Args: cobra.ExactArgs(2),
		Short: `Give a guarantee, or "none", to an object or to what is written to a bucket`,
		Example: `  ballast guarantee set photos "` + guarantee.Example + `" --existing
  ballast guarantee set photos/cat.jpg "99% within 200ms" --dir /var/lib/ballast-gateway`,
	}, func(ctx context.Context, args []string) error {
		if _, err := guarantee.Parse(args[1]); err != nil {
			return cli.Usagef("%w", err)
		}
		return c.terms(ctx, args[0], func(s *store.Store, bucket, key string, shown *shownTerms) (err error) {
			if existing && key != "" {
				return cli.Usagef("--existing is for a bucket")
			}
			if _, err = s.SetGuarantee(ctx, bucket, key, args[1]); err == nil && existing {
				shown.Changed, err = applyToExisting(ctx, s, bucket)
			}
			return err
		})
	})
	set.Flags().BoolVar(&existing, "existing", false, "also copy onto itself each object that has no guarantee of its own; the new copies are charged for")
	cmd.AddCommand(set, c.define(&cobra.Command{
		Use: "show BUCKET[/KEY]", Args: cobra.ExactArgs(1), Short: "Show a guarantee, the back ends that keep it and their availability",
		Example: "  ballast guarantee show photos/cat.jpg --json",
	}, func(ctx context.Context, args []string) error { return c.terms(ctx, args[0], nil) }))
	return cmd
}

// terms makes a change, if any, and prints the terms of its target.
func (c *storeCommand) terms(ctx context.Context, target string, change func(s *store.Store, bucket, key string, shown *shownTerms) error) error {
	s, router, err := c.admin.Store(ctx)
	if err != nil {
		return err
	} else if router == nil {
		return errors.New("this store is kept on nodes, and guarantees need back ends; see docs/guarantees.md")
	}
	bucket, key, _ := strings.Cut(strings.TrimPrefix(target, "s3://"), "/")
	shown := shownTerms{Target: target}
	if change != nil {
		if err := change(s, bucket, key, &shown); err != nil {
			return err
		}
	}
	t, err := c.findTerms(ctx, s, router, bucket, key)
	if err != nil {
		return err
	}
	if left := route.Left(s.Cluster().View(), t.Homes); len(left) > 0 {
		warn(c.cmd, []string{"it was also kept on " + strings.Join(left, ", ") + ", which is drained; set the guarantee again to choose its back ends anew"})
		t.Homes = slices.DeleteFunc(t.Homes, func(name string) bool { return slices.Contains(left, name) })
	}
	shown.Guarantee, shown.Backends = cmp.Or(t.Guarantee, bill.BestEffort), t.Homes
	shown.Read, shown.Write = router.Availability(t.Homes)
	return printResult(c, shown, func(w io.Writer, t shownTerms) {
		kept := "It is kept on"
		if key == "" {
			kept = "New objects go to"
		}
		fmt.Fprintf(w, "%s: %s.\n%s %s: %s available for reading, and %s for writing.\n",
			t.Target, t.Guarantee, kept, strings.Join(t.Backends, ", "), guarantee.Floor(t.Read), guarantee.Floor(t.Write))
		if t.Changed > 0 {
			fmt.Fprintf(w, "Gave it to %s. A gateway will make the copies that are owed.\n", units.Count(t.Changed, "existing object"))
		}
	})
}

func (c *storeCommand) findTerms(ctx context.Context, s *store.Store, router *route.Router, bucket, key string) (catalog.Terms, error) {
	if key != "" {
		o, err := s.Stat(ctx, bucket, key, "")
		return catalog.TermsOf(o.Metadata), err
	}
	b, err := s.Bucket(ctx, bucket)
	if err != nil {
		return catalog.Terms{}, err
	}
	g, err := guarantee.Parse(b.Settings[store.GuaranteeSetting])
	if err != nil {
		return catalog.Terms{}, err
	}
	h, err := router.Hosting(ctx, s.Cluster().View(), g)
	if errors.Is(err, store.ErrGuarantee) {
		warn(c.cmd, []string{"if it were asked for now, " + err.Error()})
		err = nil
	}
	return catalog.Terms{Guarantee: g.String(), Homes: h.Names}, err
}

// checkDrain refuses, unless forced, to drain a back end that a guarantee needs.
func (c *storeCommand) checkDrain(ctx context.Context, name string, force bool) error {
	kept, err := c.admin.CheckDrain(ctx, name)
	switch needed := errors.Is(err, route.ErrNeeded); {
	case needed && !force:
		return fmt.Errorf("%w; add another back end first, or go on with --force", err)
	case needed:
		warn(c.cmd, []string{err.Error()})
	case err != nil:
		return err
	}
	for _, g := range kept {
		warn(c.cmd, []string{fmt.Sprintf("%s keeps objects under %q; afterwards, choose their back ends anew with `ballast guarantee set --existing`", name, g)})
	}
	return nil
}

// applyToExisting passes over the objects that change meanwhile, which get the guarantee by that.
func applyToExisting(ctx context.Context, s *store.Store, bucket string) (changed int, err error) {
	b, err := s.Bucket(ctx, bucket)
	for page := (store.Page[store.Object]{Truncated: true}); page.Truncated && err == nil; {
		page, err = s.List(ctx, bucket, store.Query{After: page.Next})
		for _, listed := range page.Entries {
			o, err := s.Stat(ctx, bucket, listed.Key, "")
			t := catalog.TermsOf(o.Metadata)
			outdated := t.Guarantee != b.Settings[store.GuaranteeSetting] || len(route.Left(s.Cluster().View(), t.Homes)) > 0
			if err == nil && o.Metadata[store.GuaranteeHeader] == "" && outdated {
				if _, err = s.SetGuarantee(ctx, bucket, o.Key, ""); err == nil {
					changed++
				}
			}
			if err != nil && !errors.Is(err, store.ErrNoKey) && !errors.Is(err, store.ErrPrecondition) {
				return changed, fmt.Errorf("%q: %w; run it again to go on", listed.Key, err)
			}
		}
	}
	return changed, err
}
