package nfs

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"testing"
	"testing/synctest"
	"time"

	gonfs "github.com/willscott/go-nfs"

	"ballast/internal/memtemp"
	"ballast/internal/must"
	"ballast/internal/storage/bucketfs"
	"ballast/internal/storage/store"
	"ballast/internal/storage/store/enginetest"
	"ballast/internal/storage/storetest"
)

func TestMain(m *testing.M) {
	memtemp.Use()
	m.Run()
}

func newStore(t testing.TB, nodes int) *store.Store {
	var o store.Options
	o.Replicas, o.Patience = nodes, time.Minute
	s := enginetest.Open(t, storetest.Start(t, nodes, storetest.Options{}), o)
	must.Succeed(t, s.CreateBucket(t.Context(), store.Bucket{Name: "bucket"}))
	return s
}

func contents(t testing.TB, s *store.Store, key string) []byte {
	r := must.Get(s.Read(t.Context(), must.Get(s.Stat(t.Context(), "bucket", key, "")), 0, -1))
	defer r.Close()
	return must.Get(io.ReadAll(r))
}

// client speaks to a server of its own, whose writes are never idle for long enough to be stored.
type client struct {
	net.Conn
	*server
	t testing.TB
}

func connect(t testing.TB, s *store.Store, o Options) client {
	o.Name, o.Log, o.Space = "bucket", slog.New(slog.DiscardHandler), func() (int64, int64) { return 2, 1 }
	fs := must.Get(bucketfs.Open(t.Context(), s, o.Name, bucketfs.Options{Idle: time.Hour}))
	l, served := must.Get(net.Listen("tcp", "127.0.0.1:0")), make(chan error)
	go func() { served <- Serve(t.Context(), fs, l, o) }()
	t.Cleanup(func() { must.Succeed(t, errors.Join(<-served, fs.Close(context.WithoutCancel(t.Context())))) })
	conn := must.Get(net.Dial("tcp", l.Addr().String()))
	t.Cleanup(func() { _ = conn.Close() })
	return client{conn, newServer(fs, o), t}
}

func (c client) message(p gonfs.NFSProcedure, id bucketfs.ID, args func(*call)) []byte {
	m := &call{server: c.server}
	m.words(1, 0, 2, nfsProgram, version, uint32(p), 0, 0, 0, 0)
	m.putHandle(id)
	args(m)
	return m.out.Bytes()
}

// send cuts the call into two fragments.
func (c client) send(p gonfs.NFSProcedure, id bucketfs.ID, args func(*call)) {
	message, record := c.message(p, id, args), &call{}
	record.putOpaque(message[:8])
	record.words(uint32(len(message)-8) | lastFragment)
	_, _ = (&net.Buffers{record.out.Bytes(), message[8:]}).WriteTo(c.Conn) // a failure shows in the reply
}

// receive returns a reply behind its status.
func (c client) receive(want gonfs.NFSStatus) *call {
	c.t.Helper()
	reply := &call{server: c.server, in: bytes.NewBuffer(must.Get(readMessage(c))[20:])}
	if accepted, status := reply.word(), gonfs.NFSStatus(reply.word()); accepted != success || status != want {
		c.t.Fatalf("got %d, %v; want %v", accepted, status, want)
	}
	return reply
}

func exclusive(name string, token uint64) func(*call) {
	return func(m *call) {
		m.putOpaque([]byte(name))
		m.words(2)
		m.longs(token)
	}
}

func (c client) create(name string) bucketfs.ID {
	c.send(gonfs.NFSProcedureCreate, bucketfs.Root, exclusive(name, 1))
	reply := c.receive(gonfs.NFSStatusOk)
	reply.word()
	return reply.handle()
}

func writing(data []byte, offset int, stability uint32) func(*call) {
	return func(m *call) {
		m.longs(uint64(offset))
		m.words(uint32(len(data)), stability)
		m.putOpaque(data)
	}
}

// copy pipelines writes, and returns the stability and verifier of the last reply.
func (c client) copy(id bucketfs.ID, data []byte, step int, order []int, stability uint32) (end []byte) {
	go func() {
		for _, i := range order {
			c.send(gonfs.NFSProcedureWrite, id, writing(data[i*step:][:step], i*step, stability))
		}
	}()
	for range order {
		end = c.receive(gonfs.NFSStatusOk).in.Bytes()
	}
	return end[len(end)-9:]
}

