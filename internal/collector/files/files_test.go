package files

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/spf13/pflag"

	"ballast/internal/collector/files/dataset"
	"ballast/internal/collector/files/table"
	"ballast/internal/collector/files/text"
	"ballast/telemetry"
)

func TestReadsWithoutWarning(t *testing.T) {
	const march = "cpu; 2026-03-14T10:01:00Z a [1]"
	for _, c := range []struct {
		name, content string
		o             Options
		want          string
	}{
		{"missing values", "time,node,a,b,c\n0,n,1,,NA\n60,n,inf,2,\n120,n,,,", Options{}, "a b; 00:00Z n [1 NaN]; 01:00Z n [NaN 2]"},
		{"no node column", "timestamp,value\n0,1\n", Options{}, "value; 00:00Z stdin [1]"},
		{"group", "time,host,rack,cpu\n0,a,r1,1\n", Options{}, "cpu; 00:00Z a/r1 [1]"},
		{"numbered nodes", "time,node,cpu\n0,01,1\n0,1,2\n", Options{}, "cpu; 00:00Z 01 [1]; 00:00Z 1 [2]"},
		{"addresses as nodes", "instance,time,cpu\n10.1.10.3,0,1\n", Options{}, "cpu; 00:00Z 10.1.10.3 [1]"},
		{"names in two cases", "time,node,metric,value\n0,A,CPUTEMP,1\n1,a,CpuTemp,2\n2,a,cputemp,3", Options{},
			"CpuTemp; 00:00Z a [1]; 00:01Z a [2]; 00:02Z a [3]"},
		{"decorated names", "time,node,cpu（%）\n0,\x1b[32mａ\x00\x1b[0m,1\n", Options{}, "cpu(%); 00:00Z a [1]"},
		{"pandas index", ",Unnamed: 0,time,node,cpu\n7,7,0,a,1\n", Options{}, "cpu; 00:00Z a [1]"},
		{"time as pandas index", ",node,cpu\n2026-03-14 10:01:00,a,1\n", Options{}, march},
		{"other times", "Time,TimeStamp,seen_at,node,cpu\n2026-03-14 10:01:00,1973482460,1773482461,a,1\n", Options{}, march},
		{"metric named for time", "io_time,ts,node\n1200000000,1773482460,a\n", Options{}, "io_time; 2026-03-14T10:01:00Z a [1.2e+09]"},
		{"date and time apart", "Time,node,Date,cpu\n10:01 AM,a,14.03.2026,1\n", Options{}, march},
		{"date named, time apart", "d,c,node,cpu\n2026-03-14 00:00:00,10:01,a,1\n", Options{TimeColumn: "D"}, march},
		{"serial date and time apart", "date,time,node,cpu\n46095,10:01,a,1\n", Options{}, march},
		{"serial date", "time,node,cpu\n46095.41736,a,1\n", Options{}, march},
		{"compact date", "date,node,cpu\n20260314,a,1\n", Options{}, "cpu; 2026-03-14T00:00:00Z a [1]"},
		{"seconds in the range of serial dates", "time,node,cpu\n46080,a,1\n", Options{}, "cpu; 1970-01-01T12:48:00Z a [1]"},
		{"zone", "time,node,cpu\n2026-03-14 11:01,a,1\n", Options{TimeZone: "Europe/Berlin"}, march},
		{"date order by flag", "time,cpu\n03/04/2026,1\n", Options{DateOrder: "mdy"}, "cpu; 2026-03-04T00:00:00Z stdin [1]"},
		{"date order by a later row", "time,node,cpu\n03/04/2026,a,1\n03/14/2026,a,2\n", Options{},
			"cpu; 2026-03-04T00:00:00Z a [1]; 2026-03-14T00:00:00Z a [2]"},
		{"wrong clock", "time,node,cpu\n1773482460,a,1\n5,b,2\n", Options{}, "cpu; 00:05Z b [2]; 2026-03-14T10:01:00Z a [1]"},
		{"thousands by flag", "time;a\n0;1,234\n", Options{Decimal: "point"}, "a; 00:00Z stdin [1234]"},
		{"thousands by another cell", "time;a;b;c\n0;1.234;1,234;0,5\n", Options{}, "a b c; 00:00Z stdin [1234 1.234 0.5]"},
		{"point by default", "time;a\n0;1.234\n", Options{}, "a; 00:00Z stdin [1.234]"},
		{"code page", "time,node,cpu\n0,\xf3\xe7\xe5\xeb,1\n", Options{Encoding: "cp1251"}, "cpu; 00:00Z узел [1]"},
		{"titles, units and totals", "Report,,\nDate,2026-03-20,\nTime,UTC,\n\n# by me\ntime,node,cpu\ns,,%\n1773482460,a,1\nTotal,,1\n",
			Options{}, march},
		{"header as a comment", "# hostname;timestamp;cpu\na;2026-03-14 10:01:00 UTC;1\n", Options{}, march},
		{"files joined", "\ufefftime,node,a\n0,n,1\n\ufeffb,Time,node\n2,0,n\n\ufefftime,node,a\n1,n,3", Options{},
			"a b; 00:00Z n [1 2]; 00:01Z n [3 NaN]"},
		{"columns by flag", "when,box,what,x,y\n0,a,cpu,1,9\n",
			Options{TimeColumn: "WHEN", NodeColumn: "box", MetricColumn: "what", ValueColumn: "x"}, "cpu; 00:00Z a [1]"},
		{"InfluxDB export", "#group,false,false\n,result,table,_start,_time,_value,_field,host\n" +
			",,0,2026-03-14T00:00:00Z,2026-03-14T10:01:00Z,1,cpu,a\n", Options{}, march},
		{"exclude", "time,cpu,Latency\n0,1,\"1,234\"\n", Options{Exclude: "latency"}, "cpu; 00:00Z stdin [1]"},
		{"needless text", "time,node,note,cpu\n0,a,x,1\n1,a,y,2\n", Options{}, "cpu; 00:00Z a [1]; 00:01Z a [2]"},
		{"dimension", "time,node,serial,Device,io\n0,a,x1,sda,1\n0,a,x2,sdb,2\n", Options{},
			`io{device="sda"} io{device="sdb"}; 00:00Z a [1 2]`},
		{"two dimensions, long", "time,node,metric,op,pool,unit,value\n0,a,n_total,r,1,B,1\n0,a,n_total,w,1,B,2\n" +
			"0,a,n_total,r,2,B,3\n0,a,cpu,,,%,4\n", Options{},
			`cpu n_total{op="r",pool="1"}+ n_total{op="r",pool="2"}+ n_total{op="w",pool="1"}+; 00:00Z a [4 1 3 2]`},
		{"numbered dimension", "time,cpu,busy\n0,0,1\n0,1,2\n", Options{LabelColumns: []string{"cpu"}},
			`busy{cpu="0"} busy{cpu="1"}; 00:00Z stdin [1 2]`},
		{"known names", "time,device,read io\n0,sda,1\n", Options{Kinds: map[string]telemetry.Kind{`Read_IO{device="sda"}`: telemetry.Counter}},
			`Read_IO{device="sda"}+; 00:00Z stdin [1]`},
	} {
		t.Run(c.name, func(t *testing.T) {
			d := mustRead(t, c.content, c.o)
			if got := dump(d); got != c.want || len(d.Warnings()) > 0 {
				t.Errorf("got  %s\nwant %s\nwarnings: %q", got, c.want, d.Warnings())
			}
		})
	}
}

