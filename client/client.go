// Package client reads and writes Milvus collections as Arrow records, through a milvus-flight server.
//
// Errors from the server keep their gRPC code, which status.Code gives.
package client

import (
	"context"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"math"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/flight"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/experimental"
	"google.golang.org/grpc/status"

	"milvusflight/internal/pool"
	"milvusflight/internal/protocol"
	"milvusflight/internal/version"
	"milvusflight/internal/wire"
)

// Config is how to connect. The zero value suits a local server beside a Milvus without authorization.
type Config struct {
	// Token is the caller's Milvus credentials: "user:password", or an API key.
	Token string
	// AccessToken is the server's --access-token.
	AccessToken string
	// TLS turns TLS on. A grpc+tls:// address without it trusts the system's roots.
	TLS *tls.Config
	// Allocator holds the records that are read. The default reuses its buffers.
	Allocator memory.Allocator
	// Warn hears of a read that fell back to Query, and of the server's warnings. The default logs them.
	Warn func(message string)
}

// Client is a connection to a server. It is safe for concurrent use.
type Client struct {
	conn   *grpc.ClientConn
	flight flight.Client
	alloc  memory.Allocator
	warn   func(string)
}

// Connect reaches the server at an address such as "grpc://localhost:8815", and checks that it is not too old.
func Connect(ctx context.Context, address string, config Config) (*Client, error) {
	scheme, target, hasScheme := strings.Cut(strings.TrimRight(address, "/"), "://")
	if !hasScheme {
		scheme, target = "grpc", scheme
	}
	transport := insecure.NewCredentials()
	switch {
	case scheme != "grpc" && scheme != "grpc+tcp" && scheme != "grpc+tls":
		return nil, fmt.Errorf("the address of a milvus-flight server starts with grpc:// or grpc+tls://, not %s://",
			scheme)
	case scheme == "grpc+tls" || config.TLS != nil:
		transport = credentials.NewTLS(config.TLS)
	}
	conn, err := grpc.NewClient("passthrough:///"+target,
		grpc.WithTransportCredentials(transport), grpc.WithPerRPCCredentials(headersOf(config)),
		grpc.WithReadBufferSize(wire.BufferBytes), grpc.WithWriteBufferSize(wire.BufferBytes),
		experimental.WithBufferPool(wire.Frames),
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(wire.Codec{}), grpc.MaxCallRecvMsgSize(math.MaxInt32)),
	)
	if err != nil {
		return nil, err
	}
	c := &Client{conn: conn, flight: flight.NewClientFromConn(conn, nil), alloc: config.Allocator, warn: config.Warn}
	if c.alloc == nil {
		c.alloc = pool.New(64 << 20)
	}
	if c.warn == nil {
		c.warn = func(message string) { log.Print("milvus-flight: ", message) }
	}
	var server protocol.Version
	err = c.act(ctx, "version", struct{}{}, &server, nil)
	olderProtocol := err == nil && server.Protocol < version.Protocol
	if olderProtocol || status.Code(err) == codes.Unimplemented {
		err = fmt.Errorf("the server at %s (version %q) is too old for this client: run milvus-flight %s or later",
			address, server.Version, version.Number())
	}
	if err != nil {
		_ = conn.Close()
		return nil, err
	}
	return c, nil
}

// Close ends the connection, and with it any read or write that is under way.
func (c *Client) Close() error { return c.conn.Close() }

type headers map[string]string

func headersOf(config Config) headers {
	h := headers{}
	if strings.Contains(config.Token, ":") {
		h[protocol.HeaderAuthorization] = "Basic " + base64.StdEncoding.EncodeToString([]byte(config.Token))
	} else if config.Token != "" {
		h[protocol.HeaderAuthorization] = "Bearer " + config.Token
	}
	if config.AccessToken != "" {
		h[protocol.HeaderAccessToken] = config.AccessToken
	}
	return h
}

func (h headers) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return h, nil
}
func (headers) RequireTransportSecurity() bool { return false }

// act runs an action, and reads its last answer into result unless that is nil.
func (c *Client) act(ctx context.Context, name string, body, result any, progress func(percent int)) error {
	text, err := json.Marshal(body)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.flight.DoAction(ctx, &flight.Action{Type: name, Body: text})
	for err == nil {
		var answer *flight.Result
		if answer, err = stream.Recv(); err != nil {
			break
		}
		var step struct{ Progress *int }
		if text = answer.GetBody(); progress != nil && json.Unmarshal(text, &step) == nil && step.Progress != nil {
			progress(*step.Progress)
		}
	}
	if !errors.Is(err, io.EOF) {
		return err
	}
	if result == nil {
		return nil
	}
	return json.Unmarshal(text, result)
}

func descriptorOf(command any) (*flight.FlightDescriptor, error) {
	text, err := json.Marshal(command)
	return &flight.FlightDescriptor{Type: flight.DescriptorCMD, Cmd: text}, err
}

// Collection is an entry of List.
type Collection struct {
	Database, Name string
	Schema         *arrow.Schema
}

// List returns the collections that the caller may see, in every database.
func (c *Client) List(ctx context.Context) ([]Collection, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := c.flight.ListFlights(ctx, &flight.Criteria{})
	if err != nil {
		return nil, err
	}
	var collections []Collection
	for {
		info, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return collections, nil
		}
		if err != nil {
			return nil, err
		}
		target, err := protocol.TargetOfPath(info.GetFlightDescriptor().GetPath())
		if err != nil {
			return nil, err
		}
		schema, err := wire.ParseSchema(info.GetSchema())
		if err != nil {
			return nil, err
		}
		collection := Collection{Database: target.Database, Name: target.Collection, Schema: schema}
		collections = append(collections, collection)
	}
}

// Flush puts a collection's acknowledged writes on storage. An empty database is the server's default.
func (c *Client) Flush(ctx context.Context, database, collection string) error {
	return c.act(ctx, "flush", protocol.Target{Database: database, Collection: collection}, nil, nil)
}

// Drop removes a collection. An empty database is the server's default.
func (c *Client) Drop(ctx context.Context, database, collection string) error {
	return c.act(ctx, "drop_collection", protocol.Target{Database: database, Collection: collection}, nil, nil)
}
