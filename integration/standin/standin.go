// Package standin is a small Milvus in memory, for the releases and services that cannot be installed. It behaves as
// the release that it is given, and serves gRPC, REST v2 and Zilliz Cloud's import API on one loopback port.
//
// It is written from Milvus's source, and keeps its own account of releases, so that it does not agree with the
// product's mistakes. Of the product it takes only internal/schema, to describe fields to internal/fixture, which
// writes its segment files. A mistake in those two can go unseen here.
// TestTheStandInAnswersAsMilvusDoes holds it to a real server.
//
// To teach it something, add the behaviour to release.go with its place in Milvus's source, and ask for it in the file
// whose job it is. A gRPC call is a method of service. It runs under the one lock, and fails by returning a Refusal.
package standin

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc"
)

const maxRequestBytes = 64 << 20 // proxy.grpc.serverMaxRecvSize

// Config says which Milvus to be. Only Release is needed.
type Config struct {
	Release   string // that it behaves as, such as "2.6.20"
	Version   string // what GetVersion says, if not what that release says
	BuildTags string // what Connect says, if not Version. In Milvus itself both come from one variable.

	Root  string // the folder of its segment files. Start gives it a temporary one.
	Token string // that every caller must hold
	Cloud Cloud

	JSONMaxLength int  // the setting common.JSONMaxLength, if it has been changed
	RESTApart     bool // REST is served at RESTURI alone, as it is with TLS

	// Fetch reads a file to import, by its key in the bucket. Without it a path is one of this machine.
	Fetch func(key string) ([]byte, error) `json:"-"`

	// Backend is the URI of a real Milvus. That one then does all the work, imports by REST included, and the stand-in
	// gives only its version, its REST APIs and its hooks.
	Backend string
}

// Milvus is a running stand-in.
type Milvus struct {
	URI     string
	RESTURI string
	Root    string
	Release Release

	config  Config
	server  *http.Server
	backend *backend // or nil
	watch   watch

	mu        sync.Mutex
	databases map[string]*database
	imports   []*ImportJob
	grants    []Grant
	lastID    int64
	clock     uint64
	stopped   bool // the clock
}

// service has the gRPC calls.
type service struct {
	milvuspb.UnimplementedMilvusServiceServer
	*Milvus
}

// Start runs a stand-in for the length of a test.
func Start(t testing.TB, c Config) *Milvus {
	t.Helper()
	if c.Root == "" {
		c.Root = t.TempDir()
	}
	m, err := Serve(c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(m.Close)
	return m
}

// Serve runs a stand-in until it is closed.
func Serve(c Config) (*Milvus, error) {
	release, err := ParseRelease(c.Release)
	if err != nil {
		return nil, err
	}
	m := &Milvus{
		Root: c.Root, Release: release, config: c,
		databases: map[string]*database{defaultDatabase: newDatabase()},
		lastID:    1 << 58, // as Milvus's, beyond what a float64 holds
	}
	if c.Backend != "" {
		if m.backend, err = dialBackend(c.Backend); err != nil {
			return nil, err
		}
	}
	m.server = &http.Server{Protocols: &http.Protocols{}, Handler: m.handler()}
	m.server.Protocols.SetHTTP1(true)
	m.server.Protocols.SetUnencryptedHTTP2(true)
	var listeners []net.Listener
	for _, uri := range []*string{&m.URI, &m.RESTURI} {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		*uri, listeners = "http://"+listener.Addr().String(), append(listeners, listener)
	}
	for _, listener := range listeners {
		go func() { _ = m.server.Serve(listener) }()
	}
	return m, nil
}

func (m *Milvus) handler() http.HandlerFunc {
	rpc := grpc.NewServer(
		grpc.UnaryInterceptor(m.serveGRPC), grpc.UnknownServiceHandler(m.serveNewer),
		grpc.MaxRecvMsgSize(maxRequestBytes),
	)
	milvuspb.RegisterMilvusServiceServer(rpc, service{Milvus: m})
	return func(w http.ResponseWriter, r *http.Request) {
		switch {
		case strings.HasPrefix(r.Header.Get("Content-Type"), "application/grpc"):
			rpc.ServeHTTP(w, r)
		case m.config.RESTApart && "http://"+r.Host != m.RESTURI:
			http.Error(w, "invalid gRPC request", http.StatusUnsupportedMediaType)
		default:
			m.serveREST(w, r)
		}
	}
}

// Close ends every connection.
func (m *Milvus) Close() {
	_ = m.server.Close()
	if m.backend != nil {
		_ = m.backend.conn.Close()
	}
}

// Edit runs change under the stand-in's lock. A test needs it to touch a Collection while a call may be running.
func (m *Milvus) Edit(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

// Second is a second in a timestamp, whose low 18 bits are a counter.
const Second = uint64(1000) << 18

// StopClock makes every timestamp from now on this one, for a test that lays out rows and deletes around it.
func (m *Milvus) StopClock(timestamp uint64) {
	m.Edit(func() { m.clock, m.stopped = timestamp, true })
}

func (m *Milvus) now() uint64 {
	if !m.stopped {
		m.clock = max(m.clock+1, uint64(time.Now().UnixMilli())<<18)
	}
	return m.clock
}

func (m *Milvus) newID() int64 {
	m.lastID++
	return m.lastID
}

func (m *Milvus) version() string {
	if m.config.Version == "" && m.Release.Has(versionIsAGitTag) {
		return "v" + m.Release.String()
	}
	return cmp.Or(m.config.Version, m.Release.String())
}

func (s service) GetVersion(context.Context, *milvuspb.GetVersionRequest) (*milvuspb.GetVersionResponse, error) {
	return &milvuspb.GetVersionResponse{Version: s.version()}, nil
}

// Connect follows proxy/impl.go, which is the same in every release.
func (s service) Connect(ctx context.Context, _ *milvuspb.ConnectRequest) (*milvuspb.ConnectResponse, error) {
	if _, err := s.database(ctx, ""); err != nil && s.backend == nil {
		return nil, err
	}
	info := &commonpb.ServerInfo{
		BuildTags:  cmp.Or(s.config.BuildTags, s.version()),
		BuildTime:  "Mon Jun  8 00:00:00 UTC 2026",
		GitCommit:  "7ea6e3526",
		GoVersion:  "go version go1.24.6 linux/amd64",
		DeployMode: "STANDALONE",
	}
	return &milvuspb.ConnectResponse{ServerInfo: info, Identifier: int64(s.now())}, nil
}

func (s service) AllocTimestamp(
	context.Context,
	*milvuspb.AllocTimestampRequest,
) (*milvuspb.AllocTimestampResponse, error) {
	return &milvuspb.AllocTimestampResponse{Timestamp: s.now()}, nil
}
