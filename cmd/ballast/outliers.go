package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/collector/files/text"
	"ballast/internal/modeler/outlier"
)

// listedNames is how many a message shows.
const listedNames = 12

type outliersCommand struct {
	input
	metric, load string
	json         bool
}

type outliersResult struct {
	Outliers []slowNode `json:"outliers"`
	Nodes    int        `json:"nodes"`
	Metric   string     `json:"metric"`
	Load     string     `json:"load,omitempty"`
	Warnings []string   `json:"warnings"`
}

type slowNode struct {
	Node            string    `json:"node"`
	Group           string    `json:"group,omitempty"`
	Ratio           float64   `json:"ratio"`
	Since           time.Time `json:"since"`
	Until           time.Time `json:"until"`
	SlowSeconds     float64   `json:"slow_seconds"`
	ComparedSeconds float64   `json:"compared_seconds"`
	Reason          string    `json:"reason"`
}

func newOutliers() *cobra.Command {
	var c outliersCommand
	cmd := &cobra.Command{
		Use:   "outliers FILE... --metric COLUMN",
		Short: "Name the nodes or drives that are persistently slower than their peers",
		Long: `Compare each node's latency with that of its peers at the same time and at like
load, and name those that are slower for hours, or for most of the record. Brief
spikes, and nodes that are only busier, do not count. It takes three nodes or more.

Files are read as by analyze. Drives are compared within their host or group, which
is a column, or the folder if several folders hold logs of the same drive names.`,
		Example: `  ballast outliers metrics.csv --metric read_latency_seconds
  ballast outliers logs/host_* --metric latency --node-column disk_id --load throughput --json`,
		RunE: c.run,
	}
	flags := cmd.Flags()
	flags.StringVar(&c.metric, "metric", "", "the `COLUMN` or metric that holds latency, in any unit")
	flags.StringVar(&c.load, "load", "", "the `COLUMN` or metric that holds load, or none (default: one named like throughput, iops, ops or bytes)")
	flags.BoolVar(&c.json, "json", false, "print JSON")
	c.files.Bind(flags)
	return cmd
}

func (c *outliersCommand) run(cmd *cobra.Command, paths []string) error {
	switch {
	case len(paths) == 0:
		return cli.Usagef("name the files of metrics, or - for standard input")
	case c.metric == "":
		return cli.Usagef("name the column of latency with --metric")
	case foldName(c.metric) == foldName(c.load):
		return cli.Usagef("--load must name another column than --metric")
	}
	if err := c.begin(cmd, paths); err != nil {
		return err
	}
	defer c.progress.Done()
	logs, err := c.readLogs(cmd.Context(), paths)
	if err != nil {
		return err
	}

	result := outliersResult{Outliers: []slowNode{}, Metric: c.metric}
	var unjudged []string
	for i, l := range logs {
		if c.progress.Set("comparing", int64(i), int64(len(logs))); cmd.Context().Err() != nil {
			return cmd.Context().Err()
		}
		slow, judged := outlier.Survey(l.windows, l.width)
		result.Nodes, result.Load = result.Nodes+len(judged), cmp.Or(result.Load, l.load)
		for _, node := range l.nodes {
			if _, found := slices.BinarySearch(judged, node); !found {
				unjudged = append(unjudged, joinNames(l.group, node))
			}
		}
		for _, f := range slow {
			result.Outliers = append(result.Outliers, slowNode{
				Node: f.Node, Group: l.group, Ratio: math.Round(f.Ratio*100) / 100, Since: f.Since.UTC(), Until: f.Until.UTC(),
				SlowSeconds: f.SlowFor.Seconds(), ComparedSeconds: f.Compared.Seconds(), Reason: f.Reason,
			})
		}
	}
	c.progress.Done()
	slices.SortStableFunc(result.Outliers, func(a, b slowNode) int { return cmp.Compare(b.Ratio, a.Ratio) })
	if len(unjudged) > 0 {
		c.warnings = append(c.warnings, fmt.Sprintf("not judged, for want of %d times at which they and two peers have a %s above zero: %s",
			outlier.MinPeriods, c.metric, text.List(unjudged, listedNames)))
	}
	result.Warnings = append([]string{}, c.warnings...)
	if warn(cmd, result.Warnings); result.Nodes == 0 {
		return fmt.Errorf("no node could be compared: it takes %d nodes measured at the same times; check --node-column", outlier.MinNodes)
	}
	if c.json {
		return writeJSON(cmd.OutOrStdout(), result)
	}
	return result.write(cmd.OutOrStdout())
}

func (r outliersResult) write(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if r.Load == "" {
		fmt.Fprintf(w, "Compared the %s of %d nodes without regard to load, so a busier node may look slow; --load names a column.\n", r.Metric, r.Nodes)
	} else {
		fmt.Fprintf(w, "Compared the %s of %d nodes at like %s.\n", r.Metric, r.Nodes, r.Load)
	}
	if len(r.Outliers) == 0 {
		fmt.Fprintln(w, "None is persistently slower than its peers.")
		return w.Flush()
	}
	fmt.Fprintln(w, "\nNODE\tTIMES SLOWER\tSLOW FOR\tOF\tFIRST (UTC)\tLAST (UTC)")
	for _, o := range r.Outliers {
		fmt.Fprintf(w, "%s\t%.2f\t%s\t%s\t%s\t%s\n", joinNames(o.Group, o.Node), o.Ratio,
			roughTime(o.SlowSeconds), roughTime(o.ComparedSeconds), o.Since.Format(time.DateTime), o.Until.Format(time.DateTime))
	}
	return w.Flush()
}

func roughTime(seconds float64) string {
	switch {
	case seconds >= 3600:
		return fmt.Sprintf("%.1f h", seconds/3600)
	case seconds >= 120:
		return fmt.Sprintf("%.0f min", seconds/60)
	}
	return fmt.Sprintf("%.0f s", seconds)
}

func joinNames(names ...string) string {
	return strings.Join(slices.DeleteFunc(slices.Clone(names), func(s string) bool { return s == "" }), "/")
}
