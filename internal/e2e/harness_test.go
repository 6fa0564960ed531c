// Package e2e tests the two programs as real processes, on free loopback ports.
package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"ballast/internal/bus/bustest"
	"ballast/internal/dashboards/api"
	"ballast/internal/dashboards/view"
	"ballast/internal/memtemp"
)

const (
	root            = "../.."
	exampleMetrics  = root + "/examples/metrics.csv.gz"
	exampleFeedback = root + "/examples/feedback.csv.gz"
	anyPort         = "127.0.0.1:0"
	// lifetime ends a process that its test has failed to.
	lifetime = 4 * time.Minute
)

var example = []string{exampleMetrics, "--feedback", exampleFeedback, "--qos", "latency_ms:low"}

var binaries string

// buildFlags are added by the build tag soak.
var buildFlags []string

// thorough is set by the build tag soak. Clients then write flat out, and to real disks.
var thorough bool

func TestMain(m *testing.M) {
	var err error
	if binaries, err = os.MkdirTemp("", "ballast-e2e-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binaries)
	// Most tests wait on timers, so more of them can run than there are cores. The command line still wins.
	if err := flag.Set("test.parallel", strconv.Itoa(max(4, runtime.GOMAXPROCS(0)))); err != nil {
		panic(err)
	}
	if !thorough {
		memtemp.Use()
	}
	m.Run()
}

var build = sync.OnceValue(func() error {
	// The test cache sees only what this process looks at, not what "go build" does.
	// Listing a directory records its files' sizes and times.
	for _, dir := range []string{"agent", "cmd", "examples", "internal", "modeler", "policies", "telemetry", "go.mod"} {
		if err := filepath.WalkDir(filepath.Join(root, dir), func(_ string, _ fs.DirEntry, err error) error { return err }); err != nil {
			return err
		}
	}
	args := append([]string{"build", "-buildvcs=false", "-ldflags=-s -w", "-o", binaries}, buildFlags...)
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	if out, err := exec.Command("go", append(args, "ballast/cmd/ballast", "ballast/cmd/ballast-agent")...).CombinedOutput(); err != nil {
		return fmt.Errorf("go build: %w\n%s", err, out)
	}
	return nil
})

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// command prepares a program that sees none of the user's settings.
func command(t testing.TB, program string, args ...string) *exec.Cmd {
	t.Helper()
	check(t, build())
	limit := lifetime
	if _, benchmark := t.(*testing.B); benchmark {
		limit *= 5
	}
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, filepath.Join(binaries, program), args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "BALLAST_") })
	cmd.Env = append(cmd.Env, "XDG_STATE_HOME="+t.TempDir(), "GORACE=atexit_sleep_ms=0")
	return cmd
}

type result struct {
	stdout, stderr string
	code           int
}

func finish(t testing.TB, cmd *exec.Cmd) result {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); !errors.As(err, new(*exec.ExitError)) {
		check(t, err)
	}
	return result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

func succeed(t testing.TB, cmd *exec.Cmd) result {
	t.Helper()
	r := finish(t, cmd)
	if r.code != 0 {
		t.Fatalf("%s: exit code %d\n%s", cmd, r.code, r.stderr)
	}
	return r
}

// ballast runs a command that must succeed.
func ballast(t testing.TB, args ...string) result {
	t.Helper()
	return succeed(t, command(t, "ballast", args...))
}

// refused runs a command that must end with the code and the message, and no result.
func refused(t *testing.T, code int, message string, args ...string) {
	t.Helper()
	if r := finish(t, command(t, "ballast", args...)); r.code != code || !strings.Contains(r.stderr, message) || r.stdout != "" {
		t.Errorf("ballast %s: %+v, want code %d and %q", strings.Join(args, " "), r, code, message)
	}
}

