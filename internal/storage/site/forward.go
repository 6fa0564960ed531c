package site

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"ballast/internal/storage/gateway"
	"ballast/internal/storage/site/overlay"
)

const (
	viaHeader = "Ballast-Via"
	// maxDocument holds the longest page of a listing.
	maxDocument = 16 << 20
)

// Forward passes a request toward its store with its body streaming, and returns the store's answer.
func (s front) Forward(r *http.Request, t gateway.Target) (*http.Response, error) {
	ctx, began := r.Context(), time.Now()
	key := s.keys[gateway.AccessKey(ctx)]
	a := Address{r.Header.Get(gateway.OwnerHeader), strings.Fields(r.Header.Get(viaHeader))}
	first := a.Owner == ""
	if first {
		var err error
		if a.Owner, err = s.destination(ctx, key, t); err != nil {
			return nil, s.explain(err)
		}
	}
	var answer *http.Response
	var broken error
	err := s.toward(ctx, a, func(ctx context.Context, next overlay.Member, onward Address) (err error) {
		answer, err = s.send(ctx, r, next, onward, s.throttled(ctx, t.Bucket, key, r.Body)) //nolint:bodyclose // it is in memory, and the caller's
		if dial, ok := errors.AsType[*net.OpError](err); ok && dial.Op == "dial" {
			return remoteError{errNoWay, err.Error()}
		}
		if r.Method == http.MethodGet || r.Method == http.MethodHead {
			if err != nil && r.ContentLength == 0 {
				return remoteError{errNoWay, err.Error()}
			}
		} else {
			s.catalog.written(name{Owner: a.Owner, Bucket: t.Bucket, Key: t.Key})
		}
		// Whatever may have arrived is for the client to repeat.
		broken = err
		return nil
	})
	if broken != nil {
		notify(s.hurry)
		err = remoteError{errNoWay, "the request broke off, and may have taken effect: " + broken.Error()}
	}
	if first && (t.Operation == "PutObject" || t.Operation == "UploadPart") && (err != nil || answer.StatusCode/100 != 4) {
		s.feedback("write", began, time.Since(began), max(r.ContentLength, 0), err != nil || answer.StatusCode != http.StatusOK)
	}
	if err != nil {
		return nil, s.explain(err)
	}
	if first && (answer.StatusCode == http.StatusNotFound || t.Operation == "DeleteBucket") {
		if found, err := s.buckets(ctx, key, bucketsQuery{Address{Owner: a.Owner}, t.Bucket}); err == nil && len(found) == 0 {
			s.catalog.unbind(t.Bucket, a.Owner)
		}
	}
	return answer, nil
}

func (s *Site) destination(ctx context.Context, key gateway.Key, t gateway.Target) (string, error) {
	owner, err := s.ownerOf(ctx, key, t.Bucket)
	if err != nil || t.Source == "" || t.Source == t.Bucket {
		return owner, err
	}
	source, err := s.ownerOf(ctx, key, t.Source)
	if err == nil && source != owner && s.catalog.owner(t.Source) != "" && s.catalog.owner(t.Bucket) != "" {
		err = gateway.Refusal(http.StatusNotImplemented, "NotImplemented",
			fmt.Sprintf("The buckets %s and %s are in different stores, so download the object and upload it.", t.Source, t.Bucket))
	}
	return owner, err
}

// send reads the whole answer, which is never an object.
func (s *Site) send(ctx context.Context, r *http.Request, next overlay.Member, onward Address, body io.Reader) (*http.Response, error) {
	base, err := url.Parse(next.URL)
	if err != nil {
		return nil, err
	}
	out := r.Clone(ctx)
	if out.URL.Scheme, out.URL.Host, out.Body = base.Scheme, base.Host, io.NopCloser(body); r.ContentLength == 0 {
		out.Body = nil
	}
	out.Header.Set(gateway.OwnerHeader, onward.Owner)
	out.Header.Set(viaHeader, strings.Join(onward.Via, " "))
	out.Header.Set("User-Agent", r.Header.Get("User-Agent")) // or Go would add its own
	answer, err := s.client.http.RoundTrip(out)
	if err != nil {
		return nil, err
	}
	defer answer.Body.Close()
	document, err := io.ReadAll(io.LimitReader(answer.Body, maxDocument+1))
	if len(document) > maxDocument {
		err = fmt.Errorf("the answer has over %d bytes", maxDocument)
	}
	whole := response(answer.StatusCode, "", document)
	whole.Header = answer.Header
	return whole, err
}
