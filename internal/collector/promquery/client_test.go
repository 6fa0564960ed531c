package promquery

import (
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"ballast/internal/collector/files"
)

var hour = Range{epoch, epoch.Add(time.Hour), time.Minute}

func answer(w http.ResponseWriter, r *http.Request) {
	start, _ := strconv.Atoi(r.FormValue("start"))
	end, _ := strconv.Atoi(r.FormValue("end"))
	var points []string
	for at := start; at <= end; at += 60 {
		points = append(points, fmt.Sprintf(`[%d,"1"]`, at))
	}
	fmt.Fprintf(w, `{"status":"success","warnings":["partial: %s"],"data":{"result":[{"metric":{"instance":"a"},"values":[%s]}]}}`,
		r.Header.Get("Authorization"), strings.Join(points, ","))
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func file(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestPassingFaultsAndLargeAnswersLoseNothing(t *testing.T) {
	var asked atomic.Int64
	c := newClient(t, Options{Queries: []string{"x"}, URL: serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch asked.Add(1) % 5 {
		case 1:
			w.WriteHeader(http.StatusTooManyRequests)
		case 2:
			w.WriteHeader(http.StatusBadGateway)
		case 3:
			w.Header().Set("Content-Length", "100")
			fmt.Fprint(w, `{"status":"success"`)
		case 4:
			fmt.Fprint(w, `{"status":"success","data":{"result":[`)
		default:
			answer(w, r)
		}
	})})
	c.maxBytes = 500
	d, err := c.Metrics(t.Context(), hour, files.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if d.Samples() != 60 || c.points != 15 || len(d.Warnings()) != 1 || !strings.Contains(d.Warnings()[0], "partial") {
		t.Errorf("%d samples, %d at once, warnings %q", d.Samples(), c.points, d.Warnings())
	}
}

func TestCredentialsAreSentAndNeverShown(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		if r.Header.Get("X-Scope-OrgID") != "team" || r.URL.Path != "/prom/api/v1/query_range" || r.FormValue("key") != "hunter2" ||
			password != "hunter2" && r.Header.Get("Authorization") != "Bearer hunter2" {
			http.Error(w, "who is "+r.Header.Get("Authorization")+password, http.StatusUnauthorized)
			return
		}
		answer(w, r)
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	ca := file(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	url, secret, tenant := server.URL+"/prom/api/v1/?key=hunter2", file(t, "hunter2\n"), []string{"X-Scope-OrgID: team"}
	for _, c := range []struct {
		o    Options
		want string
	}{
		{Options{URL: url, CAFile: ca, Headers: tenant, TokenFile: secret}, "partial: Bearer (secret)"},
		{Options{URL: url, CAFile: ca, Headers: tenant, User: "ann", PasswordFile: secret}, "partial: Basic (secret)"},
		{Options{URL: url, CAFile: ca, Headers: append(tenant, "Authorization: @"+file(t, "Bearer hunter2"))}, "partial: Bearer (secret)"},
		{Options{URL: strings.Replace(url, "//", "//ann:hunter2@", 1), CAFile: ca}, "401 Unauthorized"},
		{Options{URL: url, TokenFile: secret}, "--prometheus-ca-file"},
	} {
		c.o.Queries = []string{"x"}
		d, err := newClient(t, c.o).Metrics(t.Context(), hour, files.Options{})
		said := fmt.Sprint(err)
		if err == nil {
			said = fmt.Sprint(d.Warnings(), d.Notes())
		}
		if !strings.Contains(said, c.want) || strings.Contains(said, "hunter2") {
			t.Errorf("got %s, want %s", said, c.want)
		}
	}
}

func TestFailuresEnd(t *testing.T) {
	other := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a redirect to another server was followed") })
	for want, handler := range map[string]http.HandlerFunc{
		"gave up after 6 tries": func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) },
		"even for one instant": func(w http.ResponseWriter, _ *http.Request) {
			http.Error(w, "too many samples", http.StatusUnprocessableEntity)
		},
		errNotPrometheus.Error(): func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<html>") },
		"redirected to " + other: func(w http.ResponseWriter, r *http.Request) { http.Redirect(w, r, other, http.StatusFound) },
	} {
		_, err := newClient(t, Options{URL: serve(t, handler), Queries: []string{"x"}}).Metrics(t.Context(), hour, files.Options{})
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestWrongOptionsAreRefusedAtOnce(t *testing.T) {
	for want, o := range map[string]Options{
		"must look like http":     {URL: "ftp://ann:hunter2@a"},
		"number 1 must look like": {URL: "a", Headers: []string{"hunter2"}},
		"must end in :low":        {URL: "a", FeedbackQueries: []string{"job:latency"}},
		"not both":                {URL: "ann:hunter2@a", TokenFile: file(t, "hunter2")},
	} {
		if _, err := New(o); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %s", err, want)
		}
	}
	for _, r := range []Range{{epoch, hour.To, time.Millisecond}, {epoch.Add(time.Second), hour.To, time.Hour}, {time.Unix(0, 0), epoch, time.Minute}} {
		if r.Validate() == nil {
			t.Errorf("%v in steps of %s is accepted", r, r.Step)
		}
	}
	if _, err := New(Options{URL: "a", TokenFile: filepath.Join(t.TempDir(), "absent")}); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("a missing token file: %v", err)
	}
}

func TestQueriesGetNames(t *testing.T) {
	for text, want := range map[string]query{
		"busy = rate(a[5m])": {"busy", "rate(a[5m])"}, "a == 1": {"a_1", "a == 1"}, `rate(a_total{b="c"}[5m])`: {"rate_a_total_b_c_5m", `rate(a_total{b="c"}[5m])`},
	} {
		if got := parseQuery(text); got != want {
			t.Errorf("%s: got %+v", text, got)
		}
	}
}

func TestWithoutAnInstanceTheNodeIsAsByRemoteWrite(t *testing.T) {
	c := newClient(t, Options{Queries: []string{"x"}, URL: serve(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"status":"success","data":{"result":[{"metric":{"host":"a"},"values":[[%d,"1"]]}]}}`, epoch.Unix())
	})})
	d, err := c.Metrics(t.Context(), hour, files.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if node, metric := d.Spans()[0].Node, d.Metrics()[0].Name; node != "a" || metric != "x" {
		t.Errorf("got %s of %s", metric, node)
	}
}
