package e2e

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/dashboards/view"
	"ballast/internal/policies/govern"
	"ballast/modeler"
	"ballast/telemetry"
)

// Each of these would make a <u> element if it were taken for markup.
const (
	markedNode   = `n/../2"><u>&amp;</u>`
	markedMetric = `repair_<u>x</u>"'`
	markedName   = `</title><u>storm</u>`
)

// storms reports five nodes, one of them slow, whose repair comes and goes and hurts clients.
func storms(s *server, window time.Duration) {
	nc, err := nats.Connect(s.nats)
	check(s.t, err)
	s.t.Cleanup(nc.Close)
	js, err := jetstream.New(nc)
	check(s.t, err)
	began, random := time.Now(), rand.New(rand.NewPCG(1, 2))
	metrics := []telemetry.Metric{{Name: markedMetric}, {Name: "read_latency_seconds"}}
	repeat(s.t, window/4, func() error {
		level := float64(1 + time.Since(began)/(8*window)%2*9)
		var reports []telemetry.Report
		for node, latency := range map[string]float64{"n0": 0.01, "n1": 0.011, markedNode: 0.05, "n3": 0.009, "n4": 0.01} {
			reports = append(reports, telemetry.Report{Node: node, Group: "rack", Time: time.Now(), Metrics: metrics, Values: []float64{10 * level, latency}})
		}
		messages, err := telemetry.EncodeReports(reports)
		if err != nil {
			return err
		}
		// A busy machine may lose some of these, and the rest will do.
		_ = post(s.url, fmt.Sprintf(`{"client": "app", "transfers": [{"operation": "read", "bytes": 1000, "duration_seconds": %g}]}`, level*(0.01+0.001*random.Float64())))
		_ = bus.Publish(s.t.Context(), js, bus.RelaySubject("cluster"), messages[0], time.Now())
		return nil
	})
}

func TestAnOperatorDrivesTheDemoInABrowser(t *testing.T) {
	t.Parallel()
	const window = 250 * time.Millisecond
	p := withKeys(t, "demo", "--no-workload", "--nodes", "3", "--window", window.String(), "--policy-mode", "approve",
		"--dir", t.TempDir(), "--listen", anyPort, "--s3-listen", anyPort,
		// The idle store's own metrics would make states of whatever else this machine is doing.
		"--config", writeFile(t, "ballast.yaml", "model: {max_states: 3, exclude: '_total$|^(seen|free|queue|write)_'}"))
	s := &server{p, t, p.logs(regexp.MustCompile(`Dashboard +(http://[\d.:]+)`))[1], p.logs(regexp.MustCompile(`NATS +(\S+)\n`))[1]}
	storms(s, window)
	b := startBrowser(t) // last, so that it closes before its server does

	// The first page is opened once. All that follows reaches it as events.
	b.open(s.url)
	evaluate[bool](b, "window.stayed = true")
	for _, seen := range [][2]string{{"bad", "Yes"}, {"good", "No"}} {
		b.until(fmt.Sprintf(`$(".wide .current.%s") && text(".answer:nth-child(2) .verdict > :last-child") == %q`, seen[0], seen[1]), nil)
	}
	b.until(`window.stayed && text("#live") == "live" && !$("u")`, nil)

	// Text that is left selected does not stop the page for good. Its clock is put forward to save the wait.
	caption := evaluate[string](b, `getSelection().selectAllChildren($(".brand")),
		Date.now = (now => () => now() + 15000)(Date.now), text("#timeline .caption")`)
	b.until(fmt.Sprintf(`text("#timeline .caption") != %q && !getSelection().isCollapsed`, caption), nil)
	b.open(s.url)
	b.until(`$(".chart")`, nil)

	b.until(`text("#tip").includes("read latency (s)")`, func() {
		x, y := b.across(0.7)
		b.do(chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, x[0], y))
	})
	const zoomed = `$(".chart").dataset.from == Date.parse(new URLSearchParams(location.search).get("from"))`
	b.until(`location.search`, func() {
		x, y := b.across(0.3, 0.7)
		b.do(chromedp.DragAndDropXY(x[0], y, x[1], y))
	})
	b.until(zoomed, nil)
	b.do(chromedp.Reload())
	b.until(zoomed+` && $(".chart").dataset.steps > 3`, nil)
	step := evaluate[string](b, `$(".chart").dataset.step`)
	b.do(chromedp.Focus(".chart"), chromedp.KeyEvent(kb.ArrowLeft+kb.ArrowLeft, chromedp.KeyModifiers(chromedp.ModifierShift)), chromedp.KeyEvent(kb.Enter))
	b.until(zoomed+` && $(".chart").dataset.steps * $(".chart").dataset.step == 3 * `+step, nil)

	// A bad state is remembered through refits, so its page stays.
	var bad view.State
	s.await("a state is graded bad", func(view.Status) bool {
		states := get[view.Model](s, "model").States
		at := slices.IndexFunc(states, func(s view.State) bool { return s.Grade == modeler.Bad })
		bad = states[max(at, 0)]
		return at >= 0
	})
	page := fmt.Sprint("/states/", bad.ID)
	b.until(fmt.Sprintf("location.pathname == %q", page), b.pressing(fmt.Sprintf(`.wide a[href="%s"]`, page)))
	b.until(fmt.Sprintf(`text(".contrasts").includes(%q) && !$("u")`, markedMetric), nil)
	b.do(chromedp.SendKeys(`[name=name]`, markedName), chromedp.SendKeys(`[name=note]`, "call <u>Ada</u>"))
	// What was typed outlasts a failure of the server.
	evaluate[bool](b, `window.fetch = async () => new Response("<main>away</main>", {status: 503}), true`)
	b.until(`text("#live").startsWith("Cannot be refreshed") && $("[name=note]").value == "call <u>Ada</u>"`, nil)
	b.until(fmt.Sprintf(`text("h1").includes(%q) && document.title.includes(%[1]q)`, markedName), b.pressing("#word button"))
	b.expect(`text("blockquote") == "call <u>Ada</u>" && !$("u")`)

	const card = "#policy-slow-node-reads"
	standing := func() view.Explanation { return get[view.Explanation](s, "policies/slow-node-reads") }
	b.open(s.url + "/policies")
	b.until(`$("`+card+` .needs-approval")`, nil)
	b.until(`text("`+card+`").includes("Applied by")`, b.pressing(card+" .approve"))
	if e := standing(); !e.Approved || !slices.ContainsFunc(e.Events, func(e govern.Event) bool { return e.Who == "dashboard (127.0.0.1)" }) {
		t.Errorf("after approval: %+v", e)
	}
	b.open(s.url + "/nodes")
	b.until(fmt.Sprintf(`text(".answer:nth-child(2) li").includes(%q)`, markedNode), func() { b.do(chromedp.Reload()) })
	b.open(s.url + "/policies")
	b.until(`$("`+card+` .revoked") && text("#past").includes("revoked it")`, b.pressing(card+" .revoke"))
	if e := standing(); e.Status != govern.Revoked {
		t.Errorf("after revoking: %+v", e.Standing)
	}
	b.until(`$("#resume")`, b.pressing("#pause"))

	b.do(chromedp.EmulateViewport(375, 700))
	for page, words := range map[string]string{
		"/": markedName, page: markedName, "/nodes": markedNode, "/node?name=" + url.QueryEscape(markedNode): markedMetric,
		"/policies": "paused", "/policy?id=slow-node-reads": markedNode, "/model": markedName, "/store": "node3", "/tuning?size=1GB": "stabilize",
	} {
		b.open(s.url + page)
		b.until(fmt.Sprintf(`text("main").includes(%q)`, words), nil)
		b.expect(`!$("u") && document.documentElement.scrollWidth <= 375 && $("header nav").scrollWidth <= $("header nav").clientWidth`)
	}
	const background = "getComputedStyle(document.body).backgroundColor"
	b.until(fmt.Sprintf("%s != %q", background, evaluate[string](b, background)), b.pressing("#theme"))
}

