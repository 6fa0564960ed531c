// Package demo runs all of Ballast in one process: a server, storage nodes with
// their agents, and an S3 gateway.
package demo

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/server"
	"ballast/internal/server/sites"
	"ballast/internal/server/wiring"
	"ballast/internal/storage/gateway"
	"ballast/internal/storage/store/cluster"
)

const (
	// StoreDir is where in a demo's directory the catalog and the nodes are.
	StoreDir = "store"
	keysFile = "s3-keys"
)

// Defaults returns the configuration of a demo, which acts within seconds.
func Defaults() config.File {
	c := config.Default()
	c.Model.Window, c.Policy.Mode, c.Server.Retention = time.Second, "enforce", 24*time.Hour
	return c
}

// Demo is a running demo.
type Demo struct {
	Server *server.Server
	Store  *wiring.Local
	Dir    string
	S3URL  string
	Key    gateway.Key
	// Generated is set if the demo made Key up, and so may show it.
	Generated bool
}

// Options describe a demo.
type Options struct {
	Config config.File
	// Log is the server's, and StoreLog that of the nodes, agents and gateway.
	Log, StoreLog *slog.Logger
	// Configure, if set, may change the store before it starts.
	Configure func(*wiring.LocalOptions)
	// Started is called once S3 is served. It may go on until ctx ends, and
	// the store stays open until it has returned. An error from it ends the demo.
	Started func(ctx context.Context, d *Demo) error
}

// Run runs a demo until ctx ends.
func Run(ctx context.Context, o Options) (err error) {
	c, d := o.Config, &Demo{}
	if n := c.Demo.Nodes; n < cluster.DefaultReplicas || n > wiring.MaxNodes {
		return cli.Usagef("--nodes is %d; give %d to %d", n, cluster.DefaultReplicas, wiring.MaxNodes)
	}
	keys, err := wiring.ReadKeys("")
	if err != nil {
		return err
	}
	if d.Generated = len(keys) == 0; !d.Generated {
		if err := (gateway.Options{Keys: keys}).Validate(); err != nil {
			return cli.Usagef("%s and %s: %w", wiring.AccessKeyVariable, wiring.SecretKeyVariable, err)
		}
	}
	if d.Dir, err = config.StateDir(c.Demo.Dir, "ballast-demo"); err != nil {
		return err
	}
	c.Server.Dir, c.Server.Listen, c.Server.NATSListen = d.Dir, c.Demo.Listen, c.Demo.NATSListen
	c.Server.Postgres, c.NATS.URL = "", ""
	// The server goes last, so that it hears the store's final reports.
	serving, stopServing := context.WithCancel(context.WithoutCancel(ctx))
	defer stopServing()
	l, err := wiring.ListenS3("--s3-listen", c.Demo.S3Listen, false, o.StoreLog)
	if err != nil {
		return err
	}
	defer l.Close()
	d.S3URL = "http://" + l.Addr().String()
	if d.Server, err = server.Open(ctx, c, o.Log); err != nil {
		return err
	}
	defer d.Server.Close()
	if d.Generated {
		if keys, err = generatedKeys(filepath.Join(d.Dir, keysFile)); err != nil {
			return err
		}
	}
	d.Key = keys[0]

	var open atomic.Pointer[wiring.Local]
	d.Server.AlsoReady = func(ctx context.Context) error {
		if store := open.Load(); store != nil {
			return store.Ready(ctx)
		}
		return errors.New("the store is starting or stopping")
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return d.Server.Run(serving) })
	group.Go(func() (err error) {
		defer stopServing()
		if d.Store, err = wiring.StartLocal(ctx, d.storeOptions(o)); ctx.Err() != nil && err != nil {
			return nil
		} else if err != nil {
			return err
		}
		open.Store(d.Store)
		context.AfterFunc(ctx, func() { open.Store(nil) })
		return errors.Join(d.serve(ctx, l, keys, o), d.Store.Close())
	})
	return group.Wait()
}

func generatedKeys(path string) ([]gateway.Key, error) {
	if err := wiring.GenerateKey(path); err != nil {
		return nil, fmt.Errorf("keep the S3 key: %w", err)
	}
	return wiring.ReadKeys(path)
}

func (d *Demo) storeOptions(o Options) wiring.LocalOptions {
	s := wiring.LocalOptions{Dir: filepath.Join(d.Dir, StoreDir), Nodes: o.Config.Demo.Nodes}
	s.NATS, s.Log = d.Server.Conn(), o.StoreLog
	s.Interval = min(max(o.Config.Model.Window, 10*time.Millisecond), 10*time.Second)
	s.Store.Refresh, s.Upkeep.Tick, s.Upkeep.RepairDelay = time.Second, time.Second, 30*time.Second
	if o.Configure != nil {
		o.Configure(&s)
	}
	return s
}

func (d *Demo) serve(ctx context.Context, l net.Listener, keys []gateway.Key, o Options) error {
	if err := d.Store.Ready(ctx); err != nil && ctx.Err() == nil {
		o.StoreLog.Warn("writes will fail for now", "error", err)
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		s3 := gateway.Options{Keys: keys, Log: o.StoreLog, ShutdownGrace: 5 * time.Second}
		return sites.ServeStore(ctx, d.Store.Store, l, s3, "gateway", d.Server.Conn())
	})
	group.Go(func() error { return o.Started(ctx, d) })
	return group.Wait()
}
