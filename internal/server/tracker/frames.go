package tracker

import (
	"strings"

	"ballast/internal/policies/derive"
	"ballast/internal/telemetry/window"
)

// maxLatencies bounds the metrics by which nodes are compared.
const maxLatencies = 32

// frames cuts reports into each node's own values, which the history sums away. It
// keeps only the metrics that have a role or a rule: a large cluster's would fill memory.
type frames struct {
	*window.Reducer
	// roles has one for each column. loads are the columns of reading and writing.
	roles            []derive.Role
	latencies, loads []int
}

func (s source) newFrames(emit func(window.Frame) error) *frames {
	f := new(frames)
	roles := map[string]derive.Role{} // they are slow to find
	keep := func(metric string) bool {
		if !s.options.Keep(metric) {
			return false
		}
		if roles[metric] == "" {
			roles[strings.Clone(metric)] = s.derive.Role(metric)
		}
		return roles[metric] != derive.NoRole || s.ruled[metric]
	}
	f.Reducer = window.NewReducer(window.Options{Width: s.options.Window, Keep: keep}, func(frame window.Frame) error {
		for c := len(f.roles); c < len(frame.Metrics); c++ {
			f.addColumn(roles[frame.Metrics[c]])
		}
		return emit(frame)
	})
	return f
}

// addColumn takes the rate of a counter of time spent for a utilisation, and no latency.
func (f *frames) addColumn(role derive.Role) {
	c := len(f.roles)
	if _, latency := role.Load(); latency && !f.IsCounter(c) && len(f.latencies) < maxLatencies {
		f.latencies = append(f.latencies, c)
	} else if role == derive.ReadLoad || role == derive.WriteLoad {
		f.loads = append(f.loads, c)
	}
	f.roles = append(f.roles, role)
}
