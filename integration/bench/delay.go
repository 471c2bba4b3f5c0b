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

// delayedS3 holds back each request to S3, and notes its first line. It passes answers on within the kernel.
// It suits only requests that have no body.
type delayedS3 struct {
	endpoint string
	mu       sync.Mutex
	lines    []string
}

func (b *bench) delayed(delay time.Duration) *delayedS3 {
	listener := check.Must(net.Listen("tcp", "127.0.0.1:0"))
	b.Cleanup(func() { check.OrPanic(listener.Close()) })
	d := &delayedS3{endpoint: "http://" + listener.Addr().String()}
	go func() {
		for {
			caller, err := listener.Accept()
			if err != nil {
				return
			}
			go d.relay(caller, check.Must(net.Dial("tcp", strings.TrimPrefix(b.Endpoint, "http://"))), delay)
		}
	}()
	return d
}

func (d *delayedS3) relay(caller, s3 net.Conn, delay time.Duration) {
	defer s3.Close()
	go func() {
		defer caller.Close()
		_, _ = io.Copy(caller, s3)
	}()
	for lines, request := bufio.NewScanner(caller), []string{}; lines.Scan(); {
		if request = append(request, lines.Text()); lines.Text() != "" {
			continue
		}
		d.mu.Lock()
		d.lines = append(d.lines, request[0])
		d.mu.Unlock()
		time.Sleep(delay)
		_, _ = io.WriteString(s3, strings.Join(request, "\r\n")+"\r\n") // a failure shows on the other side
		request = request[:0]
	}
}

// requests returns those since the last call.
func (d *delayedS3) requests() (lines []string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	lines, d.lines = d.lines, nil
	return lines
}
