package files

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"ballast/internal/collector/files/dataset"
	"ballast/internal/collector/files/table"
	"ballast/internal/collector/files/text"
	"ballast/telemetry"
)

// ErrNoFigure is wrapped when a file of feedback needs a figure to be named, and none is.
var ErrNoFigure = errors.New("--feedback needs --qos to name its column")

// ParseQoS reads "COLUMN:low" or "COLUMN:high", which say whether lower or
// higher values are better. The column's name may contain colons.
func ParseQoS(s string) (telemetry.Figure, error) {
	i := strings.LastIndexByte(s, ':')
	name, better := text.Name([]byte(s[:max(i, 0)])), text.Fold(s[i+1:])
	if name == "" || better != "low" && better != "high" {
		return telemetry.Figure{}, fmt.Errorf("%q should be COLUMN:low if lower is better, as for latency, or COLUMN:high", s)
	}
	if len(name) > telemetry.MaxNameBytes {
		return telemetry.Figure{}, fmt.Errorf("column name %.40q... is longer than %d bytes; shorten it", name, telemetry.MaxNameBytes)
	}
	return telemetry.Figure{Name: name, HigherIsBetter: better == "high"}, nil
}

// ReadFeedback returns the finite values of figures, sorted by time, figure and
// value. A figure is a column, or a metric of a long file. Columns that o names
// are used in files that have them; o.Exclude, o.Except and o.Preset do not
// apply. Fio logs bring their own figures, and so does an export if none is given.
func ReadFeedback(ctx context.Context, paths []string, figures []telemetry.Figure, o Options) (
	readings []telemetry.Reading, warnings []string, err error,
) {
	o.Exclude, o.Preset = "", ""
	s, err := o.parse()
	if err != nil {
		return nil, nil, err
	}
	figures = slices.Compact(slices.SortedFunc(slices.Values(figures), func(a, b telemetry.Figure) int {
		return cmp.Compare(a.Name, b.Name)
	}))
	index := map[string]int{}
	for i, f := range figures {
		if _, twice := index[text.Fold(f.Name)]; twice {
			return nil, nil, fmt.Errorf("--qos names %q twice; give it once", f.Name)
		}
		index[text.Fold(f.Name)] = i
	}
	s.table.Lenient, s.feedback = true, true
	s.table.Wanted = func(column string) bool { return figureOf(index, column) >= 0 }
	// A column that is a series gets its metric's name only later.
	s.table.Skip = func(column string) bool { return !o.ColumnsAreNodes && !strings.ContainsAny(column, "{:") }

	contents, err := readAll(ctx, paths, o, &s)
	if err != nil {
		return nil, nil, err
	}
	var remarks dataset.Remarks
	blocks, tables, err := s.settle(contents, &remarks)
	if err != nil {
		return nil, nil, err
	}
	if len(figures) == 0 {
		if figures, err = declaredFigures(blocks, index); err != nil {
			return nil, nil, fmt.Errorf("%s: %w", describe(paths), err)
		}
	}
	samples, err := collect(blocks, index, s.table.Store)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", describe(paths), err)
	}
	samples = dropRepeats(samples)
	found := make([]bool, len(figures))
	readings = make([]telemetry.Reading, len(samples))
	for i, s := range samples {
		readings[i] = telemetry.Reading{Time: time.Unix(0, s.time).UTC(), Figure: figures[s.figure], Value: s.value}
		found[s.figure] = true
	}
	for _, c := range contents {
		if c.log != nil {
			more, err := s.fioReadings(c, &remarks)
			if err != nil {
				return nil, nil, err
			}
			readings = append(readings, more...)
		}
	}
	fromFio := len(readings) > len(samples)
	if i := slices.Index(found, false); (i >= 0 || len(figures) == 0) && (!fromFio || len(blocks) > 0) {
		if len(blocks) == 0 && len(remarks.Warnings) > 0 {
			return nil, nil, fmt.Errorf("%w (%s); check the export", dataset.ErrEmpty, remarks.Warnings[0])
		}
		return nil, nil, fmt.Errorf("%s: %w", describe(paths), explainAbsent(figures, i, tables, blocks))
	}
	if fromFio {
		slices.SortFunc(readings, func(a, b telemetry.Reading) int {
			if order := a.Time.Compare(b.Time); order != 0 {
				return order
			}
			return cmp.Or(cmp.Compare(a.Figure.Name, b.Figure.Name), cmp.Compare(a.Value, b.Value))
		})
	}
	return readings, dataset.Summarise(remarks.Warnings), nil
}

