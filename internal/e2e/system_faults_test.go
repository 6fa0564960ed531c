//go:build soak && linux && amd64

package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"syscall"
	"time"
)

// systemFault strikes, waits for proof that it has bitten, and returns its cure.
type systemFault struct {
	name   string
	strike func(s *striker) (cure func())
}

// striker has the dice of one step.
type striker struct {
	*system
	*rand.Rand
	step int
}

// centralFaults strike the servers, NATS and Postgres. The first basicSteps of each list are the basic ones.
var centralFaults = []systemFault{
	{"kill the leader", func(s *striker) func() { return s.endLeader(s.kill) }},
	{"pause the leader", func(s *striker) func() { return s.depose(s.pause) }},
	{"silence the leader's link to Postgres", func(s *striker) func() {
		return s.depose(func(p *part) func() { return sever(linkSilent, p.postgres) })
	}},
	{"kill all of NATS", func(s *striker) func() { return s.lapse(s.each(s.kill, s.nats)) }},
	{"crash Postgres", func(s *striker) func() { return s.lapse(s.kill(s.postgres)) }},
	{"move the leader's clock", func(s *striker) func() {
		leader, _ := s.leader()
		defer s.rises("commands are carried out", 2, s.load.commanded.Load)
		return s.jump(leader, 1)
	}},

	{"stop the leader", func(s *striker) func() { return s.endLeader(s.stop) }},
	{"cut the leader's links to NATS", func(s *striker) func() {
		return s.depose(func(p *part) func() { return sever(s.badly(), p.nats) })
	}},
	{"cut all the leader's links", func(s *striker) func() {
		_, term := s.leader()
		s.witness.isolated[term] = true
		return s.depose(func(p *part) func() { return sever(s.badly(), p.links()) })
	}},
	{"pause the leader and a NATS server", func(s *striker) func() {
		// NATS must first hold elections of its own.
		return s.deposeWithin(2*takeover, func(p *part) func() { return both(s.pause(s.any(s.nats)), s.pause(p)) })
	}},
	{"kill a server", func(s *striker) func() { defer s.ingestGoesOn(); return s.kill(s.mortal(s.servers)) }},
	{"pause a server", func(s *striker) func() { defer s.ingestGoesOn(); return s.pause(s.any(s.servers)) }},
	{"kill a NATS server", func(s *striker) func() { defer s.ingestGoesOn(); return s.kill(s.any(s.nats)) }},
	{"pause a NATS server", func(s *striker) func() { defer s.busGoesOn(); return s.pause(s.any(s.nats)) }},
	{"cut a NATS server from the others", func(s *striker) func() {
		defer s.linger(12 * time.Second)
		return sever(s.badly(), s.any(s.nats).peers)
	}},
	{"restart all of NATS", func(s *striker) func() { return s.lapse(s.each(s.stop, s.nats)) }},
	{"restart Postgres", func(s *striker) func() { return s.stop(s.postgres) }},
	{"silence every link to Postgres", func(s *striker) func() {
		return s.lapse(s.each(func(p *part) func() { return sever(linkSilent, p.postgres) }, s.parts))
	}},
	{"fill a NATS server's disk", func(s *striker) func() { return s.starve(s.any(s.nats), "no space left") }},
	{"fill Postgres's disk", func(s *striker) func() { return s.starve(s.postgres, "No space left") }},
}

