package sitesim

import (
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"time"
)

// The thesis's grid, with sizes and times a hundredth of its own.
const (
	// Sites form a full binary tree, in which the parent of site i is (i-1)/2.
	Sites     = 31
	firstLeaf = Sites / 2

	files, popular       = 100, 20
	smallest, largest    = 500_000, 5_000_000
	popularShare         = 0.8
	overwriteShare       = 0.02
	shiftEvery           = 5 * time.Minute
	wanRate, lanRate     = 12.5e6, 125e6
	wanLatency           = 5 * time.Millisecond
	busiestUse           = 0.6
	traceSize, maxTraced = 1_000_000, 1 << 24
)

// Plan is everything that happens to an arm.
type Plan struct {
	Files  []File
	Events []Event
	// From is when measuring begins.
	From time.Duration
	// Room is the share of all the files' bytes that a leaf can keep. Each tier above has that much more.
	Room float64
}

// File is one block, owned by one site.
type File struct {
	Size  int64
	Owner int
}

// Event is a read at a site, or an overwrite at the file's owner.
type Event struct {
	At         time.Duration
	Site, File int
	Overwrite  bool
}

// gap is the mean time between reads at which, with no copies, the root's two links are busiestUse busy.
func gap(size float64) float64 { return size / (2 * wanRate * busiestUse) * float64(time.Second) }

// Shifting draws reads at the leaves, most of them of a fifth of the files, which is drawn anew
// at intervals. The root owns the files, or if bottomUp the leaves do and every site reads.
func Shifting(seed uint64, bottomUp bool, learn, measure time.Duration) Plan {
	r := rand.New(rand.NewPCG(seed, 0))
	p, firstReader := Plan{From: learn, Room: 0.1}, firstLeaf
	for i := range files {
		f := File{Size: smallest + r.Int64N(largest-smallest)}
		if bottomUp {
			f.Owner, firstReader = firstLeaf+i%(Sites-firstLeaf), 0
		}
		p.Files = append(p.Files, f)
	}
	order, shift := r.Perm(files), shiftEvery
	for at := time.Duration(0); at < learn+measure; at += time.Duration(r.ExpFloat64() * gap((smallest+largest)/2)) {
		if at >= shift {
			order, shift = r.Perm(files), shift+shiftEvery
		}
		file := order[popular+r.IntN(files-popular)]
		if r.Float64() < popularShare {
			file = order[r.IntN(popular)]
		}
		p.Events = append(p.Events, Event{at, firstReader + r.IntN(Sites-firstReader), file, r.Float64() < overwriteShare})
	}
	return p
}

// ReadTrace reads a file of big-endian 32-bit ids, one for each request, and numbers them from 0.
func ReadTrace(path string) (trace []int, err error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, 4*maxTraced+1))
	if err != nil {
		return nil, err
	}
	if len(data) < 40 || len(data)%4 != 0 || string(data[:5]) == "\xfd7zXZ" {
		return nil, fmt.Errorf("%s must hold 10 to %d big-endian 32-bit ids and nothing else; if it is compressed, unpack it first", path, maxTraced)
	}
	numbers := map[uint32]int{}
	for ; len(data) > 0; data = data[4:] {
		id := binary.BigEndian.Uint32(data)
		if _, known := numbers[id]; !known {
			numbers[id] = len(numbers)
		}
		trace = append(trace, numbers[id])
	}
	return trace, nil
}

// Traced deals a trace's requests at random to so many leaves, and measures all but the
// first tenth. A trace has no sizes or times, so all files are equal and arrivals are Poisson.
func Traced(seed uint64, trace []int, leaves int, room float64) Plan {
	r := rand.New(rand.NewPCG(seed, 0))
	p, at := Plan{Room: room}, time.Duration(0)
	for i, file := range trace {
		if file == len(p.Files) {
			p.Files = append(p.Files, File{Size: traceSize})
		}
		if at += time.Duration(r.ExpFloat64() * gap(traceSize)); i == len(trace)/10 {
			p.From = at
		}
		p.Events = append(p.Events, Event{At: at, Site: firstLeaf + r.IntN(leaves), File: file})
	}
	return p
}
