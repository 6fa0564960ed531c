//go:build soak && linux && amd64

package e2e

import (
	"io"
	"net"
	"sync"
	"testing"
)

// linkState is what a link does with traffic.
type linkState string

const (
	linkUp linkState = "up"
	// linkCut ends every connection, old or new.
	linkCut linkState = "cut"
	// linkSilent holds traffic back without a word, and delivers it late, as TCP does after a partition.
	linkSilent linkState = "silent"
)

// link relays TCP from its own address to one other.
type link struct {
	addr    string
	mu      sync.Mutex
	changed *sync.Cond
	state   linkState
	conns   map[net.Conn]bool
}

func newLink(t *testing.T, to string) *link {
	listener, err := net.Listen("tcp", anyPort)
	check(t, err)
	l := &link{addr: listener.Addr().String(), state: linkUp, conns: map[net.Conn]bool{}}
	l.changed = sync.NewCond(&l.mu)
	t.Cleanup(func() {
		_ = listener.Close()
		l.set(linkCut)
	})
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			go l.relay(conn, to)
		}
	}()
	return l
}

func (l *link) set(state linkState) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.state = state
	l.changed.Broadcast()
	if state == linkCut {
		for conn := range l.conns {
			_ = conn.Close()
		}
	}
}

// passes waits out a silence.
func (l *link) passes() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.state == linkSilent {
		l.changed.Wait()
	}
	return l.state == linkUp
}

func (l *link) relay(near net.Conn, to string) {
	l.mu.Lock()
	l.conns[near] = true
	l.mu.Unlock()
	defer func() {
		_ = near.Close()
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.conns, near)
	}()
	if !l.passes() {
		return
	}
	far, err := net.Dial("tcp", to)
	if err != nil {
		return
	}
	go l.carry(near, far)
	l.carry(far, near)
}

// carry holds back the end of a connection as it does the data.
func (l *link) carry(to io.WriteCloser, from io.Reader) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		if !l.passes() || err != nil {
			return
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}
