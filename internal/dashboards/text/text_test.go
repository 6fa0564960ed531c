package text

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"ballast/internal/dashboards/view"
	"ballast/internal/policies/enforce"
	"ballast/internal/policies/govern"
	"ballast/modeler"
)

var update = flag.Bool("update", false, "rewrite the expected output in testdata")

// exampleModel is a saved "ballast analyze --json", so that these tests do not
// follow the modeler's every digit.
func exampleModel(t *testing.T) (m view.Model) {
	t.Helper()
	document, err := os.ReadFile("testdata/model.json")
	if err = errors.Join(err, json.Unmarshal(document, &m)); err != nil {
		t.Fatal(err)
	}
	return m
}

func golden(t *testing.T, name string, got *strings.Builder, err error) {
	t.Helper()
	path := "testdata/" + name
	if *update {
		err = errors.Join(err, os.WriteFile(path, []byte(got.String()), 0o644))
	}
	want, readErr := os.ReadFile(path)
	if err = errors.Join(err, readErr); err != nil || got.String() != string(want) {
		t.Errorf("error %v, or the output is not that of %s; if it is right, run with -update:\n%s", err, path, got)
	}
}

func TestModel(t *testing.T) {
	var out strings.Builder
	golden(t, "model.txt", &out, Model(&out, exampleModel(t)))
}

func TestStatus(t *testing.T) {
	now := time.Date(2025, 3, 4, 12, 0, 0, 0, time.UTC)
	policy := exampleModel(t).Policies[0]
	policy.Issued, policy.Expires = now.Add(-3*time.Minute), now.Add(time.Minute)
	status := view.Status{
		Time: now, Nodes: 23, NodesUp: 21, Samples: 69120, Feedback: 1440, Backlog: 1, Drift: 0.05,
		State: view.Current{
			ID: 4, Name: "high read_mb_per_s", Grade: modeler.Good, Why: "clients fare no worse in it",
			Since: now.Add(-4 * time.Minute), Risk: 0.39, HorizonSeconds: 300,
		},
		Model:    &view.ModelVersion{Version: 3, Created: now.Add(-5 * time.Hour), Reason: "the history grew from 960 to 1440 windows"},
		Warnings: []string{"node store-23 has a wrong clock"},
	}
	status.Policies = append(status.Policies, policy)
	var nodes []view.Node
	for i := range status.Nodes {
		nodes = append(nodes, view.Node{Name: fmt.Sprint("store-", i+1), Group: "rack1", Health: view.Up, Last: now, Heard: now.Add(-2 * time.Second)})
	}
	nodes[0].Name = "bold\x1b[1m"
	nodes[21].Health, nodes[21].Heard, nodes[21].Last = view.Silent, now.Add(-time.Hour), now.Add(-time.Hour)
	nodes[22].Health = view.WrongClock

	var out, all strings.Builder
	golden(t, "status.txt", &out, Status(&out, status, nodes, []view.Store{{Gateway: "store-2"}, {Gateway: "unheard"}}, false))
	if err := Status(&all, status, nodes, nil, true); err != nil || strings.Count(all.String(), "rack1") != len(nodes) || strings.Contains(all.String(), "\x1b") {
		t.Errorf("%v\n%s", err, &all)
	}
}

func TestAnExplanationOfAFleetIsShortAndStartsWithTheAvoided(t *testing.T) {
	var e view.Explanation
	e.Policy.ID, e.Events = "p", []govern.Event{{}}
	for i := range 1000 {
		name := fmt.Sprint("n", i)
		e.Nodes, e.Events[0].Nodes = append(e.Nodes, govern.NodeStanding{Node: name, Capped: i < 999}), append(e.Events[0].Nodes, name)
		e.Enforcers = append(e.Enforcers, enforce.Report{Enforcer: name, Policies: []string{"p"}})
	}
	var out strings.Builder
	err := Explanation(&out, e)
	if got := out.String(); err != nil || !strings.Contains(got, "Nodes\n  n999 ") || strings.Contains(got, "n500") || strings.Count(got, "980 more") != 3 {
		t.Errorf("%v\n%s", err, got)
	}
}