func TestWarnsAndKeepsTheRest(t *testing.T) {
	const start = "time,node,a,b\n0,n,1,2\n1,n,3,4\n"
	for _, c := range []struct {
		rest, warning string
		samples       int64
	}{
		{"2,n,oops,6\n", `standard input:4:3: "oops" in column a is not a number`, 5},
		{"2x,n,5,6\n", `standard input:4:1: "2x" is not a time`, 4},
		{"2,,5,6\n", "standard input:4:2: node is blank", 4},
		{"2,n,5", "standard input:4:3: the last line is cut short", 4},
		{"2,n,5\n", "standard input:4:4: the row ends after 3 of 4 cells", 5},
		{"2,n,5,5,6\n", "standard input:4:5: 5 cells under a header of 4", 4},
		{"1,n,2,4\n", "standard input:4: a of node n at 1970-01-01T00:00:01Z is 2, but 3 at line 3", 4},
		{"2,caf\xe9,5,6\n", `standard input:4:2: not UTF-8, so read as Windows-1252: "café"`, 6},
	} {
		d := mustRead(t, start+c.rest, Options{})
		if w := d.Warnings(); len(w) != 1 || !strings.HasPrefix(w[0], c.warning) || d.Samples() != c.samples {
			t.Errorf("%q gave %d samples and %q, want %d and %q", c.rest, d.Samples(), w, c.samples, c.warning)
		}
	}
}

