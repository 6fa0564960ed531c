package agent_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"ballast/agent"
	"ballast/internal/agent/agenttest"
	"ballast/internal/bus/bustest"
	"ballast/internal/dirlock"
	"ballast/telemetry"
)

func options(t *testing.T) agent.Options {
	depth := agenttest.Plugin(func(context.Context) ([]telemetry.Report, error) { return agenttest.Gauge("depth", 3), nil })
	return agent.Options{Node: "a.b *", Group: "rack", Dir: t.TempDir(), Interval: 30 * time.Millisecond,
		Plugins: map[string]agent.Plugin{"queue": depth}, Log: new(agenttest.Log).Logger()}
}

func TestRun(t *testing.T) {
	js, c := bustest.Start(t).JetStream(), options(t)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error, 1)
	go func() { done <- agent.Run(ctx, js.Conn(), c) }()
	agenttest.Await(t, "a healthy tick", func() bool {
		v := agenttest.Values(agenttest.Reports(t, js)...)
		return v["depth"] == 3 && v[`ballast_agent_plugin_up{plugin="queue"}`] == 1
	})
	if err := agent.Run(ctx, js.Conn(), c); !errors.Is(err, dirlock.ErrLocked) {
		t.Errorf("a second agent in the same directory got %v", err)
	}
	cancel()
	agenttest.Must(t, <-done)

	reports := agenttest.Reports(t, js)
	for _, r := range reports {
		if r.Node != c.Node || r.Group != c.Group || r.Time.UnixNano()%int64(c.Interval) != 0 {
			t.Errorf("got %+v", r)
		}
	}
	for name := range agenttest.Values(reports...) {
		if name != "depth" && !strings.HasPrefix(name, "ballast_agent_") {
			t.Errorf("the agent's own metric %s would be modelled", name)
		}
	}
}

func TestBadOptionsAreRefused(t *testing.T) {
	nc := bustest.Start(t).JetStream().Conn()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for want, spoil := range map[string]func(*agent.Options){
		"node name":  func(c *agent.Options) { c.Node = "" },
		"group name": func(c *agent.Options) { c.Group = "a\nb" },
		"directory":  func(c *agent.Options) { c.Dir = "" },
		"interval":   func(c *agent.Options) { c.Interval = -time.Second },
		"too small":  func(c *agent.Options) { c.SpoolBytes = 100 },
		"no plugins": func(c *agent.Options) { c.Plugins = nil },
		"nil":        func(c *agent.Options) { c.Plugins["other"] = nil },
	} {
		c := options(t)
		spoil(&c)
		if err := agent.Run(ctx, nc, c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %q", err, want)
		}
	}
}
