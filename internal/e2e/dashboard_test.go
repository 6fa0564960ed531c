package e2e

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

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

// The levels of repair, and of clients' latency.
const calm, storm = 1, 10

// storms reports five nodes, one of them slow, whose repair hurts clients. It comes
// and goes until the test holds it at a level.
func storms(s *server, window time.Duration) (held *atomic.Int64) {
	nc, err := nats.Connect(s.nats, nats.MaxReconnects(-1))
	check(s.t, err)
	s.t.Cleanup(nc.Close)
	js, err := jetstream.New(nc)
	check(s.t, err)
	held = new(atomic.Int64)
	began, random := time.Now(), rand.New(rand.NewPCG(1, 2))
	metrics := []telemetry.Metric{{Name: markedMetric}, {Name: "read_latency_seconds"}}
	simulate(s.t, js, window, func(at time.Time) (reports []telemetry.Report, _ time.Duration) {
		level := float64(cmp.Or(held.Load(), []int64{calm, storm}[at.Sub(began)/(6*window)%2]))
		for node, latency := range map[string]float64{"n0": 0.01, "n1": 0.011, markedNode: 0.05, "n3": 0.009, "n4": 0.01} {
			reports = append(reports, telemetry.Report{Node: node, Group: "rack", Time: at, Metrics: metrics, Values: []float64{10 * level, latency}})
		}
		return reports, time.Duration(level * (10 + random.Float64()/2) * float64(time.Millisecond))
	})
	return held
}

func TestAnOperatorDrivesTheDemoInABrowser(t *testing.T) {
	t.Parallel()
	const window = 250 * time.Millisecond
	p := withKeys(t, "demo", "--no-workload", "--nodes", "3", "--window", window.String(), "--policy-mode", "approve",
		"--dir", t.TempDir(), "--listen", anyPort, "--s3-listen", anyPort,
		// The idle store's own metrics would make states of whatever else this machine is doing.
		"--config", writeFile(t, "ballast.yaml", "model: {max_states: 3, exclude: '_total$|^(seen|free|queue|write)_'}"))
	s := &server{p, t, p.logs(regexp.MustCompile(`Dashboard +(http://[\d.:]+)`))[1], p.logs(regexp.MustCompile(`NATS +(\S+)\n`))[1]}
	level := storms(s, window)
	b := startBrowser(t) // last, so that it closes before its server does

	// The first page is opened once. All that follows reaches it as events.
	b.open(s.url)
	evaluate[bool](b, "window.stayed = true")
	b.until(`$(".wide .state.bad") && $(".wide .state.good")`, nil)
	// Each level lasts until it has been seen. The calm then stays, or the trial of a policy could blame a storm on it.
	const current = `$(".wide .current.%s") && text(".answer:nth-child(2) .verdict > :last-child") == %q`
	level.Store(storm)
	b.until(fmt.Sprintf(current, "bad", "Yes"), nil)
	level.Store(calm)
	b.until(fmt.Sprintf(current, "good", "No"), nil)
	b.until(`window.stayed && text("#live") == "live" && !$("u")`, nil)

	// Text that is left selected does not stop the page for good. Its clock is put forward to save the wait.
	caption := evaluate[string](b, `getSelection().selectAllChildren($(".brand")),
		Date.now = (now => () => now() + 15000)(Date.now), text("#timeline .caption")`)
	b.until(fmt.Sprintf(`text("#timeline .caption") != %q && !getSelection().isCollapsed`, caption), nil)
	b.open(s.url)
	b.until(`$(".chart")`, nil)

	b.until(`text("#tip").includes("read latency (s)")`, b.pointing(0.7))
	const zoomed = `$(".chart").dataset.from == Date.parse(new URLSearchParams(location.search).get("from"))`
	b.until(`location.search`, func() {
		if x, y := b.across(0.3, 0.7); x != nil {
			b.do(chromedp.DragAndDropXY(x[0], y, x[1], y))
		}
	})
	b.until(zoomed, nil)
	b.do(chromedp.Reload())
	b.until(zoomed+` && $(".chart").dataset.steps > 3`, nil)
	dragged := evaluate[string](b, `location.search`)
	b.until(fmt.Sprintf("location.search != %q", dragged), func() {
		if b.holds(`window.step = $(".chart").dataset.step, $(".chart").blur(), $(".chart").focus(), true`) {
			b.do(chromedp.KeyEvent(kb.ArrowLeft+kb.ArrowLeft, chromedp.KeyModifiers(chromedp.ModifierShift)), chromedp.KeyEvent(kb.Enter))
		}
	})
	b.until(zoomed+` && $(".chart").dataset.steps * $(".chart").dataset.step == 3 * window.step`, nil)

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
	evaluate[bool](b, `window.fetch = async () => new Response("<main>away</main>", {status: 503}), document.body.dataset.refresh = 0.2, true`)
	b.until(`text("#live").startsWith("Cannot be refreshed") && $("[name=note]").value == "call <u>Ada</u>"`, nil)
	evaluate[bool](b, `window.fetch = async () => Response.json({error: "no server leads"}, {status: 503}), true`)
	b.until(`text("#live").startsWith("Waiting for a server to lead") && $("[name=note]").value == "call <u>Ada</u>"`, nil)
	b.until(fmt.Sprintf(`text("h1").includes(%q) && document.title.includes(%[1]q)`, markedName), b.pressing("#word button"))
	b.until(`text("blockquote") == "call <u>Ada</u>" && !$("u")`, nil)

	const card = "#policy-slow-node-reads"
	standing := func() view.Explanation { return get[view.Explanation](s, "policies/slow-node-reads") }
	b.open(s.url + "/policies")
	b.until(`$("`+card+` .needs-approval")`, nil)
	b.until(`text("`+card+`").includes("Applied by")`, b.pressing(card+" .approve"))
	if e := standing(); !e.Approved || !slices.ContainsFunc(get[[]govern.Event](s, "audit?limit=10000"), func(e govern.Event) bool { return e.Who == "dashboard (127.0.0.1)" }) {
		t.Errorf("after approval: %+v", e)
	}
	b.open(s.url + "/nodes")
	b.until(fmt.Sprintf(`text(".answer:nth-child(2) li").includes(%q)`, markedNode), nil)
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
	b.until(`text("#tip").includes("latency_ms")`, b.pointing(0.5))
}
