package harness

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow/memory"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"milvusflight/client"
	"milvusflight/flightserver"
	"milvusflight/internal/check"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/pool"
	"milvusflight/internal/store"
	"milvusflight/internal/store/s3"
	"milvusflight/milvusio"
)

// Options are a test server's settings. They start as those of the Env.
type Options struct {
	Env     Env // a copy, whose addresses and keys may be changed
	Backups store.Reader
	Zilliz  milvusio.Zilliz
	Flight  flightserver.Config
}

// Server is a Flight server in the test's process. When the test ends it must have freed all of its Arrow memory.
type Server struct {
	*flightserver.Server
	*client.Client // as root
	Address        string
	Allocator      *memory.CheckedAllocator

	t      testing.TB
	token  string
	socket string
	mu     sync.Mutex

	log      bytes.Buffer
	warnings []string
	opened   []string
	listed   []string
}

// OpenStorage returns Milvus's storage, or nil if there is none.
func (e *Env) OpenStorage(t testing.TB) *milvusio.Storage {
	location, isS3 := strings.CutPrefix(e.Storage, "s3://")
	if e.Storage == "none" {
		return nil
	}
	if !isS3 {
		return &milvusio.Storage{Store: store.Folder(e.Storage)}
	}
	name, root, _ := strings.Cut(location, "/")
	config := s3.Config{
		Endpoint:  e.Endpoint,
		Region:    "us-east-1",
		AccessKey: e.AccessKey,
		SecretKey: e.SecretKey,
		Stall:     e.Stall,
	}
	bucket, err := s3.New(config, name)
	check.OK(t, err)
	return &milvusio.Storage{
		Store:     bucket,
		Bucket:    name,
		Root:      root,
		Endpoint:  e.Endpoint,
		AccessKey: e.AccessKey,
		SecretKey: e.SecretKey,
	}
}

// Server starts a server for the length of the test.
func (e *Env) Server(t testing.TB, changes ...func(*Options)) *Server {
	t.Helper()
	s := &Server{t: t, Allocator: memory.NewCheckedAllocator(poisoning{pool.New(32 << 20)})}
	o := Options{Env: *e, Flight: flightserver.Config{
		Allocator:   s.Allocator,
		MemoryLimit: 1 << 30,
		MaxStreams:  1024,
		TicketTTL:   time.Hour,
		Metrics:     flightserver.NewMetrics(),
		Logger:      slog.New(slog.NewJSONHandler(logWriter{s}, nil)),
	}}
	for _, change := range changes {
		change(&o)
	}
	countRetry := o.Flight.Metrics.RetryCounter("milvus")
	rpc, err := milvusrpc.Dial(milvusrpc.Config{URI: o.Env.MilvusURI, TLS: o.Env.milvusTLS(), OnRetry: countRetry})
	check.OK(t, err)
	storage := o.Env.OpenStorage(t)
	if storage != nil {
		retries := store.Retries{Attempts: 5, OnRetry: o.Flight.Metrics.RetryCounter("storage")}
		storage.Store = recordingStore{store.WithRetries(storage.Store, retries), s}
	}
	o.Flight.Cluster = milvusio.New(milvusio.Config{
		Milvus:           rpc,
		Storage:          storage,
		Backups:          o.Backups,
		Zilliz:           o.Zilliz,
		Allocator:        s.Allocator,
		DeleteCacheBytes: 64 << 20,
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check.OK(t, err)
	s.Server, s.Address = flightserver.New(o.Flight), listener.Addr().String()
	go func() { _ = s.Serve(listener) }()
	local := listenOnSocket(t)
	s.socket = local.Addr().String()
	s.ServeSocket(local)
	t.Cleanup(func() {
		ended, cancel := context.WithCancel(context.Background())
		cancel()
		s.Shutdown(ended)
		_ = rpc.Close()
		s.AwaitFreed()
	})
	s.token = o.Env.Token
	s.Client = s.As(client.Config{Token: o.Env.Token, AccessToken: o.Flight.AccessToken})
	return s
}

// AwaitFreed fails the test unless all Arrow memory comes back. That of a broken connection takes a collection.
func (s *Server) AwaitFreed() {
	s.t.Helper()
	for tries := 0; s.Allocator.CurrentAlloc() != 0 && tries < 100; tries++ {
		runtime.GC()
		time.Sleep(50 * time.Millisecond)
	}
	s.Allocator.AssertSize(s.t, 0)
}

// As connects another client.
func (s *Server) As(config client.Config) *client.Client {
	s.t.Helper()
	config.Allocator, config.Warn = s.Allocator, func(message string) { s.record(&s.warnings, message) }
	c, err := client.Connect(context.Background(), s.Address, config)
	check.OK(s.t, err)
	s.t.Cleanup(func() { _ = c.Close() })
	return c
}

// TryRows reads a collection with a client.
func TryRows(c *client.Client, collection string, options client.ReadOptions) ([]Row, error) {
	reader, err := c.Read(context.Background(), collection, options)
	if err != nil {
		return nil, err
	}
	return Collect(reader)
}

// Rows reads a collection as root.
func (s *Server) Rows(collection string, options client.ReadOptions) []Row {
	s.t.Helper()
	rows, err := TryRows(s.Client, collection, options)
	check.OK(s.t, err)
	return rows
}

// Refused fails the test unless err has this gRPC code and mentions each of the parts.
func Refused(t testing.TB, err error, code codes.Code, parts ...string) {
	t.Helper()
	isMissing := func(part string) bool { return !strings.Contains(err.Error(), part) }
	if status.Code(err) != code || slices.ContainsFunc(parts, isMissing) {
		t.Fatalf("want %s that mentions %q, got: %v", code, parts, err)
	}
}

func (s *Server) record(list *[]string, entry string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	*list = append(*list, entry)
}

func (s *Server) take(list *[]string) []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	taken := *list
	*list = nil
	return taken
}

// Warnings returns what clients were warned of since the last call.
func (s *Server) Warnings() []string { return s.take(&s.warnings) }

// Opened returns the key of each read request to storage since the last call.
func (s *Server) Opened() []string { return s.take(&s.opened) }

// Listed returns each folder that was listed since the last call.
func (s *Server) Listed() []string { return s.take(&s.listed) }

// Log returns all that the server has logged.
func (s *Server) Log() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log.String()
}

type logWriter struct{ *Server }

func (w logWriter) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.log.Write(p)
}

type recordingStore struct {
	store.Store
	server *Server
}

func (r recordingStore) Open(ctx context.Context, key string, offset, length int64) (io.ReadCloser, error) {
	r.server.record(&r.server.opened, key)
	return r.Store.Open(ctx, key, offset, length)
}

func (r recordingStore) List(ctx context.Context, folder string) ([]store.Object, error) {
	r.server.record(&r.server.listed, folder)
	return r.Store.List(ctx, folder)
}

// poisoning spoils memory as it is freed, so that a use after release gives wrong rows, or a data race.
type poisoning struct{ memory.Allocator }

var poison = bytes.Repeat([]byte{0xa5}, 1<<16)

func (p poisoning) Free(b []byte) {
	for rest := b; len(rest) > 0; {
		rest = rest[copy(rest, poison):]
	}
	p.Allocator.Free(b)
}
