package main

import (
	"context"
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/server/wiring"
	"ballast/internal/storage/bill"
	"ballast/internal/storage/guarantee"
	"ballast/internal/units"
)

// maxViolationsShown bounds those in text. JSON has all.
const maxViolationsShown = 20

func newBill() *cobra.Command {
	c := &storeCommand{config: config.Default()}
	var last time.Duration
	cmd := c.define(&cobra.Command{
		Use:   "bill",
		Short: "Show what each guarantee has cost, saved and attained",
		Long: `Show what a store on back ends has cost at their configured prices, what that saved
against always reading from the fastest, and the hours that fell short of a guarantee.
It reads only the catalog.`,
		Example: `  ballast bill --dir /var/lib/ballast-gateway
  ballast bill --last 24h --json`,
	}, func(ctx context.Context, _ []string) error {
		if last <= 0 {
			return cli.Usagef("--last must be positive, such as 24h")
		}
		cat, err := c.admin.Catalog(ctx)
		if err != nil {
			return err
		}
		b, err := wiring.ReadBill(ctx, cat, last)
		if err != nil {
			return err
		}
		return printResult(c, b, printBill)
	})
	cmd.Flags().DurationVar(&last, "last", wiring.BillingSpan, "`TIME` to go back by, in whole hours")
	return cmd
}

func printBill(w io.Writer, b bill.Bill) {
	if len(b.Accounts) == 0 {
		fmt.Fprintln(w, "Nothing has been charged. Only a store on back ends has a bill.")
		return
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ACCOUNT\tREADS\tIN TIME\tHOURS MISSED\tREADING\tWRITING\tSTORAGE\tSAVED")
	for _, a := range b.Accounts {
		attained, missed := "-", "-"
		if a.Attained != nil {
			attained = guarantee.Floor(*a.Attained)
		}
		if a.IsGuarantee() {
			missed = fmt.Sprintf("%d of %d", a.Missed, a.Periods)
		}
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\t%s\t%s\t%s\n", a.Name, a.Reads, attained, missed,
			units.Money(a.ReadCost), units.Money(a.WriteCost), units.Money(a.StorageCost), units.Money(a.Saving))
	}
	_ = table.Flush()
	fmt.Fprintf(w, "\nThe cost is %s. Always reading from the fastest back end would have made it %s.\n", units.Money(b.Cost), units.Money(b.Cost+b.Saving))
	if len(b.Violations) == 0 {
		fmt.Fprintln(w, "No hour has fallen short of a guarantee.")
		return
	}
	earlier := max(len(b.Violations)-maxViolationsShown, 0)
	fmt.Fprintln(table, "\nHOUR FROM\tGUARANTEE\tVIOLATION")
	for _, v := range b.Violations[earlier:] {
		fmt.Fprintf(table, "%s\t%s\t%s of %s\n", v.Period.Format(time.RFC3339), v.Guarantee, guarantee.Floor(v.Attained), v.What)
	}
	if _ = table.Flush(); earlier > 0 {
		fmt.Fprintf(w, "... and %d before those, which --json lists\n", earlier)
	}
}
