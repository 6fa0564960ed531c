package steer

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"ballast/internal/bus/bustest"
	"ballast/internal/memtemp"
	"ballast/internal/policies/lease"
	"ballast/internal/storage/block"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/cluster"
	"ballast/internal/storage/store/enginetest"
	"ballast/internal/storage/storetest"
	"ballast/policies"
)

// The places of metrics in a report.
const readOps, readLatency, writeOps = 0, 1, 2

// rig is a store whose nodes and engine follow the policies on a real NATS.
type rig struct {
	*testing.T
	nats  *bustest.Server
	nodes *storetest.Cluster
	steer *Steer
	store *store.Store
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (r *rig) ok(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func start(t *testing.T, nodes int) *rig {
	t.Parallel()
	r := &rig{T: t, nats: bustest.Start(t), nodes: storetest.Start(t, nodes, storetest.Options{Simulated: true})}
	must(lease.NewPublisher(t.Context(), r.nats.JetStream(), nil))
	nc := r.nats.JetStream().Conn()
	for i := range nodes {
		r.ok(r.nodes.Node(i).Enforcer().Attach(nc))
	}
	o := enginetest.Options(t, r.nodes, cluster.Options{Refresh: time.Hour, Patience: time.Minute, Memory: 24 << 20})
	r.steer = must(Attach(nc, "gateway", &o))
	t.Cleanup(r.steer.Close)
	r.store = enginetest.Open(t, r.nodes, store.Options{Options: o})
	r.ok(r.store.CreateBucket(t.Context(), store.Bucket{Name: "bkt"}))
	return r
}

func (r *rig) await(what string, done func() bool) {
	r.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.Fatal("gave up waiting for", what)
		}
	}
}

// applied counts the policies applied, over all enforcers.
func (r *rig) applied() int {
	count := len(r.steer.Enforcer().Report().Policies)
	for i := range r.nodes.Len() {
		count += len(r.nodes.Node(i).Enforcer().Report().Policies)
	}
	return count
}

func (r *rig) publish(ttl time.Duration, applied int, inForce ...policies.Policy) {
	must(must(lease.NewPublisher(r.Context(), r.nats.JetStream(), nil)).Sync(r.Context(), inForce, time.Now(), ttl))
	r.await("the policies", func() bool { return r.applied() == applied })
}

func (r *rig) put() (store.Object, error) {
	key := rand.Text()
	return r.store.Put(r.Context(), "bkt", key, strings.NewReader(key), store.PutOptions{})
}

func (r *rig) fill(count int) (objects []store.Object) {
	for range count {
		objects = append(objects, must(r.put()))
	}
	return objects
}

func (r *rig) read(objects ...store.Object) {
	for _, o := range objects {
		body := must(r.store.Read(r.Context(), o, 0, o.Size))
		if data := must(io.ReadAll(body)); !bytes.Equal(data, []byte(o.Key)) {
			r.Errorf("read %q from %s", data, o.Key)
		}
		r.ok(body.Close())
	}
}

// seen ends an interval, and returns the values reported for node0, if any, with
// the interval's counts in place of rates.
func (r *rig) seen() []float64 {
	opened := func() time.Time {
		r.steer.mu.Lock()
		defer r.steer.mu.Unlock()
		return r.steer.nodes[r.nodes.Member(0).Addr].opened
	}
	before := opened()
	for _, report := range must(r.steer.Collect(r.Context())) {
		if report.Time = time.Now(); report.Node == "node0" {
			r.ok(report.Validate())
			for _, i := range []int{readOps, writeOps} {
				report.Values[i] = math.Round(report.Values[i] * opened().Sub(before).Seconds())
			}
			return report.Values
		}
	}
	return nil
}

var shunned = map[string]float64{"node0": 0}

// stall lets one write through, and the next after an hour.
var stall = policies.Policy{ID: "stall", Kind: policies.Throttle, Mode: policies.Enforce, Rate: 1, Scope: policies.Scope{Class: policies.Write}}

// stalled starts a write, and returns once every node holds part of it back.
func (r *rig) stalled() <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := r.put()
		done <- err
	}()
	for i := range r.nodes.Len() {
		r.await("a delay", func() bool { return r.nodes.Node(i).Enforcer().Report().Delayed > 0 })
	}
	return done
}

func TestThrottleSlowsItsClassOnly(t *testing.T) {
	r := start(t, 3)
	objects := r.fill(10)
	r.publish(time.Hour, 3, stall)
	written := r.stalled()
	r.read(objects...)
	if seen := r.seen(); len(written) > 0 || seen[writeOps] != 10 {
		t.Fatalf("the write was not held, or was timed as the node's own: %v", seen)
	}
	r.publish(time.Hour, 0)
	r.ok(<-written)
}

