//go:build soak

package lab

import (
	"flag"
	"testing"
	"time"

	"ballast/internal/lab/ringsim"
)

var maintenanceSeed = flag.Uint64("maintenance.seed", 101, "the seed of TestSoakMaintenance")

// TestSoakMaintenance holds the scenario to its targets, and shows how far its
// figures rest on two of its assumptions.
func TestSoakMaintenance(t *testing.T) {
	for name, vary := range map[string]func(*ringsim.Cell){
		"published":      func(*ringsim.Cell) {},
		"silent deaths":  func(c *ringsim.Cell) { c.Silent = true },
		"rare reconcile": func(c *ringsim.Cell) { c.Intervals.Reconcile = 30 * time.Second },
	} {
		t.Run(name, func(t *testing.T) {
			o := Options{Seed: *maintenanceSeed, Learn: time.Minute, Measure: 3000 * time.Second}
			arms, err := playMaintenance(t.Context(), trial{Options: o, arms: []string{"static", "ballast"}}, vary)
			if err != nil {
				t.Fatal(err)
			}
			f := arms["ballast"]
			t.Logf("lookups: median %.3f, worst %.3f; traffic: median %.3f, worst %.3f", f["lookup_median"], f["lookup_worst"], f["traffic_median"], f["traffic_worst"])
			if name == "published" && (f["lookup_median"] > 1 || f["lookup_worst"] > 1.2 || f["traffic_median"] > 0.4) {
				t.Error("missed a target")
			}
		})
	}
}
