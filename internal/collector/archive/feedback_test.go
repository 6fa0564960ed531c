package archive

import (
	"database/sql"
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestOldFeedbackIsFoundWithoutReadingAllSince(t *testing.T) {
	conform(t, func(t *testing.T, a subject) {
		var b Batch
		lengths := []time.Duration{0, time.Minute, time.Minute + time.Microsecond, time.Minute + 2*time.Microsecond, day}
		for _, length := range lengths {
			b.Feedback = append(b.Feedback, readings(length.String(), "1", noon, noon.Add(length)))
		}
		for i := range 300 {
			b.Feedback = append(b.Feedback, readings("app", fmt.Sprint(i), noon.Add(time.Hour)))
		}
		a.put(b)
		same(t, "readings", len(a.figures(noon, noon.Add(time.Microsecond))), len(lengths)+1)

		explain, read := "EXPLAIN ", readValue[string]
		if a.database.name == "sqlite" {
			explain, read = "EXPLAIN QUERY PLAN ", func(rows *sql.Rows, step *string) error { return rows.Scan(new(int), new(int), new(int), step) }
		}
		plan := must(collect(t.Context(), a.read(), read, explain+fmt.Sprintf(selectFeedback, onlyLong), noon, "", "", noon, end, feedbackPage))
		if !strings.Contains(fmt.Sprint(plan), "feedback_long") {
			t.Errorf("the plan is %q", plan)
		}
	})
}
