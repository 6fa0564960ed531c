package main

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/collector/files/latency"
	"ballast/internal/storage/readplan"
	"ballast/internal/units"
)

// curvePoints is how many bounds --curve tries.
const curvePoints = 20

type planCommand struct {
	specs       []string
	within      time.Duration
	percent     float64
	curve, json bool

	names    []string
	backends []readplan.Backend
}

// shownPlan is a plan as JSON.
type shownPlan struct {
	Algorithm readplan.Algorithm `json:"algorithm"`
	Cost      float64            `json:"cost"`
	Steps     []shownStep        `json:"steps"`
	WithinMS  float64            `json:"within_ms"`
	Attained  float64            `json:"attained"`
	// Fastest is the back end that alone serves the share soonest.
	Fastest     string  `json:"fastest"`
	FastestCost float64 `json:"fastest_cost"`
}

// shownStep has a Share under Base. Under OptWait it has the share that is Asked, and a wait unless it is the last.
type shownStep struct {
	Backend string   `json:"backend"`
	Share   float64  `json:"share,omitempty"`
	Asked   float64  `json:"asked,omitempty"`
	WaitMS  *float64 `json:"wait_ms,omitempty"`
}

func newPlan() *cobra.Command {
	var c planCommand
	cmd := &cobra.Command{
		Use:   "plan --backend NAME:READ_COST:FILE...",
		Short: "Find the cheapest way to read from paid back ends within a latency bound",
		Long: `From samples of each back end's latency, find the cheapest way to serve a share of
reads within a bound: by sharing the reads out (Base), or by asking a cheap back end
first and adding a dearer one if it is late (OptWait). Nothing is sent anywhere.

A FILE holds one latency in ms a line, with "timeout" for a read that failed, or is a
fio latency log, whose reads are taken. READ_COST is that of one read, in any unit.`,
		Example: `  ballast plan --backend cold:5:cold.txt --backend warm:10:warm.txt --within 600ms --percent 95
  ballast plan --backend hdd:1:hdd_lat.log --backend ssd:4:ssd_lat.log --percent 99 --curve`,
		RunE: c.run,
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&c.specs, "backend", nil, "`NAME:READ_COST:FILE` of a back end; repeat it for each")
	flags.DurationVar(&c.within, "within", 0, "the latency bound, a `TIME` such as 600ms")
	flags.Float64Var(&c.percent, "percent", 95, "`PERCENT` of reads to serve within the bound")
	flags.BoolVar(&c.curve, "curve", false, "print the cost at many bounds, from the least that can be met to where it stops falling")
	flags.BoolVar(&c.json, "json", false, "print JSON")
	return cmd
}

func (c *planCommand) run(cmd *cobra.Command, args []string) error {
	switch c.specs = append(c.specs, args...); {
	case len(c.specs) == 0 || len(c.specs) > readplan.MaxBackends:
		return cli.Usagef("give 1 to %d back ends, each as --backend NAME:READ_COST:FILE", readplan.MaxBackends)
	case !(c.percent > 0 && c.percent <= 100):
		return cli.Usagef("--percent is %g; give more than 0 and at most 100, such as 95", c.percent)
	case c.within < 0 || c.within > 24*time.Hour || c.within == 0 && !c.curve:
		return cli.Usagef("give the bound with --within, such as 600ms and at most 24h, or ask for --curve")
	}
	for _, spec := range c.specs {
		if err := c.add(cmd, spec); err != nil {
			return err
		}
	}
	soonest := readplan.Soonest(c.backends, c.percent/100)
	if soonest == readplan.Never {
		return fmt.Errorf("too many reads fail for any plan to serve %g%%; add a back end, or lower --percent", c.percent)
	}
	if c.curve {
		return c.printCurve(cmd.OutOrStdout(), soonest)
	}
	p, ok := c.solve(c.within)
	switch {
	case !ok:
		return fmt.Errorf("no plan serves %g%% of reads within %s; the best on offer, by asking every back end at once, is %g%% within %[2]s, or %[1]g%% within %[4]s",
			c.percent, c.within, math.Floor(p.Attained*1e4)/100, soonest)
	case c.json:
		return writeJSON(cmd.OutOrStdout(), p)
	}
	_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s\n\nThis plan (%s) serves %s of reads within %s, at a mean cost of %.4g a read.\nAlways asking the fastest, %s, would cost %.4g.\n",
		strings.Join(p.sentences(), "\n"), p.Algorithm, units.Percent(p.Attained), c.within, p.Cost, p.Fastest, p.FastestCost)
	return err
}

