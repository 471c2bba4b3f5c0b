package harness

import (
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"milvusflight/internal/check"
)

// Proxy passes TCP connections on to other loopback ports, each to the next in turn, and breaks them on request.
type Proxy struct {
	Address string
	// DropReplies, while set, throws away what comes back. A connection that lost bytes is of no use until it is Cut.
	DropReplies atomic.Bool
	// Refuse, while set, closes each new connection.
	Refuse atomic.Bool
	// Sent counts the bytes passed towards the targets.
	Sent atomic.Int64

	mu          sync.Mutex
	connections []net.Conn
}

// NewProxy starts a proxy for the length of the test. A target is HOST:PORT, with or without a scheme.
func NewProxy(t testing.TB, targets ...string) *Proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check.OK(t, err)
	p := &Proxy{Address: listener.Addr().String()}
	t.Cleanup(func() {
		_ = listener.Close()
		p.Cut()
	})
	go func() {
		for turn := 0; ; turn++ {
			caller, err := listener.Accept()
			if err != nil {
				return
			}
			target := targets[turn%len(targets)]
			go p.relay(caller, target[strings.LastIndex(target, "/")+1:])
		}
	}()
	return p
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func (p *Proxy) relay(caller net.Conn, address string) {
	if p.Refuse.Load() {
		_ = caller.Close()
		return
	}
	target, err := net.Dial("tcp", address)
	if err != nil {
		_ = caller.Close()
		return
	}
	p.mu.Lock()
	p.connections = append(p.connections, caller, target)
	p.mu.Unlock()
	pipe := func(from net.Conn, write writerFunc) {
		_, _ = io.Copy(write, from)
		_ = errors.Join(caller.Close(), target.Close())
	}
	go pipe(caller, func(b []byte) (int, error) {
		p.Sent.Add(int64(len(b)))
		return target.Write(b)
	})
	pipe(target, func(b []byte) (int, error) {
		if p.DropReplies.Load() {
			return len(b), nil
		}
		return caller.Write(b)
	})
}

// Cut closes every open connection. New ones are still taken.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, connection := range p.connections {
		_ = connection.Close()
	}
	p.connections = nil
}
