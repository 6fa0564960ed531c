package api

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"net/netip"

	"ballast/internal/policies/govern"
)

const (
	defaultAuditLimit = 100
	// MaxAuditLimit bounds the events or applications in one answer.
	MaxAuditLimit   = 10_000
	maxCommandBytes = 512 << 10
)

// AuditQuery asks for the latest Limit events or applications. A zero Range is all
// time, and an empty Policy is every one.
type AuditQuery struct {
	Range
	Policy string
	Limit  int
}

func fromAudit[T any](get func(context.Context, AuditQuery) (T, error)) func(*http.Request) (T, error) {
	return func(r *http.Request) (none T, err error) {
		query, err := parseQuery(r, "policy", "from", "to", "limit")
		if err != nil {
			return none, err
		}
		q := AuditQuery{Policy: query.Get("policy")}
		if query.Has("from") || query.Has("to") {
			if q.Range, err = parseRange(query); err != nil {
				return none, err
			}
		}
		if q.Limit, err = parseCount(query, "limit", 1, MaxAuditLimit); err != nil {
			return none, err
		}
		q.Limit = cmp.Or(q.Limit, defaultAuditLimit)
		return get(r.Context(), q)
	}
}

// Caller adds the sender's address to the name that it gives, which nothing checks.
// A request that was passed on has both the address that it claims and the one it came from.
func Caller(r *http.Request, who string) string {
	if host, _, err := net.SplitHostPort(r.RemoteAddr); err == nil && who != "" {
		if first, err := netip.ParseAddr(r.Header.Get("X-Forwarded-For")); err == nil {
			host = first.WithZone("").String() + " through " + host
		}
		return who + " (" + host + ")"
	}
	return who
}

func command(b Backend, r *http.Request) ([]govern.Event, error) {
	c, err := readJSON[govern.Command](r, maxCommandBytes)
	if err != nil {
		return nil, err
	}
	c.Who = Caller(r, c.Who)
	return b.Command(r.Context(), c)
}
