package doctor

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"database/sql"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"ballast/internal/collector/archive"
	"ballast/internal/config"
	"ballast/internal/dashboards/view"
	"ballast/internal/pgtest"
	"ballast/internal/storage/catalog"
	"ballast/internal/storage/route/endpoint"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// first holds a report's first finding against what it should be, and empties the report.
func (r *report) first(t *testing.T, result Result, detail string) {
	t.Helper()
	if len(r.found) == 0 || r.found[0].Result != result || !strings.Contains(r.found[0].Detail, detail) || (r.found[0].Advice == "") != (result == OK) {
		t.Errorf("found %+v, want %s with %q", r.found, result, detail)
	}
	r.found = nil
}

func TestOnlyAWrongClockIsCalledWrong(t *testing.T) {
	var r report
	asked := time.Now()
	answered := asked.Add(time.Minute)
	r.clock("it", asked.Add(50*time.Second), asked, answered)
	r.first(t, OK, "agrees")
	r.clock("it", answered.Add(2*time.Second), asked, answered)
	r.first(t, Warning, "2s behind it")
	r.clock("it", asked.Add(-time.Hour), asked, answered)
	r.first(t, Failed, "1h0m0s ahead of it")
	r.nodes([]view.Node{{Name: "a", Health: view.Up}, {Name: "b", Health: view.WrongClock, ClockOffsetSeconds: -90}})
	r.first(t, Failed, ": b (-90s)")
}

func TestSpaceAndDirectories(t *testing.T) {
	var r report
	for free, want := range map[int64]Result{1 << 20: Failed, 1 << 30: Warning, 1 << 38: OK} {
		r.space("disk", free, 1<<40)
		r.first(t, want, "free of")
	}
	file := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(file, nil, 0o700))
	r.directory("it", file)
	r.first(t, Failed, "not a directory")
}

func TestAConsumerBeyondItsStreamAndALoneReplicaAreFound(t *testing.T) {
	s, err := server.NewServer(&server.Options{
		Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: t.TempDir(), NoSigs: true, Cluster: server.ClusterOpts{Name: "test"},
	})
	check(t, err)
	s.Start()
	defer s.Shutdown()
	if !s.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	nc, err := nats.Connect(s.ClientURL(), nats.Timeout(time.Minute))
	check(t, err)
	defer nc.Close()
	js, err := jetstream.New(nc, jetstream.WithDefaultTimeout(time.Minute))
	check(t, err)
	stream, err := js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "BALLAST"})
	check(t, err)
	for _, c := range []jetstream.ConsumerConfig{{Durable: "sound"}, {Durable: "stuck", DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: 100}} {
		_, err = stream.CreateConsumer(t.Context(), c)
		check(t, err)
	}
	var r report
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	checkNATS(ctx, &r, Options{Config: config.File{NATS: config.NATS{URL: s.ClientURL()}}})
	faults := slices.DeleteFunc(r.found, func(f Finding) bool { return f.Result == OK })
	if len(faults) != 2 || !strings.Contains(faults[0].Detail, "stuck is at message 99") || !strings.Contains(faults[1].Detail, "BALLAST has 1 replica") {
		t.Errorf("%+v", faults)
	}
}

func TestStreamsThatOneServerCanStopAreNamed(t *testing.T) {
	var r report
	stream := func(name string, replicas int, peers ...*jetstream.PeerInfo) {
		r.replicas(&jetstream.StreamInfo{Config: jetstream.StreamConfig{Name: name, Replicas: replicas}, Cluster: &jetstream.ClusterInfo{Replicas: peers}})
	}
	stream("BALLASTED", 1)
	stream("BALLAST", 3, &jetstream.PeerInfo{Name: "n2"})
	stream("KV_BALLAST_POLICIES", 1)
	r.first(t, Warning, "KV_BALLAST_POLICIES has 1 replica ")
	stream("BALLAST", 3, &jetstream.PeerInfo{Name: "n2"}, &jetstream.PeerInfo{Name: "n3", Offline: true})
	r.first(t, Warning, "BALLAST lacks its replica on n3")
}