func TestLongerTroubleIsSummarised(t *testing.T) {
	cut := gzipped(rows("time,a", 50_000, func(i int) string { return fmt.Sprint(i, ",1000") }))
	for _, c := range []struct{ content, last string }{
		{rows("time,a", 300, func(i int) string { return fmt.Sprint(i, ",", []string{"1", "2", "x"}[i%3]) }), "97 more rows or cells"},
		{rows("time,a", 300, func(i int) string { return fmt.Sprint(i/2, ",", i) }), "at 150 instants a node has different values"},
		{rows("time,a,b", 300, func(i int) string { return fmt.Sprint(i, ",1,", i, " ms") }), "without units"},
		{rows("time,cpu_total", 300, func(i int) string { return fmt.Sprint(i, ",", 50+i%2) }), "--gauges"},
		{cut[:len(cut)/2], "breaks off"},
	} {
		w := mustRead(t, c.content, Options{}).Warnings()
		if len(w) > 4 || !strings.Contains(strings.Join(w, "\n"), c.last) {
			t.Errorf("warnings are %q, want a few with %q", w, c.last)
		}
	}
	var many []string
	for i := range 50 {
		many = append(many, fmt.Sprint(i, ".csv"), "time,a\n0,1\n1,x\n")
	}
	d, err := ReadMetrics(t.Context(), []string{folder(t, many...)}, Options{})
	if err != nil || len(d.Warnings()) != 21 || !strings.HasPrefix(d.Warnings()[20], "30 more") {
		t.Errorf("50 files with a bad cell gave %v, %q", err, d.Warnings())
	}
}

func TestClashIsSettledWhateverTheOrder(t *testing.T) {
	for _, content := range []string{"time,a\n0,1\n0,2\n0,\n", "time,a\n0,\n0,2\n0,1\n"} {
		if got := dump(mustRead(t, content, Options{})); got != "a; 00:00Z stdin [2]" {
			t.Errorf("%q gave %s", content, got)
		}
	}
}

