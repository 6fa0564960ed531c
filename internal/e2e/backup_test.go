package e2e

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"ballast/internal/dashboards/view"
	"ballast/internal/pgtest"
	"ballast/internal/policies/govern"
	"ballast/internal/tooltest"
)

// operator runs the commands of docs/backup.md, with the variables that it names.
type operator struct {
	t                *testing.T
	backup, dir, url string
}

// eachDatabase gives test an operator whose url is empty for SQLite.
func eachDatabase(t *testing.T, test func(*testing.T, *operator)) {
	t.Parallel()
	t.Run("sqlite", func(t *testing.T) {
		t.Parallel()
		tooltest.Need(t, "sqlite3")
		test(t, &operator{t: t, backup: t.TempDir(), dir: t.TempDir()})
	})
	t.Run("postgres", func(t *testing.T) {
		t.Parallel()
		tooltest.Need(t, "pg_dump")
		test(t, &operator{t, t.TempDir(), t.TempDir(), pgtest.URL(t)})
	})
}

// follow runs the first script under the heading for its database.
func (o *operator) follow(sqlite, postgres string) {
	o.t.Helper()
	heading := sqlite
	if o.url != "" {
		heading = postgres
	}
	page, err := os.ReadFile(root + "/docs/backup.md")
	check(o.t, err)
	script := regexp.MustCompile("(?s)\n### " + heading + "\n.*?```sh\n(.*?)```").FindSubmatch(page)
	if script == nil {
		o.t.Fatalf("docs/backup.md has no script under %q", heading)
	}
	runScript(o.t, string(script[1]), "BACKUP="+o.backup, "DIR="+o.dir, "URL="+o.url)
}

// runScript runs a shell script that can call the built programs.
func runScript(t *testing.T, script string, variables ...string) {
	t.Helper()
	sh := exec.CommandContext(t.Context(), "sh", "-euc", script)
	sh.Env = slices.Concat(command(t, "ballast").Env, variables, []string{"PATH=" + binaries + ":" + os.Getenv("PATH")})
	succeed(t, sh)
}

// destroy ruins a SQLite file and leaves its journal, or turns to an empty Postgres database.
func (o *operator) destroy(file string) {
	if o.url != "" {
		o.url = pgtest.URL(o.t)
	} else {
		check(o.t, os.WriteFile(filepath.Join(o.dir, file), []byte("ruined"), 0o600))
	}
}

const oneTransfer = `{"client": "app", "transfers": [{"operation": "read", "duration_seconds": 0.1}]}`

func (s *server) annotate(state int, name string) {
	s.t.Helper()
	request, err := http.NewRequest(http.MethodPut, fmt.Sprintf("%s/api/v1/states/%d/annotation", s.url, state),
		strings.NewReader(`{"name": "`+name+`", "who": "ada"}`))
	check(s.t, err)
	response, err := http.DefaultClient.Do(request)
	check(s.t, err)
	if check(s.t, response.Body.Close()); response.StatusCode != http.StatusOK {
		s.t.Fatal(response.Status)
	}
}

