package enforce_test

import (
	"os"
	"reflect"
	"slices"
	"testing"
	"time"

	"ballast/internal/bus/bustest"
	"ballast/internal/policies/enforce"
	"ballast/internal/policies/lease"
	"ballast/policies"
)

func TestEachRoleAppliesItsOwnLevers(t *testing.T) {
	policy := func(id string, kind policies.Kind, class policies.Class, keep float64, nodes ...string) policies.Policy {
		p := policies.Policy{ID: id, Kind: kind, Mode: policies.Enforce, Keep: keep, Scope: policies.Scope{Class: class, Nodes: nodes}}
		p.NodeKeep = map[string]float64{"a": keep}
		return p
	}
	observed := policy("observed", policies.Throttle, "", 0.5)
	observed.Mode = policies.Observe
	all := []policies.Policy{
		observed, policy("all", policies.Throttle, policies.Write, 0.5), policy("repair", policies.Throttle, policies.Repair, 0.5),
		policy("here", policies.Throttle, policies.Read, 0.5, "a"), policy("there", policies.Throttle, policies.Read, 0.5, "b"),
		policy("open", policies.Throttle, "", 1), policy("invalid", policies.Throttle, "", 0),
		policy("new class", policies.Throttle, "scrub", 0.5), policy("new kind", "drain", "", 0.5, "a"),
		policy("reads", policies.AvoidReads, "", 0.2, "a"), policy("reads too", policies.AvoidReads, "", 0.6, "a", "b"),
		policy("nobody", policies.AvoidWrites, "", 0.2),
	}
	for role, want := range map[enforce.Role][]string{
		enforce.Node: {"all", "here", "repair"}, enforce.Proxy: {"all", "here"}, enforce.Gateway: {"reads", "reads too"},
	} {
		e := enforce.New(enforce.Options{Name: "a", Role: role})
		if e.Set(all); !slices.Equal(e.Report().Policies, want) {
			t.Errorf("a %s applies %q, want %q", role, e.Report().Policies, want)
		}
		if role != enforce.Gateway {
			continue
		}
		if r := e.Reads(); r.Of("a") != 0.2 || r.Of("b") != 0 || r.Of("c") != 1 || len(e.Writes()) > 0 {
			t.Errorf("reads %v, writes %v", r, e.Writes())
		}
		if !e.ThrottledAt("b", read) || e.ThrottledAt("c", read) || !e.ThrottledAt("c", write) {
			t.Error("wrong about where requests are throttled")
		}
	}
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for", what)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestReportsFollowPolicies(t *testing.T) {
	js := bustest.Start(t).JetStream()
	reports := func() []enforce.Report {
		all, err := enforce.Reports(t.Context(), js)
		check(t, err)
		return all
	}
	if got := reports(); len(got) > 0 {
		t.Fatalf("before any enforcer: %v", got)
	}
	publisher, err := lease.NewPublisher(t.Context(), js, nil)
	check(t, err)
	e := enforce.New(enforce.Options{Name: "rack 1/node.*", Role: enforce.Node})
	defer e.Close()
	check(t, e.Attach(js.Conn()))
	for _, inForce := range [][]policies.Policy{{throttle(policies.Write, 0.5, 0)}, nil} {
		_, err = publisher.Sync(t.Context(), inForce, time.Now(), time.Minute)
		check(t, err)
		await(t, "a report", func() bool {
			got := reports()
			return len(got) == 1 && got[0].Enforcer == "rack 1/node.*" && len(got[0].Policies) == len(inForce)
		})
	}
	e.Close()

	kv, err := js.KeyValue(t.Context(), "BALLAST_ENFORCERS")
	check(t, err)
	fixture, err := os.ReadFile("testdata/report-v1.json")
	check(t, err)
	for key, value := range map[string]string{"node=20node1": string(fixture), "node=20another": string(fixture), "newer": `{"version":2}`, "broken": "{"} {
		_, err = kv.PutString(t.Context(), key, value)
		check(t, err)
	}
	got := reports()
	if len(got) != 1 || !reflect.DeepEqual(got[0], enforce.Report{
		Enforcer: "node1", Role: enforce.Node, Policies: []string{"throttle-repair"}, Delayed: 12, Refused: 3, Time: got[0].Time,
	}) {
		t.Errorf("want only the fixture, got %+v", got)
	}
}
