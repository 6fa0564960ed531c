// Package pgtest gives tests an empty database on a real Postgres server.
package pgtest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	urlVariable     = "BALLAST_TEST_POSTGRES"
	requireVariable = "BALLAST_REQUIRE_POSTGRES"

	// patience is generous because CI machines start many clusters at once.
	patience = 2 * time.Minute
)

var errNoPostgres = errors.New("no Postgres to test with: install it so that initdb can be found, or set " +
	urlVariable + " to the URL of a server where databases may be created")

var sharedCluster = sync.OnceValues(func() (*cluster, error) {
	bin, ok := findPrograms()
	if !ok {
		return nil, errNoPostgres
	}
	return startCluster(bin)
})

// URL returns the address of a new, empty database that lasts as long as the
// test. It is on the server that BALLAST_TEST_POSTGRES names, or else in a
// throwaway cluster that ends with the test binary. With neither, the test is
// skipped, or fails if BALLAST_REQUIRE_POSTGRES is set.
func URL(t testing.TB) string {
	t.Helper()
	server := os.Getenv(urlVariable)
	if server == "" {
		c, err := sharedCluster()
		if errors.Is(err, errNoPostgres) && os.Getenv(requireVariable) == "" {
			t.Skip(err)
		}
		if err != nil {
			t.Fatal(err)
		}
		server = c.url()
	}
	u, err := url.Parse(server)
	if err != nil || !strings.HasPrefix(u.Scheme, "postgres") {
		t.Fatalf("%s must be a URL such as postgres://user:password@localhost/postgres", urlVariable)
	}

	name := "ballast_test_" + strings.ToLower(rand.Text())
	if err := execute(server, "CREATE DATABASE "+name+" TEMPLATE template0"); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := execute(server, "DROP DATABASE "+name+" WITH (FORCE)"); err != nil {
			t.Error(err)
		}
	})
	u.Path = "/" + name
	return u.String()
}

// Own makes a cluster in dir for a test that stops and starts Postgres itself. The function
// that it returns prepares a server on that port of loopback, which admits the user ballast.
// It skips the test as URL does.
func Own(t testing.TB, dir, port string) func() *exec.Cmd {
	t.Helper()
	bin := programs(t)
	var owner *syscall.Credential
	if os.Geteuid() == 0 {
		var err error
		if owner, err = giveToNobody(dir); err != nil {
			t.Fatal(err)
		}
	}
	command := func(program string, args ...string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(bin, program), append(args, "-D", filepath.Join(dir, "data"))...)
		cmd.Dir, cmd.SysProcAttr = "/", &syscall.SysProcAttr{Credential: owner}
		return cmd
	}
	if out, err := command("initdb", "-U", "ballast", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync").CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}
	return func() *exec.Cmd {
		return command("postgres", "-h", "127.0.0.1", "-p", port, "-k", "", "-c", "fsync=off", "-c", "max_connections=300")
	}
}

// programs returns the directory of Postgres's programs, or ends the test.
func programs(t testing.TB) string {
	t.Helper()
	bin, ok := findPrograms()
	if !ok && os.Getenv(requireVariable) == "" {
		t.Skip(errNoPostgres)
	} else if !ok {
		t.Fatal(errNoPostgres)
	}
	return bin
}

func execute(server, statement string) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	conn, err := pgx.Connect(ctx, server)
	if err != nil {
		return fmt.Errorf("connect to the test Postgres: %w", err)
	}
	if _, err = conn.Exec(ctx, statement); err != nil {
		err = fmt.Errorf("%s: %w", statement, err)
	}
	return errors.Join(err, conn.Close(ctx))
}
