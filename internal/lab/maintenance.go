package lab

import (
	"context"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"ballast/internal/lab/ringsim"
	"ballast/internal/storage/ring"
)

var maintenanceScenario = Scenario{
	Name:  "maintenance",
	About: "a ring of 16 nodes under 4 kinds of churn and 4 kinds of lookups",
	Scale: "The clock and the LAN are simulated, so a run takes seconds. Each cell is divided by that of the first arm; --json gives every cell.",
	Learn: time.Minute, Measure: 3000 * time.Second,
	Arms: []Arm{{Name: "static"}, {Name: "ballast"}},
	Figures: []Figure{
		{Name: "lookup_median", About: "mean time to a right answer, with retries: the median cell"},
		{Name: "lookup_worst", About: "the worst cell"},
		{Name: "traffic_median", About: "bytes between nodes, with those of lookups: the median cell"},
		{Name: "traffic_worst", About: "the worst cell"},
	},
	simulated: true,
	run: func(ctx context.Context, t trial) (map[string]figures, error) {
		return playMaintenance(ctx, t, func(*ringsim.Cell) {})
	},
}

var maintenanceArms = map[string]ring.Intervals{
	"static":  {Stabilize: 2 * time.Second, FixNextFinger: 2 * time.Second, CheckPredecessor: 2 * time.Second, Reconcile: 2 * time.Second},
	"ballast": {},
}

// playMaintenance plays every cell, after vary has had its say, with every arm.
func playMaintenance(ctx context.Context, t trial, vary func(*ringsim.Cell)) (map[string]figures, error) {
	var cells []ringsim.Cell
	for _, churn := range ringsim.Churns {
		for _, workload := range ringsim.Workloads {
			cells = append(cells, ringsim.Cell{Seed: t.Seed<<8 + uint64(len(cells)), Churn: churn, Workload: workload, From: t.Learn, To: t.Learn + t.Measure})
		}
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	outcomes := make([][]ringsim.Outcome, len(t.arms))
	for a, arm := range t.arms {
		outcomes[a] = make([]ringsim.Outcome, len(cells))
		for i, cell := range cells {
			cell.Intervals = maintenanceArms[arm]
			vary(&cell)
			group.Go(func() (err error) {
				outcomes[a][i], err = cell.Run(ctx)
				return err
			})
		}
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	arms := map[string]figures{}
	for a, arm := range t.arms {
		arms[arm] = compareCells(cells, outcomes[a], outcomes[0])
	}
	return arms, nil
}

func compareCells(cells []ringsim.Cell, arm, first []ringsim.Outcome) figures {
	f := figures{}
	var lookup, traffic []float64
	for i, c := range cells {
		o, name := arm[i], c.Churn.Name+"_"+c.Workload.Name
		lookup = append(lookup, float64(o.Lookup)/float64(first[i].Lookup))
		traffic = append(traffic, float64(o.Bytes)/float64(max(first[i].Bytes, 1)))
		f[name+"_lookup_ms"] = o.Lookup.Seconds() * 1000
		f[name+"_retried"] = float64(o.Retried)
		f[name+"_bytes_per_s"] = float64(o.Bytes) / (c.To - c.From).Seconds()
	}
	for name, ratios := range map[string][]float64{"lookup": lookup, "traffic": traffic} {
		slices.Sort(ratios)
		n := len(ratios)
		f[name+"_median"], f[name+"_worst"] = (ratios[(n-1)/2]+ratios[n/2])/2, ratios[n-1]
	}
	return f
}
