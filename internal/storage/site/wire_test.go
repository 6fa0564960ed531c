package site

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"ballast/internal/bus/bustest"
	"ballast/internal/must"
	storecatalog "ballast/internal/storage/catalog"
	"ballast/internal/storage/gateway"
	"ballast/internal/storage/site/overlay"
	"ballast/internal/storage/store"
)

func idle(t testing.TB, dir string) (*Site, error) {
	t.Helper()
	return Open(Options{Dir: dir, Capacity: 1 << 20, Parents: []string{"http://127.0.0.1:0"}, S3: gateway.Options{Keys: []gateway.Key{alice}}})
}

func TestASignatureServesOnlyItsOwnRequest(t *testing.T) {
	s, err := idle(t, t.TempDir())
	check(t, err)
	target := Target{Bucket: "bkt"}
	unpin, err := encode(Order{Unpin, target})
	check(t, err)
	type request struct {
		signature
		operation string
		sent      []byte
	}
	resign := func(r *request) { r.mac = r.ofRequest(alice.Secret, "order") }
	for _, c := range []struct {
		name   string
		change func(*request)
		obeyed bool
	}{
		{"another body", func(r *request) { r.sent = append(bytes.Clone(r.sent), 0) }, false},
		{"another operation", func(r *request) { r.mac = r.ofRequest(alice.Secret, "status") }, false},
		{"another secret", func(r *request) { r.mac = r.ofRequest(bob.Secret, "order") }, false},
		{"no such key", func(r *request) { r.access = "NOBODY"; r.mac = r.ofRequest("", "order") }, false},
		{"another receiver", func(r *request) { r.to = memberID("other"); resign(r) }, false},
		{"no receiver", func(r *request) { r.to = anyone; resign(r) }, false},
		{"long ago", func(r *request) { r.time = "1000000000"; resign(r) }, false},
		{"as signed", func(*request) {}, true},
		{"a second time", func(*request) {}, false},
		{"with a new nonce", func(r *request) { r.nonce = "new" }, false},
	} {
		check(t, s.pin(Pin{Target: target, Keep: true}))
		r := request{signature{alice.Access, s.id, strconv.FormatInt(time.Now().Unix(), 10), "once", digest(unpin), ""}, "order", unpin}
		resign(&r)
		c.change(&r)
		answer, err := front{s}.Answer(&http.Request{
			Method: http.MethodPost, URL: &url.URL{Opaque: gateway.SitePath + protocol + r.operation},
			Header: http.Header{signatureHeader: {r.String()}}, Body: io.NopCloser(bytes.NewReader(r.sent)), ContentLength: int64(len(r.sent)),
		})
		check(t, err)
		if answer.Body.Close(); (len(s.pins()) == 0) != c.obeyed {
			t.Errorf("%s: the pins are %+v", c.name, s.pins())
		}
	}
}

// ask sends a request that is signed as it should be, and returns the status of the answer.
func (s *Site) ask(t *testing.T, operation string, body []byte) int {
	signed := signature{alice.Access, s.id, strconv.FormatInt(time.Now().Unix(), 10), rand.Text(), digest(body), ""}
	signed.mac = signed.ofRequest(alice.Secret, operation)
	answer, err := front{s}.Answer(&http.Request{
		Method: http.MethodPost, URL: &url.URL{Opaque: gateway.SitePath + protocol + operation},
		Header: http.Header{signatureHeader: {signed.String()}}, Body: io.NopCloser(bytes.NewReader(body)), ContentLength: int64(len(body)),
	})
	check(t, err)
	defer answer.Body.Close()
	return answer.StatusCode
}

