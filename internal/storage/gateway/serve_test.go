package gateway_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"ballast/internal/must"
	"ballast/internal/storage/block"
	"ballast/internal/storage/gateway"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/ring"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/enginetest"
	"ballast/internal/storage/storetest"
)

// watcher stands between a store and its node, sees the blocks put, and can refuse them.
type watcher struct {
	peer.Dialer
	puts    atomic.Int64
	last    atomic.Pointer[peer.Request]
	refusal atomic.Pointer[error]
}

type watchedPeer struct {
	peer.Peer
	w *watcher
}

func (w *watcher) Peer(m ring.Member) peer.Peer { return watchedPeer{w.Dialer.Peer(m), w} }

func (p watchedPeer) PutBlock(ctx context.Context, r peer.Request, id block.ID, data []byte) error {
	p.w.puts.Add(1)
	p.w.last.Store(&r)
	if err := p.w.refusal.Load(); err != nil {
		return *err
	}
	return p.Peer.PutBlock(ctx, r, id, data)
}

func oneNode(t testing.TB, blockSize int) (*store.Store, *storetest.Cluster, *watcher) {
	nodes := storetest.Start(t, 1, storetest.Options{NoSync: true})
	w := &watcher{Dialer: nodes.Dialer()}
	var o store.Options
	o.Replicas, o.Dialer, o.BlockSize = 1, w, blockSize
	return enginetest.Open(t, nodes, o), nodes, w
}

// journal is a log that a test can read.
type journal struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (j *journal) Write(p []byte) (int, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.Write(p)
}

func (j *journal) String() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.text.String()
}

func (j *journal) logger(level slog.Level) *slog.Logger {
	return slog.New(slog.NewTextHandler(j, &slog.HandlerOptions{Level: level}))
}

// download starts a GET and reads no further than its headers.
func (f *fixture) download(key string) io.Reader {
	s := f.dial()
	f.ok(s.SetReadBuffer(socketBuffer))
	s.begin(f.signed("GET /bkt/"+key, nil), 0)
	return must.Get(http.ReadResponse(s.in, nil)).Body //nolint:bodyclose // the socket is closed with the test
}

func TestShutdownLetsRequestsFinish(t *testing.T) {
	t.Parallel()
	s, _, node := oneNode(t, smallBlock)
	f := serve(t, s, gateway.Options{ShutdownGrace: time.Hour})
	data := noise(1, beyondBuffers)
	f.put("old", data)
	unused, up, before := f.dial(), f.dial(), node.puts.Load()
	rest := up.begin(f.signed("PUT /bkt/new", noise(2, 4*smallBlock)), 1)
	for deadline := time.Now().Add(patience); node.puts.Load() == before; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the upload never got under way")
		}
	}
	down := f.download("old")

	stopped := make(chan error, 1)
	go func() { stopped <- f.stop() }()
	if _, err := unused.in.ReadByte(); !errors.Is(err, io.EOF) {
		t.Fatalf("reading an unused connection gives %v, want it closed", err)
	}
	must.Get(up.Write(rest))
	equal(f, "status of the upload", up.answer().status, 200)
	equal(f, "Serve has returned", len(stopped) > 0, false)
	equal(f, "the download is whole", bytes.Equal(must.Get(io.ReadAll(down)), data), true)
	f.ok(<-stopped)
}

func TestStalledClientsAreCutOff(t *testing.T) {
	for name, o := range map[string]gateway.Options{
		"by the timeout": {StallTimeout: 3 * time.Second, ShutdownGrace: time.Hour},
		"at shutdown":    {StallTimeout: time.Hour, ShutdownGrace: time.Millisecond},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, _, _ := oneNode(t, smallBlock)
			f := serve(t, s, o)
			must.Get(s.Put(f.ctx, *bkt, "old", bytes.NewReader(noise(1, beyondBuffers)), store.PutOptions{}))
			down := f.download("old")
			inHeader := f.dial()
			must.Get(inHeader.Write([]byte("GET / HTTP/1.1\r\nHost: ")))
			stalled := []socket{inHeader}
			for _, size := range []int{4, 100_000} {
				r, s := f.signed("PUT /bkt/new", noise(1, size)), f.dial()
				s.begin(r, 1)
				stalled = append(stalled, s)
			}
			if o.StallTimeout < o.ShutdownGrace {
				for _, s := range stalled {
					equal(f, "answer", s.answer().code, "RequestTimeout")
				}
			}
			f.ok(f.stop())
			if _, err := io.Copy(io.Discard, down); err == nil {
				t.Error("the stalled download was not broken off")
			}
			f.lacks("new")
		})
	}
}

