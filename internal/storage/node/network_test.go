package node_test

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"maps"
	"net"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"ballast/internal/listen"
	"ballast/internal/storage/block"
	"ballast/internal/storage/block/blocktest"
	"ballast/internal/storage/disk"
	"ballast/internal/storage/node"
	"ballast/internal/storage/peer"
	"ballast/internal/storage/ring"
)

const secret = "sixteen bytes or more"

func local(t *testing.T, c node.Config) node.Config {
	c.Dir, c.Listen, c.NoSync, c.Log = cmp.Or(c.Dir, t.TempDir()), cmp.Or(c.Listen, "127.0.0.1:0"), true, quiet
	return c
}

func start(t *testing.T, c node.Config) *node.Node {
	t.Helper()
	n, err := node.Start(t.Context(), local(t, c))
	want(t, err, nil)
	t.Cleanup(n.Kill)
	return n
}

func client(t *testing.T, o peer.ClientOptions) *peer.Client {
	c := peer.NewClient(o)
	t.Cleanup(c.Close)
	return c
}

func TestConfigurationsThatAreRefused(t *testing.T) {
	other := start(t, node.Config{Secret: secret}).Member().Addr
	for says, c := range map[string]node.Config{
		"--insecure":          {Listen: "0.0.0.0:0"},
		"--advertise":         {Listen: ":0", Secret: secret},
		"cannot advertise":    {Advertise: "http://host/"},
		"at least 16 bytes":   {Secret: "short"},
		"HOST:PORT":           {Join: []string{"host"}},
		"--listen":            {Listen: other},
		"the same secret":     {Join: []string{other}},
		"no certificate":      {CAFile: "ca.pem"},
		"name or domain":      {Name: strings.Repeat("n", 257)},
		"0 for the whole":     {Capacity: -1},
		"keeps its position,": {Dir: fixture(t), Position: new(ring.Key(1))},
	} {
		if _, err := node.Start(t.Context(), local(t, c)); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("got %v, want it to say %q", err, says)
		} else {
			t.Log(err)
		}
	}
}

func TestAdvertise(t *testing.T) {
	n := start(t, node.Config{Advertise: "localhost", Position: new(ring.Key(7))})
	info, err := client(t, peer.ClientOptions{}).Peer(n.Member()).Info(t.Context())
	if m := info.Member; err != nil || !strings.HasPrefix(m.Addr, "localhost:") || m.Name != m.Addr || m.Position != 7 {
		t.Fatalf("got %+v, %v", m, err)
	}
}

func TestANodeReportsItsIntervals(t *testing.T) {
	every := ring.Intervals{Stabilize: 3 * time.Second, FixNextFinger: 4 * time.Second, CheckPredecessor: 5 * time.Second}
	reports, err := start(t, node.Config{Intervals: every}).Plugin().Collect(t.Context())
	want(t, err, nil)
	got := map[string]float64{}
	for i, m := range reports[0].Metrics {
		if name, ok := strings.CutPrefix(m.Name, "ballast_tuning_"); ok {
			got[name] = reports[0].Values[i]
		}
	}
	if !maps.Equal(got, map[string]float64{"stabilize_seconds": 3, "fix_finger_seconds": 4, "check_predecessor_seconds": 5}) {
		t.Errorf("reported %v", got)
	}
}

func TestDamagedRingFileIsReplaced(t *testing.T) {
	dir := fixture(t)
	want(t, os.WriteFile(filepath.Join(dir, "ring.json"), []byte("{"), 0o600), nil)
	want(t, start(t, node.Config{Dir: dir}).Verify(t.Context(), read, block.Sum([]byte("a block\n"))), nil)
}

func TestRestartOnAFullDisk(t *testing.T) {
	sim := disk.NewSim(1)
	c := node.Config{Dir: "/node", FS: sim.FS()}
	n := start(t, c)
	id, data := blocktest.Data(1, 10)
	want(t, n.PutBlock(t.Context(), write, id, data), nil)
	want(t, n.Close(), nil)
	sim.SetSize(0)
	c.Join = []string{start(t, node.Config{}).Member().Addr}
	want(t, start(t, c).Verify(t.Context(), read, id), nil)
}

