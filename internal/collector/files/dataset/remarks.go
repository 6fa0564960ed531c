package dataset

import "fmt"

// Remarks is what a reader has to say about its input.
type Remarks struct {
	// Warnings are about data that was lost or may be misread.
	Warnings []string
	// Notes say how the input was understood.
	Notes []string
}

// Warnf adds a warning.
func (r *Remarks) Warnf(format string, args ...any) {
	r.Warnings = append(r.Warnings, fmt.Sprintf(format, args...))
}

// Notef adds a note.
func (r *Remarks) Notef(format string, args ...any) {
	r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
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
	const limit = 20
	var kept []string
	seen := map[string]bool{}
	for _, m := range messages {
		if !seen[m] && len(kept) < limit {
			kept = append(kept, m)
		}
		seen[m] = true
	}
	if len(seen) > limit {
		kept = append(kept, fmt.Sprintf("%d more messages about the input are not shown", len(seen)-limit))
	}
	return kept
}
