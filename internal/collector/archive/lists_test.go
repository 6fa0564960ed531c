package archive

import (
	"slices"
	"testing"
	"time"
)

func TestAScanDropsListsThatHaveCeased(t *testing.T) {
	a := databases[0].at(t, databases[0].create(t))
	a.add(report("a", noon, 1), report("a", noon, 1, 2))
	c := listCache{bytes: maxListBytes}
	for _, step := range []struct {
		after   time.Duration
		metrics int
		held    int
	}{{0, 1, 1}, {time.Second, 2, 2}, {time.Hour, 2, 1}, {time.Hour + time.Second, 1, 2}} {
		r := row{Report: report("a", noon.Add(step.after), slices.Repeat([]float64{1}, step.metrics)...)}
		r.list = encodeList(r.Metrics).id
		same(t, "list", must(c.of(t.Context(), a.read(), r)), r.Metrics)
		same(t, "lists held", len(c.lists), step.held)
	}
}