func TestRefusals(t *testing.T) {
	wide := func(n int) string {
		return strings.ReplaceAll(rows("time", n, func(i int) string { return fmt.Sprint("m", i) }), "\n", ",") +
			"\n0" + strings.Repeat(",1", n) + "\n"
	}
	for _, c := range []struct {
		content string
		o       Options
		is      error
		says    string
	}{
		{"time,a\n03/04/2026,1\n", Options{}, table.ErrAmbiguous, `2:1: "03/04/2026" is ambiguous: give --date-order`},
		{"time,a\n03/04/2026,1\n13/04/2026,1\n04/13/2026,1\n", Options{}, table.ErrAmbiguous, "--date-order"},
		{"time;a\n0;1,234\n", Options{}, table.ErrAmbiguous, "--decimal"},
		{"time;a;b;c\n0;1.234;0,5;0.5\n", Options{}, table.ErrAmbiguous, "--decimal"},
		{"time,a\n26-03-04,1\n", Options{}, table.ErrUnreadable, "--date-order"},
		{"time,a\n14/03/2026,1\n", Options{DateOrder: "mdy"}, table.ErrUnreadable, "--date-order"},
		{"time,a\n2026-03-14 10:00 IST,1\n", Options{}, table.ErrUnreadable, "--time-zone"},
		{"time,a\n10:00:00,1\n", Options{}, table.ErrUnreadable, "has no date"},
		{"time,a\n0,1,5\n1,2,5\n2,3\n", Options{}, table.ErrUnreadable, "in quotes"},
		{"time,node,metric,value\n0,a,cpu,5 ms\n", Options{}, table.ErrUnreadable, "without units"},
		{"a,b\n1,2\n", Options{}, table.ErrNoTable, "--time-column"},
		{"2026-03-14,1\n2026-03-15,2\n", Options{}, table.ErrNoTable, "found no header"},
		{`[{"time": 1}]`, Options{}, table.ErrNoTable, "JSON"},
		{"time,a\n0,1\n", Options{NodeColumn: "pod"}, nil, `--node-column: there is no column "pod"; the columns are time, a`},
		{"", Options{}, dataset.ErrEmpty, "no rows"},
		{"time,a\n", Options{}, dataset.ErrEmpty, "no rows"},
		{"time,a\n0,1\n", Options{Exclude: "."}, dataset.ErrEmpty, "--exclude"},
		{"PK\x03\x04", Options{}, text.ErrNotText, "save the sheet as CSV"},
		{"\x7fELF\x02\x01\x01\x00\x00\x00", Options{}, text.ErrNotText, "binary"},
		{"time,node,a\n0," + strings.Repeat("n", 257) + ",1\n", Options{}, telemetry.ErrInvalid, "256 bytes"},
		{"time," + strings.Repeat("m", 1025) + "\n0,1\n", Options{}, telemetry.ErrInvalid, "1024"},
		{gzipped(strings.Repeat("x", table.MaxLineBytes+1)), Options{}, dataset.ErrTooLarge, "longer than"},
		{wide(table.MaxColumns), Options{}, dataset.ErrTooLarge, "columns"},
		{wide(telemetry.MaxReportMetrics + 1), Options{}, dataset.ErrTooLarge, "--exclude"},
		{rows("time,node,a", dataset.MaxNodes+1, func(i int) string { return fmt.Sprint("0,n", i, ",1") }), Options{},
			dataset.ErrTooLarge, "--node-column"},
		{"time,a\n0,1" + strings.Repeat("\n", table.MaxIdleLines+2), Options{}, dataset.ErrTooLarge, "without data"},
	} {
		_, err := read(c.content, c.o)
		if err == nil || c.is != nil && !errors.Is(err, c.is) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%.50q gave %v, want %v with %q", c.content, err, c.is, c.says)
		}
	}
}

func TestCellBudget(t *testing.T) {
	o := table.Options{Store: new(dataset.Store)}
	if err := o.Store.Spend(dataset.MaxCells); err != nil {
		t.Fatal(err)
	}
	content := rows("time,a", 20_000, func(i int) string { return fmt.Sprint(i, ",1") })
	if _, err := table.Read(strings.NewReader(content), "f", "n", &o); !errors.Is(err, dataset.ErrTooLarge) {
		t.Errorf("reading past the budget gave %v", err)
	}
}