func TestOversizedRequestsAreRefusedAndCounted(t *testing.T) {
	s := must.Get(idle(t, t.TempDir()))
	hello := func(reports int) []byte {
		h := overlay.Hello{From: overlay.Member{ID: "child"}, As: overlay.Child, Reports: make([]overlay.Report, reports)}
		for i := range h.Reports {
			h.Reports[i].Name = strings.Repeat("n", 100)
		}
		return must.Get(encode(h))
	}
	must.Equal(t, "a whole tree", s.ask(t, "hello", hello(overlay.MaxMembers)), http.StatusOK)
	must.Equal(t, "three trees", s.ask(t, "hello", hello(3*overlay.MaxMembers)), http.StatusRequestEntityTooLarge)
	must.Equal(t, "a long query", s.ask(t, "stat", make([]byte, maxQuery+1)), http.StatusRequestEntityTooLarge)

	s.o.Patience = 0
	must.Equal(t, "all room is free again", s.hellos.TryAcquire(helloBytes), true)
	must.Equal(t, "a large greeting without room", s.ask(t, "hello", hello(overlay.MaxMembers)), http.StatusServiceUnavailable)
	must.Equal(t, "a small one", s.ask(t, "hello", hello(1)), http.StatusOK)
	must.Equal(t, "the count", s.refused.Load(), 3)
}

func TestLittleIsReadOfAnAnswerThatIsNotSigned(t *testing.T) {
	body := bytes.NewReader(make([]byte, 1<<20))
	_, err := receive[bool](&http.Response{Body: io.NopCloser(body)}, signature{}, alice)
	if must.Fail(t, err, errNoWay); body.Len() < 1<<20-maxText-1 {
		t.Errorf("%d bytes are left", body.Len())
	}
}

func TestExtentsOutsideTheirBlocksAreUnsound(t *testing.T) {
	for e, want := range map[storecatalog.Extent]bool{
		{BlockSize: 10, Offset: 4, Length: 6}: true,
		{BlockSize: 10, Offset: 4, Length: 7}: false, {BlockSize: 10, Offset: -1, Length: 1}: false,
		{BlockSize: -1}: false, {BlockSize: 1 << 40, Length: 1}: false,
	} {
		if got := (version{Object: store.Object{Extents: []storecatalog.Extent{e}}}).sound(); got != want {
			t.Errorf("%+v: got %v", e, got)
		}
	}
}

func TestAWriteIsSeenAlthoughTheClockWasSetBackBeforeIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, n := must.Get(openCatalog("")), name{"owner", "bkt", "key", ""}
		c.note(n, version{Digest: "old"}, time.Now().Add(time.Hour))
		c.written(name{Owner: n.Owner, Bucket: n.Bucket})
		time.Sleep(61 * time.Minute)
		if _, fresh := c.fresh(n, time.Hour); fresh {
			t.Error("the version from before the write is served")
		}
		c.note(n, version{Digest: "new"}, time.Now())
		if v, fresh := c.fresh(n, time.Hour); !fresh || v.Digest != "new" {
			t.Errorf("after a check: %+v, %v", v, fresh)
		}
	})
}

func TestAReplyServesOnlyItsOwnRequest(t *testing.T) {
	for mac, want := range map[string]error{"this": nil, "an earlier one": errNoWay} {
		answer, err := respond(exchange{key: alice, signature: signature{mac: mac}}, true, nil)
		check(t, err)
		_, err = receive[bool](answer, signature{mac: "this"}, alice)
		if answer.Body.Close(); !errors.Is(err, want) {
			t.Errorf("%s: %v", mac, err)
		}
	}
}

func TestOnlyTheStoresKeysMakeLinks(t *testing.T) {
	t.Parallel()
	carol := gateway.Key{Access: "CAROL", Secret: "carol/secret+0123456789"}
	root := owner(t, Options{S3: gateway.Options{Keys: []gateway.Key{alice, carol}}})
	var cut atomic.Bool
	middle := start(t, Options{S3: gateway.Options{Keys: []gateway.Key{alice, bob, carol}}, Parents: []string{line(t, root, func(_ string, body []byte) []byte {
		if cut.Load() {
			return nil
		}
		return body
	})}})
	bustest.Eventually(t, "the site knows its store", func() bool { return middle.catalog.owner("") == root.id })
	greet := func() {
		for key, want := range map[gateway.Key]error{bob: errDenied, carol: nil} {
			hello := overlay.Hello{From: overlay.Member{ID: key.Access}, As: overlay.Sibling}
			if _, err := call[overlay.Welcome](t.Context(), middle.client, key, middle.Reports()[0].Member, "hello", hello); !errors.Is(err, want) {
				t.Errorf("%s: got %v, want %v", key, err, want)
			}
		}
	}
	greet()
	cut.Store(true)
	greet()
}

