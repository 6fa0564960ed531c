package e2e

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/internal/dashboards/view"
	"ballast/internal/policies/effector"
	"ballast/internal/policies/enforce"
	"ballast/internal/policies/govern"
	"ballast/telemetry"
)

// simulate sends, for two instants of each window, what at says that nodes measured and
// a client waited. A starved machine sends them late, but leaves none out.
func simulate(t *testing.T, js jetstream.JetStream, window time.Duration, at func(time.Time) ([]telemetry.Report, time.Duration)) {
	due := time.Now()
	repeat(t, window/2, func() error {
		var reports []telemetry.Report
		felt, next := telemetry.Feedback{ID: rand.Text(), Client: "app"}, due
		for ; !next.After(time.Now()); next = next.Add(window / 2) {
			measured, waited := at(next)
			reports, felt.Transfers = append(reports, measured...), append(felt.Transfers, telemetry.Transfer{Time: next, Operation: "read", Bytes: 1000, Duration: waited})
		}
		if len(reports) == 0 {
			return nil
		}
		messages, unencoded := telemetry.EncodeReports(reports)
		feedback, err := telemetry.EncodeFeedback(felt)
		if err := errors.Join(unencoded, err); err != nil {
			return err
		}
		err = bus.Publish(t.Context(), js, bus.FeedbackSubject(felt.Client), feedback, time.Time{})
		for _, message := range messages {
			err = errors.Join(err, bus.Publish(t.Context(), js, bus.RelaySubject("cluster"), message, time.Now()))
		}
		if err == nil {
			due = next
		}
		return nil
	})
}

// slowNode is five nodes, of which n2 is slow, and a client that suffers from it for as long as the gateway reads from it.
func slowNode(gateway *enforce.Enforcer) func(time.Time) ([]telemetry.Report, time.Duration) {
	metrics := []telemetry.Metric{{Name: "read_latency_seconds"}}
	return func(at time.Time) (reports []telemetry.Report, _ time.Duration) {
		for i, latency := range []float64{0.01, 0.011, 0.05, 0.009, 0.01} {
			reports = append(reports, telemetry.Report{Node: fmt.Sprint("n", i), Time: at, Metrics: metrics, Values: []float64{latency}})
		}
		return reports, time.Duration((10 + 8*gateway.Reads().Of("n2")) * float64(time.Millisecond))
	}
}

// policy runs "ballast policy", and again if a starved server gave up on its archive.
func (s *server) policy(args ...string) string {
	s.t.Helper()
	var r result
	patiently(s.t, fmt.Sprint("the server takes ", args), func() bool {
		r = finish(s.t, command(s.t, "ballast", with(args, "policy", "--server", s.url)...))
		if strings.Contains(r.stderr, "the command is stored") {
			r.code = 0
		}
		return r.code == 0 || !strings.Contains(r.stderr, "deadline exceeded")
	})
	if r.code != 0 {
		s.t.Fatalf("ballast policy %v: %+v", args, r)
	}
	return r.stdout
}

func TestAnOperatorSteersPoliciesThroughTheServer(t *testing.T) {
	t.Parallel()
	var lastCall atomic.Value
	webhook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var call effector.Call
		if json.NewDecoder(r.Body).Decode(&call) == nil {
			lastCall.Store(call.Action)
		}
	}))
	t.Cleanup(webhook.Close)
	const window = 250 * time.Millisecond
	broker := bustest.Start(t)
	args := []string{"--dir", t.TempDir(), "--nats", broker.URL, "--window", window.String(), "--config", writeFile(t, "ballast.yaml", `
policy: {mode: approve, lease: 1h} # so that no stall or slow restart lets a policy lapse
effectors: [{name: hook, kind: throttle, webhook: "`+webhook.URL+`"}]
`)}
	s := serve(t, args...)
	const id = "slow-node-reads"
	explain := func() view.Explanation { return get[view.Explanation](s, "policies/"+id) }

	nc, err := nats.Connect(broker.URL)
	check(t, err)
	t.Cleanup(nc.Close)
	gateway := enforce.New(enforce.Options{Name: "gateway-1", Role: enforce.Gateway})
	check(t, gateway.Attach(nc))
	t.Cleanup(gateway.Close)
	simulate(t, broker.JetStream(), window, slowNode(gateway))

	// A trial takes only the first 60 windows of an application. A server that is starved through them gets another.
	for helps := false; !helps; {
		s.await("there are windows without the policy to compare it with", func(status view.Status) bool {
			e := explain()
			return e.Status == govern.Awaiting && e.Policy.KeepFor("n2") == 0.05 && status.Time.Sub(e.Since) > 20*window && status.Model != nil && gateway.Reads().Of("n2") == 1
		})
		if list := s.policy("list"); !strings.Contains(list, "needs-approval") {
			t.Fatal(list)
		}
		s.policy("approve", id, "--who", "ada", "--why", "its disk is failing")
		s.await("the gateway applies it, and its trial is over", func(status view.Status) bool {
			e := explain()
			helps = e.Effect != nil && e.Effect.Verdict == govern.Helps && e.Effect.With > 12 &&
				slices.ContainsFunc(e.Effect.Figures, func(c govern.Change) bool { return math.Abs(c.With-0.0104) < 1e-5 && math.Abs(c.Without-0.018) < 1e-5 })
			return (helps || status.Time.Sub(e.Since) > 70*window) && len(e.Applying()) == 1 && e.Policy.KeepFor("n2") == 0.05
		})
		if !helps {
			t.Logf("the trial gave %+v", explain().Effect)
			s.policy("revoke", id)
			s.policy("restore", id)
		}
	}
	explained := s.policy("explain", id)
	t.Log(explained)
	for _, want := range []string{"n2 gets 5.0%", "gateway-1", "read latency (s) went from 18 ms to 10.4 ms", "ada (127.0.0.1)"} {
		if !strings.Contains(strings.Join(strings.Fields(explained), " "), want) {
			t.Errorf("the explanation lacks %q", want)
		}
	}

	s.policy("set", "throttle", "--class", "repair", "--keep", "0.5", "--for", "10m")
	s.policy("revoke", id)
	bustest.Eventually(t, "both act", func() bool { return lastCall.Load() == effector.Apply && gateway.Reads().Of("n2") == 1 })
	refused(t, 1, "the policies are: set-throttle-repair, slow-node-reads", "policy", "--server", s.url, "revoke", "slow")
	refused(t, 1, "either keep", "policy", "--server", s.url, "set", "throttle")
	refused(t, 2, "name one policy", "policy", "approve")

	s.end(syscall.SIGKILL)
	s = serve(t, args...)
	standings := parse[view.Policies](t, s.policy("list", "--json")).Standings
	if standings[0].Status != govern.Active || standings[1].Status != govern.Revoked {
		t.Errorf("after a restart: %+v", standings)
	}
	if past := get[[]view.Application](s, "applications?limit=1&policy="+id); len(past) != 1 || !past[0].To.After(past[0].From) || past[0].Effect.Verdict != govern.Helps {
		t.Errorf("%+v", past)
	}
	s.policy("revoke", "set-throttle-repair")
	s.await("the webhook's revert is logged", func(view.Status) bool {
		return lastCall.Load() == effector.Revert && strings.Count(s.policy("log", "set-throttle-repair"), "revert") == 1
	})
	s.policy("restore", id)
	s.policy("pause")
	t.Log(s.policy("list"), s.policy("log"))
	if e := explain(); e.Status != govern.Suspended {
		t.Errorf("%+v", e.Standing)
	}
}
