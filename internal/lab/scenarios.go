package lab

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"ballast/internal/lab/workload"
	"ballast/internal/lab/world"
)

// Scenario is one experiment. To add one, add it to Scenarios.
type Scenario struct {
	Name, About string
	// Arms are compared with the first.
	Arms    []Arm
	Figures []Figure
	// Learn and Measure default to defaultLearn and defaultMeasure.
	Learn, Measure time.Duration
	// Scale says in whole sentences what sizes and times stand for. The default is that of a plan.
	Scale string

	// simulated is set if it keeps a clock of its own, so that the machine's timers do not matter.
	simulated bool
	// A scenario has a plan, which is played on a cluster with modelled disks, or else a run
	// of its own. That returns the figures by arm, and needs only names of Arms and Figures.
	plan func(r *rand.Rand, learn, measure time.Duration) plan
	run  func(ctx context.Context, t trial) (map[string]figures, error)
}

// Only returns the scenario with just these arms, or with all if none is named.
func (s Scenario) Only(wanted []string) (Scenario, error) {
	var names []string
	for _, arm := range s.Arms {
		names = append(names, arm.Name)
	}
	var arms []Arm
	for i, name := range wanted {
		at := slices.Index(names, name)
		if at < 0 || slices.Contains(wanted[:i], name) {
			return s, fmt.Errorf("--arms has %q; %s takes each of these once at most: %s", name, s.Name, strings.Join(names, ", "))
		}
		arms = append(arms, s.Arms[at])
	}
	if len(arms) > 0 {
		s.Arms = arms
	}
	return s, nil
}

// plan is everything that happens to an arm. It is drawn once for all of them.
type plan struct {
	nodes    int
	workload workload.Workload
	spells   []world.Spell
}

// Scenarios lists what can be run.
var Scenarios = []Scenario{
	{
		Name:    "steady-reads",
		About:   "16 nodes whose disks are 40% and 80% busy in turn, with 5% of nodes down and repair",
		Arms:    []Arm{off, threshold, paper, ballast, tuned, both},
		Figures: []Figure{readMean, readStddev, readP99, writeTotal, repairTime, ksP, diskUse, failures},
		plan: func(r *rand.Rand, learn, measure time.Duration) plan {
			const nodes = 16
			return plan{
				nodes:    nodes,
				workload: scans(r.Uint64(), nodes, 0.8, 0.6, alternate(r, 0.4, 0.8, learn+measure)),
				spells:   world.Churn(r, nodes, 0.05, 20*time.Second, learn+measure),
			}
		},
	},
	{
		Name:    "slow-node",
		About:   "9 nodes at 40% use; one is 5 times slower for half the run, then recovers",
		Arms:    []Arm{off, hedge, ballast, tuned, both},
		Figures: []Figure{readP99, extraReads, detectTime, flaps, readMean, writeTotal, ksP, diskUse, failures},
		plan: func(r *rand.Rand, learn, measure time.Duration) plan {
			const nodes = 9
			from := learn + time.Duration((0.1+0.15*r.Float64())*float64(measure))
			return plan{
				nodes:    nodes,
				workload: scans(r.Uint64(), nodes, 0.8, 0.4, []usage{{learn + measure, 0.4}}),
				spells:   []world.Spell{{Node: r.IntN(nodes), From: from, To: from + measure/2, Slower: 5}},
			}
		},
	},
	{
		Name:    "calm",
		About:   "12 healthy nodes, 10% and 25% busy in turn, with a few very popular files",
		Arms:    []Arm{off, ballast, tuned, both},
		Figures: []Figure{readMean, writeTotal, policiesApplied, readP99, ksP, diskUse, failures},
		plan: func(r *rand.Rand, learn, measure time.Duration) plan {
			const nodes = 12
			return plan{nodes: nodes, workload: scans(r.Uint64(), nodes, 1.2, 0.175, alternate(r, 0.1, 0.25, learn+measure))}
		},
	},
	fetchScenario(), guaranteeScenario(), maintenanceScenario, placementScenario, sitesScenario,
}

// alternate returns phases of low and high use, each of 5 to 20 seconds.
func alternate(r *rand.Rand, low, high float64, run time.Duration) (phases []usage) {
	for at := time.Duration(0); at < run; low, high = high, low {
		length := 5*time.Second + time.Duration(r.Int64N(int64(15*time.Second)))
		phases, at = append(phases, usage{length, low}), at+length
	}
	return phases
}
