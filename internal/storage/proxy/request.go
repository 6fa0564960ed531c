package proxy

import (
	"cmp"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"ballast/internal/policies/enforce"
	"ballast/policies"
)

// maxName bounds the buckets and access keys that throttles keep track of.
const maxName = 256

// call is what the proxy makes of a request. The store checks the signature, so
// the access key is only what the client claims.
type call struct {
	enforce.Request
	// operation is "read" or "write" for an object's bytes, and otherwise "other".
	operation string
	// signed holds the names of the signed headers, in lower case.
	signed map[string]bool
}

func classify(r *http.Request, domain string) call {
	c := call{Request: enforce.Request{Class: policies.Write}, operation: "other"}
	query := r.URL.Query()
	c.AccessKey, c.signed = credentials(r.Header.Get("Authorization"), query)

	host, key := strings.ToLower((&url.URL{Host: r.Host}).Hostname()), strings.TrimPrefix(r.URL.Path, "/")
	if bucket, virtual := strings.CutSuffix(host, "."+domain); virtual && domain != "" {
		c.Bucket = bucket
	} else {
		c.Bucket, key, _ = strings.Cut(key, "/")
	}
	c.Bucket, c.AccessKey = clip(c.Bucket), clip(c.AccessKey)

	// For a store that is not S3, one segment of path is enough to name a file.
	object := key != "" || c.AccessKey == "" && c.Bucket != "" && len(query) == 0
	object = object && !slices.ContainsFunc([]string{"acl", "tagging", "attributes", "retention", "legal-hold"}, query.Has)
	switch r.Method {
	case http.MethodGet:
		if c.Class = policies.Read; object && !query.Has("uploadId") {
			c.operation = "read"
		}
	case http.MethodHead, http.MethodOptions, "PROPFIND":
		c.Class = policies.Read
	case http.MethodPut:
		if object && r.Header.Get("X-Amz-Copy-Source") == "" {
			c.operation = "write"
		}
	}
	return c
}

func clip(name string) string { return strings.Clone(name[:min(len(name), maxName)]) }

// credentials reads signatures of versions 2 and 4, from the header or a presigned URL.
func credentials(authorization string, query url.Values) (accessKey string, signed map[string]bool) {
	credential, headers := query.Get("X-Amz-Credential"), query.Get("X-Amz-SignedHeaders")
	scheme, fields, _ := strings.Cut(authorization, " ")
	if scheme == "AWS" {
		accessKey, _, _ = strings.Cut(fields, ":")
		return accessKey, nil
	} else if strings.HasPrefix(scheme, "AWS4-") {
		for field := range strings.SplitSeq(fields, ",") {
			switch name, value, _ := strings.Cut(strings.TrimSpace(field), "="); name {
			case "Credential":
				credential = value
			case "SignedHeaders":
				headers = value
			}
		}
	}
	accessKey, _, _ = strings.Cut(credential, "/")
	signed = map[string]bool{}
	for name := range strings.SplitSeq(strings.ToLower(headers), ";") {
		signed[name] = true
	}
	return cmp.Or(accessKey, query.Get("AWSAccessKeyId")), signed
}

// outgoing returns r as it is to be sent to the store, but for its body.
func (p *proxy) outgoing(r *http.Request, signed map[string]bool) *http.Request {
	out := &http.Request{
		Method: r.Method, URL: target(r, p.Upstream), Host: r.Host, Header: r.Header.Clone(),
		ContentLength: r.ContentLength, TransferEncoding: r.TransferEncoding, Trailer: r.Trailer,
	}
	dropHopByHop(out.Header, signed)
	if _, given := out.Header["User-Agent"]; !given {
		out.Header.Set("User-Agent", "") // keeps Go from adding its own
	}
	// Go leaves out a length of zero with other methods than these, unless the
	// header's name is one that it does not recognise.
	if r.Header.Get("Content-Length") == "0" && !slices.Contains([]string{http.MethodPut, http.MethodPost, http.MethodPatch}, r.Method) {
		out.Header[strings.ToLower("Content-Length")] = []string{"0"}
	}
	client, _, _ := net.SplitHostPort(r.RemoteAddr)
	for name, value := range map[string]string{"X-Forwarded-For": client, "Via": p.via} {
		if !signed[strings.ToLower(name)] {
			out.Header.Set(name, strings.Join(append(out.Header.Values(name), value), ", "))
		}
	}
	return out
}

// target returns a URL at the store that Go writes as the client wrote its own.
func target(r *http.Request, upstream *url.URL) *url.URL {
	u := &url.URL{
		Scheme: upstream.Scheme, Host: upstream.Host,
		Path: r.URL.Path, RawPath: r.URL.RawPath, RawQuery: r.URL.RawQuery, ForceQuery: r.URL.ForceQuery,
	}
	if raw := u.RawPath; raw != "" && raw != u.EscapedPath() {
		if u.Opaque = raw; strings.HasPrefix(raw, "//") { // or its first segment would pass for a host
			u.Opaque = "//" + r.Host + raw
		}
	}
	return u
}

// dropHopByHop removes the headers that concern one connection, unless they are signed.
func dropHopByHop(h http.Header, signed map[string]bool) {
	names := strings.Split(strings.Join(h.Values("Connection"), ","), ",")
	for _, name := range append(names, "Connection", "Keep-Alive", "Proxy-Connection", "Proxy-Authorization", "Proxy-Authenticate", "TE", "Upgrade") {
		if name = strings.ToLower(strings.TrimSpace(name)); !signed[name] {
			h.Del(name)
		}
	}
}
