package site

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"encoding/gob"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"ballast/internal/storage/gateway"
	"ballast/internal/storage/site/overlay"
	"ballast/internal/storage/store"
)

const (
	protocol        = "v1/"
	signatureHeader = "Ballast-Signature"
	// anyone takes the place of a member's ID in a call that changes nothing.
	anyone  = "-"
	maxSkew = 15 * time.Minute
	// maxHello holds the reports and routes of a whole tree, and maxQuery any other request. maxReply holds
	// the manifest of the largest object.
	maxHello, maxQuery, maxReply = 8 << 20, 64 << 10, 64 << 20
	// maxHeaders bounds those of an answer, and maxText the reason for a fault.
	maxHeaders, maxText = 64 << 10, 2 << 10
	// maxNonces is how many are remembered at least. The most links that a member can have send fewer in 2*maxSkew.
	maxNonces   = 1 << 20
	dialTimeout = 3 * time.Second
)

var (
	// errDenied means that a member does not accept a key.
	errDenied = errors.New("access denied")
	// errNoWay means that a store cannot be reached just now. It is worth trying again.
	errNoWay   = errors.New("no way to the store")
	errNoCopy  = errors.New("no copy of the block")
	errRefused = errors.New("refused")
)

// faults are the errors that keep their identity between members. Their order is part of the protocol.
var faults = []error{
	errRefused, errDenied, errNoWay, errNoCopy, store.ErrNoBucket, store.ErrNoKey, store.ErrNoVersion, store.ErrDeleteMarker,
	store.ErrKeyTooLong, store.ErrInvalid, store.ErrBusy, store.ErrUnavailable, store.ErrUnreadable,
}

// reply is the body of every answer but a block. A fault has a Text.
type reply[T any] struct {
	Value T
	Fault int
	Text  string
}

type remoteError struct {
	error
	text string
}

func (e remoteError) Error() string { return e.text }
func (e remoteError) Unwrap() error { return e.error }

// signature covers all that decides what a request does: the operation, its
// receiver and its body. The nonce ties the reply to it, and tells a repeat.
type signature struct{ access, to, time, nonce, body, mac string }

func (s signature) String() string {
	return strings.Join([]string{s.access, s.to, s.time, s.nonce, s.body, s.mac}, " ")
}

func parseSignature(header string) (signature, bool) {
	if f := strings.Split(header, " "); len(f) == 6 {
		return signature{f[0], f[1], f[2], f[3], f[4], f[5]}, true
	}
	return signature{}, false
}

func (s signature) ofRequest(secret, operation string) string {
	return mac(secret, "request", operation, s.access, s.to, s.time, s.nonce, s.body)
}

func (s signature) ofReply(secret string, body []byte) string {
	return mac(secret, "reply", s.mac, digest(body))
}

func mac(secret string, fields ...string) string {
	h := hmac.New(sha256.New, []byte("ballast site "+protocol+secret))
	h.Write([]byte(strings.Join(fields, "\n")))
	return hex.EncodeToString(h.Sum(nil))
}

func digest(data []byte) string { return fmt.Sprintf("%x", sha256.Sum256(data)) }

// encode uses gob, since keys and metadata must arrive byte for byte.
func encode[T any](v T) ([]byte, error) {
	var b bytes.Buffer
	err := gob.NewEncoder(&b).Encode(v)
	return b.Bytes(), err
}

func decode[T any](data []byte) (v T, err error) {
	err = gob.NewDecoder(bytes.NewReader(data)).Decode(&v)
	return v, err
}

// nonces remembers the requests that changed something, for as long as their signatures hold. Only
// those who have a key can make it forget sooner, and they have no need to repeat a request.
type nonces struct {
	mu     sync.Mutex
	seen   [2]map[uint64]struct{}
	turned time.Time
}

var nonceSeed = maphash.MakeSeed()

func (n *nonces) first(nonce string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	if time.Since(n.turned) > 2*maxSkew || len(n.seen[0]) >= maxNonces {
		n.seen, n.turned = [2]map[uint64]struct{}{{}, n.seen[0]}, time.Now()
	}
	hash := maphash.String(nonceSeed, nonce)
	_, lately := n.seen[0][hash]
	_, before := n.seen[1][hash]
	n.seen[0][hash] = struct{}{}
	return !lately && !before
}

// ParseURL returns an endpoint in the form that Options take.
func ParseURL(text string) (string, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.User != nil ||
		u.Path != "" && u.Path != "/" || u.RawQuery != "" || u.Fragment != "" {
		return "", errors.New("give the S3 endpoint of a gateway or site and no more, such as https://s3.example.com:7480")
	}
	return u.Scheme + "://" + u.Host, nil
}

// Client calls members. It follows no redirect and uses no proxy.
type Client struct{ http *http.Transport }

