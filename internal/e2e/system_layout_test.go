//go:build soak && linux && amd64

package e2e

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"ballast/internal/pgtest"
)

// system is all of Ballast, and what it runs on. The last of its servers, agents, nodes
// and gateways is never ended, so that a leak has the whole run to show in.
type system struct {
	t     *testing.T
	began time.Time
	parts []*part

	postgres                               *part
	nats, servers, agents, nodes, gateways []*part
	gatewayDir                             string
	// db reaches Postgres by no link.
	db *pgxpool.Pool

	load    *workload
	witness *witness
	// deposed counts the takeovers that faults have forced.
	deposed int
}

func (s *system) logf(format string, args ...any) {
	s.t.Helper()
	s.t.Logf("%4.0fs %s", time.Since(s.began).Seconds(), fmt.Sprintf(format, args...))
}

func startSystem(t *testing.T) *system {
	check(t, build())
	s := &system{t: t, began: time.Now()}
	s.load, s.witness = &workload{system: s}, newWitness(s)
	s.addPostgres()
	s.addNATS()
	s.addServers()
	s.addAgents()
	s.addStore()
	t.Cleanup(s.dismantle)

	s.revive(append(s.nats, s.postgres)...)
	s.revive(s.servers[0])
	s.revive(s.nodes...)
	s.revive(s.gateways[0])
	s.revive(s.parts...)
	return s
}

func postgresURL(addr string) string {
	return "postgres://ballast@" + addr + "/postgres?sslmode=disable"
}

func (s *system) addPostgres() {
	p := s.add("postgres")
	// SIGQUIT leaves it to recover from its log as SIGKILL would, and leaks no shared memory.
	p.crash, p.quit, p.disk = syscall.SIGQUIT, syscall.SIGINT, newSmallDisk(s.t)
	_, port, err := net.SplitHostPort(p.addr)
	check(s.t, err)
	p.command = pgtest.Own(s.t, p.disk.dir, port)
	s.db, err = pgxpool.New(s.t.Context(), postgresURL(p.addr))
	check(s.t, err)
	s.t.Cleanup(s.db.Close)
	p.ready = func() bool { return s.db.Ping(s.t.Context()) == nil }
	s.postgres = p
}

func (s *system) linkToPostgres(p *part) (url string) {
	p.postgres = []*link{newLink(s.t, s.postgres.addr)}
	return postgresURL(p.postgres[0].addr)
}

// NATS must not tell clients or peers of any way round their links.
const natsConfig = `
server_name: %s
listen: %q
http: %q
jetstream {store_dir: %q, max_file_store: 2GB}
cluster {name: soak, listen: %q, routes: [%s], no_advertise: true, advertise: %q}
`

func (s *system) addNATS() {
	self, err := os.Executable()
	check(s.t, err)
	nowhere := newLink(s.t, "")
	nowhere.set(linkCut)
	var routeAddrs []string
	for i := range 3 {
		s.nats, routeAddrs = append(s.nats, s.add(fmt.Sprint("nats", i))), append(routeAddrs, lastingAddress())
	}
	for i, p := range s.nats {
		var routes []string
		for j, peer := range s.nats {
			if j != i {
				l := newLink(s.t, routeAddrs[j])
				p.peers, peer.peers, routes = append(p.peers, l), append(peer.peers, l), append(routes, `"nats://`+l.addr+`"`)
			}
		}
		monitor := lastingAddress()
		p.disk, p.ready = newSmallDisk(s.t), answers(monitor, "/healthz")
		file := writeFile(s.t, "nats.conf", fmt.Sprintf(natsConfig, p.name, p.addr, monitor, p.disk.dir, routeAddrs[i], strings.Join(routes, ", "), nowhere.addr))
		p.command = func() *exec.Cmd {
			cmd := exec.Command(self)
			cmd.Env, cmd.SysProcAttr = append(os.Environ(), natsConfigVariable+"="+file), &syscall.SysProcAttr{}
			return cmd
		}
	}
}

