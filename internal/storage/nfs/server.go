// Package nfs serves a bucket's file system over NFSv3 (RFC 1813), with the mount
// protocol on the same TCP port.
//
// The wire types are go-nfs's, but not the procedures. Its server calls every WRITE
// stable and ignores COMMIT, takes a connection's calls one at a time, refuses
// exclusive creates, and reports a failing store as a missing or forbidden file.
package nfs

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"ballast/internal/storage/bucketfs"
)

const (
	// maxData bounds a READ, a WRITE and a page of a directory.
	maxData        = 1 << 20
	maxMessage     = maxData + 4096
	maxConnections = 256
	// maxCalls run at once on each connection. One of them always can, and the others are of the
	// sharedCalls of all connections, so that memory is bounded and no client can shut another out.
	maxCalls, sharedCalls = 16, 128
	// patience is how long a client may take to finish a message, or leave a reply unread.
	patience     = time.Minute
	lastFragment = 1 << 31
)

var (
	errStranger = errors.New("it is not in a network of --allow")
	errCrowded  = fmt.Errorf("%d are connected, which is the limit", maxConnections)
	errTooLong  = fmt.Errorf("a message is over the limit of %d bytes; is the client speaking NFSv3?", maxMessage)
)

// Options describe an export.
type Options struct {
	// Name is the path that clients mount, without its slash.
	Name string
	// Allow holds the networks that may connect. If it is empty, loopback may.
	Allow    []netip.Prefix
	ReadOnly bool
	// Space tells the bytes that the file system holds when full, and how many more fit.
	Space func() (total, free int64)
	// Log is nil for slog.Default.
	Log *slog.Logger
}

type server struct {
	Options
	fs *bucketfs.FS
	// export keeps the handles of one bucket from being taken for another's.
	export uint32
	// verifier changes with every start, which tells clients to send uncommitted writes again.
	verifier [8]byte

	// shared has an element for each of the sharedCalls that is taken.
	shared chan struct{}
	// refused counts the clients that were turned away, of which complaints logs some.
	refused    atomic.Int64
	complaints rate.Sometimes
}

func newServer(fs *bucketfs.FS, o Options) *server {
	o.Log = cmp.Or(o.Log, slog.Default())
	s := &server{Options: o, fs: fs, export: crc32.ChecksumIEEE([]byte(o.Name)), shared: make(chan struct{}, sharedCalls)}
	s.complaints.First, s.complaints.Interval = 10, 10*time.Second
	_, _ = rand.Read(s.verifier[:]) // never fails
	return s
}

// Serve answers on l until ctx ends, and returns once the calls under way have finished.
func Serve(ctx context.Context, fs *bucketfs.FS, l net.Listener, o Options) error {
	s := newServer(fs, o)
	var running sync.WaitGroup
	defer running.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	context.AfterFunc(ctx, func() { _ = l.Close() })
	open := make(chan struct{}, maxConnections)
	for {
		conn, err := l.Accept()
		switch {
		case err != nil && ctx.Err() != nil:
			return nil
		case errors.Is(err, syscall.EMFILE), errors.Is(err, syscall.ENFILE):
			s.complaints.Do(func() { s.Log.Warn("cannot take a client; raise the limit on open files", "error", err) })
			time.Sleep(100 * time.Millisecond)
			continue
		case err != nil:
			return err
		case !s.allows(conn.RemoteAddr()):
			s.refuse(conn, errStranger)
		case len(open) == cap(open):
			s.refuse(conn, errCrowded)
		default:
			open <- struct{}{}
			running.Go(func() {
				s.converse(ctx, conn)
				<-open
			})
			continue
		}
		_ = conn.Close()
	}
}

func (s *server) refuse(conn net.Conn, reason error) {
	count := s.refused.Add(1)
	s.complaints.Do(func() {
		s.Log.Warn("refused a client", "client", conn.RemoteAddr(), "error", reason, "refused_total", count)
	})
}

func (s *server) allows(client net.Addr) bool {
	from, err := netip.ParseAddrPort(client.String())
	addr := from.Addr().Unmap().WithZone("")
	return err == nil && (len(s.Allow) == 0 && addr.IsLoopback() ||
		slices.ContainsFunc(s.Allow, func(network netip.Prefix) bool { return network.Contains(addr) }))
}

func (s *server) converse(ctx context.Context, conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	var calls sync.WaitGroup
	defer calls.Wait()
	under, own, in := make(chan struct{}, maxCalls), make(chan struct{}, 1), bufio.NewReader(conn)
	for {
		under <- struct{}{}
		if _, err := in.Peek(1); err != nil { // an idle client holds nothing
			return
		}
		taken := own
		select {
		case own <- struct{}{}:
		case s.shared <- struct{}{}:
			taken = s.shared
		}
		message, err := s.receive(conn, in)
		if err != nil {
			<-taken
			return
		}
		calls.Go(func() {
			defer func() { <-taken; <-under }()
			// A rename is better finished than stopped.
			reply := s.answer(context.WithoutCancel(ctx), message)
			_ = conn.SetWriteDeadline(time.Now().Add(patience)) // fails only if Write will
			if _, err := conn.Write(reply); err != nil || reply == nil {
				_ = conn.Close()
			}
		})
	}
}

// receive reads a message that has begun to arrive on conn.
func (s *server) receive(conn net.Conn, in io.Reader) ([]byte, error) {
	_ = conn.SetReadDeadline(time.Now().Add(patience)) // fails only if reading will
	message, err := readMessage(in)
	if errors.Is(err, errTooLong) || errors.Is(err, os.ErrDeadlineExceeded) {
		s.refuse(conn, err)
	}
	_ = conn.SetReadDeadline(time.Time{})
	return message, err
}

// readMessage joins the fragments of a record (RFC 5531, section 11).
func readMessage(in io.Reader) (message []byte, err error) {
	for mark := uint32(0); mark&lastFragment == 0; {
		if err := binary.Read(in, binary.BigEndian, &mark); err != nil {
			return nil, err
		}
		start, length := len(message), int(mark&^lastFragment)
		if length > maxMessage-start {
			return nil, errTooLong
		}
		message = append(message, make([]byte, length)...)
		if _, err := io.ReadFull(in, message[start:]); err != nil {
			return nil, err
		}
	}
	return message, nil
}
