package site

import (
	"bytes"
	"context"
	"crypto/hmac"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"ballast/internal/storage/gateway"
	"ballast/internal/storage/site/overlay"
	"ballast/internal/storage/store"
)

// front is the site as its gateway sees it.
type front struct{ *Site }

func (s front) Owns(owner string) bool { return owner == s.id }

// exchange is a request whose signature has been checked.
type exchange struct {
	ctx       context.Context
	key       gateway.Key
	signature signature
	body      []byte
}

// Answer reads no body before it has checked the signature and the length.
func (s front) Answer(r *http.Request) (*http.Response, error) {
	operation, spoken := strings.CutPrefix(r.URL.Opaque, gateway.SitePath+protocol)
	signed, parsed := parseSignature(r.Header.Get(signatureHeader))
	key, known := s.keys[signed.access]
	sent, _ := strconv.ParseInt(signed.time, 10, 64) // a malformed time is far off
	limit := int64(maxQuery)
	if operation == "hello" {
		limit = maxHello
	}
	switch skew := time.Since(time.Unix(sent, 0)).Abs(); {
	case !spoken || !parsed || r.Method != http.MethodPost:
		return s.refuse(http.StatusBadRequest, "this path takes signed requests of Ballast sites, in protocol %s", strings.TrimSuffix(protocol, "/")), nil
	case !known || !hmac.Equal([]byte(signed.mac), []byte(signed.ofRequest(key.Secret, operation))):
		return s.refuse(http.StatusForbidden, "%s does not have this S3 key, or has another secret for it", r.Host), nil
	case skew > maxSkew:
		return s.refuse(http.StatusBadRequest, "the clock of %s differs by %s, and may by %s", s.o.Name, skew.Round(time.Second), maxSkew), nil
	case signed.to != s.id && signed.to != anyone:
		return s.refuse(http.StatusMisdirectedRequest, "%s answers at the address of another member", s.o.Name), nil
	case r.ContentLength < 0 || r.ContentLength > limit:
		return s.refuse(http.StatusRequestEntityTooLarge, "a request must state its length, of at most %d bytes", limit), nil
	case r.ContentLength > maxQuery:
		ctx, cancel := context.WithTimeout(r.Context(), s.o.Patience/5)
		defer cancel()
		if s.hellos.Acquire(ctx, r.ContentLength) != nil {
			return s.refuse(http.StatusServiceUnavailable, "%s is busy with other members' greetings", s.o.Name), nil
		}
		defer s.hellos.Release(r.ContentLength)
	}
	body := make([]byte, r.ContentLength)
	if _, err := io.ReadFull(r.Body, body); err != nil || digest(body) != signed.body {
		return s.refuse(http.StatusBadRequest, "the body is not the one that was signed"), nil
	}
	return s.perform(operation, exchange{store.WithAccessKey(r.Context(), key.Access), key, signed, body})
}

func (s *Site) perform(operation string, x exchange) (*http.Response, error) {
	switch operation {
	case "hello":
		if !modest(x.body) {
			return s.refuse(http.StatusRequestEntityTooLarge, "a greeting is malformed, or tells of more than the %d members that a tree may have", overlay.MaxMembers), nil
		}
		return handle(x, func(h overlay.Hello) (overlay.Welcome, error) { return s.welcome(x, h) })
	case "search":
		return handle(x, func(q overlay.Query) ([]overlay.Hit, error) { return s.overlay.Answer(x.ctx, q), nil })
	case "buckets":
		return handle(x, func(q bucketsQuery) ([]store.Bucket, error) { return s.buckets(x.ctx, x.key, q) })
	case "list":
		return handle(x, func(q listQuery) (store.Page[store.Object], error) { return s.list(x.ctx, x.key, q) })
	case "stat":
		return handle(x, func(q statQuery) (version, error) { return s.answerStat(x.ctx, x.key, q) })
	case "block":
		return s.answerBlock(x)
	case "status":
		return handle(x, func(bool) (Status, error) { return s.status(), nil })
	case "order":
		return handle(x, func(o Order) (bool, error) {
			if !s.once(x) {
				return false, errRepeated
			}
			return true, s.obey(x.ctx, x.key, o)
		})
	}
	return s.refuse(http.StatusNotFound, "%s does not know the operation %.40q; upgrade it", s.o.Name, operation), nil
}

// modest counts the lists of an encoded Hello without making them, since one byte can stand for a whole report.
func modest(hello []byte) bool {
	// The types must differ, or gob reads all three lists as it does the first.
	type (
		route  struct{}
		report struct{}
		member struct{}
	)
	h, err := decode[struct {
		Routes    []route
		Reports   []report
		Directory []member
	}](hello)
	return err == nil && max(len(h.Routes), len(h.Reports), len(h.Directory)) <= 2*overlay.MaxMembers
}

func (s *Site) welcome(x exchange, h overlay.Hello) (overlay.Welcome, error) {
	switch {
	case h.From.ID == "":
	case !s.once(x):
		return overlay.Welcome{}, errRepeated
	case !s.mayLink(x.ctx, x.key):
		return overlay.Welcome{}, fmt.Errorf("%w: the store of %s does not accept the key %s, which signs this link", errDenied, s.o.Name, x.key.Access)
	case h.As == overlay.Leaving:
		defer notify(s.hurry)
	}
	return s.overlay.Welcome(h)
}

var errRepeated = errors.New("a change must name its receiver, and cannot be sent twice")

func (s *Site) once(x exchange) bool {
	return x.signature.to == s.id && s.nonces.first(x.signature.nonce)
}

func handle[Q, A any](x exchange, do func(Q) (A, error)) (*http.Response, error) {
	var value A
	q, err := decode[Q](x.body)
	if err == nil {
		value, err = do(q)
	}
	return respond(x, value, err)
}

func respond[A any](x exchange, value A, failure error) (*http.Response, error) {
	r := reply[A]{Value: value}
	if failure != nil {
		r.Fault, r.Text = max(slices.IndexFunc(faults, func(f error) bool { return errors.Is(failure, f) }), 0), failure.Error()
	}
	body, err := encode(r)
	if err != nil {
		return nil, err
	}
	return response(http.StatusOK, x.signature.ofReply(x.key.Secret, body), body), nil
}

// refuse counts a request that is not acted on, and answers without a signature.
func (s *Site) refuse(status int, format string, args ...any) *http.Response {
	s.refused.Add(1)
	return response(status, anyone, fmt.Appendf(nil, format, args...))
}

func response(status int, signed string, body []byte) *http.Response {
	return &http.Response{
		StatusCode: status, Header: http.Header{signatureHeader: {signed}, "Content-Type": {"application/octet-stream"}},
		ContentLength: int64(len(body)), Body: io.NopCloser(bytes.NewReader(body)),
	}
}

// explain gives a client the reason for a failure that the store's own errors do not cover.
func (s *Site) explain(err error) error {
	switch {
	case errors.Is(err, errDenied):
		return gateway.Refusal(http.StatusForbidden, "AccessDenied", "The key was refused on the way to the bucket's store ("+err.Error()+").")
	case errors.Is(err, errAmbiguous):
		return gateway.Refusal(http.StatusConflict, "OperationAborted", err.Error())
	case errors.Is(err, errNoWay), errors.Is(err, errNoCopy):
		return gateway.Refusal(http.StatusServiceUnavailable, "ServiceUnavailable",
			fmt.Sprintf("The site %s cannot reach the bucket's store (%v). See `ballast site status`.", s.o.Name, err))
	}
	return err
}
