// Package milvusrpc is the connection to Milvus: the caller's credentials, checked statuses, and no hidden retries.
package milvusrpc

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"math"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	grpcretry "github.com/grpc-ecosystem/go-grpc-middleware/retry"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	sdk "github.com/milvus-io/milvus-sdk-go/v2/client"
	"google.golang.org/grpc"
	grpcbackoff "google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/metadata"

	"milvusflight/internal/fault"
)

// callTimeout bounds a call whose context sets no deadline of its own.
const callTimeout = 3 * time.Minute

// Config says how to reach Milvus.
type Config struct {
	URI     string      // http://HOST:PORT, or https:// for TLS
	RESTURI string      // where REST is served, if not at URI
	TLS     *tls.Config // turns TLS on whatever the scheme; nil with https:// trusts the system's roots
	OnRetry func()      // counts retries; may be nil
}

// Client has Milvus's raw stubs. A call is sent once unless it is marked Patiently, and a failure in the reply's
// status comes back as an *Error.
type Client struct {
	milvuspb.MilvusServiceClient
	conn    *grpc.ClientConn
	base    url.URL
	restURI string
	http    *http.Client
	onRetry func()

	described atomic.Pointer[description]
}

var defaultPorts = map[string]string{"http": "19530", "https": "443"}

// reconnect finds a Milvus that has come back within a second.
var reconnect = grpcbackoff.Config{
	BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second,
}

// ErrBadURI does not repeat the URI, which may hold a password.
var ErrBadURI = fault.Invalid.Errorf(
	"the Milvus URI must look like http://HOST:PORT or https://HOST:PORT, with no credentials in it")

func parseURI(text string) (*url.URL, bool) {
	u, err := url.Parse(text)
	return u, err == nil && u.Hostname() != "" && u.User == nil && defaultPorts[u.Scheme] != ""
}

// Dial prepares a connection. It does not wait for Milvus, which may be down.
func Dial(c Config) (*Client, error) {
	u, ok := parseURI(c.URI)
	if !ok {
		return nil, ErrBadURI
	}
	if rest, ok := parseURI(c.RESTURI); c.RESTURI != "" && (!ok || rest.RawQuery+rest.Fragment != "") {
		return nil, fault.Invalid.Errorf("the URI of Milvus's REST API must look like http://HOST:PORT or " +
			"https://HOST:PORT, with no credentials or query in it")
	}
	if u.Port() == "" {
		u.Host = net.JoinHostPort(u.Hostname(), defaultPorts[u.Scheme])
	}
	if c.TLS == nil && u.Scheme == "https" {
		c.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	transport := &http.Transport{TLSClientConfig: c.TLS.Clone(), Proxy: http.ProxyFromEnvironment}
	client := &Client{
		base:    url.URL{Scheme: "http", Host: u.Host},
		http:    &http.Client{Timeout: callTimeout, Transport: transport},
		restURI: strings.TrimRight(c.RESTURI, "/"),
		onRetry: c.OnRetry,
	}
	options := []grpc.DialOption{
		grpc.WithChainUnaryInterceptor(client.intercept),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
		grpc.WithWriteBufferSize(256 << 10), grpc.WithReadBufferSize(256 << 10),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 30 * time.Second, Timeout: 30 * time.Second}),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: reconnect, MinConnectTimeout: 5 * time.Second}),
	}
	if c.TLS != nil {
		client.base.Scheme = "https"
		options = append(options, grpc.WithTransportCredentials(credentials.NewTLS(c.TLS)))
	}
	lazy := sdk.Config{Address: u.Host, DisableConn: true, DialOptions: options}
	connection, err := sdk.NewClient(context.Background(), lazy)
	if err != nil {
		return nil, fault.Invalid.Errorf("Milvus at %s: %w", u.Host, err)
	}
	raw := connection.(*sdk.GrpcClient)
	client.MilvusServiceClient, client.conn = raw.Service, raw.Conn
	return client, nil
}

// Conn is for calls that bring their own encoding. They pass through the same checks.
func (c *Client) Conn() grpc.ClientConnInterface { return c.conn }

// Host is the name that Milvus was dialled by.
func (c *Client) Host() string { return c.base.Hostname() }

// Close ends the connection.
func (c *Client) Close() error {
	c.http.CloseIdleConnections()
	return c.conn.Close()
}

type tokenKey struct{}

// WithToken makes the calls under ctx act as the holder of a token: "user:password" or an API key.
func WithToken(ctx context.Context, token string) context.Context {
	return context.WithValue(ctx, tokenKey{}, token)
}

// Token returns the caller's token, or "".
func Token(ctx context.Context) string {
	token, _ := ctx.Value(tokenKey{}).(string)
	return token
}

func (c *Client) intercept(
	ctx context.Context, method string, request, reply any,
	conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption,
) error {
	name := method[strings.LastIndex(method, "/")+1:]
	send := func() error {
		call, cancel := callContext(ctx, name, request)
		defer cancel()
		err := invoke(call, method, request, reply, conn, append(options, grpcretry.Disable())...)
		if err != nil && ctx.Err() != nil {
			return ctx.Err()
		}
		return c.check(name, reply, err)
	}
	if slices.Contains(options, Patiently) {
		return c.persist(ctx, send)
	}
	return send()
}

// neverCancelled are the calls that crash Milvus 2.3 if their caller leaves (release.CrashesOnCancel). All are quick.
var neverCancelled = []string{"GetImportState", "ListImportTasks"}

// callContext gives one sending of a call its headers and its deadline.
func callContext(ctx context.Context, name string, request any) (context.Context, context.CancelFunc) {
	headers := metadata.MD{}
	if token := Token(ctx); token != "" {
		headers.Set("authorization", base64.StdEncoding.EncodeToString([]byte(token)))
	}
	// Milvus checks privileges against the database in this header, not the one in the request.
	inDatabase, ok := request.(interface{ GetDbName() string })
	if ok && inDatabase.GetDbName() != "" && !strings.HasSuffix(name, "Database") {
		headers.Set("dbname", inDatabase.GetDbName())
	}
	ctx = metadata.NewOutgoingContext(ctx, headers)
	// Left alone the SDK resends any call, and a resent Insert doubles rows.
	ctx = context.WithValue(ctx, sdk.RetryOnRateLimit, false)
	if slices.Contains(neverCancelled, name) {
		ctx = context.WithoutCancel(ctx)
	}
	if _, ok := ctx.Deadline(); ok {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, callTimeout)
}
