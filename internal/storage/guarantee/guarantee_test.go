package guarantee

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"ballast/internal/storage/readplan"
)

func TestParse(t *testing.T) {
	for text, want := range map[string]string{
		Example: Example, " 95 % WITHIN 0.6 s,99.990% available": Example, "99% available": "99% available", "None": "", "": "",
	} {
		if g, err := Parse(text); err != nil || g.String() != want {
			t.Errorf("%q gave %q, %v", text, g, err)
		}
	}
	for _, text := range []string{"fast", "100% available", "0.999% available", "9.9.9% available", "95% within 0ms", "95% within 31s", "99% available, 98% available", Example + ","} {
		if g, err := Parse(text); err == nil {
			t.Errorf("%q gave %q", text, g)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(Example)
	f.Add("1.5% within 1.000001s")
	f.Fuzz(func(t *testing.T, text string) {
		g, _ := Parse(text)
		if again, err := Parse(g.String()); err != nil || again != g {
			t.Fatalf("%+v came back as %+v, %v", g, again, err)
		}
	})
}

func TestWritingNeedsAMajority(t *testing.T) {
	for _, c := range []struct {
		front       float64
		each        []float64
		read, write float64
	}{
		{1, []float64{0.999, 0.999}, 0.999999, 0.998001},
		{1, []float64{0.9, 0.9, 0.9}, 0.999, 0.972},
		{0.5, []float64{0.9}, 0.45, 0.45},
	} {
		if read, write := Availability(c.front, c.each); math.Abs(read-c.read)+math.Abs(write-c.write) > 1e-12 {
			t.Errorf("%+v: got %v and %v", c, read, write)
		}
	}
}

func TestHostTakesTheCheapestSetOrSaysWhatIsOnOffer(t *testing.T) {
	offer := func(name string, price float64, latency time.Duration) Offer {
		return Offer{name, 0.999, price, readplan.Backend{Cost: price, Latencies: readplan.NewLatencies([]time.Duration{latency, 2 * latency})}}
	}
	m := Market{Front: 0.99999, Replicas: 2, Reads: 10, Offers: []Offer{
		offer("hot", 9, 50*time.Millisecond), offer("cold", 1, time.Second), offer("cool", 2, time.Second), offer("warm", 3, 200*time.Millisecond),
	}}
	for text, want := range map[string]string{
		"none":              "[cold cool] <nil>",
		"99.99% available":  "[cold cool warm] <nil>",
		"95% within 400ms":  "[cold warm] <nil>",
		"95% within 100ms":  "[hot cold] <nil>",
		"99.999% available": "the best on offer is 99.9987% for writing and 99.99899% for reading",
		"95% within 60ms":   "the best on offer is 50% within 60ms, or 95% within 100ms",

		"99.99% available, 95% within 100ms": "[hot cold cool] <nil>",
	} {
		g, _ := Parse(text)
		if h, err := m.Host(g); !strings.Contains(fmt.Sprint(h.Names, err), want) || len(h.Names) < 2 {
			t.Errorf("%s: got %v, %v; want %s", text, h.Names, err, want)
		}
	}
}
