package gateway_test

import (
	"bytes"
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"hash"
	"hash/crc32"
	"hash/crc64"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"ballast/internal/must"
)

const (
	unsignedTrailer = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
	signedChunks    = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
	signedTrailer   = signedChunks + "-TRAILER"
)

func sum(algorithm string, data []byte) string {
	h := map[string]hash.Hash{
		"crc32": crc32.NewIEEE(), "crc32c": crc32.New(crc32.MakeTable(crc32.Castagnoli)),
		"crc64nvme": crc64.New(crc64.MakeTable(0x9a6c9329ac4bc9b5)), "sha1": sha1.New(), "sha256": sha256.New(), "md5": md5.New(),
	}[algorithm]
	h.Write(data)
	return base64.StdEncoding.EncodeToString(h.Sum(nil))
}

func urlSum(algorithm string, data []byte) string { return url.QueryEscape(sum(algorithm, data)) }

func mac(key []byte, text string) []byte {
	h := hmac.New(sha256.New, key)
	h.Write([]byte(text))
	return h.Sum(nil)
}

// chunked returns a request without Content-Length, and its body in aws-chunked framing.
func (f *fixture) chunked(line, payload, algorithm string, data []byte) (*http.Request, []byte) {
	headers := []string{"X-Amz-Content-Sha256: " + payload, "Content-Encoding: aws-chunked", fmt.Sprint("X-Amz-Decoded-Content-Length: ", len(data))}
	if payload != signedChunks {
		headers = append(headers, "X-Amz-Trailer: x-amz-checksum-"+algorithm)
	}
	r := f.signed(line, nil, headers...)
	date := r.Header.Get("X-Amz-Date")
	scope := []string{date[:8], region, "s3", "aws4_request"}
	key := []byte("AWS4" + alice.Secret)
	for _, part := range scope {
		key = mac(key, part)
	}
	_, signature, _ := strings.Cut(r.Header.Get("Authorization"), "Signature=")
	next := func(kind, hashes string) string {
		signature = hex.EncodeToString(mac(key, strings.Join([]string{"AWS4-HMAC-SHA256-" + kind, date, strings.Join(scope, "/"), signature, hashes}, "\n")))
		return signature
	}

	var body []byte
	for _, chunk := range append(slices.Collect(slices.Chunk(data, 8192)), nil) {
		body = fmt.Appendf(body, "%x", len(chunk))
		if payload != unsignedTrailer {
			body = fmt.Appendf(body, ";chunk-signature=%s", next("PAYLOAD", sha(nil)+"\n"+sha(chunk)))
		}
		body = append(body, "\r\n"...)
		if len(chunk) > 0 {
			body = fmt.Appendf(body, "%s\r\n", chunk)
		}
	}
	if payload != signedChunks {
		trailer := "x-amz-checksum-" + algorithm + ":" + sum(algorithm, data)
		body = fmt.Appendf(body, "%s\r\n", trailer)
		if payload == signedTrailer {
			body = fmt.Appendf(body, "x-amz-trailer-signature:%s\r\n", next("TRAILER", sha([]byte(trailer+"\n"))))
		}
	}
	return r, append(body, "\r\n"...)
}

func withBody(r *http.Request, body []byte, hasLength bool) *http.Request {
	r.Body, r.GetBody, r.ContentLength = io.NopCloser(bytes.NewReader(body)), nil, -1
	if hasLength {
		r.ContentLength = int64(len(body))
	}
	return r
}

func TestChunkFramingIsNeverStored(t *testing.T) {
	f := start(t)
	for _, payload := range []string{unsignedTrailer, signedChunks, signedTrailer} {
		for _, algorithm := range []string{"crc32", "crc64nvme"} {
			for i, size := range []int{0, 1, 8192, 100_000} {
				key, data := fmt.Sprint(payload, algorithm, size), noise(byte(i), size)
				r, body := f.chunked("PUT /bkt/"+key, payload, algorithm, data)
				equal(f, key, f.send(withBody(r, body, algorithm == "crc32" && i%2 == 0)).status, 200)
				f.holds(key, data)
				head := f.do("HEAD /bkt/"+key, "", "X-Amz-Checksum-Mode: ENABLED").header
				equal(f, "Content-Encoding", head.Get("Content-Encoding"), "")
				if payload != signedChunks {
					equal(f, "checksum", head.Get("X-Amz-Checksum-"+algorithm), sum(algorithm, data))
				}
			}
		}
	}
}

