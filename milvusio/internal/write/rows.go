package write

import (
	"context"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/milvus-io/milvus-proto/go-api/v2/commonpb"
	pb "github.com/milvus-io/milvus-proto/go-api/v2/milvuspb"

	"milvusflight/internal/milvusrpc"
	"milvusflight/internal/protocol"
	"milvusflight/internal/schema"
	"milvusflight/milvusio/internal/catalog"
	"milvusflight/milvusio/internal/read"
)

// How a write looks at the rows that are there.

func planRead(ctx context.Context, reader Reader, coll *schema.Collection, cmd protocol.Read) (*read.Plan, error) {
	cmd.Target, cmd.AsStored = catalog.TargetOf(coll), true
	if err := cmd.Normalize(); err != nil {
		return nil, err
	}
	return reader.Plan(ctx, cmd)
}

// after makes a read see all that an earlier plan saw, by the same path and with no second flush.
func after(earlier *read.Plan, cmd protocol.Read) protocol.Read {
	if cmd.Method = earlier.Report.Method; cmd.Method == protocol.MethodStorage {
		cmd.Consistency = protocol.Flushed
	}
	return cmd
}

// countRows counts as count(*) does, with a key that is stored twice as two. cmd has no "where".
func (s *Service) countRows(
	ctx context.Context, coll *schema.Collection, cmd protocol.Read,
) (rows int64, plan *read.Plan, err error) {
	cmd.Columns = []string{}
	if plan, err = planRead(ctx, s.config.Reader, coll, cmd); err != nil {
		return 0, nil, err
	}
	if plan.Report.Method == protocol.MethodQuery { // its estimate is Milvus's count
		return plan.Report.EstimatedRows, plan, nil
	}
	err = s.config.Reader.Run(ctx, plan, func(rec arrow.Record) error {
		rows += rec.NumRows()
		return nil
	})
	return rows, plan, err
}

// holdsRows reports whether any of the partitions has a row. Those that cannot be read may still count as empty.
func (s *Service) holdsRows(ctx context.Context, coll *schema.Collection, partitions []string) (bool, error) {
	if len(partitions) == 0 {
		return false, nil
	}
	rows, _, unread := s.countRows(ctx, coll, protocol.Read{Partitions: partitions, Limit: new(int64(1))})
	if unread == nil {
		return rows > 0, nil
	}
	if _, err := s.config.Catalog.Flush(ctx, coll); err != nil { // statistics have only the rows that are flushed
		return false, unread
	}
	for _, name := range partitions {
		request := &pb.GetPartitionStatisticsRequest{
			DbName:         coll.Database,
			CollectionName: coll.Name,
			PartitionName:  name,
		}
		reply, _ := s.config.Milvus.GetPartitionStatistics(ctx, request, milvusrpc.Patiently)
		if schema.MapOf(reply.GetStats())["row_count"] != "0" {
			return false, unread
		}
	}
	return false, nil
}

// querier asks a loaded collection about a few keys. It sees every write from before it was made.
type querier struct {
	milvus     Milvus
	collection *schema.Collection
	since      uint64 // spares each query the wait of a strong one; 0 if Milvus gives out no timestamps
}

func (s *Service) querierOf(ctx context.Context, coll *schema.Collection) querier {
	reply, _ := s.config.Milvus.AllocTimestamp(ctx, &pb.AllocTimestampRequest{})
	return querier{s.config.Milvus, coll, reply.GetTimestamp()}
}

func (q querier) ask(ctx context.Context, partitions []string, expression, output string) (*pb.QueryResults, error) {
	return q.milvus.Query(ctx, &pb.QueryRequest{
		DbName: q.collection.Database, CollectionName: q.collection.Name, PartitionNames: partitions,
		Expr: expression, OutputFields: []string{output},
		ConsistencyLevel: commonpb.ConsistencyLevel_Strong, GuaranteeTimestamp: q.since,
	}, milvusrpc.Patiently)
}

func (q querier) count(ctx context.Context, partitions []string, expression string) (int64, error) {
	reply, err := q.ask(ctx, partitions, expression, "count(*)")
	rows, found := milvusrpc.CountIn(reply)
	if err == nil && !found {
		err = fmt.Errorf("Milvus returned no count for collection %q", q.collection.Name)
	}
	return rows, err
}
