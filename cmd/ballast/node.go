package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"ballast/internal/bus"
	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/listen"
	"ballast/internal/server/wiring"
	"ballast/internal/storage/node"
	"ballast/internal/storage/ring"
)

func newNode() *cobra.Command {
	c := config.Default()
	cmd := &cobra.Command{
		Use:   "node --dir DIR",
		Short: "Run a storage node, or several",
		Long: `Keep blocks in a directory and serve them to gateways. The first node of a store
starts the ring; give every other one --join. Nodes remember each other, so they
can be restarted in any order.

With --nats the node reports its metrics and enforces throttles. It serves on when
NATS is away.`,
		Example: `  ballast node --dir /tmp/nodes --count 4
  ballast node --dir /srv/disk1/ballast --listen b.example.com:7420 --domain b \
    --join a.example.com:7420 --secret-file /etc/ballast/secret`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := config.Load(cmd.Flags(), &c); err != nil {
				return err
			}
			return runNodes(cmd.Context(), c)
		},
	}
	c.Node.Bind(cmd.Flags())
	c.Store.Bind(cmd.Flags())
	c.NATS.Bind(cmd.Flags())
	config.AddFlag(cmd.Flags())
	return cmd
}

// runNodes returns when all nodes have stopped, so one bad disk leaves the others serving.
func runNodes(ctx context.Context, c config.File) (err error) {
	log, err := cli.Logger(c.Node.LogLevel)
	if err != nil {
		return err
	}
	configs, err := nodeConfigs(c.Node, c.Store, log)
	if err != nil {
		return err
	}
	loop, err := joinLoop(c.NATS, "ballast node", c.Node.Interval, log)
	if err != nil {
		return err
	}
	defer loop.NATS.Close()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var nodes []*wiring.Node
	var siblings []string
	for _, config := range configs {
		config.Join = slices.Concat(config.Join, siblings)
		var n *wiring.Node
		if n, err = wiring.StartNode(ctx, config, loop); err != nil {
			if ctx.Err() != nil {
				err = nil
			}
			stop()
			break
		}
		nodes, siblings = append(nodes, n), append(siblings, n.Member().Addr)
	}
	for _, n := range nodes {
		err = errors.Join(err, n.Wait())
	}
	return err
}

// joinLoop connects to NATS if there is a URL for it. Closing a nil connection is safe.
func joinLoop(c config.NATS, name string, interval time.Duration, log *slog.Logger) (loop wiring.Loop, err error) {
	if interval < 10*time.Millisecond || interval > time.Hour {
		return loop, cli.Usagef("--interval is %s; give a time from 10ms to 1h", interval)
	}
	if loop.Interval = interval; c.URL != "" {
		loop.NATS, err = bus.Connect(c.Options(), name, log)
	}
	return loop, err
}

func nodeConfigs(c config.Node, s config.Store, log *slog.Logger) ([]node.Config, error) {
	host, port, err := listen.Split(c.Listen)
	_, _, advertiseErr := listen.Split(c.Advertise)
	switch several := c.Count > 1; {
	case c.Dir == "":
		return nil, cli.Usagef("give --dir, a directory on the disk that is to hold the node's data")
	case c.Count < 1 || c.Count > wiring.MaxNodes:
		return nil, cli.Usagef("--count is %d; give 1 to %d", c.Count, wiring.MaxNodes)
	case err != nil:
		return nil, cli.Usagef("--listen: %w", err)
	case port+c.Count > 1<<16:
		return nil, cli.Usagef("--listen: there are not %d ports from %d on", c.Count, port)
	case errors.Is(listen.Check(c.Listen, s.SecretFile != "", c.Insecure), listen.ErrExposed):
		return nil, cli.Usagef("listening on %s would open the node to other hosts; give --secret-file, listen on 127.0.0.1, or pass --insecure", c.Listen)
	case (c.CertFile == "") != (c.KeyFile == ""):
		return nil, cli.Usagef("TLS needs both --cert-file and --key-file")
	case s.NodeTLS && c.CertFile == "":
		return nil, cli.Usagef("store.node_tls is set, so the node needs --cert-file and --key-file")
	case several && advertiseErr == nil:
		return nil, cli.Usagef("with --count each node has its own port, so give --advertise only a host")
	case several && wiring.IsNode(c.Dir):
		return nil, cli.Usagef("%s holds a single node; leave --count out, or give another --dir", c.Dir)
	case wiring.IsNode(filepath.Join(c.Dir, wiring.NodeName(0))) && !several:
		return nil, cli.Usagef("%s holds several nodes; give their number with --count", c.Dir)
	}
	if err := (wiring.Contact{Nodes: s.Join}).Validate(); err != nil {
		return nil, cli.Usagef("%w", err)
	}
	secret, err := listen.ReadSecret(s.SecretFile)
	if err != nil {
		return nil, err
	}
	var intervals ring.Intervals
	if !c.SelfTune {
		intervals = ring.Fixed
	}
	configs := slices.Repeat([]node.Config{{
		Dir: c.Dir, Name: c.Name, Domain: c.Domain, Capacity: int64(c.Capacity), NoSync: c.NoSync,
		Listen: c.Listen, Advertise: c.Advertise, Secret: secret, Insecure: c.Insecure,
		CertFile: c.CertFile, KeyFile: c.KeyFile, CAFile: s.CAFile, Join: s.Join, Intervals: intervals, Log: log,
	}}, c.Count)
	if c.Count == 1 {
		return configs, nil
	}
	if next := filepath.Join(c.Dir, wiring.NodeName(c.Count)); wiring.IsNode(next) {
		log.Warn("--count leaves a node out, which stays down", "dir", next)
	}
	founding := len(s.Join) == 0
	for i := range configs {
		n := &configs[i]
		n.Dir = filepath.Join(c.Dir, wiring.NodeName(i))
		founding = founding && !wiring.IsNode(n.Dir)
		if c.Name != "" {
			n.Name = fmt.Sprintf("%s-%d", c.Name, i+1)
		}
		if port != 0 {
			n.Listen = net.JoinHostPort(host, strconv.Itoa(port+i))
		}
	}
	for i := 0; founding && i < c.Count; i++ {
		configs[i].Position = wiring.EvenPosition(configs[i].Dir, i, c.Count)
	}
	return configs, nil
}
