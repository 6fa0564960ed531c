package chunk

import (
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

func encode(t failer, times []int64, values [][]float64) []byte {
	t.Helper()
	data, err := Encode(times, values)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return data
}

// holds compares the bits of every report whose place is a multiple of stride.
func holds(t failer, data []byte, times []int64, values [][]float64, stride int) {
	t.Helper()
	r, err := NewReader(data)
	if err != nil || !slices.Equal(r.Times, times) {
		t.Fatalf("got %+v, %v; want the times %v", r, err, times)
	}
	for i := 0; i < len(times); i += stride {
		got, err := r.Values(i)
		if err != nil || !slices.EqualFunc(got, values[i], sameBits) {
			t.Fatalf("report %d: got %x, %v; want %x", i, got, err, values[i])
		}
	}
}

var odd = []float64{
	math.NaN(), math.Float64frombits(0x7ff0000000000002), math.Float64frombits(math.MaxUint64), math.Inf(1), math.Inf(-1),
	0, math.Copysign(0, -1), math.MaxFloat64, math.SmallestNonzeroFloat64, 1 << 63, -1 << 63, 1<<53 + 2, 1e-18,
}

func TestEveryBitComesBack(t *testing.T) {
	small := rapid.Int64Range(-1000, 1000)
	kinds := []*rapid.Generator[float64]{
		rapid.Just(0.1), rapid.Float64(), rapid.SampledFrom(odd), rapid.Map(rapid.Uint64(), math.Float64frombits),
		rapid.Map(rapid.Int64(), func(n int64) float64 { return float64(n) }),
		rapid.Map(small, func(n int64) float64 { return float64(n) * 4096 }),
		rapid.Map(small, func(n int64) float64 { return float64(n) * 0.01 }),
		rapid.Map(small, func(n int64) float64 { return 100 * float64(n) / 8191 }),
		rapid.Map(small, func(n int64) float64 { return 7 / float64(n) }),
	}
	rapid.Check(t, func(t *rapid.T) {
		times := rapid.SliceOfN(rapid.SampledFrom([]*rapid.Generator[int64]{small, rapid.Int64(), rapid.Just[int64](7)}).Draw(t, "clock"), 1, MaxReports).Draw(t, "times")
		values := make([][]float64, len(times))
		for range rapid.IntRange(0, 6).Draw(t, "metrics") {
			kind := rapid.OneOf(rapid.SliceOfN(rapid.SampledFrom(kinds), 1, 2).Draw(t, "kinds")...)
			for i := range values {
				values[i] = append(values[i], kind.Draw(t, "value"))
			}
		}
		holds(t, encode(t, times, values), times, values, rapid.IntRange(1, 3).Draw(t, "stride"))
	})
}

func TestReadingBackNoticesOneBit(t *testing.T) {
	times, values := []int64{1, 2}, [][]float64{{1}, {0}}
	data := encode(t, times, values)
	if readsBack(data, times, [][]float64{{1}, {math.Copysign(0, -1)}}) || readsBack(data, []int64{1, 3}, values) || readsBack(data[1:], times, values) {
		t.Error("a chunk passed for other reports than its own")
	}
}

// shapes are the usual kinds of metric, each with the most bits that a value may take.
// The fixture is made of them, so the values must not change.
var shapes = []struct {
	name  string
	bits  float64
	value func(i, random int) float64
}{
	{"constant", 0.2, func(int, int) float64 { return 1 << 34 }},
	{"missing", 0.2, func(int, int) float64 { return math.NaN() }},
	{"steady counter", 0.5, func(i, _ int) float64 { return float64(1e12 + 10*i) }},
	{"rare event", 1.5, func(i, _ int) float64 { return float64(i / 100 * 12345) }},
	{"pages", 10, func(_, r int) float64 { return float64(1<<33 + 4096*r) }},
	{"CPU seconds", 10.5, func(i, r int) float64 { return float64(9e7+1000*i+r) / 100 }},
	{"decimal with rounding errors", 12, func(_, r int) float64 { return float64(r) * 0.001 }},
	{"decimal with gaps", 12, func(_, r int) float64 { return []float64{math.NaN(), float64(r) / 100}[min(r%8, 1)] }},
	{"share of a whole", 11, func(_, r int) float64 { return 100 * float64(500_000+r) / 2_034_567 }},
	{"ratio of counts", 28, func(i, r int) float64 { return 100 * float64(r) / float64(1990+i%21) }},
	{"noise", 56, func(i, r int) float64 { return math.Sqrt(float64(2 + i + r)) }},
	{"odd values", 72, func(_, r int) float64 { return odd[r%len(odd)] }},
}

// shaped returns a column of each shape, at times that are 10 s apart with jitter.
func shaped(reports int) (times []int64, values [][]float64) {
	random := rand.NewPCG(1, 2)
	for i := range reports {
		row := make([]float64, len(shapes))
		for j, s := range shapes {
			row[j] = s.value(i, int(random.Uint64()%256))
		}
		times, values = append(times, 1_710_072_000e6+int64(i)*10e6+int64(random.Uint64()%2000)), append(values, row)
	}
	return times, values
}

func TestUsualShapesAreSmall(t *testing.T) {
	times, values := shaped(MaxReports)
	bare := len(encode(t, times, make([][]float64, len(times))))
	if bits := 8 * bare / len(times); bits > 13 {
		t.Errorf("a time with 11 bits of jitter takes %d bits", bits)
	}
	for j, s := range shapes {
		var column [][]float64
		for _, row := range values {
			column = append(column, row[j:j+1])
		}
		if bits := float64(8*(len(encode(t, times, column))-bare)) / MaxReports; bits > s.bits {
			t.Errorf("%s: a value takes %.1f bits, want at most %v", s.name, bits, s.bits)
		}
	}
}

func fixture(t testing.TB) []byte {
	data, err := os.ReadFile("testdata/v1.chunk")
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestVersionOneOpens(t *testing.T) {
	times, values := shaped(120)
	holds(t, fixture(t), times, values, 1)
}

func TestDamageAndLaterVersionsAreRefused(t *testing.T) {
	data := fixture(t)
	for i := range data {
		flipped := slices.Clone(data)
		flipped[i] ^= 1 << (i % 8)
		for _, damaged := range [][]byte{flipped, data[:i]} {
			if _, err := NewReader(damaged); !errors.Is(err, errDamaged) {
				t.Fatalf("byte %d: got %v", i, err)
			}
		}
	}
	if _, err := NewReader(seal([]byte{version + 1})); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("a later version: got %v", err)
	}
}

func TestWrongShapesAreRefused(t *testing.T) {
	for name, values := range map[string][][]float64{"none": nil, "too many": make([][]float64, MaxReports+1), "ragged": {{1}, {1, 2}}} {
		if _, err := Encode(make([]int64, len(values)), values); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

// FuzzChunk takes its input as a chunk with a right checksum, and as values.
func FuzzChunk(f *testing.F) {
	data := fixture(f)
	f.Add(data[:len(data)-4])
	f.Add([]byte{version, 1, 1, 0xff, 0xff, 0xff, 0xff, 0x7f})
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := NewReader(seal(slices.Clone(data))); err == nil {
			if values, err := r.Values(len(r.Times) - 1); err == nil && len(values) != r.width {
				t.Fatalf("got %d values for %d metrics", len(values), r.width)
			}
		}
		var times []int64
		var values [][]float64
		for ; len(data) >= 8 && len(times) < MaxReports; data = data[8:] {
			n := binary.LittleEndian.Uint64(data)
			times, values = append(times, int64(n)), append(values, []float64{math.Float64frombits(n), float64(int16(n)) / float64(n>>56)})
		}
		if len(times) > 0 {
			holds(t, encode(t, times, values), times, values, 1)
		}
	})
}

func BenchmarkChunk(b *testing.B) {
	times, values := shaped(120)
	data := encode(b, times, values)
	for name, work := range map[string]func(){
		"encode": func() { encode(b, times, values) },
		"decode": func() { holds(b, data, times, values, len(times)-1) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				work()
			}
			b.ReportMetric(float64(b.N*len(times)*len(shapes))/b.Elapsed().Seconds(), "samples/s")
		})
	}
}
