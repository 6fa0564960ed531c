package pgtest

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// TLSAddr starts a cluster for this test alone, and returns its address on loopback. There
// it admits the user ballast only over TLS, and only with a certificate that the authority
// in caFile has signed for that name. It skips the test as URL does.
func TLSAddr(t testing.TB, caFile, certFile, keyFile string) string {
	t.Helper()
	bin := programs(t)
	c, err := startCluster(bin)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.lifeline.Close() })

	_, err = c.put("pg_hba.conf", []byte("hostssl all all 127.0.0.1/32 cert\n"))
	var owner *syscall.Credential
	for name, source := range map[string]string{"root.crt": caFile, "server.crt": certFile, "server.key": keyFile} {
		content, unread := os.ReadFile(source)
		var unwritten error
		owner, unwritten = c.put(name, content)
		err = errors.Join(err, unread, unwritten)
	}
	if err != nil {
		t.Fatal(err)
	}
	// Postgres cannot pick a port itself, and another process may take the one picked for it.
	for range 3 {
		var addr string
		if addr, err = c.restartWithTLS(t.Context(), bin, owner); err == nil {
			return addr
		}
	}
	t.Fatal(err)
	return ""
}

// put writes a file into the data directory, and returns its owner if that is another user.
func (c *cluster) put(name string, content []byte) (*syscall.Credential, error) {
	path := filepath.Join(c.dir, "data", name)
	if err := os.WriteFile(path, content, 0o600); err != nil || os.Geteuid() != 0 {
		return nil, err
	}
	return giveToNobody(path)
}

func (c *cluster) restartWithTLS(ctx context.Context, bin string, owner *syscall.Credential) (addr string, err error) {
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	addr = l.Addr().String()
	_, port, err := net.SplitHostPort(addr)
	if err := errors.Join(err, l.Close()); err != nil {
		return "", err
	}
	log := filepath.Join(c.dir, "log")
	cmd := exec.CommandContext(ctx, filepath.Join(bin, "pg_ctl"), "-D", filepath.Join(c.dir, "data"), "-l", log, "-w", "-t", "120", "restart",
		"-o", "-k "+c.dir+" -p "+port+" -c listen_addresses=127.0.0.1 -c fsync=off -c ssl=on -c ssl_ca_file=root.crt")
	cmd.Dir, cmd.SysProcAttr = "/", &syscall.SysProcAttr{Credential: owner}
	if err := cmd.Run(); err != nil {
		said, _ := os.ReadFile(log)
		return "", fmt.Errorf("restart the test Postgres with TLS: %w\n%s", err, said)
	}
	return addr, nil
}
