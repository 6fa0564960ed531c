package backend

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"ballast/internal/config"
	"ballast/internal/must"
	"ballast/internal/storage/block"
	"ballast/internal/storage/peer"
)

// answering is an endpoint that answers 200 to everything, with a length and a body.
type answering func() (int64, string)

func (a answering) RoundTrip(*http.Request) (*http.Response, error) {
	length, body := a()
	return &http.Response{StatusCode: http.StatusOK, ContentLength: length, Body: io.NopCloser(strings.NewReader(body))}, nil
}

type till struct {
	unlisted
	read float64
}

func (t *till) Charge(_ context.Context, read, _ float64) { t.read += read }

func TestAnswersWithoutEndAreRefused(t *testing.T) {
	t.Setenv("BALLAST_BACKEND_A_ACCESS_KEY", "access")
	t.Setenv("BALLAST_BACKEND_A_SECRET_KEY", "secret")
	var meter till
	open := func(a answering) *Backend {
		c := config.Backend{Name: "a", S3: "http://127.0.0.1:0", Bucket: "bucket", Availability: 99, Prices: config.Prices{Transfer: 1}}
		return must.Get(Open([]config.Backend{c}, Options{Meter: &meter, Link: func(string, http.RoundTripper) http.RoundTripper { return a }}))[0]
	}

	b := open(func() (int64, string) { return 1 << 60, "" })
	_, _, err := b.get(t.Context(), "key", nil)
	must.Fail(t, err, peer.ErrCorrupt)
	must.Equal(t, "the charge for an absurd length", meter.read, b.ReadCost(block.MaxSize))

	pages := 0
	for want, a := range map[string]answering{
		"over the limit": func() (int64, string) { return -1, strings.Repeat(" ", maxListing+1) },
		"no progress": func() (int64, string) {
			pages++
			return -1, fmt.Sprintf("<ListBucketResult><IsTruncated>true</IsTruncated><NextContinuationToken>%d</NextContinuationToken></ListBucketResult>", pages)
		},
	} {
		if _, _, err := open(a).place.list(t.Context(), "", "", 1); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
