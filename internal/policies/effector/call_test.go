package effector

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"ballast/internal/config"
	"ballast/policies"
)

func file(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o700); err != nil {
		t.Fatal(err)
	}
	return path
}

func parse(t *testing.T, text string) []config.Effector {
	flags, c := pflag.NewFlagSet("", pflag.ContinueOnError), config.Default()
	config.AddFlag(flags)
	if err := errors.Join(flags.Set("config", file(t, "ballast.yaml", text)), config.Load(flags, &c)); err != nil {
		t.Fatal(err)
	}
	return c.Effectors
}

// cycle runs effectors until the first outcome, stops them, and returns that outcome.
func cycle(t *testing.T, effectors []config.Effector, inForce ...policies.Policy) Outcome {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var outcomes []Outcome
	r := must(New(Options{Effectors: effectors, Store: &directory{path: t.TempDir()}, NotFound: fs.ErrNotExist, Report: func(o Outcome) {
		outcomes = append(outcomes, o)
		cancel()
	}}))
	r.Set(inForce)
	if err := r.Run(ctx); err != nil || len(outcomes) == 0 {
		t.Fatalf("%v, with outcomes %v", err, outcomes)
	}
	return outcomes[0]
}

// The programs here only note their arguments: this checks the examples' form.
func TestExamplesInTheManual(t *testing.T) {
	log, secret := file(t, "log", ""), file(t, "secret", "s3cret\n")
	for _, program := range []string{"ceph", "mc"} {
		path := file(t, program, "#!/bin/sh\necho "+program+` "$@" $MC_HOST_store >>`+log)
		t.Setenv("PATH", filepath.Dir(path)+":"+os.Getenv("PATH"))
	}
	manual := regexp.MustCompile(`/etc/ballast/\S+`).ReplaceAllString(string(must(os.ReadFile("../../../docs/other-storage.md"))), secret)
	for _, example := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(manual, -1) {
		effectors := parse(t, example[1])
		if must(compile(effectors)); effectors[0].Webhook == "" {
			cycle(t, effectors, throttle("t", 0.4), avoid(map[string]float64{"host-2": 0.25, "unlisted": 0}))
		}
	}
	for _, want := range []string{
		"ceph config set osd osd_mclock_profile high_client_ops\nceph config rm osd osd_mclock_profile\n",
		"settings true\nceph config set osd osd_recovery_max_active_hdd 2\nceph config rm osd osd_recovery_max_active_hdd\n",
		`ceph osd primary-affinity osd\.[23] 0.25\nceph osd primary-affinity osd\.[23] 1\n`,
		"store heal max_sleep=1300ms max_io=10 s3cret\nmc admin config set store heal max_sleep=250ms",
	} {
		if got := must(os.ReadFile(log)); !regexp.MustCompile(want).Match(got) {
			t.Errorf("no %q in:\n%s", want, got)
		}
	}
}

func TestCommandsTakeOnlyWhatTheyCanExpress(t *testing.T) {
	all := must(compile(parse(t, `effectors:
  - {name: cluster, kind: throttle, class: repair, apply: [[echo, "{keep}"]], revert: [[echo]]}
  - {name: node, kind: throttle, class: repair, apply: [[echo, "{node}"]], revert: [[echo, "{node}"]]}
  - {name: bucket, kind: throttle, apply: [[echo, "{bucket}", "{rate}"]], revert: [[echo, "{bucket}"]]}`)))
	for _, c := range []struct {
		scope policies.Scope
		rate  float64
		want  string
	}{
		{policies.Scope{Class: policies.Repair}, 0, "cluster"},
		{policies.Scope{}, 0, "cluster"},
		{policies.Scope{Class: policies.Repair, Nodes: []string{"a"}}, 0, "node"},
		{policies.Scope{Bucket: "b"}, 1000, "bucket"},
		{policies.Scope{Bucket: "b"}, 0, ""},
		{policies.Scope{Bucket: "b", Class: policies.Write}, 1000, ""},
		{policies.Scope{Class: policies.Write}, 0, ""},
		{policies.Scope{AccessKey: "k"}, 0, ""},
	} {
		p, got := throttle("t", 0.5), ""
		p.Scope, p.Rate = c.scope, c.rate
		for _, e := range all {
			if settings, _ := e.wanted([]policies.Policy{p}, time.Now()); len(settings) > 0 {
				got += e.Name
			}
		}
		if got != c.want {
			t.Errorf("%+v went to %q", c, got)
		}
	}
}

func TestNamesStayNames(t *testing.T) {
	log := file(t, "log", "")
	command := [][]string{{file(t, "note", "#!/bin/sh\necho \"$1\" >>"+log), "{node}"}}
	for _, node := range []string{"--help", "a b", "a;b", "$(a)", "a\nb", "@a", "a=b", "osd.*", "../a", "{keep}"} {
		o := cycle(t, []config.Effector{{Name: "e", Kind: "avoid-reads", Apply: command, Revert: command}}, avoid(map[string]float64{node: 0}))
		if ran := must(os.ReadFile(log)); !errors.Is(o.Err, errUnsafeValue) || len(ran) > 0 {
			t.Errorf("%q: %v, and ran with %q", node, o.Err, ran)
		}
	}
}

