package dataset

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

type plainRow struct {
	time  int64
	node  uint32
	value float64
}

func byInstant(a, b plainRow) int {
	return cmp.Or(cmp.Compare(a.time, b.time), cmp.Compare(a.node, b.node))
}

// drawBlock appends rows, of which only the last value counts, in segments of any size.
func drawBlock(t *rapid.T, store *Store, nodes int, step int64) (b *Block, rows []plainRow) {
	b = NewBlock("f", make([]string, rapid.SampledFrom([]int{1, 60, 300}).Draw(t, "columns")), store)
	b.Series = make([]Series, nodes)
	random := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
	for _, size := range rapid.SliceOfN(rapid.IntRange(1, 100), 1, 6).Draw(t, "segments") {
		cells, first := make([]float64, size*b.width()), random.Int64N(20)
		var r plainRow
		together := 1 + random.IntN(5) // as the rows of an instant are in a long table
		for row := range slices.Chunk(cells, b.width()) {
			if r.value = random.Float64(); len(rows)%together == 0 {
				r.time, r.node = (first+random.Int64N(20))*step, uint32(random.IntN(nodes))
			}
			Row(row).Place(r.time, int(r.node), 1)
			row[len(row)-1], rows = r.value, append(rows, r)
		}
		if err := b.Append(cells); err != nil {
			t.Fatal(err)
		}
	}
	return b, rows
}

func TestMergeGivesWhatOneSortDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		store := new(Store)
		store.rowCells.Store(heldRowCells - rapid.Int64Range(0, 20_000).Draw(t, "room in memory"))
		nodes := rapid.SampledFrom([]int{1, 3, 3000}).Draw(t, "nodes")
		step := rapid.SampledFrom([]int64{1, 1e9, 1e17 + 1}).Draw(t, "step")
		first, want := drawBlock(t, store, nodes, step)
		second, more := drawBlock(t, store, nodes, step)
		want = append(want, more...)

		m, err := newMerger([]*Block{first, second})
		if err != nil {
			t.Fatal(err)
		}
		for series := range m.series {
			m.nodeOf = append(m.nodeOf, uint32(series%nodes))
		}
		m.ends = []int64{math.MaxInt64}
		for _, end := range rapid.SliceOfDistinct(rapid.Int64Range(1, 40), rapid.ID).Draw(t, "ends of periods") {
			m.ends = append(m.ends, end*step)
		}
		slices.Sort(m.ends)

		from, to := rapid.Int64Range(0, 20).Draw(t, "from")*step, (40-rapid.Int64Range(0, 20).Draw(t, "left out"))*step
		want = slices.DeleteFunc(want, func(r plainRow) bool { return r.time < from || r.time >= to })

		var got []plainRow
		if err := m.scan(t.Context(), from, to, func(in *instant) error {
			if at := (plainRow{time: in.time, node: in.node}); len(got) > 0 && byInstant(got[len(got)-1], at) >= 0 {
				t.Fatalf("%v follows %v", at, got[len(got)-1])
			}
			for _, e := range in.entries {
				row := in.row(e)
				got = append(got, plainRow{in.time, in.node, row[m.series[row.Series()].block.width()-1]})
			}
			return nil
		}); err != nil {
			t.Fatal(err)
		}
		order := func(a, b plainRow) int { return cmp.Or(byInstant(a, b), cmp.Compare(a.value, b.value)) }
		slices.SortFunc(got, order)
		if slices.SortFunc(want, order); !slices.Equal(got, want) {
			t.Fatalf("got  %v\nwant %v", got, want)
		}
	})
}
