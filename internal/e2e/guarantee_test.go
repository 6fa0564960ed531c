package e2e

import (
	"bytes"
	"fmt"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"ballast/internal/storage/bill"
	"ballast/internal/storage/route/endpoint"
	"ballast/internal/storage/upkeep"
)

func TestCopiesOwedAtAKillAreMadeByTheNextGateway(t *testing.T) {
	t.Parallel()
	const asked = "99.99% available, 90% of reads within 20s"
	ctx, dir, addr := t.Context(), t.TempDir(), lastingAddress()
	provider, err := endpoint.Serve(ctx, t.TempDir(), "cheap", "dear")
	check(t, err)
	t.Cleanup(func() { check(t, provider.Close()) })
	proxy := provider.Proxy()
	flaky := httptest.NewServer(proxy)
	t.Cleanup(flaky.Close)
	file := writeFile(t, "backends.yaml", fmt.Sprintf(`backends:
  - {name: cheap, s3: %[1]q, bucket: cheap, keys_file: %[3]q, availability: 99.9%%, prices: {read: 1, write: 5, transfer: 0.01, storage: 0.006}}
  - {name: dear, s3: %[2]q, bucket: dear, keys_file: %[3]q, availability: 99.9%%, prices: {read: 3, write: 5, transfer: 0.09, storage: 0.023}}
  - {name: disk, dir: %[4]q, availability: 99.5%%, prices: {read: 2, storage: 0.01}}
`, provider.URL, flaky.URL, provider.KeysFile, t.TempDir()))
	startGateway := func() *process {
		p := withKeys(t, "gateway", "--config", file, "--dir", dir, "--listen", addr)
		p.logs(gatewayServing)
		return p
	}
	gateway := startGateway()
	c := makeBucket(t, s3Client("http://"+addr, accessKey, secretKey))
	refused(t, 1, "the best on offer is 99.99", "guarantee", "set", *bucket, "99.9999% available", "--dir", dir)
	if shown := ballast(t, "guarantee", "set", *bucket, asked, "--dir", dir).stdout; !strings.Contains(shown, "cheap, dear, disk") {
		t.Fatal(shown)
	}
	put := func(content, guarantee string) error {
		_, err := c.PutObject(ctx, &s3.PutObjectInput{Bucket: bucket, Key: aws.String("key"), Body: strings.NewReader(content), Metadata: map[string]string{"ballast-guarantee": guarantee}})
		return err
	}
	if err := put("refused", "99.9999% available"); err == nil || !strings.Contains(err.Error(), "the best on offer") {
		t.Errorf("got %v", err)
	}
	check(t, put("older", ""))
	proxy.Set(endpoint.Down)
	check(t, put("acknowledged", ""))
	gateway.end(syscall.SIGKILL)
	owed := func() int64 {
		return parse[upkeep.Health](t, ballast(t, "store", "nodes", "--json", "--dir", dir).stdout).Backlog.Shortfalls
	}
	if owed() == 0 {
		t.Fatal("no copy is owed")
	}

	proxy.Set(endpoint.None)
	gateway = startGateway()
	patiently(t, "the copies are made", func() bool { return owed() == 0 })
	var got bytes.Buffer
	if check(t, download(ctx, s3Client("http://"+addr, accessKey, secretKey), aws.String("key"), &got)); got.String() != "acknowledged" {
		t.Errorf("read %q", &got)
	}
	gateway.stop()
	if a := parse[bill.Bill](t, ballast(t, "bill", "--json", "--dir", dir).stdout).Accounts[0]; a.Name != asked || a.Reads != 1 || a.ReadCost < 0.001 {
		t.Errorf("got %+v", a)
	}
	if text := ballast(t, "bill", "--dir", dir).stdout; !strings.Contains(text, asked) {
		t.Error(text)
	}

	remove(t, filepath.Join(dir, "catalog.db*"))
	ballast(t, "store", "rebuild", "--dir", dir)
	if shown := ballast(t, "guarantee", "show", *bucket+"/key", "--dir", dir).stdout; !strings.Contains(shown, asked) || !checkStore(t, dir).Healthy() {
		t.Errorf("after a rebuild: %s", shown)
	}

	refused(t, 1, "go on with --force", "store", "drain", "disk", "--dir", dir)
	if warned := ballast(t, "store", "drain", "disk", "--force", "--dir", dir).stderr; !strings.Contains(warned, "without disk") {
		t.Errorf("a forced drain said %q", warned)
	}
}
