package telemetry

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var (
	instant = time.Unix(1700000000, 0).UTC()

	reportsV1  = must(os.ReadFile("testdata/reports-v1.bin"))
	feedbackV1 = must(os.ReadFile("testdata/feedback-v1.bin"))

	names  = rapid.StringMatching(`[a-z .*é世]{1,60}`)
	floats = rapid.OneOf(rapid.Map(rapid.Uint64(), math.Float64frombits), rapid.SampledFrom([]float64{math.NaN(), math.Inf(-1)}))
	times  = rapid.Map(rapid.Int64Range(0, latest.UnixNano()-1), func(n int64) time.Time { return time.Unix(0, n).UTC() })
)

func sameFloat(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }

func sameReport(a, b Report) bool {
	return a.Node == b.Node && a.Group == b.Group && a.Time.Equal(b.Time) &&
		slices.Equal(a.Metrics, b.Metrics) && slices.EqualFunc(a.Values, b.Values, sameFloat)
}

func sameFeedback(a, b Feedback) bool {
	return a.ID == b.ID && a.Client == b.Client && slices.Equal(a.Transfers, b.Transfers) &&
		slices.EqualFunc(a.Readings, b.Readings, func(a, b Reading) bool {
			return a.Time.Equal(b.Time) && a.Figure == b.Figure && sameFloat(a.Value, b.Value)
		})
}

// decodeAll gives each message a new decoder, since each must stand alone.
func decodeAll(messages [][]byte) (reports []Report) {
	for _, message := range messages {
		reports = append(reports, must(new(ReportDecoder).Decode(message))...)
	}
	return reports
}

// wideReport has n metrics whose names take nameBytes each.
func wideReport(n, nameBytes int) Report {
	r := Report{Node: "n", Time: instant}
	for i := range n {
		r.Metrics = append(r.Metrics, Metric{Name: fmt.Sprintf("%0*d", nameBytes, i)})
		r.Values = append(r.Values, float64(i))
	}
	return r
}

func TestVersion1Fixtures(t *testing.T) {
	metrics := []Metric{{"load", Gauge}, {"read_bytes", Counter}}
	reports := []Report{
		{"osd-1", "rack-é", instant.Add(5), metrics, []float64{0.5, 4096}},
		{"osd-2", "", instant.Add(time.Second), metrics, []float64{math.Inf(1), 8192}},
	}
	if got := decodeAll([][]byte{reportsV1}); !reflect.DeepEqual(got, reports) {
		t.Errorf("read %+v", got)
	}
	if got := must(EncodeReports(reports)); !reflect.DeepEqual(got, [][]byte{reportsV1}) {
		t.Errorf("wrote %q", got)
	}

	feedback := Feedback{
		ID: "batch-1", Client: "backup",
		Transfers: []Transfer{{instant.Add(5), "read", 1 << 20, 250 * time.Millisecond, 2}},
		Readings:  []Reading{{instant.Add(time.Second), Figure{"hit rate", true}, 0.75}},
	}
	if got := must(DecodeFeedback(feedbackV1)); !sameFeedback(got, feedback) {
		t.Errorf("read %+v", got)
	}
	if got := must(EncodeFeedback(feedback)); !bytes.Equal(got, feedbackV1) {
		t.Errorf("wrote %q", got)
	}
}

func TestReportsRoundTrip(t *testing.T) {
	metric := rapid.Custom(func(t *rapid.T) Metric {
		return Metric{names.Draw(t, "name"), rapid.SampledFrom([]Kind{Gauge, Counter}).Draw(t, "kind")}
	})
	list := rapid.SliceOfNDistinct(metric, 1, 6, func(m Metric) string { return m.Name })
	rapid.Check(t, func(t *rapid.T) {
		lists := rapid.SampledFrom(rapid.SliceOfN(list, 1, 3).Draw(t, "lists"))
		reports := rapid.SliceOf(rapid.Custom(func(t *rapid.T) Report {
			metrics := lists.Draw(t, "metrics")
			return Report{
				Node: names.Draw(t, "node"), Group: rapid.OneOf(names, rapid.Just("")).Draw(t, "group"), Time: times.Draw(t, "time"),
				Metrics: metrics, Values: rapid.SliceOfN(floats, len(metrics), len(metrics)).Draw(t, "values"),
			}
		})).Draw(t, "reports")
		messages := must(EncodeReports(reports))
		got := decodeAll(messages)
		for _, message := range messages {
			clear(message) // the reports must not refer to it
		}
		if !slices.EqualFunc(got, reports, sameReport) {
			t.Fatalf("got %+v", got)
		}
	})
}

func TestFeedbackRoundTrip(t *testing.T) {
	transfer := rapid.Custom(func(t *rapid.T) Transfer {
		return Transfer{
			times.Draw(t, "time"), names.Draw(t, "operation"), rapid.Int64Min(0).Draw(t, "bytes"),
			time.Duration(rapid.Int64Min(0).Draw(t, "duration")), rapid.IntMin(0).Draw(t, "faults"),
		}
	})
	reading := rapid.Custom(func(t *rapid.T) Reading {
		return Reading{times.Draw(t, "time"), Figure{names.Draw(t, "figure"), rapid.Bool().Draw(t, "higher")}, floats.Draw(t, "value")}
	})
	rapid.Check(t, func(t *rapid.T) {
		f := Feedback{ID: names.Draw(t, "id"), Client: names.Draw(t, "client"), Transfers: rapid.SliceOf(transfer).Draw(t, "transfers")}
		f.Readings = rapid.SliceOfN(reading, max(0, 1-len(f.Transfers)), 20).Draw(t, "readings")
		if got := must(DecodeFeedback(must(EncodeFeedback(f)))); !sameFeedback(got, f) {
			t.Fatalf("got %+v", got)
		}
	})
}

