package gateway_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"ballast/internal/must"
	"ballast/internal/storage/gateway"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/enginetest"
)

// tree has the names that clients and servers most often disagree on, and a file of several parts.
var tree = map[string][]byte{
	"plain.txt":             []byte("plain"),
	"empty":                 {},
	"with space.txt":        []byte("space"),
	"a+b=c&d.txt":           []byte("plus"),
	"100%25 sure%.txt":      []byte("percent"),
	"q?#'(x)~,;@$.txt":      []byte("marks"),
	"日本語/résumé 😀.txt":      []byte("unicode"),
	"deep/er/and deeper/+":  noise(1, 70_000),
	"deep/er.txt":           []byte("sorts before its neighbour"),
	"large +file/parts.bin": noise(2, 5<<20+1000),
}

const largeKey = "tree/large +file/parts.bin"

// thorough adds steps for the clients that take a second to start.
var thorough bool

// tool runs one client against a fixture, with settings as in docs/s3.md.
type tool struct {
	*fixture
	path, home string
	env        []string
}

func newTool(t *testing.T, name string) *tool {
	t.Helper()
	// Debian's package comes before any shim on PATH.
	path, err := exec.LookPath("/usr/bin/" + name)
	if err != nil {
		path, err = exec.LookPath(name)
	}
	if err != nil && os.Getenv("BALLAST_REQUIRE_S3_CLIENTS") != "" {
		t.Fatalf("BALLAST_REQUIRE_S3_CLIENTS is set: %v", err)
	} else if err != nil {
		t.Skipf("%s is not installed", name)
	}
	c := &tool{fixture: start(t), path: path, home: t.TempDir()}
	c.env = []string{
		"HOME=" + c.home, "TMPDIR=" + c.home, "PATH=/usr/bin:/bin", "LC_ALL=C.UTF-8", "AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=" + alice.Access, "AWS_SECRET_ACCESS_KEY=" + alice.Secret, "AWS_DEFAULT_REGION=" + region,
	}
	for name, data := range tree {
		c.write(filepath.Join("in", name), data)
	}
	return c
}

func (c *tool) write(name string, data []byte) {
	path := filepath.Join(c.home, name)
	c.ok(os.MkdirAll(filepath.Dir(path), 0o700))
	c.ok(os.WriteFile(path, data, 0o600))
}