func TestThrottledWritesLeaveBuffersForReads(t *testing.T) {
	r := start(t, 3)
	objects := r.fill(1)
	r.publish(time.Hour, 3, stall)
	r.stalled()
	ctx, cancel := context.WithCancel(t.Context())
	var writers sync.WaitGroup
	defer writers.Wait()
	defer cancel()
	for range 3 {
		writers.Go(func() {
			if _, err := r.store.Put(ctx, "bkt", "endless", rand.Reader, store.PutOptions{}); !errors.Is(err, context.Canceled) {
				t.Errorf("the read had to wait for this write to be refused: %v", err)
			}
		})
	}
	c := r.store.Cluster()
	r.await("the writers to run out of buffers", c.Uploads.Contended)
	r.read(objects...)
	if buf := c.Buffers.TryGet(block.DefaultSize); buf == nil {
		t.Error("no room for a whole block")
	}
}

func TestPoliciesLapseWithoutNATS(t *testing.T) {
	const ttl = 6 * time.Second
	r := start(t, 3)
	objects, began := r.fill(3), time.Now()
	r.publish(ttl, 4, stall, avoid(policies.AvoidReads, shunned))
	written := r.stalled()
	r.nats.Stop()
	r.read(objects...)
	// Had the throttle outlived its lease, it would have refused the write.
	if r.ok(<-written); time.Since(began) < ttl/2 {
		t.Errorf("the lease of %s ended after %s", ttl, time.Since(began))
	}
	r.await("every policy to lapse", func() bool { return r.applied() == 0 })
	r.read(r.fill(3)...)
}

func TestAvoidanceShiftsTrafficAndProbesTakeItsPlace(t *testing.T) {
	r := start(t, 4)
	objects := r.fill(60)
	r.publish(time.Hour, 2, avoid(policies.AvoidReads, shunned), avoid(policies.AvoidWrites, shunned))
	held := must(r.nodes.Node(0).Info(t.Context())).Blocks
	r.read(append(r.fill(30), objects...)...)
	if seen, now := r.seen(), must(r.nodes.Node(0).Info(t.Context())).Blocks; seen[readOps] != 0 || seen[writeOps] != float64(held) || now != held {
		t.Fatalf("an avoided node went from %d blocks to %d, and was seen as %v", held, now, seen)
	}
	r.steer.probes.Wait()
	r.publish(time.Hour, 0)
	if seen := r.seen(); seen[readOps] < 1 || math.IsNaN(seen[readLatency]) {
		t.Errorf("after a probe: %v", seen)
	}
	r.read(slices.Repeat(objects, 3)...)
	r.fill(30)
	if seen := r.seen(); seen[readOps] < 5 || seen[writeOps] == 0 {
		t.Errorf("traffic did not come back: %v", seen)
	}
}

func TestAvoidedNodeIsUsedWhenItIsNeeded(t *testing.T) {
	r := start(t, 3)
	r.publish(time.Hour, 2, avoid(policies.AvoidReads, shunned), avoid(policies.AvoidWrites, shunned))
	objects := r.fill(5)
	r.nodes.Stop(1)
	r.nodes.Stop(2)
	r.read(objects...)
}

func TestFrozenNodeLooksSlowAndDeadNodeIsNotReported(t *testing.T) {
	r := start(t, 3)
	id := r.fill(1)[0].Extents[0].Block
	c := r.store.Cluster()
	get := func(ctx context.Context) error {
		_, err := c.View().Node(r.nodes.Member(0).ID).Peer.GetBlock(ctx, c.Request(policies.Read), id, nil)
		return err
	}
	r.nodes.Freeze(0)
	ctx, cancel := context.WithTimeout(t.Context(), 2*unanswered)
	defer cancel()
	if err, seen := get(ctx), r.seen(); err == nil || seen[readOps] != 1 || seen[readLatency] < unanswered.Seconds() {
		t.Errorf("after a timeout (%v): %v", err, seen)
	}
	answered := make(chan error)
	go func() { answered <- get(t.Context()) }()
	r.await("a waiting read to count", func() bool { return r.seen()[readLatency] > 3*unanswered.Seconds() })
	r.nodes.Thaw(0)
	r.ok(<-answered)

	r.nodes.Stop(0)
	if err, seen := get(t.Context()), r.seen(); err == nil || seen != nil {
		t.Errorf("a dead node (%v) was reported: %v", err, seen)
	}
	r.nodes.Restart(0)
	if must(c.Look(t.Context())); r.seen() == nil {
		t.Error("a node that is back was not reported")
	}
}

func TestMain(m *testing.M) {
	memtemp.Use()
	m.Run()
}
