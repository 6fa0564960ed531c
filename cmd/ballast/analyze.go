package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"ballast/internal/cli"
	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/internal/dashboards/text"
	"ballast/internal/server/analysis"
	"ballast/internal/telemetry/window"
	"ballast/modeler"
	"ballast/telemetry"
)

type analyzeCommand struct {
	input
	config   config.File
	model    string
	json     bool
	pictures pictures
}

func newAnalyze() *cobra.Command {
	c := analyzeCommand{config: config.Default()}
	cmd := &cobra.Command{
		Use:   "analyze FILE...",
		Short: "Find, describe and grade the states in files of metrics",
		Long: `Find the states that a cluster moves between, grade them by client feedback, and
say what would keep it out of the bad ones. Nothing is changed or sent anywhere.

A FILE is CSV or TSV, Prometheus text or query JSON, a Grafana export, Influx line
protocol, or the output of sadf -d or iostat -o JSON, plain or gzip. A folder stands
for the files in it, and - for standard input. With no FILE, the history comes from
--prometheus, or from a server's archive in --dir or --postgres.`,
		Example: `  ballast analyze metrics.csv
  ballast analyze nodes/*.csv.gz --feedback clients.csv --qos latency_ms:low --report states.html
  ballast analyze --prometheus http://localhost:9090 --preset ceph --from 30d
  ballast analyze --dir ~/.local/state/ballast --from 2026-03-01 --window 5m`,
		RunE: c.run,
	}
	flags := cmd.Flags()
	c.bindFeedback(flags)
	flags.StringVar(&c.model, "model", "", "save the model to this `FILE`, for ballast score")
	c.pictures.bind(flags)
	flags.BoolVar(&c.json, "json", false, "print JSON")
	c.config.Model.Bind(flags)
	c.files.Bind(flags)
	c.config.Server.BindArchive(flags)
	c.bindPrometheus(flags)
	config.AddFlag(flags)
	return cmd
}

func (c *analyzeCommand) run(cmd *cobra.Command, paths []string) error {
	// Only flags count here, since an archive in the environment or the file gives way to files.
	archived := cmd.Flags().Changed("dir") || cmd.Flags().Changed("postgres")
	if archived && (len(paths) > 0 || cmd.Flags().Changed("prometheus")) {
		return cli.Usagef("give files or an archive, not both, and the same for --prometheus; ballast import adds either to an archive")
	}
	if err := c.configure(cmd.Flags(), &c.config, paths, archived); err != nil {
		return err
	}
	c.files.Exclude = cmp.Or(c.files.Exclude, c.config.Model.Exclude)
	c.config.Model.Exclude = c.files.Exclude
	settings, err := analysis.NewSettings(c.config.Model)
	if err != nil {
		return err
	}
	if err := c.begin(cmd, paths); err != nil {
		return err
	}
	defer c.progress.Done()
	if err := c.connect(c.config.Model.Window); err != nil {
		return err
	}
	if err := cmp.Or(checkReplaceable(c.model), c.pictures.check()); err != nil {
		return err
	}

	read := func() (*modeler.History, scan, error) {
		return c.readDataset(cmd.Context(), paths, settings.History)
	}
	if c.source == fromArchive {
		a, err := c.openArchive(cmd.Context())
		if err != nil {
			return err
		}
		defer a.Close()
		read = func() (*modeler.History, scan, error) {
			return c.readArchive(cmd.Context(), a, settings.History)
		}
	}
	readings, err := c.readFeedback(cmd.Context())
	if err != nil {
		return err
	}
	h, reports, err := read()
	if err != nil {
		return err
	}
	for _, r := range readings {
		h.AddFeedback(r)
	}
	m, err := c.fit(cmd.Context(), h, settings.Fit)
	if err != nil {
		return err
	}
	c.progress.Done()
	result := settings.View(m)
	result.Warnings = slices.Insert(result.Warnings, 0, c.warnings...)
	c.tell(cmd, result.Warnings)
	if c.model != "" {
		if err := saveModel(c.model, m); err != nil {
			return err
		}
	}
	if err := c.pictures.write(result, m, h, reports, settings.Derive); err != nil {
		return err
	}
	if c.json {
		return writeJSON(cmd.OutOrStdout(), result)
	}
	return text.Model(cmd.OutOrStdout(), result)
}

func (c *analyzeCommand) fit(ctx context.Context, h *modeler.History, o modeler.Options) (*modeler.Model, error) {
	// The fit cannot be interrupted, but the command can leave without it.
	c.progress.Set("finding states", 0, 0)
	var m *modeler.Model
	done := make(chan error, 1)
	go func() {
		var err error
		m, err = modeler.Fit(h, o)
		done <- err
	}()
	select {
	case err := <-done:
		if errors.Is(err, modeler.ErrNoData) {
			err = fmt.Errorf("%w; check --exclude, and for an archive --from and --to", err)
		}
		return m, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// readDataset returns the history in the files or Prometheus, and a way to read its reports again.
func (c *analyzeCommand) readDataset(ctx context.Context, paths []string, o modeler.HistoryOptions) (*modeler.History, scan, error) {
	data, err := c.readMetrics(ctx, paths)
	if err != nil {
		return nil, nil, err
	}
	if c.config.Model.Window == 0 {
		o.Window = c.chooseWindow(data)
	}
	h, err := c.history(ctx, data, o)
	return h, func(visit func(telemetry.Report) error) error { return data.Scan(ctx, visit) }, err
}

func (c *analyzeCommand) openArchive(ctx context.Context) (archive.Archive, error) {
	switch s := c.config.Server; {
	case s.Postgres != "":
	case s.Dir == "":
		return nil, cli.Usagef("name the files of metrics (- for standard input), a server with --prometheus, or an archive with --dir or --postgres")
	default:
		if _, err := os.Stat(analysis.SQLitePath(s.Dir)); err != nil {
			return nil, fmt.Errorf("there is no archive in %s: %w; give the --dir of ballast serve", s.Dir, err)
		}
	}
	return analysis.OpenArchive(ctx, c.config.Server)
}

// readArchive is like readDataset.
func (c *analyzeCommand) readArchive(ctx context.Context, a archive.Archive, o modeler.HistoryOptions) (*modeler.History, scan, error) {
	nodes, err := a.Nodes(ctx)
	if err != nil {
		return nil, nil, err
	}
	h, err := modeler.NewHistory(o)
	if err != nil {
		return nil, nil, err
	}
	q := archive.Query{To: c.to.Time, Except: c.leaveOut(analysis.WrongClocks(nodes, o.Window))}
	var reportsFrom time.Time
	if c.from.Unix() > 0 {
		q.From = window.Start(c.from.Time, o.Window)
		reportsFrom = h.Rewind(q.From)
	}
	c.progress.Set("reading the archive", 0, 0)
	return h, func(visit func(telemetry.Report) error) error {
		return a.Scan(ctx, archive.Query{From: reportsFrom, To: q.To, Except: q.Except}, visit)
	}, analysis.Extend(ctx, h, a, q, reportsFrom)
}
