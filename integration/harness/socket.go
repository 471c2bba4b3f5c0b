package harness

import (
	"bufio"
	"context"
	"encoding/binary"
	"encoding/json"
	"io"
	"net"
	"os"
	"path/filepath"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/flight"
	flatbuffers "github.com/google/flatbuffers/go"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"milvusflight/internal/check"
)

// Routes returns the same client twice, by name: with DoGet over Flight, and over the server's local socket.
func (s *Server) Routes(stock Stock) map[string]Stock {
	return map[string]Stock{"flight": stock, "socket": {overSocket{stock.Client, s.socket}, stock.Context}}
}

func listenOnSocket(t testing.TB) *net.UnixListener {
	folder := check.Must(os.MkdirTemp("", "socket-")) // a test's own folder can have too long a name
	t.Cleanup(func() { _ = os.RemoveAll(folder) })
	return check.Must(net.ListenUnix("unix", &net.UnixAddr{Name: filepath.Join(folder, "rows")}))
}

// overSocket is written from docs/protocol.md.
type overSocket struct {
	flight.Client
	path string
}

func (c overSocket) DoGet(
	ctx context.Context, ticket *flight.Ticket, _ ...grpc.CallOption,
) (flight.FlightService_DoGetClient, error) {
	conn, err := net.Dial("unix", c.path)
	if err != nil {
		return nil, status.Error(codes.Unavailable, err.Error())
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	headers := map[string]string{}
	outgoing, _ := metadata.FromOutgoingContext(ctx)
	for name, values := range outgoing {
		headers[name] = values[0]
	}
	var request []byte
	for _, part := range [][]byte{check.Must(json.Marshal(headers)), ticket.GetTicket()} {
		request = append(binary.LittleEndian.AppendUint32(request, uint32(len(part))), part...)
	}
	_, _ = conn.Write(request) // a refusal can come first
	return socketStream{from: bufio.NewReader(conn)}, nil
}

type socketStream struct {
	grpc.ClientStream
	from *bufio.Reader
}

func (s socketStream) Recv() (*flight.FlightData, error) {
	var err error
	next := func(size int64) []byte {
		data := make([]byte, size)
		if _, failure := io.ReadFull(s.from, data); err == nil && failure != nil {
			err = status.Errorf(codes.Unavailable, "the stream was cut off: %v", failure)
		}
		return data
	}
	header := next(int64(binary.LittleEndian.Uint32(next(8)[4:])))
	if err != nil {
		return nil, err
	}
	if len(header) == 0 {
		return nil, s.status()
	}
	const bodyLength = 10 // its slot in a Message
	message := flatbuffers.Table{Bytes: header, Pos: flatbuffers.GetUOffsetT(header)}
	body := next(message.GetInt64Slot(bodyLength, 0))
	return &flight.FlightData{DataHeader: header, DataBody: body}, err
}

func (s socketStream) status() error {
	var result struct {
		Code    codes.Code
		Message string
	}
	if err := json.NewDecoder(s.from).Decode(&result); err != nil {
		return status.Errorf(codes.Unavailable, "the stream has no status: %v", err)
	}
	if result.Code == codes.OK {
		return io.EOF
	}
	return status.Error(result.Code, result.Message)
}
