package sites

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"ballast/internal/dashboards/draw"
	"ballast/internal/storage/site/overlay"
)

func TestFormat1AndARepeatedReportGoesStale(t *testing.T) {
	fixture, err := os.ReadFile("testdata/v1.json")
	if err != nil {
		t.Fatal(err)
	}
	now := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	written, err := encode([]overlay.Report{{
		Member: overlay.Member{ID: "1f", Name: "lab"}, Time: now, Parent: "2e", Siblings: []string{"3d"}, Problems: []string{"link to http://a: down"},
		Usage: overlay.Usage{Capacity: 9, Used: 8, Pinned: 7, Reads: 6, Hits: 5, SavedBytes: 4, FetchedBytes: 3},
	}})
	if err != nil || !bytes.Equal(written, bytes.TrimSpace(fixture)) {
		t.Errorf("%s, %v", written, err)
	}
	var b Board
	for _, stale := range []bool{false, true} {
		err := b.Hear(fixture, now)
		if list := b.List(now); err != nil || len(list) != 1 || list[0].Hits != 5 || list[0].Stale != stale {
			t.Errorf("%+v, %v", list, err)
		}
		now = now.Add(2 * staleAfter)
	}
	for message, want := range map[string]string{`{`: "JSON", `{"format_version":2}`: "upgrade", `{"format_version":1,"sites":[{}]}`: "id"} {
		if err := b.Hear([]byte(message), now); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", message, err)
		}
	}
}

func TestAFloodOfSitesIsRefusedUntilItFallsSilent(t *testing.T) {
	var flood []string
	for i := range maxSites + 1 {
		flood = append(flood, fmt.Sprintf(`{"id":"%d"}`, i))
	}
	var b Board
	hear := func(now time.Time, sites ...string) error {
		return b.Hear([]byte(`{"format_version":1,"sites":[`+strings.Join(sites, ",")+`]}`), now)
	}
	now := time.Unix(1e9, 0)
	if err := hear(now, flood...); err == nil || len(b.List(now)) != maxSites {
		t.Errorf("%d sites are kept: %v", len(b.List(now)), err)
	}
	if err := hear(now.Add(2*staleAfter), `{"id":"new"}`); err != nil {
		t.Error(err)
	}
}

func FuzzHear(f *testing.F) {
	f.Add([]byte(`{"format_version":1,"sites":[{"id":"a","parent":"b","siblings":["a"]},{"id":"b","parent":"a"}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		var b Board
		now := time.Unix(1e9, 0)
		if b.Hear(data, now) != nil {
			return
		}
		if list := b.List(now); len(draw.Trees(list)) != len(list) {
			t.Fatalf("not all of %+v would be drawn", list)
		}
	})
}
