package gateway_test

import (
	"bytes"
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"slices"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"ballast/internal/must"
	"ballast/internal/storage/gateway"
)

type upload = *s3.CreateMultipartUploadOutput

func (f *fixture) upload(key string) upload {
	return must.Get(f.CreateMultipartUpload(f.ctx, &s3.CreateMultipartUploadInput{Bucket: bkt, Key: &key}))
}

func (f *fixture) part(u upload, number int32, data []byte) types.CompletedPart {
	f.Helper()
	p, err := f.UploadPart(f.ctx, &s3.UploadPartInput{
		Bucket: bkt, Key: u.Key, UploadId: u.UploadId, PartNumber: &number, Body: bytes.NewReader(data), ChecksumAlgorithm: u.ChecksumAlgorithm,
	})
	f.ok(err)
	return types.CompletedPart{PartNumber: &number, ETag: p.ETag, ChecksumCRC32: p.ChecksumCRC32, ChecksumSHA256: p.ChecksumSHA256, ChecksumCRC64NVME: p.ChecksumCRC64NVME}
}

func completion(u upload, parts ...types.CompletedPart) *s3.CompleteMultipartUploadInput {
	return &s3.CompleteMultipartUploadInput{Bucket: bkt, Key: u.Key, UploadId: u.UploadId, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts}}
}

func TestMultipartTakesTheLastUploadOfAPart(t *testing.T) {
	f := start(t)
	first, last := noise(1, 5<<20), []byte("the end")
	u := must.Get(f.CreateMultipartUpload(f.ctx, &s3.CreateMultipartUploadInput{Bucket: bkt, Key: aws.String("key"), Metadata: map[string]string{"a": "1"}}))
	stale, tiny := f.part(u, 2, []byte("replaced")), f.part(u, 9, nil)
	one, two := f.part(u, 1, first), f.part(u, 2, last)

	// Another gateway goes on with the upload: the first kept nothing in memory.
	f.ok(f.stop())
	f = serve(t, f.store, gateway.Options{})
	var listed []string
	for pages := s3.NewListPartsPaginator(f.Client, &s3.ListPartsInput{Bucket: bkt, Key: u.Key, UploadId: u.UploadId, MaxParts: aws.Int32(2)}); pages.HasMorePages(); {
		for _, p := range must.Get(pages.NextPage(f.ctx)).Parts {
			listed = append(listed, fmt.Sprint(*p.PartNumber, ":", *p.Size))
		}
	}
	equal(f, "parts", fmt.Sprint(listed), "[1:5242880 2:7 9:0]")

	wrongSum := two
	wrongSum.ChecksumCRC32 = stale.ChecksumCRC32
	wrongSize := completion(u, one, two)
	wrongSize.MpuObjectSize = aws.Int64(1)
	for in, want := range map[*s3.CompleteMultipartUploadInput]string{
		completion(u, one, stale): "InvalidPart", completion(u, one, wrongSum): "InvalidPart", completion(u, one, one): "InvalidPartOrder",
		completion(u, two, tiny): "EntityTooSmall", completion(u): "MalformedXML", wrongSize: "InvalidRequest",
	} {
		equal(f, "completion", code(f.CompleteMultipartUpload(f.ctx, in)), want)
	}
	f.lacks("key")

	a, b := md5.Sum(first), md5.Sum(last)
	want := fmt.Sprintf(`"%x-2"`, md5.Sum(slices.Concat(a[:], b[:])))
	for range 2 {
		equal(f, "ETag", *must.Get(f.CompleteMultipartUpload(f.ctx, completion(u, one, two))).ETag, want)
	}
	got := f.holds("key", slices.Concat(first, last))
	equal(f, "ETag and metadata", *got.ETag+got.Metadata["a"], want+"1")
	second := f.do("GET /bkt/key?partNumber=2", "")
	equal(f, "part 2", second.body, string(last))
	equal(f, "parts count", second.header.Get("X-Amz-Mp-Parts-Count"), "2")
	equal(f, "part of a finished upload", f.do("PUT /bkt/key?partNumber=1&uploadId="+*u.UploadId, "late").code, "NoSuchUpload")
}

