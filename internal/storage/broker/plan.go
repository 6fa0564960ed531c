package broker

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"ballast/internal/storage/block"
)

// Limits of a plan.
const (
	MinBlock = 256 << 10
	MaxBlock = block.MaxSize
	maxSets  = 64
)

// ErrNoRoom is wrapped when the nodes cannot hold a file.
var ErrNoRoom = errors.New("no room")

// Node is a candidate.
type Node struct {
	Domain   string
	Goodness float64
	// Rate is for reads, in bytes a second, and Latency is in seconds. Each is 0 if unknown.
	Rate, Latency float64
	Free          int64
	// Avoid is the share of files that policies keep off it.
	Avoid float64
}

// Request describes a file. Size, Replicas and Bandwidth must be positive.
type Request struct {
	Size     int64
	Replicas int
	// Bandwidth is the client's, in bytes a second.
	Bandwidth float64
	Seed      uint64
}

// Limit is what ended a stripe.
type Limit int

// The limits.
const (
	// Filled means that the sets' rates fill the client's bandwidth.
	Filled Limit = iota
	// Small means that the file has no block for a further set.
	Small
	// Unmeasured means that no rate is known, so that there is nothing to fill the bandwidth with.
	Unmeasured
	// Exhausted means that a further set would need nodes that are full, avoided or share a
	// failure domain, or would pass maxSets.
	Exhausted
	// Tight means that the nodes drawn lacked room, and the file was placed anew on the roomiest.
	Tight
)

// Plan is a stripe. No node is in it twice.
type Plan struct {
	Sets  []Set
	Limit Limit
}

// Set is nodes that each hold the same part of a file.
type Set struct {
	// Nodes index the candidates, and the quickest to read from is first.
	Nodes []int
	// Slowest is the member that sets Rate and BlockSize.
	Slowest          int
	Rate             float64
	Bytes, BlockSize int64

	room int64
	// crowding counts the pairs of members in one failure domain.
	crowding int
	avoided  bool
}

// ReadTime returns the seconds that n takes to serve so many bytes, in blocks of a size.
// What is unmeasured counts as perfect, so that it gets tried.
func (n Node) ReadTime(size, blockSize int64) float64 {
	t := n.Latency * float64(size/blockSize+1)
	if n.Rate > 0 {
		t += float64(size) / n.Rate
	}
	return t
}

// BlockSize balances the time that n takes to begin a block against that to send it.
func (n Node) BlockSize() int64 {
	if n.Rate == 0 || n.Latency == 0 {
		return block.DefaultSize
	}
	return int64(min(max(math.Round(2.0/3*n.Latency*n.Rate), MinBlock), MaxBlock))
}

// Place draws replica sets until their rates fill the client's bandwidth and they
// have room, and shares the file among them by rate. Failure domains come before
// policies, and those before goodness. The same arguments give the same plan.
func Place(nodes []Node, r Request) (Plan, error) {
	if plan, ok := newDraw(nodes, r, false).stripe(); ok {
		return plan, nil
	}
	plan, ok := newDraw(nodes, r, true).stripe()
	if !ok {
		return Plan{}, fmt.Errorf("%w for %d replicas of %d bytes, in up to %d sets of distinct nodes", ErrNoRoom, r.Replicas, r.Size, maxSets)
	}
	plan.Limit = Tight
	return plan, nil
}

func (d *draw) stripe() (plan Plan, ok bool) {
	var rate float64
	for lacking := d.Size; ; {
		s, ok := d.set()
		if !ok || len(plan.Sets) == maxSets || len(plan.Sets) > 0 && (s.crowding > plan.Sets[0].crowding || s.avoided && !d.roomiest) {
			if plan.Limit = Exhausted; lacking > 0 {
				return plan, false
			}
			break
		}
		plan.Sets, rate, lacking = append(plan.Sets, s), rate+s.Rate, lacking-min(lacking, s.room)
		switch {
		case lacking > 0:
			continue
		case rate >= d.Bandwidth || d.roomiest:
			plan.Limit = Filled
		case rate == 0:
			plan.Limit = Unmeasured
		case d.Size/int64(len(plan.Sets)+1) < s.BlockSize:
			plan.Limit = Small
		default:
			continue
		}
		break
	}
	divide(plan.Sets, d.Size)
	plan.Sets = slices.DeleteFunc(plan.Sets, func(s Set) bool { return s.Bytes == 0 })
	for _, s := range plan.Sets {
		slices.SortStableFunc(s.Nodes, func(a, b int) int {
			return cmp.Compare(d.nodes[a].ReadTime(s.Bytes, s.BlockSize), d.nodes[b].ReadTime(s.Bytes, s.BlockSize))
		})
	}
	return plan, true
}

// divide shares size by rate. Taking the sets that would fill up first passes what
// they cannot hold on to the others.
func divide(sets []Set, size int64) {
	order, speed := make([]*Set, len(sets)), func(s *Set) float64 { return max(s.Rate, 1) }
	for i := range sets {
		order[i] = &sets[i]
	}
	slices.SortStableFunc(order, func(a, b *Set) int { return cmp.Compare(float64(a.room)/speed(a), float64(b.room)/speed(b)) })
	for i, s := range order {
		var rest float64
		for _, later := range order[i:] {
			rest += speed(later)
		}
		s.Bytes = min(int64(math.Ceil(float64(size)*(speed(s)/rest))), size, s.room)
		size -= s.Bytes
	}
}
