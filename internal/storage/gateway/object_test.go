package gateway_test

import (
	"bytes"
	"compress/gzip"
	"crypto/md5"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"ballast/internal/must"
	"ballast/internal/storage/store"
)

func etag(data []byte) string { return fmt.Sprintf(`"%x"`, md5.Sum(data)) }

func TestObjectKeepsItsHeadersAndHasAnMD5ETag(t *testing.T) {
	f := start(t)
	headers := []string{
		"Cache-Control: max-age=60", `Content-Disposition: attachment; filename="a b"`, "Content-Encoding: br", "Content-Language: en, de",
		"Content-Type: multipart/form-data; boundary=x", "Expires: Thu, 01 Jan 2099 00:00:00 GMT", "X-Amz-Meta-Mixed-Case: Café au lait",
	}
	equal(f, "ETag of the put", f.do("PUT /bkt/key", "data", headers...).header.Get("ETag"), etag([]byte("data")))
	for _, method := range []string{"GET", "HEAD"} {
		got := f.do(method+" /bkt/key", "")
		for _, h := range append(headers, "Content-Length: 4", "ETag: "+etag([]byte("data")), "X-Amz-Version-Id: ") {
			name, want, _ := strings.Cut(h, ": ")
			equal(f, method+" "+name, got.header.Get(name), want)
		}
	}
	injected := f.do("GET /bkt/key?response-content-disposition=a%0D%0AX-Injected:%201", "")
	equal(f, "injected header", injected.header.Get("X-Injected"), "")
	equal(f, "large metadata", f.do("PUT /bkt/key", "", "X-Amz-Meta-A: "+strings.Repeat("a", 2048)).code, "MetadataTooLarge")
	equal(f, "metadata in Latin-1", f.do("PUT /bkt/key", "", "X-Amz-Meta-A: caf\xe9").code, "InvalidArgument")
	equal(f, "large header", f.do("PUT /bkt/key", "", "X-Padding: "+strings.Repeat("a", 17<<10)).code, "RequestHeaderSectionTooLarge")
	equal(f, "long key", f.do("PUT /bkt/"+strings.Repeat("k", 1025), "").code, "KeyTooLongError")
	equal(f, "key in Latin-1", f.do("PUT /bkt/caf%E9", "").code, "InvalidArgument")
	equal(f, "absent key", f.do("GET /bkt/absent", "").code, "NoSuchKey")
}

func TestRanges(t *testing.T) {
	f := start(t)
	data := []byte("0123456789")
	f.put("key", data)
	f.put("empty", nil)
	for _, c := range []struct {
		path, header       string
		status             int
		body, contentRange string
	}{
		{"key", "bytes=2-4", 206, "234", "bytes 2-4/10"},
		{"key", "bytes=7-", 206, "789", "bytes 7-9/10"},
		{"key", "bytes=-3", 206, "789", "bytes 7-9/10"},
		{"key", "bytes=-30", 206, "0123456789", "bytes 0-9/10"},
		{"key", "bytes=8-30", 206, "89", "bytes 8-9/10"},
		{"key", "bytes=10-", 416, "", "bytes */10"},
		{"key", "bytes=4-2", 200, "0123456789", ""},
		{"key?partNumber=1", "", 206, "0123456789", "bytes 0-9/10"},
		{"key?partNumber=2", "", 416, "", ""},
		{"key?partNumber=1", "bytes=0-1", 400, "", ""},
		{"empty", "bytes=0-", 416, "", "bytes */0"},
		{"empty?partNumber=1", "", 200, "", ""},
	} {
		for _, method := range []string{"GET", "HEAD"} {
			name := method + " " + c.path + " " + c.header
			got := f.do(method+" /bkt/"+c.path, "", "Range: "+c.header, "X-Amz-Checksum-Mode: ENABLED")
			equal(f, name, got.status, c.status)
			equal(f, name+" Content-Range", got.header.Get("Content-Range"), c.contentRange)
			equal(f, name+" has a checksum", got.header.Get("X-Amz-Checksum-Crc32") != "", c.status == 200)
			if c.status < 300 {
				equal(f, name+" length", got.header.Get("Content-Length"), fmt.Sprint(len(c.body)))
				equal(f, name+" has its body", got.body == c.body, method == "GET" || c.body == "")
			}
		}
	}
	equal(f, "If-Range", f.do("GET /bkt/key", "", "Range: bytes=0-1", "If-Range: "+etag(data)).body, "01")
	equal(f, "stale If-Range", f.do("GET /bkt/key", "", "Range: bytes=0-1", "If-Range: "+etag(nil)).body, "0123456789")
}

