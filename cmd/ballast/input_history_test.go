package main

import (
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"ballast/internal/cli"
	"ballast/internal/collector/files"
	"ballast/modeler"
)

func TestModelDoesNotDependOnTheCores(t *testing.T) {
	// Counters with resets and gaps, a node that leaves, and a metric that comes late.
	csv, random := []string{"time,node,bytes_total,load,late"}, rand.New(rand.NewPCG(1, 2))
	var totals [3]int
	for step := range 200 {
		for node := range totals {
			totals[node] += random.IntN(100) * (1 + step/30%2*9)
			if random.IntN(8) == 0 {
				totals[node] = 0
			}
			if random.IntN(3) > 0 && (node > 0 || step < 120) {
				late := map[bool]string{true: fmt.Sprint(step % 7)}[step > 80]
				csv = append(csv, fmt.Sprintf("%d,n%d,%d,%d,%s", 1773482400+50*step, node, totals[node], step/30%2*50+random.IntN(9), late))
			}
		}
	}
	data, err := files.ReadMetrics(t.Context(), []string{"-"}, files.Options{Stdin: strings.NewReader(strings.Join(csv, "\n") + "\n")})
	if err != nil {
		t.Fatal(err)
	}
	fit := func(pieces int) string {
		in := input{progress: cli.NewProgress(io.Discard)}
		h, err := in.historyInPieces(t.Context(), data, modeler.HistoryOptions{Window: time.Minute}, pieces)
		if err != nil {
			t.Fatal(err)
		}
		m, err := modeler.Fit(h, modeler.Options{})
		if err != nil {
			t.Fatal(err)
		}
		document, err := json.Marshal(m)
		if err != nil {
			t.Fatal(err)
		}
		return string(document)
	}
	want := fit(1)
	for _, pieces := range []int{2, 500} {
		if got := fit(pieces); got != want {
			t.Errorf("%d pieces gave\n%s\nand one\n%s", pieces, got, want)
		}
	}
}
