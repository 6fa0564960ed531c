package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"
	"time"

	"ballast/internal/dashboards/access"
	"ballast/internal/dashboards/view"
	"ballast/telemetry"
)

// recorder keeps what the routes pass on. internal/e2e has the real backend.
type recorder struct {
	Backend
	err      error
	points   int
	query    SeriesQuery
	feedback []telemetry.Feedback
}

func (r *recorder) Ready(context.Context) error                 { return r.err }
func (r *recorder) Status(context.Context) (view.Status, error) { return view.Status{}, r.err }

func (r *recorder) AddFeedback(_ context.Context, f telemetry.Feedback) error {
	r.feedback = append(r.feedback, f)
	return r.err
}

func (r *recorder) Series(_ context.Context, q SeriesQuery, visit func(view.Point) error) error {
	r.query = q
	for range r.points {
		if err := visit(view.Point{}); err != nil {
			return err
		}
	}
	return nil
}

// Windows gives one for each second.
func (*recorder) Windows(_ context.Context, r Range) ([]view.Window, error) {
	return make([]view.Window, r.To.Sub(r.From)/time.Second), nil
}

// call sends a request written as "METHOD TARGET", with headers in pairs.
func call(b Backend, token, request, body string, headers ...string) *httptest.ResponseRecorder {
	method, target, _ := strings.Cut(request, " ")
	r, w := httptest.NewRequest(method, target, strings.NewReader(body)), httptest.NewRecorder()
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	New(Options{Backend: b, Guard: access.New(access.Options{AdminToken: token})}).ServeHTTP(w, r)
	return w
}

func wantFailure(t *testing.T, w *httptest.ResponseRecorder, status int, mention string) {
	t.Helper()
	var f Failure
	if err := json.Unmarshal(w.Body.Bytes(), &f); err != nil || w.Code != status || !strings.Contains(f.Error, mention) {
		t.Errorf("got %d %s, want %d and %q", w.Code, w.Body, status, mention)
	}
}

const (
	postFeedback = "POST /api/v1/feedback"
	aTransfer    = `{"operation": "read", "duration_seconds": 0.25}`
)

func batch(transfers ...string) string {
	return `{"client": "app", "transfers": [` + strings.Join(transfers, ",") + `]}`
}

var badFeedback = []struct{ body, mention string }{
	{``, "empty"},
	{`[]`, "array"},
	{`{"client": "app"`, "JSON"},
	{batch(aTransfer) + "}", "text follows"},
	{batch(aTransfer) + batch(aTransfer), "text follows"},
	{batch(), "1 to 2000 transfers"},
	{`{"transfers": [` + aTransfer + `]}`, "client"},
	{`{"client": 7}`, "client"},
	{`{"clint": "app"}`, "clint"},
	{`{"id": "a\u0000", "client": "app", "transfers": [` + aTransfer + `]}`, "id must"},
	{batch(aTransfer, `null`), "transfer 2: give duration_seconds"},
	{batch(`{"operation": "read", "duration_seconds": -1}`), "duration_seconds"},
	{batch(`{"operation": "read", "duration_seconds": 1e300}`), "duration_seconds"},
	{batch(`{"operation": "read", "duration_seconds": "1s"}`), "duration_seconds"},
	{batch(`{"operation": "read", "duration_ms": 1}`), "duration_ms"},
	{batch(`{"duration_seconds": 1}`), "operation"},
	{batch(`{"operation": "read", "duration_seconds": 1, "bytes": -1}`), "bytes"},
	{batch(`{"operation": "read", "duration_seconds": 1, "faults": 0.5}`), "faults"},
	{batch(`{"operation": "read", "duration_seconds": 1, "time": 1772366400}`), "time must"},
	{batch(`{"operation": "read", "duration_seconds": 1, "time": "noon"}`), "time must"},
	{batch(`{"operation": "read", "duration_seconds": 1, "time": "1960-01-01T00:00:00Z"}`), "1970"},
}