func TestBackEndsAreAskedAndLeftAsTheyAre(t *testing.T) {
	empty, used := t.TempDir(), t.TempDir()
	check(t, os.CopyFS(used, os.DirFS("../../e2e/testdata/store-v1/disk")))
	s3, err := endpoint.Serve(t.Context(), t.TempDir(), "bucket")
	check(t, err)
	defer s3.Close()
	wrongKeys := filepath.Join(t.TempDir(), "keys")
	check(t, os.WriteFile(wrongKeys, []byte("provider not-its-secret\n"), 0o600))
	for _, c := range []struct {
		config.Backend
		result Result
		detail string
	}{
		{config.Backend{Name: "disk", Dir: used}, OK, "belongs to store"},
		{config.Backend{Name: "other", Dir: used}, Failed, `this place is back end "disk"`},
		{config.Backend{Name: "disk", Dir: empty}, Warning, "no store has used it"},
		{config.Backend{Name: "disk", Dir: filepath.Join(empty, "unmounted")}, Failed, "no such file"},
		{config.Backend{Name: "cloud", S3: s3.URL, Bucket: "bucket", KeysFile: s3.KeysFile}, Warning, "no store has used it"},
		{config.Backend{Name: "cloud", S3: s3.URL, Bucket: "bucket", KeysFile: wrongKeys}, Failed, "unauthorised"},
		{config.Backend{Name: "ring", Ring: []string{"127.0.0.1:0"}, Bucket: "b", Catalog: filepath.Join(empty, "ring.db")}, Failed, "127.0.0.1:0"},
	} {
		var r report
		c.Availability = 99
		r.backend(t.Context(), c.Backend, time.Minute)
		r.first(t, c.result, c.detail)
	}
	if left, err := os.ReadDir(empty); err != nil || len(left) > 0 {
		t.Errorf("the checks made %v: %v", left, err)
	}
}

func TestCertificatesAreJudgedByTheirDates(t *testing.T) {
	const day = 24 * time.Hour
	start := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	public, private, err := ed25519.GenerateKey(nil)
	check(t, err)
	var text []byte
	for _, life := range []time.Duration{90 * day, 900 * day} {
		template := &x509.Certificate{NotBefore: start, NotAfter: start.Add(life)}
		der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
		check(t, err)
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...)
	}
	path := filepath.Join(t.TempDir(), "cert.pem")
	check(t, os.WriteFile(path, text, 0o600))
	var r report
	for age, want := range map[time.Duration]Result{-day: Failed, day: OK, 70 * day: Warning, 91 * day: Failed} {
		r.expiry(path, true, start.Add(age))
		r.first(t, want, "2030-0")
	}
	r.expiry(path, false, start.Add(91*day))
	r.first(t, OK, "2032-06-19")
}

func TestSQLiteSchemasAreReadWithoutATrace(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "archive #1.db")
	a, err := archive.OpenSQLite(t.Context(), path)
	check(t, err)
	c, err := catalog.Open(t.Context(), path)
	check(t, err)
	for name := range latestSchema {
		r := report{check: name}
		r.sqlite(t.Context(), path)
		r.first(t, OK, "the latest")
	}
	check(t, errors.Join(a.Close(), c.Close()))

	r := report{check: "archive"}
	for _, step := range []struct {
		change, detail string
		result         Result
	}{
		{`DELETE FROM archive_migrations WHERE version_id > 1`, "schema 1, and the next start", Warning},
		{`UPDATE archive_migrations SET version_id = 99`, "schema 99", Failed},
	} {
		db, err := sql.Open("sqlite", path)
		check(t, err)
		_, err = db.Exec(step.change)
		check(t, errors.Join(err, db.Close()))
		r.sqlite(t.Context(), path)
		r.first(t, step.result, step.detail)
		if !absent(path+"-wal") || !absent(path+"-shm") {
			t.Error("the check left a journal")
		}
	}
	check(t, os.WriteFile(path, []byte(strings.Repeat("rubbish ", 100)), 0o600))
	r.sqlite(t.Context(), path)
	r.first(t, Failed, "not a database")
}

func TestPostgresIsNotMigratedAndItsPasswordNotShown(t *testing.T) {
	url, r := pgtest.URL(t), report{check: "archive"}
	for range 2 {
		r.postgres(t.Context(), url)
		if last := r.found[len(r.found)-1]; last.Check != "clock" || last.Result != OK {
			t.Errorf("%+v", r.found)
		}
		// The tests' own cluster runs without fsync.
		if os.Getenv("BALLAST_TEST_POSTGRES") == "" && !strings.Contains(r.found[1].Detail, "has fsync off") {
			t.Errorf("%+v", r.found)
		}
		r.first(t, OK, "no tables yet")
	}
	a, err := archive.OpenPostgres(t.Context(), url)
	check(t, err)
	check(t, a.Close())
	r.postgres(t.Context(), url)
	r.first(t, OK, "the latest")

	r.postgres(t.Context(), "postgres://ballast:ses%zzame@/ballast?host="+t.TempDir())
	if len(r.found) != 1 || strings.Contains(r.found[0].Detail+r.found[0].Advice, "zzame") {
		t.Errorf("%+v", r.found)
	}
	r.first(t, Failed, "cannot be used")
}
