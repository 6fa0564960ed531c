package main

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"log/slog"

	"github.com/nats-io/nats.go/jetstream"
	"github.com/spf13/cobra"

	"ballast/internal/bus"
	"ballast/internal/cli"
	"ballast/internal/collector/ingest"
	"ballast/internal/config"
	"ballast/internal/server/analysis"
	"ballast/internal/telemetry/window"
	"ballast/internal/units"
	"ballast/telemetry"
)

type importCommand struct {
	input
	config config.File
}

func newImport() *cobra.Command {
	c := importCommand{config: config.Default()}
	cmd := &cobra.Command{
		Use:   "import FILE...",
		Short: "Load metrics and feedback from files or Prometheus into the archive",
		Long: `Load files or a period of --prometheus, read as ballast analyze reads them, into the
archive. They go through NATS to a running server, or with --dir or --postgres straight
into its archive. Importing the same data again changes nothing.`,
		Example: `  ballast import nodes/*.csv.gz --feedback clients.csv --qos latency_ms:low
  ballast import --prometheus http://localhost:9090 --preset ceph --from 7d
  ballast import last-month.csv --postgres postgres://ballast@db.example.com/ballast`,
		RunE: c.run,
	}
	flags := cmd.Flags()
	c.bindFeedback(flags)
	c.config.NATS.Bind(flags)
	c.config.Server.BindArchive(flags)
	c.files.Bind(flags)
	c.config.Model.BindPreset(flags)
	c.bindPrometheus(flags)
	config.AddFlag(flags)
	return cmd
}

func (c *importCommand) run(cmd *cobra.Command, paths []string) error {
	ctx, flags := cmd.Context(), cmd.Flags()
	direct := flags.Changed("dir") || flags.Changed("postgres")
	if direct && flags.Changed("nats") {
		return cli.Usagef("--nats sends to a server, and --dir or --postgres writes to its archive; give only one of them")
	}
	if err := c.configure(flags, &c.config, paths, false); err != nil {
		return err
	}
	direct = direct || c.config.NATS.URL == "" && (c.config.Server.Dir != "" || c.config.Server.Postgres != "")
	hasMetrics := c.source != fromArchive
	if !hasMetrics && len(c.feedback) == 0 {
		return cli.Usagef("name the files of metrics (- for standard input), a server with --prometheus, or --feedback")
	}
	if err := c.begin(cmd, paths); err != nil {
		return err
	}
	defer c.progress.Done()
	if err := c.connect(cmp.Or(c.config.Model.Window, analysis.DefaultWindow)); err != nil {
		return err
	}

	// Everything is read before anything is sent, so that a bad file imports nothing.
	readings, err := c.readFeedback(ctx)
	if err != nil {
		return err
	}
	var reports iter.Seq[telemetry.Report]
	var total, samples int64
	var nodes int
	readErr := func() error { return nil }
	if hasMetrics {
		data, err := c.readMetrics(ctx, paths)
		if err != nil {
			return err
		}
		c.leaveOut(window.WrongClocks(data.Spans(), max(analysis.DefaultWindow, data.Interval())))
		reports, total, samples, nodes = data.Reports(), countReports(data), data.Samples(), len(data.Spans())
		readErr = data.Err
	}
	load := func(sink ingest.Sink) error {
		return ingest.Load(ctx, sink, reports, readings, func(p ingest.Progress) {
			c.progress.Set("importing", p.Reports+p.Readings, total+int64(len(readings)))
		})
	}
	deliver := c.toBus
	if direct {
		deliver = c.toArchive
	}
	outcome, err := deliver(ctx, load)
	if err = cmp.Or(err, readErr()); err != nil {
		return err
	}
	c.progress.Done()
	c.tell(cmd, c.warnings)
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "Read %s of %s, and %s of feedback. %s\n",
		units.Count(samples, "sample"), units.Count(nodes, "node"), units.Count(len(readings), "reading"), outcome)
	return err
}

func (c *importCommand) toArchive(ctx context.Context, load func(ingest.Sink) error) (string, error) {
	a, err := analysis.OpenArchive(ctx, c.config.Server)
	if err != nil {
		return "", err
	}
	defer a.Close()
	sink := &ingest.ArchiveSink{Archive: a}
	err = load(sink)
	return fmt.Sprintf("New to the archive: %s, %s.", units.Count(sink.Appended.Samples, "sample"), units.Count(sink.Appended.Feedback, "reading")), err
}

func (c *importCommand) toBus(_ context.Context, load func(ingest.Sink) error) (string, error) {
	options := c.config.NATS.Options()
	if addr := c.config.Server.NATSListen; options.URL == "" && addr != "" {
		options.URL = "nats://" + addr
	}
	nc, err := bus.Dial(options, "ballast import")
	if err != nil {
		return "", fmt.Errorf("%w; to import without a server, give --dir or --postgres", err)
	}
	defer nc.Close()
	js, err := jetstream.New(nc)
	if err != nil {
		return "", err
	}
	return "All of it is on the bus; ballast status shows the server taking it in.", load(ingest.NewBusSink(js, slog.Default()))
}
