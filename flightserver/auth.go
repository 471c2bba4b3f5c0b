package flightserver

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"io"
	"strings"

	"github.com/apache/arrow/go/v15/arrow/flight"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/tap"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
)

// encodedBearer starts the token that a handshake returns. With no state to keep, that is the credentials themselves.
const encodedBearer = "basic."

// checkAccessToken runs before a call's first message is read, so that a stranger costs no memory.
func (s *service) checkAccessToken(ctx context.Context, call *tap.Info) (context.Context, error) {
	if s.AccessToken == "" || isHealthCheck(call.FullMethodName) {
		return ctx, nil
	}
	want := sha256.Sum256([]byte(s.AccessToken))
	for _, token := range call.Header.Get(protocol.HeaderAccessToken) {
		if got := sha256.Sum256([]byte(token)); subtle.ConstantTimeCompare(got[:], want[:]) == 1 {
			return ctx, nil
		}
	}
	return nil, status.Errorf(codes.Unauthenticated,
		"this server needs its access token in the %s header (in Spark, milvus.flight.accessToken)",
		protocol.HeaderAccessToken)
}

// tokenOf returns the caller's Milvus credentials, as "user:password" or an API key; or "" if there are none.
func tokenOf(ctx context.Context) (string, error) {
	headers := metadata.ValueFromIncomingContext(ctx, protocol.HeaderAuthorization)
	if len(headers) == 0 {
		return "", nil
	}
	scheme, value, _ := strings.Cut(strings.TrimSpace(headers[0]), " ")
	value = strings.TrimSpace(value)
	encoded, fromHandshake := strings.CutPrefix(value, encodedBearer)
	switch bearer := strings.EqualFold(scheme, "Bearer"); {
	case bearer && value != "" && (!fromHandshake || strings.Contains(value, ":")):
		return value, nil
	case bearer && fromHandshake, strings.EqualFold(scheme, "Basic"):
		// Some clients leave out base64's padding.
		plain, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
		if err == nil && strings.Contains(string(plain), ":") {
			return string(plain), nil
		}
	}
	return "", fault.Unauthenticated.Errorf(`the authorization header must be "Bearer user:password", ` +
		`"Bearer API_KEY", or "Basic" with base64 of user:password`)
}

// Handshake has Milvus check Basic credentials, and answers with a bearer token for later calls.
func (s *service) Handshake(stream flight.FlightService_HandshakeServer) error {
	ctx := stream.Context()
	if _, err := s.Cluster.Databases(ctx); err != nil && !fault.Is(err, fault.Denied) {
		return err
	}
	if token := milvusrpc.Token(ctx); token != "" {
		if strings.Contains(token, ":") {
			token = encodedBearer + base64.RawStdEncoding.EncodeToString([]byte(token))
		}
		// C++ and Java look among the headers, Go among the trailers.
		reply := metadata.Pairs(protocol.HeaderAuthorization, "Bearer "+token)
		stream.SetTrailer(reply)
		if err := stream.SendHeader(reply); err != nil {
			return err
		}
	}
	if _, err := stream.Recv(); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}