func TestLinksAreKeptWhileTheCatalogWaitsForTheDisk(t *testing.T) {
	t.Parallel()
	root, gate := start(t, Options{}), make(chan struct{})
	var greetings atomic.Int32
	leaf := start(t, Options{Parents: []string{line(t, root, func(_ string, body []byte) []byte {
		<-gate
		greetings.Add(1)
		return body
	})}})
	leaf.catalog.saving.Lock()
	defer leaf.catalog.saving.Unlock()
	close(gate)
	bustest.Eventually(t, "a link is made by two greetings, and renewed by a third", func() bool { return greetings.Load() >= 3 })
}

func TestFormat1IsReadAndOthersAreRefused(t *testing.T) {
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata/v1")))
	path := filepath.Join(dir, catalogFile)
	fixture, err := os.ReadFile(path)
	check(t, err)
	s, err := idle(t, dir)
	check(t, err)
	owner := s.catalog.owner("bkt")
	v := s.catalog.version(name{owner, "bkt", "greeting", ""})
	if pins := s.pins(); len(pins) != 1 || !pins[0].Keep || s.status().Pinned != page || v.Object.Size != 6 || len(s.overlay.Memory().Ancestors) != 1 {
		t.Fatalf("%+v, %+v", s.status(), v)
	}
	if data := s.copies.read(copyID{owner, v.Object.Extents[0].Block}); string(data) != "hello\n" {
		t.Errorf("the copy holds %q", data)
	}
	for want, data := range map[string][]byte{"damaged": fixture[:len(fixture)-1], "later release": bytes.Replace(fixture, []byte("format 1"), []byte("format 2"), 1)} {
		check(t, os.WriteFile(path, data, 0o600))
		if _, err := idle(t, dir); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	check(t, os.Remove(path))
	s, err = idle(t, dir)
	if check(t, err); s.status().Used != page {
		t.Errorf("without its catalog: %+v", s.status())
	}
}

func FuzzAnswer(f *testing.F) {
	s, err := idle(f, f.TempDir())
	if err != nil {
		f.Fatal(err)
	}
	f.Add("v1/status", "ALICE - 0 nonce body mac")
	f.Fuzz(func(t *testing.T, path, header string) {
		answer, err := front{s}.Answer(&http.Request{Method: http.MethodPost, URL: &url.URL{Opaque: gateway.SitePath + path}, Header: http.Header{signatureHeader: {header}}})
		check(t, err)
		if answer.Body.Close(); answer.StatusCode < http.StatusBadRequest {
			t.Errorf("an unsigned request got %d", answer.StatusCode)
		}
	})
}

func FuzzSignedRequest(f *testing.F) {
	f.Add(true, must.Get(encode(overlay.Hello{From: overlay.Member{ID: "child"}, As: overlay.Child, Routes: []overlay.Route{{}}, Summary: &overlay.Summary{}})))
	f.Add(false, must.Get(encode(overlay.Query{Keys: []uint64{1}})))
	f.Fuzz(func(t *testing.T, hello bool, body []byte) {
		s := must.Get(idle(t, "")) // a new one has no link, and so calls nobody
		operation := map[bool]string{true: "hello", false: "search"}[hello]
		if status := s.ask(t, operation, body); status != http.StatusOK && status != http.StatusRequestEntityTooLarge {
			t.Errorf("got %d", status)
		}
	})
}