func TestLoginsEmptyPagesAndTheReportInABrowser(t *testing.T) {
	t.Parallel()
	const admin, reader = "the-admins-token-0123456789", "a-readers-token-0123456789"
	s := serve(t, "--nats-listen", anyPort, "--token-file", writeFile(t, "admin", admin), "--read-token-file", writeFile(t, "reader", reader))
	report := filepath.Join(t.TempDir(), "report.html")
	m := parse[view.Model](t, ballast(t, with(example, "analyze", "--json", "--report", report)...).stdout)
	b := startBrowser(t)

	for token, may := range map[string]string{reader: `!$("#pause")`, admin: `$("#pause")`} {
		b.open(s.url + "/policies")
		b.do(chromedp.SendKeys("[name=token]", token))
		b.until(`location.pathname == "/policies"`, b.pressing(".login button"))
		b.until(`text("h1").includes("Policies") && `+may, nil)
		if token == reader {
			for _, page := range []string{"/", "/nodes", "/policies", "/model", "/store", "/tuning"} {
				b.open(s.url + page)
				b.until(fmt.Sprintf(`text(".waiting h2").startsWith("Waiting for") && text(".waiting pre").includes(%q)`, s.nats), nil)
			}
		}
		// The event stream would be refused once the session has gone, and say so on the console.
		b.open(s.url + "/login")
		b.until(`!$(".tools form")`, b.pressing(".tools form button"))
	}

	b.open("file://" + report)
	b.expect(fmt.Sprintf(`document.querySelectorAll(".wide .state").length == %d && $(".heat path") && performance.getEntriesByType("resource").length == 0`, len(m.States)))
	b.expect(`Array.from(document.querySelectorAll("a[href^='#']")).every(a => $(a.getAttribute("href")))`)
	b.until(`text("#tip").includes("latency_ms")`, func() {
		x, y := b.across(0.5)
		b.do(chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, x[0], y))
	})
}
