package bus

import (
	"cmp"
	"fmt"
	"strings"
)

// The stream that carries telemetry, and its subjects.
const (
	Stream           = "BALLAST"
	ReportSubjects   = reportPrefix + "*"
	FeedbackSubjects = feedbackPrefix + "*"

	reportPrefix   = "ballast.reports."
	feedbackPrefix = "ballast.feedback."
)

// ReportSubject is where sender publishes its reports.
func ReportSubject(sender string) string { return reportPrefix + token(sender) }

// FeedbackSubject is where sender publishes its feedback.
func FeedbackSubject(sender string) string { return feedbackPrefix + token(sender) }

// token turns any text into one subject token that no other text shares.
func token(text string) string {
	var b strings.Builder
	for _, c := range []byte(text) {
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-' || c == '_' {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%%%02X", c)
		}
	}
	return cmp.Or(b.String(), "%")
}