func TestServeReportsAListenerThatFails(t *testing.T) {
	l := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	l.Close()
	if err := gateway.Serve(t.Context(), nil, l, gateway.Options{Keys: []gateway.Key{alice}}); !errors.Is(err, net.ErrClosed) {
		t.Errorf("got %v, want %v", err, net.ErrClosed)
	}
}

func TestNodesHearWhoIsAsking(t *testing.T) {
	t.Parallel()
	s, _, w := oneNode(t, smallBlock)
	f := serve(t, s, gateway.Options{})
	f.Client = f.client(bob)
	f.put("key", []byte("data"))
	equal(f, "request", w.last.Load().Bucket+" "+w.last.Load().AccessKey, "bkt BOB")
}

func TestTroubleInTheStore(t *testing.T) {
	for cause, want := range map[error]string{
		peer.ErrBusy: "503 SlowDown", peer.ErrFull: "507 InsufficientStorage", errors.New("/srv/disk is on fire"): "503 ServiceUnavailable",
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			s, _, w := oneNode(t, smallBlock)
			var log journal
			f := serve(t, s, gateway.Options{Log: log.logger(slog.LevelInfo)})
			w.refusal.Store(&cause)
			got := f.do("PUT /bkt/key", "data")
			equal(f, "answer", fmt.Sprint(got.status, " ", got.code), want)
			equal(f, "the client sees the details", strings.Contains(got.body, "/srv"), false)
			logged := strings.Contains(log.String(), got.header.Get("X-Amz-Request-Id")) && strings.Contains(log.String(), cause.Error())
			equal(f, "logged", logged, got.code != "SlowDown")
			f.lacks("key")
		})
	}
}

func TestRottenBlockBreaksADownloadOff(t *testing.T) {
	t.Parallel()
	s, nodes, _ := oneNode(t, smallBlock)
	var log journal
	f := serve(t, s, gateway.Options{Log: log.logger(slog.LevelInfo)})
	data := noise(1, smallBlock+1000)
	f.put("key", data)
	nodes.FlipBit(0, must.Get(s.Stat(f.ctx, *bkt, "key", "")).Extents[1].Block)
	got, err := io.ReadAll(f.download("key"))
	if err == nil || !bytes.HasPrefix(data, got) {
		t.Errorf("read %d bytes and then %v, want the start of the object and an error", len(got), err)
	}
	equal(f, "logged", strings.Contains(log.String(), "download broken off"), true)
	equal(f, "range that starts in the block", f.do("GET /bkt/key", "", "Range: bytes=-1").code, "ServiceUnavailable")
}

func TestLogHasNoSecrets(t *testing.T) {
	t.Parallel()
	s, _, _ := oneNode(t, smallBlock)
	var log journal
	f := serve(t, s, gateway.Options{Log: log.logger(slog.LevelDebug)})
	url := f.presign("GET /bkt/key?X-Amz-Expires=60", time.Now())
	_, signature, _ := strings.Cut(url, "X-Amz-Signature=")
	f.send(must.Get(http.NewRequest(http.MethodGet, url, nil)))
	f.send(must.Get(http.NewRequest(http.MethodPut, url, nil)))
	f.send(sign(f.request("GET /", nil), gateway.Key{Access: alice.Secret, Secret: alice.Access}, time.Now()))
	f.do("PUT /bkt/key", "", "X-Amz-Server-Side-Encryption-Customer-Key: "+bob.Secret)
	malformed := f.dial()
	must.Get(fmt.Fprintf(malformed, "GET %s HTTP/1.1\r\nHost: h\r\nAuthorization %s\r\n\r\n", url, signature))
	equal(f, "status of a malformed request", malformed.answer().status, 400)
	f.ok(f.stop())
	equal(f, "requests logged", strings.Count(log.String(), "S3 request"), 4)
	for _, secret := range []string{alice.Secret, bob.Secret, signature} {
		if strings.Contains(log.String(), secret) {
			t.Errorf("the log has %q:\n%s", secret, log.String())
		}
	}
}