// edgeFaults strike agents, nodes, gateways and enforcers.
var edgeFaults = []systemFault{
	{"kill a node", func(s *striker) func() { defer s.writesGoOn(); return s.kill(s.mortal(s.nodes)) }},
	{"kill a gateway", func(s *striker) func() { defer s.writesGoOn(); return s.kill(s.mortal(s.gateways)) }},
	{"kill an agent that is spooling", func(s *striker) func() {
		p := s.mortal(s.agents)
		spooling := p.says("they wait in the spool")
		mend := sever(linkCut, p.nats)
		s.await(p.name+" spools", spooling)
		s.ticksGoOn(p, 6)
		return both(mend, s.endAgent(p, s.kill, 3))
	}},
	{"fill a node's disk", func(s *striker) func() {
		p, since := s.nodes[0], time.Now()
		return s.fill(p, func() bool {
			return s.number(`SELECT count(*) FROM samples WHERE time > $1 AND node = $2 AND metric = 'free_bytes' AND value = 0`, since, p.name) > 0
		}, s.writesGoOn)
	}},
	{"move an agent's clock", func(s *striker) func() {
		// Each jump is to a time of its own, as a report that has the time of an earlier one is a repeat.
		p := s.any(s.agents)
		defer s.rises("reports with the wrong time are archived", 1, func() int64 {
			return s.number(`SELECT count(*) FROM reports WHERE node = $1 AND (time < $2 OR time > now() + interval '1 minute')`, p.name, s.began)
		})
		return s.jump(p, 1+s.step)
	}},
	{"silence an enforcer's links", func(s *striker) func() {
		defer s.await("its policies lapse", func() bool { return !s.witness.enforces(0) })
		return sever(linkSilent, s.witness.links)
	}},

	{"stop a node", func(s *striker) func() { defer s.writesGoOn(); return s.stop(s.mortal(s.nodes)) }},
	{"pause a node", func(s *striker) func() { defer s.writesGoOn(); return s.pause(s.any(s.nodes)) }},
	{"cut a node's links", func(s *striker) func() {
		p := s.any(s.nodes)
		defer s.await(p.name+" drops its policies", func() bool { return !p.applies(steadyPolicy) })
		defer s.writesGoOn()
		return sever(s.badly(), p.links())
	}},
	{"move a node's clock", func(s *striker) func() { defer s.writesGoOn(); return s.jump(s.any(s.nodes), 1) }},
	{"pause a gateway", func(s *striker) func() { return s.pause(s.any(s.gateways)) }},
	{"cut a gateway's links", func(s *striker) func() { return sever(s.badly(), s.any(s.gateways).links()) }},
	{"move a gateway's clock", func(s *striker) func() { defer s.writesGoOn(); return s.jump(s.any(s.gateways), 1) }},
	{"kill an agent", func(s *striker) func() {
		return s.endAgent(s.mortal(s.agents), s.kill, int64(5*time.Second/agentTick)+3)
	}},
	{"stop an agent", func(s *striker) func() { return s.endAgent(s.mortal(s.agents), s.stop, 1) }},
	{"pause an agent", func(s *striker) func() { return s.pause(s.any(s.agents)) }},
	{"fill an agent's disk, and cut its links", func(s *striker) func() {
		p := s.any(s.agents)
		refused := p.says("cannot write to the spool")
		return both(sever(s.badly(), p.nats), s.fill(p, refused, func() { s.ticksGoOn(p, 4) }))
	}},
}

func both(first, second func()) func() { return func() { first(); second() } }

func (s *striker) any(parts []*part) *part {
	p := parts[s.IntN(len(parts))]
	s.logf("    it is %s", p.name)
	return p
}

func (s *striker) mortal(parts []*part) *part { return s.any(parts[:len(parts)-1]) }

func (s *striker) badly() linkState { return []linkState{linkCut, linkSilent}[s.IntN(2)] }

func (s *striker) linger(d time.Duration) { <-time.After(d) }

func (s *striker) busGoesOn() { s.rises("NATS takes feedback", 1, s.load.fed.Load) }

func (s *striker) kill(p *part) func() {
	p.halt(p.crash)
	return func() { s.revive(p) }
}

func (s *striker) stop(p *part) func() {
	p.down = true
	p.signal(p.quit)
	s.await(p.name+" has stopped", p.ended)
	if code := p.cmd.ProcessState.ExitCode(); code != 0 {
		s.t.Errorf("%s stopped with exit code %d", p.name, code)
	}
	return func() { s.revive(p) }
}

func (s *striker) pause(p *part) func() {
	p.signal(syscall.SIGSTOP)
	return func() { p.signal(syscall.SIGCONT) }
}

