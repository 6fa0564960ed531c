package stores

import (
	"bytes"
	_ "embed"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	"ballast/internal/dashboards/view"
)

var (
	//go:embed testdata/v1.json
	versionOne []byte
	noon       = time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)
)

func TestVersionOneIsHeardAndGrowsStale(t *testing.T) {
	var b Board
	for i, want := range []bool{true, false} {
		if changed, err := b.Hear(versionOne, noon.Add(time.Duration(i-1)*Interval)); err != nil || changed != want {
			t.Fatalf("message %d: changed is %v, %v", i, changed, err)
		}
	}
	want := []view.Store{{
		Gateway: "gw1", Time: noon, Replicas: 3, Short: 2, Lost: 1, Owed: 3,
		Nodes: []view.StoreNode{{
			Name: "n1", Domain: "rack1", Position: 0.25, State: "active", AwaySince: noon, Problem: "unreachable", Capacity: 100, Used: 40, Free: 60, Blocks: 7,
		}},
		Passes: []view.Pass{{Kind: "repair", Started: noon.Add(10 * time.Minute), Done: 0.5, Blocks: 4, Copied: 2, CopiedBytes: 20, Bad: 1, Short: 2}},
	}}
	if got := b.List(noon.Add(staleAfter)); !reflect.DeepEqual(got, want) {
		t.Errorf("%+v", got)
	}
	if late, gone := b.List(noon.Add(time.Minute)), b.List(noon.Add(2*forgetAfter)); !late[0].Stale || len(gone) > 0 {
		t.Errorf("%+v, then %+v", late, gone)
	}
}

func TestLimits(t *testing.T) {
	var b Board
	for message, mention := range map[string]string{
		`{`: "JSON", `{"format_version":1}`: "gateway", `{"store":{"gateway":"g"}}`: "format_version",
		`{"format_version":2,"store":[]}`: "upgrade", strings.Repeat(" ", MaxBytes+1): "limit",
		`{"format_version":1,"store":{"gateway":"g","bill":{"accounts":[{}` + strings.Repeat(",{}", maxEntries) + `]}}}`: "lists over",
	} {
		if _, err := b.Hear([]byte(message), noon); err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("%.40q: %v", message, err)
		}
	}
	for i := range maxGateways + 1 {
		if _, err := b.Hear(bytes.Replace(versionOne, []byte("gw1"), fmt.Append(nil, i), 1), noon); (err != nil) != (i == maxGateways) {
			t.Fatalf("gateway %d: %v", i, err)
		}
	}
	if _, err := b.Hear(versionOne, noon.Add(2*staleAfter)); err != nil {
		t.Errorf("silent gateways keep out a live one: %v", err)
	}
	if _, err := Encode(view.Store{Nodes: make([]view.StoreNode, 20_000)}); err == nil {
		t.Error("a message that NATS would refuse was made")
	}
}

func FuzzHear(f *testing.F) {
	f.Add(versionOne)
	f.Fuzz(func(t *testing.T, data []byte) {
		var b Board
		if _, err := b.Hear(data, noon); err == nil {
			if s := b.List(noon)[0]; s.Gateway == "" || s.Nodes == nil || s.Passes == nil || s.Stale {
				t.Fatalf("accepted %+v", s)
			}
		}
	})
}
