package lab

import (
	"context"
	"fmt"
	"time"

	"ballast/internal/lab/sitesim"
)

var sitesScenario = Scenario{
	Name:  "sites",
	About: "31 sites, top-down and bottom-up, with a fifth of the files popular and shifting",
	Scale: "The clock and the links are simulated, so a run takes seconds. Sizes and times are a hundredth of real ones. --json gives each layout.",
	Learn: 5 * time.Minute, Measure: 30 * time.Minute,
	Arms: []Arm{{Name: "none"}, {Name: "static"}, {Name: "lru"}, {Name: "lru-search"}, {Name: "ballast"}},
	Figures: []Figure{
		{Name: "response_ms", About: "mean time of a read, with its version check", Ratio: true},
		{Name: "wan_bytes", About: "bytes of files, once for each link crossed", Ratio: true},
		{Name: "local_share", About: "reads served at their own site"},
	},
	simulated: true,
	run:       playSites,
}

var siteArms = map[string]sitesim.Arm{
	"none": {Keeping: sitesim.None}, "static": {Keeping: sitesim.Static}, "lru": {Keeping: sitesim.LRU},
	"lru-search": {Keeping: sitesim.LRU, Searches: true}, "ballast": {Keeping: sitesim.CostModel, Searches: true},
}

type layout struct {
	name string
	plan sitesim.Plan
	// aside keeps it out of the figures that are summed up.
	aside bool
}

func siteLayouts(t trial) ([]layout, error) {
	if t.Trace == "" {
		return []layout{
			{name: "top_down", plan: sitesim.Shifting(t.Seed, false, t.Learn, t.Measure)},
			{name: "bottom_up", plan: sitesim.Shifting(t.Seed, true, t.Learn, t.Measure)},
		}, nil
	}
	trace, err := sitesim.ReadTrace(t.Trace)
	if err != nil {
		return nil, err
	}
	layouts := []layout{{name: "trace", plan: sitesim.Traced(t.Seed, trace, (sitesim.Sites+1)/2, 0.01)}}
	for _, percent := range []int{1, 5, 20} {
		layouts = append(layouts, layout{fmt.Sprint("one_leaf_", percent, "_percent"), sitesim.Traced(t.Seed, trace, 1, float64(percent)/100), true})
	}
	return layouts, nil
}

func playSites(ctx context.Context, t trial) (map[string]figures, error) {
	layouts, err := siteLayouts(t)
	if err != nil {
		return nil, err
	}
	return t.eachArm(ctx, func(ctx context.Context, name string) (figures, error) {
		f, counted := figures{}, 0.0
		for _, l := range layouts {
			arm := siteArms[name]
			arm.Searches = arm.Searches && !l.aside // one leaf has all its copies on its way up
			o, err := l.plan.Run(ctx, arm)
			if err != nil {
				return nil, err
			}
			for figure, v := range (figures{"response_ms": o.Response.Seconds() * 1000, "wan_bytes": float64(o.WANBytes), "local_share": o.Local}) {
				if l.aside && figure != "local_share" {
					continue
				}
				if f[l.name+"_"+figure] = v; !l.aside {
					f[figure] += v
				}
			}
			if !l.aside {
				counted++
			}
		}
		f["response_ms"], f["local_share"] = f["response_ms"]/counted, f["local_share"]/counted
		return f, nil
	})
}
