package ring

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	// MaxMembers is the size of the largest ring that Walk lists and a node joins.
	MaxMembers = 10_000
	// CallTimeout is how long a member has to answer before it is passed over.
	CallTimeout = 2 * time.Second
)

// ErrNotMember is the answer of a node that has left, or has no position yet.
var ErrNotMember = errors.New("the node is not in a ring")

// ErrNoContact means that no seed or remembered peer answered as a member.
var ErrNoContact = errors.New("no node of the ring answered")

// Endpoint is what one node asks of another. *Node implements it, and a
// Transport carries it. Callers treat all errors alike, as no answer.
type Endpoint interface {
	// State returns the node's view of its neighbours.
	State(ctx context.Context) (State, error)
	// Step returns the members the node knows nearest to key.
	Step(ctx context.Context, key Key) (Step, error)
	// Notify says that the sender may be the node's predecessor or, if it lies just
	// ahead of the node, that it has a new list of successors to copy.
	Notify(ctx context.Context, notice Notice) error
	// Leaving says that from.Self is leaving, and hands over its neighbours.
	Leaving(ctx context.Context, from State) error
	// Reserve chooses a position for a new node.
	Reserve(ctx context.Context, r Reservation) (Key, error)
}

// Transport reaches nodes by address.
type Transport interface {
	// Endpoint does no I/O; an unreachable address fails when it is called.
	Endpoint(addr string) Endpoint
}

// State is one node's view of its neighbours.
type State struct {
	Self        Member   `json:"self"`
	Joining     bool     `json:"joining,omitempty"`    // it has no position yet
	Predecessor Member   `json:"predecessor,omitzero"` // zero when unknown
	Successors  []Member `json:"successors,omitempty"` // nearest first; empty when alone
}

// Step is one node's part in a lookup. Both lists start nearest to the key.
type Step struct {
	Self   Member   `json:"self"`
	Before []Member `json:"before,omitempty"` // between the node and the key
	After  []Member `json:"after,omitempty"`  // at or after the key: likely owners
}

// Notice names its receiver, whose address may have gone to a node of another
// cluster. That one would take it for a call to join.
type Notice struct {
	To   string `json:"to"` // an ID
	From Member `json:"from"`
}

// Reservation asks for a position for the node at Addr.
type Reservation struct {
	Addr  string `json:"addr"`
	Taken []Key  `json:"taken"` // positions of the members that it found
}

// call makes one call to addr, within CallTimeout.
func call[T any](ctx context.Context, t Transport, addr string, f func(context.Context, Endpoint) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, CallTimeout)
	defer cancel()
	answer, err := f(ctx, t.Endpoint(addr))
	if err != nil {
		err = fmt.Errorf("node at %s: %w", addr, err)
	}
	return answer, err
}

// tell is call for a message that has no answer.
func tell(ctx context.Context, t Transport, addr string, f func(context.Context, Endpoint) error) error {
	_, err := call(ctx, t, addr, func(ctx context.Context, e Endpoint) (struct{}, error) { return struct{}{}, f(ctx, e) })
	return err
}

func stateAt(ctx context.Context, t Transport, addr string) (State, error) {
	return call(ctx, t, addr, func(ctx context.Context, e Endpoint) (State, error) { return e.State(ctx) })
}

// neighbours returns the members that s names, other than its own node.
func (s State) neighbours() []Member {
	members := append(make([]Member, 0, len(s.Successors)+1), s.Successors...)
	if s.Predecessor.ID != "" {
		members = append(members, s.Predecessor)
	}
	return members
}