func (c client) commit(id bucketfs.ID) (verifier []byte) {
	c.send(gonfs.NFSProcedureCommit, id, func(m *call) { m.words(0, 0, 0) })
	reply := c.receive(gonfs.NFSStatusOk).in.Bytes()
	return reply[len(reply)-8:]
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

func TestWritesAreStoredWhenTheReplySaysSo(t *testing.T) {
	s, data, order := newStore(t, 1), noise(40<<10), rand.New(rand.NewPCG(1, 2)).Perm(40)
	c := connect(t, s, Options{})
	for stability := range uint32(3) {
		name := fmt.Sprint("file", stability)
		id := c.create(name)
		end := c.copy(id, data, 1<<10, order, stability)
		if stable := end[0] != 0; stable != (stability > 0) || stable != bytes.Equal(contents(t, s, name), data) {
			t.Errorf("asked for stability %d and got %d, with %d bytes stored", stability, end[0], len(contents(t, s, name)))
		}
		if !bytes.Equal(c.commit(id), end[1:]) || !bytes.Equal(contents(t, s, name), data) {
			t.Errorf("stability %d: the commit has another verifier, or other bytes", stability)
		}
		if bytes.Equal(connect(t, s, Options{}).commit(id), end[1:]) {
			t.Error("a new server has the same verifier, so lost writes would not be sent again")
		}
	}
}

func TestCreateHarmsNoFile(t *testing.T) {
	s := newStore(t, 1)
	c := connect(t, s, Options{})
	id := c.create("file")
	c.copy(id, []byte("data"), 4, []int{0}, 2)
	if c.create("file") != id {
		t.Error("the retry of an exclusive create made another file")
	}
	c.send(gonfs.NFSProcedureCreate, bucketfs.Root, exclusive("file", 2))
	c.receive(gonfs.NFSStatusExist)
	for _, step := range []struct {
		how  []uint32
		want gonfs.NFSStatus
		left string
	}{
		{[]uint32{1, 0, 0, 0, 1, 0, 0, 0, 0}, gonfs.NFSStatusExist, "data"}, // guarded, of size 0
		{[]uint32{0, 0, 0, 0, 0, 0, 0}, gonfs.NFSStatusOk, "data"},          // unchecked
		{[]uint32{0, 0, 0, 0, 1, 0, 0, 0, 0}, gonfs.NFSStatusOk, ""},        // unchecked, of size 0
	} {
		c.send(gonfs.NFSProcedureCreate, bucketfs.Root, func(m *call) {
			m.putOpaque([]byte("file"))
			m.words(step.how...)
		})
		if c.receive(step.want); string(contents(t, s, "file")) != step.left {
			t.Errorf("%v left %q", step.how, contents(t, s, "file"))
		}
	}
}

func TestReadOnlyRefusesEveryChange(t *testing.T) {
	c := connect(t, newStore(t, 1), Options{ReadOnly: true})
	for _, p := range []gonfs.NFSProcedure{2, 7, 8, 9, 10, 11, 12, 13, 14, 15} {
		c.send(p, bucketfs.Root, exclusive("file", 1))
		c.receive(gonfs.NFSStatusROFS)
	}
	c.send(gonfs.NFSProcedureLookup, bucketfs.Root, exclusive("file", 1))
	c.receive(gonfs.NFSStatusNoEnt)
}

func TestStrangersAndLongMessagesAreDropped(t *testing.T) {
	s := newStore(t, 1)
	allow := func(network string) Options { return Options{Allow: []netip.Prefix{netip.MustParsePrefix(network)}} }
	stranger, friend := connect(t, s, allow("127.0.0.2/32")), connect(t, s, allow("127.0.0.0/8"))
	stranger.send(gonfs.NFSProcedureCreate, bucketfs.Root, exclusive("file", 1))
	friend.create("file")
	friend.send(gonfs.NFSProcedureWrite, bucketfs.Root, writing(make([]byte, maxMessage), 0, 0))
	for _, c := range []client{stranger, friend} {
		if reply, err := readMessage(c); err == nil {
			t.Errorf("got the reply %x", reply)
		}
	}
	if newServer(nil, Options{}).allows(&net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 1}) {
		t.Error("another host is allowed by default")
	}
}

