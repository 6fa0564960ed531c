package table

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"ballast/internal/collector/files/dataset"
)

// outcome is all that a user can learn from reading content in parts of about size bytes.
func outcome(content string, size int) string {
	o := &Options{Store: new(dataset.Store)}
	f, err := readInParts(strings.NewReader(content), "f", "n", o, size)
	if err != nil {
		return err.Error()
	}
	var remarks dataset.Remarks
	blocks, err := Settle([]*File{f}, o, &remarks)
	if err != nil {
		return err.Error()
	}
	d, err := dataset.Build(context.Background(), blocks, dataset.Rules{}, remarks)
	if err != nil {
		return err.Error()
	}
	lines := []string{fmt.Sprint(d.Metrics(), d.Warnings(), d.Notes())}
	for r := range d.Reports() {
		lines = append(lines, fmt.Sprint(r.Time.Unix(), " ", r.Node, " ", r.Group, " ", r.Values))
	}
	return strings.Join(lines, "\n")
}

func drawUntidyTable(t *rapid.T) string {
	from := func(choices ...string) *rapid.Generator[string] { return rapid.SampledFrom(choices) }
	var (
		header = from("time;node;a;b", "time;node;metric;value", "Time;host;device;b", "time;rack;b;c")
		times  = rapid.SampledFrom([]*rapid.Generator[string]{
			from("0", "60", "120", "180", "240"),
			from("03/04/2026 10:00", "03/05/2026 10:00", "03/14/2026 10:00", "2026-03-04 11:00"),
			from("46095.5", "46095.25", "46096"),
		}).Draw(t, "times")
		// The quoted lines look like rows and headers to a part that starts among them.
		name  = from("x", "y", "X", "caf\xe9", "\"p\n60;q;1;2\r\nr\"", "\"p\rtime;node;c;d\n\"", "\"a\"\";b\"")
		value = from("1", "2", "2.5", "0.25", "1,234", "1.234", "", "NA", "sda", "sdb", "\"3\"", "\"4")
		other = rapid.OneOf(header, from("", ";;;", "# note", "title", "Total;;1;2", "never;x;1;2", "0;;1;2", "0;x", "0;x;1;2;3"))
		end   = from("\n", "\r\n", "\r")
	)
	line := rapid.Custom(func(t *rapid.T) string {
		if rapid.IntRange(0, 5).Draw(t, "kind") == 5 {
			return end.Draw(t, "end") + other.Draw(t, "other")
		}
		return end.Draw(t, "end") + strings.Join([]string{times.Draw(t, "time"), name.Draw(t, "node"), value.Draw(t, "a"), value.Draw(t, "b")}, ";")
	})
	return from("", "title\n").Draw(t, "title") + header.Draw(t, "header") +
		strings.Join(rapid.SliceOfN(line, 10, 60).Draw(t, "lines"), "") + from("", "\n", "\n0;x").Draw(t, "last")
}

func TestSmallPartsGiveWhatOneDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		content := drawUntidyTable(t)
		want := outcome(content, bufferBytes)
		for _, size := range []int{1, rapid.IntRange(2, 300).Draw(t, "size")} {
			if got := outcome(content, size); got != want {
				t.Fatalf("%q in parts of %d bytes gave\n%s\nand in one\n%s", content, size, got, want)
			}
		}
	})
}

func TestLinesAreCountedAcrossPartsAndBuffers(t *testing.T) {
	row := "0,\"a\r\n" + strings.Repeat(" ", 10_000) + "\",1\r\n"
	count := bufferBytes/len(row) + 1
	start, line := "time,node,x\r\n"+strings.Repeat(row, count), 2+2*count
	for last, want := range map[string]string{
		"1,a,oops\r\n":                      fmt.Sprintf(`f:%d:3: "oops"`, line),
		strings.Repeat("x", MaxLineBytes+1): fmt.Sprintf("line %d is longer", line),
	} {
		if got := outcome(start+last, partBytes); !strings.Contains(got, want) {
			t.Errorf("got %.200s, want %s", got, want)
		}
	}
}

func TestOnlyDoubtfulDatesAreSwapped(t *testing.T) {
	const content = "time,x\n03/04/2026,1\n2026-04-03,2\n03/05/2026,3\n03/14/2026,4\n"
	const want = "\n1772582400 n  [1]\n1772668800 n  [3]\n1773446400 n  [4]\n1775174400 n  [2]"
	if got := outcome(content, partBytes); !strings.HasSuffix(got, want) {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func TestSmallFilesCannotCostMuch(t *testing.T) {
	wide := "time"
	for i := range 1000 {
		wide += fmt.Sprint(",m", i)
	}
	if got := outcome(wide+strings.Repeat("\n0,1", 1100), partBytes); !strings.Contains(got, "far shorter than their header") {
		t.Errorf("short rows gave %.200s", got)
	}
	o := &Options{Store: new(dataset.Store)}
	r := reader{File: &File{source: "f"}, in: &input{o, "f", map[string]bool{}}, partBytes: partBytes, sections: maxSections - 2}
	r.s = newScanner(strings.NewReader("time,a\n0,1\ntime,b\n0,1\ntime,a\n0,1\n"), testBuffer)
	if err := r.read(); err == nil || !strings.HasPrefix(err.Error(), "f:5: input too large: the header changes") {
		t.Errorf("changing headers gave %v", err)
	}
}
