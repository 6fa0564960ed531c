package gateway_test

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"pgregory.net/rapid"

	"ballast/internal/must"
)

// listers each page through one kind of listing, and return its keys and prefixes.
var listers = map[string]func(f *fixture, prefix, delimiter string, size int32, e types.EncodingType) []string{
	"v1": func(f *fixture, prefix, delimiter string, size int32, e types.EncodingType) (names []string) {
		in := &s3.ListObjectsInput{Bucket: bkt, Prefix: &prefix, Delimiter: &delimiter, MaxKeys: &size, EncodingType: e}
		for {
			page := must.Get(f.ListObjects(f.ctx, in))
			names = append(names, pageNames(page.Contents, page.CommonPrefixes, page.EncodingType)...)
			if !*page.IsTruncated {
				return names
			}
			in.Marker = decoded(page.NextMarker, page.EncodingType)
		}
	},
	"v2": func(f *fixture, prefix, delimiter string, size int32, e types.EncodingType) (names []string) {
		in := &s3.ListObjectsV2Input{Bucket: bkt, Prefix: &prefix, Delimiter: &delimiter, MaxKeys: &size, EncodingType: e}
		for pages := s3.NewListObjectsV2Paginator(f.Client, in); pages.HasMorePages(); {
			page := must.Get(pages.NextPage(f.ctx))
			equal(f, "KeyCount", int(*page.KeyCount), len(page.Contents)+len(page.CommonPrefixes))
			equal(f, "the page is within its size", *page.KeyCount <= size, true)
			names = append(names, pageNames(page.Contents, page.CommonPrefixes, page.EncodingType)...)
		}
		return names
	},
	"versions": func(f *fixture, prefix, delimiter string, size int32, e types.EncodingType) (names []string) {
		in := &s3.ListObjectVersionsInput{Bucket: bkt, Prefix: &prefix, Delimiter: &delimiter, MaxKeys: &size, EncodingType: e}
		for {
			page := must.Get(f.ListObjectVersions(f.ctx, in))
			var objects []types.Object
			for _, v := range page.Versions {
				objects = append(objects, types.Object{Key: v.Key})
			}
			names = append(names, pageNames(objects, page.CommonPrefixes, page.EncodingType)...)
			if !*page.IsTruncated {
				return names
			}
			in.KeyMarker, in.VersionIdMarker = decoded(page.NextKeyMarker, page.EncodingType), page.NextVersionIdMarker
		}
	},
}

func decoded(name *string, e types.EncodingType) *string {
	if e == "" {
		return name
	}
	return aws.String(must.Get(url.QueryUnescape(*name)))
}

func pageNames(objects []types.Object, prefixes []types.CommonPrefix, e types.EncodingType) (names []string) {
	for _, o := range objects {
		names = append(names, *decoded(o.Key, e))
	}
	for _, p := range prefixes {
		names = append(names, *decoded(p.Prefix, e))
	}
	slices.Sort(names)
	return names
}

