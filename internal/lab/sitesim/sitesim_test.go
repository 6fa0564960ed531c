package sitesim

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"
)

func TestOneReadCostsItsLinksAndItsRepeatNone(t *testing.T) {
	p := Plan{Files: []File{{Size: wanRate}}, Room: 1, Events: []Event{{Site: Sites - 1}, {At: time.Minute, Site: Sites - 1}}}
	for keeping, links := range map[Keeping]int64{None: 8, LRU: 4, CostModel: 4} {
		o, err := p.Run(t.Context(), Arm{Keeping: keeping})
		if want := time.Duration(links) * time.Second / 2; err != nil || o.WANBytes != links*wanRate || o.Response.Truncate(time.Second) != want {
			t.Errorf("%d: %+v, %v", keeping, o, err)
		}
	}
}

func TestTheSeedFixesTheOutcome(t *testing.T) {
	var outcomes [2]Outcome
	for i := range outcomes {
		var err error
		if outcomes[i], err = Shifting(1, false, time.Second, 20*time.Second).Run(t.Context(), Arm{CostModel, true}); err != nil {
			t.Fatal(err)
		}
	}
	if outcomes[0] != outcomes[1] {
		t.Errorf("%+v", outcomes)
	}
}

func TestATraceIsRenumberedAndAPackedOneRefused(t *testing.T) {
	path := filepath.Join(t.TempDir(), "trace")
	for head, valid := range map[string]bool{"\x00\x00\x09\x09\x00\x00\x00\x00": true, "\xfd7zXZ\x00\x00\x00": false, "odd": false} {
		if err := os.WriteFile(path, append([]byte(head), make([]byte, 40)...), 0o600); err != nil {
			t.Fatal(err)
		}
		if trace, err := ReadTrace(path); (err == nil) != valid || valid && !slices.Equal(trace[:3], []int{0, 1, 1}) {
			t.Errorf("%q: %v, %v", head, trace, err)
		}
	}
}
