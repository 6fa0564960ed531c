package tracker

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"ballast/internal/telemetry/window"
	"ballast/telemetry"
)

const (
	// A node floods if it has more names of its own than maxOwnNames, and than an even
	// share of window.MaxMetrics. They are forgotten once it has sent none for floodWindows.
	maxOwnNames  = 500
	floodWindows = 60
	// maxNames bounds the names that a census holds, modelled or not.
	maxNames = 25 * window.MaxMetrics
)

// census decides which metrics are modelled, so that a flood of new names from one node
// takes no room from the others and shapes no state. A name is a node's own until the
// model or another node has it too. It is safe for concurrent use.
type census struct {
	wanted func(metric string) bool

	mu sync.Mutex
	// owners is nil for a name that is nobody's own.
	owners map[string]*owner
	nodes  map[string]*owner
	// rulings counts the changes in which nodes flood, and misread is the earliest time that they concern.
	rulings int
	misread time.Time
}

// owner is a node with names of its own.
type owner struct {
	names  int
	floods bool
	// first is the time of the earliest report with any. One has been read since the last
	// sweep if active is set, and else before idleFrom.
	first, idleFrom time.Time
	active          bool
}

func newCensus(wanted func(metric string) bool) *census {
	return &census{wanted: wanted, owners: map[string]*owner{}, nodes: map[string]*owner{}}
}

// see must have a report before keeps is asked about its metrics. It reports whether
// other reports with the same list can be spared this.
func (c *census) see(r telemetry.Report) (common bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	self, common := c.nodes[r.Node], true
	for _, m := range r.Metrics {
		switch o, known := c.owners[m.Name]; {
		case known && (o == nil || o != self):
			c.share(m.Name)
		case known:
			common = false
		case c.wanted(m.Name):
			if common = false; self == nil {
				self = &owner{}
				c.nodes[r.Node] = self
			}
			if self.names <= window.MaxMetrics && len(c.owners) < maxNames {
				c.owners[strings.Clone(m.Name)] = self // a name may be part of a long string
				self.names++
			}
		}
	}
	if !common {
		self.first, self.active = earlier(self.first, r.Time), true
	}
	return common
}

func (c *census) share(name string) {
	if o := c.owners[name]; o != nil {
		o.names--
		c.owners[strings.Clone(name)] = nil
	}
}

// establish keeps a model's metrics, whoever reports them.
func (c *census) establish(metrics []telemetry.Metric) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, m := range metrics {
		if c.share(m.Name); c.wanted(m.Name) {
			c.owners[m.Name] = nil
		}
	}
}

func (c *census) keeps(metric string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	o, known := c.owners[metric]
	return known && (o == nil || !o.floods)
}

// rule finds which of so many nodes flood, and returns the number of rulings so far. It
// is for the end of a window: in its midst, a name may be about to be shared.
func (c *census) rule(nodes int) (rulings int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	allowed := max(maxOwnNames, window.MaxMetrics/max(1, nodes))
	for name, o := range c.nodes {
		if floods := nodes > 1 && o.names > allowed; floods != o.floods {
			o.floods, c.rulings, c.misread = floods, c.rulings+1, earlier(c.misread, o.first)
		}
		if o.names == 0 {
			delete(c.nodes, name)
		}
	}
	return c.rulings
}

// sweep forgets the floods that have ended. It returns the time from which rulings since
// the last sweep change what was read, or zero.
func (c *census) sweep(now time.Time, width time.Duration) (misread time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for name, o := range c.nodes {
		if o.active {
			o.active, o.idleFrom = false, now
		} else if o.floods && now.Sub(o.idleFrom)/width > floodWindows {
			maps.DeleteFunc(c.owners, func(_ string, other *owner) bool { return other == o })
			delete(c.nodes, name)
		}
	}
	misread, c.misread = c.misread, time.Time{}
	return misread
}

// overflows reports whether there have been more names than a history has columns.
func (c *census) overflows() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	kept := len(c.owners)
	for _, o := range c.nodes {
		if o.floods {
			kept -= o.names
		}
	}
	return kept > window.MaxMetrics
}

func (c *census) warnings() (warnings []string) {
	if c.overflows() {
		warnings = append(warnings, fmt.Sprintf("there have been more than %d metrics, and the further ones are left out; exclude some", window.MaxMetrics))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for name, o := range c.nodes {
		if o.floods {
			warnings = append(warnings, fmt.Sprintf("node %s sends over %d new metrics that no other node has, and those are not modelled; "+
				"look for a label that keeps changing, or leave some out with model.exclude", name, maxOwnNames))
		}
	}
	slices.Sort(warnings)
	return warnings[:min(len(warnings), maxNamed)]
}
