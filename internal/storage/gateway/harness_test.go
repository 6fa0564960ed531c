package gateway_test

import (
	"bufio"
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go"

	"ballast/internal/memtemp"
	"ballast/internal/must"
	"ballast/internal/storage/gateway"
	"ballast/internal/storage/store"
)

const (
	region   = "us-east-1"
	unsigned = "UNSIGNED-PAYLOAD"
	// patience bounds a wait that should end at once.
	patience = time.Minute

	socketBuffer = 256 << 10
	// beyondBuffers is more than the sockets of a download hold.
	beyondBuffers = 3 << 20
	smallBlock    = 128 << 10
)

var (
	alice = gateway.Key{Access: "ALICE", Secret: "alice/secret+0123456789"}
	bob   = gateway.Key{Access: "BOB", Secret: "bob/secret+0123456789"}
	// bkt is the bucket that every fixture starts with.
	bkt = aws.String("bkt")
)

// fixture is a gateway on real nodes.
type fixture struct {
	*testing.T
	*s3.Client
	ctx       context.Context
	store     *store.Store
	addr, url string
	web       *http.Client
	// stop ends the gateway's context, and returns what Serve did.
	stop func() error
}

func start(t *testing.T) *fixture {
	t.Helper()
	t.Parallel()
	s, _, _ := oneNode(t, 0)
	return serve(t, s, gateway.Options{})
}

// narrow fixes the buffers for sending, which the kernel would let grow to many megabytes.
type narrow struct{ net.Listener }

func (l narrow) Accept() (net.Conn, error) {
	c, err := l.Listener.Accept()
	if err == nil {
		_ = c.(*net.TCPConn).SetWriteBuffer(socketBuffer) // the client may have gone
	}
	return c, err
}

func serve(t *testing.T, s *store.Store, o gateway.Options) *fixture {
	t.Helper()
	l := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	o.Keys = []gateway.Key{alice, bob}
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() { done <- gateway.Serve(ctx, s, narrow{l}, o) }()

	f := &fixture{T: t, ctx: t.Context(), store: s, addr: l.Addr().String(), url: "http://" + l.Addr().String()}
	f.stop = sync.OnceValue(func() error { cancel(); return <-done })
	f.web = &http.Client{Transport: &http.Transport{DisableCompression: true}, Timeout: patience}
	t.Cleanup(func() { f.ok(f.stop()) })
	f.Client = f.client(alice)
	if err := s.CreateBucket(ctx, store.Bucket{Name: *bkt}); !errors.Is(err, store.ErrBucketExists) {
		f.ok(err)
	}
	return f
}

// client has the SDK's defaults, but takes nothing from the environment and does not retry.
func (f *fixture) client(key gateway.Key, change ...func(*s3.Options)) *s3.Client {
	return s3.New(s3.Options{
		BaseEndpoint: &f.url, Region: region, UsePathStyle: true, HTTPClient: f.web, Retryer: aws.NopRetryer{},
		Credentials:                aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) { return credentials(key), nil }),
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenSupported,
	}, change...)
}

func credentials(k gateway.Key) aws.Credentials {
	return aws.Credentials{AccessKeyID: k.Access, SecretAccessKey: k.Secret}
}

func (f *fixture) ok(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func equal[T comparable](f *fixture, what string, got, want T) {
	f.Helper()
	if got != want {
		f.Errorf("%s = %v, want %v", what, got, want)
	}
}

// code is the S3 code of an SDK call's error.
func code[T any](_ T, err error) string {
	if e, ok := errors.AsType[smithy.APIError](err); ok {
		return e.ErrorCode()
	}
	if err != nil {
		return err.Error()
	}
	return ""
}

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data)
	return data
}

