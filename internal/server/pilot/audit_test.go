package pilot

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"ballast/internal/collector/archive"
	"ballast/internal/policies/govern"
	"ballast/policies"
)

func TestAnAuditEventOfTheFirstReleaseReadsWhole(t *testing.T) {
	fixture, err := os.ReadFile("testdata/audit-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	a, err := archive.OpenSQLite(t.Context(), filepath.Join(t.TempDir(), "archive.db"))
	if err != nil {
		t.Fatal(err)
	}
	defer a.Close()
	const id = "slow-node-reads"
	noon, nodes := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC), []string{"n2"}
	if err := a.AddAudit(t.Context(), []archive.AuditEntry{{Time: noon, Policy: id, Action: "lifted", Event: string(fixture)}}); err != nil {
		t.Fatal(err)
	}
	want := []govern.Event{{
		Time: noon.Add(30 * time.Minute), Policy: id, Action: govern.Lifted, Mode: policies.Enforce, Nodes: nodes, Who: govern.Self, Why: "n2 has recovered", Since: noon,
		Lever: &policies.Policy{ID: id, Kind: policies.AvoidReads, Mode: policies.Enforce, Source: "slow-node", Scope: policies.Scope{Nodes: nodes}, Reason: "n2 is slow"},
		Effect: &govern.Effect{Verdict: govern.Helps, Why: "reads were quicker", With: 30, Without: 60,
			Figures: []govern.Change{{Figure: "latency", HigherIsBetter: true, Without: 18, With: 10.5, Verdict: govern.Helps, P: 0.001}}},
	}}
	if got, err := (&Pilot{o: Options{Archive: a}}).Audit(t.Context(), archive.AuditQuery{Limit: 10}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}
