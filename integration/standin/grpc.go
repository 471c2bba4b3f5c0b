package standin

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"path"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"
)

// Code is one of Milvus's status codes (pkg/util/merr/errors.go).
type Code int32

// The codes that the stand-in and its tests give.
const (
	NotReady            Code = 1
	Unavailable         Code = 2
	RateLimit           Code = 8
	QuotaExceeded       Code = 9
	CollectionNotFound  Code = 100
	CollectionNotLoaded Code = 101
	Recovering          Code = 106
	PartitionNotFound   Code = 200
	PartitionNotLoaded  Code = 201
	ReplicaNotFound     Code = 400
	SegmentNotFound     Code = 600
	IndexNotFound       Code = 700
	DatabaseNotFound    Code = 800
	InvalidParameter    Code = 1100
	AliasNotFound       Code = 1600
	AliasIsACollection  Code = 1601
	AliasExists         Code = 1602
	ImportFailed        Code = 2100
	TimedOut            Code = 10001
	Unexpected          Code = 65535
)

// Refusal is a failure that Milvus reports in the status of a reply.
type Refusal struct {
	Code   Code
	Reason string
}

func (r Refusal) Error() string { return r.Reason }

// Errorf returns a Refusal.
func (c Code) Errorf(format string, args ...any) error {
	return Refusal{c, fmt.Sprintf(format, args...)}
}

func (m *Milvus) serveGRPC(
	ctx context.Context,
	request any,
	info *grpc.UnaryServerInfo,
	own grpc.UnaryHandler,
) (any, error) {
	header, _ := metadata.FromIncomingContext(ctx)
	method := path.Base(info.FullMethod)
	token, _ := base64.StdEncoding.DecodeString(headerOf(ctx, "authorization"))
	if m.config.Token != "" && m.backend == nil && string(token) != m.config.Token {
		return nil, status.Error(
			codes.Unauthenticated,
			"auth check failure, please check username and password are correct",
		)
	}
	reply, err := m.watch.pass(Call{method, request, header}, func() (any, error) {
		namesRelease := method == "GetVersion" || method == "Connect"
		if m.backend != nil && !namesRelease {
			return m.backend.forward(ctx, info.FullMethod, request)
		}
		m.mu.Lock()
		defer m.mu.Unlock()
		reply, err := own(ctx, request)
		if err != nil {
			return nil, err
		}
		return proto.Clone(reply.(proto.Message)), nil // so that it shares nothing with what the lock guards
	})
	if refusal, ok := errors.AsType[Refusal](err); ok {
		return refusalReply(method, refusal), nil
	}
	return reply, err
}

func headerOf(ctx context.Context, name string) string {
	if values := metadata.ValueFromIncomingContext(ctx, name); len(values) > 0 {
		return values[0]
	}
	return ""
}

func emptyReply(method string) proto.Message {
	methods := milvuspb.File_milvus_proto.Services().ByName("MilvusService").Methods()
	reply, err := protoregistry.GlobalTypes.FindMessageByName(
		methods.ByName(protoreflect.Name(method)).Output().FullName(),
	)
	if err != nil {
		panic(err) // milvuspb registers them all
	}
	return reply.New().Interface()
}

// legacyCodes is oldCode of pkg/util/merr/utils.go.
var legacyCodes = map[Code]commonpb.ErrorCode{ //nolint:staticcheck // Milvus still sets them
	NotReady:           commonpb.ErrorCode_NotReadyServe,
	RateLimit:          commonpb.ErrorCode_RateLimit,
	QuotaExceeded:      commonpb.ErrorCode_ForceDeny,
	CollectionNotFound: commonpb.ErrorCode_CollectionNotExists,
	PartitionNotFound:  commonpb.ErrorCode_MetaFailed,
	ReplicaNotFound:    commonpb.ErrorCode_MetaFailed,
	IndexNotFound:      commonpb.ErrorCode_IndexNotExist,
	InvalidParameter:   commonpb.ErrorCode_IllegalArgument,
}

func refusalReply(method string, r Refusal) proto.Message {
	legacy, ok := legacyCodes[r.Code]
	if !ok {
		legacy = commonpb.ErrorCode_UnexpectedError
	}
	failure := &commonpb.Status{Code: int32(r.Code), Reason: r.Reason}
	failure.ErrorCode = legacy //nolint:staticcheck // Milvus still sets it
	reply := emptyReply(method).ProtoReflect()
	field := reply.Descriptor().Fields().ByName("status")
	if field == nil {
		return failure
	}
	reply.Set(field, protoreflect.ValueOfMessage(failure.ProtoReflect()))
	return reply.Interface()
}

func success() (*commonpb.Status, error) { return &commonpb.Status{}, nil }

func valueOf(pairs []*commonpb.KeyValuePair, key string) string {
	for _, pair := range pairs {
		if pair.GetKey() == key {
			return pair.GetValue()
		}
	}
	return ""
}
