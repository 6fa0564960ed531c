package api

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
)

// readBody refuses a body over the limit, and reads none of one that is announced to be.
func readBody(r *http.Request, limit int64) (raw []byte, err error) {
	if r.ContentLength > limit {
		err = &http.MaxBytesError{Limit: limit}
	} else {
		raw, err = io.ReadAll(http.MaxBytesReader(nil, r.Body, limit))
	}
	switch {
	case errors.As(err, new(*http.MaxBytesError)):
		return nil, fmt.Errorf("%w: the limit is %d bytes; send less at a time", err, limit)
	case err != nil: // a slow link or a busy server, so the same request may yet succeed
		return nil, fmt.Errorf("read the body: %w", err)
	}
	return raw, nil
}

func readJSON[T any](r *http.Request, limit int64) (body T, _ error) {
	raw, err := readBody(r, limit)
	if err != nil {
		return body, err
	}
	if err := decode(raw, &body); err != nil {
		return body, BadRequest("%w", err)
	}
	return body, nil
}

// decode reads one JSON object strictly, and words its errors without Go's types.
func decode[T any](raw []byte, into *T) error {
	raw = bytes.TrimPrefix(raw, []byte("\uFEFF"))
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	var wrongType *json.UnmarshalTypeError
	var wrongTime *time.ParseError
	switch {
	case errors.As(err, &wrongType):
		return fmt.Errorf("%s cannot be a JSON %.80s; see /api/v1/openapi.yaml", cmp.Or(wrongType.Field, "the object"), wrongType.Value)
	case errors.As(err, &wrongTime), err != nil && strings.HasPrefix(err.Error(), "Time."):
		return errors.New("time must be a string such as \"2026-03-01T12:00:00Z\"")
	case errors.Is(err, io.EOF):
		return errors.New("the body is empty; send a JSON object, as /api/v1/openapi.yaml describes")
	case err != nil:
		return fmt.Errorf("not the expected JSON object: %.200s; see /api/v1/openapi.yaml", strings.TrimPrefix(err.Error(), "json: "))
	case len(bytes.TrimSpace(raw[decoder.InputOffset():])) > 0:
		return errors.New("text follows the JSON object; send just one")
	}
	return nil
}
