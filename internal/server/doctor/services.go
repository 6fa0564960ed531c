package doctor

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/nats-io/nats.go"

	"ballast/internal/cli"
	"ballast/internal/config"
	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/view"
	"ballast/internal/listen"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/ring"
	"ballast/internal/units"
)

// maxNamed bounds the nodes that one finding names.
const maxNamed = 10

// local returns where this host reaches an address that it listens on, or "" if
// the port is not fixed.
func local(addr string) string {
	host, port, err := listen.Split(addr)
	if err != nil || port == 0 {
		return ""
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return net.JoinHostPort(host, fmt.Sprint(port))
}

// unreached is only a warning if nothing listens at an address that nobody asked for.
func (r *report) unreached(err error, byDefault bool, advice string) {
	result := Failed
	if byDefault && (errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, nats.ErrNoServers)) {
		result = Warning
	}
	r.found = append(r.found, FromError(r.check, result, err, advice))
}

func checkServer(ctx context.Context, r *report, o Options) {
	c, server := o.Config.Server, o.Server
	if server == "" {
		if server = local(c.Listen); server == "" {
			return
		} else if c.CertFile != "" {
			server = "https://" + server
		}
	}
	client, err := api.NewClient(server, cmp.Or(c.TokenFile, c.ReadTokenFile), o.CAFile)
	if err != nil {
		r.fail(err, "check --server, --token-file and --ca-file")
		return
	}
	asked := time.Now()
	status, err := api.Get[view.Status](ctx, client, "status")
	answered := time.Now()
	var nodes []view.Node
	if err == nil {
		nodes, err = api.Get[[]view.Node](ctx, client, "nodes")
	}
	if err != nil {
		r.unreached(err, o.Server == "" && c.Listen == config.DefaultListen, "read the server's log")
		return
	}
	r.ok("release %s answers, with %d of %s up", status.Release, status.NodesUp, units.Count(status.Nodes, "node"))
	if status.Release != cli.Version() {
		r.add(Warning, "finish the upgrade, and restart the server", "it runs release %s, and this program is %s", status.Release, cli.Version())
	}
	for _, w := range status.Warnings {
		r.found = append(r.found, FromError(r.check, Warning, errors.New(w), "see ballast status"))
	}
	r.clock("the server", status.Time, asked, answered)
	r.nodes(nodes)
}

func (r *report) nodes(nodes []view.Node) {
	var silent, wrong []string
	for _, n := range nodes {
		switch n.Health {
		case view.Silent:
			silent = append(silent, n.Name)
		case view.WrongClock:
			wrong = append(wrong, fmt.Sprintf("%s (%+.0fs)", n.Name, n.ClockOffsetSeconds))
		}
	}
	if len(silent) > 0 {
		r.add(Warning, "check their agents", "silent nodes: %s", some(silent))
	}
	r.check = "clock"
	if len(wrong) > 0 {
		r.add(Failed, "run NTP on them, or on the host of NATS if most are wrong", "nodes left out of the model for their clocks: %s", some(wrong))
	} else if slices.ContainsFunc(nodes, func(n view.Node) bool { return n.Health == view.Up }) {
		r.ok("no node is left out of the model for its clock")
	}
}

func some(names []string) string {
	if len(names) > maxNamed {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:maxNamed], ", "), len(names)-maxNamed)
	}
	return strings.Join(names, ", ")
}

// checkStore asks the given nodes, and the others of their ring. A demo's nodes
// are its own affair.
func checkStore(ctx context.Context, r *report, o Options) {
	if len(o.Store.Nodes) == 0 || o.Store.Local {
		return
	}
	secret, unread := listen.ReadSecret(o.Store.SecretFile)
	trust, untrusted := listen.ClientTLS(o.Store.CAFile)
	if err := cmp.Or(unread, untrusted); err != nil {
		r.fail(err, "check --secret-file and --node-ca-file")
		return
	}
	if trust == nil && o.Store.TLS {
		trust = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	// A third of the time for each call keeps one hung node from hiding the others.
	client := peer.NewClient(peer.ClientOptions{Secret: secret, TLS: trust, Timeout: o.Timeout / 3})
	defer client.Close()
	addrs := slices.Clone(o.Store.Nodes)
	walk, cancel := context.WithTimeout(ctx, o.Timeout/2)
	defer cancel()
	members, _ := ring.Walk(walk, client.Ring(), addrs) // each given node's own error says more
	for _, m := range members {
		addrs = append(addrs, m.Addr)
	}
	addrs = distinct(addrs...)
	infos, errs := make([]peer.Info, len(addrs)), make([]error, len(addrs))
	var calls sync.WaitGroup
	for i, addr := range addrs {
		calls.Go(func() { infos[i], errs[i] = client.Peer(ring.Member{Addr: addr}).Info(ctx) })
	}
	calls.Wait()
	seen := map[string]bool{}
	for i, info := range infos {
		switch {
		case errors.Is(errs[i], peer.ErrUnauthorised):
			r.fail(errs[i], "give the nodes' own --secret-file")
		case errs[i] != nil:
			r.fail(errs[i], "start the node, or check its address and whether it needs TLS; ballast store check tells what is at risk")
		case !seen[info.Member.ID]:
			seen[info.Member.ID] = true
			r.space(fmt.Sprintf("node %s at %s", info.Member.Name, addrs[i]), info.Free, info.Capacity)
		}
	}
}
