package effector

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"ballast/internal/config"
	"ballast/policies"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// directory is a Store.
type directory struct {
	path string
	full atomic.Bool
}

func (d *directory) Checkpoint(_ context.Context, name string) ([]byte, error) {
	return os.ReadFile(filepath.Join(d.path, name))
}

func (d *directory) PutCheckpoint(_ context.Context, name string, document []byte) error {
	if d.full.Load() {
		return errors.New("disk full")
	}
	return os.WriteFile(filepath.Join(d.path, name), document, 0o600)
}

func throttle(id string, keep float64) policies.Policy {
	return policies.Policy{ID: id, Kind: policies.Throttle, Mode: policies.Enforce, Scope: policies.Scope{Class: policies.Repair}, Keep: keep}
}

func avoid(keep map[string]float64) policies.Policy {
	p := policies.Policy{ID: "slow", Kind: policies.AvoidReads, Mode: policies.Enforce, NodeKeep: keep}
	for node := range keep {
		p.Scope.Nodes = append(p.Scope.Nodes, node)
	}
	return p
}

// rig is a runner in virtual time, whose webhook is answered without a socket.
type rig struct {
	*testing.T
	*Runner
	store *directory
	stop  func() error
	began time.Time
	down  atomic.Bool
	// deposed hides the runner's method, which reads it.
	deposed atomic.Bool

	mu    sync.Mutex
	calls []string
}

func virtual(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) { test(&rig{T: t, store: &directory{path: t.TempDir()}, began: time.Now()}) })
}

func (r *rig) start(inForce ...policies.Policy) {
	runner := must(New(Options{Store: r.store, NotFound: fs.ErrNotExist, Effectors: []config.Effector{{Name: "ops", Webhook: "http://127.0.0.1/"}}}))
	runner.effectors[0].http.Transport, runner.o.Deposed = r, func(context.Context) bool { return r.deposed.Load() }
	runner.Set(inForce)
	ctx, cancel := context.WithCancel(r.Context())
	done := make(chan error, 1)
	go func() { done <- runner.Run(ctx) }()
	stop := sync.OnceValue(func() error { cancel(); return <-done })
	r.Runner, r.stop = runner, stop
	r.Cleanup(func() { _ = stop() })
	synctest.Wait()
}

func (r *rig) RoundTrip(request *http.Request) (*http.Response, error) {
	var c Call
	err := json.NewDecoder(request.Body).Decode(&c)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.calls = append(r.calls, fmt.Sprint(time.Since(r.began), " ", c.Action, " ", c.Lever, " ", c.Keep))
	w := httptest.NewRecorder()
	if r.down.Load() {
		w.WriteHeader(http.StatusBadGateway)
	}
	return w.Result(), err
}

// hold puts policies in force for a time.
func (r *rig) hold(d time.Duration, inForce ...policies.Policy) {
	r.Set(inForce)
	time.Sleep(d)
	synctest.Wait()
}

// expect checks the calls made since the last check.
func (r *rig) expect(want ...string) {
	r.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Equal(slices.Sorted(slices.Values(r.calls)), slices.Sorted(slices.Values(want))) {
		r.Errorf("calls %q, want %q", r.calls, want)
	}
	r.calls = nil
}

func TestRampsAndRenewalsMakeFewCalls(t *testing.T) {
	virtual(t, func(r *rig) {
		r.start()
		for i := range 600 {
			p := throttle("t", max(0.9-float64(i)/70, 0.2)+float64(i%2)/100)
			p.Expires, p.Reason = time.Now().Add(time.Minute), fmt.Sprint("risk ", i)
			r.hold(1100*time.Millisecond, p)
		}
		r.expect("0s apply throttle repair 0.9", "30s apply throttle repair 0.5", "1m0s apply throttle repair 0.2")
		time.Sleep(time.Hour)
		r.expect("11m58.9s revert throttle repair 1")
	})
}

func TestFlappingIsDamped(t *testing.T) {
	virtual(t, func(r *rig) {
		r.start()
		for range 7 {
			r.hold(4*time.Second, throttle("t", 0.5))
			r.hold(4 * time.Second)
		}
		r.expect("0s apply throttle repair 0.5", "4s revert throttle repair 1", "34s apply throttle repair 0.5", "36s revert throttle repair 1")
	})
}

