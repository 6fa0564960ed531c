package peer

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"ballast/policies"
)

// maxSkew is how far a caller's clock may be from the node's.
const maxSkew = 15 * time.Minute

const (
	headerTime   = "Ballast-Time"
	headerDigest = "Ballast-Digest"
	headerError  = "Ballast-Error"

	maxRingBytes = 1 << 20
	// maxAnswerBytes holds the largest page of records, in base64.
	maxAnswerBytes = 32 << 20
)

// wireErrors are the errors that keep their identity between processes.
var wireErrors = []struct {
	code   string
	status int
	err    error
}{
	{"wrong-node", http.StatusMisdirectedRequest, ErrWrongNode},
	{"wrong-store", http.StatusForbidden, ErrWrongStore},
	{"unauthorised", http.StatusUnauthorized, ErrUnauthorised},
	{"corrupt", http.StatusGone, ErrCorrupt},
	{"not-found", http.StatusNotFound, ErrNotFound},
	{"full", http.StatusInsufficientStorage, ErrFull},
	{"changed", http.StatusPreconditionFailed, ErrChanged},
	{"invalid", http.StatusBadRequest, ErrInvalid},
	{"busy", http.StatusTooManyRequests, ErrBusy},
	{"unreachable", http.StatusServiceUnavailable, ErrUnreachable},
}

func encodeError(err error) (code string, status int) {
	for _, e := range wireErrors {
		if errors.Is(err, e.err) {
			return e.code, e.status
		}
	}
	return "failed", http.StatusInternalServerError
}

// remoteError is a node's own words, and the error they stand for, if any.
type remoteError struct {
	text string
	kind error
}

func (e remoteError) Error() string { return e.text }
func (e remoteError) Unwrap() error { return e.kind }

func decodeError(code, text string) error {
	for _, e := range wireErrors {
		if e.code == code {
			return remoteError{text, e.err}
		}
	}
	return remoteError{text: text}
}

func (r Request) query() url.Values {
	return url.Values{
		"store": {r.Store}, "node": {r.Node}, "class": {string(r.Class)},
		"bucket": {r.Bucket}, "access-key": {r.AccessKey},
	}
}

func requestOf(q url.Values) Request {
	return Request{
		Store: q.Get("store"), Node: q.Get("node"), Class: policies.Class(q.Get("class")),
		Bucket: q.Get("bucket"), AccessKey: q.Get("access-key"),
	}
}

func digest(body []byte) string {
	sum := sha256.Sum256(body)
	return hex.EncodeToString(sum[:])
}

// sign returns a request's Authorization header. The body is covered through
// its digest, which for a block is its ID, so that nothing is hashed twice.
func sign(secret, method, target, seconds, bodyDigest string) string {
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write([]byte("ballast-node-v1\n" + method + "\n" + target + "\n" + seconds + "\n" + bodyDigest))
	return "Ballast-HMAC-SHA256 " + hex.EncodeToString(mac.Sum(nil))
}

func checkSignature(secret string, r *http.Request) error {
	seconds := r.Header.Get(headerTime)
	want := sign(secret, r.Method, r.RequestURI, seconds, r.Header.Get(headerDigest))
	if !hmac.Equal([]byte(r.Header.Get("Authorization")), []byte(want)) {
		return fmt.Errorf("%w: bad signature; give every node and client of a store the same secret", ErrUnauthorised)
	}
	sent, err := strconv.ParseInt(seconds, 10, 64)
	if err != nil {
		return fmt.Errorf("%w: %s is not a number of seconds", ErrUnauthorised, headerTime)
	}
	if skew := time.Since(time.Unix(sent, 0)).Abs(); skew > maxSkew {
		return fmt.Errorf("%w: the caller's clock is %s from the node's, and may be at most %s; set the clocks",
			ErrUnauthorised, skew.Round(time.Second), maxSkew)
	}
	return nil
}
