// Package chunk compresses a run of reports that have the same metrics. Every bit
// of every value comes back.
//
// Each metric becomes three series of integers (see fraction), and each series is
// coded by its differences (see rule). Version 1 is a byte with the version, a
// stream of bits, lowest first, and the CRC-32C of both. The bits are:
//
//	the numbers of reports and of metrics
//	the first time, the rule of the times, and the step to each later time
//	for each metric's three series: the first integer and the rule
//	for each later report: the step of each series that is not constant
//
// Steps go report by report so that a reader can stop early, and needs memory only
// for one report: a scan in time order has a chunk open for every node.
package chunk

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"slices"

	"ballast/telemetry"
)

// MaxReports bounds the reports in a chunk.
const MaxReports = 256

const version = 1

var (
	errDamaged = errors.New("the chunk is damaged")
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// Encode compresses 1 to MaxReports reports: their times, in any unit, and for each
// time as many values as for the others. It reads the chunk back, so that the caller
// may delete the reports.
func Encode(times []int64, values [][]float64) ([]byte, error) {
	if len(times) == 0 || len(times) > MaxReports || len(values) != len(times) {
		return nil, fmt.Errorf("a chunk holds 1 to %d reports, not %d times with %d rows of values", MaxReports, len(times), len(values))
	}
	width := len(values[0])
	for _, row := range values {
		if len(row) != width || width > telemetry.MaxReportMetrics {
			return nil, fmt.Errorf("a chunk's reports hold equally many values, at most %d, not %d and %d", telemetry.MaxReportMetrics, width, len(row))
		}
	}
	data := pack(times, values)
	if !readsBack(data, times, values) {
		return nil, errors.New("the chunk does not read back as it was written, which is a fault in Ballast or in this machine")
	}
	return data, nil
}

// readsBack compares bits, as NaN and -0 must come back too.
func readsBack(data []byte, times []int64, values [][]float64) bool {
	r, err := NewReader(data)
	if err != nil || !slices.Equal(r.Times, times) {
		return false
	}
	for i, want := range values {
		got, err := r.Values(i)
		if err != nil || !slices.EqualFunc(got, want, sameBits) {
			return false
		}
	}
	return true
}

func sameBits(a, b float64) bool { return math.Float64bits(a) == math.Float64bits(b) }

func pack(times []int64, values [][]float64) []byte {
	width, w := len(values[0]), bitWriter{data: []byte{version}}
	w.number(uint64(len(times)))
	w.number(uint64(width))
	clock := newSeries(times)
	clock.writeHead(&w)
	for i := 1; i < len(times) && clock.varies(); i++ {
		clock.writeStep(&w, i)
	}

	var varying []series
	column := make([]float64, len(times))
	for metric := range width {
		for i, row := range values {
			column[i] = row[metric]
		}
		for _, s := range split(column) {
			if s.writeHead(&w); s.varies() {
				varying = append(varying, s)
			}
		}
	}
	for i := 1; i < len(times); i++ {
		for j := range varying {
			varying[j].writeStep(&w, i)
		}
	}
	return seal(w.finish())
}

func seal(data []byte) []byte {
	return binary.LittleEndian.AppendUint32(data, crc32.Checksum(data, castagnoli))
}

// Reader decodes a chunk's reports in order.
type Reader struct {
	// Times has the time of each report.
	Times []int64

	bits  bitReader
	width int
	// integers has the three of each metric for report at. It is nil until values are wanted.
	integers []int64
	at       int
	varying  []follower
}

// follower keeps one of a Reader's integers up to date.
type follower struct {
	rule
	index int
}

// NewReader checks a chunk and decodes its times. The reader keeps data.
func NewReader(data []byte) (*Reader, error) {
	body := len(data) - crc32.Size
	if body < 1 || crc32.Checksum(data[:body], castagnoli) != binary.LittleEndian.Uint32(data[body:]) {
		return nil, errDamaged
	}
	if data[0] != version {
		return nil, fmt.Errorf("the chunk is of version %d and this release knows %d; upgrade Ballast", data[0], version)
	}
	r := &Reader{bits: bitReader{data: data[1:body]}}
	reports, width := r.bits.number(), r.bits.number()
	if reports == 0 || reports > MaxReports || width > telemetry.MaxReportMetrics {
		return nil, errDamaged
	}
	r.Times, r.width = make([]int64, reports), int(width)
	t, clock := readHead(&r.bits)
	for i := range r.Times {
		if i > 0 && clock.varies() {
			t = clock.next(&r.bits, t)
		}
		r.Times[i] = t
	}
	if r.bits.overrun() {
		return nil, errDamaged
	}
	return r, nil
}

// Values returns the values of report i in a new slice. Reports may be passed over,
// but i must not go back.
func (r *Reader) Values(i int) ([]float64, error) {
	if i < r.at || i >= len(r.Times) {
		return nil, fmt.Errorf("report %d is not among %d to %d, which are left of the chunk", i, r.at, len(r.Times)-1)
	}
	if r.integers == nil {
		r.integers, r.varying = make([]int64, parts*r.width), make([]follower, 0, r.width)
		for index := range r.integers {
			f := follower{index: index}
			if r.integers[index], f.rule = readHead(&r.bits); f.varies() {
				r.varying = append(r.varying, f)
			}
		}
	}
	for ; r.at < i; r.at++ {
		for j := range r.varying {
			f := &r.varying[j]
			r.integers[f.index] = f.next(&r.bits, r.integers[f.index])
		}
	}
	if r.bits.overrun() {
		return nil, errDamaged
	}
	values := make([]float64, r.width)
	for metric := range values {
		n := r.integers[parts*metric:][:parts]
		values[metric] = fraction{n[0], n[1]}.plus(n[2])
	}
	return values, nil
}
