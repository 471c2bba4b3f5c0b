package milvusrpc

import (
	"context"
	"testing"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc"

	"milvusflight/internal/check"
	"milvusflight/internal/fault"
	"milvusflight/internal/release"
)

const cloud26 = "Zilliz Cloud Vector Database(Compatible with Milvus 2.6)"

// named is a server with two names. One that is empty is a call that it does not offer.
type named struct {
	pb.MilvusServiceClient
	build, description string
	connects           int
}

func (n *named) GetVersion(context.Context, *pb.GetVersionRequest, ...grpc.CallOption) (*pb.GetVersionResponse, error) {
	if n.build == "" {
		return nil, fault.Unsupported.Errorf("no such call")
	}
	return &pb.GetVersionResponse{Version: n.build}, nil
}

func (n *named) Connect(context.Context, *pb.ConnectRequest, ...grpc.CallOption) (*pb.ConnectResponse, error) {
	if n.connects++; n.description == "" {
		return nil, fault.Unsupported.Errorf("no such call")
	}
	return &pb.ConnectResponse{ServerInfo: &commonpb.ServerInfo{BuildTags: n.description}}, nil
}

func TestConnectNamesWhatGetVersionDoesNot(t *testing.T) {
	const nightly = "master-20260807-954c4e7"
	for _, c := range []struct {
		build, description, want string
		connects                 int // for two asks
	}{
		{"2.6.15", cloud26, "2.6.15", 0},
		{"unknown-20260608-7ea6e3526", cloud26, cloud26, 1},
		{nightly, nightly, nightly, 1},
		{nightly, "", nightly, 2},
		{"", cloud26, cloud26, 2},
		{"", "", release.OldLite, 2},
	} {
		server := &named{build: c.build, description: c.description}
		client := &Client{MilvusServiceClient: server}
		for range 2 {
			if got := check.Must(client.Release(t.Context())); got.String() != c.want {
				t.Errorf("%+v gives %q", c, got)
			}
		}
		if server.connects != c.connects {
			t.Errorf("%+v connected %d times", c, server.connects)
		}
	}
}

func TestAnUpgradeIsSeen(t *testing.T) {
	server := &named{build: "unknown-20260608-7ea6e3526", description: cloud26}
	client := &Client{MilvusServiceClient: server}
	before := check.Must(client.Release(t.Context()))
	server.build, server.description = "unknown-20261101-0a1b2c3", "Compatible with Milvus 3.0"
	if after := check.Must(client.Release(t.Context())); before.Has(release.RowTTL) || !after.Has(release.RowTTL) {
		t.Fatalf("it was %q, and is %q", before, after)
	}
}