func TestCounters(t *testing.T) {
	rising := func(i, _ int) int { return 1e9 + i*i }
	for _, c := range []struct {
		name  string
		value func(i, node int) int
		o     Options
		want  telemetry.Kind
	}{
		{"rising", rising, Options{}, telemetry.Counter},
		{"reset", func(i, _ int) int { return i%40*100 + 7 }, Options{}, telemetry.Counter},
		{"reset_twice_running", func(i, _ int) int { return map[bool]int{true: 150 - i, false: i % 50 * 1000}[i/2 == 25] }, Options{}, telemetry.Counter},
		{"idle_on_one_node", func(i, node int) int { return i * node }, Options{}, telemetry.Counter},
		{"falls_on_one_node", func(i, node int) int { return 100 + i - node*i%2*5 }, Options{}, telemetry.Gauge},
		{"flat", func(int, int) int { return 5 }, Options{}, telemetry.Gauge},
		{"levels", func(i, _ int) int { return i / 20 }, Options{}, telemetry.Gauge},
		{"on_and_off", func(i, _ int) int { return i % 3 }, Options{}, telemetry.Gauge},
		{"negative", func(i, _ int) int { return i - 50 }, Options{}, telemetry.Gauge},
		{`X_TOTAL{a=b}`, func(int, int) int { return 5 }, Options{}, telemetry.Counter},
		{"asked", func(int, int) int { return 5 }, Options{Counters: "^ASK"}, telemetry.Counter},
		{"x_total", rising, Options{Counters: "x", Gauges: "x"}, telemetry.Gauge},
		{"known", rising, Options{Kinds: map[string]telemetry.Kind{"KNOWN": telemetry.Gauge}}, telemetry.Gauge},
	} {
		// Rows come newest first, which must not look like resets.
		d := mustRead(t, rows("time,node,"+c.name, 200, func(row int) string {
			return fmt.Sprint(99-row/2, ",n", row%2, ",", c.value(99-row/2, row%2))
		}), c.o)
		if got := d.Metrics()[0].Kind; got != c.want {
			t.Errorf("%s has kind %d, want %d", c.name, got, c.want)
		}
	}
}

func TestFolders(t *testing.T) {
	dir := folder(t, "a.csv", "time;x\n03/04/2026;1.234\n", "b.TSV.gz", gzipped("time\tx\n13/04/2026\t0,5\n"),
		"qos.csv", "time,latency\n0,1\n", "LICENSE.txt", "MIT", "._a.csv", "\x00\x05\x16\x07",
		"n1/m.csv", "time,x\n0,1\n", "n2/m.csv", "time,x\n0,2\n")
	var done, total int64
	o := Options{Except: []string{filepath.Join(dir, "qos.csv")}, Progress: func(d, t int64) { done, total = d, t }}
	for want, paths := range map[string][]string{
		"x; 2026-04-03T00:00:00Z a [1234]; 2026-04-13T00:00:00Z b [0.5]": {dir},
		"x; 00:00Z n1 [1]; 00:00Z n2 [2]":                                {filepath.Join(dir, "n2"), filepath.Join(dir, "n1")},
	} {
		d, err := ReadMetrics(t.Context(), paths, o)
		if err != nil {
			t.Fatal(err)
		}
		if got := dump(d); got != want || done == 0 || done != total {
			t.Errorf("got %s after %d of %d bytes, want %s", got, done, total, want)
		}
	}
	if _, err := ReadMetrics(t.Context(), []string{filepath.Join(dir, "c.csv")}, o); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("an absent file gave %v", err)
	}
}

func TestFeedbackAmongTheMetrics(t *testing.T) {
	dir := folder(t, "a.csv", "time,x\n1773482400,1\n", "b.csv", "time,x\n1773482400,2\n", "qos.csv", "time,latency\n1773482400,1\n")
	a, b, qos := filepath.Join(dir, "a.csv"), filepath.Join(dir, "b.csv"), filepath.Join(dir, "qos.csv")
	for name, c := range map[string]struct {
		paths, feedback []string
		nodes           int
		note            string
	}{
		"a shell pattern":   {[]string{a, b, qos}, []string{dir + "/./qos.csv"}, 2, "feedback only, not as metrics: " + qos},
		"a folder":          {[]string{dir}, []string{qos}, 2, "feedback only"},
		"one file for both": {[]string{qos}, []string{qos}, 1, ""},
		"files for both":    {[]string{a, b}, []string{b, a}, 2, ""},
		"not named":         {[]string{dir}, nil, 3, "no metric with the others: qos;"},
	} {
		d, err := ReadMetrics(t.Context(), c.paths, Options{Except: c.feedback})
		if err != nil {
			t.Fatal(err)
		}
		if notes := strings.Join(d.Notes(), " "); len(d.Spans()) != c.nodes || !strings.Contains(notes, c.note) || c.note == "" && notes != "" {
			t.Errorf("%s: %s, with notes %q", name, dump(d), notes)
		}
	}
}

