//go:build soak && linux && amd64

package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
)

// natsConfigVariable makes this test binary a NATS server with that configuration file.
const natsConfigVariable = "E2E_NATS_CONFIG"

func init() {
	buildFlags = []string{"-overlay=testdata/probe/overlay.json", "-ldflags=-s -w -checklinkname=0"}
	file := os.Getenv(natsConfigVariable)
	if file == "" {
		return
	}
	options, err := natsserver.ProcessConfigFile(file)
	if err != nil {
		panic(err)
	}
	s, err := natsserver.NewServer(options)
	if err != nil {
		panic(err)
	}
	s.ConfigureLogger()
	s.Start()
	s.WaitForShutdown()
	os.Exit(0)
}

// part is one program of the system, through all of its lives.
type part struct {
	*process
	name    string
	command func() *exec.Cmd
	ready   func() bool
	// crash ends it without warning, and quit in good order.
	crash, quit syscall.Signal
	// down is set while it need not be running.
	down bool
	// earlier has the logs of its past lives.
	earlier strings.Builder

	// addr is where it serves, and probe where testdata/probe does.
	addr, probe string
	// nats and postgres are its ways to those, and peers its ways to and from its own kind.
	nats, postgres, peers []*link
	disk                  *smallDisk
}

func (p *part) links() []*link { return slices.Concat(p.nats, p.postgres, p.peers) }

func (p *part) signal(signal syscall.Signal) { check(p.t, p.cmd.Process.Signal(signal)) }

func (p *part) halt(signal syscall.Signal) {
	p.down = true
	p.end(signal)
}

// says returns a condition that holds once the part has logged the text again.
func (p *part) says(text string) func() bool {
	from := len(p.log())
	return func() bool { return strings.Contains(p.log()[from:], text) }
}

var impatient = &http.Client{Timeout: 10 * time.Second}

// page returns the body of a good answer.
func page(addr, path string) (body string, ok bool) {
	response, err := impatient.Get("http://" + addr + path)
	if err != nil {
		return "", false
	}
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	return string(data), err == nil && response.StatusCode == http.StatusOK
}

func answers(addr, path string) func() bool {
	return func() bool {
		_, ok := page(addr, path)
		return ok
	}
}

func (s *system) add(name string) *part {
	p := &part{name: name, crash: syscall.SIGKILL, quit: syscall.SIGTERM, down: true, addr: lastingAddress()}
	s.parts = append(s.parts, p)
	return p
}

// runs makes p one of Ballast's programs, with links of its own to NATS.
func (s *system) runs(p *part, program string, args ...string) {
	var urls string
	p.nats, urls = s.linksToNATS()
	p.probe = lastingAddress()
	model := command(s.t, program, append(args, "--nats", urls)...)
	p.command = func() *exec.Cmd {
		cmd := exec.Command(model.Path, model.Args[1:]...) // without the model's time limit
		cmd.Env = append(slices.Clone(model.Env), "E2E_PROBE="+p.probe, "BALLAST_S3_ACCESS_KEY="+accessKey, "BALLAST_S3_SECRET_KEY="+secretKey)
		cmd.SysProcAttr = &syscall.SysProcAttr{}
		return cmd
	}
}

func (s *system) launch(p *part) {
	if p.process != nil {
		fmt.Fprintf(&p.earlier, "%s== %s\n", p.log(), p.cmd.ProcessState)
	}
	cmd := p.command()
	cmd.SysProcAttr.Pdeathsig = p.crash
	p.process = spawn(s.t, cmd)
}

// revive starts those parts that have ended, and waits until all are ready. Like a
// supervisor, it starts again one that gives up because another is not there yet.
func (s *system) revive(parts ...*part) {
	s.t.Helper()
	for _, p := range parts {
		if p.process == nil || p.ended() {
			s.launch(p)
		}
	}
	for _, p := range parts {
		s.await(p.name+" has started", func() bool {
			if p.ended() {
				s.launch(p)
			}
			return p.ready()
		})
		p.down = false
	}
}

// await polls for a condition, and fails if a part ends by itself meanwhile.
func (s *system) await(what string, condition func() bool) {
	s.t.Helper()
	began := time.Now()
	for poll := time.Tick(100 * time.Millisecond); ; <-poll {
		for _, p := range s.parts {
			if !p.down && p.ended() {
				s.t.Fatalf("%s has ended by itself: %s", p.name, p.cmd.ProcessState)
			}
		}
		if condition() {
			break
		} else if time.Since(began) > 2*time.Minute {
			s.t.Fatalf("gave up waiting until %s", what)
		}
	}
	if took := time.Since(began); took > 3*time.Second {
		s.logf("    %.0fs until %s", took.Seconds(), what)
	}
}

// dismantle ends every part. After a failure it keeps their logs and goroutines.
func (s *system) dismantle() {
	dir := ""
	if s.t.Failed() {
		dir, _ = os.MkdirTemp("", "ballast-soak-logs-") // it must outlast the test
		s.t.Logf("the whole logs are in %s", dir)
	}
	for _, p := range slices.Backward(s.parts) {
		if p.process == nil {
			continue
		}
		_ = p.cmd.Process.Signal(syscall.SIGCONT) // it may have ended
		log, goroutines := p.earlier.String()+p.log(), ""
		if dir != "" && p.probe != "" {
			goroutines, _ = page(p.probe, "/goroutines")
		}
		p.halt(p.crash)
		if dir != "" {
			lines := strings.SplitAfter(log, "\n")
			s.t.Logf("%s last wrote:\n%s", p.name, strings.Join(lines[max(0, len(lines)-4):], ""))
			if err := os.WriteFile(filepath.Join(dir, p.name+".log"), []byte(log+goroutines), 0o600); err != nil {
				s.t.Error(err)
			}
		}
	}
}
