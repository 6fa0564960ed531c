package archive

import (
	"slices"
	"time"

	"ballast/internal/collector/chunk"
)

// A day is compacted slice by slice, each a stretch of time with a chunk for each source.
// Long chunks are smaller, but a scan holds a whole slice, and decodes each chunk from its start.
const (
	// usualChunk is the mean reports of a chunk, and shortChunk that of one in a slice of sliceValues.
	usualChunk, shortChunk = 120, 40
	sliceValues            = 40_000_000
	// These bound the memory that the keys of a slice take.
	sliceReports, sliceSources = 4_000_000, 250_000
)

// source is whose reports can share a chunk.
type source struct {
	node string
	list int64
}

func (r row) source() source { return source{r.Node, r.list} }

// run is some of a source's reports, by their times in microseconds.
type run struct {
	source
	times []int64
}

// slice gathers the keys of a stretch of time by source.
type slice struct {
	Range
	reports int
	runs    []run
	places  map[source]int
}

func (s *slice) add(r row) {
	if s.places == nil {
		s.places = map[source]int{}
	}
	i, known := s.places[r.source()]
	if !known {
		i = len(s.runs)
		s.places[r.source()], s.runs = i, append(s.runs, run{source: r.source()})
	}
	s.runs[i].times = append(s.runs[i].times, r.Time.UnixMicro())
	s.Range, s.reports = s.including(r.Time), s.reports+1
}

// appendRuns adds the slice's reports to runs, in pieces that each fit a chunk.
func (s *slice) appendRuns(runs []run) []run {
	for _, r := range s.runs {
		for times := range slices.Chunk(r.times, chunk.MaxReports) {
			runs = append(runs, run{r.source, times})
		}
	}
	return runs
}

// endsBefore reports whether the slice is to end before time t, in a day of some size.
func (s *slice) endsBefore(t time.Time, size Totals) bool {
	if s.reports == 0 || t.Equal(s.Last) {
		return false
	}
	mean, values := s.reports/len(s.runs), int64(s.reports)*((size.Samples+size.Missing)/size.Reports)
	// Every scan of the day looks back by its longest chunk, which a few late reports must not stretch.
	lookedOver := int(float64(size.Reports) * float64(t.Sub(s.First)) / float64(day))
	return mean >= usualChunk || mean >= shortChunk && values >= sliceValues ||
		max(s.reports, lookedOver) >= sliceReports || len(s.runs) >= sliceSources
}
