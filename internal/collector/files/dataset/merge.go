package dataset

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
)

const (
	// A period has about periodCells, so that it fits a processor's cache. Where many segments
	// overlap, it has readCells for each, so that no read is small.
	periodCells, readCells = 128 << 10, 1 << 10
	// maxPeriodCells bounds the rows that share one time, as no period can part them.
	maxPeriodCells = 50_000_000
)

// merger reads the rows of all blocks in order of time, then node.
type merger struct {
	// series has those of all blocks, one after the other.
	series []blockSeries
	nodeOf []uint32 // by series
	runs   []run    // by their first time
	ends   []int64  // of the periods, which do not include them
}

type blockSeries struct {
	*Series
	block *Block
}

// run is a segment, with the index of its block's first series.
type run struct {
	*segment
	block       *Block
	firstSeries int
}

// period is the rows of one stretch of time. Their series index those of the merger.
type period struct {
	cells   []float64
	entries []entry
	err     error
}

// instant is the rows that one node has for one time.
type instant struct {
	time    int64
	node    uint32
	entries []entry
	cells   []float64
}

// row may run on past the row's last value.
func (in *instant) row(e entry) Row { return in.cells[e.at:] }

// newMerger leaves nodeOf to the caller.
func newMerger(blocks []*Block) (merger, error) {
	var m merger
	for _, b := range blocks {
		for i := range b.segments {
			m.runs = append(m.runs, run{&b.segments[i], b, len(m.series)})
		}
		for i := range b.Series {
			m.series = append(m.series, blockSeries{&b.Series[i], b})
		}
	}
	slices.SortStableFunc(m.runs, func(x, y run) int { return cmp.Compare(x.marks[0], y.marks[0]) })
	return m, m.cutPeriods()
}

func (m *merger) cutPeriods() error {
	type mark struct {
		time  int64
		cells int
	}
	count := 0
	for _, r := range m.runs {
		count += len(r.marks)
	}
	marks := make([]mark, 0, count)
	for _, r := range m.runs {
		step := r.block.stride() * r.block.width()
		for i, nanos := range r.marks {
			marks = append(marks, mark{nanos, min(step, r.size-i*step)})
		}
	}
	slices.SortFunc(marks, func(x, y mark) int { return cmp.Compare(x.time, y.time) })
	wanted, cells := min(max(periodCells, readCells*m.overlap()), maxPeriodCells/4), 0
	for i, k := range marks {
		if cells >= wanted && k.time > marks[i-1].time {
			m.ends, cells = append(m.ends, k.time), 0
		}
		if cells += k.cells; cells > maxPeriodCells {
			return fmt.Errorf("%w: tens of millions of values have the one time %s; check --time-column", ErrTooLarge, formatTime(k.time))
		}
	}
	m.ends = append(m.ends, math.MaxInt64)
	return nil
}

// overlap returns the most runs that span one time.
func (m *merger) overlap() (most int) {
	lasts := make([]int64, len(m.runs))
	for i, r := range m.runs {
		lasts[i] = r.last
	}
	slices.Sort(lasts)
	for i, r := range m.runs {
		ended, _ := slices.BinarySearch(lasts, r.marks[0])
		most = max(most, i+1-ended)
	}
	return most
}

// scan visits the instants in [from, to), while another goroutine loads the next period.
func (m *merger) scan(ctx context.Context, from, to int64, visit func(*instant) error) error {
	const buffers = 2
	free, loaded := make(chan *period, buffers), make(chan *period, buffers)
	defer close(free)
	for range buffers {
		free <- new(period)
	}
	go m.load(from, to, free, loaded)
	var in instant
	for p := range loaded {
		if err := cmp.Or(p.err, ctx.Err()); err != nil {
			return err
		}
		in.cells = p.cells
		for rest := p.entries; len(rest) > 0; rest = rest[len(in.entries):] {
			in.time, in.node = rest[0].time, rest[0].node
			n := 1
			for n < len(rest) && rest[n].sameInstant(rest[0]) {
				n++
			}
			in.entries = rest[:n]
			if err := visit(&in); err != nil {
				return err
			}
		}
		free <- p
	}
	return nil
}

// load fills a free period with each stretch of [start, to) in turn, until free is closed.
func (m *merger) load(start, to int64, free <-chan *period, loaded chan<- *period) {
	defer close(loaded)
	var (
		sorter  sorter
		active  []run
		waiting = m.runs
	)
	for _, end := range m.ends {
		if end = min(end, to); end <= start {
			continue
		}
		p, ok := <-free
		if !ok {
			return
		}
		for len(waiting) > 0 && waiting[0].marks[0] < end {
			active, waiting = append(active, waiting[0]), waiting[1:]
		}
		active = slices.DeleteFunc(active, func(r run) bool { return r.last < start })
		p.cells, p.entries = p.cells[:0], p.entries[:0]
		for i := 0; i < len(active) && p.err == nil; i++ {
			p.err = m.take(p, active[i], start, end)
		}
		p.entries, start = sorter.sort(p.entries), end
		loaded <- p
	}
}

// take adds a run's rows with times in [start, end) to a period.
func (m *merger) take(p *period, r run, start, end int64) error {
	width, at := r.block.width(), len(p.cells)
	step := r.block.stride() * width
	from, _ := slices.BinarySearch(r.marks, start)
	to, _ := slices.BinarySearch(r.marks, end)
	cells, err := r.block.store.read(p.cells, r.extent, max(from-1, 0)*step, min(to*step, r.size))
	if err != nil {
		return err
	}
	entries := p.entries
	for ; at < len(cells) && Row(cells[at:]).Time() < end; at += width {
		if row := Row(cells[at:]); row.Time() >= start {
			series := r.firstSeries + row.Series()
			row.Place(row.Time(), series, row.Line())
			entries = append(entries, entry{row.Time(), m.nodeOf[series], uint32(at)})
		}
	}
	p.cells, p.entries = cells[:at], entries
	return nil
}
