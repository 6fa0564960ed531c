package memo

import (
	"slices"
	"strings"
	"testing"

	"ballast/telemetry"
)

func TestListsAreKnownByPlaceUntilTheyTakeTooMuch(t *testing.T) {
	var l Lists[int]
	list := []telemetry.Metric{{Name: strings.Repeat("x", maxBytes/3)}, {Name: "y"}}
	l.Put(list, 1)
	l.Put(list[:1], 2)
	if value, _ := l.Get(list); value != 1 {
		t.Errorf("got %d, want 1", value)
	}
	other := slices.Clone(list)
	if _, ok := l.Get(other); ok {
		t.Error("a copy is known")
	}
	l.Put(other, 3)
	if value, _ := l.Get(other); value != 3 || len(l.values) != 1 {
		t.Errorf("got %d among %d lists, want 3 alone", value, len(l.values))
	}
}
