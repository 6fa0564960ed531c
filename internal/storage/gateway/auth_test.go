package gateway_test

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"ballast/internal/must"
	"ballast/internal/storage/gateway"
	"ballast/internal/storage/store"
)

// contents describes all that a request could change.
func (f *fixture) contents() string {
	uploads := must.Get(f.store.Uploads(f.ctx, *bkt, store.Query{}))
	parts, _, err := f.store.Parts(f.ctx, uploads.Entries[0], 0, 10)
	f.ok(err)
	return fmt.Sprint(must.Get(f.store.Buckets(f.ctx)), must.Get(f.store.Versions(f.ctx, *bkt, store.Query{})), uploads, parts)
}

func TestStrangersChangeNothingAndLearnNothing(t *testing.T) {
	t.Parallel()
	s, _, node := oneNode(t, smallBlock)
	f := serve(t, s, gateway.Options{})
	f.put("key", []byte("kept"))
	f.ok(s.CreateBucket(f.ctx, store.Bucket{Name: "empty"}))
	u := f.upload("multi")
	etag := *f.part(u, 1, []byte("part")).ETag
	upload := "/bkt/multi?uploadId=" + *u.UploadId
	before, blocks := f.contents(), node.puts.Load()

	big := string(noise(1, 2*smallBlock))
	requests := []struct {
		line, body string
		headers    []string
	}{
		{"PUT /bkt/key", strings.Repeat(big, 20), nil}, // still being sent when it is refused
		{"PUT /bkt/key", big, []string{"X-Amz-Content-Sha256: " + unsigned}},
		{"PUT /bkt/key", fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(big), big), []string{
			"X-Amz-Content-Sha256: " + unsignedTrailer, fmt.Sprint("X-Amz-Decoded-Content-Length: ", len(big)),
		}},
		{"PUT /bkt/key", "", nil},
		{"PUT /bkt/dir/", "", nil},
		{"PUT /bkt/copy", "", []string{"X-Amz-Copy-Source: bkt/key"}},
		{"PUT " + upload + "&partNumber=1", big, nil},
		{"PUT " + upload + "&partNumber=2", "", nil},
		{"PUT " + upload + "&partNumber=2", "", []string{"X-Amz-Copy-Source: bkt/key"}},
		{"POST " + upload, "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>" + etag + "</ETag></Part></CompleteMultipartUpload>", nil},
		{"DELETE " + upload, "", nil},
		{"POST /bkt/other?uploads", "", nil},
		{"DELETE /bkt/key", "", nil},
		{"POST /bkt?delete", "<Delete><Object><Key>key</Key></Object></Delete>", nil},
		{"PUT /bkt?versioning", "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>", nil},
		{"PUT /new", "", nil},
		{"DELETE /empty", "", nil},
		{"GET /", "", nil},
		{"GET /bkt", "", nil},
		{"GET /bkt/key", "", nil},
		{"GET /absent/key", "", nil},
	}
	strangers := map[string]func(*http.Request){
		"AccessDenied":          func(*http.Request) {},
		"InvalidAccessKeyId":    func(r *http.Request) { sign(r, gateway.Key{Access: "EVE", Secret: alice.Secret}, time.Now()) },
		"SignatureDoesNotMatch": func(r *http.Request) { sign(r, gateway.Key{Access: bob.Access, Secret: alice.Secret}, time.Now()) },
		"RequestTimeTooSkewed":  func(r *http.Request) { sign(r, alice, time.Now().Add(-time.Hour)) },
	}
	for want, signAs := range strangers {
		for _, c := range requests {
			r := f.request(c.line, []byte(c.body), c.headers...)
			signAs(r)
			equal(f, c.line, f.send(r).code, want)
		}
	}
	equal(f, "contents", f.contents(), before)
	equal(f, "blocks put", node.puts.Load(), blocks)
}