func TestConditionsOnReadsAndOnTheSourceOfACopy(t *testing.T) {
	f := start(t)
	tag, other := *f.put("key", []byte("data")).ETag, etag(nil)
	modified := f.do("HEAD /bkt/key", "").header.Get("Last-Modified")
	before := must.Get(http.ParseTime(modified)).Add(-time.Second).Format(http.TimeFormat)
	for conditions, want := range map[string]int{
		"If-Match: " + tag:                 200,
		"If-Match: " + other + ", " + tag:  200,
		"If-Match: *":                      200,
		"If-Match: " + other:               412,
		"If-None-Match: " + other:          200,
		"If-None-Match: W/" + tag:          304,
		"If-Modified-Since: " + before:     200,
		"If-Modified-Since: " + modified:   304,
		"If-Unmodified-Since: " + modified: 200,
		"If-Unmodified-Since: " + before:   412,

		"If-Match: " + tag + "|If-Unmodified-Since: " + before:        200,
		"If-None-Match: " + other + "|If-Modified-Since: " + modified: 200,
		"If-None-Match: " + tag + "|If-Modified-Since: " + before:     304,
	} {
		equal(f, conditions, f.do("GET /bkt/key", "", strings.Split(conditions, "|")...).status, want)
		if want == 304 {
			want = 412
		}
		headers := strings.Split(strings.ReplaceAll(conditions, "If-", "X-Amz-Copy-Source-If-")+"|X-Amz-Copy-Source: /bkt/key", "|")
		equal(f, "copy "+conditions, f.do("PUT /bkt/copy", "", headers...).status, want)
	}
}

func TestConditionsOnChanges(t *testing.T) {
	f := start(t)
	f.put("source", []byte("new"))
	for key, change := range map[string]func(key, condition string) answer{
		"put": func(key, condition string) answer { return f.do("PUT /bkt/"+key, "new", condition) },
		"copy": func(key, condition string) answer {
			return f.do("PUT /bkt/"+key, "", condition, "X-Amz-Copy-Source: bkt/source")
		},
		"complete": func(key, condition string) answer {
			u := f.upload(key)
			document := "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>" + *f.part(u, 1, []byte("new")).ETag + "</ETag></Part></CompleteMultipartUpload>"
			return f.do("POST /bkt/"+key+"?uploadId="+*u.UploadId, document, condition)
		},
	} {
		equal(f, key+" if an absent key matches", change(key, "If-Match: *").code, "NoSuchKey")
		equal(f, key+" if absent", change(key, "If-None-Match: *").status, 200)
		tag := *f.put(key, []byte("old")).ETag
		equal(f, key+" if absent, over a key", change(key, "If-None-Match: *").code, "PreconditionFailed")
		equal(f, key+" over another ETag", change(key, "If-Match: "+etag(nil)).code, "PreconditionFailed")
		equal(f, key+" over an empty ETag", change(key, `If-Match: ""`).code, "InvalidArgument")
		f.holds(key, []byte("old"))
		equal(f, key+" over the ETag", change(key, "If-Match: "+tag).status, 200)
		f.holds(key, []byte("new"))
	}
	equal(f, "delete of another ETag", f.do("DELETE /bkt/put", "", "If-Match: "+etag(nil)).code, "PreconditionFailed")
	equal(f, "delete of the ETag", f.do("DELETE /bkt/put", "", "If-Match: "+etag([]byte("new"))).status, 204)
	f.lacks("put")
}

func TestConcurrentRequestsKeepTheirOwnNames(t *testing.T) {
	f := start(t)
	var group sync.WaitGroup
	won := make(chan string, 8)
	for writer := range cap(won) {
		group.Go(func() {
			for i := range 10 {
				name := fmt.Sprint(writer, "-", i)
				f.do("PUT /bkt/"+name, name, "X-Amz-Meta-Name: "+name, "Content-Type: text/"+name)
			}
			if name := fmt.Sprint(writer); f.do("PUT /bkt/lock", name, "If-None-Match: *").status == 200 {
				won <- name
			}
		})
	}
	group.Wait()
	equal(f, "writers that took the lock", len(won), 1)
	f.holds("lock", []byte(<-won))
	for i := range 80 {
		name := fmt.Sprint(i/10, "-", i%10)
		got := f.holds(name, []byte(name))
		equal(f, "headers", got.Metadata["name"]+" "+*got.ContentType, name+" text/"+name)
	}
}

