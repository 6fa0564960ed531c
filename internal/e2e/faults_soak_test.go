//go:build soak

package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
)

var firstSeed = flag.Uint64("seed", rand.Uint64N(1<<32), "seed of TestSoakSystem, and the first of TestSoakStoreFaults")

func init() { thorough = true }

func TestSoakStoreFaults(t *testing.T) {
	const seeds, rounds = 5, 3
	for seed := *firstSeed; seed < *firstSeed+seeds; seed++ {
		for name, fault := range faults {
			t.Run(fmt.Sprintf("%s/%d", name, seed), func(t *testing.T) { fault(t, seed, rounds) })
		}
	}
}
