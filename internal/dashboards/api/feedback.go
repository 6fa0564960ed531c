package api

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"
	"unicode"

	"ballast/telemetry"
)

const (
	maxFeedbackBytes = 1 << 20
	maxTransferTime  = 7 * 24 * time.Hour
)

type feedbackBody struct {
	ID        string            `json:"id"`
	Client    string            `json:"client"`
	Transfers []json.RawMessage `json:"transfers"`
}

type transferBody struct {
	Time            time.Time `json:"time"`
	Operation       string    `json:"operation"`
	Bytes           int64     `json:"bytes"`
	DurationSeconds *float64  `json:"duration_seconds"`
	Faults          int       `json:"faults"`
}

type accepted struct {
	ID        string `json:"id"`
	Transfers int    `json:"transfers"`
}

func addFeedback(b Intake, r *http.Request) (accepted, error) {
	raw, err := io.ReadAll(r.Body)
	if err != nil {
		return accepted{}, badRequest("read the body: %w", err)
	}
	f, err := parseFeedback(raw, time.Now())
	if err != nil {
		return accepted{}, err
	}
	return accepted{f.ID, len(f.Transfers)}, b.AddFeedback(r.Context(), f)
}

func parseFeedback(raw []byte, now time.Time) (f telemetry.Feedback, err error) {
	var body feedbackBody
	if err := decode(bytes.TrimPrefix(raw, []byte("\uFEFF")), &body); err != nil {
		return f, badRequest("%w", err)
	}
	if n := len(body.Transfers); n == 0 || n > telemetry.MaxFeedbackItems {
		return f, badRequest("transfers has %d entries; give 1 to %d", n, telemetry.MaxFeedbackItems)
	}
	if len(body.ID) > telemetry.MaxNameBytes || strings.ContainsFunc(body.ID, unicode.IsControl) {
		return f, badRequest("id must be at most %d bytes, without control characters", telemetry.MaxNameBytes)
	}
	f = telemetry.Feedback{ID: cmp.Or(body.ID, rand.Text()), Client: body.Client}
	for i, item := range body.Transfers {
		var t transferBody
		if err := decode(item, &t); err != nil {
			return f, badRequest("transfer %d: %w", i+1, err)
		}
		if t.DurationSeconds == nil || *t.DurationSeconds < 0 || *t.DurationSeconds > maxTransferTime.Seconds() {
			return f, badRequest("transfer %d: give duration_seconds, from 0 to %.0f", i+1, maxTransferTime.Seconds())
		}
		duration := time.Duration(*t.DurationSeconds * float64(time.Second))
		if t.Time.IsZero() {
			t.Time = now.Add(-duration)
		}
		f.Transfers = append(f.Transfers, telemetry.Transfer{Time: t.Time, Operation: t.Operation, Bytes: t.Bytes, Duration: duration, Faults: t.Faults})
	}
	return f, f.Validate()
}

// decode reads one JSON object strictly, and words its errors without Go's types.
func decode[T any](raw []byte, into *T) error {
	decoder := json.NewDecoder(bytes.NewReader(raw))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(into)
	var wrongType *json.UnmarshalTypeError
	var wrongTime *time.ParseError
	switch {
	case errors.As(err, &wrongType):
		return errors.New(cmp.Or(wrongType.Field, "the object") + " cannot be a JSON " + wrongType.Value + "; see docs/api.md")
	case errors.As(err, &wrongTime), err != nil && strings.HasPrefix(err.Error(), "Time."):
		return errors.New("time must be a string such as \"2026-03-01T12:00:00Z\"")
	case errors.Is(err, io.EOF):
		return errors.New("the body is empty; send a JSON object, as docs/api.md describes")
	case err != nil:
		return errors.New("not the expected JSON object: " + strings.TrimPrefix(err.Error(), "json: ") + "; see docs/api.md")
	case len(bytes.TrimSpace(raw[decoder.InputOffset():])) > 0:
		return errors.New("text follows the JSON object; send just one")
	}
	return nil
}
