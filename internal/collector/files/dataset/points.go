package dataset

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"math"
	"slices"
	"strings"

	"ballast/telemetry"
)

// What Points holds, counted in cells.
const (
	pointCells = 4
	trackCells = 64
	blockCells = 512
	// segmentCells is about how much a block is given at a time.
	segmentCells = 64 << 10
)

// Points gathers values that come one at a time, as in Prometheus's formats, and packs
// those of one node and instant into rows, which take a fifth of the memory.
type Points struct {
	source         string
	store          *Store
	tracks         []*Track
	index          map[[2]string]*Track
	nodes, metrics map[string]bool
	unspent        int
}

// Track is one metric of one node.
type Track struct {
	Node, Metric string
	// Kind counts only if the source has Declared it.
	Kind     telemetry.Kind
	Declared bool

	times  []int64
	values []float64
	lines  []uint32
}

// NewPoints returns an empty collection of points from one source.
func NewPoints(source string, store *Store) *Points {
	return &Points{source: source, store: store, index: map[[2]string]*Track{}, nodes: map[string]bool{}, metrics: map[string]bool{}}
}

// Track returns the track of a node's metric, which it makes if there is none.
func (p *Points) Track(node, metric string) *Track {
	t := p.Find(node, metric)
	if t == nil {
		t = &Track{Node: node, Metric: metric}
		p.index[[2]string{node, metric}], p.tracks = t, append(p.tracks, t)
		p.nodes[node], p.metrics[metric] = true, true
		p.unspent += trackCells + len(metric)/4
	}
	return t
}

// Find returns the track of a node's metric, or nil.
func (p *Points) Find(node, metric string) *Track { return p.index[[2]string{node, metric}] }

// Tracks returns all tracks, in order of making.
func (p *Points) Tracks() []*Track { return p.tracks }

// Drop forgets the points of a track.
func (t *Track) Drop() { t.times, t.values, t.lines = nil, nil, nil }

// Len returns the number of points.
func (t *Track) Len() int { return len(t.times) }

// Add adds a point, at a time that is valid for a report. A value that is not finite is missing.
func (p *Points) Add(t *Track, nanos int64, value float64, line int) error {
	if math.IsInf(value, 0) {
		value = math.NaN()
	}
	t.times, t.values, t.lines = append(t.times, nanos), append(t.values, value), append(t.lines, uint32(line))
	const batch = 1 << 16
	if p.unspent += pointCells; p.unspent < batch {
		return nil
	}
	return p.spend()
}

func (p *Points) spend() error {
	switch {
	case len(p.nodes) > MaxNodes:
		return errTooManyNodes
	case len(p.metrics) > 5*telemetry.MaxReportMetrics: // some may turn out to have no values
		return errTooManyMetrics
	}
	cells := p.unspent
	p.unspent = 0
	return p.store.Spend(cells)
}

// Blocks empties the tracks into blocks.
func (p *Points) Blocks() ([]*Block, error) {
	var blocks []*Block
	byColumns := map[string]*Block{}
	for _, group := range p.alike() {
		columns := make([]string, len(group))
		for i, t := range group {
			columns[i] = t.Metric
		}
		key := strings.Join(columns, "\n")
		b := byColumns[key]
		if b == nil {
			b = NewBlock(p.source, columns, p.store)
			b.Kinds = map[string]telemetry.Kind{}
			byColumns[key], blocks = b, append(blocks, b)
			p.unspent += blockCells
		}
		if err := cmp.Or(p.spend(), appendTracks(b, group)); err != nil {
			return nil, fmt.Errorf("%s: %w", p.source, err)
		}
		for _, t := range group {
			if t.Drop(); t.Declared {
				b.Kinds[t.Metric] = max(b.Kinds[t.Metric], t.Kind)
			}
		}
	}
	return blocks, nil
}

// appendTracks adds tracks of one node and the same times as a new series.
func appendTracks(b *Block, tracks []*Track) error {
	first := tracks[0]
	b.Series = append(b.Series, Series{Node: first.Node})
	var cells []float64
	for i, nanos := range first.times {
		cells = append(cells, make(Row, RowHead)...)
		Row(cells[len(cells)-RowHead:]).Place(nanos, len(b.Series)-1, int(first.lines[i]))
		for _, t := range tracks {
			cells = append(cells, t.values[i])
		}
		if len(cells) >= segmentCells {
			if err := b.Append(cells); err != nil {
				return err
			}
			cells = cells[:0]
		}
	}
	return b.Append(cells)
}

// alike groups the tracks of each node that have the same times.
func (p *Points) alike() (groups [][]*Track) {
	type key struct {
		node  string
		times uint64
	}
	seed, index := maphash.MakeSeed(), map[key]int{}
	var encoded []byte
	for _, t := range p.tracks {
		if t.Len() == 0 {
			continue
		}
		encoded = encoded[:0]
		for _, nanos := range t.times {
			encoded = binary.LittleEndian.AppendUint64(encoded, uint64(nanos))
		}
		k := key{t.Node, maphash.Bytes(seed, encoded)}
		i, ok := index[k]
		if !ok || !slices.Equal(groups[i][0].times, t.times) {
			i, index[k], groups = len(groups), len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], t)
	}
	return groups
}