func TestPoliciesOnOneLeverDoNotUndoEachOther(t *testing.T) {
	virtual(t, func(r *rig) {
		observed := throttle("c", 0.1)
		observed.Mode = policies.Observe
		r.start()
		r.hold(time.Minute, throttle("a", 0.5), throttle("b", 0.25), observed)
		r.hold(time.Minute, throttle("a", 0.5), observed)
		r.hold(time.Minute, observed)
		r.expect("0s apply throttle repair 0.25", "1m0s apply throttle repair 0.5", "2m0s revert throttle repair 1")
	})
}

func TestEachNodeIsCalledForByItself(t *testing.T) {
	virtual(t, func(r *rig) {
		r.start()
		r.hold(time.Minute, avoid(nil))
		r.hold(time.Minute, avoid(map[string]float64{"a": 0.5, "b": 0}))
		r.hold(time.Minute, avoid(map[string]float64{"a": 1, "b": 0}))
		if err := r.stop(); err != nil || len(r.Owed()) > 0 {
			r.Errorf("stopping: %v, still owing %v", err, r.Owed())
		}
		r.expect("1m0s apply avoid-reads on a 0.5", "1m0s apply avoid-reads on b 0.05", "2m0s revert avoid-reads on a 1", "3m0s revert avoid-reads on b 1")
	})
}

func TestFailuresAreRetriedAndAFailedApplyIsReverted(t *testing.T) {
	virtual(t, func(r *rig) {
		r.start()
		r.down.Store(true)
		r.hold(10*time.Second, throttle("t", 0.5))
		r.expect("0s apply throttle repair 0.5", "1s apply throttle repair 0.5", "3s apply throttle repair 0.5", "7s apply throttle repair 0.5")
		r.hold(2 * time.Second)
		r.down.Store(false)
		r.hold(time.Hour)
		r.expect("10s revert throttle repair 1", "11s revert throttle repair 1", "13s revert throttle repair 1")
	})
}

func TestWhatShutdownCouldNotRevertIsRevertedAtTheNextStart(t *testing.T) {
	virtual(t, func(r *rig) {
		r.start(throttle("t", 0.5))
		r.down.Store(true)
		if r.stop() == nil {
			r.Error("a lever was left applied without an error")
		}
		r.expect("0s apply throttle repair 0.5", "0s revert throttle repair 1", "1s revert throttle repair 1", "3s revert throttle repair 1")
		r.down.Store(false)
		r.start()
		_ = r.stop()
		r.start()
		r.expect("3s revert throttle repair 1")
	})
}

func TestStartAfterACrash(t *testing.T) {
	for want, inForce := range map[string][]policies.Policy{
		"0s revert avoid-reads on a 1": nil, "0s apply avoid-reads on a 0.25": {avoid(map[string]float64{"a": 0.25})},
	} {
		virtual(t, func(r *rig) {
			_ = r.store.PutCheckpoint(r.Context(), checkpointName, must(os.ReadFile("testdata/v1.json")))
			r.start(inForce...)
			r.expect(want)
			if _ = r.stop(); len(r.Owed()) != 1 || r.Owed()[0].Effector != "removed" {
				r.Errorf("owing %v, want only what the removed effector left", r.Owed())
			}
		})
	}
}

func TestNothingIsAppliedThatCouldBeForgotten(t *testing.T) {
	virtual(t, func(r *rig) {
		_ = r.store.PutCheckpoint(r.Context(), checkpointName, []byte(`{"version":2}`))
		r.start(throttle("t", 0.5))
		_ = r.stop()
		_ = os.Remove(filepath.Join(r.store.path, checkpointName))
		r.store.full.Store(true)
		r.start()
		r.hold(2*time.Second, throttle("t", 0.5))
		r.expect()
		r.store.full.Store(false)
		time.Sleep(time.Minute)
		r.expect("3s apply throttle repair 0.5")
	})
}

func TestADeposedRunnerLeavesTheLeversToItsSuccessor(t *testing.T) {
	virtual(t, func(r *rig) {
		r.start(throttle("t", 0.5))
		r.expect("0s apply throttle repair 0.5")
		r.deposed.Store(true)
		r.hold(time.Minute, throttle("t", 0.2))
		r.hold(time.Minute)
		if err := r.stop(); err != nil {
			t.Error(err)
		}
		r.expect()
		r.deposed.Store(false)
		r.start()
		r.expect("2m0s revert throttle repair 1")
	})
}
