package peer

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"ballast/internal/storage/ring"
)

func (x *exchange) ring(member ring.Endpoint) error {
	switch x.r.PathValue("call") {
	case "state":
		return serveRing(x, func(struct{}) error { return x.answer(member.State(x.ctx)) })
	case "step":
		return serveRing(x, func(key ring.Key) error { return x.answer(member.Step(x.ctx, key)) })
	case "notify":
		return serveRing(x, func(n ring.Notice) error { return x.done(member.Notify(x.ctx, n)) })
	case "leaving":
		return serveRing(x, func(from ring.State) error { return x.done(member.Leaving(x.ctx, from)) })
	case "reserve":
		return serveRing(x, func(r ring.Reservation) error { return x.answer(member.Reserve(x.ctx, r)) })
	}
	return x.unknown()
}

func serveRing[In any](x *exchange, serve func(In) error) error {
	body, err := x.body(maxRingBytes)
	if err != nil {
		return err
	}
	var in In
	if err := json.Unmarshal(body, &in); err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return serve(in)
}

// Ring implements Dialer.
func (c *Client) Ring() ring.Transport { return c }

// Endpoint implements ring.Transport.
func (c *Client) Endpoint(addr string) ring.Endpoint {
	return remote{c, ring.Member{Addr: addr}}
}

func (p remote) State(ctx context.Context) (ring.State, error) {
	return callRing[ring.State](ctx, p, "state", struct{}{})
}

func (p remote) Step(ctx context.Context, key ring.Key) (ring.Step, error) {
	return callRing[ring.Step](ctx, p, "step", key)
}

func (p remote) Notify(ctx context.Context, n ring.Notice) error {
	return only(callRing[struct{}](ctx, p, "notify", n))
}

func (p remote) Leaving(ctx context.Context, from ring.State) error {
	return only(callRing[struct{}](ctx, p, "leaving", from))
}

func (p remote) Reserve(ctx context.Context, r ring.Reservation) (ring.Key, error) {
	return callRing[ring.Key](ctx, p, "reserve", r)
}

func callRing[Out, In any](ctx context.Context, p remote, name string, in In) (out Out, err error) {
	body, err := json.Marshal(in)
	if err != nil {
		return out, err
	}
	return ask[Out](ctx, p, call{method: http.MethodPost, target: "/v1/ring/" + name, body: body})
}
