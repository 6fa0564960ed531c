package backend_test

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"ballast/internal/config"
	"ballast/internal/memtemp"
	"ballast/internal/must"
	"ballast/internal/storage/backend"
	"ballast/internal/storage/block"
	"ballast/internal/storage/block/blocktest"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/record"
	"ballast/internal/storage/route/endpoint"
	"ballast/internal/storage/storetest"
)

func TestMain(m *testing.M) {
	memtemp.Use()
	m.Run()
}

// thorough is set by the build tag soak, and adds the block suite on a ring.
var thorough bool

var request = peer.Request{Store: "STORE"}

type free struct{}

func (free) Charge(context.Context, float64, float64)                   {}
func (free) Timed(context.Context, string, int64, time.Duration, error) {}

type link func(*http.Request, http.RoundTripper) (*http.Response, error)

type linked struct {
	link
	network http.RoundTripper
}

func (l linked) RoundTrip(r *http.Request) (*http.Response, error) { return l.link(r, l.network) }

func open(t *testing.T, c config.Backend, through link) *backend.Backend {
	o := backend.Options{Meter: free{}}
	if through != nil {
		o.Link = func(_ string, network http.RoundTripper) http.RoundTripper { return linked{through, network} }
	}
	set := must.Get(backend.Open([]config.Backend{c}, o))
	t.Cleanup(func() { must.Succeed(t, set.Close()) })
	return set[0]
}

func directory(dir string) config.Backend {
	return config.Backend{Name: "a", Dir: dir, Availability: 99}
}

func s3(t *testing.T) config.Backend {
	e := must.Get(endpoint.Serve(t.Context(), t.TempDir(), "bucket"))
	t.Cleanup(func() { must.Succeed(t, e.Close()) })
	return e.Backend("a", "bucket", config.Prices{})
}

func TestEveryKindConforms(t *testing.T) {
	for kind, describe := range map[string]func(*testing.T) config.Backend{
		"dir": func(t *testing.T) config.Backend { return directory(t.TempDir()) },
		"s3":  s3,
		"ring": func(t *testing.T) config.Backend {
			dir, nodes := t.TempDir(), storetest.Start(t, 2, storetest.Options{Simulated: true})
			must.Succeed(t, os.WriteFile(dir+"/secret", []byte(storetest.Secret), 0o600))
			return config.Backend{Name: "a", Ring: nodes.Seeds(), Catalog: dir + "/catalog.db", SecretFile: dir + "/secret", Bucket: "bucket", Availability: 99}
		},
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			if kind != "ring" || thorough {
				blocktest.Run(t, func(t *testing.T) block.Backend { return blocktest.Over(open(t, describe(t), nil), request) })
			}
			t.Run("records", func(t *testing.T) { keepsTheLatestRecord(t, open(t, describe(t), nil)) })
		})
	}
}

func keepsTheLatestRecord(t *testing.T, b *backend.Backend) {
	ctx := t.Context()
	for slot := range byte(3) {
		for _, c := range [][2]int64{{5, 5}, {17, 17}, {9, 17}, {17, 17}} {
			if held := must.Get(b.PutRecord(ctx, request, record.Record{Slot: record.Slot{slot}, Seq: c[0], Payload: []byte{byte(c[0])}})); held != c[1] {
				t.Fatalf("after a put of %d it holds %d, want %d", c[0], held, c[1])
			}
		}
	}
	page := must.Get(b.ListRecords(ctx, request, record.Slot{}, 2, true))
	if len(page.Records) != 2 || page.Records[1].Payload[0] != 17 || *page.Next != (record.Slot{2}) {
		t.Fatalf("got %+v", page)
	}
	must.Get(b.PutRecord(ctx, request, record.Record{Seq: 3})) // a straggler, which the delete must not uncover
	must.Fail(t, b.DeleteRecord(ctx, request, record.Slot{}, 9), peer.ErrChanged)
	must.Succeed(t, b.DeleteRecord(ctx, request, record.Slot{}, 17))
	_, err := b.GetRecord(ctx, request, record.Slot{})
	must.Fail(t, err, peer.ErrNotFound)
}

func TestAPutSurvivesADeleteThatArrivesLate(t *testing.T) {
	var late func() (*http.Response, error)
	b := blocktest.Over(open(t, s3(t), func(r *http.Request, network http.RoundTripper) (*http.Response, error) {
		if r.Method != http.MethodDelete || late != nil {
			return network.RoundTrip(r)
		}
		late = func() (*http.Response, error) { return network.RoundTrip(r) }
		return nil, os.ErrDeadlineExceeded
	}), request)
	ctx := t.Context()
	id, data := blocktest.Data(1, 100)
	must.Succeed(t, b.Put(ctx, id, data))
	must.Fail(t, b.Delete(ctx, id, must.Get(b.List(ctx, id, 1)).Entries[0].Token), peer.ErrUnreachable)
	must.Succeed(t, b.Put(ctx, id, data))
	response, err := late()
	must.Succeed(t, err)
	must.Succeed(t, response.Body.Close())
	if got := must.Get(b.Get(ctx, id, nil)); !bytes.Equal(got, data) {
		t.Fatal("the block came back changed")
	}
}

