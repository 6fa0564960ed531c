package gateway_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"ballast/internal/must"
	"ballast/internal/storage/gateway"
	"ballast/internal/storage/store"
)

func TestBuckets(t *testing.T) {
	f := start(t)
	in := func(where string) string {
		return "<CreateBucketConfiguration><LocationConstraint>" + where + "</LocationConstraint></CreateBucketConfiguration>"
	}
	f.put("key", nil)
	for _, c := range []struct{ line, body, want string }{
		{"PUT /logs-1", "", "200 "},
		{"PUT /logs-2/", in(region), "200 "},
		{"PUT /logs-1", "", "409 BucketAlreadyOwnedByYou"},
		{"PUT /Upper", "", "400 InvalidBucketName"},
		{"PUT /far", in("mars-1"), "400 InvalidLocationConstraint"},
		{"PUT /far", "<oops", "400 MalformedXML"},
		{"HEAD /far", "", "404 "},
		{"PUT /gone", "", "200 "},
		{"DELETE /gone", "", "204 "},
		{"DELETE /gone", "", "404 NoSuchBucket"},
		{"DELETE /bkt", "", "409 BucketNotEmpty"},
		{"GET /bkt?policy", "", "404 NoSuchBucketPolicy"},
		{"GET /gone?policy", "", "404 NoSuchBucket"},
		{"PATCH /bkt", "", "405 MethodNotAllowed"},
	} {
		got := f.do(c.line, c.body)
		equal(f, c.line, fmt.Sprint(got.status, " ", got.code), c.want)
	}
	var names []string
	for pages := s3.NewListBucketsPaginator(f.Client, &s3.ListBucketsInput{Prefix: aws.String("logs"), MaxBuckets: aws.Int32(1)}); pages.HasMorePages(); {
		names = append(names, *must.Get(pages.NextPage(f.ctx)).Buckets[0].Name)
	}
	equal(f, "buckets", fmt.Sprint(names), "[logs-1 logs-2]")

	equal(f, "default location", must.Get(f.GetBucketLocation(f.ctx, &s3.GetBucketLocationInput{Bucket: bkt})).LocationConstraint, "")
	other := serve(t, f.store, gateway.Options{Region: "rack-7"})
	equal(f, "location", must.Get(other.GetBucketLocation(f.ctx, &s3.GetBucketLocationInput{Bucket: bkt})).LocationConstraint, "rack-7")
	equal(f, "region", *must.Get(other.HeadBucket(f.ctx, &s3.HeadBucketInput{Bucket: bkt})).BucketRegion, "rack-7")
}

func TestUnsupportedRequestsAreNotTakenForOthers(t *testing.T) {
	f := start(t)
	f.put("key", []byte("kept"))
	f.upload("key")
	f.ok(f.store.CreateBucket(f.ctx, store.Bucket{Name: "empty"}))
	before := f.contents()
	for _, line := range []string{
		"DELETE /empty?lifecycle", "DELETE /empty?metadataTable", "DELETE /empty?versioning", "PUT /new?encryption", "PUT /bkt?policy", "GET /bkt?website",
		"POST /bkt", "PUT /bkt/key?x-amz-acl=public-read", "PUT /bkt/key?tagging", "PUT /bkt/key?retention", "PUT /bkt/key?renameObject", "PUT /bkt/key?partNumber=1", "PUT /bkt/key?versionId=1",
		"DELETE /bkt/key?tagging", "GET /bkt/key?torrent", "GET /bkt/key?attributes", "POST /bkt/key?restore", "POST /bkt/key?select&select-type=2",
	} {
		equal(f, line, f.do(line, "").code, "NotImplemented")
	}
	for _, header := range []string{
		"x-amz-server-side-encryption: AES256", "x-amz-server-side-encryption-customer-algorithm: AES256", "x-amz-object-lock-mode: COMPLIANCE",
		"x-amz-object-lock-legal-hold: ON", "x-amz-bucket-object-lock-enabled: true", "x-amz-acl: public-read", "x-amz-grant-read: id=x",
		"x-amz-storage-class: GLACIER", "x-amz-tagging: a=b", "x-amz-website-redirect-location: /x", "x-amz-write-offset-bytes: 4",
		"x-amz-if-match-size: 1", "x-amz-not-yet-invented: 1", "if-unmodified-since: Thu, 01 Jan 1970 00:00:00 GMT", "content-range: bytes 4-5/6",
	} {
		name, _, _ := strings.Cut(header, ":")
		for _, got := range []answer{
			f.do("PUT /bkt/key", "data", header), f.do("POST /bkt/key?uploads", "", header), f.do("PUT /new", "", header),
			f.do("PUT /bkt/copy", "", header, "X-Amz-Copy-Source: bkt/key"), f.do("DELETE /bkt/key", "", header),
		} {
			if got.code != "NotImplemented" || !strings.Contains(got.body, name) {
				t.Errorf("%s gives %d %s, want a refusal that names it", header, got.status, got.body)
			}
		}
	}
	for line, body := range map[string]string{
		"PUT /bkt?versioning": "<VersioningConfiguration><Status>Enabled</Status><MfaDelete>Enabled</MfaDelete></VersioningConfiguration>",
		"PUT /new":            "<CreateBucketConfiguration><Tags><Tag><Key>a</Key></Tag></Tags></CreateBucketConfiguration>",
		"PUT /bkt/key?acl":    strings.Replace(f.do("GET /bkt/key?acl", "").body, "FULL_CONTROL", "READ", 1),
	} {
		equal(f, line, f.do(line, body).code, "NotImplemented")
	}
	equal(f, "If-None-Match with an ETag", f.do("PUT /bkt/key", "", "If-None-Match: "+etag(nil)).code, "NotImplemented")
	equal(f, "another owner", f.do("DELETE /bkt/key", "", "X-Amz-Expected-Bucket-Owner: 1234").code, "AccessDenied")
	equal(f, "contents", f.contents(), before)

	equal(f, "options that ask for nothing", f.do("PUT /bkt/key", "", "X-Amz-Acl: private", "X-Amz-Storage-Class: STANDARD").status, 200)
	equal(f, "the ACL put back", f.do("PUT /bkt/key?acl", f.do("GET /bkt/key?acl", "").body).status, 200)
}
