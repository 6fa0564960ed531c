package modeler

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"ballast/internal/modeler/markov"
	"ballast/internal/modeler/stats"
	"ballast/modeler/internal/space"
)

// ErrMismatch is wrapped when a history was not cut as the model's was.
var ErrMismatch = errors.New("the history does not suit the model")

// minRadius keeps distances, which are in units of a radius, finite.
const minRadius = 1e-9

// Doubt is why a window is in no known state.
type Doubt string

// The reasons for doubt.
const (
	TooLittleData Doubt = "too little data"
	Unfamiliar    Doubt = "far from every known state"
)

// Assignment is the state of one window.
type Assignment struct {
	Start time.Time
	// State is an id, or Unknown with the reason in Doubt.
	State int
	Doubt Doubt
	// Distance is to the nearest state's centre, in units of that state's radius.
	// It is 0 with too little data.
	Distance float64
	// Nodes counts those that reported.
	Nodes int
}

// recogniser is the part of a model that tells a window's state.
type recogniser struct {
	// MinNodes is the fewest live nodes from which a state can be told.
	MinNodes float64 `json:"min_nodes"`
	Current  atlas   `json:"current"`
	// Past holds the atlases in which remembered states were found. The columns
	// that showed such a state may have stopped moving, and left the current one.
	Past []atlas `json:"past,omitempty"`
	// Ranges holds the values that each metric's mean has taken.
	Ranges []metricRange `json:"ranges"`
	// LastID is the highest id ever given out, so that none is used twice.
	LastID int `json:"last_id"`
}

// atlas places states in a space. Centres, Radii and IDs are parallel.
type atlas struct {
	Space   space.Space `json:"features"`
	Centres [][]float64 `json:"centres"`
	Radii   []float64   `json:"radii"`
	// IDs is Unknown for a centre of a past atlas that only bounds its neighbours.
	IDs []int `json:"ids"`
}

type metricRange struct {
	Metric  string  `json:"metric"`
	Counter bool    `json:"counter,omitempty"`
	Low     float64 `json:"low"`
	High    float64 `json:"high"`
}

// Assign returns the state of each window that has data, in time order. The error
// wraps ErrMismatch, or ErrFormat if m came neither from Fit nor from a saved model.
func (m *Model) Assign(h *History) ([]Assignment, error) {
	if err := m.suits(h); err != nil {
		return nil, err
	}
	return m.recogniser.assign(h, h.table()), nil
}

func (m *Model) suits(h *History) error {
	if err := m.check(); err != nil {
		return err
	}
	if h.options.Width != m.Window || string(h.options.Rollup) != m.Rollup {
		return fmt.Errorf("%w: it has windows of %s and roll-up %q, and the model %s and %q",
			ErrMismatch, h.options.Width, h.options.Rollup, m.Window, m.Rollup)
	}
	return nil
}

func (r recogniser) assign(h *History, t space.Table) []Assignment {
	assignments := r.Current.assign(t)
	for _, past := range r.Past {
		for row, a := range past.assign(t) {
			if a.State != Unknown {
				assignments[row] = a
			}
		}
	}
	for row, live := range h.live {
		a := &assignments[row]
		if live < r.MinNodes {
			*a = Assignment{Doubt: TooLittleData}
		}
		a.Start, a.Nodes = h.start(t.Numbers[row]), int(live)
	}
	return assignments
}

func (a atlas) assign(t space.Table) []Assignment {
	assignments := make([]Assignment, t.Len())
	settled := false // the window before lay within a state's radius
	for row, p := range a.Space.Place(t, a.Centres) {
		if p.Nearest < 0 {
			assignments[row].Doubt, settled = TooLittleData, false
			continue
		}
		distance := p.Distance / a.Radii[p.Nearest]
		// Most changes of state happen within a window. Were such a window unknown,
		// the chain would see hardly any moves.
		if distance <= 1 || p.Between && settled && t.Follows(row) {
			assignments[row] = Assignment{State: a.IDs[p.Nearest], Distance: distance}
		} else {
			assignments[row] = Assignment{Doubt: Unfamiliar, Distance: distance}
		}
		settled = distance <= 1
	}
	return assignments
}

// newAtlas numbers the centres from 1, most frequent first, and gives each a
// radius well beyond its windows' usual distance from it.
func newAtlas(s space.Space, centres [][]float64, t space.Table) atlas {
	distances := make([][]float64, len(centres))
	var pooled []float64
	for _, p := range s.Place(t, centres) {
		if p.Nearest >= 0 {
			distances[p.Nearest], pooled = append(distances[p.Nearest], p.Distance), append(pooled, p.Distance)
		}
	}
	radius := func(distances []float64) float64 {
		sorted := stats.Sorted(distances)
		usual, far := stats.Quantile(sorted, 0.5), stats.Quantile(sorted, 0.95)
		return max(far+3*(far-usual), 1.5*far)
	}
	// A rare or very still state must not find every small change unfamiliar.
	least := max(radius(pooled), 0.15*s.Reach(), minRadius)

	order := stats.Spread(len(centres), len(centres))
	slices.SortStableFunc(order, func(a, b int) int { return len(distances[b]) - len(distances[a]) })
	a := atlas{Space: s}
	for rank, c := range order {
		if rank == 0 || len(distances[c]) > 0 {
			a.Centres, a.IDs = append(a.Centres, centres[c]), append(a.IDs, rank+1)
			a.Radii = append(a.Radii, max(radius(distances[c]), least))
		}
	}
	return a
}

func (h *History) ranges() []metricRange {
	var ranges []metricRange
	for _, name := range slices.Sorted(maps.Keys(h.metrics)) {
		m := h.metrics[name]
		sorted := stats.Sorted(m.columns[0])
		ranges = append(ranges, metricRange{name, m.counter, stats.Quantile(sorted, 0.005), stats.Quantile(sorted, 0.995)})
	}
	return ranges
}

// labels returns each assignment's place in States, or -1.
func (m *Model) labels(assignments []Assignment) []int {
	labels := make([]int, len(assignments))
	for row, a := range assignments {
		labels[row] = m.Index(a.State)
	}
	return labels
}

// moves returns the steps between adjacent windows of known state.
func moves(t space.Table, labels []int) []markov.Move {
	var moves []markov.Move
	for row, label := range labels {
		if t.Follows(row) && label >= 0 && labels[row-1] >= 0 {
			moves = append(moves, markov.Move{At: t.Numbers[row], From: labels[row-1], To: label})
		}
	}
	return moves
}
