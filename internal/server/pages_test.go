package server

import (
	"html"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"ballast/internal/config"
)

var (
	tags    = regexp.MustCompile(`<wbr>|</?(a|b|span)\b[^>]*>`)
	address = regexp.MustCompile(`(?:href|src)="(/[^"#]*)`)
)

func words(page []byte) string {
	return strings.Join(strings.Fields(html.UnescapeString(tags.ReplaceAllString(string(page), ""))), " ")
}

func TestPages(t *testing.T) {
	t.Parallel()
	site := small()
	site.nodes = 70
	s, _ := site.serve(t, nil)

	// The storm has 20 of 59 known windows, as a counter has no rate in the first.
	for page, wanted := range map[string][]string{
		"/":                   {"Unknown", "▲ bad", "typically 20", "in steps of 5 min", "Policies in force"},
		"/?last=1h":           {"in steps of 1 min", "Zoom out"},
		"/states/2":           {"repair_bytes_total highest node", "<dd>96</dd>", "<dd>34%</dd>", "n000", "Throttle repair"},
		"/nodes":              {"All 71 nodes", "Nodes 1 to 60"},
		"/nodes?page=9":       {"Nodes 61 to 71", "gate/way"},
		"/nodes?match=nobody": {"No node matches"},
		"/nodes?metric=none":  {"n001"},
		"/node?name=n010":     {"States of the cluster", "cpu_busy_percent"},
		"/model":              {"version 1", "✓ regular", "Hartigan"},
		"/tuning?size=lots":   {"Tuning"},
		"/states.dot":         {"s1 -> s2"},
		"/?from=2001-01-01T00:00:00Z&to=2001-01-02T00:00:00Z": {"nothing in this range", "Reset"},
	} {
		for _, want := range wanted {
			if got := words(fetch(t, s, page)); !strings.Contains(got, want) {
				t.Errorf("%s lacks %q: %.3000s", page, want, got)
			}
		}
	}

	t.Run("every link leads somewhere", func(t *testing.T) {
		followed := map[string]bool{}
		for _, page := range []string{"/?last=6h", "/states/1", "/nodes?match=n01&last=1h", "/policies", "/model", "/tuning"} {
			for _, link := range address.FindAllSubmatch(fetch(t, s, page), -1) {
				// One link of each shape will do.
				target := html.UnescapeString(string(link[1]))
				if shape := regexp.MustCompile(`=[^&]*`).ReplaceAllString(target, ""); !followed[shape] {
					followed[shape] = true
					fetch(t, s, target)
				}
			}
		}
		if len(followed) < 20 {
			t.Errorf("only %v", followed)
		}
	})

	t.Run("wrong addresses are explained", func(t *testing.T) {
		for page, want := range map[string]int{
			"/states/9": 404, "/states/x": 404, "/node?name=nobody": 404, "/policy?id=none": 404, "/policy": 404, "/nowhere": 404, "/model?version=7": 404,
			"/model?version=x": 400, "/?last=ever": 400, "/?from=yesterday": 400, "/node?name=%00": 400,
		} {
			if status, body := exchange(t, s, http.MethodGet, page, ""); status != want || !strings.Contains(string(body), "Nothing was changed") {
				t.Errorf("%s: %d %s", page, status, words(body))
			}
		}
	})
}

func TestOnlyAnAdminOnThisSiteChangesAnything(t *testing.T) {
	t.Parallel()
	s, _ := small().serve(t, func(c *config.File) {
		c.Server.TokenFile, c.Server.ReadTokenFile = filepath.Join(t.TempDir(), "admin"), filepath.Join(t.TempDir(), "reader")
		check(t, os.WriteFile(c.Server.TokenFile, []byte("admin"), 0o600))
		check(t, os.WriteFile(c.Server.ReadTokenFile, []byte("reader"), 0o600))
	})
	jar, err := cookiejar.New(nil)
	check(t, err)
	client := http.Client{Jar: jar, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	submit := func(path, form, from string, status int, then string) {
		t.Helper()
		r, err := http.NewRequestWithContext(t.Context(), http.MethodPost, s.URL+path, strings.NewReader(form))
		check(t, err)
		r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		r.Header.Set("Sec-Fetch-Site", from)
		response, err := client.Do(r)
		check(t, err)
		defer response.Body.Close()
		if response.StatusCode != status || response.Header.Get("Location") != then {
			t.Errorf("%s %.60s from %s: %s, to %q", path, form, from, response.Status, response.Header.Get("Location"))
		}
		if policy := response.Header.Get("Content-Security-Policy"); from == "same-origin" && !strings.HasPrefix(policy, "default-src 'none'") {
			t.Errorf("%s has the policy %q", path, policy)
		}
	}
	const own, pause = "same-origin", "action=pause&back=/policies"

	submit("/policies", pause, own, http.StatusSeeOther, "/login?back=%2Fpolicies")
	submit("/login", "token=guess", own, http.StatusUnauthorized, "")
	for _, elsewhere := range []string{"//example.com", `/\example.com`, "https://example.com", "/\t/example.com"} {
		submit("/login", "token=reader&back="+url.QueryEscape(elsewhere), own, http.StatusSeeOther, "/")
	}
	submit("/policies", pause, own, http.StatusForbidden, "")
	submit("/states/2", "name=mine", own, http.StatusForbidden, "")
	submit("/login", "token=admin&back=/node?name=a%252Fb", own, http.StatusSeeOther, "/node?name=a%2Fb")
	submit("/policies", pause, "cross-site", http.StatusForbidden, "")
	submit("/policies", "action=set", own, http.StatusBadRequest, "")
	submit("/states/2", "grade=splendid", own, http.StatusBadRequest, "")
	submit("/states/2", "note="+strings.Repeat("x", 1<<20), own, http.StatusBadRequest, "")
	if s.Backend().Policies().Paused {
		t.Fatal("a refused form paused the policies")
	}
	submit("/policies", pause, own, http.StatusSeeOther, "/policies")
	submit("/states/2", "grade=good&back=/states/2", own, http.StatusSeeOther, "/states/2")
	if v := s.Backend().Policies(); !v.Paused || len(v.Derived) > 0 {
		t.Errorf("after pausing, and grading the bad state good: %+v", v)
	}
	submit("/logout", "", own, http.StatusSeeOther, "/login")
	submit("/policies", "action=resume", own, http.StatusSeeOther, "/login?back=%2Fpolicies")
}

// BenchmarkPages serves 30 days of 1,000 nodes, and gives sizes before compression.
// Nothing is cached, so each request costs what a first one does.
func BenchmarkPages(b *testing.B) {
	server := month(b)
	for _, page := range []struct{ name, target string }{
		{"overview", "/?last=30d"}, {"state", "/states/2"}, {"nodes", "/nodes?last=30d"}, {"node", "/node?name=n010&last=30d"}, {"tuning", "/tuning"},
	} {
		b.Run(page.name, func(b *testing.B) {
			var size int
			for b.Loop() {
				size = len(fetch(b, server, page.target))
			}
			b.ReportMetric(float64(size)/1000, "kB")
		})
	}
}
