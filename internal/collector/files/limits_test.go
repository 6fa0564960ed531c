package files

import (
	"io"
	"strings"
	"testing"

	"ballast/internal/collector/files/format"
)

// endless repeats a text for ever, and counts what is taken.
type endless struct {
	text  string
	taken int
}

func (e *endless) Read(p []byte) (int, error) {
	n := copy(p, e.text[e.taken%len(e.text):])
	e.taken += n
	return n, nil
}

func TestEndlessInputIsRefusedEarly(t *testing.T) {
	const most = 11 << 20
	for _, c := range []struct{ start, repeated, says string }{
		{"time,a\n0,1\n", "x", "line 3 is longer than 2 MiB"},
		{"time,a\n0,1\n\"", ",", "line 3 is longer than 2 MiB"},
		{"# TYPE up gauge\nup 1\n", "x", "input:3: the line is longer than 2 MiB"},
		{"# TYPE up gauge\nup 1\n", "?\n", "malformed"},
		{`{"resultType":"matrix","result":`, "[", "more than 100 deep"},
		{`{"resultType":"matrix","result":`, "\n", "4 million lines"},
	} {
		rest := &endless{text: strings.Repeat(c.repeated, 4096)}
		_, err := ReadMetrics(t.Context(), []string{"-"}, Options{Stdin: io.MultiReader(strings.NewReader(c.start), rest)})
		if err == nil || !strings.Contains(err.Error(), c.says) || rest.taken > most {
			t.Errorf("%q and endless %q gave %v after %d bytes, want %q", c.start, c.repeated, err, rest.taken, c.says)
		}
	}
}

func TestRemarksDoNotGrowWithTheLines(t *testing.T) {
	const lines = 1000
	for kind, content := range map[format.Format]string{
		format.Influx: strings.Repeat("ceph,host=a,ceph_daemon=osd.1 ops=1 60\n", lines),
		format.Matrix: strings.Repeat(`{"metric":{},"histograms":[],"warnings":["partial"]}`, lines),
	} {
		s, _ := Options{}.parse()
		sink := format.NewSink(format.Source{Name: "f"}, s.series)
		err := sink.Read(kind, strings.NewReader(content))
		if remarks := len(sink.Notes) + len(sink.Warnings); err != nil || remarks == 0 || remarks > 2 {
			t.Errorf("%s gave %d remarks and %v", kind, remarks, err)
		}
	}
}
