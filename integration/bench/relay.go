package main

import (
	"bufio"
	"io"
	"net"
	"strings"
	"sync"
	"time"

	"milvusflight/internal/check"
)

// About what one connection to a cloud's object store gives.
const (
	farDelay = 20 * time.Millisecond
	farSpeed = 60e6 // bytes a second
)

// relay makes S3 distant. It holds back each request, notes its first line, and paces each connection's answers.
// It suits only requests that have no body.
type relay struct {
	endpoint string
	delay    time.Duration
	speed    float64

	mu    sync.Mutex
	lines []string
}

func (b *bench) relay(delay time.Duration, speed float64) *relay {
	listener := check.Must(net.Listen("tcp", "127.0.0.1:0"))
	b.Cleanup(func() { check.OrPanic(listener.Close()) })
	r := &relay{endpoint: "http://" + listener.Addr().String(), delay: delay, speed: speed}
	go func() {
		for {
			caller, err := listener.Accept()
			if err != nil {
				return
			}
			s3 := check.Must(net.Dial("tcp", strings.TrimPrefix(b.Endpoint, "http://")))
			go r.passRequests(caller, s3)
			go r.passAnswers(s3, caller)
		}
	}()
	return r
}

func (r *relay) passRequests(caller, s3 net.Conn) {
	defer s3.Close()
	for lines, request := bufio.NewScanner(caller), []string{}; lines.Scan(); {
		if request = append(request, lines.Text()); lines.Text() != "" {
			continue
		}
		r.mu.Lock()
		r.lines = append(r.lines, request[0])
		r.mu.Unlock()
		time.Sleep(r.delay)
		_, _ = io.WriteString(s3, strings.Join(request, "\r\n")+"\r\n") // a failure shows on the other side
		request = request[:0]
	}
}

// passAnswers moves the bytes within the kernel. It makes up for a late wake, but saves up nothing while it is idle.
func (r *relay) passAnswers(s3, caller net.Conn) {
	const step, lateness = 128 << 10, 2 * time.Millisecond
	defer caller.Close()
	for due := time.Now(); ; time.Sleep(time.Until(due)) {
		if _, err := io.CopyN(caller, s3, step); err != nil {
			return
		}
		if earliest := time.Now().Add(-lateness); due.Before(earliest) {
			due = earliest
		}
		due = due.Add(time.Duration(step / r.speed * float64(time.Second)))
	}
}

// requests returns those since the last call.
func (r *relay) requests() (lines []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	lines, r.lines = r.lines, nil
	return lines
}
