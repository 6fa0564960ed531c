package backend

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"ballast/internal/config"
	"ballast/internal/listen"
	"ballast/internal/storage/peer"
)

// Limits on what an endpoint answers. A body's is that of a block.
const (
	maxHeaders, maxRefusal = 64 << 10, 64 << 10
	// maxListing holds maxList of the longest keys, escaped.
	maxListing = 8 << 20
	// maxEmptyPages bounds a listing's way through a stretch of deleted keys.
	maxEmptyPages = 1000
)

// bucket speaks S3 through the SDK's signer alone. Its client would retry and
// redirect out of the meter's sight, and look for keys that it was not given.
type bucket struct {
	url     *url.URL
	region  string
	keys    aws.Credentials
	signer  *v4.Signer
	network *http.Transport
	link    http.RoundTripper
}

var bucketPattern = regexp.MustCompile(`^[a-zA-Z0-9][a-zA-Z0-9._-]{1,254}$`)

func bucketURL(c config.Backend) (*url.URL, error) {
	u, err := url.Parse(c.S3)
	switch {
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || u.RawQuery != "" || len(u.Path) > 1:
		return nil, errors.New("s3 must be a URL with no path or keys in it, such as https://s3.example.com")
	case !bucketPattern.MatchString(c.Bucket):
		return nil, fmt.Errorf("%.80q is not the name of a bucket", c.Bucket)
	case c.VirtualHost:
		u.Host, u.Path = c.Bucket+"."+u.Host, "/"
	default:
		u.Path = "/" + c.Bucket
	}
	return u, nil
}

func readKeys(c config.Backend) (aws.Credentials, error) {
	if c.KeysFile != "" {
		line, err := listen.ReadSecret(c.KeysFile)
		if fields := strings.Fields(line); len(fields) == 2 {
			return aws.Credentials{AccessKeyID: fields[0], SecretAccessKey: fields[1]}, nil
		}
		return aws.Credentials{}, cmp.Or(err, fmt.Errorf("%s must hold an access key and its secret, with a space between them", c.KeysFile))
	}
	stem := "BALLAST_BACKEND_" + strings.ToUpper(strings.ReplaceAll(c.Name, "-", "_"))
	keys := aws.Credentials{AccessKeyID: os.Getenv(stem + "_ACCESS_KEY"), SecretAccessKey: os.Getenv(stem + "_SECRET_KEY")}
	if !keys.HasKeys() {
		return keys, fmt.Errorf("give its keys_file, or set %s_ACCESS_KEY and %[1]s_SECRET_KEY", stem)
	}
	return keys, nil
}

func openS3(c config.Backend, o Options) (_ objects, err error) {
	b := &bucket{region: cmp.Or(c.Region, "us-east-1"), signer: v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true }),
		network: &http.Transport{
			Proxy: http.ProxyFromEnvironment, DialContext: (&net.Dialer{Timeout: 10 * time.Second}).DialContext, TLSHandshakeTimeout: 10 * time.Second,
			ResponseHeaderTimeout: time.Minute, IdleConnTimeout: 45 * time.Second, MaxIdleConnsPerHost: 64, DisableCompression: true,
			MaxResponseHeaderBytes: maxHeaders,
		}}
	if b.url, err = bucketURL(c); err != nil {
		return nil, err
	}
	if b.keys, err = readKeys(c); err != nil {
		return nil, err
	}
	if b.network.TLSClientConfig, err = listen.ClientTLS(c.CAFile); err != nil {
		return nil, err
	}
	if b.link = b.network; o.Link != nil {
		b.link = o.Link(c.Name, b.network)
	}
	return b, nil
}