func (c *planCommand) add(cmd *cobra.Command, spec string) error {
	name, rest, _ := strings.Cut(spec, ":")
	price, path, _ := strings.Cut(rest, ":")
	cost, err := strconv.ParseFloat(price, 64)
	switch {
	case name == "" || path == "" || err != nil || !(cost >= 0 && cost <= 1e15):
		return cli.Usagef("--backend %q must be NAME:READ_COST:FILE with a cost of 0 or more, such as cold:5:cold.txt", spec)
	case slices.Contains(c.names, name):
		return cli.Usagef("two back ends are named %q; give each its own name", name)
	}
	in := cmd.InOrStdin()
	if path != "-" {
		f, err := os.Open(path)
		if err != nil {
			return fmt.Errorf("the latencies of %s: %w", name, err)
		}
		defer f.Close()
		in = f
	}
	samples, err := latency.Read(in, path)
	if err != nil {
		return err
	}
	if n := len(samples.Latencies); c.percent < 100 && float64(n)*(1-c.percent/100) < 1 {
		samples.Warnings = append(samples.Warnings, fmt.Sprintf("%s has %s, too few to show what %g%% of reads will do", path, units.Count(n, "sample"), c.percent))
	}
	warn(cmd, samples.Warnings)
	c.names, c.backends = append(c.names, name), append(c.backends, readplan.Backend{Cost: cost, Latencies: readplan.NewLatencies(samples.Latencies)})
	return nil
}

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

func (c *planCommand) solve(within time.Duration) (shownPlan, bool) {
	goal := readplan.Goal{Within: within, Share: c.percent / 100}
	p, ok := readplan.Cheapest(c.backends, goal)
	fastest := readplan.Fastest(c.backends, goal)
	shown := shownPlan{
		Algorithm: p.Algorithm, Cost: p.Cost, WithinMS: millis(within), Attained: p.Attained, Fastest: c.names[fastest], FastestCost: c.backends[fastest].Cost,
	}
	for i, s := range p.Steps {
		step := shownStep{Backend: c.names[s.Backend], Share: s.Share}
		if p.Algorithm == readplan.OptWait {
			if step.Share, step.Asked = 0, s.Share; i+1 < len(p.Steps) {
				step.WaitMS = new(millis(p.Steps[i+1].Start - s.Start))
			}
		}
		shown.Steps = append(shown.Steps, step)
	}
	return shown, ok
}

func shownMillis(ms float64) string { return units.Value("_ms", ms, false) }

func (p shownPlan) sentences() (lines []string) {
	for i, s := range p.Steps {
		switch {
		case p.Algorithm == readplan.Base:
			lines = append(lines, fmt.Sprintf("Send %s of reads to %s.", units.Percent(s.Share), s.Backend))
		case i == 0:
			lines = append(lines, fmt.Sprintf("Ask %s.", s.Backend))
		case *p.Steps[i-1].WaitMS == 0:
			lines = append(lines, fmt.Sprintf("Ask %s at the same time.", s.Backend))
		default:
			lines = append(lines, fmt.Sprintf("After %s, ask %s too (%s of reads).", shownMillis(*p.Steps[i-1].WaitMS), s.Backend, units.Percent(s.Asked)))
		}
	}
	return lines
}

// printCurve ends at --within if that is given, and otherwise where the cheapest back end will do alone.
func (c *planCommand) printCurve(w io.Writer, soonest time.Duration) error {
	last := c.within
	if last == 0 {
		cheapest := slices.MinFunc(c.backends, func(a, b readplan.Backend) int { return cmp.Compare(a.Cost, b.Cost) })
		if last = cheapest.Quantile(c.percent / 100); last == readplan.Never {
			last = 10 * soonest
		}
	}
	var curve []shownPlan
	for i := range curvePoints {
		growth := math.Pow(float64(max(last, soonest, 1))/float64(max(soonest, 1)), float64(i)/(curvePoints-1))
		within := time.Duration(math.Round(float64(max(soonest, 1)) * growth))
		if p, ok := c.solve(within); ok && (len(curve) == 0 || p.WithinMS > curve[len(curve)-1].WithinMS) {
			curve = append(curve, p)
		}
	}
	if c.json {
		return writeJSON(w, map[string][]shownPlan{"curve": curve})
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%g%% WITHIN\tCOST\t\tPLAN\n", c.percent)
	for _, p := range curve {
		bar := strings.Repeat("#", int(math.Round(20*min(p.Cost/max(curve[0].Cost, math.SmallestNonzeroFloat64), 1))))
		fmt.Fprintf(table, "%s\t%.4g\t%s\t%s\n", shownMillis(p.WithinMS), p.Cost, bar, strings.Join(p.sentences(), " "))
	}
	return table.Flush()
}
