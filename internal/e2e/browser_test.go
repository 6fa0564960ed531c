package e2e

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"ballast/internal/tooltest"
)

// browser is a tab of headless Chromium. Anything on its console fails the test.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func startBrowser(t *testing.T) *browser {
	path := tooltest.Need(t, "chromium", "chromium-browser", "google-chrome")
	ctx, cancel := context.WithTimeout(context.Background(), lifetime)
	ctx, stop := chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.WindowSize(1280, 1600), chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.WSURLReadTimeout(lifetime))...)
	ctx, closeTab := chromedp.NewContext(ctx)
	var reading sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		stop()
		cancel()
		reading.Wait()
	})
	console := chromedp.Console(ctx)
	reading.Go(func() {
		for m, err := range console {
			// A server that is starved of CPU may give up on its archive, and the page then tries again.
			if err == nil && m.Type != chromedp.ConsoleDebug && !strings.Contains(fmt.Sprint(m), "status of 503") {
				t.Errorf("the console says %s (%s)", m, m.URL)
			}
		}
	})
	return &browser{t, ctx}
}

func (b *browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	check(b.t, chromedp.Do(b.ctx, steps...))
}

func (b *browser) open(url string) {
	b.t.Helper()
	b.do(chromedp.Navigate(url))
}

// script gives an expression $ for a query, and text for an element's words.
func script(expression string) string {
	return `{ const $ = s => document.querySelector(s), text = s => $(s)?.textContent ?? ""; (` + expression + `) }`
}

func evaluate[T any](b *browser, expression string) T {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script(expression)))
	check(b.t, err)
	return value
}

// holds is false, and no error, while one page gives way to another.
func (b *browser) holds(condition string) bool {
	ok, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](script(`document.readyState == "complete" && !!(`+condition+`)`)))
	return ok && err == nil
}

func (b *browser) expect(condition string) {
	b.t.Helper()
	if !b.holds(condition) {
		b.t.Fatalf("want %s on\n%s", condition, evaluate[string](b, "location.href + document.body.innerText"))
	}
}

// until waits for a condition. A live page can move under an action, so act is repeated until
// it has worked, but ever more seldom: on a starved machine it would cancel its own last request.
func (b *browser) until(condition string, act func()) {
	b.t.Helper()
	poll, limit := time.Tick(100*time.Millisecond), time.Now().Add(2*time.Minute)
	for i, next := 0, 0; !b.holds(condition); i++ {
		if time.Now().After(limit) {
			b.expect(condition)
		}
		if act != nil && i == next {
			next = 2*i + 10
			act()
		}
		<-poll
	}
}

// pressing focuses an element and presses Enter, as someone without a mouse would.
func (b *browser) pressing(selector string) func() {
	return func() {
		if b.holds(`text("h1") == "That was not confirmed"`) {
			b.holds("history.back(), true")
		} else if b.holds(fmt.Sprintf("$(%q)?.focus(), document.activeElement.matches(%[1]q)", selector)) {
			_ = chromedp.Do(b.ctx, chromedp.KeyEvent(kb.Enter)) // the page may go before the key is up
		}
	}
}

// across returns points on the first plot of a chart, at shares of its width, or none if a failure has taken the page's place.
func (b *browser) across(shares ...float64) (x []float64, y float64) {
	box := evaluate[struct{ X, Y, Width float64 }](b, `getSelection().empty(), $(".plot")?.scrollIntoView({block: "center"}),
		(({x, y, width}) => ({X: x, Y: y, Width: width}))($(".plot")?.getBoundingClientRect() ?? {})`)
	for _, share := range shares {
		if box.Width > 0 {
			x = append(x, box.X+share*box.Width)
		}
	}
	return x, box.Y + 8
}

func (b *browser) pointing(share float64) func() {
	return func() {
		if x, y := b.across(share); x != nil {
			b.do(chromedp.MouseEvent(input.DispatchMouseEventTypeMouseMoved, x[0], y))
		}
	}
}
