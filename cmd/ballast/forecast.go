package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/collector/files"
	"ballast/internal/dashboards/text"
	"ballast/internal/dashboards/view"
	"ballast/internal/modeler/forecast"
	"ballast/internal/telemetry/window"
)

const (
	// maxForecastValues bounds the windows of all series together, at 8 bytes each.
	maxForecastValues = 100_000_000
	// tunings is enough steps for the period to settle.
	tunings = 8
)

type forecastCommand struct {
	input
	options forecast.Options
	horizon time.Duration
	json    bool
}

// fileSeries is a metric of a node, from the first window in which it has a value.
type fileSeries struct {
	view.SeriesForecast
	start  time.Time
	values []float64
}

func newForecast() *cobra.Command {
	var c forecastCommand
	cmd := &cobra.Command{
		Use:   "forecast FILE...",
		Short: "Forecast the long-term value of each series in files, and backtest that",
		Long: `Forecast the long-term value of each metric of each node, as the server does for
placement. Files are read as by "ballast analyze".

The backtest rolls over all but the first third of each series, and forecasts the
mean of the next --horizon from what came before. Errors are in standard deviations
of the series, beside those of two naive forecasts.`,
		Example: `  ballast forecast metrics.csv
  ballast forecast cloudwatch/*.csv --method product --memory 24h --json`,
		RunE: c.run,
	}
	flags := cmd.Flags()
	flags.StringVar((*string)(&c.options.Method), "method", string(forecast.DefaultMethod), "`HOW` to make the historical chain: decay or product")
	flags.DurationVar(&c.options.Memory, "memory", forecast.DefaultMemory, "half-life of decay, or period of product: a `TIME`")
	flags.DurationVar(&c.horizon, "horizon", 0, "`TIME` whose mean the backtest forecasts (default 24h, or a sixth of shorter files)")
	flags.DurationVar(&c.options.Step, "window", 0, "`WIDTH` of a window (default 1m, or what the files call for)")
	flags.BoolVar(&c.json, "json", false, "print JSON")
	c.files.Bind(flags)
	return cmd
}

func (c *forecastCommand) run(cmd *cobra.Command, paths []string) error {
	switch err := c.options.Validate(); {
	case len(paths) == 0:
		return cli.Usagef("name the files of metrics, or - for standard input")
	case err != nil:
		return cli.Usagef("--method or --memory: %w", err)
	case c.horizon < 0 || c.options.Step < 0:
		return cli.Usagef("--horizon and --window must be positive times, such as 24h and 5m")
	}
	if err := c.begin(cmd, paths); err != nil {
		return err
	}
	defer c.progress.Done()
	data, err := c.readMetrics(cmd.Context(), paths)
	if err != nil {
		return err
	}
	if c.options.Step == 0 {
		c.options.Step = c.chooseWindow(data)
	}
	series, err := c.cut(cmd.Context(), data)
	if err != nil {
		return err
	}
	result, err := c.backtest(cmd.Context(), series)
	if err != nil {
		return err
	}
	c.progress.Done()
	if c.tell(cmd, result.Warnings); c.json {
		return writeJSON(cmd.OutOrStdout(), result)
	}
	return text.Backtest(cmd.OutOrStdout(), result)
}

// cut returns the series by node and metric.
func (c *forecastCommand) cut(ctx context.Context, data *files.Dataset) (all []*fileSeries, _ error) {
	known, total := map[[2]string]*fileSeries{}, 0
	var reducer *window.Reducer
	reducer = window.NewReducer(window.Options{Width: c.options.Step}, func(f window.Frame) error {
		for i, v := range f.Values {
			if math.IsNaN(v) {
				continue
			}
			column := i % len(f.Metrics)
			key := [2]string{f.Nodes[i/len(f.Metrics)], f.Metrics[column]}
			s := known[key]
			if s == nil {
				s = &fileSeries{SeriesForecast: view.SeriesForecast{Node: key[0], Metric: key[1], Rate: reducer.IsCounter(column)}, start: f.Start}
				known[key], all = s, append(all, s)
			}
			gap := int(min(f.Start.Sub(s.start)/c.options.Step, 2*maxForecastValues)) - len(s.values)
			if total += gap + 1; total > maxForecastValues {
				return fmt.Errorf("the series have over %d windows together; give a wider --window, --exclude metrics, or check the times of %s", maxForecastValues, s.Node)
			}
			s.values, s.Current = append(append(s.values, slices.Repeat([]float64{math.NaN()}, gap)...), v), v
		}
		return ctx.Err()
	})
	if err := data.Scan(ctx, reducer.Add); err != nil {
		return nil, err
	}
	if err := reducer.Flush(); err != nil {
		return nil, err
	}
	if reducer.Overflowed() {
		c.warnings = append(c.warnings, fmt.Sprintf("only the first %d metrics are forecast; --exclude leaves others out", window.MaxMetrics))
	}
	slices.SortFunc(all, func(a, b *fileSeries) int {
		return cmp.Or(cmp.Compare(a.Node, b.Node), cmp.Compare(a.Metric, b.Metric))
	})
	return all, nil
}

func (c *forecastCommand) backtest(ctx context.Context, series []*fileSeries) (view.Backtest, error) {
	o, longest := c.options, 0
	for _, s := range series {
		longest = max(longest, len(s.values))
	}
	horizon := max(o.Step, cmp.Or(c.horizon, min(24*time.Hour, time.Duration(longest/6)*o.Step)))
	spacing := max(o.Step, horizon/6)
	b := view.Backtest{
		WindowSeconds: o.Step.Seconds(), HorizonSeconds: horizon.Seconds(), SpacingSeconds: spacing.Seconds(),
		Series: []view.SeriesForecast{}, Warnings: view.List(c.warnings),
	}
	var errs []forecast.Errors
	for i, s := range series {
		if c.progress.Set("forecasting", int64(i), int64(len(series))); ctx.Err() != nil {
			return b, ctx.Err()
		}
		var f forecast.Forecast
		for range tunings {
			f = o.Tune(s.values, f.Period)
		}
		s.LongTerm, s.PeriodSeconds, s.Errors = f.Value, f.Period.Seconds(), o.Backtest(s.values, horizon)
		for _, state := range f.States {
			s.States = append(s.States, view.ForecastState(state))
		}
		if p := o.Check(s.values, spacing); !math.IsNaN(p) {
			if s.P, b.Checked = &p, b.Checked+1; p > 0.1 {
				b.PassedAt10++
			}
			if p > 0.9 {
				b.PassedAt90++
			}
		}
		b.Series, errs = append(b.Series, s.SeriesForecast), append(errs, s.Errors)
	}
	b.Overall = forecast.Overall(errs)
	return b, nil
}
