// Package steer makes a store on nodes obey the server's policies that avoid nodes
// or balance reads, by wrapping what place and fetch have chosen. It also reports
// each node's latency as clients see it, by which the server finds slow nodes.
package steer

import (
	"cmp"
	"context"
	"log/slog"
	"sync"

	"github.com/nats-io/nats.go"

	"ballast/internal/policies/enforce"
	"ballast/internal/storage/place"
	"ballast/internal/storage/store/cluster"
	"ballast/telemetry"
)

// Steer is an agent.Plugin. Give it to an agent, whose ticks also time its probes.
type Steer struct {
	enforcer *enforce.Enforcer
	metrics  []telemetry.Metric

	mu sync.Mutex
	// nodes is by address, which is all that the engine's health checks give.
	nodes map[string]*sight

	probing    context.Context
	stopProbes context.CancelFunc
	probes     sync.WaitGroup
}

// New wraps the Placer, Chooser, Hedger and Dialer of o, so call it before the store is
// opened. The name is that of this gateway. Policies come from Enforcer.
func New(name string, o *cluster.Options) *Steer {
	log := cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	s := &Steer{enforcer: enforce.New(enforce.Options{Name: name, Role: enforce.Gateway, Log: log}), nodes: map[string]*sight{}}
	s.metrics = metricsOf(name)
	s.probing, s.stopProbes = context.WithCancel(context.Background())
	o.Placer = placer{cmp.Or[place.Placer](o.Placer, place.Cross{}), s}
	o.Chooser = chooser{cmp.Or[cluster.Chooser](o.Chooser, cluster.Random{}), s}
	if o.Hedger != nil {
		o.Hedger = hedger{o.Hedger, s}
	}
	o.Dialer = dialer{o.Dialer, s}
	return s
}

// Attach is New, following the policies published on nc. NATS need not be up.
func Attach(nc *nats.Conn, name string, o *cluster.Options) (*Steer, error) {
	s := New(name, o)
	return s, s.enforcer.Attach(nc)
}

// Enforcer holds the policies that are obeyed.
func (s *Steer) Enforcer() *enforce.Enforcer { return s.enforcer }

// Close stops probing and following policies. The store works on, unsteered.
func (s *Steer) Close() {
	s.mu.Lock()
	s.stopProbes()
	s.mu.Unlock()
	s.probes.Wait()
	s.enforcer.Close()
}
