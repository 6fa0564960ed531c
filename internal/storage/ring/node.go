package ring

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
)

// listLength is the length of a successor list: the ring holds together
// through the loss of one fewer adjacent members at once.
const listLength = 8

// Config describes a node.
type Config struct {
	Self      Member   // Position is ignored: it comes from Memory or from Join
	Seeds     []string // addresses to join through; may include the node's own
	Transport Transport
	// Memory is what Save last received. To give a new node its position, set
	// Placed and Position.
	Memory Memory
	// Save stores Memory durably. Calls never overlap. Nil keeps nothing.
	Save      func(Memory) error
	Intervals Intervals
	// Clock is nil for real time.
	Clock Clock
}

// Node is one member's part of the ring. It is safe for concurrent use.
type Node struct {
	transport Transport
	seeds     []string
	save      func(Memory) error
	saving    sync.Mutex // taken before mu
	clock     Clock
	chores

	mu          sync.Mutex // never held during a call or a save
	self        Member
	placed      bool
	left        bool
	predecessor Member
	claimant    Member     // takes over if the next check finds the predecessor dead
	successors  []Member   // replaced, never changed in place
	announced   []Member   // the successors that the predecessor last heard of
	fingers     [64]Member // fingers[i] owns self.Position + 2^(63-i)
	nextFinger  int
	peers       []Member // remembered, oldest first
	unsaved     bool
	nextContact int
	waits       int // Join calls that found only nodes without a position
	held        map[string]hold
}

// New returns a node that answers calls at once. Serve it, then call Join or Run.
func New(c Config) (*Node, error) {
	if c.Self.ID == "" || c.Self.Addr == "" || c.Transport == nil {
		return nil, errors.New("a ring node needs an ID, an address and a transport")
	}
	if c.Clock == nil {
		c.Clock = realClock{}
	}
	n := &Node{
		clock: c.Clock, chores: newChores(c.Clock, c.Intervals),
		transport: c.Transport, seeds: slices.Clone(c.Seeds), save: c.Save,
		self: c.Self, placed: c.Memory.Placed, unsaved: c.Memory.Placed, held: map[string]hold{},
	}
	n.self.Position = c.Memory.Position
	if n.save == nil {
		n.save = func(Memory) error { return nil }
	}
	if n.placed {
		// Others may still point here. Were the node to say it is alone, its
		// predecessor would copy that and lose the rest of its list.
		n.peers = slices.Clone(c.Memory.Peers)
		n.successors = successorList(n.self, clockwise(n.self, slices.Clone(n.peers)))
	}
	return n, nil
}

// Self returns the node's member, and whether it has a position yet.
func (n *Node) Self() (Member, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.self, n.placed
}

// State implements Endpoint.
func (n *Node) State(context.Context) (State, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.left {
		return State{}, ErrNotMember
	}
	s := n.state()
	s.Successors = slices.Clone(s.Successors)
	return s, nil
}

// Notify implements Endpoint.
func (n *Node) Notify(_ context.Context, notice Notice) error {
	from := notice.From
	if from.ID == "" || from.Addr == "" {
		return errors.New("a ring member needs an ID and an address")
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.member() {
		return ErrNotMember
	}
	if notice.To != n.self.ID {
		return fmt.Errorf("expected node %.64s, found node %s", notice.To, n.self.ID)
	}
	if from.ID == n.self.ID {
		return fmt.Errorf("the nodes at %s and %s have the same ID: one directory is a copy of the other", from.Addr, n.self.Addr)
	}
	ahead := len(n.successors) == 0 || from.ID == n.successors[0].ID || between(n.self, from, n.successors[0])
	if ahead {
		n.stabilize.hurry()
	}
	switch p := n.predecessor; {
	case p.ID != "" && (p.ID == from.ID || p.Addr == from.Addr || between(p, from, n.self)):
		n.predecessor = from
	case ahead && len(n.successors) > 1: // news from a successor, and no claim
	case p.ID == "":
		n.predecessor = from
	default: // from has passed over the predecessor, which may be dead
		if n.claimant.ID == "" || between(n.claimant, from, n.self) {
			n.claimant = from
		}
		n.checkPredecessor.hurry()
	}
	if len(n.successors) == 0 {
		n.successors = []Member{from}
	}
	return nil
}

// Leave takes the node out of the ring for the rest of its life and tells its
// neighbours. After an error it has still left: they find out as after a crash.
// It keeps its Memory, so a restart returns to the same position.
func (n *Node) Leave(ctx context.Context) error {
	n.mu.Lock()
	s, was := n.state(), n.member()
	n.left = true
	n.mu.Unlock()
	if !was || len(s.Successors) == 0 {
		return nil
	}
	var errs []error
	for _, m := range slices.Compact([]Member{s.Successors[0], s.Predecessor}) {
		if m.ID != "" {
			errs = append(errs, tell(ctx, n.transport, m.Addr, func(ctx context.Context, e Endpoint) error { return e.Leaving(ctx, s) }))
		}
	}
	return errors.Join(errs...)
}

// Leaving implements Endpoint.
func (n *Node) Leaving(_ context.Context, from State) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.member() {
		return ErrNotMember
	}
	if n.predecessor == from.Self {
		n.predecessor = from.Predecessor
		if n.predecessor.ID == n.self.ID {
			n.predecessor = Member{}
		}
	}
	if i := slices.Index(n.successors, from.Self); i >= 0 {
		rest := slices.Concat(n.successors[:i], n.successors[i+1:], from.Successors)
		n.successors = successorList(n.self, clockwise(n.self, rest))
		n.stabilize.hurry()
	}
	n.dropFinger(from.Self)
	return nil
}

// view is State for the node's own operations, which need it to be a member.
func (n *Node) view() (State, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.member() {
		return State{}, ErrNotMember
	}
	return n.state(), nil
}

// The methods below need n.mu.

func (n *Node) member() bool { return n.placed && !n.left }

// state shares the node's list of successors.
func (n *Node) state() State {
	return State{Self: n.self, Joining: !n.placed, Predecessor: n.predecessor, Successors: n.successors}
}

// known returns the other members that the node routes through, in no order.
func (n *Node) known() []Member {
	members := append(make([]Member, 0, len(n.successors)+4), n.successors...)
	if n.predecessor.ID != "" {
		members = append(members, n.predecessor)
	}
	for i := range n.fingers {
		if id := n.fingers[i].ID; id != "" && id != n.self.ID {
			members = append(members, n.fingers[i])
		}
	}
	return members
}

func (n *Node) dropFinger(m Member) (dropped bool) {
	for i := range n.fingers {
		if n.fingers[i] == m {
			n.fingers[i], dropped = Member{}, true
		}
	}
	return dropped
}

// successorList keeps the members that each lie further round than the last,
// short of self. Stopping there is what keeps a dead member from circling for
// ever in the lists of a small ring.
func successorList(self Member, members []Member) []Member {
	list, last := make([]Member, 0, listLength), self
	for _, m := range members {
		if len(list) < listLength && m.ID != "" && m.ID != self.ID && between(last, m, self) {
			list, last = append(list, m), m
		}
	}
	return list
}