func (s *system) linksToNATS() (links []*link, urls string) {
	var list []string
	for _, p := range s.nats {
		l := newLink(s.t, p.addr)
		links, list = append(links, l), append(list, "nats://"+l.addr)
	}
	return links, strings.Join(list, ",")
}

func (s *system) addServers() {
	// The history is short, so that it is full early and memory has no reason to grow.
	file := writeFile(s.t, "ballast.yaml", fmt.Sprintf(`
server: {history: 60, bus_size: 256MiB}
model: {window: 1s}
policy: {lease: %s}
effectors: [{name: hook, webhook: %q, interval: 100ms}]
`, policyLease, s.witness.webhook()))
	for i := range 3 {
		p := s.add(fmt.Sprint("server", i))
		s.runs(p, "ballast", "serve", "--config", file, "--listen", p.addr, "--postgres", s.linkToPostgres(p))
		p.ready = answers(p.addr, "/readyz")
		s.servers = append(s.servers, p)
	}
}

func (s *system) addAgents() {
	disk := newSmallDisk(s.t)
	for i := range 3 {
		p := s.add(fmt.Sprint("agent", i))
		s.runs(p, "ballast-agent", "--node", p.name, "--dir", filepath.Join(disk.dir, p.name), "--interval", agentTick.String(),
			"--host=false", "--scrape", s.load.numbersFor(p))
		p.disk, p.ready = disk, func() bool { return strings.Contains(p.log(), "agent started") }
		s.agents = append(s.agents, p)
	}
}

func (s *system) addStore() {
	secret := writeFile(s.t, "secret", "the secret of the nodes\n")
	var join []string
	for i := range 4 {
		p := s.add(nodeName(i))
		p.peers = []*link{newLink(s.t, p.addr)}
		dir := s.t.TempDir()
		if i == 0 {
			p.disk = newSmallDisk(s.t)
			dir = filepath.Join(p.disk.dir, p.name)
		}
		args := []string{"node", "--name", p.name, "--dir", dir, "--listen", p.addr, "--advertise", p.peers[0].addr, "--secret-file", secret, "--interval", "1s"}
		if i > 0 {
			args = append(args, "--join", strings.Join(join, ","))
		}
		s.runs(p, "ballast", args...)
		p.ready = func() bool { return nodeServing.MatchString(p.log()) }
		s.nodes, join = append(s.nodes, p), append(join, p.peers[0].addr)
	}
	for i := range 2 {
		p := s.add(fmt.Sprint("gateway", i))
		s.gatewayDir = s.t.TempDir()
		s.runs(p, "ballast", "gateway", "--name", p.name, "--dir", s.gatewayDir, "--listen", p.addr, "--join", strings.Join(join, ","),
			"--secret-file", secret, "--postgres", s.linkToPostgres(p), "--interval", "1s", "--repair-delay", "5s")
		p.ready = func() bool { return gatewayServing.MatchString(p.log()) }
		s.gateways = append(s.gateways, p)
	}
}

// number returns the result of a query, or -1 while Postgres is away.
func (s *system) number(query string, args ...any) (n int64) {
	if s.db.QueryRow(s.t.Context(), query, args...).Scan(&n) != nil {
		return -1
	}
	return n
}

// leader waits until the archive and a server agree that it leads.
func (s *system) leader() (leader *part, term int64) {
	s.t.Helper()
	s.await("a server leads", func() bool {
		var url string
		if s.db.QueryRow(s.t.Context(), `SELECT term, url FROM leader`).Scan(&term, &url) != nil {
			return false
		}
		for _, p := range s.servers {
			if url == "http://"+p.addr {
				metrics, _ := page(p.addr, "/metrics")
				leader = p
				return strings.Contains(metrics, "\nballast_leader 1\n") && strings.Contains(metrics, fmt.Sprintf("\nballast_leader_term %d\n", term))
			}
		}
		return false
	})
	return leader, term
}
