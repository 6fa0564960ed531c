package route_test

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"ballast/internal/must"
	"ballast/internal/storage/bill"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/readplan"
	"ballast/internal/storage/route"
	"ballast/internal/storage/route/endpoint"
	"ballast/internal/storage/store"
)

func TestAGuaranteeSurvivesCopyAppendMultipartAndRebuild(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	w.put("plain", "", 2000)
	w.put("raised", "", 100)
	must.Get(w.SetGuarantee(ctx, "bucket", "raised", fourNines))

	own := w.put("own", fourNines, 1500)
	must.Get(w.Copy(ctx, own, "bucket", "copy", store.CopyOptions{Metadata: own.Metadata}))
	more := content(1000)
	must.Get(w.Append(ctx, "bucket", "own", bytes.NewReader(more), store.PutOptions{}))
	w.written["copy"], w.written["own"], w.written["parts"] = w.written["own"], slices.Concat(w.written["own"], more), content(10)

	u := must.Get(w.CreateUpload(ctx, store.Upload{Bucket: "bucket", Key: "parts", Metadata: asking(fourNines)}))
	part := must.Get(w.PutPart(ctx, u, 1, bytes.NewReader(w.written["parts"]), nil))
	must.Get(w.CompleteUpload(ctx, u, []store.Part{part}, store.CompleteOptions{}))

	must.Get(w.SetGuarantee(ctx, "bucket", "", fourNines))
	w.put("inherited", "", 10)
	w.put("exempt", "none", 10)
	w.put("deleted", "", 10)
	must.Get(w.Delete(ctx, "bucket", "deleted", "", store.Condition{}))

	want := map[string]string{"plain": "ab", "exempt": "ab", "raised": "abc", "own": "abc", "copy": "abc", "parts": "abc", "inherited": "abc"}
	w.settles(want)
	w.close()
	w.open(true)
	w.put("later", "", 10)
	want["later"] = "abc"
	w.settles(want)
	for key, holders := range want {
		if got := must.Get(w.Stat(ctx, "bucket", key, "")).Metadata[store.GuaranteeKey]; (got == fourNines) != (holders == "abc") {
			t.Errorf("%s has the guarantee %q", key, got)
		}
	}
	_, err := w.Stat(ctx, "bucket", "deleted", "")
	w.expect(err, store.ErrNoKey)
}

func TestWhatCannotBeMetIsRefusedWithTheBestOnOffer(t *testing.T) {
	w := newWorld(t, func(w *world) { w.options.Availability = 99.995 })
	_, err := w.Put(t.Context(), "bucket", "key", strings.NewReader("x"), store.PutOptions{Metadata: asking("99.999% available")})
	if w.expect(err, store.ErrGuarantee); !strings.Contains(err.Error(), "99.9947% for writing") {
		t.Error(err)
	}
	for _, p := range w.proxies {
		p.Set(endpoint.Fail)
	}
	for _, asked := range []string{"quick", "95% within 1s"} {
		_, err = w.SetGuarantee(t.Context(), "bucket", "", asked)
		w.expect(err, store.ErrGuarantee)
	}
	if page := must.Get(w.List(t.Context(), "bucket", store.Query{})); len(page.Entries)+len(must.Get(w.Bucket(t.Context(), "bucket")).Settings) > 0 {
		t.Error("a refusal changed something")
	}
}