func TestTamperedBodiesStoreNothing(t *testing.T) {
	f := start(t)
	u := f.upload("key")
	good := bytes.Repeat([]byte("good"), 5000)
	// The change is in the last chunk, which only the end of the body vouches for.
	spoil := func(b []byte) []byte {
		b = slices.Clone(b)
		b[bytes.LastIndex(b, []byte("good"))] = 'f'
		return b
	}
	for _, line := range []string{"PUT /bkt/key", "PUT /bkt/key?partNumber=1&uploadId=" + *u.UploadId} {
		for _, sent := range [][]byte{spoil(good), nil} {
			equal(f, "payload hash", f.do(line, string(sent), "X-Amz-Content-Sha256: "+sha(good)).code, "XAmzContentSHA256Mismatch")
			equal(f, "Content-MD5", f.do(line, string(sent), "Content-MD5: "+sum("md5", good)).code, "BadDigest")
			for _, algorithm := range []string{"crc32", "crc32c", "crc64nvme", "sha1", "sha256"} {
				equal(f, algorithm, f.do(line, string(sent), "X-Amz-Checksum-"+algorithm+": "+sum(algorithm, good)).code, "BadDigest")
			}
		}
		equal(f, "malformed Content-MD5", f.do(line, "data", "Content-MD5: abc").code, "InvalidDigest")

		for payload, want := range map[string]string{unsignedTrailer: "BadDigest", signedChunks: "SignatureDoesNotMatch", signedTrailer: "SignatureDoesNotMatch"} {
			r, body := f.chunked(line, payload, "crc32", good)
			bad := spoil(body)
			end := bytes.LastIndex(bad, []byte("ood")) + 3
			for _, hasLength := range []bool{true, false} {
				try := func(body []byte) string { return f.send(withBody(r.Clone(f.ctx), body, hasLength)).code }
				equal(f, payload, try(bad), want)
				equal(f, payload+" without its last chunk", try(bad[:end]), "IncompleteBody")
				equal(f, payload+" cut in its last chunk", try(body[:end+3]), "IncompleteBody")
				equal(f, payload+" cut in its data", try(body[:10_000]), "IncompleteBody")
				equal(f, payload+" with a negative size", try(append([]byte("-"), body...)), "IncompleteBody")
			}
		}
		r, body := f.chunked(line, signedTrailer, "crc32", good)
		body = bytes.Replace(body, []byte(sum("crc32", good)), []byte(sum("crc32", nil)), 1)
		equal(f, "changed trailer", f.send(withBody(r, body, true)).code, "BadDigest")
		r, body = f.chunked(line, unsignedTrailer, "crc32", good)
		endless := slices.Concat(body[:len(body)-4], bytes.Repeat([]byte("a"), 4<<20))
		equal(f, "endless trailer", f.send(withBody(r, endless, true)).code, "IncompleteBody")

		// Each of these would store framing, or leave a checksum unchecked.
		equal(f, "ECDSA chunks", f.do(line, "4\r\ndata\r\n0\r\n\r\n", "X-Amz-Content-Sha256: STREAMING-AWS4-ECDSA-P256-SHA256-PAYLOAD").code, "NotImplemented")
		equal(f, "undeclared chunks", f.do(line, "4\r\ndata\r\n0\r\n\r\n", "Content-Encoding: aws-chunked").code, "InvalidRequest")
		equal(f, "trailer without chunks", f.do(line, "data", "X-Amz-Trailer: x-amz-checksum-crc32").code, "InvalidRequest")
		equal(f, "no length at all", f.send(withBody(f.signed(line, nil, "X-Amz-Content-Sha256: "+unsigned), good, false)).code, "MissingContentLength")

		s := f.dial()
		s.begin(f.signed(line, good, "X-Amz-Content-Sha256: "+unsigned), 1)
		f.ok(s.CloseWrite())
		equal(f, "broken connection", s.answer().code, "IncompleteBody")
	}
	f.lacks("key")
	equal(f, "parts", len(must.Get(f.ListParts(f.ctx, &s3.ListPartsInput{Bucket: bkt, Key: u.Key, UploadId: u.UploadId})).Parts), 0)
}

func TestTamperedDocumentsDoNothing(t *testing.T) {
	f := start(t)
	f.put("b", nil)
	meant := []byte("<Delete><Object><Key>a</Key></Object></Delete>")
	sent := strings.Replace(string(meant), ">a<", ">b<", 1)
	equal(f, "payload hash", f.do("POST /bkt?delete", sent, "X-Amz-Content-Sha256: "+sha(meant)).code, "XAmzContentSHA256Mismatch")
	equal(f, "Content-MD5", f.do("POST /bkt?delete", sent, "Content-MD5: "+sum("md5", meant)).code, "BadDigest")
	equal(f, "checksum", f.do("POST /bkt?delete", sent, "X-Amz-Checksum-Crc32: "+sum("crc32", meant)).code, "BadDigest")
	huge := []byte(sent + strings.Repeat(" ", 8<<20))
	for _, hasLength := range []bool{true, false} {
		r := f.signed("POST /bkt?delete", nil, "X-Amz-Content-Sha256: "+sha(huge))
		equal(f, "huge document", f.send(withBody(r, huge, hasLength)).code, "MaxMessageLengthExceeded")
	}
	f.holds("b", nil)
}

func TestEmptyPutWithExpectDoesNotStallTheNextRequest(t *testing.T) {
	f := start(t)
	s := f.dial()
	s.begin(f.signed("PUT /bkt/empty", nil, "Expect: 100-continue"), 0)
	// Some clients wait for the 100, even with nothing to send.
	equal(f, "first status", s.answer().status, 100)
	equal(f, "second status", s.answer().status, 200)
	s.begin(f.signed("GET /bkt/empty", nil), 0)
	equal(f, "status of the next request", s.answer().status, 200)
}

func TestConnectionSurvivesUnreadAndChunkedBodies(t *testing.T) {
	f := start(t)
	s := f.dial()
	s.begin(f.signed("PUT /absent/key", noise(1, 100_000)), 0)
	equal(f, "refusal", s.answer().code, "NoSuchBucket")
	for _, payload := range []string{unsignedTrailer, signedChunks} {
		r, body := f.chunked("PUT /bkt/key", payload, "crc32", []byte("data"))
		s.begin(withBody(r, body, false), 0)
		equal(f, "status", s.answer().status, 200)
	}
	s.begin(f.signed("GET /bkt/key", nil), 0)
	equal(f, "body", s.answer().body, "data")
}