func TestCopy(t *testing.T) {
	f := start(t)
	data := noise(1, 5<<20)
	source := "a+b c?versionId=1"
	must.Get(f.PutObject(f.ctx, &s3.PutObjectInput{Bucket: bkt, Key: &source, Body: bytes.NewReader(data), Metadata: map[string]string{"a": "1"}}))
	from := aws.String("bkt/" + url.QueryEscape(source))

	copied := must.Get(f.CopyObject(f.ctx, &s3.CopyObjectInput{Bucket: bkt, Key: aws.String("same"), CopySource: from}))
	equal(f, "ETag", *copied.CopyObjectResult.ETag, etag(data))
	equal(f, "checksum", aws.ToString(copied.CopyObjectResult.ChecksumCRC32), sum("crc32", data))
	equal(f, "metadata", f.holds("same", data).Metadata["a"], "1")
	extents := func(key string) string { return fmt.Sprint(must.Get(f.store.Stat(f.ctx, *bkt, key, "")).Extents) }
	equal(f, "blocks", extents("same"), extents(source))

	onto := s3.CopyObjectInput{Bucket: bkt, Key: &source, CopySource: from}
	equal(f, "copy that changes nothing", code(f.CopyObject(f.ctx, &onto)), "InvalidRequest")
	onto.MetadataDirective, onto.Metadata, onto.ChecksumAlgorithm = types.MetadataDirectiveReplace, map[string]string{"b": "2"}, types.ChecksumAlgorithmSha256
	must.Get(f.CopyObject(f.ctx, &onto))
	got := f.holds(source, data)
	equal(f, "new metadata", fmt.Sprint(got.Metadata), "map[b:2]")
	equal(f, "new checksum", aws.ToString(got.ChecksumSHA256), sum("sha256", data))

	for source, want := range map[string]string{"bkt/absent": "NoSuchKey", "absent/key": "NoSuchBucket", "bkt": "InvalidArgument", "bkt/%zz": "InvalidArgument", "": "InvalidArgument"} {
		equal(f, "copy from "+source, f.do("PUT /bkt/same", "", "X-Amz-Copy-Source: "+source).code, want)
	}
	f.holds("same", data)
}

func TestSignedAcceptEncodingAndEncodedObjectsPassUnchanged(t *testing.T) {
	f := start(t)
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	must.Get(w.Write(bytes.Repeat([]byte("text"), 1000)))
	f.ok(w.Close())
	f.do("PUT /bkt/key", zipped.String(), "Content-Encoding: gzip")

	target := must.Get(url.Parse(f.url))
	proxy := httptest.NewServer(&httputil.ReverseProxy{Transport: f.web.Transport, Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(target)
		r.Out.Host = r.In.Host
		if r.In.URL.Query().Has("x-rewrite") {
			r.Out.Header.Set("Accept-Encoding", "br")
		}
	}})
	defer proxy.Close()
	f.url = proxy.URL
	for _, accepted := range []string{"identity", "gzip"} {
		got := f.do("GET /bkt/key", "", "Accept-Encoding: "+accepted)
		equal(f, "body is as stored", got.body == zipped.String(), true)
		equal(f, "Content-Encoding", got.header.Get("Content-Encoding"), "gzip")
	}
	got := f.do("GET /bkt/key?x-rewrite", "", "Accept-Encoding: gzip")
	equal(f, "through a proxy that rewrites", got.code, "SignatureDoesNotMatch")
	equal(f, "the error shows what arrived", strings.Contains(got.body, "accept-encoding:br"), true)
}

// The stored forms of metadata and checksums, as the first release wrote them.
func TestReadsObjectsAsFirstStored(t *testing.T) {
	f := start(t)
	for stored, want := range map[string]string{"1:CRC32:FULL_OBJECT:rfPzYw==": "rfPzYw==", "2:of a later release": ""} {
		must.Get(f.store.Put(f.ctx, *bkt, "key", strings.NewReader("data"), store.PutOptions{
			Metadata: map[string]string{"Content-Type": "text/plain", "x-amz-meta-a": "1"},
			Seal:     func(store.Written) (string, error) { return stored, nil },
		}))
		got := f.holds("key", []byte("data"))
		equal(f, "checksum", aws.ToString(got.ChecksumCRC32), want)
		equal(f, "headers", *got.ContentType+" "+got.Metadata["a"], "text/plain 1")
	}
}