func TestFaultyBackendsCostNoDataAndGiveNoWrongAnswer(t *testing.T) {
	for name, fault := range map[string]endpoint.Fault{
		"down": endpoint.Down, "failing": endpoint.Fail, "throttling": endpoint.Throttle, "hanging": endpoint.Hang,
		"garbling": endpoint.Garble, "cutting": endpoint.Cut, "denying": endpoint.Deny,
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, func(w *world) {
				if fault == endpoint.Hang {
					w.patience = 500 * time.Millisecond
				}
			})
			w.put("old", "", 1500)
			w.put("replaced", fourNines, 10)
			w.proxies["a"].Set(fault)
			w.expect(w.get("old"), nil)
			w.put("replaced", fourNines, 1500)
			w.put("new", "", 10)
			w.expect(w.get("replaced"), nil)

			if fault != endpoint.Hang { // that would take the minute that a transfer is allowed
				for _, p := range w.proxies {
					p.Set(fault)
				}
				if w.get("old") == nil {
					t.Error("a read succeeded with every back end at fault")
				}
				// Upkeep may fail now, but must harm nothing.
				_, _ = w.upkeep.Scrub(t.Context())
				_, _ = w.upkeep.Repair(t.Context())
				_, _ = w.upkeep.Collect(t.Context())
			}
			w.recover()
			w.expect(w.get("old"), nil)
			w.settles(map[string]string{"old": "ab", "replaced": "abc", "new": "ab"})
		})
	}
}

func TestAWriteNeedsAMajorityAndOwesTheRest(t *testing.T) {
	w, ctx := newWorld(t), t.Context()
	w.proxies["c"].Set(endpoint.Down)
	w.put("key", fourNines, 10)
	if owed := must.Get(w.catalog.Backlog(ctx)).Shortfalls; w.holders("key") != "ab" || owed != 1 {
		t.Fatalf("it is on %s, with %d owed", w.holders("key"), owed)
	}
	must.Get(w.upkeep.Repair(ctx))
	if reads := w.proxies["a"].Reads.Load() + w.proxies["b"].Reads.Load(); reads > 0 {
		t.Errorf("upkeep paid for %d reads with nowhere to put the copy", reads)
	}
	w.proxies["b"].Set(endpoint.Down)
	_, err := w.Put(ctx, "bucket", "key", strings.NewReader("refused"), store.PutOptions{Metadata: asking(fourNines)})
	if w.expect(err, store.ErrUnavailable); !w.router.AtRisk(fourNines) || w.account(fourNines).FailedWrites != 1 {
		t.Errorf("the failed write is not counted: %+v", w.account(fourNines))
	}
	w.recover()
	w.settles(map[string]string{"key": "abc"})
}

// watched calls before ahead of each read of a block.
type watched struct {
	http.RoundTripper
	before func()
}

func (w watched) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.Method == http.MethodGet && strings.Contains(r.URL.Path, "/blocks/") {
		w.before()
	}
	return w.RoundTripper.RoundTrip(r)
}

func TestACopyThatFallsDueDuringARepairStaysOwed(t *testing.T) {
	w, ctx := newWorld(t, func(w *world) {
		raise := sync.OnceFunc(func() { must.Get(w.SetGuarantee(t.Context(), "bucket", "key", fourNines)) })
		w.options.Link = func(_ string, network http.RoundTripper) http.RoundTripper { return watched{network, raise} }
	}), t.Context()
	w.expect(w.catalog.AddShortfalls(ctx, time.Time{}, catalog.Shortfall{ID: w.put("key", "", 10).Extents[0].Block}), nil)
	w.eventually("the queue is empty", func() bool {
		_, err := w.upkeep.Repair(ctx)
		return err == nil && must.Get(w.catalog.Backlog(ctx)).Shortfalls == 0
	})
	if w.holders("key") != "abc" {
		t.Errorf("it is on %s, and nothing is owed", w.holders("key"))
	}
}

func TestUpkeepStopsReadingForABackendThatTakesNothing(t *testing.T) {
	w := newWorld(t)
	w.proxies["c"].Set(endpoint.Full)
	w.put("key", fourNines, 20<<10)
	if p, reads := must.Get(w.upkeep.Repair(t.Context())), &w.proxies["a"].Reads; p.Short != 20 || reads.Load()+w.proxies["b"].Reads.Load() > 8 {
		t.Errorf("%+v, after %d reads from a", p, reads.Load())
	}
}

