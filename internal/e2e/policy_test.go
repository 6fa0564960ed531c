package e2e

import (
	"encoding/json"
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

// slowNode reports five nodes, of which n2 is slow, and feedback that suffers from
// it for as long as the gateway reads from it.
func slowNode(t *testing.T, js jetstream.JetStream, url string, gateway *enforce.Enforcer) {
	metrics := []telemetry.Metric{{Name: "read_latency_seconds"}}
	repeat(t, 50*time.Millisecond, func() error {
		var reports []telemetry.Report
		for i, latency := range []float64{0.01, 0.011, 0.05, 0.009, 0.01} {
			reports = append(reports, telemetry.Report{Node: fmt.Sprint("n", i), Time: time.Now(), Metrics: metrics, Values: []float64{latency}})
		}
		messages, err := telemetry.EncodeReports(reports)
		if err != nil {
			return err
		}
		// The server is killed on the way, and what is sent meanwhile is not needed.
		_ = post(url, fmt.Sprintf(`{"client": "app", "transfers": [{"operation": "read", "duration_seconds": %g}]}`, 0.01+0.008*gateway.Reads().Of("n2")))
		_ = bus.Publish(t.Context(), js, bus.RelaySubject("cluster"), messages[0], time.Now())
		return nil
	})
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
	broker := bustest.Start(t)
	args := []string{"--dir", t.TempDir(), "--nats", broker.URL, "--window", "250ms", "--config", writeFile(t, "ballast.yaml", `
policy: {mode: approve}
effectors: [{name: hook, kind: throttle, webhook: "`+webhook.URL+`"}]
`)}
	s := serve(t, args...)
	policy := func(args ...string) string {
		t.Helper()
		return ballast(t, with(args, "policy", "--server", s.url)...).stdout
	}
	const id = "slow-node-reads"
	explain := func() view.Explanation { return get[view.Explanation](s, "policies/"+id) }

	nc, err := nats.Connect(broker.URL)
	check(t, err)
	t.Cleanup(nc.Close)
	gateway := enforce.New(enforce.Options{Name: "gateway-1", Role: enforce.Gateway})
	check(t, gateway.Attach(nc))
	t.Cleanup(gateway.Close)
	slowNode(t, broker.JetStream(), s.url, gateway)

	s.await("the slow node has waited a while for approval", func(status view.Status) bool {
		// By the second model, there are enough windows without the policy to compare it with.
		return len(status.Policies) > 0 && status.Policies[0].KeepFor("n2") == 0.05 && status.Model != nil && status.Model.Version > 1
	})
	if list := policy("list"); !strings.Contains(list, "needs-approval") || gateway.Reads().Of("n2") != 1 {
		t.Fatalf("reads avoid %v under\n%s", gateway.Reads(), list)
	}
	policy("approve", id, "--who", "ada", "--why", "its disk is failing")
	s.await("the gateway applies it, and it is seen to help", func(view.Status) bool {
		e := explain()
		return e.Effect != nil && e.Effect.Verdict == govern.Helps && e.Effect.With > 12 &&
			slices.ContainsFunc(e.Effect.Figures, func(c govern.Change) bool { return math.Abs(c.With-0.0104) < 1e-5 }) && // past the ramp
			len(e.Enforcers) == 1 && slices.Contains(e.Enforcers[0].Policies, id)
	})
	explained := policy("explain", id)
	t.Log(explained)
	for _, want := range []string{"n2 gets 5.0%", "gateway-1", "read latency (s) went from 18 ms to 10.4 ms", "ada (127.0.0.1)"} {
		if !strings.Contains(strings.Join(strings.Fields(explained), " "), want) {
			t.Errorf("the explanation lacks %q", want)
		}
	}

	policy("set", "throttle", "--class", "repair", "--keep", "0.5", "--for", "10m")
	policy("revoke", id)
	bustest.Eventually(t, "both act", func() bool { return lastCall.Load() == effector.Apply && gateway.Reads().Of("n2") == 1 })
	refused(t, 1, "the policies are: set-throttle-repair, slow-node-reads", "policy", "--server", s.url, "revoke", "slow")
	refused(t, 1, "either keep", "policy", "--server", s.url, "set", "throttle")
	refused(t, 2, "name one policy", "policy", "approve")

	s.end(syscall.SIGKILL)
	s = serve(t, args...)
	standings := parse[view.Policies](t, policy("list", "--json")).Standings
	if standings[0].Status != govern.Active || standings[1].Status != govern.Revoked {
		t.Errorf("after a restart: %+v", standings)
	}
	if past := get[[]view.Application](s, "applications?policy="+id); len(past) != 1 || !past[0].To.After(past[0].From) || past[0].Effect.Verdict != govern.Helps {
		t.Errorf("%+v", past)
	}
	policy("revoke", "set-throttle-repair")
	s.await("the webhook's revert is logged", func(view.Status) bool {
		return lastCall.Load() == effector.Revert && strings.Count(policy("log", "set-throttle-repair"), "revert") == 1
	})
	policy("restore", id)
	policy("pause")
	t.Log(policy("list"), policy("log"))
	if e := explain(); e.Status != govern.Suspended {
		t.Errorf("%+v", e.Standing)
	}
}
