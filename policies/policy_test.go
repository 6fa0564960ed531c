package policies

import (
	"encoding/json"
	"errors"
	"math"
	"testing"
)

func TestPolicyWithoutALeaseOmitsItsTimes(t *testing.T) {
	got, err := json.Marshal(Policy{ID: "a", Kind: Alert, Mode: Observe, Reason: "why"})
	if want := `{"id":"a","kind":"alert","mode":"observe","reason":"why"}`; err != nil || string(got) != want {
		t.Errorf("got %s, %v", got, err)
	}
}

func TestValidate(t *testing.T) {
	for name, spoil := range map[string]func(*Policy){
		"no id":             func(p *Policy) { p.ID = "" },
		"no mode":           func(p *Policy) { p.Mode = "" },
		"stops all traffic": func(p *Policy) { p.Keep = 0 },
		"keeps too much":    func(p *Policy) { p.Keep = 1.1 },
		"negative rate":     func(p *Policy) { p.Rate = -1 },
		"NaN node share":    func(p *Policy) { p.NodeKeep = map[string]float64{"a": math.NaN()} },
		"NaN evidence":      func(p *Policy) { p.Evidence.Normal = math.NaN() },
		"no metric":         func(p *Policy) { p.Threshold.Metric = "" },
		"would flap":        func(p *Policy) { p.Threshold.Below = true },
	} {
		p := Policy{ID: "a", Kind: Throttle, Mode: Enforce, Keep: 1, Threshold: &Threshold{Metric: "m", Enter: 2, Leave: 1}}
		if err := p.Validate(); err != nil {
			t.Fatal(err)
		}
		if spoil(&p); !errors.Is(p.Validate(), ErrInvalid) {
			t.Errorf("%s: accepted", name)
		}
	}
}

func TestKeepForAffectsOnlyNodesInScope(t *testing.T) {
	p := Policy{Scope: Scope{Nodes: []string{"a", "b"}}, NodeKeep: map[string]float64{"a": 0.5, "c": 0.5}}
	for node, want := range map[string]float64{"a": 0.5, "b": 0, "c": 1} {
		if got := p.KeepFor(node); got != want {
			t.Errorf("%s keeps %g, want %g", node, got, want)
		}
	}
}
