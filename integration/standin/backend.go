package standin

import (
	"context"
	"encoding/base64"
	"math"
	"path"
	"strings"

	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	"github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
)

// backend is a real Milvus behind the stand-in.
type backend struct {
	milvuspb.MilvusServiceClient
	conn *grpc.ClientConn
}

func dialBackend(uri string) (*backend, error) {
	conn, err := grpc.NewClient(strings.TrimPrefix(uri, "http://"),
		grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)))
	if err != nil {
		return nil, err
	}
	return &backend{milvuspb.NewMilvusServiceClient(conn), conn}, nil
}

// forward passes a call on with its caller's credentials and database.
func (b *backend) forward(ctx context.Context, fullMethod string, request any) (any, error) {
	header := metadata.MD{}
	for _, name := range []string{"authorization", "dbname"} {
		header.Set(name, metadata.ValueFromIncomingContext(ctx, name)...)
	}
	reply := emptyReply(path.Base(fullMethod))
	return reply, b.conn.Invoke(metadata.NewOutgoingContext(ctx, header), fullMethod, request, reply)
}

func asHolderOf(ctx context.Context, token string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, "authorization", base64.StdEncoding.EncodeToString([]byte(token)))
}

// startImport makes a task of each file, as 2.3 needs.
func (b *backend) startImport(ctx context.Context, job *ImportJob) error {
	for _, file := range job.files {
		reply, err := b.Import(ctx, &milvuspb.ImportRequest{
			DbName: job.database, CollectionName: job.collection, PartitionName: job.partition, Files: []string{file},
		})
		if err != nil {
			return err
		}
		if reason := reply.GetStatus().GetReason(); reason != "" {
			return ImportFailed.Errorf("%s", reason)
		}
		job.tasks = append(job.tasks, reply.GetTasks()...)
	}
	return nil
}

// followImport ends a job once one of its tasks has failed, or all are complete.
func (b *backend) followImport(ctx context.Context, job *ImportJob) error {
	var rows int64
	for _, task := range job.tasks {
		reply, err := b.GetImportState(ctx, &milvuspb.GetImportStateRequest{Task: task})
		switch reply.GetState() {
		case commonpb.ImportState_ImportCompleted:
			rows += reply.GetRowCount()
		case commonpb.ImportState_ImportFailed, commonpb.ImportState_ImportFailedAndCleaned:
			job.State, job.Reason = Failed, valueOf(reply.GetInfos(), "failed_reason")
			return nil
		default:
			return err
		}
	}
	job.State, job.Rows = Completed, rows
	return nil
}
