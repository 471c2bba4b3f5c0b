package s3

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"
)

const defaultStall = 15 * time.Second

// watched makes a request fail once storage has kept it still for a time, whether in sending, in the wait for
// an answer, or in the answer's body. A caller who is slow to read is no stall.
func watched(transport *http.Transport, stall time.Duration) http.RoundTripper {
	dial := transport.DialContext
	transport.ResponseHeaderTimeout = stall
	transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return watchedConn{conn, stall}, nil
	}
	return watchedTransport{transport, stall}
}

type watchedConn struct {
	net.Conn
	stall time.Duration
}

func (c watchedConn) Write(p []byte) (int, error) {
	if err := c.SetWriteDeadline(time.Now().Add(c.stall)); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}

type watchedTransport struct {
	*http.Transport
	stall time.Duration
}

func (t watchedTransport) RoundTrip(request *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithCancelCause(request.Context())
	response, err := t.Transport.RoundTrip(request.WithContext(ctx))
	if err != nil {
		cancel(nil)
		return nil, err
	}
	alarm := time.AfterFunc(t.stall, func() { cancel(fmt.Errorf("it sent nothing for %s", t.stall)) })
	alarm.Stop()
	response.Body = &watchedBody{response.Body, t.stall, alarm, cancel}
	return response, nil
}

type watchedBody struct {
	io.ReadCloser
	stall  time.Duration
	alarm  *time.Timer
	cancel context.CancelCauseFunc
}

func (b *watchedBody) Read(p []byte) (int, error) {
	b.alarm.Reset(b.stall)
	defer b.alarm.Stop()
	return b.ReadCloser.Read(p)
}

func (b *watchedBody) Close() error {
	defer b.cancel(nil)
	return b.ReadCloser.Close()
}
