package web

import (
	"html/template"
	"math"
	"net/http"
	"slices"
	"strconv"

	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/draw"
	"ballast/internal/dashboards/view"
	"ballast/internal/units"
)

const shownVersions = 20

type modelPage struct {
	Waiting *waiting
	Status  view.Status
	Fit     fit
	// Current is set for the model in use, whose chain follows the latest windows.
	Current  bool
	Versions []view.ModelVersion
	Older    int
}

// fit is how good a model is.
type fit struct {
	view.Model
	Hartigan template.HTML
	Rows     []chainRow
}

type chainRow struct {
	view.State
	Steady float64
	Cells  []cell
}

// cell is a chance in the matrix. Level, from 0 to 4, is its shade.
type cell struct {
	Text  string
	Level int
	Seen  bool
}

func newFit(m view.Model) fit {
	f := fit{Model: m}
	if len(m.Selection.Hartigan) > 0 {
		chosen := len(slices.DeleteFunc(slices.Clone(m.States), func(s view.State) bool { return s.Remembered }))
		f.Hartigan = draw.Hartigan(m.Selection.Hartigan, chosen)
	}
	for i, s := range m.States {
		r := chainRow{State: s, Steady: m.Stationary[i]}
		for j, chance := range m.Transitions[i] {
			r.Cells = append(r.Cells, cell{units.Percent(chance), int(math.Round(4 * math.Sqrt(chance))), m.Moves[i][j] > 0})
		}
		f.Rows = append(f.Rows, r)
	}
	return f
}

func (s site) model(r *http.Request) (p modelPage, err error) {
	if p.Status, err = s.Backend.Status(r.Context()); err != nil || p.Status.Model == nil {
		p.Waiting = s.waitingForModel(p.Status)
		return p, err
	}
	var version int64
	if text := r.FormValue("version"); text != "" {
		if version, err = strconv.ParseInt(text, 10, 64); err != nil || version < 1 {
			return p, api.BadRequest("version %.40q is not a number from 1 up", text)
		}
	}
	if p.Current = version == 0 || version == p.Status.Model.Version; p.Current {
		version = 0
	}
	m, err := s.Backend.Model(r.Context(), version)
	if err != nil {
		return p, err
	}
	p.Fit = newFit(m)
	versions, err := s.Backend.Models(r.Context())
	p.Older = max(0, len(versions)-shownVersions)
	p.Versions = slices.Clone(versions[p.Older:])
	slices.Reverse(p.Versions)
	return p, err
}
