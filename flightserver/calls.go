package flightserver

import (
	"context"
	"errors"
	"runtime/debug"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
)

// What every call goes through: the caller's identity, the limit on open calls, and errors as gRPC codes.

func (s *service) interceptUnary(
	ctx context.Context,
	request any,
	info *grpc.UnaryServerInfo,
	handler grpc.UnaryHandler,
) (reply any, err error) {
	err = s.call(ctx, info.FullMethod, func(ctx context.Context) (err error) {
		reply, err = handler(ctx, request)
		return err
	})
	return reply, err
}

func (s *service) interceptStream(
	server any,
	stream grpc.ServerStream,
	info *grpc.StreamServerInfo,
	handler grpc.StreamHandler,
) error {
	return s.call(stream.Context(), info.FullMethod, func(ctx context.Context) error {
		return handler(server, callerStream{stream, ctx})
	})
}

type callerStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (c callerStream) Context() context.Context { return c.ctx }

func (s *service) call(ctx context.Context, method string, handle func(context.Context) error) (err error) {
	if isHealthCheck(method) {
		return handle(ctx)
	}
	defer func() {
		if p := recover(); p != nil {
			s.Logger.Error("a call panicked", "method", method, "panic", p, "stack", string(debug.Stack()))
			err = fault.Internal.Errorf("milvus-flight hit a bug, which its log describes: %v", p)
		}
		result := toStatus(err)
		s.Metrics.calls.WithLabelValues(method[strings.LastIndex(method, "/")+1:], result.Code().String()).Inc()
		err = result.Err()
	}()
	defer s.streams.Add(-1)
	if s.streams.Add(1) > int64(s.MaxStreams) {
		return fault.Exhausted.Errorf("the server has %d calls open, which is its limit (--max-streams): "+
			"try again later", s.MaxStreams)
	}
	token, err := tokenOf(ctx)
	if err != nil {
		return err
	}
	ctx, leave := s.named.enter(ctx)
	defer leave()
	return handle(milvusrpc.WithToken(ctx, token))
}

var codeOfKind = map[fault.Kind]codes.Code{
	fault.Internal:        codes.Internal,
	fault.Invalid:         codes.InvalidArgument,
	fault.NotFound:        codes.NotFound,
	fault.Exists:          codes.AlreadyExists,
	fault.Unauthenticated: codes.Unauthenticated,
	fault.Denied:          codes.PermissionDenied,
	fault.Precondition:    codes.FailedPrecondition,
	fault.Unsupported:     codes.Unimplemented,
	fault.DataLoss:        codes.DataLoss,
	fault.Exhausted:       codes.ResourceExhausted,
	fault.Aborted:         codes.Aborted,
	fault.Unavailable:     codes.Unavailable,
}

// maxErrorBytes keeps a message, which may triple when it is escaped, within the 8 KiB of trailers that clients take.
const maxErrorBytes = 2400

func toStatus(err error) *status.Status {
	if err == nil {
		return status.New(codes.OK, "")
	}
	code, message := codeOfKind[fault.KindOf(err)], err.Error()
	if code == codes.Internal {
		switch known, ok := status.FromError(err); {
		case ok:
			code, message = known.Code(), known.Message()
		case errors.Is(err, context.Canceled):
			code = codes.Canceled
		case errors.Is(err, context.DeadlineExceeded):
			code = codes.DeadlineExceeded
		}
	}
	if len(message) > maxErrorBytes { // the end often says how many rows were stored
		message = message[:maxErrorBytes*2/3] + " ... " + message[len(message)-maxErrorBytes/3:]
	}
	return status.New(code, strings.ToValidUTF8(message, "?"))
}
