// Package flightserver answers Arrow Flight calls: tickets, admission, limits and metrics around package milvusio.
//
// It serves the command line, and is no supported API: programs use package client.
package flightserver

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"golang.org/x/sync/semaphore"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/experimental"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"

	"milvusflight/internal/budget"
	"milvusflight/internal/wire"
	"milvusflight/milvusio"
)

// Config sets up a Server. Its first six fields are required.
type Config struct {
	Cluster     *milvusio.Cluster
	Allocator   memory.Allocator
	MemoryLimit int64
	MaxStreams  int
	TicketTTL   time.Duration
	Logger      *slog.Logger

	Database    string // of a command that names none; empty is Milvus's default
	TicketKey   string // empty makes a random one, whose tickets only this server takes
	AccessToken string
	Advertise   string // empty tells clients to use the connection that they have
	TLS         *tls.Config
	Metrics     *Metrics
}

// Server is a Flight server. It keeps no state that a caller depends on.
type Server struct {
	grpc    *grpc.Server
	service *service
	sockets *sockets
}

// service has the Flight calls.
type service struct {
	flight.BaseFlightServer
	Config
	tickets  ticketOffice
	budget   *budget.Budget
	incoming memory.Allocator    // charges the budget for what clients send
	inflater *semaphore.Weighted // for one at a time to decompress what may be far larger than what was sent
	named    namedCalls
	streams  atomic.Int64
	draining atomic.Bool
}

const (
	// A fixed window bounds what a client can queue on a stream that is waiting for memory. gRPC widens it for a
	// message that is being read.
	streamWindow     = 512 << 10
	connectionWindow = 16 << 20
	// A batch that is being written is in memory as it came, and once more in requests to Milvus.
	writeCopies = 2
)

// New returns a server that is not yet listening.
func New(c Config) *Server {
	if c.Metrics == nil {
		c.Metrics = NewMetrics()
	}
	s := &service{
		Config:   c,
		tickets:  newTicketOffice(c.TicketKey, c.TicketTTL),
		budget:   budget.New(c.MemoryLimit),
		inflater: semaphore.NewWeighted(1),
	}
	s.incoming = s.budget.Charging(c.Allocator, writeCopies)
	c.Metrics.watch(s)
	clientPings := keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}
	options := []grpc.ServerOption{
		grpc.ForceServerCodecV2(wire.Codec{}),
		grpc.MaxRecvMsgSize(wire.MaxMessageBytes),
		grpc.ReadBufferSize(wire.BufferBytes),
		grpc.WriteBufferSize(wire.BufferBytes),
		experimental.BufferPool(wire.Frames),
		grpc.StaticStreamWindowSize(streamWindow), grpc.StaticConnWindowSize(connectionWindow),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute, Timeout: time.Minute}),
		grpc.KeepaliveEnforcementPolicy(clientPings),
		grpc.WaitForHandlers(true),
		grpc.InTapHandle(s.checkAccessToken),
		grpc.UnaryInterceptor(s.interceptUnary), grpc.StreamInterceptor(s.interceptStream),
	}
	if c.TLS != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(c.TLS)))
	}
	server := grpc.NewServer(options...)
	flight.RegisterFlightServiceServer(server, s)
	grpc_health_v1.RegisterHealthServer(server, health{service: s})
	return &Server{grpc: server, service: s, sockets: newSockets()}
}

// Serve answers calls until Shutdown, and then returns nil.
func (s *Server) Serve(listener net.Listener) error { return s.grpc.Serve(listener) }

// Shutdown takes no more calls, and lets the open ones finish until ctx ends. It reports whether all did.
func (s *Server) Shutdown(ctx context.Context) (drained bool) {
	s.service.draining.Store(true)
	keepGentle := context.AfterFunc(ctx, func() {
		s.sockets.cut()
		s.grpc.Stop()
	})
	s.sockets.stop()
	s.grpc.GracefulStop()
	s.sockets.open.Wait()
	return keepGentle()
}
