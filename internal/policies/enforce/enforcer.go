// Package enforce applies the policies in force to the traffic of one process:
// it delays what is throttled, tells which nodes are avoided, and reports both.
package enforce

import (
	"cmp"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"ballast/policies"
)

// The defaults of Options.
const (
	defaultQueue       = 256
	DefaultMaxWait     = 10 * time.Second
	defaultRepairFloor = 1 << 20
)

// Options describe an enforcer. Name and Role are required.
type Options struct {
	// Name is what a throttle's Scope.Nodes must list, if it lists any.
	Name string
	Role Role
	// Queue is how many requests may wait at one throttle, and MaxWait for how long.
	Queue   int
	MaxWait time.Duration
	// RepairFloor is the bytes a second below which no share takes repair. A
	// policy that names its rate is obeyed as it is.
	RepairFloor float64
	Log         *slog.Logger
}

// Enforcer is safe for concurrent use. Until it is given policies it lets
// everything pass.
type Enforcer struct {
	options          Options
	table            atomic.Pointer[table]
	clients          activity
	delayed, refused atomic.Int64

	setting sync.Mutex
	closed  chan struct{}
	close   sync.Once
	tasks   sync.WaitGroup
}

// table is the policies as this enforcer needs them. It is replaced, never changed.
type table struct {
	throttles   []*throttle
	slowsRepair bool
	// elsewhere holds, for a gateway, the scopes of the throttles that its nodes apply.
	elsewhere     []policies.Scope
	reads, writes Shares
	balanced      float64
	applied       []string
	replaced      chan struct{}
}

// Shares gives, by name, the share of its normal traffic that each avoided node
// still gets. It must not be changed.
type Shares map[string]float64

// Of returns a node's share, which is 1 unless it is avoided.
func (s Shares) Of(node string) float64 {
	if keep, avoided := s[node]; avoided {
		return keep
	}
	return 1
}

// New returns an enforcer with no policies.
func New(o Options) *Enforcer {
	o.Queue, o.MaxWait = cmp.Or(o.Queue, defaultQueue), cmp.Or(o.MaxWait, DefaultMaxWait)
	o.RepairFloor, o.Log = cmp.Or(o.RepairFloor, defaultRepairFloor), cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	e := &Enforcer{options: o, clients: activity{epoch: time.Now()}, closed: make(chan struct{})}
	e.table.Store(&table{replaced: make(chan struct{})})
	return e
}

// Reads returns the nodes that reads avoid.
func (e *Enforcer) Reads() Shares { return e.table.Load().reads }

// Writes returns the nodes that new blocks avoid.
func (e *Enforcer) Writes() Shares { return e.table.Load().writes }

// Balanced returns the share of reads that go to the replica with the shortest queue.
func (e *Enforcer) Balanced() float64 { return e.table.Load().balanced }

// ThrottledAt tells a gateway whether a node is to delay r, so that it does not
// take the delay for the node's own slowness.
func (e *Enforcer) ThrottledAt(node string, r Request) bool {
	return slices.ContainsFunc(e.table.Load().elsewhere, func(s policies.Scope) bool { return names(s, node) && covers(s, r) })
}

// Set replaces the policies. Requests that wait at a throttle which is no longer
// among them go on at once. After Close it does nothing.
func (e *Enforcer) Set(inForce []policies.Policy) {
	e.setting.Lock()
	defer e.setting.Unlock()
	select {
	case <-e.closed:
		inForce = nil
	default:
	}
	old := e.table.Load()
	unused := map[throttleKey]*throttle{}
	for _, t := range old.throttles {
		unused[t.throttleKey] = t
	}
	next := &table{reads: Shares{}, writes: Shares{}, replaced: make(chan struct{})}
	for _, p := range inForce {
		if p.Mode == policies.Enforce && p.Validate() == nil && e.add(next, p, unused) {
			next.applied = append(next.applied, p.ID)
		}
	}
	slices.Sort(next.applied)
	if !old.slowsRepair {
		e.clients.touch() // clients were not being watched, so they may well be there
	}
	e.table.Store(next)
	close(old.replaced)
	for _, t := range unused {
		t.lift()
	}
	if !slices.Equal(old.applied, next.applied) {
		e.options.Log.Info("the policies applied here changed", "policies", next.applied)
	}
}

// add enters p in the table, and reports whether this enforcer has a lever for
// it. A throttle that goes on is taken from unused, with its queue.
func (e *Enforcer) add(next *table, p policies.Policy, unused map[throttleKey]*throttle) bool {
	role := e.options.Role
	switch {
	case p.Kind == policies.AvoidReads && role == Gateway:
		return next.reads.avoid(p)
	case p.Kind == policies.AvoidWrites && role == Gateway:
		return next.writes.avoid(p)
	case p.Kind == policies.BalanceReads && role == Gateway:
		next.balanced = max(next.balanced, 1-p.Keep)
		return p.Keep < 1
	case p.Kind != policies.Throttle || p.Keep == 1 && p.Rate == 0:
		return false
	case role == Gateway:
		next.elsewhere = append(next.elsewhere, p.Scope)
		return false
	case !names(p.Scope, e.options.Name):
		return false
	}
	// Repair queues apart from clients, having a floor and being let run when they are away.
	var lanes []bool
	if c := p.Scope.Class; c == "" || role == Site && c == policies.Site || role != Site && (c == policies.Read || c == policies.Write) {
		lanes = append(lanes, false)
	}
	if c := p.Scope.Class; role == Node && (c == "" || c == policies.Repair) {
		lanes = append(lanes, true)
	}
	for _, repair := range lanes {
		key := throttleKey{p.ID, Request{p.Scope.Class, p.Scope.Bucket, p.Scope.AccessKey}, repair}
		t := unused[key]
		if delete(unused, key); t == nil {
			t = newThrottle(e, key)
		}
		t.set(p.Keep, p.Rate)
		next.throttles, next.slowsRepair = append(next.throttles, t), next.slowsRepair || repair
	}
	return len(lanes) > 0
}

func (s Shares) avoid(p policies.Policy) (avoids bool) {
	for _, node := range p.Scope.Nodes {
		if keep := p.NodeKeep[node]; keep < 1 {
			s[node], avoids = min(keep, s.Of(node)), true
		}
	}
	return avoids
}

func names(s policies.Scope, node string) bool {
	return len(s.Nodes) == 0 || slices.Contains(s.Nodes, node)
}

func covers(s policies.Scope, r Request) bool {
	return Request{s.Class, s.Bucket, s.AccessKey}.covers(r)
}

// Report returns what the enforcer applies now.
func (e *Enforcer) Report() Report {
	return Report{
		Enforcer: e.options.Name, Role: e.options.Role, Policies: append([]string{}, e.table.Load().applied...),
		Delayed: e.delayed.Load(), Refused: e.refused.Load(),
	}
}

// Close drops every policy for good, and ends what Attach started.
func (e *Enforcer) Close() {
	e.setting.Lock()
	e.close.Do(func() { close(e.closed) })
	e.setting.Unlock()
	e.Set(nil)
	e.tasks.Wait()
}