func TestBadFeedbackNamesTheField(t *testing.T) {
	var b recorder
	for _, c := range badFeedback {
		wantFailure(t, call(&b, "", postFeedback, c.body), http.StatusBadRequest, c.mention)
	}
	if len(b.feedback) > 0 {
		t.Errorf("passed on: %+v", b.feedback)
	}
}

func TestFeedbackLimits(t *testing.T) {
	var b recorder
	full := aTransfer + strings.Repeat(","+aTransfer, telemetry.MaxFeedbackItems-1)
	if w := call(&b, "", postFeedback, batch(full)); w.Code != http.StatusOK {
		t.Errorf("a full batch: %d %s", w.Code, w.Body)
	}
	wantFailure(t, call(&b, "", postFeedback, batch(full, aTransfer)), http.StatusBadRequest, "1 to 2000")
	wantFailure(t, call(&b, "", postFeedback, batch(aTransfer)+strings.Repeat(" ", maxFeedbackBytes)), http.StatusRequestEntityTooLarge, "send less")
	wantFailure(t, call(&b, "", postFeedback, batch("0"+strings.Repeat(",0", 10*telemetry.MaxFeedbackItems))), http.StatusBadRequest, "1 to 2000")
}

func TestFeedbackKeepsItsID(t *testing.T) {
	var b recorder
	w := call(&b, "", postFeedback, "\uFEFF"+`{"id": "b7", "client": "app", "transfers": [
		{"time": "2025-03-03T12:00:00Z", "operation": "write", "bytes": 4096, "duration_seconds": 0.25, "faults": 1}]}`)
	want := telemetry.Feedback{ID: "b7", Client: "app", Transfers: []telemetry.Transfer{
		{Time: time.Date(2025, 3, 3, 12, 0, 0, 0, time.UTC), Operation: "write", Bytes: 4096, Duration: 250 * time.Millisecond, Faults: 1},
	}}
	if w.Body.String() != `{"id":"b7","transfers":1}`+"\n" || !reflect.DeepEqual(b.feedback[0], want) {
		t.Errorf("%s %+v", w.Body, b.feedback)
	}
	call(&b, "", postFeedback, batch(aTransfer))
	call(&b, "", postFeedback, batch(aTransfer))
	if b.feedback[1].ID == b.feedback[2].ID {
		t.Error("batches without an id would be taken for repeats")
	}
}

func TestTransferWithoutATimeHasJustEnded(t *testing.T) {
	now := time.Unix(1e9, 0)
	if f, err := parseFeedback([]byte(batch(aTransfer)), now); err != nil || now.Sub(f.Transfers[0].Time) != 250*time.Millisecond {
		t.Errorf("%+v, %v", f, err)
	}
}

func FuzzFeedback(f *testing.F) {
	f.Add([]byte(batch(aTransfer, `{"time": "2025-03-03T12:00:00+01:00", "operation": "w", "bytes": 1, "duration_seconds": 2, "faults": 3}`)))
	for _, c := range badFeedback {
		f.Add([]byte(c.body))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		parsed, err := parseFeedback(body, time.Unix(1e9, 0))
		if err != nil {
			if !errors.Is(err, ErrBadRequest) && !errors.Is(err, telemetry.ErrInvalid) {
				t.Fatalf("%v would ask the client to try again", err)
			}
			return
		}
		message, err := telemetry.EncodeFeedback(parsed)
		if err != nil {
			t.Fatal(err)
		}
		if back, err := telemetry.DecodeFeedback(message); err != nil || len(back.Transfers) != len(parsed.Transfers) {
			t.Fatalf("accepted, but the collector would get %+v, %v", back, err)
		}
	})
}