func (b *bucket) do(ctx context.Context, method, key string, query url.Values, body []byte) (*http.Response, error) {
	u := *b.url
	if u.RawQuery = query.Encode(); key != "" {
		u.Path = strings.TrimSuffix(u.Path, "/") + "/" + key
	}
	request, err := http.NewRequestWithContext(ctx, method, u.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	sum := sha256.Sum256(body) // the endpoint refuses a body that was damaged on the way
	digest := hex.EncodeToString(sum[:])
	request.Header.Set("X-Amz-Content-Sha256", digest)
	if err := b.signer.SignHTTP(ctx, b.keys, request, digest, "s3", b.region, time.Now()); err != nil {
		return nil, err
	}
	response, err := b.link.RoundTrip(request)
	if err != nil || response.StatusCode == http.StatusOK || response.StatusCode == http.StatusNoContent {
		return response, err
	}
	defer response.Body.Close()
	var refusal struct{ Code, Message string }
	_ = xml.NewDecoder(io.LimitReader(response.Body, maxRefusal)).Decode(&refusal) // the status says enough
	kind := peer.ErrUnreachable
	switch status := response.StatusCode; {
	case refusal.Code == "NoSuchKey":
		kind = peer.ErrNotFound
	case status == http.StatusTooManyRequests || refusal.Code == "SlowDown":
		kind = peer.ErrBusy
	case status == http.StatusInsufficientStorage || refusal.Code == "QuotaExceeded":
		kind = peer.ErrFull
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		kind = peer.ErrUnauthorised
	}
	return nil, fmt.Errorf("%w: %s answered %d %.60q: %.200q", kind, b.url, response.StatusCode, refusal.Code, refusal.Message)
}

func discard(response *http.Response, err error) error {
	if err != nil {
		return err
	}
	return response.Body.Close()
}

func (b *bucket) put(ctx context.Context, key string, body []byte) error {
	return discard(b.do(ctx, http.MethodPut, key, nil, body))
}

func (b *bucket) get(ctx context.Context, key string) (io.ReadCloser, int64, error) {
	response, err := b.do(ctx, http.MethodGet, key, nil, nil)
	if err != nil {
		return nil, 0, err
	}
	if response.ContentLength < 0 {
		return nil, 0, errors.Join(errors.New("the answer has no Content-Length"), response.Body.Close())
	}
	return response.Body, response.ContentLength, nil
}

func (b *bucket) remove(ctx context.Context, key string) error {
	if err := discard(b.do(ctx, http.MethodDelete, key, nil, nil)); !errors.Is(err, peer.ErrNotFound) {
		return err
	}
	return nil
}

func (b *bucket) list(ctx context.Context, prefix, after string, limit int) (page []object, more bool, err error) {
	query := url.Values{"list-type": {"2"}, "prefix": {prefix}, "max-keys": {strconv.Itoa(limit)}}
	if after != "" {
		query.Set("start-after", after)
	}
	for range maxEmptyPages {
		l, err := b.listing(ctx, query)
		if err != nil {
			return nil, false, err
		}
		for _, c := range l.Contents {
			if c.Key <= after || !strings.HasPrefix(c.Key, prefix) {
				return nil, false, fmt.Errorf("a listing has %.200q out of place", c.Key)
			}
			page, after = append(page, object{c.Key, c.Size, c.ETag, c.LastModified}), c.Key
		}
		if len(page) > 0 || !l.IsTruncated {
			return page, l.IsTruncated, nil
		}
		if l.NextContinuationToken == query.Get("continuation-token") {
			break
		}
		query.Set("continuation-token", l.NextContinuationToken)
	}
	return nil, false, errors.New("a listing makes no progress")
}

type listing struct {
	XMLName               xml.Name `xml:"ListBucketResult"`
	IsTruncated           bool
	NextContinuationToken string
	Contents              []struct {
		Key, ETag    string
		Size         int64
		LastModified time.Time
	}
}

func (b *bucket) listing(ctx context.Context, query url.Values) (l listing, err error) {
	response, err := b.do(ctx, http.MethodGet, "", query, nil)
	if err != nil {
		return l, err
	}
	defer response.Body.Close()
	document, err := io.ReadAll(io.LimitReader(response.Body, maxListing+1))
	if err == nil && len(document) > maxListing {
		err = fmt.Errorf("it is over the limit of %d bytes", maxListing)
	} else if err == nil {
		err = xml.Unmarshal(document, &l)
	}
	if err != nil {
		return l, fmt.Errorf("read a listing: %w", err)
	}
	return l, nil
}

func (b *bucket) close() error {
	b.network.CloseIdleConnections()
	return nil
}
