package dataset

import (
	"fmt"
	"slices"
)

// shownRemarks is how many warnings, and how many notes, the user sees.
const shownRemarks = 20

// Remarks is what a reader has to say about its input.
type Remarks struct {
	// Warnings are about data that was lost or may be misread.
	Warnings []string
	// Notes say how the input was understood.
	Notes []string
}

// Warnf adds a warning.
func (r *Remarks) Warnf(format string, args ...any) {
	r.Warnings = appendNew(r.Warnings, fmt.Sprintf(format, args...))
}

// Notef adds a note.
func (r *Remarks) Notef(format string, args ...any) {
	r.Notes = appendNew(r.Notes, fmt.Sprintf(format, args...))
}

// appendNew keeps a remark that every line calls for from filling memory.
func appendNew(messages []string, message string) []string {
	if slices.Contains(messages[max(0, len(messages)-shownRemarks):], message) {
		return messages
	}
	return append(messages, message)
}

// Add adds other remarks.
func (r *Remarks) Add(other Remarks) {
	r.Warnings, r.Notes = append(r.Warnings, other.Warnings...), append(r.Notes, other.Notes...)
}

// Place names a line of a source, or with line 0 the source alone.
func Place(source string, line int) string {
	if line == 0 {
		return source
	}
	return fmt.Sprintf("%s:%d", source, line)
}

// Summarise returns the first distinct messages, and a count of the others.
func Summarise(messages []string) []string {
	var kept []string
	seen := map[string]bool{}
	for _, m := range messages {
		if !seen[m] && len(kept) < shownRemarks {
			kept = append(kept, m)
		}
		seen[m] = true
	}
	if len(seen) > shownRemarks {
		kept = append(kept, fmt.Sprintf("%d more messages about the input are not shown", len(seen)-shownRemarks))
	}
	return kept
}