// patiently waits for a condition that starts a process, and so pauses ever longer between tries.
func patiently(t testing.TB, what string, condition func() bool) {
	t.Helper()
	deadline := time.Now().Add(2 * time.Minute)
	for pause := 100 * time.Millisecond; !condition(); pause = min(2*pause, 2*time.Second) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
		<-time.After(pause)
	}
}

func with(args []string, more ...string) []string { return slices.Concat(more, args) }

func parse[T any](t testing.TB, text string) (value T) {
	t.Helper()
	check(t, json.Unmarshal([]byte(text), &value))
	return value
}

func writeFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// process runs in the background until it is ended, or its test is.
type process struct {
	t      testing.TB
	cmd    *exec.Cmd
	exited chan struct{}
	mu     sync.Mutex
	output bytes.Buffer
}

func start(t testing.TB, program string, args ...string) *process {
	t.Helper()
	return background(t, command(t, program, args...))
}

// spawn leaves it to the caller to end the process.
func spawn(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{t: t, cmd: cmd, exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr = p, p
	check(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait() // end reads the code
		close(p.exited)
	}()
	return p
}

func background(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	p := spawn(t, cmd)
	t.Cleanup(func() {
		p.end(syscall.SIGKILL)
		if t.Failed() || strings.Contains(p.log(), "DATA RACE") {
			t.Errorf("%s wrote:\n%s", p.cmd, p.log())
		}
	})
	return p
}

func (p *process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(b)
}

func (p *process) log() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

func (p *process) ended() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

func (p *process) end(signal syscall.Signal) (code int) {
	_ = p.cmd.Process.Signal(signal) // it may have ended already
	<-p.exited
	return p.cmd.ProcessState.ExitCode()
}

func (p *process) stop() {
	p.t.Helper()
	if code := p.end(syscall.SIGTERM); code != 0 {
		p.t.Errorf("exit code %d after SIGTERM", code)
	}
}

// logs waits until the process has written a match, and returns that with its groups.
func (p *process) logs(pattern *regexp.Regexp) []string {
	p.t.Helper()
	bustest.Eventually(p.t, "a process writes "+pattern.String(), func() bool {
		if p.ended() && !pattern.MatchString(p.log()) {
			p.t.Fatalf("%s has ended", p.cmd)
		}
		return pattern.MatchString(p.log())
	})
	return pattern.FindStringSubmatch(p.log())
}

type server struct {
	*process
	t         *testing.T
	url, nats string
}

var serving = regexp.MustCompile(`msg=serving api=(\S+) nats=(\S+)\n`)

// serve needs --nats or --nats-listen among args, to stay off the default port.
func serve(t *testing.T, args ...string) *server {
	t.Helper()
	p := start(t, "ballast", with(args, "serve", "--listen", anyPort)...)
	found := p.logs(serving)
	return &server{p, t, found[1], found[2]}
}

// get asks again after a 503, which a server gives when it is starved of CPU or its leader is changing.
func get[T any](s *server, route string) T {
	s.t.Helper()
	var body []byte
	patiently(s.t, route+" is available", func() bool {
		response, err := http.Get(s.url + "/api/v1/" + route)
		check(s.t, err)
		defer response.Body.Close()
		body, err = io.ReadAll(response.Body)
		check(s.t, err)
		if code := response.StatusCode; code != http.StatusOK && code != http.StatusServiceUnavailable {
			s.t.Fatalf("%s: %s: %s", route, response.Status, parse[api.Failure](s.t, string(body)).Error)
		}
		return response.StatusCode == http.StatusOK
	})
	return parse[T](s.t, string(body))
}

// await returns the first status that meets the condition.
func (s *server) await(what string, condition func(view.Status) bool) view.Status {
	s.t.Helper()
	poll, limit := time.Tick(100*time.Millisecond), time.After(2*time.Minute)
	for {
		status := get[view.Status](s, "status")
		if condition(status) {
			return status
		}
		select {
		case <-poll:
		case <-limit:
			s.t.Fatalf("gave up waiting until %s: %+v", what, status)
		}
	}
}