// NewClient returns a client that trusts what config does, or if that is nil the system's authorities.
func NewClient(config *tls.Config) *Client {
	return &Client{&http.Transport{
		DialContext: (&net.Dialer{Timeout: dialTimeout}).DialContext, TLSClientConfig: config, TLSHandshakeTimeout: 3 * dialTimeout,
		DisableCompression: true, MaxIdleConnsPerHost: 64, IdleConnTimeout: 45 * time.Second, MaxResponseHeaderBytes: maxHeaders,
	}}
}

// Close ends the idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// post sends a signed request. The caller closes the answer.
func post[Q any](ctx context.Context, c *Client, key gateway.Key, to overlay.Member, operation string, q Q) (*http.Response, signature, error) {
	body, err := encode(q)
	if err != nil {
		return nil, signature{}, err
	}
	s := signature{access: key.Access, to: to.ID, time: strconv.FormatInt(time.Now().Unix(), 10), nonce: rand.Text(), body: digest(body)}
	if s.to == "" {
		s.to = anyone
	}
	s.mac = s.ofRequest(key.Secret, operation)
	base, err := ParseURL(to.URL)
	if err != nil {
		return nil, s, fmt.Errorf("%w: %s has no valid address", errNoWay, to.Name)
	}
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, base+gateway.SitePath+protocol+operation, bytes.NewReader(body))
	if err != nil {
		return nil, s, err
	}
	r.Header.Set(signatureHeader, s.String())
	answer, err := c.http.RoundTrip(r)
	if err != nil {
		return nil, s, remoteError{errNoWay, err.Error()}
	}
	return answer, s, nil
}

// receive believes an answer only if it is signed for this very request. A refusal
// of the key cannot be, and is believed since it takes away and gives nothing.
func receive[A any](answer *http.Response, s signature, key gateway.Key) (value A, err error) {
	signed, limit := answer.Header.Get(signatureHeader), int64(maxReply)
	if signed == "" || signed == anyone {
		limit = maxText
	}
	body, err := io.ReadAll(io.LimitReader(answer.Body, limit+1))
	switch {
	case err != nil:
		return value, remoteError{errNoWay, err.Error()}
	case signed == anyone && answer.StatusCode == http.StatusForbidden:
		return value, fmt.Errorf("%w: %.300s", errDenied, body)
	case signed == anyone:
		return value, remoteError{errNoWay, fmt.Sprintf("%.300s", body)}
	case len(body) > maxReply:
		return value, fmt.Errorf("%w: the answer is over the limit of %d bytes", errRefused, maxReply)
	case !hmac.Equal([]byte(signed), []byte(s.ofReply(key.Secret, body))):
		return value, remoteError{errNoWay, fmt.Sprintf("its answer (%s) is not signed as that of a Ballast gateway or site", answer.Status)}
	}
	r, err := decode[reply[A]](body)
	if err == nil && r.Text != "" {
		if r.Fault < 0 || r.Fault >= len(faults) {
			r.Fault = 0
		}
		err = remoteError{faults[r.Fault], fmt.Sprintf("%.*s", maxText, r.Text)}
	}
	return r.Value, err
}

// call may return a value beside its error.
func call[A, Q any](ctx context.Context, c *Client, key gateway.Key, to overlay.Member, operation string, q Q) (value A, err error) {
	answer, s, err := post(ctx, c, key, to, operation, q)
	if err != nil {
		return value, err
	}
	defer answer.Body.Close()
	return receive[A](answer, s, key)
}

type transport struct{ *Site }

func (t transport) Greet(ctx context.Context, calls []overlay.Call[overlay.Hello]) []overlay.Answer[overlay.Welcome] {
	return callAll[overlay.Welcome](ctx, t.Site, "hello", calls, func(overlay.Hello) time.Duration { return t.o.Patience / 2 })
}

// Search gives each member less time than the one that waits for it.
func (t transport) Search(ctx context.Context, calls []overlay.Call[overlay.Query]) []overlay.Answer[[]overlay.Hit] {
	return callAll[[]overlay.Hit](ctx, t.Site, "search", calls, func(q overlay.Query) time.Duration {
		return t.o.Patience/10 + t.o.Patience/100*time.Duration(q.Hops)
	})
}

func callAll[A, Q any](ctx context.Context, s *Site, operation string, calls []overlay.Call[Q], limit func(Q) time.Duration) []overlay.Answer[A] {
	answers := make([]overlay.Answer[A], len(calls))
	var all sync.WaitGroup
	for i, c := range calls {
		all.Go(func() {
			ctx, cancel := context.WithTimeout(ctx, limit(c.Message))
			defer cancel()
			answers[i].Value, answers[i].Err = call[A](ctx, s.client, s.o.S3.Keys[0], c.To, operation, c.Message)
		})
	}
	all.Wait()
	return answers
}
