package standin

import (
	"context"
	"path"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"
)

// serveNewer takes the calls that our copy of the protocol lacks. Their messages are all unknown fields.
func (m *Milvus) serveNewer(_ any, stream grpc.ServerStream) error {
	method, _ := grpc.MethodFromServerStream(stream)
	request := &emptypb.Empty{}
	if err := stream.RecvMsg(request); err != nil {
		return err
	}
	if path.Base(method) != "ListSnapshots" || m.backend != nil {
		return unimplemented(method)
	}
	list := func(ctx context.Context, _ any) (any, error) { return m.listSnapshots(ctx, unknownFields(request)) }
	reply, err := m.serveGRPC(stream.Context(), request, &grpc.UnaryServerInfo{FullMethod: method}, list)
	if err != nil {
		return err
	}
	return stream.SendMsg(reply)
}

// listSnapshots follows proxy/task_snapshot.go, with the field numbers of milvus-proto 3.0.
func (m *Milvus) listSnapshots(ctx context.Context, request map[protowire.Number][]byte) (proto.Message, error) {
	const dbName, collectionName, snapshotNames = 2, 3, 2
	if !m.Release.Has(snapshots) {
		return nil, unimplemented("ListSnapshots")
	}
	c, err := m.find(ctx, string(request[dbName]), string(request[collectionName]))
	if err != nil {
		return nil, status.Error(codes.NotFound, err.Error())
	}
	var wire []byte
	for _, name := range c.Snapshots {
		wire = protowire.AppendString(protowire.AppendTag(wire, snapshotNames, protowire.BytesType), name)
	}
	reply := &emptypb.Empty{}
	reply.ProtoReflect().SetUnknown(wire)
	return reply, nil
}

// unknownFields returns the bytes of each string, and the encoded value of any other field.
func unknownFields(message proto.Message) map[protowire.Number][]byte {
	fields := map[protowire.Number][]byte{}
	for wire := []byte(message.ProtoReflect().GetUnknown()); len(wire) > 0; {
		number, kind, tagSize := protowire.ConsumeTag(wire)
		end := tagSize + protowire.ConsumeFieldValue(number, kind, wire[tagSize:])
		if fields[number] = wire[tagSize:end]; kind == protowire.BytesType {
			fields[number], _ = protowire.ConsumeBytes(fields[number])
		}
		wire = wire[end:]
	}
	return fields
}
