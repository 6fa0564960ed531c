// Package sites joins sites and gateways to a server: their reports, feedback
// and policies, and the board from which the dashboards draw the overlay.
package sites

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/nats.go"

	"ballast/agent"
	"ballast/agent/feedback"
	"ballast/internal/policies/enforce"
	"ballast/internal/storage/gateway"
	"ballast/internal/storage/site"
	"ballast/internal/storage/store"
)

const spoolBytes = 16 << 20

// ServeStore is gateway.Serve for a store to which sites can attach. nc may be nil.
func ServeStore(ctx context.Context, s *store.Store, l net.Listener, o gateway.Options, name string, nc *nats.Conn) error {
	return Serve(ctx, l, site.Options{Name: name, S3: o, Store: s}, nc, 0)
}

// Serve runs a member until ctx ends, and closes l. With nc, which need not be up, it passes on
// the reports from below it, and a site also sends metrics and feedback and obeys throttles.
func Serve(ctx context.Context, l net.Listener, o site.Options, nc *nats.Conn, every time.Duration) error {
	defer l.Close()
	log := cmp.Or(o.S3.Log, slog.New(slog.DiscardHandler))
	inLoop := nc != nil && o.Store == nil
	if inLoop {
		transfers, err := feedback.New(nc, o.Name)
		if err != nil {
			return fmt.Errorf("the site's name: %w", err)
		}
		defer func() {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
			defer cancel()
			if err := transfers.Close(ctx); err != nil {
				log.Warn("some feedback was not delivered", "error", err)
			}
		}()
		o.Feedback, o.Enforcer = transfers.Record, enforce.New(enforce.Options{Name: o.Name, Role: enforce.Site, Log: log})
		defer o.Enforcer.Close()
		if err := o.Enforcer.Attach(nc); err != nil {
			return err
		}
	}
	s, err := site.Open(o)
	if err != nil {
		return err
	}
	var tasks sync.WaitGroup
	defer tasks.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	if nc != nil {
		tasks.Go(func() { announce(ctx, s, nc, log) })
	}
	if inLoop {
		tasks.Go(func() {
			c := agent.Options{
				Node: o.Name, Dir: filepath.Join(o.Dir, ".agent"), Interval: every, SpoolBytes: spoolBytes, Log: log,
				Plugins: map[string]agent.Plugin{"site": s},
			}
			if err := agent.Run(ctx, nc, c); err != nil {
				log.Error("the agent has stopped, so no reports are sent", "error", err)
			}
		})
	}
	return s.Serve(ctx, l)
}

// announce says nothing for a store that has never had a link.
func announce(ctx context.Context, s *site.Site, nc *nats.Conn, log *slog.Logger) {
	for failing, linked := false, false; ; {
		reports := s.Reports()
		own := reports[0]
		if linked = linked || !own.Owner || len(reports) > 1 || own.Parent != "" || len(own.Siblings) > 0; linked && nc.IsConnected() {
			for some := range slices.Chunk(reports, perMessage) {
				data, err := encode(some)
				if err == nil {
					err = nc.Publish(Subject, data)
				}
				if err != nil && !failing {
					log.Warn("the server is not being told of the sites", "error", err)
				}
				failing = err != nil
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(interval):
		}
	}
}
