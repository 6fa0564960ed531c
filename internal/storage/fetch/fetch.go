// Package fetch tunes the reads of a store on nodes, from what link measures and with
// no server: which replica is asked first, and when others are asked as well. Each
// is a control loop, whose steps the reads themselves take. On back ends, route decides both.
package fetch

import (
	"context"

	"ballast/internal/storage/link"
	"ballast/internal/storage/store/cluster"
	"ballast/telemetry"
)

// Tuner is an agent.Plugin that reports what it has decided.
type Tuner struct{ hedger *hedger }

// Tune sets the Chooser and Hedger of o, whose Dialer must lead through links. Call
// it before the store is opened, and before policies are given their say.
func Tune(o *cluster.Options, links *link.Meter) *Tuner {
	t := &Tuner{newHedger(links)}
	o.Chooser, o.Hedger = newRanker(links), t.hedger
	return t
}

var metrics = []telemetry.Metric{
	{Name: "ballast_tuning_fetch_concurrency"},
	{Name: "ballast_tuning_fetch_slack_ratio"},
	{Name: "ballast_tuning_fetch_extra_ratio"},
	{Name: "ballast_tuning_fetch_extra_won_ratio"},
	{Name: "ballast_tuning_fetch_failure_ratio"},
}

// Collect implements agent.Plugin.
func (t *Tuner) Collect(context.Context) ([]telemetry.Report, error) {
	s := t.hedger.setting.Load()
	seen := s.because
	return []telemetry.Report{{Metrics: metrics, Values: []float64{
		float64(s.concurrency), s.slack, share(seen.extraBytes, seen.bytes), share(seen.won, seen.extras), share(seen.failed, seen.reads),
	}}}, nil
}

func share(part, whole float64) float64 {
	if whole == 0 {
		return 0
	}
	return part / whole
}
