package api

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"ballast/internal/dashboards/access"
	"ballast/internal/dashboards/view"
)

var teapot = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusTeapot) })

func send(h http.Handler, method, target string, headers ...string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, target, nil), httptest.NewRecorder()
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	h.ServeHTTP(w, r)
	return w
}

func TestEachRoleGetsOnlyItsRoutes(t *testing.T) {
	o := Options{
		Backend: &recorder{}, Guard: access.New(access.Options{AdminToken: "admin", ReadToken: "read", IngestToken: "ingest"}),
		Routes: []Route{{http.MethodPost, "/api/v1/write", teapot, true}, {http.MethodGet, "/api/v1/more", teapot, false}},
	}
	h := New(o)
	for _, route := range o.Guarded() {
		ask := func(token string) *httptest.ResponseRecorder {
			return send(h, route.Method, route.Path, "Authorization", "Bearer "+token)
		}
		wantFailure(t, ask("wrong"), http.StatusUnauthorized, "Bearer")
		if route.Method != http.MethodGet {
			wantFailure(t, ask("read"), http.StatusForbidden, "only read")
		}
		if route.Path != "/api/v1/write" && route.Path != "/api/v1/feedback" {
			wantFailure(t, ask("ingest"), http.StatusForbidden, "only send measurements")
		}
	}
	for request, want := range map[string]int{
		"admin POST write": http.StatusTeapot, "ingest POST write": http.StatusTeapot, "ingest POST feedback": http.StatusBadRequest,
		"admin GET more": http.StatusTeapot, "read GET more": http.StatusTeapot, "admin PUT states/1/annotation": http.StatusBadRequest,
	} {
		words := strings.Fields(request)
		if w := send(h, words[1], "/api/v1/"+words[2], "Authorization", "Bearer "+words[0]); w.Code != want {
			t.Errorf("%s: %d %s", request, w.Code, w.Body)
		}
	}
}

func TestPagesAreBehindTheHostAndSiteChecks(t *testing.T) {
	h := New(Options{Backend: &recorder{}, Pages: teapot, Guard: access.New(access.Options{CheckHost: true})})
	for target, want := range map[string]int{
		"http://localhost:7460/": http.StatusTeapot, "http://localhost/nodes/a": http.StatusTeapot,
		"http://localhost/api/v2/status": http.StatusNotFound, "http://example.com/healthz": http.StatusOK,
	} {
		if w := send(h, http.MethodGet, target); w.Code != want {
			t.Errorf("%s: %d %s", target, w.Code, w.Body)
		}
	}
	wantFailure(t, send(h, http.MethodGet, "http://example.com/"), http.StatusForbidden, "--allow-host")
	wantFailure(t, send(h, http.MethodGet, "http://example.com/api/v1/status"), http.StatusForbidden, "--allow-host")
	wantFailure(t, send(h, http.MethodPost, "http://localhost/login", "Origin", "http://example.com"), http.StatusForbidden, "other sites")
}

// changing is a backend whose status counts its changes.
type changing struct {
	Backend
	mu      sync.Mutex
	count   int
	err     error
	changed chan struct{}
}

func (c *changing) Changed() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.changed
}

func (c *changing) Status(context.Context) (view.Status, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return view.Status{Nodes: c.count}, c.err
}

func (c *changing) change(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	close(c.changed)
	c.count, c.err, c.changed = c.count+1, err, make(chan struct{})
}

func TestEventsFollowChangesWithoutFlooding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, closing, answered := &changing{changed: make(chan struct{})}, make(chan struct{}), make(chan string)
		go func() {
			answered <- send(New(Options{Backend: b, Closing: closing}), http.MethodGet, "/api/v1/events").Body.String()
		}()
		for range 50 {
			time.Sleep(10 * time.Millisecond)
			b.change(nil)
		}
		time.Sleep(heartbeat)
		b.change(errors.New("the archive\nis away"))
		synctest.Wait()
		close(closing)
		got := strings.Split(<-answered, "\n\n")
		want := []string{`"nodes":0,`, `"nodes":50,`, ": heartbeat", "event: failure\n" + `data: {"error":"the archive\nis away"}`, ""}
		if len(got) != len(want) || !strings.HasPrefix(got[0], "event: status\ndata: {") {
			t.Fatalf("%q", got)
		}
		for i := range want {
			if !strings.Contains(got[i], want[i]) {
				t.Errorf("event %d is %q, want %q", i, got[i], want[i])
			}
		}
	})
}

func TestStreamsAreBoundedAndEndWithTheirSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		guard, login := access.New(access.Options{ReadToken: "read"}), httptest.NewRecorder()
		guard.Login(login, httptest.NewRequest(http.MethodPost, "/", nil), "read")
		time.Sleep(access.SessionLife - time.Minute)
		h := New(Options{Backend: &changing{}, Guard: guard})
		listen := func() *httptest.ResponseRecorder {
			return send(h, http.MethodGet, "/api/v1/events", "Cookie", strings.Split(login.Header().Get("Set-Cookie"), ";")[0])
		}
		var streams sync.WaitGroup
		for range maxStreams {
			streams.Go(func() { listen() })
		}
		synctest.Wait()
		wantFailure(t, listen(), http.StatusTooManyRequests, "limit")
		streams.Wait()
		if w := send(h, http.MethodHead, "/api/v1/events", "Authorization", "Bearer read"); w.Code != http.StatusOK {
			t.Errorf("with every stream ended: %d", w.Code)
		}
	})
}

func TestEveryBodyHasALimit(t *testing.T) {
	o := Options{Backend: &recorder{}}
	for _, route := range o.Guarded() {
		if route.Method == http.MethodGet {
			continue
		}
		unread := iotest.ErrReader(errors.New("it was read too far"))
		for length, body := range map[int64]io.Reader{1 << 30: unread, -1: io.MultiReader(strings.NewReader(strings.Repeat(" ", 2<<20)), unread)} {
			r, w := httptest.NewRequest(route.Method, strings.Replace(route.Path, "{id}", "1", 1), body), httptest.NewRecorder()
			r.ContentLength = length
			New(o).ServeHTTP(w, r)
			wantFailure(t, w, http.StatusRequestEntityTooLarge, "the limit is")
		}
	}
}

// stuck is a backend whose timeline takes until done is closed.
type stuck struct {
	recorder
	done chan struct{}
}

func (s *stuck) Timeline(context.Context, Span) (view.Timeline, error) {
	<-s.done
	return view.Timeline{}, nil
}

func TestLongRequestsTakeTurnsAndLeaveTheStatusFree(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := &stuck{done: make(chan struct{})}
		h := New(Options{Backend: b})
		succeed := func(route string) {
			if w := send(h, http.MethodGet, "/api/v1/"+route); w.Code != http.StatusOK {
				t.Errorf("%s: %d %s", route, w.Code, w.Body)
			}
		}
		var asking sync.WaitGroup
		for range queueSlots {
			asking.Go(func() { succeed("timeline") })
		}
		synctest.Wait()
		wantFailure(t, send(h, http.MethodGet, "/api/v1/series?metric=m"), http.StatusTooManyRequests, "try again")
		succeed("status")
		asking.Go(func() { succeed("series?metric=m") })
		synctest.Wait()
		close(b.done)
		asking.Wait()
	})
}