func TestMultipartChecksums(t *testing.T) {
	f := start(t)
	first, last := noise(1, 5<<20), []byte("the end")
	all := slices.Concat(first, last)
	raw := func(data []byte) []byte { return must.Get(base64.StdEncoding.DecodeString(sum("sha256", data))) }
	for _, c := range []struct {
		algorithm types.ChecksumAlgorithm
		kind      types.ChecksumType
		want      string
	}{
		{"crc32", "FULL_OBJECT", sum("crc32", all)},
		{"crc64nvme", "", sum("crc64nvme", all)},
		{"sha256", "", sum("sha256", slices.Concat(raw(first), raw(last))) + "-2"},
	} {
		u := must.Get(f.CreateMultipartUpload(f.ctx, &s3.CreateMultipartUploadInput{Bucket: bkt, Key: aws.String("key"), ChecksumAlgorithm: c.algorithm, ChecksumType: c.kind}))
		path, header := "/bkt/key?uploadId="+*u.UploadId, "X-Amz-Checksum-"+string(c.algorithm)
		equal(f, "part with another algorithm", f.do("PUT "+path+"&partNumber=1", "", "X-Amz-Checksum-Sha1: "+sum("sha1", nil)).code, "InvalidRequest")
		f.part(u, 1, first)
		f.do("PUT "+path+"&partNumber=2", string(last))
		document := fmt.Sprintf("<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>%s</ETag></Part>"+
			"<Part><PartNumber>2</PartNumber><ETag>%s</ETag></Part></CompleteMultipartUpload>", etag(first), etag(last))
		equal(f, "wrong checksum", f.do("POST "+path, document, header+": "+sum(string(c.algorithm), last)).code, "BadDigest")
		equal(f, "right checksum", f.do("POST "+path, document, header+": "+c.want).status, 200)
		equal(f, header, f.do("HEAD /bkt/key", "", "X-Amz-Checksum-Mode: ENABLED").header.Get(header), c.want)
		f.holds("key", all)
	}
}

func TestLargeCopyAsksForTagsAndCopiesParts(t *testing.T) {
	f := start(t)
	data := noise(1, 5<<20)
	f.put("source", data)
	equal(f, "tags", len(must.Get(f.GetObjectTagging(f.ctx, &s3.GetObjectTaggingInput{Bucket: bkt, Key: aws.String("source")})).TagSet), 0)
	equal(f, "tags of an absent key", f.do("GET /bkt/absent?tagging", "").code, "NoSuchKey")

	u := f.upload("key")
	copyPart := func(number int32, byteRange string) (*s3.UploadPartCopyOutput, error) {
		return f.UploadPartCopy(f.ctx, &s3.UploadPartCopyInput{
			Bucket: bkt, Key: u.Key, UploadId: u.UploadId, PartNumber: &number, CopySource: aws.String("bkt/source"), CopySourceRange: &byteRange,
		})
	}
	for _, bad := range []string{"bytes=1-", "bytes=-1", "bytes=0-5242880", "0-1"} {
		equal(f, bad, code(copyPart(1, bad)), "InvalidArgument")
	}
	one, two := must.Get(copyPart(1, "")).CopyPartResult.ETag, must.Get(copyPart(2, "bytes=10-19")).CopyPartResult.ETag
	equal(f, "ETag", *two, etag(data[10:20]))
	must.Get(f.CompleteMultipartUpload(f.ctx, completion(u, types.CompletedPart{PartNumber: aws.Int32(1), ETag: one}, types.CompletedPart{PartNumber: aws.Int32(2), ETag: two})))
	f.holds("key", slices.Concat(data, data[10:20]))
}

func TestListAndAbortUploads(t *testing.T) {
	f := start(t)
	a1, a2, nested := f.upload("a"), f.upload("a"), f.upload("b/c")
	list := func() (ids []string) {
		in := &s3.ListMultipartUploadsInput{Bucket: bkt, Delimiter: aws.String("/"), MaxUploads: aws.Int32(1)}
		for pages := s3.NewListMultipartUploadsPaginator(f.Client, in); pages.HasMorePages(); {
			page := must.Get(pages.NextPage(f.ctx))
			for _, u := range page.Uploads {
				ids = append(ids, *u.UploadId)
			}
			for _, p := range page.CommonPrefixes {
				ids = append(ids, *p.Prefix)
			}
		}
		return ids
	}
	equal(f, "uploads", fmt.Sprint(list()), fmt.Sprint([]string{*a1.UploadId, *a2.UploadId, "b/"}))
	equal(f, "abort under another key", f.do("DELETE /bkt/a?uploadId="+*nested.UploadId, "").code, "NoSuchUpload")
	equal(f, "abort", f.do("DELETE /bkt/b/c?uploadId="+*nested.UploadId, "").status, 204)
	equal(f, "uploads left", fmt.Sprint(list()), fmt.Sprint([]string{*a1.UploadId, *a2.UploadId}))
	for _, number := range []string{"0", "10001", "4294967297", "x", ""} {
		equal(f, "part "+number, f.do("PUT /bkt/a?uploadId="+*a1.UploadId+"&partNumber="+number, "").code, "InvalidArgument")
	}
}