// listed is what a listing of keys should give.
func listed(keys []string, prefix, delimiter string) (names []string) {
	for _, key := range keys {
		if rest, ok := strings.CutPrefix(key, prefix); ok {
			if head, _, found := strings.Cut(rest, delimiter); found && delimiter != "" {
				key = prefix + head + delimiter
			}
			names = append(names, key)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func TestOddKeysRoundTripAndListWithoutLossOrRepeat(t *testing.T) {
	f := start(t)
	keys := []string{
		"a", "a b", "a+b", "a%20b", "a%2Fb", "100%", "a/", "a//", "a//b", "a/b", "a/b/c", "a-b", "a0", "A", "/", "/lead", " pad ", ".", "..", "../up", "a/./b",
		"é", "日本/語", "😀", `q?x=1&y#z`, `<&>"'`, `back\slash`, "new\nline", "tab\tand\rreturn", "~!*()", strings.Repeat("é", 512),
	}
	for _, key := range keys {
		f.put(key, []byte(key))
	}
	for _, key := range keys {
		f.holds(key, []byte(key))
	}
	check := func(t rapid.TB, kind, prefix, delimiter string, size int32, e types.EncodingType) {
		if got, want := listers[kind](f, prefix, delimiter, size, e), listed(keys, prefix, delimiter); !slices.Equal(got, want) {
			t.Errorf("%s, prefix %q, delimiter %q, pages of %d, encoding %q:\n got %q\nwant %q", kind, prefix, delimiter, size, e, got, want)
		}
	}
	for kind := range listers {
		check(t, kind, "", "/", 1, "")
		check(t, kind, "", "/", 1, "url")
	}
	rapid.Check(t, func(t *rapid.T) {
		check(t, rapid.SampledFrom([]string{"v1", "v2", "versions"}).Draw(t, "kind"),
			rapid.SampledFrom([]string{"", "a", "a/", "a+", "a ", "a%", "日", "none"}).Draw(t, "prefix"),
			rapid.SampledFrom([]string{"", "/", "+", " ", "//", "é"}).Draw(t, "delimiter"),
			rapid.Int32Range(2, 40).Draw(t, "size"), rapid.SampledFrom([]types.EncodingType{"", "url"}).Draw(t, "encoding"))
	})
}

func TestListingArguments(t *testing.T) {
	f := start(t)
	f.put("a", nil)
	f.put("bell\a", nil)
	for query, want := range map[string]string{
		"":                            "<Key>bell&#x7;</Key>",
		"encoding-type=url":           "<Key>bell%07</Key>",
		"list-type=2&start-after=a":   "<KeyCount>1</KeyCount>",
		"list-type=2&max-keys=0":      "<KeyCount>0</KeyCount>",
		"max-keys=5000":               "<MaxKeys>1000</MaxKeys>",
		"max-keys=-1":                 "InvalidArgument",
		"encoding-type=base64":        "InvalidArgument",
		"list-type=3":                 "InvalidArgument",
		"versions&version-id-marker=": "<VersionId>null</VersionId>",

		"list-type=2&continuation-token=%21": "InvalidArgument",
	} {
		if got := f.do("GET /bkt?"+query, "").body; !strings.Contains(got, want) {
			t.Errorf("%s gives %s, want %s", query, got, want)
		}
	}
	equal(f, "absent bucket", f.do("GET /absent?max-keys=0", "").code, "NoSuchBucket")
}

func TestVersioning(t *testing.T) {
	f := start(t)
	key := aws.String("key")
	set := func(status types.BucketVersioningStatus) {
		must.Get(f.PutBucketVersioning(f.ctx, &s3.PutBucketVersioningInput{Bucket: bkt, VersioningConfiguration: &types.VersioningConfiguration{Status: status}}))
		equal(f, "status", must.Get(f.GetBucketVersioning(f.ctx, &s3.GetBucketVersioningInput{Bucket: bkt})).Status, status)
	}
	equal(f, "first status", must.Get(f.GetBucketVersioning(f.ctx, &s3.GetBucketVersioningInput{Bucket: bkt})).Status, "")
	f.put("key", []byte("zero"))
	set("Enabled")
	one, two := *f.put("key", []byte("one")).VersionId, *f.put("key", []byte("two")).VersionId
	marker := *must.Get(f.DeleteObject(f.ctx, &s3.DeleteObjectInput{Bucket: bkt, Key: key})).VersionId

	for query, want := range map[string]string{"": "404 true", "?versionId=" + marker: "405 true", "?versionId=": "400 "} {
		got := f.do("GET /bkt/key"+query, "")
		equal(f, "GET "+query, fmt.Sprint(got.status, " ", got.header.Get("X-Amz-Delete-Marker")), want)
	}
	equal(f, "null version", f.do("GET /bkt/key?versionId=null", "").body, "zero")
	equal(f, "old version", f.do("GET /bkt/key?versionId="+one, "").body, "one")
	equal(f, "copy of a marker", f.do("PUT /bkt/copy", "", "X-Amz-Copy-Source: bkt/key?versionId="+marker).code, "InvalidRequest")

	var history []string
	for pages := s3.NewListObjectVersionsPaginator(f.Client, &s3.ListObjectVersionsInput{Bucket: bkt, MaxKeys: aws.Int32(1)}); pages.HasMorePages(); {
		page := must.Get(pages.NextPage(f.ctx))
		for _, m := range page.DeleteMarkers {
			history = append(history, fmt.Sprint("marker ", *m.VersionId, *m.IsLatest))
		}
		for _, v := range page.Versions {
			history = append(history, fmt.Sprint(*v.VersionId, *v.IsLatest))
		}
	}
	equal(f, "history", fmt.Sprint(history), fmt.Sprintf("[marker %strue %sfalse %sfalse nullfalse]", marker, two, one))

	equal(f, "removed a marker", f.do("DELETE /bkt/key?versionId="+marker, "").header.Get("X-Amz-Delete-Marker"), "true")
	equal(f, "latest", *f.holds("key", []byte("two")).VersionId, two)
	restored := must.Get(f.CopyObject(f.ctx, &s3.CopyObjectInput{Bucket: bkt, Key: key, CopySource: aws.String("bkt/key?versionId=" + one)}))
	equal(f, "source version", *restored.CopySourceVersionId, one)
	f.holds("key", []byte("one"))
	set("Suspended")
	f.put("key", []byte("three"))
	equal(f, "new null version", f.do("GET /bkt/key?versionId=null", "").body, "three")
}

func TestBatchDelete(t *testing.T) {
	f := start(t)
	for _, key := range []string{"a", " <b>& ", "guarded", "sized", "quiet"} {
		f.put(key, nil)
	}
	remove := func(quiet bool, objects ...types.ObjectIdentifier) (*s3.DeleteObjectsOutput, error) {
		return f.DeleteObjects(f.ctx, &s3.DeleteObjectsInput{Bucket: bkt, Delete: &types.Delete{Objects: objects, Quiet: &quiet}})
	}
	named := func(key string) types.ObjectIdentifier { return types.ObjectIdentifier{Key: &key} }
	out := must.Get(remove(false, named("a"), named(" <b>& "), named("absent"),
		types.ObjectIdentifier{Key: aws.String("guarded"), ETag: aws.String(`"0"`)}, types.ObjectIdentifier{Key: aws.String("sized"), Size: aws.Int64(7)}))
	var report []string
	for _, d := range out.Deleted {
		report = append(report, *d.Key)
	}
	for _, e := range out.Errors {
		report = append(report, *e.Key+":"+*e.Code)
	}
	equal(f, "report", strings.Join(report, "|"), "a| <b>& |absent|guarded:PreconditionFailed|sized:NotImplemented")
	equal(f, "quiet report", len(must.Get(remove(true, named("quiet"))).Deleted), 0)
	equal(f, "too many", code(remove(false, slices.Repeat([]types.ObjectIdentifier{named("guarded")}, 1001)...)), "MalformedXML")
	equal(f, "keys left", fmt.Sprint(listers["v2"](f, "", "", 10, "")), "[guarded sized]")
}
