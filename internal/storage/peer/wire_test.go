package peer

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"ballast/internal/storage/block"
	"ballast/internal/storage/record"
	"ballast/internal/storage/ring"
)

// sink takes any write, and has a block that never ends.
type sink struct {
	Local
	ended chan error
}

func (sink) Info(context.Context) (Info, error) { return Info{}, nil }

func (sink) PutRecord(context.Context, Request, record.Record) (int64, error) { return 1, nil }

func (s sink) ReceiveBlock(_ context.Context, _ Request, _ block.ID, _ int64, body io.Reader) error {
	_, err := io.Copy(io.Discard, body)
	s.ended <- err
	return err
}

func (s sink) SendBlock(_ context.Context, _ Request, _ block.ID, send func(io.Reader, int64) error) error {
	err := send(zeros{}, 1<<40)
	s.ended <- err
	return err
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) { clear(p); return len(p), nil }

var someName = block.ID{}.String()

func signed(secret, method, target, body string, at time.Time) *http.Request {
	r := httptest.NewRequest(method, target, strings.NewReader(body))
	seconds := strconv.FormatInt(at.Unix(), 10)
	r.Header.Set(headerTime, seconds)
	r.Header.Set(headerDigest, digest([]byte(body)))
	r.Header.Set("Authorization", sign(secret, method, target, seconds, digest([]byte(body))))
	return r
}

func TestSignatureCoversTheRequest(t *testing.T) {
	target := "/v1/records/" + someName + "?seq=1"
	at := func(skew time.Duration) func(*http.Request) {
		return func(r *http.Request) { *r = *signed("secret", http.MethodPut, target, "body", time.Now().Add(skew)) }
	}
	for name, c := range map[string]struct {
		change func(*http.Request)
		code   string
	}{
		"nothing":      {func(*http.Request) {}, ""},
		"a slow clock": {at(time.Minute - maxSkew), ""},
		"too old":      {at(-time.Minute - maxSkew), "unauthorised"},
		"too new":      {at(time.Minute + maxSkew), "unauthorised"},
		"unsigned":     {func(r *http.Request) { r.Header.Del("Authorization") }, "unauthorised"},
		"method":       {func(r *http.Request) { r.Method = http.MethodDelete }, "unauthorised"},
		"query":        {func(r *http.Request) { r.RequestURI += "0" }, "unauthorised"},
		"time":         {func(r *http.Request) { r.Header.Set(headerTime, "0"+r.Header.Get(headerTime)) }, "unauthorised"},
		"digest":       {func(r *http.Request) { r.Header.Set(headerDigest, digest(nil)) }, "unauthorised"},
		"body":         {func(r *http.Request) { r.Body = io.NopCloser(strings.NewReader("BODY")) }, "invalid"},
		"no length":    {func(r *http.Request) { r.ContentLength = -1 }, "invalid"},
		"huge length":  {func(r *http.Request) { r.ContentLength = 1 << 40 }, "invalid"},
	} {
		r, w := signed("secret", http.MethodPut, target, "body", time.Now()), httptest.NewRecorder()
		c.change(r)
		NewHandler(sink{}, nil, ServerOptions{Secret: "secret"}).ServeHTTP(w, r)
		if got := w.Header().Get(headerError); got != c.code {
			t.Errorf("%s: got %q (%s), want %q", name, got, w.Body, c.code)
		}
	}
}

func TestRoutesAndHosts(t *testing.T) {
	for _, c := range []struct{ host, target, code string }{
		{"localhost:1", "/v1/info", ""},
		{"[::1]:1", "/v1/info", ""},
		{"example.com", "/v1/info", "unauthorised"},
		{"localhost", "/v2/info", "invalid"},
		{"localhost", "/v1/blocks/..%2Fnode.json", "invalid"},
		{"localhost", "/v1/blocks?limit=many", "invalid"},
	} {
		r, w := signed("", http.MethodGet, c.target, "", time.Now()), httptest.NewRecorder()
		r.Host = c.host
		NewHandler(sink{}, nil, ServerOptions{LoopbackOnly: true}).ServeHTTP(w, r)
		if got := w.Header().Get(headerError); got != c.code {
			t.Errorf("%+v: got %q (%s)", c, got, w.Body)
		}
	}
}

func TestFrozenCallerGivesUpItsTurn(t *testing.T) {
	node := sink{ended: make(chan error, 1)}
	server := httptest.NewServer(NewHandler(node, nil, ServerOptions{TransferTimeout: 20 * time.Millisecond}))
	defer server.Close()
	for method, length := range map[string]string{http.MethodPut: "10", http.MethodGet: "0"} {
		conn, err := net.Dial("tcp", server.Listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		r := signed("", method, "/v1/blocks/"+someName, "", time.Now())
		_, _ = io.WriteString(conn, method+" "+r.RequestURI+" HTTP/1.1\r\nHost: node\r\nContent-Length: "+length+"\r\n")
		_ = r.Header.Write(conn)
		_, _ = io.WriteString(conn, "\r\n")
		if err := <-node.ended; !errors.Is(err, ErrCallerGone) {
			t.Errorf("%s ended with %v", method, err)
		}
		_ = conn.Close()
	}
}

func TestConnectionsAreKeptAndReplaced(t *testing.T) {
	var opened atomic.Int64
	server := httptest.NewUnstartedServer(NewHandler(sink{}, nil, ServerOptions{}))
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			opened.Add(1)
		}
	}
	server.Start()
	defer server.Close()
	c := NewClient(ClientOptions{})
	defer c.Close()
	p := c.Peer(ring.Member{Addr: server.Listener.Addr().String()})
	for want := range int64(2) {
		for range 5 {
			if _, err := p.PutRecord(t.Context(), Request{}, record.Record{Payload: []byte("x")}); err != nil {
				t.Fatal(err)
			}
		}
		if opened.Load() != want+1 {
			t.Fatalf("opened %d connections, want %d", opened.Load(), want+1)
		}
		server.CloseClientConnections()
	}
}

func TestOtherServersAcknowledgeNothing(t *testing.T) {
	for _, status := range []int{http.StatusOK, http.StatusNotFound} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(status)
			_, _ = io.WriteString(w, "{}")
		}))
		c := NewClient(ClientOptions{})
		err := c.Peer(ring.Member{Addr: server.Listener.Addr().String()}).PutBlock(t.Context(), Request{}, block.Sum(nil), nil)
		if !errors.Is(err, ErrUnreachable) {
			t.Errorf("status %d: got %v", status, err)
		}
		c.Close()
		server.Close()
	}
}