func TestBadQueriesNameTheParameter(t *testing.T) {
	for target, mention := range map[string]string{
		"series": "metric", "series?metric=m&nodes=a": `"nodes"`, "series?metric=m&node=%00": "node must",
		"series?metric=m&node=%zz": "query", "series?metric=m&window=5": "window=", "series?metric=m&window=0s": "window=",
		"series?metric=m&rollup=max": "rollup", "windows?from=yesterday": "from=", "windows?to=9999-01-01T00:00:00Z": "to=",
		"windows?from=2025-03-03T00:00:00Z&to=2025-03-02T00:00:00Z": "before", "windows?from=1999-01-01T00:00:00Z": "366 days",
		"timeline?steps=1": "2 to 2000", "heatmap?steps=2001": "steps=", "heatmap?node=a": `"node"`, "node": "name a node",
		"node?name=a&limit=201": "limit=", "states/0": "state", "audit?limit=0": "limit=", "timeline?from=1970-01-01T00:00:00%2B01:00": "from=",
		"timeline?from=2025-03-03T00:00:00Z&to=2025-03-03T00:00:00Z": "before",
		"models/0": "version", "models/latest/file": "version",
	} {
		wantFailure(t, call(&recorder{}, "", "GET /api/v1/"+target, ""), http.StatusBadRequest, mention)
	}
	wantFailure(t, call(&recorder{points: maxPoints + 1}, "", "GET /api/v1/series?metric=m", ""), http.StatusBadRequest, "wider window")
}

func TestWindowsAreReadUpToALimit(t *testing.T) {
	ask := func(from string) ([]view.Window, error) {
		return windows(&recorder{}, httptest.NewRequest(http.MethodGet, "/?to=2025-03-03T00:00:00Z&from="+from, nil))
	}
	if list, err := ask("2025-03-01T23:00:00Z"); err != nil || len(list) != 25*3600 {
		t.Errorf("%d windows in 25 hours, %v", len(list), err)
	}
	if _, err := ask("2024-03-03T00:00:00Z"); !errors.Is(err, ErrBadRequest) {
		t.Errorf("a year of seconds: %v", err)
	}
}

func TestSeriesQuery(t *testing.T) {
	var b recorder
	w := call(&b, "", "GET /api/v1/series?metric=m&node=a&node=b&window=5m&rollup=worst&to=2025-03-03T13:00:00+01:00", "")
	q := b.query
	got := fmt.Sprintln(q.Metric, q.Nodes, q.Window, q.Rollup, q.From.UTC().Format(time.DateTime), q.To.Sub(q.From))
	if w.Body.String() != "[]\n" || got != "m [a b] 5m0s worst 2025-03-03 11:00:00 1h0m0s\n" {
		t.Errorf("%s%s", w.Body, got)
	}
}

func TestEveryRefusalIsJSON(t *testing.T) {
	b := &recorder{}
	wantFailure(t, call(b, "", "GET /", ""), http.StatusNotFound, "/api/v1/status")
	wantFailure(t, call(b, "", "GET /api/v1/feedback", ""), http.StatusMethodNotAllowed, "POST")
	wantFailure(t, call(b, "", postFeedback, batch(aTransfer), "Sec-Fetch-Site", "cross-site"), http.StatusForbidden, "other sites")

	b.err = errors.New("db.example.com is away")
	w := call(b, "", postFeedback, batch(aTransfer))
	if wantFailure(t, w, http.StatusServiceUnavailable, "away"); w.Header().Get("Retry-After") == "" {
		t.Error("a passing fault does not ask for a retry")
	}
	w = call(b, "sesame", "GET /readyz", "")
	if wantFailure(t, w, http.StatusServiceUnavailable, "away"); strings.Contains(w.Body.String(), "example.com") {
		t.Error("a route without the token names a host")
	}
}

func TestToken(t *testing.T) {
	for _, header := range []string{"", "sesame", "Bearer", "Bearer barley", "Basic sesame"} {
		for _, request := range []string{"GET /api/v1/status", "GET /metrics", postFeedback} {
			wantFailure(t, call(&recorder{}, "sesame", request, batch(aTransfer), "Authorization", header), http.StatusUnauthorized, "Bearer")
		}
	}
	if w := call(&recorder{}, "sesame", "GET /api/v1/status", "", "Authorization", "bearer sesame"); w.Code != http.StatusOK {
		t.Errorf("%d %s", w.Code, w.Body)
	}
}