func sha(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

func (f *fixture) put(key string, data []byte) *s3.PutObjectOutput {
	f.Helper()
	out, err := f.PutObject(f.ctx, &s3.PutObjectInput{Bucket: bkt, Key: &key, Body: bytes.NewReader(data)})
	f.ok(err)
	return out
}

// holds reads key through the SDK, which checks any checksum that comes with it.
func (f *fixture) holds(key string, want []byte) *s3.GetObjectOutput {
	f.Helper()
	out, err := f.GetObject(f.ctx, &s3.GetObjectInput{Bucket: bkt, Key: &key})
	f.ok(err)
	defer out.Body.Close()
	got, err := io.ReadAll(out.Body)
	f.ok(err)
	if !bytes.Equal(got, want) {
		f.Errorf("%q holds %d bytes, %.20q, want %d, %.20q", key, len(got), got, len(want), want)
	}
	return out
}

func (f *fixture) lacks(key string) {
	f.Helper()
	if _, err := f.store.Stat(f.ctx, *bkt, key, ""); !errors.Is(err, store.ErrNoKey) {
		f.Errorf("looking for %q gives %v, want no such key", key, err)
	}
}

// request makes an unsigned request from a line such as "GET /bkt/key", and headers such as "Range: bytes=0-1".
func (f *fixture) request(line string, body []byte, headers ...string) *http.Request {
	method, path, _ := strings.Cut(line, " ")
	r := must.Get(http.NewRequestWithContext(f.ctx, method, f.url+path, bytes.NewReader(body)))
	r.Header.Set("X-Amz-Content-Sha256", sha(body))
	for _, h := range headers {
		name, value, _ := strings.Cut(h, ": ")
		r.Header.Set(name, value)
	}
	return r
}

func sign(r *http.Request, key gateway.Key, at time.Time) *http.Request {
	signer := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true })
	if err := signer.SignHTTP(r.Context(), credentials(key), r, r.Header.Get("X-Amz-Content-Sha256"), "s3", region, at); err != nil {
		panic(err)
	}
	return r
}

func (f *fixture) signed(line string, body []byte, headers ...string) *http.Request {
	return sign(f.request(line, body, headers...), alice, time.Now())
}

// answer is a response that has been read.
type answer struct {
	status int
	header http.Header
	body   string
	// code is that of an S3 error.
	code string
}

func (f *fixture) send(r *http.Request) answer {
	f.Helper()
	return f.answer(f.web.Do(r))
}

func (f *fixture) do(line, body string, headers ...string) answer {
	f.Helper()
	return f.send(f.signed(line, []byte(body), headers...))
}

func (f *fixture) answer(response *http.Response, err error) answer {
	f.Helper()
	f.ok(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	f.ok(err)
	var refusal struct{ Code string }
	if response.StatusCode >= 400 && len(body) > 0 {
		f.ok(xml.Unmarshal(body, &refusal))
	}
	return answer{response.StatusCode, response.Header, string(body), refusal.Code}
}

// socket is a connection on which a test sends a request piece by piece.
type socket struct {
	*net.TCPConn
	f  *fixture
	in *bufio.Reader
}

func (f *fixture) dial() socket {
	c := must.Get(net.Dial("tcp", f.addr)).(*net.TCPConn)
	f.Cleanup(func() { c.Close() })
	f.ok(c.SetDeadline(time.Now().Add(patience)))
	return socket{c, f, bufio.NewReader(c)}
}

// begin sends r but for its last held bytes, which it returns.
func (s socket) begin(r *http.Request, held int) []byte {
	s.f.Helper()
	var all bytes.Buffer
	s.f.ok(r.Write(&all))
	_, err := s.Write(all.Next(all.Len() - held))
	s.f.ok(err)
	return all.Bytes()
}

func (s socket) answer() answer {
	s.f.Helper()
	return s.f.answer(http.ReadResponse(s.in, nil))
}

func (f *fixture) presign(line string, at time.Time) string {
	r := f.request(line, nil)
	r.Header = http.Header{}
	url, _, err := v4.NewSigner().PresignHTTP(f.ctx, credentials(alice), r, unsigned, "s3", region, at)
	f.ok(err)
	return url
}

func TestMain(m *testing.M) {
	memtemp.Use()
	m.Run()
}
