package ring

import (
	"context"
	"errors"
	"slices"
)

// Stabilize finds the node's nearest live successor, copies its successor list
// and notifies it. It reports whether the list changed. If no member it knows
// answers, the node carries on alone until Reconcile finds one.
func (n *Node) Stabilize(ctx context.Context) (changed bool, err error) {
	before, err := n.view()
	if err != nil {
		return false, err
	}
	n.mu.Lock()
	candidates := n.known()
	n.mu.Unlock()

	q := &search{node: n, self: before.Self, skipSelf: true}
	next, found := q.first(ctx, before.Self, candidates)
	if err := ctx.Err(); err != nil {
		return false, err // giving up says nothing about the others
	}
	list := successorList(before.Self, append([]Member{next.Self}, next.Successors...))
	n.mu.Lock()
	// A list that changed meanwhile has newer news than this one.
	if changed = slices.Equal(n.successors, before.Successors) && !slices.Equal(n.successors, list); changed {
		n.successors = list
	}
	n.mu.Unlock()

	if len(q.silent) > 0 {
		n.stabilize.hurry() // the new successor may not have missed its predecessor yet
	}
	switch {
	case found && next.Predecessor != before.Self:
		err = n.notify(ctx, next.Self)
	case !found && len(candidates) > 0:
		err = q.failure()
	}
	n.announce(ctx)
	return changed, errors.Join(err, n.remember())
}

// announce tells the predecessor that the successors it copies have changed.
// Without that, news would wait out a long interval at each member on its way.
func (n *Node) announce(ctx context.Context) {
	n.mu.Lock()
	to, copied := n.predecessor, n.successors[:min(len(n.successors), listLength-1)]
	news := n.stabilize.tuned && to.ID != "" && !slices.Equal(copied, n.announced)
	if news {
		n.announced = copied
	}
	n.mu.Unlock()
	if news && n.notify(ctx, to) != nil && ctx.Err() == nil {
		n.suspect(to)
	}
}

func (n *Node) notify(ctx context.Context, to Member) error {
	s, err := n.view()
	if err != nil {
		return err
	}
	return tell(ctx, n.transport, to.Addr, func(ctx context.Context, e Endpoint) error { return e.Notify(ctx, Notice{To: to.ID, From: s.Self}) })
}

// CheckPredecessor forgets a predecessor that does not answer, in favour of any
// member that has claimed its place since the last check, and reports whether it did.
func (n *Node) CheckPredecessor(ctx context.Context) (changed bool, err error) {
	s, err := n.view()
	if err != nil || s.Predecessor.ID == "" {
		return false, err
	}
	q := &search{node: n, self: s.Self}
	_, alive := q.state(ctx, s.Predecessor)
	if ctx.Err() != nil {
		return false, ctx.Err()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if changed = !alive && n.predecessor == s.Predecessor; changed {
		n.predecessor = n.claimant
	}
	n.claimant = Member{}
	return changed, nil
}

// FixNextFinger looks up one finger and reports whether it changed. Fingers
// that the successor list covers are not kept, so a full pass takes about
// log2(members) calls rather than 64.
func (n *Node) FixNextFinger(ctx context.Context) (changed bool, err error) {
	s, err := n.view()
	if err != nil || len(s.Successors) == 0 {
		return false, err
	}
	target := func(i int) Key { return s.Self.Position + 1<<(63-i) }
	n.mu.Lock()
	i := n.nextFinger
	if i == len(n.fingers) || between(s.Self, at(target(i)), s.Successors[len(s.Successors)-1]) {
		clear(n.fingers[i:])
		i = 0
	}
	n.nextFinger = i + 1
	old := n.fingers[i]
	n.mu.Unlock()

	owner, _, err := n.Lookup(ctx, target(i))
	if err != nil {
		return false, err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.fingers[i] = owner
	return owner != old, nil
}