// declaredFigures returns the metrics of long tables that say low or high in a column
// "better", and enters them in index.
func declaredFigures(blocks []*dataset.Block, index map[string]int) (figures []telemetry.Figure, err error) {
	for _, b := range blocks {
		for _, s := range b.Series {
			at := slices.IndexFunc(s.Labels, func(l dataset.Label) bool { return l.Name == "better" })
			if at < 0 || s.Metric == "" {
				continue
			}
			f, err := ParseQoS(s.Metric + ":" + s.Labels[at].Value)
			if err != nil {
				return nil, fmt.Errorf("the column better: %w", err)
			}
			if i, seen := index[text.Fold(f.Name)]; !seen {
				index[text.Fold(f.Name)], figures = len(figures), append(figures, f)
			} else if figures[i].HigherIsBetter != f.HigherIsBetter {
				return nil, fmt.Errorf("the column better has both low and high for %q; settle it with --qos", f.Name)
			}
		}
	}
	slices.SortFunc(figures, func(a, b telemetry.Figure) int { return cmp.Compare(a.Name, b.Name) })
	for i, f := range figures {
		index[text.Fold(f.Name)] = i
	}
	return figures, nil
}

// figureOf finds a metric among the figures, with or without its labels, or returns -1.
func figureOf(figures map[string]int, metric string) int {
	bare, _, _ := strings.Cut(metric, "{")
	for _, name := range []string{metric, bare} {
		if figure, ok := figures[text.Fold(name)]; ok {
			return figure
		}
	}
	return -1
}

type sample struct {
	time           int64
	value          float64
	figure, series int32
}

func collect(blocks []*dataset.Block, figures map[string]int, store *dataset.Store) ([]sample, error) {
	const sampleCells = 9 // with its reading
	var samples []sample
	seriesIDs := map[string]int32{}
	for _, b := range blocks {
		ids, slots := make([]int32, len(b.Series)), make([][]int32, len(b.Series))
		for i, s := range b.Series {
			key := fmt.Sprint(s.Group, slices.SortedFunc(slices.Values(s.Labels), func(x, y dataset.Label) int {
				return cmp.Compare(x.Name, y.Name)
			}))
			if !b.NodeFromSource {
				key += s.Node
			}
			if _, ok := seriesIDs[key]; !ok {
				seriesIDs[key] = int32(len(seriesIDs))
			}
			ids[i] = seriesIDs[key]
			for _, column := range b.Columns {
				figure := figureOf(figures, cmp.Or(s.Metric, column))
				if column == "" {
					figure = -1
				}
				slots[i] = append(slots[i], int32(figure))
			}
		}
		if err := b.Scan(func(row dataset.Row) error {
			before := len(samples)
			for j, v := range row.Values() {
				if figure := slots[row.Series()][j]; figure >= 0 && !math.IsNaN(v) {
					samples = append(samples, sample{row.Time(), v + 0, figure, ids[row.Series()]})
				}
			}
			return store.Spend(sampleCells * (len(samples) - before))
		}); err != nil {
			return nil, err
		}
	}
	return samples, nil
}

// dropRepeats sorts samples and keeps one of each that is repeated, unless rows
// are single transfers: where rows of one instant often differ, two that are
// alike are two transfers.
func dropRepeats(samples []sample) []sample {
	order := func(a, b sample) int {
		if a.time != b.time {
			return cmp.Compare(a.time, b.time)
		}
		return cmp.Compare(a.figure, b.figure)
	}
	slices.SortFunc(samples, func(a, b sample) int {
		return cmp.Or(order(a, b), cmp.Compare(a.series, b.series), cmp.Compare(a.value, b.value))
	})
	distinct, differing := 0, 0
	for i, s := range samples {
		switch {
		case i == 0 || order(s, samples[i-1]) != 0 || s.series != samples[i-1].series:
			distinct++
		case s.value != samples[i-1].value:
			differing++
		}
	}
	if differing*100 <= distinct {
		samples = slices.Compact(samples)
	}
	slices.SortFunc(samples, func(a, b sample) int { return cmp.Or(order(a, b), cmp.Compare(a.value, b.value)) })
	return samples
}

// explainAbsent says why figure i has no values, or that one must be chosen.
func explainAbsent(figures []telemetry.Figure, i int, tables []*table.File, blocks []*dataset.Block) error {
	var names []string
	for _, t := range tables {
		names = append(names, t.Columns()...)
	}
	for _, b := range blocks {
		for _, s := range b.Series {
			names = append(names, s.Metric)
		}
		if b.Series[0].Metric == "" {
			names = append(names, b.Columns...)
		}
	}
	for i := range names {
		names[i], _, _ = strings.Cut(names[i], "{")
	}
	slices.Sort(names)
	names = slices.DeleteFunc(slices.Compact(names), func(name string) bool { return name == "" })
	const shown = 30
	switch {
	case len(blocks) == 0:
		return fmt.Errorf("%w: there are no rows of feedback; check the period of the export", dataset.ErrEmpty)
	case i < 0:
		return fmt.Errorf("%w: give --qos COLUMN:low or COLUMN:high, with one of %s", ErrNoFigure, text.List(names, shown))
	case slices.ContainsFunc(names, func(name string) bool { return text.Fold(name) == text.Fold(figures[i].Name) }):
		return fmt.Errorf("%w: column %q has no numbers; give --qos another", dataset.ErrEmpty, figures[i].Name)
	}
	return fmt.Errorf("there is no column %q; give --qos one of %s", figures[i].Name, text.List(names, shown))
}
