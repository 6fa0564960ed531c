package e2e

import (
	"regexp"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/internal/dashboards/view"
	"ballast/internal/policies/enforce"
)

// credentials makes some, and returns the flags that use them.
func (s *server) credentials(token string, args ...string) []string {
	file := writeFile(s.t, "credentials", ballast(s.t, with(args, "credentials", "--nats-token-file", token)...).stdout)
	return []string{"--nats", s.nats, "--nats-credentials-file", file}
}

func TestAStoreJoinsTheLoopWithCredentials(t *testing.T) {
	t.Parallel()
	token := writeFile(t, "token", "a token that is long enough\n")
	s := serve(t, "--nats-listen", anyPort, "--nats-token-file", token)
	as := func(role, name string) []string {
		return with(s.credentials(token, name, "--role", role), "--interval", "300ms", "--name", name)
	}
	c := makeBucket(t, startSite(t, 1, as("node", "n0"), with(as("gateway", "gw"), "--replicas", "1")).client())
	roundTrip(t, c, c)
	s.await("both report, with feedback", func(s view.Status) bool { return s.NodesUp == 2 && s.Feedback >= 2 })
	nc, err := bus.Dial(bus.Options{URL: s.nats, TokenFile: token}, "test")
	check(t, err)
	defer nc.Close()
	js, err := jetstream.New(nc)
	check(t, err)
	bustest.Eventually(t, "both follow policies, and the store's health is known", func() bool {
		reports, _ := enforce.Reports(t.Context(), js)
		return len(reports) == 2 && len(get[[]view.Store](s, "stores")) == 1
	})
	if n := s.metric(`ballast_bus_refusals_total{reason="permission"}`); n != 0 {
		t.Errorf("NATS refused them %g times", n)
	}
}

func TestAgentsReportOnlyAsThemselvesAndKeepWhatIsRefused(t *testing.T) {
	t.Parallel()
	token := writeFile(t, "token", "a token that is long enough\n")
	s := serve(t, "--nats-listen", anyPort, "--nats-token-file", token)
	credentials := func(args ...string) []string { return s.credentials(token, args...) }
	dir := t.TempDir()
	agent := func(credentials []string, more ...string) *process {
		return start(t, "ballast-agent", slices.Concat(credentials, more, []string{"--dir", dir, "--node", "osd-1", "--interval", "200ms"})...)
	}
	node := func(name string) (n view.Node) {
		bustest.Eventually(t, name+" is archived", func() bool {
			nodes := get[[]view.Node](s, "nodes")
			i := slices.IndexFunc(nodes, func(n view.Node) bool { return n.Name == name })
			if i >= 0 {
				n = nodes[i]
			}
			return i >= 0
		})
		return n
	}

	wrong := agent(credentials("osd-2"))
	wrong.logs(regexp.MustCompile(`they wait in the spool.*for agent \\"osd-2\\", and this is \\"osd-1\\"`))
	wrong.stop()
	stopped := time.Now()
	right := agent(credentials("osd-1"))
	if first := node("osd-1").First; !first.Before(stopped) {
		t.Errorf("the first report is of %s, so those made before %s were lost", first, stopped)
	}

	ballast(t, "credentials", "osd-1", "--revoke", "--nats-token-file", token)
	right.logs(regexp.MustCompile(`are revoked`))
	right.end(syscall.SIGTERM)

	others := []string{"--config", writeFile(t, "agent.yaml", "agent:\n  exec:\n    - {name: drives, command: [echo, 'queue 1'], node: drive-1}\n")}
	unfit := agent(credentials("osd-1"), others...)
	unfit.logs(regexp.MustCompile(`do not cover reports of other nodes.*--role relay`))
	unfit.stop()
	agent(credentials("osd-1", "--role", "relay"), others...)
	node("drive-1")

	ballast(t, with(credentials("import", "--role", "relay"), "import", writeFile(t, "old.csv", "time,node,cpu\n2024-01-01T00:00:00Z,old,1\n2024-01-01T00:01:00Z,old,2\n"))...)
	node("old")
}
