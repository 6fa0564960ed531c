//go:build soak && linux && amd64

package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	soakDuration = flag.Duration("duration", 20*time.Minute, "time for which TestSoakSystem strikes, if its basic steps take no longer")
	soakFaults   = flag.String("faults", "", "regular expression: TestSoakSystem strikes once with each fault that matches, and with no other")
)

// basicSteps is how many faults of each list are in the shortest run. They have one of each kind.
const basicSteps = 6

// timedFrom is the shortest run that is held to limits of time, and so needs a quiet host.
const timedFrom = 10 * time.Minute

// step is two faults at once, which last for hold after both have bitten.
type step struct {
	edge, central systemFault
	hold          time.Duration
	seed          uint64
}

func (s step) String() string {
	return fmt.Sprintf("%s; %s; hold for %s", s.edge.name, s.central.name, s.hold)
}

// deal returns the basic faults, then the others, and then all of them again and again.
func deal(faults []systemFault, count int, random *rand.Rand) []systemFault {
	shuffle := func(f []systemFault) { random.Shuffle(len(f), func(i, j int) { f[i], f[j] = f[j], f[i] }) }
	dealt := slices.Clone(faults)
	shuffle(dealt[1:basicSteps])
	shuffle(dealt[basicSteps:])
	for len(dealt) < count {
		dealt = append(dealt, faults...)
		shuffle(dealt[len(dealt)-len(faults):])
	}
	return dealt
}

// schedule has more steps than there is time for.
func schedule(seed uint64, duration time.Duration) []step {
	steps := make([]step, basicSteps+duration/(8*time.Second))
	edge := deal(edgeFaults, len(steps), rand.New(rand.NewPCG(seed, 1)))
	central := deal(centralFaults, len(steps), rand.New(rand.NewPCG(seed, 2)))
	random := rand.New(rand.NewPCG(seed, 3))
	for i := range steps {
		steps[i] = step{edge[i], central[i], hold(random), random.Uint64()}
		if i < basicSteps {
			steps[i].hold = 0
		}
	}
	return steps
}

// chosen has each fault that matches, once.
func chosen(seed uint64, names *regexp.Regexp) (steps []step) {
	matching := func(faults []systemFault) []systemFault {
		return slices.DeleteFunc(slices.Clone(faults), func(f systemFault) bool { return !names.MatchString(f.name) })
	}
	edge, central, random := matching(edgeFaults), matching(centralFaults), rand.New(rand.NewPCG(seed, 3))
	rest := slices.Repeat([]systemFault{{"nothing", func(*striker) func() { return func() {} }}}, max(len(edge), len(central)))
	edge, central = append(edge, rest...), append(central, rest...)
	for i := range rest {
		steps = append(steps, step{edge[i], central[i], hold(random), random.Uint64()})
	}
	return steps
}

func hold(random *rand.Rand) time.Duration { return time.Duration(2+random.IntN(10)) * time.Second }

// TestSoakSystem is described in docs/soak.md.
func TestSoakSystem(t *testing.T) {
	steps, required := schedule(*firstSeed, *soakDuration), basicSteps
	if *soakFaults != "" {
		names, err := regexp.Compile(*soakFaults)
		check(t, err)
		steps = chosen(*firstSeed, names)
		if required = len(steps); required == 0 {
			t.Fatalf("no fault matches %q", names)
		}
	}
	var plan strings.Builder
	for i, step := range steps {
		fmt.Fprintf(&plan, "\n%3d. %s", i+1, step)
	}
	t.Logf("-seed %d -duration %s has these steps, as far as time allows:%s", *firstSeed, *soakDuration, &plan)

	s := startSystem(t)
	s.witness.start()
	s.load.start(*firstSeed)
	s.recovers()
	used, end := usage{}, time.Now().Add(*soakDuration)
	for i, step := range steps {
		if t.Failed() || i >= required && time.Now().After(end) {
			break
		}
		s.logf("%d. %s", i+1, step)
		striker := &striker{s, rand.New(rand.NewPCG(step.seed, 0)), i}
		cureEdge := step.edge.strike(striker)
		cureCentre := step.central.strike(striker)
		<-time.After(step.hold)
		cureCentre()
		cureEdge()
		s.recovers()
		used.measure(s)
	}

	s.logf("checking")
	s.load.stop()
	s.checkObjects()
	s.checkSamples()
	s.checkLeaders()
	s.checkLeases()
	used.check(t)
}

// recovers waits until every part does its work again.
func (s *system) recovers() {
	s.t.Helper()
	for _, p := range s.parts {
		s.await(p.name+" is ready", p.ready)
	}
	_, term := s.leader()
	s.await("the leader acts", func() bool { return s.witness.actedSince(term) })
	s.rises("commands are carried out", 1, s.load.commanded.Load)
	s.await("the policy is in force everywhere", func() bool {
		return s.witness.enforces(0) && s.witness.enforces(1) && !slices.ContainsFunc(s.nodes, func(p *part) bool { return !p.applies(steadyPolicy) })
	})
	since := time.Now()
	s.await("every agent, node and gateway is heard", func() bool {
		return s.number(`SELECT count(DISTINCT node) FROM reports WHERE time BETWEEN $1 AND now()`, since.Add(-time.Second)) ==
			int64(len(s.agents)+len(s.nodes)+len(s.gateways))
	})
	s.writesGoOn()
}