func TestLargestReportIsSentInParts(t *testing.T) {
	want := wideReport(MaxReportMetrics, MaxMetricNameBytes)
	want.Node, want.Group = longestName, longestName
	got := Report{Node: want.Node, Group: want.Group, Time: want.Time}
	for _, part := range decodeAll(must(EncodeReports([]Report{want}))) {
		if part.Node != want.Node || part.Group != want.Group || !part.Time.Equal(want.Time) {
			t.Fatalf("a part is of node %q, group %q at %v", part.Node, part.Group, part.Time)
		}
		got.Metrics, got.Values = append(got.Metrics, part.Metrics...), append(got.Values, part.Values...)
	}
	if !sameReport(got, want) {
		t.Error("the parts do not add up to the report")
	}
}

func TestManyReportsFillFewMessages(t *testing.T) {
	reports := slices.Repeat([]Report{wideReport(100, 30)}, 3000) // 2.4 MB of values
	messages := must(EncodeReports(reports))
	if len(messages) != 3 || !slices.EqualFunc(decodeAll(messages), reports, sameReport) {
		t.Errorf("want the same reports from 3 messages; there are %d", len(messages))
	}
}

func TestDecoderTellsLikeListsApart(t *testing.T) {
	var d ReportDecoder
	for i := range 40 {
		want := wideReport(1+i%3, 10)
		want.Metrics[len(want.Metrics)-1].Kind = Kind(i / 3 % 2)
		message := must(EncodeReports([]Report{want}))[0]
		if _, err := d.Decode(message[:len(message)-8*len(want.Values)-1]); !errors.Is(err, ErrInvalid) {
			t.Fatalf("a list that is cut short gave %v", err)
		}
		if got := must(d.Decode(message))[0].Metrics; !slices.Equal(got, want.Metrics) {
			t.Fatalf("got %v, want %v", got, want.Metrics)
		}
	}
}

func TestDecoderSharesMetricsWithinABound(t *testing.T) {
	var d ReportDecoder
	if a, b := must(d.Decode(reportsV1)), must(d.Decode(reportsV1)); &a[0].Metrics[0] != &b[1].Metrics[0] {
		t.Error("equal lists of metrics are not shared")
	}
	for n := 900; n < 920; n++ {
		must(d.Decode(must(EncodeReports([]Report{wideReport(n, 1000)}))[0]))
	}
	if len(d.lists) >= 20 {
		t.Errorf("the decoder remembers all %d lists, past its bound", len(d.lists))
	}
}

func TestBrokenMessagesAreToldFromNewerOnes(t *testing.T) {
	decoders := map[string]func([]byte) error{
		string(reportsV1):  func(m []byte) error { _, err := new(ReportDecoder).Decode(m); return err },
		string(feedbackV1): func(m []byte) error { _, err := DecodeFeedback(m); return err },
	}
	for good, decode := range decoders {
		kind, padding := good[:1], string(make([]byte, MaxMessageBytes))
		for name, c := range map[string]struct {
			message string
			want    error
		}{
			"empty":            {"", ErrInvalid},
			"only a head":      {good[:2], ErrInvalid},
			"other type":       {"X" + good[1:], ErrInvalid},
			"no version":       {kind + "\x00" + good[2:], ErrInvalid},
			"cut short":        {good[:len(good)-1], ErrInvalid},
			"trailing byte":    {good + "\x00", ErrInvalid},
			"huge length":      {good[:2] + "\xff\xff\xff\xff\x0f", ErrInvalid},
			"too large":        {good + padding, ErrInvalid},
			"newer":            {kind + "\x02", ErrNewerVersion},
			"newer and larger": {kind + "\x02" + padding, ErrNewerVersion},
		} {
			if err := decode([]byte(c.message)); !errors.Is(err, c.want) {
				t.Errorf("%s, %s: got %v, want %v", kind, name, err, c.want)
			}
		}
	}
}

func FuzzDecodeReports(f *testing.F) {
	f.Add(reportsV1)
	f.Fuzz(func(t *testing.T, message []byte) {
		reports, err := new(ReportDecoder).Decode(message)
		if err != nil {
			if reports != nil || errors.Is(err, ErrInvalid) == errors.Is(err, ErrNewerVersion) {
				t.Fatalf("got %d reports and %v", len(reports), err)
			}
		} else if again := decodeAll(must(EncodeReports(reports))); !slices.EqualFunc(again, reports, sameReport) {
			t.Fatalf("%+v came back as %+v", reports, again)
		}
	})
}

func FuzzDecodeFeedback(f *testing.F) {
	f.Add(feedbackV1)
	f.Fuzz(func(t *testing.T, message []byte) {
		feedback, err := DecodeFeedback(message)
		if err != nil {
			if errors.Is(err, ErrInvalid) == errors.Is(err, ErrNewerVersion) {
				t.Fatal(err)
			}
		} else if again := must(DecodeFeedback(must(EncodeFeedback(feedback)))); !sameFeedback(again, feedback) {
			t.Fatalf("%+v came back as %+v", feedback, again)
		}
	})
}
