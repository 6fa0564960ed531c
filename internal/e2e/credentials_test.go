package e2e

import (
	"cmp"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	natsd "github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"
	"go.yaml.in/yaml/v3"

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
	diagnose(t, 0, []string{"ok nats the credentials are for agent a$"}, with(s.credentials(token, "a"), "--server", s.url)...)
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

// outsideNATS starts a NATS with JetStream on a configuration, and returns its address.
func outsideNATS(t *testing.T, configuration string) string {
	options, err := natsd.ProcessConfigFile(writeFile(t, "nats.conf", configuration))
	check(t, err)
	options.Host, options.Port, options.NoSigs = "127.0.0.1", natsd.RANDOM_PORT, true
	options.JetStream, options.StoreDir = true, t.TempDir()
	outside, err := natsd.NewServer(options)
	check(t, err)
	outside.Start()
	t.Cleanup(func() { outside.Shutdown(); outside.WaitForShutdown() })
	if !outside.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	return outside.Addr().String()
}

func TestComposeGivesEachServiceItsOwnCredentials(t *testing.T) {
	t.Parallel()
	read := func(path ...string) []byte {
		text, err := os.ReadFile(filepath.Join(path...))
		check(t, err)
		return text
	}
	secrets := t.TempDir()
	runScript(t, root+`/deploy/docker/make-secrets "$DIR"`, "DIR="+secrets)
	addr := outsideNATS(t, string(read(secrets, "nats.conf")))

	var compose struct {
		Services map[string]struct{ Command, Secrets []string }
	}
	check(t, yaml.Unmarshal(read(root, "compose.yaml"), &compose))
	for service, role := range map[string]bus.Role{
		"server": bus.Server, "agent": bus.Agent, "node1": bus.Node, "node2": bus.Node, "node3": bus.Node, "gateway": bus.Gateway,
	} {
		flags := map[string]string{}
		for _, word := range compose.Services[service].Command {
			flag, value, _ := strings.Cut(word, "=")
			flags[flag] = value
		}
		file, given := filepath.Base(flags["--nats-credentials-file"]), compose.Services[service].Secrets
		nc, err := bus.Dial(bus.Options{URL: addr, CredentialsFile: filepath.Join(secrets, file)}, service)
		check(t, err)
		nc.Close()
		want := bus.User{Role: role, Names: []string{cmp.Or(flags["--name"], flags["--node"], service)}}
		if nc.Opts.User != want.String() || !slices.Contains(given, file) || slices.Contains(given, "nats-token") {
			t.Errorf("%s logs in as %s, and is given %v", want, nc.Opts.User, given)
		}
	}
}