func TestAMissingPlaceIsNotAMissingBlock(t *testing.T) {
	bucket := s3(t)
	bucket.Bucket = "misspelt"
	for _, c := range []config.Backend{bucket, directory(filepath.Join(t.TempDir(), "unmounted"))} {
		b := open(t, c, nil)
		_, err := b.Info(t.Context())
		must.Fail(t, err, peer.ErrUnreachable)
		must.Fail(t, b.Verify(t.Context(), request, block.ID{}), peer.ErrUnreachable)
	}
}

// The fixture holds a claim, the block "ballast" and a record, as format 1 has them.
func TestFormatOneOpensUnderItsOwnNameAndStore(t *testing.T) {
	ctx, c := t.Context(), directory(t.TempDir())
	must.Succeed(t, os.CopyFS(c.Dir, os.DirFS("testdata/v1")))
	b := open(t, c, nil)
	if data, r := must.Get(b.GetBlock(ctx, request, block.Sum([]byte("ballast")), nil)), must.Get(b.GetRecord(ctx, request, record.Slot{})); string(data) != "ballast" || r.Seq != 7 || string(r.Payload) != "seven" {
		t.Errorf("got %q and %+v", data, r)
	}
	must.Fail(t, b.PutBlock(ctx, peer.Request{Store: "OTHER"}, block.Sum(nil), nil), peer.ErrWrongStore)
	c.Name = "b"
	must.Fail(t, open(t, c, nil).PutBlock(ctx, request, block.Sum(nil), nil), peer.ErrWrongNode)
}

func TestARottenRecordIsLeftOutUntilItIsPutAgain(t *testing.T) {
	ctx, dir, r := t.Context(), t.TempDir(), record.Record{Seq: 1, Payload: []byte("sound")}
	b := open(t, directory(dir), nil)
	must.Get(b.PutRecord(ctx, request, r))
	file := must.Get(filepath.Glob(dir + "/STORE/records/*/*"))[0]
	must.Succeed(t, os.WriteFile(file, append(must.Get(os.ReadFile(file)), '!'), 0o600))
	listed := func(payloads bool) int {
		return len(must.Get(b.ListRecords(ctx, request, record.Slot{}, 0, payloads)).Records)
	}
	if listed(true)+listed(false) > 0 {
		t.Fatal("a rotten record is listed")
	}
	if must.Get(b.PutRecord(ctx, request, r)); listed(false) != 1 {
		t.Fatal("the new copy is not listed")
	}
}

func TestAHungDirectoryCanBeLeft(t *testing.T) {
	dir, id := t.TempDir(), block.Sum(nil)
	var writer *os.File
	t.Cleanup(func() { must.Succeed(t, writer.Close()) })
	b := open(t, directory(dir), nil)
	must.Succeed(t, b.PutBlock(t.Context(), request, id, nil))
	file := must.Get(filepath.Glob(dir + "/STORE/blocks/*/*"))[0]
	must.Succeed(t, errors.Join(os.Remove(file), syscall.Mkfifo(file, 0o600))) // to open it is to wait for a writer
	ctx, leave := context.WithCancel(t.Context())
	defer time.AfterFunc(10*time.Millisecond, leave).Stop()
	_, err := b.GetBlock(ctx, request, id, nil)
	must.Fail(t, err, context.Canceled)
	writer = must.Get(os.OpenFile(file, os.O_RDWR, 0))
}

func TestALinkIsNoSecondPlace(t *testing.T) {
	a, b := directory(t.TempDir()), config.Backend{Name: "b", Dir: t.TempDir() + "/link", Availability: 99}
	must.Succeed(t, os.Symlink(a.Dir, b.Dir))
	if err := backend.Validate([]config.Backend{a, b}); err == nil || !strings.Contains(err.Error(), "same place") {
		t.Errorf("got %v", err)
	}
}

func TestBadSettingsAreExplained(t *testing.T) {
	t.Setenv("AWS_ACCESS_KEY_ID", "not-given")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "not-given")
	for want, c := range map[string]config.Backend{
		"lower-case":          {Name: "A,b", Dir: "b", Availability: 99},
		"another has this":    {Name: "a", Dir: "b", Availability: 99},
		"same place as a":     {Name: "b", Dir: "./a/", Availability: 99},
		"one of s3, dir":      {Name: "b", Availability: 99},
		"its availability":    {Name: "b", Dir: "b"},
		"prices":              {Name: "b", Dir: "b", Availability: 99, Prices: config.Prices{Read: -1}},
		"need a bucket":       {Name: "b", S3: "http://127.0.0.1:1", Availability: 99},
		"needs a catalog":     {Name: "b", Ring: []string{"127.0.0.1:1"}, Bucket: "bucket", Availability: 99},
		"no path or keys":     {Name: "b", S3: "http://key:hunter2@127.0.0.1:1", Bucket: "bucket", Availability: 99},
		"_FAR_OFF_SECRET_KEY": {Name: "far-off", S3: "http://127.0.0.1:1", Bucket: "bucket", Availability: 99},
	} {
		if _, err := backend.Open([]config.Backend{directory("a"), c}, backend.Options{}); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
