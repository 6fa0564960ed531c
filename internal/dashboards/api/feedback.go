package api

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"slices"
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
	ID     string `json:"id"`
	Client string `json:"client"`
	// Transfers is an array, past whose end nothing is kept: a megabyte holds half a million zeros.
	Transfers [telemetry.MaxFeedbackItems + 1]json.RawMessage `json:"transfers"`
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
	raw, err := readBody(r, maxFeedbackBytes)
	if err != nil {
		return accepted{}, err
	}
	f, err := parseFeedback(raw, time.Now())
	if err != nil {
		return accepted{}, err
	}
	return accepted{f.ID, len(f.Transfers)}, b.AddFeedback(r.Context(), f)
}

func parseFeedback(raw []byte, now time.Time) (f telemetry.Feedback, err error) {
	var body feedbackBody
	if err := decode(raw, &body); err != nil {
		return f, BadRequest("%w", err)
	}
	count := slices.IndexFunc(body.Transfers[:], func(item json.RawMessage) bool { return item == nil })
	if count < 1 {
		return f, BadRequest("give 1 to %d transfers", telemetry.MaxFeedbackItems)
	}
	if len(body.ID) > telemetry.MaxNameBytes || strings.ContainsFunc(body.ID, unicode.IsControl) {
		return f, BadRequest("id must be at most %d bytes, without control characters", telemetry.MaxNameBytes)
	}
	f = telemetry.Feedback{ID: cmp.Or(body.ID, rand.Text()), Client: body.Client}
	for i, item := range body.Transfers[:count] {
		var t transferBody
		if err := decode(item, &t); err != nil {
			return f, BadRequest("transfer %d: %w", i+1, err)
		}
		if t.DurationSeconds == nil || *t.DurationSeconds < 0 || *t.DurationSeconds > maxTransferTime.Seconds() {
			return f, BadRequest("transfer %d: give duration_seconds, from 0 to %.0f", i+1, maxTransferTime.Seconds())
		}
		duration := time.Duration(*t.DurationSeconds * float64(time.Second))
		if t.Time.IsZero() {
			t.Time = now.Add(-duration)
		}
		f.Transfers = append(f.Transfers, telemetry.Transfer{Time: t.Time, Operation: t.Operation, Bytes: t.Bytes, Duration: duration, Faults: t.Faults})
	}
	return f, f.Validate()
}