func TestSignatureCoversTheRequest(t *testing.T) {
	f := start(t)
	for name, c := range map[string]struct {
		change func(*http.Request)
		want   string
	}{
		"path":         {func(r *http.Request) { r.URL.Path = "/bkt/other" }, "SignatureDoesNotMatch"},
		"header":       {func(r *http.Request) { r.Header.Set("X-Amz-Meta-A", "2") }, "SignatureDoesNotMatch"},
		"payload mode": {func(r *http.Request) { r.Header.Set("X-Amz-Content-Sha256", unsigned) }, "SignatureDoesNotMatch"},
		"added header": {func(r *http.Request) { r.Header.Set("X-Amz-Meta-B", "2") }, "AccessDenied"},
		"version 2":    {func(r *http.Request) { r.Header.Set("Authorization", "AWS ALICE:c2lnbmF0dXJl") }, "InvalidRequest"},
	} {
		r := f.signed("PUT /bkt/key", []byte("data"), "X-Amz-Meta-A: 1")
		c.change(r)
		equal(f, name, f.send(r).code, c.want)
	}
	f.lacks("key")
	f.lacks("other")
}

func TestEveryKeyMaySignForAnyRegion(t *testing.T) {
	f := start(t)
	f.put("key", []byte("alice's"))
	f.Client = f.client(bob, func(o *s3.Options) { o.Region = "eu-north-7" })
	f.holds("key", []byte("alice's"))
	presigned := must.Get(s3.NewPresignClient(f.Client).PresignGetObject(f.ctx, &s3.GetObjectInput{Bucket: bkt, Key: aws.String("key")}))
	equal(f, "presigned body", f.send(must.Get(http.NewRequest(http.MethodGet, presigned.URL, nil))).body, "alice's")
}

func TestPresignedURLs(t *testing.T) {
	f := start(t)
	key := aws.String("a b+c%d/é")
	presigner := s3.NewPresignClient(f.Client)
	use := func(method, url, body string) answer {
		return f.send(must.Get(http.NewRequest(method, url, strings.NewReader(body))))
	}
	put := must.Get(presigner.PresignPutObject(f.ctx, &s3.PutObjectInput{Bucket: bkt, Key: key})).URL
	equal(f, "put to another key", use("PUT", strings.Replace(put, "/bkt/a", "/bkt/b", 1), "data").code, "SignatureDoesNotMatch")
	equal(f, "another method", use("DELETE", put, "").code, "SignatureDoesNotMatch")
	equal(f, "put", use("PUT", put, "data").status, 200)
	f.holds(*key, []byte("data"))

	get := must.Get(presigner.PresignGetObject(f.ctx, &s3.GetObjectInput{Bucket: bkt, Key: key, ResponseContentType: aws.String("text/x")})).URL
	got := use("GET", get, "")
	equal(f, "body", got.body, "data")
	equal(f, "Content-Type", got.header.Get("Content-Type"), "text/x")

	equal(f, "expired", use("GET", f.presign("GET /bkt/key?X-Amz-Expires=60", time.Now().Add(-time.Hour)), "").code, "AccessDenied")
	equal(f, "option in the query", use("PUT", f.presign("PUT /bkt/key?X-Amz-Expires=60&x-amz-acl=public-read", time.Now()), "data").code, "NotImplemented")
	withSum := f.presign("PUT /bkt/key?X-Amz-Expires=60&x-amz-meta-a=1&x-amz-checksum-crc32="+urlSum("crc32", []byte("data")), time.Now())
	equal(f, "checksum in the query", use("PUT", withSum, "date").code, "BadDigest")
	f.lacks("key")
	equal(f, "status", use("PUT", withSum, "data").status, 200)
	equal(f, "metadata in the query", f.holds("key", []byte("data")).Metadata["a"], "1")
}

func TestValidateExplainsAndKeepsSecrets(t *testing.T) {
	for want, o := range map[string]gateway.Options{
		"at least one access key": {},
		"key 2: use 3 to 128":     {Keys: []gateway.Key{alice, {Access: bob.Secret, Secret: bob.Access}}},
		"at least 8 characters":   {Keys: []gateway.Key{{Access: "EVE", Secret: "secret"}}},
		"key 2 repeats":           {Keys: []gateway.Key{alice, alice}},
		`region "a/b"`:            {Keys: []gateway.Key{alice}, Region: "a/b"},
	} {
		if err := o.Validate(); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), bob.Secret) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if printed := fmt.Appendf(nil, "%+v", gateway.Options{Keys: []gateway.Key{alice}}); bytes.Contains(printed, []byte(alice.Secret)) {
		t.Errorf("options print as %s", printed)
	}
}
