package flightserver

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net"
	"sync"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/tap"

	"milvusflight/internal/fault"
	"milvusflight/internal/protocol"
	"milvusflight/internal/wire"
)

// A local socket is DoGet without gRPC, whose copies are most of what a read costs between two processes.
// docs/protocol.md has its bytes.
const (
	socketMethod    = "/socket/DoGet"
	socketBuffer    = 4 << 20
	maxHeaderBytes  = 64 << 10
	requestPatience = time.Minute
	acceptPause     = 50 * time.Millisecond
)

// sockets is the connections that a Server has taken on its local socket.
type sockets struct {
	open     sync.WaitGroup
	stopped  context.Context // takes no more
	stop     context.CancelFunc
	cutShort context.Context // ends those that are open
	cut      context.CancelFunc
}

func newSockets() *sockets {
	s := &sockets{}
	s.stopped, s.stop = context.WithCancel(context.Background())
	s.cutShort, s.cut = context.WithCancel(context.Background())
	return s
}

// ServeSocket answers tickets on a Unix socket, in the background. Shutdown closes the listener.
func (s *Server) ServeSocket(listener *net.UnixListener) {
	context.AfterFunc(s.sockets.stopped, func() { _ = listener.Close() })
	s.sockets.open.Go(func() {
		for {
			switch conn, err := listener.AcceptUnix(); {
			case errors.Is(err, net.ErrClosed):
				return
			case err != nil: // such as too many open files
				time.Sleep(acceptPause)
			default:
				s.sockets.open.Go(func() { s.service.answer(s.sockets.cutShort, conn) })
			}
		}
	})
}

// answer serves one ticket. The status is written only behind whole messages, so no other stream can be taken as whole.
func (s *service) answer(ctx context.Context, conn *net.UnixConn) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	_ = conn.SetWriteBuffer(socketBuffer) // the system may give less
	var stream *wire.SocketSender
	ctx, ticket, err := s.readRequest(ctx, conn)
	if err == nil {
		go func() { // a client cancels by closing
			_, _ = io.Copy(io.Discard, conn)
			cancel()
		}()
		err = s.call(ctx, socketMethod, func(ctx context.Context) error {
			return s.get(ctx, ticket, func(schema *arrow.Schema, compression string) sender {
				stream = wire.NewSocketSender(conn, schema, compression)
				return stream
			})
		})
	}
	if stream != nil && stream.Wait() != nil {
		return
	}
	result := status.Convert(err)
	text, _ := json.Marshal(protocol.SocketStatus{Code: int(result.Code()), Message: result.Message()})
	_, _ = io.WriteString(conn, wire.EndOfStream+string(text)+"\n") // the client may have gone
}

// readRequest checks the access token before it reads the ticket, so that a stranger costs no memory.
func (s *service) readRequest(ctx context.Context, conn net.Conn) (context.Context, []byte, error) {
	_ = conn.SetReadDeadline(time.Now().Add(requestPatience))
	defer conn.SetReadDeadline(time.Time{}) //nolint:errcheck // it fails only once the connection is closed
	var headers map[string]string
	text, err := wire.ReadSized(conn, maxHeaderBytes)
	if err == nil {
		err = json.Unmarshal(text, &headers)
	}
	if err != nil {
		return ctx, nil, toStatus(fault.Invalid.Errorf("the request's headers: %w", err)).Err()
	}
	call := &tap.Info{FullMethodName: socketMethod, Header: metadata.New(headers)}
	if _, err := s.checkAccessToken(ctx, call); err != nil {
		return ctx, nil, err
	}
	ticket, err := wire.ReadSized(conn, maxTaskBytes)
	if err != nil {
		return ctx, nil, toStatus(fault.Invalid.Errorf("the request's ticket: %w", err)).Err()
	}
	return metadata.NewIncomingContext(ctx, call.Header), ticket, nil
}
