package files

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding"

	"ballast/internal/collector/files/dataset"
	"ballast/internal/collector/files/format"
	"ballast/internal/collector/files/stamp"
	"ballast/internal/collector/files/table"
	"ballast/internal/collector/files/text"
	"ballast/internal/preset"
	"ballast/telemetry"
)

// Options settles what files leave open. The zero value detects everything.
type Options struct {
	TimeColumn, NodeColumn, GroupColumn, MetricColumn, ValueColumn string
	// LabelColumns tell rows apart, as a device does, although they hold numbers.
	LabelColumns                                     []string
	DateOrder, TimeZone, TimeUnit, Decimal, Encoding string
	// Exclude, Counters and Gauges are regular expressions on metric names. They ignore case.
	Exclude, Counters, Gauges string
	// NodeLabel names the node in formats that have labels. It defaults to NodeColumn.
	NodeLabel string
	// ColumnsAreNodes is for tables of one metric, with a column for each node.
	ColumnsAreNodes bool
	// FioStart is the time at which the job of a fio log began, if the log does not tell.
	FioStart string

	// Preset names the system whose series are kept.
	Preset string
	// Kinds, from a saved model, gives metrics their spelling and beats inference of their kind.
	Kinds map[string]telemetry.Kind
	// Except lists the files of feedback. They are read as metrics only if no others are given.
	Except []string
	// Stdin is what the path "-" reads. If nil, it is os.Stdin.
	Stdin io.Reader
	// Progress, if not nil, is told the bytes read so far, one call at a time.
	// Total is zero if unknown, as for a pipe.
	Progress func(done, total int64)
}

// Bind adds a flag for each setting.
func (o *Options) Bind(flags *pflag.FlagSet) {
	for _, f := range []struct {
		to          *string
		name, usage string
	}{
		{&o.TimeColumn, "time-column", "`column` that holds the time (default: the first that does)"},
		{&o.NodeColumn, "node-column", "`column` that names the node (default: node, host or the like, else the file's name)"},
		{&o.NodeLabel, "node-label", "`label` or tag that names the node (default: the preset's, else instance or host)"},
		{&o.GroupColumn, "group-column", "`column` that names the node's group (default: group, rack or the like)"},
		{&o.MetricColumn, "metric-column", "`column` that names the metric, in files with one value in each row"},
		{&o.ValueColumn, "value-column", "`column` that holds the value, in files with one value in each row"},
		{&o.DateOrder, "date-order", "`order` of dates such as 03/04/2026: dmy, mdy or ymd"},
		{&o.TimeZone, "time-zone", "`zone` of times that have none, such as Europe/Berlin or +05:30 (default: UTC)"},
		{&o.TimeUnit, "time-unit", "`unit` of times that are numbers: s, ms, us, ns or excel (default: by their size)"},
		{&o.Decimal, "decimal", "decimal `mark` in numbers such as 1,234: point or comma"},
		{&o.Encoding, "encoding", "`name` of the code page of files that are not Unicode, such as windows-1250"},
		{&o.Exclude, "exclude", "leave out metrics that match this `regexp`"},
		{&o.Counters, "counters", "read metrics that match this `regexp` as running totals"},
		{&o.Gauges, "gauges", "never read metrics that match this `regexp` as running totals"},
	} {
		flags.StringVar(f.to, f.name, *f.to, f.usage)
	}
	flags.BoolVar(&o.ColumnsAreNodes, "columns-are-nodes", o.ColumnsAreNodes,
		"each column is a node, and the file's name is the metric, as in the export of a Grafana panel")
	flags.StringSliceVar(&o.LabelColumns, "label-columns", o.LabelColumns,
		"`columns` of numbers that tell rows apart, such as a disk's number")
}

// Validate reports each setting that is malformed, by its flag.
func (o Options) Validate() error {
	_, err := o.parse()
	return err
}

