package e2e

import (
	"database/sql"
	"errors"
	"io"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"ballast/internal/storage/bill"
	"ballast/internal/storage/upkeep"
)

// The packages' own fixtures treat metadata, settings and notes as opaque. This store was
// written by the program, so it holds what the gateway, the guarantees and upkeep put in them.
func TestAStoreOfTheFirstReleaseServes(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS("testdata/store-v1")))
	dump, err := os.ReadFile(filepath.Join(dir, "catalog.sql"))
	check(t, err)
	db, err := sql.Open("sqlite", filepath.Join(dir, "catalog.db"))
	check(t, err)
	_, err = db.Exec(string(dump))
	check(t, errors.Join(err, db.Close()))
	run := func(args ...string) string {
		t.Helper()
		cmd := command(t, "ballast", append(args, "--dir", dir)...)
		cmd.Dir = dir // gateway.json names its back end by a relative path
		return succeed(t, cmd).stdout
	}

	const guarantee = "99% available"
	if b := parse[bill.Bill](t, run("bill", "--json", "--last", "876000h")); len(b.Accounts) == 0 ||
		b.Accounts[0].Name != guarantee || b.Accounts[0].Reads != 2 || b.Accounts[0].WriteCost != 0.024 {
		t.Errorf("the bill: %+v", b)
	}
	if h := parse[upkeep.Health](t, run("store", "nodes", "--json")); len(h.Nodes) != 1 || h.Passes[upkeep.Repair].Records != 2 {
		t.Errorf("upkeep's notes: %+v", h)
	}
	for _, of := range []string{"bucket", "bucket/note"} {
		if shown := run("guarantee", "show", of); !strings.Contains(shown, guarantee) {
			t.Errorf("the guarantee of %s: %s", of, shown)
		}
	}

	gateway := withKeys(t, "gateway", "--dir", dir, "--listen", anyPort, "--config",
		writeFile(t, "c.yaml", "backends: [{name: disk, availability: 99.9%, dir: '"+filepath.Join(dir, "disk")+"'}]"))
	c := s3Client(gateway.logs(regexp.MustCompile(`msg=serving s3=(\S+) `))[1], accessKey, secretKey)
	read := func(key string, version *string, want string) *s3.GetObjectOutput {
		t.Helper()
		o, err := c.GetObject(t.Context(), &s3.GetObjectInput{Bucket: bucket, Key: &key, VersionId: version, ChecksumMode: types.ChecksumModeEnabled})
		check(t, err)
		body, err := io.ReadAll(o.Body)
		if check(t, errors.Join(err, o.Body.Close())); string(body) != want {
			t.Errorf("%s holds %q", key, body)
		}
		return o
	}
	read("note", new("0006630c5739947c4WSLVKS3"), "first")
	if o := read("note", nil, "second"); aws.ToString(o.ChecksumCRC32) != "th8RaQ==" || aws.ToString(o.ContentType) != "text/plain" ||
		aws.ToString(o.CacheControl) != "max-age=60" || !maps.Equal(o.Metadata, map[string]string{"colour": "blue"}) {
		t.Errorf("%+v", o)
	}
	if o := read("parts", nil, "one part"); aws.ToString(o.ChecksumSHA256) != "IbtnxFnY6M5Kb8IwADOOCCafov/saZiEPHbKBvt8YV0=-1" ||
		aws.ToString(o.ETag) != `"496e3d87d1723822c46f1ffe2e15c1a6-1"` {
		t.Errorf("%+v", o)
	}
	roundTrip(t, c, c)
	gateway.stop()
}