func TestFailingCommands(t *testing.T) {
	t.Setenv("BALLAST_S3_SECRET_KEY", "the server's own")
	e := config.Effector{Name: "e", Kind: "throttle", Class: "repair", Revert: [][]string{{"true"}}, EnvFiles: map[string]string{"TOKEN": file(t, "token", "s3cret")}}
	e.Apply = [][]string{{"sh", "-c", `echo "<$TOKEN><$BALLAST_S3_SECRET_KEY>"; tr -d '"'; exit 3`}, {"false"}}
	got := cycle(t, []config.Effector{e}, throttle("t", 0.5)).String()
	if !strings.Contains(got, `exit status 3; it said "<******><>`) || !strings.Contains(got, "class:repair,keep:0.5") || strings.Contains(got, "false") {
		t.Error(got)
	}
	e.Apply, e.Timeout = [][]string{{"sh", "-c", "sleep 30; true"}}, time.Second
	if o := cycle(t, []config.Effector{e}, throttle("t", 0.5)); !errors.Is(o.Err, context.DeadlineExceeded) {
		t.Error(o)
	}
}

func TestWebhook(t *testing.T) {
	calls := make(chan string, 10)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var c Call
		_ = json.NewDecoder(r.Body).Decode(&c)
		calls <- fmt.Sprintln(r.Header.Get("Authorization"), c.Action, c.Node, c.Value, c.Policies)
		if c.Action == Apply {
			w.Header().Set("Location", "/login")
			http.Error(w, "s3cret has expired", http.StatusFound)
		}
	}))
	defer server.Close()
	e := []config.Effector{{Name: "e", Webhook: server.URL + "/private", TokenFile: file(t, "token", "s3cret"), Value: &config.Scale{Open: 10}}}
	o := cycle(t, e, avoid(map[string]float64{"-a b": 0.2}))
	if !strings.HasSuffix(o.String(), `answered 302: "****** has expired"`) {
		t.Error(o)
	}
	if got := <-calls + <-calls; got != "Bearer s3cret apply -a b 2 [slow]\nBearer s3cret revert -a b 10 [slow]\n" {
		t.Error(got)
	}
	server.Close()
	if err := must(compile(e))[0].call(t.Context(), Call{}); err == nil || strings.Contains(err.Error(), "private") {
		t.Errorf("with the webhook away: %v", err)
	}
}

func TestAnEffectorTakesEveryClassAndOnlyItsOwn(t *testing.T) {
	classes := []policies.Class{policies.Read, policies.Write, policies.Repair, policies.Site}
	for _, own := range classes {
		all, err := compile([]config.Effector{{Name: "e", Kind: "throttle", Class: string(own), Webhook: "http://h"}})
		if err != nil {
			t.Fatal(err)
		}
		for _, class := range classes {
			got := all[0].settings(policies.Policy{Kind: policies.Throttle, Scope: policies.Scope{Class: class}, Keep: 0.5})
			if (len(got) == 1) != (class == own) {
				t.Errorf("an effector for %s makes %+v of a throttle on %s", own, got, class)
			}
		}
	}
}

func TestBadConfigurationSaysWhatToDo(t *testing.T) {
	const throttles = "name: e, kind: throttle, class: repair, "
	for text, want := range map[string]string{
		`webhook: "http://h"`:                     "needs a name",
		`name: e, webhook: "http://h"}, {name: e`: "two effectors",
		`name: e`:                                                             "either a webhook",
		`name: e, kind: slow`:                                                 "write throttle",
		`name: e, webhook: "h/x"`:                                             "must be a URL",
		`name: e, webhook: "https://u:p@h"`:                                   "token_file instead",
		`name: e, webhook: "http://h", token_file: t`:                         "use https",
		`name: e, webhook: "https://h", token_file: /absent`:                  "token_file:",
		`name: e, webhook: "https://h", timeout: 1h`:                          "timeout must",
		`name: e, webhook: "https://h", value: {closed: -1}`:                  "not negative",
		`name: e, kind: avoid-reads, apply: [[echo]], revert: [[echo]]`:       "need {node}",
		`name: e, kind: throttle, apply: [[echo]], revert: [[echo]]`:          "which traffic",
		throttles + `apply: [[echo]]`:                                         "revert commands",
		throttles + `apply: [[echo hello]], revert: [[echo]]`:                 "items of a list",
		throttles + `apply: [["{node}"]], revert: [[echo]]`:                   "start with a program",
		throttles + `apply: [[echo, "{host}"]], revert: [[echo]]`:             "{host} is not known",
		throttles + `apply: [[echo, "{node}"]], revert: [[echo]]`:             "both apply and revert",
		throttles + `apply: [[echo, "{value}"]], revert: [[echo]]`:            "needs a scale",
		throttles + `apply: [[echo]], revert: [[echo, "{keep}"]]`:             "revert: {keep}",
		throttles + `apply: [[sh, -ec, "echo {keep}"]], revert: [[echo]]`:     "inside a shell script",
		throttles + `apply: [[echo]], revert: [[echo]], env_files: {A: /nil}`: "env_files.A",
	} {
		if _, err := New(Options{Effectors: parse(t, "effectors: [{"+text+"}]")}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", text, err, want)
		}
	}
}