// settings is Options, parsed.
type settings struct {
	table    table.Options
	rules    dataset.Rules
	series   format.Options
	encoding encoding.Encoding
	fioStart time.Time
	// presetKinds is for tables, whose columns a preset does not select.
	presetKinds map[string]telemetry.Kind

	columnsAreNodes, feedback bool
}

func (o Options) parse() (settings, error) {
	var errs []error
	s := settings{table: table.Options{
		TimeColumn: o.TimeColumn, NodeColumn: o.NodeColumn, GroupColumn: o.GroupColumn,
		MetricColumn: o.MetricColumn, ValueColumn: o.ValueColumn, LabelColumns: o.LabelColumns,
		Store: new(dataset.Store),
	}}
	s.table.Times.Order = choose(&errs, "--date-order", o.DateOrder, "dmy, mdy or ymd",
		map[string]stamp.Order{"dmy": stamp.DMY, "mdy": stamp.MDY, "ymd": stamp.YMD})
	s.table.Times.Unit = choose(&errs, "--time-unit", o.TimeUnit, "s, ms, us, ns or excel", map[string]time.Duration{
		"s": time.Second, "ms": time.Millisecond, "us": time.Microsecond, "ns": time.Nanosecond, "excel": stamp.Day,
	})
	s.table.Decimal = choose(&errs, "--decimal", o.Decimal, "point or comma",
		map[string]byte{"point": '.', "dot": '.', ".": '.', "comma": ',', ",": ','})
	s.table.Times.Zone = lookUp(&errs, "--time-zone", o.TimeZone, stamp.Zone)
	s.encoding = lookUp(&errs, "--encoding", o.Encoding, text.Encoding)
	s.rules = dataset.Rules{
		Exclude:  lookUp(&errs, "--exclude", o.Exclude, pattern),
		Counters: lookUp(&errs, "--counters", o.Counters, pattern),
		Gauges:   lookUp(&errs, "--gauges", o.Gauges, pattern),
		Kinds:    o.Kinds,
	}
	s.fioStart = lookUp(&errs, "--fio-start", o.FioStart, func(value string) (time.Time, error) {
		when := s.table.Times.Parse([]byte(value))
		if when.Form != stamp.Exact && when.Form != stamp.Unix {
			return time.Time{}, fmt.Errorf("%.40q is not a time; write it like 2026-03-04T15:04:05Z", value)
		}
		return time.Unix(0, when.Nanos), nil
	})
	s.series = format.Options{Naming: lookUp(&errs, "--preset", o.Preset, preset.Find).Naming, Times: s.table.Times, Store: s.table.Store}
	if label := cmp.Or(o.NodeLabel, o.NodeColumn); label != "" {
		s.series.Naming.NodeLabels = []string{label}
	}
	s.series.Skip = s.rules.Excludes
	s.columnsAreNodes, s.presetKinds = o.ColumnsAreNodes, map[string]telemetry.Kind{}
	for _, rule := range s.series.Naming.Rules {
		if s.presetKinds[rule.Metric] = telemetry.Gauge; rule.Counter {
			s.presetKinds[rule.Metric] = telemetry.Counter
		}
	}
	return s, errors.Join(errs...)
}

// lookUp parses a flag's value, if it has one.
func lookUp[T any](errs *[]error, flag, value string, parse func(string) (T, error)) (parsed T) {
	if value == "" {
		return parsed
	}
	parsed, err := parse(value)
	if err != nil {
		*errs = append(*errs, fmt.Errorf("%s: %w", flag, err))
	}
	return parsed
}

func choose[T any](errs *[]error, flag, value, advice string, choices map[string]T) T {
	return lookUp(errs, flag, value, func(value string) (T, error) {
		choice, ok := choices[strings.ToLower(value)]
		if !ok {
			return choice, fmt.Errorf("%q is not known; use %s", value, advice)
		}
		return choice, nil
	})
}

func pattern(expression string) (*regexp.Regexp, error) {
	if _, err := regexp.Compile(expression); err != nil {
		return nil, fmt.Errorf("%w; write a regular expression such as 'latency|^tmp_'", err)
	}
	return regexp.Compile("(?i)" + expression)
}