func sever(state linkState, links []*link) func() {
	for _, l := range links {
		l.set(state)
	}
	return func() {
		for _, l := range links {
			l.set(linkUp)
		}
	}
}

// each strikes all the parts, and starts together those that have ended.
func (s *striker) each(strike func(*part) func(), parts []*part) func() {
	var cures []func()
	for _, p := range parts {
		cures = append(cures, strike(p))
	}
	ended := slices.DeleteFunc(slices.Clone(parts), func(p *part) bool { return !p.ended() })
	return func() {
		if len(ended) == len(parts) {
			s.revive(ended...)
		}
		for _, cure := range cures {
			cure()
		}
	}
}

// lapse waits until a fault has kept the leader from renewing policies.
func (s *striker) lapse(cure func()) func() {
	s.await("policies lapse", func() bool { return !s.witness.enforces(0) && !s.witness.enforces(1) })
	return cure
}

// takeover is the time that docs/server.md promises.
const takeover = 15 * time.Second

// depose strikes the leader, and waits until another acts in its place.
func (s *striker) depose(strike func(*part) func()) func() { return s.deposeWithin(takeover, strike) }

func (s *striker) deposeWithin(limit time.Duration, strike func(*part) func()) func() {
	leader, term := s.leader()
	cure := strike(leader)
	began := time.Now()
	s.await("another server leads", func() bool { return s.number(`SELECT term FROM leader`) > term })
	took := time.Since(began)
	s.deposed++
	s.logf("    %s lost term %d after %.1fs", leader.name, term, took.Seconds())
	if took > limit && *soakDuration >= timedFrom {
		s.t.Errorf("the takeover took %s", took)
	}
	s.await("the new leader acts", func() bool { return s.witness.actedSince(term + 1) })
	s.ingestGoesOn()
	return cure
}

// endLeader first takes the lead from the server that must last, if that has it.
func (s *striker) endLeader(end func(*part) func()) func() {
	for leader, _ := s.leader(); leader == s.servers[len(s.servers)-1]; leader, _ = s.leader() {
		s.depose(s.pause)()
	}
	return s.depose(end)
}

// endAgent gives up the agent's last few numbers.
func (s *striker) endAgent(p *part, end func(*part) func(), few int64) func() {
	cure, n := end(p), s.load.numbers[p]
	last := n.drawn.Load()
	return func() {
		// A request may have outlived the agent.
		for number := last - few + 1; number <= n.drawn.Load(); number++ {
			n.unaccepted[number] = true
		}
		cure()
	}
}

// clockUnit is longer than a run, so that a wrong time can be put right afterwards.
func clockUnit() time.Duration { return soakDuration.Truncate(time.Hour) + 2*time.Hour }

// jump sets one process's clock forward or back.
func (s *striker) jump(p *part, units int) func() {
	set := func(by time.Duration) {
		s.await(fmt.Sprintf("the clock of %s is off by %s", p.name, by), func() bool {
			answer, _ := page(p.probe, fmt.Sprint("/clock/", int64(by.Seconds())))
			seconds, _ := strconv.ParseInt(answer, 10, 64)
			return (time.Until(time.Unix(seconds, 0)) - by).Abs() < time.Minute
		})
	}
	by := time.Duration(units*(2*s.IntN(2)-1)) * clockUnit()
	s.logf("    %s by %s", p.name, by)
	set(by)
	return func() { set(0) }
}

func (s *striker) fill(p *part, noticed func() bool, meanwhile func()) func() {
	if !p.disk.mounted {
		s.logf("    SKIPPED: this user may not mount a tmpfs")
		return func() {}
	}
	free := p.disk.fill()
	s.await(p.name+" finds its disk full", noticed)
	meanwhile()
	return free
}

// starve fills the disk of NATS or Postgres, which may end, and need a restart if they do not.
func (s *striker) starve(p *part, complaint string) func() {
	p.down = true
	return both(s.fill(p, p.says(complaint), func() {}), func() { s.kill(p)() })
}
