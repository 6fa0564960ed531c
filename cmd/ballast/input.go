package main

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"ballast/internal/cli"
	"ballast/internal/collector/files"
	"ballast/internal/config"
	"ballast/internal/server/analysis"
	"ballast/internal/telemetry/window"
	"ballast/telemetry"
)

// source is where a command's metrics come from.
type source int

const (
	fromFiles source = iota
	fromPrometheus
	// fromArchive is what is left if neither is named.
	fromArchive
)

// input is the files or the server that a command reads, and how.
type input struct {
	source   source
	files    files.Options
	feedback []string
	qos      []string

	prometheus prometheusInput
	from, to   moment

	progress *cli.Progress
	warnings []string
	// notes say how the files were understood, where a person might expect otherwise.
	notes []string
}

func (in *input) bindFeedback(flags *pflag.FlagSet) {
	flags.StringArrayVar(&in.feedback, "feedback", nil, "`FILE` of client feedback, which grades the states; may be repeated")
	flags.StringArrayVar(&in.qos, "qos", nil, "`COLUMN:low` or COLUMN:high: a column of the feedback, and which way is better; may be repeated")
	flags.StringVar(&in.files.FioStart, "fio-start", "", "`TIME` at which the job began, for a fio log written without log_unix_epoch=1")
}

// configure loads the configuration and chooses the source. A Prometheus that only the
// configuration names gives way to files, and to an archive that a flag asks for.
func (in *input) configure(flags *pflag.FlagSet, c *config.File, paths []string, archiveAsked bool) error {
	prometheusAsked := flags.Changed("prometheus") || len(in.prometheus.FeedbackQueries) > 0
	if err := config.Load(flags, c); err != nil {
		return err
	}
	if !prometheusAsked && (archiveAsked || len(paths) > 0) {
		in.prometheus.URL = ""
	}
	switch in.files.Preset = c.Model.Preset; {
	case len(paths) > 0:
		in.source = fromFiles
	case in.prometheus.URL != "":
		in.source = fromPrometheus
	default:
		in.source = fromArchive
	}
	return nil
}

// begin checks the flags. The caller must call in.progress.Done before it writes.
func (in *input) begin(cmd *cobra.Command, paths []string) error {
	in.progress = cli.NewProgress(cmd.ErrOrStderr())
	in.files.Stdin, in.files.Except = cmd.InOrStdin(), in.feedback
	in.files.Progress = func(done, total int64) { in.progress.Set("reading", done, total) }
	switch {
	case len(in.qos) > 0 && len(in.feedback) == 0:
		return cli.Usagef("--qos needs --feedback to name the file that has the column")
	case slices.Contains(paths, "-") && slices.Contains(in.feedback, "-"):
		return cli.Usagef("standard input can hold the metrics or the feedback, not both")
	}
	if err := in.files.Validate(); err != nil {
		return cli.Usagef("%w", err)
	}
	return nil
}

// readMetrics reads the files or Prometheus.
func (in *input) readMetrics(ctx context.Context, paths []string) (data *files.Dataset, err error) {
	if in.source == fromPrometheus {
		data, err = in.queryMetrics(ctx)
	} else {
		data, err = files.ReadMetrics(ctx, paths, in.files)
	}
	if err != nil {
		return nil, err
	}
	in.warnings, in.notes = append(in.warnings, data.Warnings()...), append(in.notes, data.Notes()...)
	return data, nil
}

func (in *input) readFeedback(ctx context.Context) ([]telemetry.Reading, error) {
	queried, err := in.queryFeedback(ctx)
	if err != nil || len(in.feedback) == 0 {
		return queried, err
	}
	var figures []telemetry.Figure
	for _, text := range in.qos {
		figure, err := files.ParseQoS(text)
		if err != nil {
			return nil, cli.Usagef("%w", err)
		}
		figures = append(figures, figure)
	}
	readings, warnings, err := files.ReadFeedback(ctx, in.feedback, figures, in.files)
	if errors.Is(err, files.ErrNoFigure) {
		return nil, cli.Usagef("%w", err)
	}
	in.warnings = append(in.warnings, warnings...)
	return append(readings, queried...), err
}

// tell writes the notes, and then the given warnings, to standard error.
func (in *input) tell(cmd *cobra.Command, warnings []string) {
	for _, note := range in.notes {
		fmt.Fprintln(cmd.ErrOrStderr(), "note:", note)
	}
	warn(cmd, warnings)
}

// leaveOut warns of each node with a wrong clock, and returns their names.
func (in *input) leaveOut(wrong []window.WrongClock) []string {
	for _, w := range wrong {
		in.warnings = append(in.warnings, w.String())
	}
	return analysis.Names(wrong)
}