func TestNodesStartInAnyOrder(t *testing.T) {
	late, err := net.Listen("tcp", "127.0.0.1:0")
	want(t, err, nil)
	refused := make(chan struct{})
	go func() {
		defer close(refused)
		for conn, err := late.Accept(); err == nil; conn, err = late.Accept() {
			_ = conn.Close()
		}
	}()
	seeds := []string{late.Addr().String()}
	start(t, node.Config{Join: seeds, Intervals: ring.Intervals{Reconcile: 10 * time.Millisecond}})
	want(t, late.(*net.TCPListener).SetDeadline(time.Now()), nil)
	<-refused
	want(t, late.(*net.TCPListener).SetDeadline(time.Time{}), nil)

	start(t, node.Config{Listener: late})
	c := client(t, peer.ClientOptions{})
	for tick, end := time.Tick(5*time.Millisecond), time.Now().Add(time.Minute); (<-tick).Before(end); {
		if members, _ := ring.Walk(t.Context(), c.Ring(), seeds); len(members) == 2 {
			return
		}
	}
	t.Fatal("the early node never joined")
}

func TestCloseLeavesAndFinishesWrites(t *testing.T) {
	ctx, sim := t.Context(), disk.NewSim(1)
	never := ring.Intervals{Stabilize: time.Hour, CheckPredecessor: time.Hour, Reconcile: time.Hour}
	stays := start(t, node.Config{Intervals: never}).Member().Addr
	leaves := start(t, node.Config{Dir: "/node", FS: sim.FS(), Join: []string{stays}, Intervals: never})
	c := client(t, peer.ClientOptions{})
	known := func() bool {
		state, err := c.Endpoint(stays).State(ctx)
		return err != nil || state.Predecessor.ID == leaves.Member().ID
	}
	if !known() {
		t.Fatal("the node did not join")
	}
	closed := make(chan error, 1)
	sim.SetHook(func(op disk.Op, path string) error {
		if op == disk.OpCreate && strings.Contains(path, "/tmp/") {
			go func() { closed <- leaves.Close() }()
			for tick := time.Tick(time.Millisecond); known() && ctx.Err() == nil; {
				<-tick
			}
		}
		return nil
	})
	want(t, client(t, peer.ClientOptions{Timeout: 10 * time.Second}).Peer(leaves.Member()).PutBlock(ctx, write, block.Sum(nil), nil), nil)
	want(t, <-closed, nil)
}

// withTLS borrows the loopback certificate of package httptest.
func withTLS(t *testing.T, c node.Config) node.Config {
	server := httptest.NewTLSServer(nil)
	server.Close()
	cert := server.TLS.Certificates[0]
	key, err := x509.MarshalPKCS8PrivateKey(cert.PrivateKey)
	want(t, err, nil)
	c.CertFile, c.KeyFile = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	want(t, os.WriteFile(c.CertFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert.Certificate[0]}), 0o600), nil)
	want(t, os.WriteFile(c.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600), nil)
	c.CAFile, c.Secret = c.CertFile, secret
	return c
}

func TestTLS(t *testing.T) {
	config := withTLS(t, node.Config{})
	trust, err := listen.ClientTLS(config.CAFile)
	want(t, err, nil)
	c := client(t, peer.ClientOptions{Secret: secret, TLS: trust})
	blocktest.Run(t, func(t *testing.T) block.Backend { return blocktest.Over(c.Peer(start(t, config).Member()), write) })

	first := start(t, config).Member()
	config.Join = []string{first.Addr}
	start(t, config)
	if members, err := ring.Walk(t.Context(), c.Ring(), config.Join); len(members) != 2 {
		t.Fatalf("the ring is %v, %v", members, err)
	}
	for _, mismatch := range []struct {
		tls  *tls.Config
		node ring.Member
		says string
	}{
		{nil, first, "TLS or neither"},
		{&tls.Config{RootCAs: x509.NewCertPool()}, first, "unknown authority"},
		{trust, start(t, node.Config{}).Member(), "or on none"},
	} {
		_, err := client(t, peer.ClientOptions{Secret: secret, TLS: mismatch.tls}).Peer(mismatch.node).Info(t.Context())
		if err == nil || !strings.Contains(err.Error(), mismatch.says) {
			t.Errorf("got %v, want it to say %q", err, mismatch.says)
		}
	}
}
