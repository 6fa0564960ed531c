package modeler

import (
	"cmp"
	"slices"
)

const (
	// minOverlap is the least share of the smaller one's windows that a new state
	// and an old one must have in common to be the same state.
	minOverlap = 0.5
	// maxRemembered bounds the remembered states. The newest are kept.
	maxRemembered = 3
)

// inherit returns fresh with the identities of the previous model's states, and
// with at most room of its bad states remembered.
//
// States are matched by the windows that both models put in them. The centres
// themselves cannot be compared, since each fit has a space of its own.
func (f *fitting) inherit(fresh *Model, room int) *Model {
	old := f.Previous
	shared := f.sharedWindows(old, fresh)
	heirs := match(old, fresh, shared)

	r := fresh.recogniser
	r.LastID = old.recogniser.LastID
	r.Current.IDs = make([]int, len(fresh.States))
	for j := range fresh.States {
		if i := slices.Index(heirs, j); i >= 0 {
			r.Current.IDs[j] = old.States[i].ID
		} else {
			r.LastID++
			r.Current.IDs[j] = r.LastID
		}
	}
	var remembered []int
	for i, s := range slices.Backward(old.States) {
		if s.Grade == Bad && heirs[i] < 0 && !absorbed(shared[i], fresh) && len(remembered) < min(room, maxRemembered) {
			remembered = append(remembered, s.ID)
		}
	}

	m := f.withMemory(r, remembered)
	// Feedback may since have cleared a remembered state.
	cleared := func(id int) bool { return m.States[m.Index(id)].Grade == Good }
	for slices.ContainsFunc(remembered, cleared) {
		remembered = slices.DeleteFunc(remembered, cleared)
		m = f.withMemory(r, remembered)
	}
	m.Selection = fresh.Selection
	for i := range m.States {
		if before, ok := old.State(m.States[i].ID); ok {
			m.States[i].inherit(before, slices.Contains(remembered, before.ID), len(old.States) == 1)
		}
	}
	m.inheritCounts(old)
	nameStates(m.States)
	return m
}

// sharedWindows counts the windows in each old state (row) and fresh state (column).
func (f *fitting) sharedWindows(old, fresh *Model) [][]int {
	shared := make([][]int, len(old.States))
	for i := range shared {
		shared[i] = make([]int, len(fresh.States))
	}
	now := fresh.labels(fresh.recogniser.assign(f.history, f.table))
	for row, i := range old.labels(old.recogniser.assign(f.history, f.table)) {
		if j := now[row]; i >= 0 && j >= 0 {
			shared[i][j]++
		}
	}
	return shared
}

// match returns, for each old state, the place of the fresh one that continues it,
// or -1. The pairs that are most alike are made first.
func match(old, fresh *Model, shared [][]int) []int {
	type pair struct {
		old, fresh int
		likeness   float64
	}
	var pairs []pair
	for i, row := range shared {
		size := sum(row)
		for j, n := range row {
			other := fresh.States[j].Windows
			// A rare bad state that melts into a large one must not hand it its grade.
			swamped := old.States[i].Grade == Bad && fresh.States[j].Grade != Bad && 2*n < other
			// Nor may one of several that have all merged lend the whole its name and traits.
			merged := old.States[i].Grade != Bad && len(old.States) > 1 && len(fresh.States) == 1 && 2*n < other
			if n > 0 && float64(n) >= minOverlap*float64(min(size, other)) && !swamped && !merged {
				pairs = append(pairs, pair{i, j, float64(n) / float64(size+other-n)})
			}
		}
	}
	slices.SortStableFunc(pairs, func(a, b pair) int { return cmp.Compare(b.likeness, a.likeness) })
	heirs := slices.Repeat([]int{-1}, len(shared))
	for _, p := range pairs {
		if heirs[p.old] < 0 && !slices.Contains(heirs, p.fresh) {
			heirs[p.old] = p.fresh
		}
	}
	return heirs
}

// absorbed reports whether most of an old state's windows are now in bad states,
// so that nothing is lost with it.
func absorbed(shared []int, fresh *Model) bool {
	var inBad int
	for j, n := range shared {
		if fresh.States[j].Grade == Bad {
			inBad += n
		}
	}
	return 2*inBad > sum(shared)
}

func sum(counts []int) (total int) {
	for _, n := range counts {
		total += n
	}
	return total
}

// withMemory returns the model of r and of the given states of the previous model.
func (f *fitting) withMemory(r recogniser, ids []int) *Model {
	old := f.Previous.recogniser
	for _, a := range append(slices.Clone(old.Past), old.Current) {
		a.IDs = slices.Clone(a.IDs)
		for c, id := range a.IDs {
			if !slices.Contains(ids, id) {
				a.IDs[c] = Unknown
			}
		}
		if slices.Max(a.IDs) != Unknown {
			r.Past = append(r.Past, a)
		}
	}
	return f.newModel(r)
}

// inherit keeps what the history no longer shows. A state that has always been
// alone has been compared with nothing, so its name and grade are not worth keeping.
func (s *State) inherit(before State, remembered, wasAlone bool) {
	s.Remembered = remembered
	if wasAlone && len(before.Traits) == 0 && !remembered {
		return
	}
	if remembered || !s.belies(before.Name) {
		s.Name = before.Name
	}
	if !s.overrules(before) && before.Grade != Undecided && before.Why != whyAlone {
		s.Grade, s.Why, s.Harm, s.Service = before.Grade, before.Why, before.Harm, before.Service
	}
	if remembered || len(s.Traits) == 0 {
		s.Traits = before.Traits
	}
	if remembered {
		s.Stay = before.Stay
	}
}

// inheritCounts keeps the ways into and out of remembered states.
func (m *Model) inheritCounts(old *Model) {
	for i, from := range m.States {
		for j, to := range m.States {
			if a, b := old.Index(from.ID), old.Index(to.ID); a >= 0 && b >= 0 && (from.Remembered || to.Remembered) {
				m.Counts[i][j] = max(m.Counts[i][j], old.Counts[a][b])
			}
		}
	}
}
