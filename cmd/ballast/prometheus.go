package main

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/pflag"

	"ballast/internal/cli"
	"ballast/internal/collector/files"
	"ballast/internal/collector/promquery"
	"ballast/telemetry"
)

// defaultPeriod is how much is read from Prometheus without --from.
const defaultPeriod = 24 * time.Hour

// prometheusInput is the server that a command reads in place of files.
type prometheusInput struct {
	promquery.Options
	// client is nil unless the server is to be read.
	client *promquery.Client
	span   promquery.Range
}

func (in *input) bindPrometheus(flags *pflag.FlagSet) {
	in.prometheus.Bind(flags)
	flags.Var(&in.from, "from", "read from this `TIME`, such as 2026-03-01, 2026-03-01T12:00:00Z, or 30d for so long ago")
	flags.Var(&in.to, "to", "read up to this `TIME`")
}

// connect checks the flags for Prometheus. Without --step the step is the given one,
// and if that is zero, one that suits the period.
func (in *input) connect(step time.Duration) error {
	p, hasFiles := &in.prometheus, in.source == fromFiles
	switch {
	case !in.to.IsZero() && !in.from.Before(in.to.Time):
		return cli.Usagef("--from must come before --to")
	case p.URL == "" && (len(p.Queries)+len(p.FeedbackQueries) > 0 || p.Select != "" || p.Step != 0):
		return cli.Usagef("--query, --feedback-query, --select and --step need --prometheus to name the server")
	case p.Select != "" && in.files.Preset == "":
		return cli.Usagef("--select narrows the queries of --preset; in a --query, write the matchers yourself")
	case hasFiles && len(p.Queries) > 0, hasFiles && p.URL != "" && len(p.FeedbackQueries) == 0:
		return cli.Usagef("take the metrics from files or from --prometheus, not both; beside files, it can give only --feedback-query")
	case hasFiles && p.URL == "" && (!in.from.IsZero() || !in.to.IsZero()):
		return cli.Usagef("--from and --to select from an archive or from --prometheus, and do not apply to files")
	case p.URL == "":
		return nil
	case !hasFiles && len(p.Queries) == 0 && in.files.Preset == "":
		return cli.Usagef("--prometheus needs --preset, such as --preset ceph, or --query to say what to read")
	}
	p.span = promquery.Range{From: in.from.Time, To: in.to.Time}
	if now := time.Now(); in.to.IsZero() || in.to.After(now) {
		p.span.To = now // past it, Prometheus would repeat the latest values
	}
	if in.from.IsZero() {
		p.span.From = p.span.To.Add(-defaultPeriod)
		in.notes = append(in.notes, "one day is read from the server; --from 30d reads more")
	}
	p.span.Step = cmp.Or(p.Step, (step + time.Second - 1).Truncate(time.Second), promquery.StepFor(p.span.To.Sub(p.span.From)))
	err := p.span.Validate()
	if err == nil {
		p.client, err = promquery.New(p.Options)
	}
	if err != nil {
		return cli.Usagef("%w", err)
	}
	return nil
}

func (in *input) queryMetrics(ctx context.Context) (*files.Dataset, error) {
	p := &in.prometheus
	defer p.client.Close()
	p.client.Progress = func(done, total int64) { in.progress.Set("querying metrics", done, total) }
	data, err := p.client.Metrics(ctx, p.span, in.files)
	if err != nil {
		return nil, err
	}
	in.notes = append(in.notes, fmt.Sprintf("read %s %s, in steps of %s", p.client.Name(), p.span, p.span.Step))
	if spans := data.Spans(); len(spans) == 1 && in.files.NodeLabel+in.files.Preset == "" {
		in.notes = append(in.notes, fmt.Sprintf("all series are of one node, %s; if a label tells nodes apart, give it as --node-label", spans[0].Node))
	}
	return data, nil
}

// queryFeedback gives the preset's feedback only if the user names none.
func (in *input) queryFeedback(ctx context.Context) ([]telemetry.Reading, error) {
	p := &in.prometheus
	if p.client == nil || len(p.FeedbackQueries) == 0 && len(in.feedback) > 0 {
		return nil, nil
	}
	defer p.client.Close()
	p.client.Progress = func(done, total int64) { in.progress.Set("querying feedback", done, total) }
	readings, warnings, err := p.client.Feedback(ctx, p.span, in.files.Preset)
	in.warnings = append(in.warnings, warnings...)
	return readings, err
}
