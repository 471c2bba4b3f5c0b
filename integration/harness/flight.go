package harness

import (
	"context"
	"encoding/base64"
	"net"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/flight"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"

	"milvusflight/internal/check"
)

// Stock is arrow-go's own Flight client, which shares no code with ours. Its methods act as the holder of a token.
type Stock struct {
	flight.Client
	Context context.Context
}

// NewStock connects for the length of the test.
func NewStock(t testing.TB, address, token string, options ...grpc.DialOption) Stock {
	t.Helper()
	anySize := grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(1 << 30))
	options = append(options, grpc.WithTransportCredentials(insecure.NewCredentials()), anySize)
	c, err := flight.NewClientWithMiddleware(address, nil, nil, options...)
	check.OK(t, err)
	t.Cleanup(func() { _ = c.Close() })
	return Stock{c, t.Context()}.As(token)
}

// As returns the same connection with other credentials.
func (s Stock) As(token string) Stock {
	headers := metadata.MD{}
	if token != "" {
		headers.Set("authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(token)))
	}
	return Stock{s.Client, metadata.NewOutgoingContext(s.Context, headers)}
}

// Command makes a descriptor of JSON text.
func Command(text string) *flight.FlightDescriptor {
	return &flight.FlightDescriptor{Type: flight.DescriptorCMD, Cmd: []byte(text)}
}

// Plan is GetFlightInfo.
func (s Stock) Plan(command string) (*flight.FlightInfo, error) {
	return s.GetFlightInfo(s.Context, Command(command))
}

// Open starts to read an endpoint. The caller releases the reader.
func (s Stock) Open(endpoint *flight.FlightEndpoint) (*flight.Reader, error) {
	stream, err := s.DoGet(s.Context, endpoint.GetTicket())
	if err != nil {
		return nil, err
	}
	return flight.NewRecordReader(stream)
}

// Fetch reads endpoints, one after another.
func (s Stock) Fetch(endpoints ...*flight.FlightEndpoint) (all []Row, err error) {
	for _, endpoint := range endpoints {
		reader, err := s.Open(endpoint)
		if err != nil {
			return all, err
		}
		rows, err := Collect(reader)
		if all = append(all, rows...); err != nil {
			return all, err
		}
	}
	return all, nil
}

// Stock connects arrow-go's own client, as root.
func (s *Server) Stock() Stock { return NewStock(s.t, s.Address, s.token) }

// Plan plans a read as root.
func (s *Server) Plan(command string) *flight.FlightInfo {
	s.t.Helper()
	info, err := s.Stock().Plan(command)
	check.OK(s.t, err)
	return info
}

// ClosedPort returns a loopback address on which nothing listens.
func ClosedPort(t testing.TB) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check.OK(t, err)
	defer listener.Close()
	return listener.Addr().String()
}
