package embedded_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/bus"
	"ballast/internal/bus/bustest"
	"ballast/internal/bus/embedded"
	"ballast/internal/listen"
	"ballast/internal/listen/tlstest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// TestMain doubles as a server that a test can kill. It ends with its parent.
func TestMain(m *testing.M) {
	if dir := os.Getenv("BALLAST_TEST_NATS_DIR"); dir != "" {
		fmt.Println(must(embedded.Start(embedded.Options{Dir: dir, Listen: "127.0.0.1:0"})).URL())
		must(io.Copy(io.Discard, os.Stdin))
		return
	}
	m.Run()
}

func start(t testing.TB, o embedded.Options) *embedded.Server {
	t.Helper()
	s, err := embedded.Start(o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Shutdown)
	return s
}

func write(t *testing.T, contents []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, contents, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestAcknowledgedMessagesSurviveSIGKILL(t *testing.T) {
	dir := t.TempDir()
	child := exec.CommandContext(t.Context(), must(os.Executable()))
	child.Env = append(os.Environ(), "BALLAST_TEST_NATS_DIR="+dir)
	defer must(child.StdinPipe()).Close()
	out := bufio.NewReader(must(child.StdoutPipe()))
	if err := child.Start(); err != nil {
		t.Fatal(err)
	}
	nc := must(bus.Dial(bus.Options{URL: must(out.ReadString('\n'))}, "test"))
	defer nc.Close()
	js := must(jetstream.New(nc))
	must(bus.EnsureStream(t.Context(), js, bus.StreamOptions{}))
	const messages = 300
	for i := range messages {
		if err := bus.Publish(t.Context(), js, bus.ReportSubject("n"), fmt.Append(nil, i), time.Time{}); err != nil {
			t.Fatal(err)
		}
	}
	if err := child.Process.Kill(); err != nil || child.Wait() == nil {
		t.Fatalf("the server was not killed: %v", err)
	}

	local := must(start(t, embedded.Options{Dir: dir}).Connect("test"))
	defer local.Close()
	stream := must(must(jetstream.New(local)).Stream(t.Context(), bus.Stream))
	for i := range messages {
		if m, err := stream.GetMsg(t.Context(), uint64(i+1)); err != nil || string(m.Data) != fmt.Sprint(i) {
			t.Fatalf("message %d: %v, %v", i, m, err)
		}
	}
}

func TestStartSaysWhyItFailed(t *testing.T) {
	taken := strings.TrimPrefix(start(t, embedded.Options{Dir: t.TempDir(), Listen: "127.0.0.1:0"}).URL(), "nats://")
	_, err := embedded.Start(embedded.Options{Dir: t.TempDir(), Listen: taken})
	if !errors.Is(err, syscall.EADDRINUSE) || !strings.Contains(err.Error(), taken) {
		t.Errorf("port in use: %v", err)
	}
	if _, err := embedded.Start(embedded.Options{Dir: t.TempDir(), Listen: ":0"}); !errors.Is(err, listen.ErrExposed) {
		t.Errorf("every interface, without a token: %v", err)
	}
	if _, err := embedded.Start(embedded.Options{Dir: write(t, nil)}); err == nil {
		t.Error("a file was taken for the directory")
	}
}

func TestTokenAndTLS(t *testing.T) {
	ca := tlstest.Authority(t)
	cert, own := ca.CertFile, ca.Issue(t, "host")
	token := write(t, []byte("hunter2\n"))
	s := start(t, embedded.Options{Dir: t.TempDir(), Listen: "127.0.0.1:0", TokenFile: token, CertFile: own.CertFile, KeyFile: own.KeyFile})

	must(bus.Dial(bus.Options{URL: s.URL(), TokenFile: token, CAFile: cert}, "test")).Close()
	must(s.Connect("test")).Close()
	for _, wrong := range []string{"", write(t, []byte("other"))} {
		if _, err := bus.Dial(bus.Options{URL: s.URL(), TokenFile: wrong, CAFile: cert}, "test"); !errors.Is(err, nats.ErrAuthorization) {
			t.Errorf("token file %q: %v", wrong, err)
		}
	}
	if _, err := bus.Dial(bus.Options{URL: s.URL(), TokenFile: token}, "test"); err == nil {
		t.Error("a certificate of no known authority was trusted")
	}
}

func TestAClientThatKeepsBeingRefusedSaysSoOnce(t *testing.T) {
	s := start(t, embedded.Options{Dir: t.TempDir(), Listen: "127.0.0.1:0", TokenFile: write(t, []byte("right"))})
	log := must(os.Create(write(t, nil)))
	defer log.Close()
	nc := must(bus.Connect(bus.Options{URL: s.URL(), TokenFile: write(t, []byte("wrong"))}, "test", slog.New(slog.NewTextHandler(log, nil))))
	defer nc.Close()
	var said string
	bustest.Eventually(t, "it is refused four times", func() bool {
		said = string(must(os.ReadFile(log.Name())))
		return s.Refused()["login"] >= 4 && strings.Contains(said, "--nats-token-file")
	})
	lines := strings.Split(said, "\n")
	for i, line := range lines[1:] {
		if strings.Contains(line, "--nats-token-file") && strings.Contains(lines[i], "--nats-token-file") {
			t.Fatal(said)
		}
	}
}