// deaf is the connection to a client that reads no reply.
type deaf struct{ net.Conn }

func (deaf) Write([]byte) (int, error) {
	time.Sleep(patience)
	return 0, os.ErrDeadlineExceeded
}

func TestStalledClientsHoldBoundedMemoryAndShutNobodyOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer(nil, Options{Log: slog.New(slog.DiscardHandler)})
		dial := func() net.Conn {
			near, far := net.Pipe()
			go s.converse(t.Context(), far)
			return near
		}
		var null call
		null.words(40|lastFragment, 1, 0, 2, nfsProgram, version, 0, 0, 0, 0, 0)
		for range sharedCalls/maxCalls + 4 {
			near, far := net.Pipe()
			go s.converse(t.Context(), deaf{far})
			must.Get(near.Write(bytes.Repeat(null.out.Bytes(), maxCalls)))
		}
		if synctest.Wait(); len(s.shared) != sharedCalls {
			t.Fatalf("%d shared calls are taken", len(s.shared))
		}
		idle, halting, began := dial(), dial(), time.Now()
		must.Get(halting.Write(null.out.Bytes()[:10]))
		ping := func() {
			must.Get(idle.Write(null.out.Bytes()))
			must.Get(readMessage(idle))
		}
		if ping(); time.Since(began) > 0 {
			t.Error("a client waited for the others")
		}
		time.Sleep(4 * patience)
		if _, err := readMessage(halting); err == nil || s.refused.Load() != 1 || len(s.shared) > 0 {
			t.Errorf("half a message got %v; %d were refused, and %d calls are still taken", err, s.refused.Load(), len(s.shared))
		}
		ping()
	})
}

func FuzzAnswer(f *testing.F) {
	c := connect(f, newStore(f, 1), Options{})
	for p := range gonfs.NFSProcedureCommit + 2 {
		message := c.message(p, bucketfs.Root, func(m *call) {
			m.putOpaque([]byte("name"))
			m.words(make([]uint32, 9)...)
		})
		f.Add(message)
		f.Add(message[:66])
	}
	f.Fuzz(func(t *testing.T, message []byte) {
		reply := c.answer(t.Context(), message)
		if body, err := readMessage(bytes.NewReader(reply)); reply != nil && (err != nil || len(body)%4 != 0 || !bytes.HasPrefix(message, body[:4])) {
			t.Errorf("the reply is %x: %v", reply, err)
		}
	})
}

func BenchmarkCopy(b *testing.B) {
	for _, size := range []int{32 << 20, 320 << 20} {
		data := noise(size)
		run := func(name string, put func(c client, s *store.Store, key string)) {
			b.Run(fmt.Sprintf("%dMiB/%s", size>>20, name), func(b *testing.B) {
				s := newStore(b, 3)
				c, key := connect(b, s, Options{}), ""
				b.SetBytes(int64(size))
				for b.Loop() {
					key += "k"
					for i := 0; i < size; i += 32 << 10 {
						data[i]++ // or the nodes would have the blocks already
					}
					put(c, s, key)
				}
				b.ReportMetric(float64(len(must.Get(s.Stat(b.Context(), "bucket", key, "")).Extents)), "extents")
			})
		}
		over := func(step int, stability uint32) func(client, *store.Store, string) {
			order := make([]int, size/step)
			for i := range order {
				order[i] = i
			}
			return func(c client, _ *store.Store, key string) {
				id := c.create(key)
				c.copy(id, data, step, order, stability)
				c.commit(id)
			}
		}
		run("put", func(_ client, s *store.Store, key string) {
			must.Get(s.Put(b.Context(), "bucket", key, bytes.NewReader(data), store.PutOptions{}))
		})
		run("unstable-1MiB", over(1<<20, 0))
		run("unstable-32KiB", over(32<<10, 0))
		run("stable-32KiB", over(32<<10, 2))
	}
}