func TestBackupOfTheArchive(t *testing.T) {
	eachDatabase(t, func(t *testing.T, o *operator) {
		where := func() []string { return []string{"--dir", o.dir, "--postgres", o.url} }
		ballast(t, with(with(example, where()...), "import")...)
		run := func() *server { return serve(t, with(where(), "--nats-listen", anyPort)...) }
		s := run()
		s.await("there is a model", func(status view.Status) bool { return status.Model != nil })
		s.annotate(get[view.Model](s, "model").States[0].ID, "kept")
		ballast(t, "policy", "set", "throttle", "--class", "repair", "--keep", "0.5", "--server", s.url)
		model, audit := get[view.Model](s, "models/1"), get[[]govern.Event](s, "audit")

		var sent atomic.Int64
		var before view.Status
		t.Run("under ingest", func(t *testing.T) {
			repeat(t, 5*time.Millisecond, func() error { sent.Add(1); return post(s.url, oneTransfer) })
			imported := get[view.Status](s, "status").Feedback
			before = s.await("feedback comes in", func(status view.Status) bool { return status.Feedback > imported })
			o.follow("Back up SQLite", "Back up Postgres")
		})
		ballast(t, "policy", "revoke", "set-throttle-repair", "--server", s.url)
		s.annotate(model.States[0].ID, "lost")
		s.end(syscall.SIGKILL)

		o.destroy("archive.db")
		o.follow("Restore SQLite", "Restore Postgres")
		s = run()
		after := s.await("the model and the policy are back", func(status view.Status) bool { return status.Model != nil && len(status.Policies) > 0 })
		if after.Samples != before.Samples || after.Nodes != before.Nodes || after.Feedback < before.Feedback || after.Feedback > before.Feedback+sent.Load() {
			t.Errorf("before the backup: %+v\nrestored: %+v", before, after)
		}
		if after.Policies[0].ID != "set-throttle-repair" || o.url != "" && after.Leader.Term < before.Time.Unix() {
			t.Errorf("restored: %+v, led by %+v", after.Policies, after.Leader)
		}
		sameStates(t, "the backup", get[view.Model](s, "models/1"), model)
		if name := get[view.Model](s, "model").States[0].Name; name != "kept" {
			t.Errorf("the annotated state is named %q", name)
		}
		if got := get[[]govern.Event](s, "audit"); len(audit) < 2 || len(got) < len(audit) || !reflect.DeepEqual(got[:len(audit)], audit) {
			t.Errorf("the audit log was\n%+v\nand is\n%+v", audit, got)
		}
		check(t, post(s.url, oneTransfer))
		s.await("the restored archive takes more", func(status view.Status) bool { return status.Feedback > after.Feedback })
		s.stop()
	})
}

func TestBackupOfTheCatalog(t *testing.T) {
	eachDatabase(t, func(t *testing.T, o *operator) {
		s := startSite(t, 1, nil, []string{"--postgres", o.url, "--replicas", "1"})
		o.dir = s.dir
		c := s.client()
		l := newLedger(t, c, 3)
		upload, err := c.CreateMultipartUpload(t.Context(), &s3.CreateMultipartUploadInput{Bucket: bucket, Key: new("unfinished")})
		check(t, err)
		l.unharmed(func() { o.follow("Back up a SQLite catalog", "Back up Postgres") })
		s.gateway.end(syscall.SIGKILL)

		if o.url == "" {
			refused(t, 1, "a rebuild of the catalog has not finished", "store", "gc", "--dir", o.backup)
			diagnose(t, 1, []string{"failed catalog .* is from a backup"}, "--gateway-dir", o.backup, "--config",
				writeFile(t, "c.yaml", "server: {listen: "+anyPort+", nats_listen: "+anyPort+"}"))
		}
		o.destroy("catalog.db")
		o.follow("Restore a SQLite catalog", "Restore a Postgres catalog")
		s.gatewayArgs[1] = o.url
		s.startGateway()
		// Only the backup knows of this.
		_, err = s.client().AbortMultipartUpload(t.Context(), &s3.AbortMultipartUploadInput{Bucket: bucket, Key: upload.Key, UploadId: upload.UploadId})
		check(t, err)
		s.store("gc", "--grace", "0s")
		l.verify()
		healthy(t, s.dir)
	})
}

// NATS syncs a stream and its consumer's position apart, so after a power cut the position can
// lie beyond the stream's end. NATS must set it back, or new messages would seem acknowledged.
func TestPowerCutInNATSCostsNoLaterMessage(t *testing.T) {
	t.Parallel()
	dir, synced := t.TempDir(), t.TempDir()
	var want int64
	send := func(n int) {
		s := serve(t, "--dir", dir, "--nats-listen", anyPort)
		for range n {
			check(t, post(s.url, oneTransfer))
			want++
		}
		s.await("all feedback is archived", func(status view.Status) bool { return status.Feedback == want && status.Backlog == 0 })
		s.stop()
	}
	send(1)
	messages := glob(t, dir, "jetstream", "*", "streams", "BALLAST", "msgs")[0]
	check(t, os.CopyFS(synced, os.DirFS(messages)))
	send(5)
	check(t, os.RemoveAll(messages))
	check(t, os.CopyFS(messages, os.DirFS(synced)))
	send(2)
}