func TestSummaryFigures(t *testing.T) {
	d := mustRead(t, "time,node,a,b\n0,x,1,\n60,x,1,2\n120,x,1,2\n900,x,1,NaN\n5,y,1,\n", Options{})
	spans := d.Spans()
	if d.Interval() != time.Minute || d.Samples() != 7 || d.Missing() != 2 || len(spans) != 2 ||
		spans[0].Node != "x" || spans[0].Reports != 4 || spans[0].First.Unix() != 0 || spans[0].Last.Unix() != 900 {
		t.Errorf("interval %s, %d samples, %d missing, spans %v", d.Interval(), d.Samples(), d.Missing(), spans)
	}
	if reports := slices.Collect(d.Reports()); &reports[0].Values[0] == &reports[1].Values[0] {
		t.Error("reports share their values")
	}
}

func TestReadStopsOnFailureAndCancellation(t *testing.T) {
	broken := io.MultiReader(strings.NewReader("time,a\n"+strings.Repeat("0,1\n", 5000)), iotest.ErrReader(os.ErrClosed))
	if _, err := ReadMetrics(t.Context(), []string{"-"}, Options{Stdin: broken}); !errors.Is(err, os.ErrClosed) {
		t.Errorf("a failed read gave %v", err)
	}
	idle, w := io.Pipe()
	defer w.Close()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := ReadMetrics(ctx, []string{"-"}, Options{Stdin: idle}); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelling gave %v", err)
	}
}

func TestValidateNamesTheFlag(t *testing.T) {
	for _, flag := range strings.Fields("date-order time-zone time-unit decimal encoding exclude counters gauges") {
		var o Options
		flags := pflag.NewFlagSet("", pflag.ContinueOnError)
		o.Bind(flags)
		if err := errors.Join(o.Validate(), flags.Set(flag, "(")); err != nil {
			t.Fatal(err)
		}
		if err := o.Validate(); err == nil || !strings.HasPrefix(err.Error(), "--"+flag+":") {
			t.Errorf("a bad --%s gave %v", flag, err)
		}
	}
}

func TestPublishedData(t *testing.T) {
	root := os.Getenv("BALLAST_DATASETS")
	if root == "" {
		t.Skip("BALLAST_DATASETS is not set")
	}
	for _, c := range []struct {
		pattern        string
		nodes, metrics int
		interval       time.Duration
	}{
		{"nezha/2022-08-22/metric/*_metric.csv.gz", 10, 19, time.Minute},
		{"nezha/2023-01-29/metric/*_metric.csv.gz", 46, 19, time.Minute},
		{"nab", 8, 1, 5 * time.Minute},
	} {
		paths, _ := filepath.Glob(filepath.Join(root, c.pattern))
		d, err := ReadMetrics(t.Context(), paths, Options{})
		if err != nil {
			t.Fatal(err)
		}
		counter := slices.ContainsFunc(d.Metrics(), func(m telemetry.Metric) bool { return m.Kind == telemetry.Counter })
		if len(d.Spans()) != c.nodes || len(d.Metrics()) != c.metrics || d.Interval().Round(time.Second) != c.interval ||
			counter || len(d.Warnings()) > 0 {
			t.Errorf("%s: %d nodes, metrics %v, interval %s, warnings %q", c.pattern, len(d.Spans()), d.Metrics(), d.Interval(), d.Warnings())
		}
	}
}