func TestDrainingABackendMovesItsCopies(t *testing.T) {
	w := newWorld(t)
	w.put("plain", "", 10)
	w.put("guaranteed", fourNines, 10)
	w.eventually("a is drained", func() bool {
		_, err := w.upkeep.Drain(t.Context(), "a")
		return err == nil
	})
	w.proxies["a"].Set(endpoint.Down)
	w.settles(map[string]string{"plain": "bc", "guaranteed": "bc"})
	if !w.router.AtRisk(fourNines) {
		t.Error("two back ends cannot keep the guarantee, and it is not at risk")
	}
	_, err := w.SetGuarantee(t.Context(), "bucket", "", fourNines)
	w.expect(err, store.ErrGuarantee)
}

func TestADrainIsRefusedOnlyIfAGuaranteeNeedsTheBackend(t *testing.T) {
	const loose = "99% available"
	w, ctx := newWorld(t), t.Context()
	w.put("loose", loose, 10)
	if onA, onC := must.Get(w.router.CheckDrain(ctx, "a")), must.Get(w.router.CheckDrain(ctx, "c")); !slices.Equal(onA, []string{loose}) || len(onC) > 0 {
		t.Errorf("a keeps %q, and c %q", onA, onC)
	}
	must.Get(w.SetGuarantee(ctx, "bucket", "", fourNines))
	_, err := w.router.CheckDrain(ctx, "c")
	w.expect(err, route.ErrNeeded)

	w.put("inherited", "", 10)
	must.Get(w.SetGuarantee(ctx, "bucket", "", "none"))
	_, err = w.router.CheckDrain(ctx, catalog.BackendPrefix+"c")
	w.expect(err, route.ErrNeeded)
}

func TestRefusedGuaranteesLeaveRoomForOthers(t *testing.T) {
	w := newWorld(t)
	for i := range 300 {
		_, err := w.SetGuarantee(t.Context(), "bucket", "", fmt.Sprintf("99.99999%03d%% available", i))
		w.expect(err, store.ErrGuarantee)
	}
	must.Get(w.SetGuarantee(t.Context(), "bucket", "", fourNines))
}

func TestNoSavingIsClaimedBeforeAnythingIsMeasured(t *testing.T) {
	w := newWorld(t, func(w *world) { slices.Reverse(w.options.Backends) })
	w.put("key", "", 10)
	w.expect(w.get("key"), nil)
	if a := w.account(bill.BestEffort); a.Saving != 0 {
		t.Errorf("got %+v", a)
	}
}

func TestTheBillIsWhatTheBackendsWereAsked(t *testing.T) {
	const loose = "99.99% available, 50% of reads within 30s"
	w := newWorld(t)
	w.put("key", loose, 2048)
	for range 5 {
		w.expect(w.get("key"), nil)
	}
	a, asked := w.account(loose), w.proxies["a"].Reads.Load()
	if asked != 10 || a.Reads != 10 || a.Writes != 2 || a.ReadCost != 10 || a.FastestCost < 10 || *a.Attained != 1 || w.faults.Load() > 0 {
		t.Errorf("after %d reads from the cheapest: %+v", asked, a)
	}
	if probes := w.account(bill.Probes).ReadCost; probes == 0 || probes > 35*(1+2+3) || a.StorageCost <= 0 {
		t.Errorf("the probes cost %v, and storage %v", probes, a.StorageCost)
	}
}

func TestALateBackendIsJoinedByTheNextAndRiskIsFedBack(t *testing.T) {
	const asked = "99.99% available, 50% of reads within 30s"
	w := newWorld(t, func(w *world) {
		w.options.Solve = func([]readplan.Backend, readplan.Goal) (readplan.Plan, bool) {
			return readplan.Plan{Algorithm: readplan.OptWait, Steps: []readplan.Step{{Backend: 0}, {Backend: 2, Start: 10 * time.Millisecond}}}, false
		}
	})
	o := w.put("key", asked, 10)
	w.proxies["a"].Set(endpoint.Hang)
	w.expect(w.get("key"), nil)
	if a := w.account(catalog.TermsOf(o.Metadata).Guarantee); a.ReadCost != 1+3 || w.proxies["b"].Reads.Load() > 0 || w.faults.Load() != 1 {
		t.Errorf("%+v, with %d faults fed back", a, w.faults.Load())
	}
}
