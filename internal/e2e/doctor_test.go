package e2e

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ballast/internal/server/doctor"
)

// diagnose runs the doctor, and holds it to an exit code and to a finding for each
// pattern, which is matched against "RESULT CHECK DETAIL".
func diagnose(t *testing.T, code int, patterns []string, args ...string) {
	t.Helper()
	r := finish(t, command(t, "ballast", with(args, "doctor", "--json", "--timeout", "2m")...))
	report := parse[struct {
		OK       bool
		Findings []doctor.Finding
	}](t, r.stdout)
	if r.code != code || report.OK != (code == 0) || strings.Contains(r.stdout+r.stderr, "sesame") {
		t.Errorf("want exit code %d and no secret: %+v", code, r)
	}
	for _, pattern := range patterns {
		if !slices.ContainsFunc(report.Findings, func(f doctor.Finding) bool {
			return regexp.MustCompile("^"+pattern).MatchString(fmt.Sprint(f.Result, " ", f.Check, " ", f.Detail)) && (f.Advice == "") == (f.Result == doctor.OK)
		}) {
			t.Errorf("nothing matches %q in %s", pattern, r.stdout)
		}
	}
}

func TestDoctorTellsAHealthySiteFromASickOne(t *testing.T) {
	t.Parallel()
	dir, node := t.TempDir(), lastingAddress()
	token, wrong := writeFile(t, "token", "sesame, of sixteen bytes"), writeFile(t, "wrong", "sesame, but another one")
	check(t, os.Chmod(wrong, 0o644))
	s := serve(t, "--dir", dir, "--nats-listen", anyPort, "--token-file", token, "--nats-token-file", token)
	n := start(t, "ballast", "node", "--dir", t.TempDir(), "--listen", node, "--name", "n1", "--secret-file", token, "--log-format", "json")
	if first := parse[struct{ Level string }](t, n.logs(regexp.MustCompile(`.*"` + node + `".*\n`))[0]); first.Level != "INFO" {
		t.Errorf("the node's log is not JSON: %s", n.log())
	}
	unmade := filepath.Join(t.TempDir(), "unmade")
	site := func(secret string, more ...string) []string {
		return with(more, "--server", s.url, "--nats", s.nats, "--join", node, "--dir", dir, "--gateway-dir", unmade,
			"--token-file", secret, "--nats-token-file", secret, "--secret-file", secret)
	}

	diagnose(t, 0, []string{
		"ok configuration", `\w+ directory the gateway's .* yet to be made`, "ok secret", "ok nats", "ok archive .* the latest", "ok server",
		"ok clock .* NATS", "ok clock .* the server", `\w+ store node n1 `,
	}, site(token)...)
	if _, err := os.Stat(unmade); err == nil {
		t.Error("the doctor made a directory")
	}
	diagnose(t, 1, []string{
		"failed configuration model: ", "failed configuration server.listen: ", "failed certificate", "warning secret .* mode 644",
		"failed nats .*uthorization", "failed server .* token", "failed store .*unauthorised",
	}, site(wrong, "--config", writeFile(t, "c.yaml", "model: {max_states: 99}\nserver: {listen: nowhere}\nnotify: {ca_file: "+wrong+"}"))...)
	diagnose(t, 1, []string{
		"failed configuration server: --history", "failed configuration effectors: ", "failed configuration notify: ", "failed configuration placement: ",
		"failed configuration nfs: ", "failed configuration proxy: ", "failed configuration site: ",
	}, site(token, "--config", writeFile(t, "c.yaml", `
server: {history: 3}
effectors: [{name: hook}]
notify: {risk: 2}
placement: {method: guess}
nfs: {allow: [everyone]}
proxy: {upstream: "ftp://127.0.0.1"}
site: {parents: ["http://127.0.0.1:0"], max_staleness: -1s}
`))...)
	diagnose(t, 1, []string{`failed configuration .*c.yaml:1: .*unknown key "sever"`}, site(token, "--config", writeFile(t, "c.yaml", "sever: {}"))...)
}

func TestDoctorGivesUpOnWhatNeverAnswers(t *testing.T) {
	t.Parallel()
	mute, err := net.Listen("tcp", anyPort)
	check(t, err)
	defer mute.Close()
	addr := mute.Addr().String()
	diagnose(t, 1, []string{"failed nats", "failed archive", "failed server", "failed store"}, "--timeout", "100ms",
		"--server", "http://ada:sesame@"+addr, "--nats", "nats://sesame@"+addr, "--postgres", "postgres://ada:sesame@"+addr+"/db", "--join", addr)
}
