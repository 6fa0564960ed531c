// Package agent measures a node with plugins and sends the reports to Ballast.
// It is the core of ballast-agent, for programs that have metrics of their own.
package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/agent/collect"
	"ballast/internal/agent/outbox"
	"ballast/internal/agent/spool"
	"ballast/internal/dirlock"
	"ballast/telemetry"
)

// Plugin measures something once on each tick.
type Plugin interface {
	// Collect returns what it measured, and should give up when ctx ends. Calls
	// never overlap. The agent sets each report's time, fills in an empty node
	// with its own node and group, and is done with the reports before it calls again.
	//
	// An error marks the plugin as down; valid reports returned with it are still sent.
	Collect(ctx context.Context) ([]telemetry.Report, error)
}

// Options describe an agent. Node, Dir and Plugins are required.
type Options struct {
	// Node names this node, and Group its rack or site.
	Node, Group string
	// Dir holds the spool. It is created if need be, and locked against other agents.
	Dir string
	// Plugins are known by their keys in logs and health metrics.
	Plugins map[string]Plugin
	// Interval is the time between ticks, from 10ms to 1h. A plugin may take four
	// fifths of it. Zero means 10s.
	Interval time.Duration
	// SpoolBytes bounds the spool, and is at least 64 KiB. Zero means 256 MiB.
	SpoolBytes int64
	// Log is told when failures start and end. Nil means slog.Default.
	Log *slog.Logger
}

// Run collects and sends reports until ctx ends, and returns nil once all it has
// collected is in JetStream or the spool. It outlasts failures of plugins, NATS
// and the disk. Make nc with nats.MaxReconnects(-1) and
// nats.RetryOnFailedConnect(true), so that the connection does too.
func Run(ctx context.Context, nc *nats.Conn, o Options) error {
	o.Interval, o.SpoolBytes = cmp.Or(o.Interval, collect.DefaultInterval), cmp.Or(o.SpoolBytes, spool.DefaultBytes)
	o.Log = cmp.Or(o.Log, slog.Default())
	switch {
	case nc == nil:
		return errors.New("the agent needs a NATS connection")
	case o.Dir == "":
		return errors.New("the agent needs a directory for its spool")
	case o.SpoolBytes < spool.MinBytes:
		return fmt.Errorf("a spool of %d bytes is too small; give it at least %d", o.SpoolBytes, spool.MinBytes)
	}
	runner, err := collect.New(collect.Options{Node: o.Node, Group: o.Group, Interval: o.Interval, Log: o.Log}, o.Plugins)
	if err != nil {
		return err
	}
	js, err := jetstream.New(nc)
	if err != nil {
		return err
	}
	lock, err := dirlock.Acquire(o.Dir)
	if err != nil {
		return err
	}
	defer func() { _ = lock.Close() }()
	spooled, err := spool.Open(filepath.Join(o.Dir, "spool"), o.SpoolBytes, o.Log)
	if err != nil {
		return err
	}
	o.Log.Info("agent started", "node", o.Node, "interval", o.Interval, "plugins", runner.Names(),
		"dir", o.Dir, "spool_bytes", spooled.Bytes())

	// The outbox stops after the last tick, not with it.
	out := outbox.New(js, o.Node, spooled, o.Log)
	sending, stop := context.WithCancel(context.WithoutCancel(ctx))
	sent := make(chan error, 1)
	go func() { sent <- out.Run(sending) }()

	stagger := outbox.Stagger(o.Node, o.Interval)
	for tick := range collect.Ticks(ctx, o.Interval) {
		turn := time.Now().Add(stagger)
		put := func(reports []telemetry.Report) {
			if err := out.Put(reports, time.Until(turn)); err != nil {
				o.Log.Error("cannot send reports", "error", err)
			}
		}
		reports, _ := runner.Tick(ctx, tick, put) // The runner logs failures.
		health := &reports[len(reports)-1]
		health.Metrics = append(health.Metrics,
			telemetry.Metric{Name: "ballast_agent_spool_bytes"},
			telemetry.Metric{Name: "ballast_agent_dropped_messages_total", Kind: telemetry.Counter})
		health.Values = append(health.Values, float64(spooled.Bytes()), float64(out.Dropped()))
		if ctx.Err() != nil {
			reports = reports[:len(reports)-1] // Plugins that were cut short are not down.
		}
		put(reports)
	}
	stop()
	return <-sent
}
