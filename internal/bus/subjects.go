package bus

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"
)

// The stream that carries telemetry, and its subjects.
const (
	Stream           = "BALLAST"
	ReportSubjects   = reportPrefix + ">"
	FeedbackSubjects = feedbackPrefix + "*"

	reportPrefix   = "ballast.reports."
	relaySuffix    = ".relayed"
	feedbackPrefix = "ballast.feedback."
)

// ReportSubject is where sender publishes its own reports.
func ReportSubject(sender string) string { return reportPrefix + escape(sender, '%') }

// RelaySubject is where sender publishes reports of any nodes. It is a subject apart so
// that NATS, which does not look into messages, can tell who may speak for others.
func RelaySubject(sender string) string { return ReportSubject(sender) + relaySuffix }

// FeedbackSubject is where sender publishes its feedback.
func FeedbackSubject(sender string) string { return feedbackPrefix + escape(sender, '%') }

// Origin is what a subject of the stream says of its messages.
type Origin struct {
	Sender            string
	Relayed, Feedback bool
}

// ParseSubject undoes ReportSubject, RelaySubject and FeedbackSubject.
func ParseSubject(subject string) (o Origin, ok bool) {
	token, reports := strings.CutPrefix(subject, reportPrefix)
	if reports {
		token, o.Relayed = strings.CutSuffix(token, relaySuffix)
	} else {
		token, o.Feedback = strings.CutPrefix(subject, feedbackPrefix)
	}
	o.Sender, ok = unescape(token)
	return o, ok && (reports || o.Feedback)
}

// escape turns any text into one token of a subject that no other text shares.
func escape(text string, mark byte) string {
	var b strings.Builder
	b.Grow(len(text))
	for _, c := range []byte(text) {
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || c == '-' || c == '_' {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%c%02X", mark, c)
		}
	}
	return cmp.Or(b.String(), string(mark))
}

// unescape takes only the one spelling that escape gives.
func unescape(token string) (text string, ok bool) {
	text, err := url.PathUnescape(token)
	return text, err == nil && escape(text, '%') == token
}
