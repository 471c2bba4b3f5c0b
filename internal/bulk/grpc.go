package bulk

import (
	"context"
	"strconv"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc"

	"milvusflight/internal/fault"
	"milvusflight/internal/milvusrpc"
)

// Milvus is the calls that an import makes.
type Milvus interface {
	Import(context.Context, *milvuspb.ImportRequest, ...grpc.CallOption) (*milvuspb.ImportResponse, error)
	GetImportState(
		context.Context, *milvuspb.GetImportStateRequest, ...grpc.CallOption,
	) (*milvuspb.GetImportStateResponse, error)
	REST(ctx context.Context, database, path string, request, data any) error
}

// GRPC is the import of Milvus 2.3, one task for each file. Later releases keep it as a wrapper.
func GRPC(rpc Milvus, t Target) API { return grpcAPI{rpc, t} }

type grpcAPI struct {
	rpc Milvus
	Target
}

// Few at once, since a task that waits in Milvus's queue expires, and a failure should stop the rest.
func (grpcAPI) limits() (int, int) { return 1, 4 }

func (g grpcAPI) request(partition string, paths []string) *milvuspb.ImportRequest {
	return &milvuspb.ImportRequest{
		DbName: g.Database, CollectionName: g.Collection, PartitionName: partition, Files: paths,
	}
}

// Check asks to import no files. Milvus checks the privilege first, and only then finds fault with the request.
func (g grpcAPI) Check(ctx context.Context) error {
	_, err := g.rpc.Import(ctx, g.request("", nil), milvusrpc.Patiently)
	if e := milvusrpc.AsError(err); e != nil && e.Answered && fault.Is(err, fault.Invalid, fault.Precondition) {
		return nil
	}
	return err
}

func (g grpcAPI) start(ctx context.Context, partition string, paths []string) (string, error) {
	reply, err := g.rpc.Import(ctx, g.request(partition, paths))
	if err != nil {
		return "", err
	}
	if len(reply.GetTasks()) != 1 {
		return "", fault.Unsupported.Errorf("Milvus made %d import tasks of one file", len(reply.GetTasks()))
	}
	return strconv.FormatInt(reply.GetTasks()[0], 10), nil
}

func (g grpcAPI) state(ctx context.Context, id string) (state, error) {
	task, _ := strconv.ParseInt(id, 10, 64) // start wrote it
	reply, err := g.rpc.GetImportState(ctx, &milvuspb.GetImportStateRequest{Task: task})
	if err != nil {
		return state{}, err
	}
	now := reply.GetState()
	s := state{
		done:   now == commonpb.ImportState_ImportCompleted,
		failed: now == commonpb.ImportState_ImportFailed || now == commonpb.ImportState_ImportFailedAndCleaned,
		rows:   reply.GetRowCount(),
	}
	for _, info := range reply.GetInfos() {
		switch info.GetKey() {
		case "failed_reason":
			s.reason = info.GetValue()
		case "progress_percent":
			s.percent, _ = strconv.Atoi(info.GetValue())
		}
	}
	return s, nil
}