func (c *tool) try(args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(c.ctx, 3*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, c.path, args...)
	cmd.Dir, cmd.Env = c.home, c.env
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func (c *tool) run(args ...string) string {
	c.Helper()
	out, err := c.try(args...)
	if err != nil {
		c.Fatalf("%s %q: %v\n%s", c.path, args, err, out)
	}
	return out
}

// refused runs a command that has the wrong secret.
func (c *tool) refused(args ...string) {
	c.Helper()
	if out, err := c.try(args...); err == nil || !strings.Contains(out, "request signature we calculated does not match") {
		c.Errorf("%q with a wrong secret: %v\n%s", args, err, out)
	}
}

func (c *tool) restored(dir string) {
	c.Helper()
	root, got := os.DirFS(filepath.Join(c.home, dir)), map[string][]byte{}
	c.ok(fs.WalkDir(root, ".", func(name string, d fs.DirEntry, err error) error {
		if err == nil && !d.IsDir() {
			got[name], err = fs.ReadFile(root, name)
		}
		return err
	}))
	c.sameTree(got)
}

func (f *fixture) sameTree(got map[string][]byte) {
	f.Helper()
	if !maps.EqualFunc(got, tree, bytes.Equal) {
		f.Errorf("the tree came back changed, with the names %q", slices.Sorted(maps.Keys(got)))
	}
}

// uploaded checks the names in the store, since a client could undo on the way back what went wrong on the way in.
func (f *fixture) uploaded(bucket string) {
	f.Helper()
	for name, data := range tree {
		o, err := f.store.Stat(f.ctx, bucket, "tree/"+name, "")
		f.ok(err)
		equal(f, name+" size", int(o.Size), len(data))
		equal(f, name+" is in parts", len(o.PartSizes) > 1, o.Key == largeKey)
	}
}

func (f *fixture) removed(bucket string) {
	f.Helper()
	equal(f, "status of the removed bucket", f.do("HEAD /"+bucket, "").status, 404)
}

func TestClientAWSCLI(t *testing.T) {
	c := newTool(t, "aws")
	c.write(".aws/config", []byte("[default]\ns3 =\n  multipart_threshold = 5MB\n  multipart_chunksize = 5MB\n"))
	cli := func(args ...string) []string { return append([]string{"--endpoint-url", c.url, "s3"}, args...) }
	c.run(cli("sync", "in", "s3://bkt/tree")...)
	c.uploaded("bkt")
	// The copy of the large file asks for its tags, and then copies parts.
	c.run(cli("mv", "--recursive", "--page-size", "3", "s3://bkt/tree", "s3://bkt/moved")...)
	c.lacks(largeKey)
	c.run(cli("sync", "s3://bkt/moved", "out")...)
	c.restored("out")
	if !thorough {
		return
	}
	url := strings.TrimSpace(c.run(cli("presign", "s3://bkt/moved/a+b=c&d.txt")...))
	equal(c.fixture, "presigned body", c.send(must.Get(http.NewRequest(http.MethodGet, url, nil))).body, "plus")
	c.env = append(c.env, "AWS_SECRET_ACCESS_KEY=wrong")
	c.refused(cli("cp", "in/large +file/parts.bin", "s3://bkt/key")...)
}

func TestClientRclone(t *testing.T) {
	c := newTool(t, "rclone")
	c.write(".config/rclone/rclone.conf", fmt.Appendf(nil,
		"[ballast]\ntype = s3\nprovider = Other\nendpoint = %s\nregion = %s\naccess_key_id = %s\nsecret_access_key = %s\nlist_url_encode = true\n",
		c.url, region, alice.Access, alice.Secret))
	c.env = append(c.env, "RCLONE_S3_UPLOAD_CUTOFF=5M", "RCLONE_S3_COPY_CUTOFF=5M", "RCLONE_S3_LIST_CHUNK=2", "RCLONE_RETRIES=1", "RCLONE_LOW_LEVEL_RETRIES=1")
	c.run("mkdir", "ballast:made")
	c.run("sync", "in", "ballast:made/tree")
	c.uploaded("made")
	c.run("move", "ballast:made/tree", "ballast:made/moved")
	c.run("check", "in", "ballast:made/moved")
	c.run("sync", "ballast:made/moved", "out")
	c.restored("out")
	c.refused("lsd", "--s3-secret-access-key", "wrong", "ballast:made")
	c.run("purge", "ballast:made")
	c.removed("made")
}

func TestClientRestic(t *testing.T) {
	c := newTool(t, "restic")
	c.env = append(c.env, "RESTIC_REPOSITORY=s3:"+c.url+"/made/repo", "RESTIC_PASSWORD=password")
	c.run("init")
	c.run("backup", "in")
	c.run("restore", "--no-cache", "latest", "--target", "out")
	c.restored("out/in")
	locks := must.Get(c.store.List(c.ctx, "made", store.Query{Prefix: "repo/locks/"}))
	equal(c.fixture, "locks left", len(locks.Entries), 0)
	if !thorough {
		return
	}
	c.run("check", "--read-data")
	c.env = append(c.env, "AWS_SECRET_ACCESS_KEY=wrong")
	if out, err := c.try("snapshots"); err == nil {
		t.Errorf("a wrong secret lists snapshots:\n%s", out)
	}
}

func TestClientS3cmd(t *testing.T) {
	c := newTool(t, "s3cmd")
	c.write(".s3cfg", fmt.Appendf(nil,
		"[default]\nhost_base = %s\nhost_bucket = %[1]s\nuse_https = False\nbucket_location = %s\naccess_key = %s\nsecret_key = %s\nmultipart_chunk_size_mb = 5\n",
		c.addr, region, alice.Access, alice.Secret))
	c.run("mb", "s3://made")
	// It warns, and goes on, if an ETag is not the MD5.
	out := c.run("sync", "in/", "s3://made/tree/")
	c.uploaded("made")
	out += c.run("mv", "--recursive", "s3://made/tree/", "s3://made/moved/")
	out += c.run("info", "s3://made/moved/plain.txt")
	out += c.run("sync", "s3://made/moved/", "out/")
	c.restored("out")
	if strings.Contains(out, "MD5 Sums don't match") || strings.Contains(out, "MD5 signatures do not match") || strings.Contains(out, "ERROR") {
		t.Errorf("s3cmd complains:\n%s", out)
	}
	c.refused("--secret_key", "wrong", "ls", "s3://made")
	c.run("rb", "--recursive", "--force", "s3://made")
	c.removed("made")
}

// The SDK sends checksums as headers in the clear, and as trailers over TLS.
func TestClientGoSDK(t *testing.T) {
	for name, open := range map[string]func(*testing.T) *fixture{"clear": start, "TLS": startTLS} {
		t.Run(name, func(t *testing.T) {
			f := open(t)
			for name, data := range tree {
				if key := "tree/" + name; key != largeKey {
					f.put(key, data)
					continue
				}
				u := f.upload(largeKey)
				var parts []types.CompletedPart
				for chunk := range slices.Chunk(data, 5<<20) {
					parts = append(parts, f.part(u, int32(len(parts)+1), chunk))
				}
				must.Get(f.CompleteMultipartUpload(f.ctx, completion(u, parts...)))
			}
			f.uploaded(*bkt)
			got := map[string][]byte{}
			for _, key := range listers["v2"](f, "tree/", "", 3, "") {
				out := must.Get(f.GetObject(f.ctx, &s3.GetObjectInput{Bucket: bkt, Key: &key}))
				got[strings.TrimPrefix(key, "tree/")] = must.Get(io.ReadAll(out.Body))
				f.ok(out.Body.Close())
			}
			f.sameTree(got)
			stranger := f.client(gateway.Key{Access: alice.Access, Secret: "wrong"})
			equal(f, "wrong secret", code(stranger.ListBuckets(f.ctx, nil)), "SignatureDoesNotMatch")
		})
	}
}

func startTLS(t *testing.T) *fixture {
	t.Parallel()
	// This server is made only for its certificate, and a client that trusts it.
	source := httptest.NewTLSServer(nil)
	source.Close()
	f := serve(t, enginetest.New(t), gateway.Options{TLS: source.TLS})
	f.url, f.web = "https://"+f.addr, source.Client()
	f.Client = f.client(alice)
	return f
}
