package ringsim

import (
	"context"
	"errors"
	"time"

	"ballast/internal/storage/ring"
)

// The network is a switched gigabit LAN, on which nothing queues. Sizes are
// about those of the nodes' protocol, with the headers of HTTP and TCP.
const (
	latency      = 250 * time.Microsecond // one way
	byteTime     = 8 * time.Nanosecond
	requestBytes = 360
	answerBytes  = 260
	memberBytes  = 120 // for each member that a message names
	packetBytes  = 70  // an attempt to connect, or its refusal
)

var (
	errRefused     = errors.New("connection refused")
	errNotModelled = errors.New("the scenario's nodes have their positions, and leave without a word")
)

// send takes the time of one message.
func (w *world) send(bytes int) {
	if w.now >= w.From {
		w.bytes += int64(bytes)
	}
	w.sleep(latency + time.Duration(bytes)*byteTime)
}

// Endpoint implements ring.Transport.
func (w *world) Endpoint(addr string) ring.Endpoint { return w.byAddr[addr] }

// deliver makes a call whose request names some members, as does its answer.
func deliver[T any](ctx context.Context, h *host, members int, serve func(*ring.Node) (T, int, error)) (none T, _ error) {
	w := h.world
	// The deadline of a call is in real time, and says nothing here.
	if errors.Is(ctx.Err(), context.Canceled) {
		return none, context.Canceled
	}
	if h.node == nil {
		w.send(packetBytes)
	} else if w.send(requestBytes + members*memberBytes); h.node != nil {
		answer, members, err := serve(h.node)
		w.send(answerBytes + members*memberBytes)
		return answer, err
	}
	if w.Silent {
		w.sleep(ring.CallTimeout)
		return none, context.DeadlineExceeded
	}
	w.send(packetBytes)
	return none, errRefused
}

func (h *host) State(ctx context.Context) (ring.State, error) {
	return deliver(ctx, h, 0, func(n *ring.Node) (ring.State, int, error) {
		s, err := n.State(ctx)
		return s, 2 + len(s.Successors), err
	})
}

func (h *host) Step(ctx context.Context, key ring.Key) (ring.Step, error) {
	return deliver(ctx, h, 0, func(n *ring.Node) (ring.Step, int, error) {
		s, err := n.Step(ctx, key)
		return s, 1 + len(s.Before) + len(s.After), err
	})
}

func (h *host) Notify(ctx context.Context, notice ring.Notice) error {
	_, err := deliver(ctx, h, 1, func(n *ring.Node) (struct{}, int, error) { return struct{}{}, 0, n.Notify(ctx, notice) })
	return err
}

func (*host) Leaving(context.Context, ring.State) error { return errNotModelled }

func (*host) Reserve(context.Context, ring.Reservation) (ring.Key, error) { return 0, errNotModelled }
