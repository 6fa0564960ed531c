package archive

import (
	"container/heap"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"ballast/internal/collector/chunk"
)

// compaction is how far a day has been compacted. Chunks are only ever added, so
// while it is the same, they are.
type compaction struct {
	reports int64
	// span is the longest time from a chunk's first report to its last.
	span time.Duration
}

func compactionOf(ctx context.Context, s session, start time.Time) (compaction, error) {
	c, err := first(ctx, s, func(rows *sql.Rows, c *compaction) error { return rows.Scan(&c.reports, &c.span) },
		`SELECT compacted, span_ns FROM days WHERE day = $1`, start)
	if errors.Is(err, ErrNotFound) {
		err = nil
	}
	return c, err
}

// chunkCursor reads the chunks that overlap what q selects within a day.
func (c compaction) chunkCursor(s session, q Query) *cursor {
	from := q.From
	q.From = from.Add(-min(c.span, from.Sub(dayOf(from))))
	chunks := newCursor(s, "chunks", "data", q)
	chunks.require(`last_time >= $%d`, from)
	chunks.size = 16 // as one may hold megabytes
	return chunks
}

// inChunk names the chunk in which err, if any, happened.
func inChunk(r row, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("compacted reports of node %q at %s: %w", r.Node, r.Time.Format(time.RFC3339Nano), err)
}

// withoutCompacted returns those of a day's sorted rows that no chunk holds.
func withoutCompacted(ctx context.Context, s session, start time.Time, rows []row) ([]row, error) {
	if !slices.ContainsFunc(rows, func(r row) bool { return !r.newest }) {
		return rows, nil
	}
	state, err := compactionOf(ctx, s, start)
	if err != nil || state.reports == 0 {
		return rows, err
	}
	var fresh []row
	// Taking a span at a time reads about two chunks for a row at worst, however the rows are spread.
	for len(rows) > 0 {
		var some []row
		some, rows = cutAt(rows, rows[0].Time.Add(state.span+time.Minute))
		wanted, nodes := map[source][]int{}, map[string]bool{}
		for i, r := range some {
			wanted[r.source()], nodes[r.Node] = append(wanted[r.source()], i), true
		}
		held := make([]bool, len(some))
		q := Query{From: some[0].Time, To: some[len(some)-1].Time.Add(time.Microsecond), Nodes: slices.Collect(maps.Keys(nodes))}
		for chunks := state.chunkCursor(s, q); !chunks.done; {
			if _, err := chunks.next(ctx, func(head *row, data []byte) error {
				reader, err := chunk.NewReader(data)
				if err != nil {
					return inChunk(*head, err)
				}
				for _, i := range wanted[head.source()] {
					_, found := slices.BinarySearch(reader.Times, some[i].Time.UnixMicro())
					held[i] = held[i] || found
				}
				return nil
			}); err != nil {
				return nil, err
			}
		}
		for i, r := range some {
			if !held[i] {
				fresh = append(fresh, r)
			}
		}
	}
	return fresh, nil
}

// unpacker gives one day's compacted reports in the order of their keys. It keeps
// only the chunks that overlap the present one, still compressed. The zero value has none.
type unpacker struct {
	state  compaction
	chunks *cursor
	lists  *listCache
	after  row
	open   openChunks
}

// newUnpacker gives those reports that q selects and that follow the key of after.
func newUnpacker(s session, lists *listCache, q Query, after row, state compaction) *unpacker {
	q.From = after.Time
	return &unpacker{state: state, chunks: state.chunkCursor(s, q), lists: lists, after: after}
}

// next returns the next report, without its metrics, unless that is beyond a key.
func (u *unpacker) next(ctx context.Context, through row) (r row, ok bool, err error) {
	// No chunk that is yet to be read has a report before the cursor.
	for u.chunks != nil && !u.chunks.done && (len(u.open) == 0 || compareRows(u.open[0].row, u.chunks.after) > 0) {
		heads, err := u.chunks.next(ctx, u.add)
		if err == nil {
			err = u.lists.fill(ctx, u.chunks.session, heads...)
		}
		if err != nil {
			return r, false, err
		}
	}
	if len(u.open) == 0 || compareRows(u.open[0].row, through) > 0 {
		return r, false, nil
	}
	c := u.open[0]
	r = c.row
	if r.Values, err = c.reader.Values(c.at); err != nil {
		return r, false, inChunk(r, err)
	}
	if c.seek(c.at + 1) {
		heap.Fix(&u.open, 0)
	} else {
		heap.Pop(&u.open)
	}
	return r, true, nil
}

func (u *unpacker) add(head *row, data []byte) error {
	reader, err := chunk.NewReader(slices.Clone(data))
	if err != nil {
		return inChunk(*head, err)
	}
	c := &openChunk{row: *head, reader: reader}
	for at, _ := slices.BinarySearch(reader.Times, u.after.Time.UnixMicro()); c.seek(at); at++ {
		if compareRows(c.row, u.after) > 0 {
			heap.Push(&u.open, c)
			break
		}
	}
	return nil
}

// openChunk has the key of its report at.
type openChunk struct {
	row
	reader *chunk.Reader
	at     int
}

func (c *openChunk) seek(at int) (ok bool) {
	if ok = at < len(c.reader.Times); ok {
		c.at, c.Time = at, time.UnixMicro(c.reader.Times[at]).UTC()
	}
	return ok
}

// openChunks is a heap, by key.
type openChunks []*openChunk

func (h openChunks) Len() int           { return len(h) }
func (h openChunks) Less(i, j int) bool { return compareRows(h[i].row, h[j].row) < 0 }
func (h openChunks) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *openChunks) Push(c any)        { *h = append(*h, c.(*openChunk)) }

func (h *openChunks) Pop() any {
	last := len(*h) - 1
	c := (*h)[last]
	*h = slices.Delete(*h, last, last+1)
	return c
}
